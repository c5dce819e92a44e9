"""Reduce days to blocks: in memory, chunk by chunk, or straight from an archive's files."""

import itertools
import math
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import dask.array
import numpy as np
from dask.array.overlap import ensure_minimum_chunksize
from dask.highlevelgraph import HighLevelGraph

from xeea.errors import warn
from xeea.execution.layers import YEARLY
from xeea.prepare.archive.spliced import Reading, Spliced
from xeea.prepare.daily.passes import Reduced, reduce_windows
from xeea.prepare.runs import run_starts
from xeea.stats.kernels import fields

_OUTPUT_BYTES = 6 * 2**20  # of a chunk of blocks, whose parts wait in memory at ten times that
_SHORT_CHUNK = 48  # days, which two decades can both read for about 1% more
_JOIN = {fields.MAXIMUM: np.maximum, fields.MINIMUM: np.minimum, fields.SUM: np.add}


class Plan(NamedTuple):
    rule: int
    window: int
    block: np.ndarray  # by step: the number of its block, or -1 out of season
    weight: np.ndarray  # the days that it stands for
    ends_window: np.ndarray
    start: int = 0  # the number of the first step

    def part(self, start: int, stop: int) -> "Plan":
        where = slice(start, stop)
        return Plan(
            self.rule,
            self.window,
            self.block[where],
            self.weight[where],
            self.ends_window[where],
            self.start + start,
        )

    @property
    def blocks(self) -> range:
        used = self.block[self.block >= 0]
        return range(used[0], used[-1] + 1) if used.size else range(0)

    def run(self, values: np.ndarray) -> Reduced:
        """Over the windows that lie wholly in ``values``."""
        blocks, whole = (
            self.blocks,
            self.ends_window & (np.arange(len(self.block)) >= self.window - 1),
        )
        slots = np.where(self.block < 0, -1, self.block - blocks.start)
        return reduce_windows(
            self.rule, values, slots, len(blocks), self.weight, whole, self.window, self.start
        )


class _Summary(NamedTuple):
    first: int  # block
    reduced: Reduced
    head: np.ndarray
    tail: np.ndarray


def _summarise(plan: Plan, values: np.ndarray) -> _Summary:
    reduced, n_edge = plan.run(values), plan.window - 1
    edges = values[..., :n_edge], values[..., values.shape[-1] - n_edge :]
    return _Summary(plan.blocks.start, reduced, *(edge.copy("K") for edge in edges))


def _tail(summary: _Summary) -> np.ndarray:
    return summary.tail


def _close_seam(
    plan: Plan, summary: _Summary, tail: np.ndarray | None = None
) -> list[tuple[int, Reduced]]:
    """Add the windows that began in the chunk before, whose last days are ``tail``."""
    parts = [(summary.first, summary.reduced)]
    if tail is not None:
        both = np.empty_like(tail, shape=(*tail.shape[:-1], 2 * tail.shape[-1]))
        both[..., : tail.shape[-1]], both[..., tail.shape[-1] :] = tail, summary.head
        parts.append((plan.blocks.start, plan._replace(weight=0 * plan.weight).run(both)))
    return parts


class Blocks(NamedTuple):
    years: np.ndarray
    least: np.ndarray  # of valid days
    offered: np.ndarray  # whether the time axis has as many
    unbiased: np.ndarray  # the least with which a mean cannot lack a whole month
    of_months: np.ndarray  # whether with less it does

    def part(self, group: range) -> "Blocks":
        return Blocks(*(array[group] for array in self))


