"""Reduce days to blocks where each chunk lies. Only a window's worth of days crosses its edge."""

import itertools
import math
from functools import partial
from typing import Any, NamedTuple

import dask.array
import numpy as np
from dask.array.overlap import ensure_minimum_chunksize
from dask.highlevelgraph import HighLevelGraph

from xeea.conventions.fill_values import warn_of_fill_values
from xeea.errors import warn
from xeea.prepare.daily.passes import Reduced, reduce_windows
from xeea.stats.kernels import fields

_OUTPUT_BYTES = 4 * 2**20  # of a chunk of blocks, whose parts wait in memory at ten times that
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
            start,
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
    warn_of_fill_values(reduced.n_fill)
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


def _finish(
    rule: int,
    first: int,
    least: np.ndarray,
    offered: np.ndarray,
    *chunks: list[tuple[int, Reduced]],
) -> np.ndarray:
    """Blocks from ``first`` on. ``offered`` says which have the ``least`` days on the time axis."""
    parts = list(itertools.chain.from_iterable(chunks))
    shape = (*parts[0][1].values.shape[:-1], len(least))
    start = {fields.MAXIMUM: -np.inf, fields.MINIMUM: np.inf, fields.SUM: 0.0}[rule]
    values = np.full_like(parts[0][1].values, start, shape=shape)
    counts = np.zeros_like(values)
    for at, part in parts:
        low, high = max(at, first), min(at + part.values.shape[-1], first + len(least))
        here, there = slice(low - first, high - first), slice(low - at, high - at)
        if low < high:
            _JOIN[rule](values[..., here], part.values[..., there], out=values[..., here])
            counts[..., here] += part.counts[..., there]
    whole = (counts >= least) & (counts > 0) & np.isfinite(values)
    if 2 * whole.sum() < ((counts > 0) & offered).sum():
        warn(
            "Most blocks are NaN, since they lack more than max_missing of their days, or every "
            "window has a gap. Raise max_missing, or pass the months that have data."
        )
    return np.where(whole, values / (np.maximum(counts, 1) if rule == fields.SUM else 1), np.nan)


def by_block(plan: Plan, values: Any, least: np.ndarray, offered: np.ndarray, check: Any) -> Any:
    """Each block's extreme sum, or its mean; NaN if it has under ``least`` valid days."""
    if isinstance(values, np.ndarray):
        if check is not None:
            values = dask.array.from_array(values, chunks=-1)
        else:
            return _finish(
                plan.rule, 0, least, offered, _close_seam(plan, _summarise(plan, values))
            )
    n_edge, axis = plan.window - 1, values.ndim - 1
    steps = ensure_minimum_chunksize(max(n_edge, 1), values.chunks[-1])
    values = values.rechunk({axis: steps}, method="tasks")
    edges = np.cumsum([0, *steps]).tolist()
    parts = {k: plan.part(*pair) for k, pair in enumerate(itertools.pairwise(edges))}
    parts = {k: part for k, part in parts.items() if part.blocks}  # the others are never read
    seams = {
        k: plan.part(edges[k] - n_edge, edges[k] + n_edge)
        for k in parts
        if n_edge and k - 1 in parts
    }
    size = max(_OUTPUT_BYTES // (8 * max(math.prod(values.chunksize[:-1]), 1)), 1)
    groups = [range(first, min(first + size, len(least))) for first in range(0, len(least), size)]
    spans = {k: part.blocks for k, part in parts.items()}
    members = [
        [k for k, s in spans.items() if s.start < g.stop and g.start < s.stop] or [min(parts)]
        for g in groups
    ]

    token = dask.base.tokenize(values.name, tuple(plan), least, offered)
    name, summary, tail, closed = (f"{step}-{token}" for step in ("blocks", "days", "edge", "seam"))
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
            finish = partial(_finish, plan.rule, group.start, least[group], offered[group])
            tasks[name, *place, number] = (finish, *((closed, *place, k) for k in own))
    graph = HighLevelGraph.from_collections(name, tasks, [values])
    chunks = (*values.chunks[:-1], tuple(map(len, groups)))
    blocks = dask.array.Array(graph, name, chunks, meta=np.empty((0,) * values.ndim))
    return blocks if check is None else blocks * check
