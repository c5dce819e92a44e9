"""From whole maps by year to whole series by cell.

In a plain graph every block waits for every chunk that it crosses. `storage.staging` replaces that
step by files, and finds what it needs to know in the graph's own tasks.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import dask.array
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from xeea.analysis.lazy import tiles
from xeea.execution.layers import REGROUPED, is_costly
from xeea.version import __version__

Index = tuple[int, ...]
_MOST_BLOCKS, _MOST_GROUPS = 256, 128


def _edges(lengths: Sequence[int]) -> list[int]:
    return [0, *itertools.accumulate(lengths)]


class Regrouping:
    """Blocks split the source's chunks along the cells, and hold a ``part`` of each other axis."""

    def __init__(self, source: Any, blocks: dict[int, tuple[int, ...]], part: dict[int, slice]):
        self.source, self.chunks, self.dtype = source.name, source.chunks, source.dtype
        self.blocks, self.is_costly = blocks, is_costly(source)
        self.nesting = {axis: tiles.nesting(self.chunks[axis], own) for axis, own in blocks.items()}
        # For each other axis and each chunk on it that is wanted: what of it goes where.
        self.overlaps: dict[int, list[tuple[int, slice, slice]]] = {}
        self.lengths: dict[int, tuple[int, ...]] = dict(blocks)
        for axis in (axis for axis in range(source.ndim) if axis not in blocks):
            start, stop, _ = part.get(axis, slice(None)).indices(source.shape[axis])
            spans = enumerate(itertools.pairwise(_edges(self.chunks[axis])))
            self.lengths[axis] = (stop - start,)
            self.overlaps[axis] = [
                (k, slice(low - first, high - first), slice(low - start, high - start))
                for k, (first, last) in spans
                if (low := max(first, start)) < (high := min(last, stop))
            ]
        self.folder = dask.base.tokenize(__version__, source.name, blocks)
        self.token = dask.base.tokenize(self.folder, repr(part))

    def __dask_tokenize__(self) -> str:
        return self.token

    def shape(self, block: Index) -> tuple[int, ...]:
        return tuple(self.lengths[axis][k] for axis, k in enumerate(block))

    def parts(self, block: Index) -> Iterator[tuple[Index, tuple[slice, ...], tuple[slice, ...]]]:
        """Each chunk that the block needs, the slices of it, and their place in the block."""
        by_axis = [
            [(self.nesting[axis][0][k], self.nesting[axis][1][k], slice(None))]
            if axis in self.blocks
            else self.overlaps[axis]
            for axis, k in enumerate(block)
        ]
        for one in itertools.product(*by_axis):
            yield tuple(zip(*one, strict=True)) or ((), (), ())  # type: ignore[misc]

    def place(self, block: Index) -> Index:
        """Which of the source's chunks of cells holds it."""
        return tuple(parents[block[axis]] for axis, (parents, _) in self.nesting.items())

    def assemble(self, block: Index, pieces: Any) -> np.ndarray:
        values = np.empty(self.shape(block), self.dtype)
        for (_, _, where), piece in zip(self.parts(block), pieces, strict=True):
            values[where] = piece
        return values


def _cut(regrouping: Regrouping, block: Index, first: int, *chunks: Any) -> list[np.ndarray]:
    parts = itertools.islice(regrouping.parts(block), first, None)
    return [chunk[slices].copy() for chunk, (_, slices, _) in zip(chunks, parts, strict=False)]


def _gather(regrouping: Regrouping, block: Index, is_cut: bool, *inputs: Any) -> np.ndarray:
    if is_cut:
        return regrouping.assemble(block, itertools.chain.from_iterable(inputs))
    pieces = (c[slices] for c, (_, slices, _) in zip(inputs, regrouping.parts(block), strict=True))
    return regrouping.assemble(block, pieces)


def regrouping_of(layer: Any) -> Regrouping:
    """Of a layer whose name starts with `REGROUPED`."""
    found: Regrouping = next(iter(layer.values()))[0].args[0]
    return found


def _blocks(array: Any, chunks: tiles.Chunks, axes: list[int]) -> dict[int, tuple[int, ...]]:
    """They depend on no question, so that a stored regrouping serves every one."""
    size = min(max(array.nbytes / _MOST_BLOCKS, tiles.SMALL_TILE), tiles.LARGE_TILE)
    most = math.prod(array.shape[axis] for axis in axes) * size / max(array.nbytes, 1)
    own = tuple(tuple(filter(None, chunks[axis])) for axis in axes)
    return dict(zip(axes, tiles.subdivide(own, most), strict=True))


def by_cell(array: Any, axes: list[int], part: dict[int, slice] | None = None) -> Any:
    """``part`` of ``array`` in chunks that are light, and whole but for the cells' ``axes``."""
    where = tuple((part or {}).get(axis, slice(None)) for axis in range(array.ndim))
    if not isinstance(array, dask.array.Array) or not array.size:
        values = np.asarray(array if array.size else np.empty(array.shape, array.dtype))[where]
        if values.nbytes <= tiles.LARGE_TILE:
            return dask.array.from_array(values, chunks=-1)
        blocks = _blocks(values, tuple((n,) for n in values.shape), axes)
        return dask.array.from_array(values, [blocks.get(a, -1) for a in range(values.ndim)])
    whole = all(array.numblocks[a] == 1 for a in range(array.ndim) if a not in axes)
    light = math.prod(array.chunksize) * array.dtype.itemsize <= tiles.LARGE_TILE
    if whole and light and all(map(all, array.chunks)) and not is_costly(array):
        return array[where]

    regrouping = Regrouping(array, _blocks(array, array.chunks, axes), part or {})
    name = REGROUPED + regrouping.token
    chunks = tuple(regrouping.lengths[axis] for axis in range(array.ndim))
    by_place: dict[Index, list[Index]] = {}
    for block in np.ndindex(*map(len, chunks)):
        by_place.setdefault(regrouping.place(block), []).append(block)
    group_bytes = max(array.nbytes / _MOST_GROUPS, tiles.LARGE_TILE)
    n = max(int(group_bytes / (math.prod(array.chunksize) * array.dtype.itemsize)), 1)
    tasks: dict[Any, Any] = {}
    for blocks_here in by_place.values():
        keys = [(array.name, *index) for index, _, _ in regrouping.parts(blocks_here[0])]
        is_cut = len(blocks_here) > 1 and len(keys) > n
        for block in blocks_here:
            # Cutting a few chunks at a time spares a worker from fetching them all.
            cuts = {
                (f"cut-{name}", *block, at): (
                    partial(_cut, regrouping, block, at),
                    *keys[at : at + n],
                )
                for at in (range(0, len(keys), n) if is_cut else ())
            }
            tasks[name, *block] = (partial(_gather, regrouping, block, is_cut), *(cuts or keys))
            tasks |= cuts
    graph = HighLevelGraph.from_collections(name, tasks, [array])
    return dask.array.Array(graph, name, chunks, meta=array._meta)