def _finish(rule: int, first: int, blocks: Blocks, parts: Iterable[tuple[int, Reduced]]) -> Any:
    """``blocks``, of which the first has that number."""
    start, n = (
        {fields.MAXIMUM: -np.inf, fields.MINIMUM: np.inf, fields.SUM: 0.0}[rule],
        len(blocks[0]),
    )
    values = counts = None
    for at, part in parts:
        if values is None or counts is None:
            values = np.full_like(part.values, start, shape=(*part.values.shape[:-1], n))
            counts = np.zeros_like(values)
        low, high = max(at, first), min(at + part.values.shape[-1], first + n)
        here, there = slice(low - first, high - first), slice(low - at, high - at)
        if low < high:
            _JOIN[rule](values[..., here], part.values[..., there], out=values[..., here])
            counts[..., here] += part.counts[..., there]
    assert values is not None and counts is not None
    whole = (counts >= blocks.least) & (counts > 0) & np.isfinite(values)
    if 2 * whole.sum() < ((counts > 0) & blocks.offered).sum():
        warn(
            "Most blocks are NaN, since they lack more than max_missing of their days, or every "
            "window has a gap. Raise max_missing, or pass the months that have data."
        )
    if (short := whole & (counts < blocks.unbiased)).any():
        whole &= ~(short & blocks.of_months)
        outcome = "are NaN" if blocks.of_months[0] else "are biased if those fall in one season"
        warn(
            f"Some means lack a month's worth of days, and {outcome}. "
            "A larger max_missing accepts them."
        )
    return np.where(whole, values / (np.maximum(counts, 1) if rule == fields.SUM else 1), np.nan)


def _finish_chunks(rule: int, first: int, blocks: Blocks, *chunks: Any) -> np.ndarray:
    return _finish(rule, first, blocks, itertools.chain.from_iterable(chunks))


def _streamed(plan: Plan, readings: list[Reading], shape: tuple[int, ...]) -> Iterator[Any]:
    """One chunk of days is in memory at a time."""
    at, tail, n_edge = 0, None, plan.window - 1
    for reading in readings:
        values = np.moveaxis(reading.read(), 0, -1).reshape(*shape, reading.length)
        summary = _summarise(plan.part(at, at + reading.length), values)
        del values
        yield from _close_seam(plan.part(at - n_edge, at + n_edge), summary, tail)
        at, tail = at + reading.length, summary.tail if n_edge else None


def _from_files(
    plan: Plan, first: int, blocks: Blocks, readings: list[Reading], shape: tuple[int, ...]
) -> np.ndarray:
    if all(stretch.variable is None for reading in readings for stretch in reading.stretches):
        return np.full((*shape, len(blocks.years)), np.nan)
    return _finish(plan.rule, first, blocks, _streamed(plan, readings, shape))


def _groups(years: np.ndarray, cells: int) -> list[range]:
    """Calendar decades where memory allows, so that all sources' chunks end in the same years."""
    length = next((n for n in (10, 5, 2) if 8 * n * cells <= _OUTPUT_BYTES), 1)
    return list(
        itertools.starmap(range, itertools.pairwise([*run_starts(years // length), len(years)]))
    )


def _reading_tasks(
    name: str, plan: Plan, values: Any, blocks: Blocks, source: Spliced
) -> tuple[dict[Any, Any], list[range]]:
    """One for each run, decade and chunk of cells. It also reads its first window's days."""
    groups = _groups(blocks.years, math.prod(values.chunksize[:-1]))
    edges, n_edge, tasks = np.cumsum(source.chunks[1]), plan.window - 1, {}
    by_axis = [
        list(itertools.starmap(slice, itertools.pairwise(np.cumsum([0, *lengths]).tolist())))
        for lengths in source.chunks[2:]
    ]
    for number, group in enumerate(groups):
        start, stop = np.searchsorted(plan.block, [group.start, group.stop]).tolist()
        lead = max(start - n_edge, 0)
        own = plan.part(lead, stop)
        own = own._replace(block=own.block.astype(np.int32), weight=own.weight.astype(np.int8))
        cuts = [lead, *edges[(lead < edges) & (edges < stop)].tolist(), stop]
        if start < stop:
            lengths = ensure_minimum_chunksize(min(n_edge + 1, stop - lead), np.diff(cuts).tolist())
            cuts = np.cumsum([lead, *lengths]).tolist()
        spans = list(itertools.starmap(slice, itertools.pairwise(cuts))) * (start < stop)
        for member, *place in np.ndindex(len(source.members), *map(len, by_axis)):
            cells = [slices[k] for slices, k in zip(by_axis, place, strict=True)]
            every = dict(enumerate([member, None, *place]))
            index = [every[axis] for axis in source.axes if axis != 1]
            shape = tuple(lengths[k] for lengths, k in zip(values.chunks, index, strict=False))
            readings = [source.reading(member, span, cells) for span in spans]
            arguments = own, group.start, blocks.part(group), readings, shape
            tasks[name, *index, number] = (partial(_from_files, *arguments),)
    return tasks, groups


def _chunk_tasks(
    name: str, plan: Plan, values: Any, blocks: Blocks
) -> tuple[dict[Any, Any], list[range]]:
    """Each chunk is reduced where it lies, and only a window's worth of days crosses its edge."""
    edges, n_edge = np.cumsum([0, *values.chunks[-1]]).tolist(), plan.window - 1
    parts = {k: plan.part(*pair) for k, pair in enumerate(itertools.pairwise(edges))}
    parts = {k: part for k, part in parts.items() if part.blocks}  # the others are never read
    seams = {
        k: plan.part(edges[k] - n_edge, edges[k] + n_edge)
        for k in parts
        if n_edge and k - 1 in parts
    }
    spans, cells = {k: part.blocks for k, part in parts.items()}, math.prod(values.chunksize[:-1])
    groups: list[range] = []
    members: list[list[int]] = []
    for group in _groups(blocks.years, cells):
        own = [k for k, s in spans.items() if s.start < group.stop and group.start < s.stop]
        own = own or [min(parts)]
        if members[-1:] == [own] and 8 * cells * (group.stop - groups[-1].start) <= _OUTPUT_BYTES:
            groups[-1] = range(groups[-1].start, group.stop)  # apart, they would spare no reading
        else:
            groups.append(group)
            members.append(own)
    summary, tail, closed = (f"{step}-{name}" for step in ("days", "edge", "seam"))
    tasks: dict[Any, Any] = {}
    for place in np.ndindex(values.numblocks[:-1]):
        for k, part in parts.items():
            tasks[summary, *place, k] = (partial(_summarise, part), (values.name, *place, k))
            before = [(tail, *place, k - 1)] if k in seams else []
            tasks |= dict.fromkeys(before, (_tail, (summary, *place, k - 1)))
            tasks[closed, *place, k] = (
                partial(_close_seam, seams.get(k, part)),
                (summary, *place, k),
                *before,
            )
        for number, (group, own) in enumerate(zip(groups, members, strict=True)):
            finish = partial(_finish_chunks, plan.rule, group.start, blocks.part(group))
            tasks[name, *place, number] = (finish, *((closed, *place, k) for k in own))
    return tasks, groups


def by_block(plan: Plan, values: Any, blocks: Blocks, source: Spliced | None) -> Any:
    """Each block's extreme sum, or its mean; NaN if it has too few valid days.

    ``source`` is the archive whose steps ``values`` are, if they are.
    """
    if isinstance(values, np.ndarray):
        return _finish(plan.rule, 0, blocks, _close_seam(plan, _summarise(plan, values)))
    name = YEARLY + dask.base.tokenize(values.name, tuple(plan), tuple(blocks))
    if source and source.stored[0] <= _SHORT_CHUNK and plan.window <= _SHORT_CHUNK:
        (tasks, groups), inputs = _reading_tasks(name, plan, values, blocks, source), []
    else:
        steps = ensure_minimum_chunksize(max(plan.window - 1, 1), values.chunks[-1])
        inputs = [values.rechunk({values.ndim - 1: steps}, method="tasks")]
        tasks, groups = _chunk_tasks(name, plan, inputs[0], blocks)
    graph = HighLevelGraph.from_collections(name, tasks, inputs)
    chunks = (*values.chunks[:-1], tuple(map(len, groups)))
    return dask.array.Array(graph, name, chunks, meta=np.empty((0,) * values.ndim))
