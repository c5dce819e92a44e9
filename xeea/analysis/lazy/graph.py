"""The Dask graph of a function on tiles: one task a tile, which cuts its own inputs.

A task returns all its results in one dictionary. The next step's tasks read that directly, so the
tasks that pick single results out of it run only for those who ask for them.
"""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import dask.array
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from xeea.analysis.lazy import tiles
from xeea.execution.layers import TILED
from xeea.stats.fitting.runs import Runs
from xeea.version import __version__

Arrays = dict[str, Any]


class Task(NamedTuple):
    function: Callable[[Arrays], Arrays]
    inputs: dict[str, tuple[tuple[bool, ...], tuple[int, ...]]]  # which cell axes; the core's shape
    outputs: dict[str, tuple[tuple[int, ...], str]]
    ragged: tuple[str, ...]  # inputs (source, member, year) that the function gets as `Runs`

    def run(self, *blocks: Any) -> Arrays:
        arrays: Arrays = {}
        for (name, (has_axis, core)), block in zip(self.inputs.items(), blocks, strict=True):
            lengths = iter(np.shape(block))
            cells = [next(lengths) if present else 1 for present in has_axis]
            arrays[name] = np.reshape(block, (*cells, *core))
        shape = np.broadcast_shapes(*(a.shape[: len(has_axis)] for a in arrays.values()))
        for name, (_, core) in self.inputs.items():
            every = np.broadcast_to(arrays[name], shape + core)
            arrays[name] = (
                Runs.of(every) if name in self.ragged else every.reshape(math.prod(shape), *core)
            )
        results = self.function(arrays)
        return {
            name: np.moveaxis(results[name].astype(dtype, copy=False), 0, -1).reshape(core + shape)
            for name, (core, dtype) in self.outputs.items()
        }


class Blocks(NamedTuple):
    """Where in its graph an array's blocks are."""

    layer: str
    field: str | None  # of the dictionary, if the layer has those
    n_axes: int  # the array's last ones, which number the layer's keys

    @classmethod
    def of(cls, array: dask.array.Array) -> "Blocks":
        field, _, token = array.name.rpartition("-")
        for layer in array.dask.dependencies.get(array.name, ()):
            if layer.startswith(TILED) and layer.endswith(token):
                return cls(layer, field, int(layer.split("-")[1]))
        return cls(array.name, None, array.ndim)

    def key(self, index: tuple[int, ...]) -> tuple[Any, ...]:
        return (self.layer, *index[len(index) - self.n_axes :])


class _Cut(NamedTuple):
    """From a block, or from the dictionary that holds it, to one tile with its cells first."""

    field: str | None
    order: tuple[int, ...]
    slices: dict[int, list[slice]]  # by the axis of cells, for each tile along it

    def __call__(self, block: Any, tile: tuple[int, ...]) -> np.ndarray:
        values = np.asarray(block if self.field is None else block[self.field]).transpose(
            self.order
        )
        where: Any = (*(slices[tile[axis]] for axis, slices in self.slices.items()), ...)
        return values[where]


def _run(task: Task, cuts: list[_Cut], tile: tuple[int, ...], *blocks: Any) -> Arrays:
    return task.run(*(cut(block, tile) for cut, block in zip(cuts, blocks, strict=True)))


def _take(results: Arrays, name: str) -> np.ndarray:
    return results[name]


def _wire(
    array: Any, order: tuple[int, ...], has_axis: tuple[bool, ...], chunks: tiles.Chunks
) -> tuple[_Cut, list[Any]]:
    """How tasks cut an input from `by_cell`, and the key that each tile needs."""
    axes = [axis for axis, present in enumerate(has_axis) if present]
    parents, slices = [[0] * len(lengths) for lengths in chunks], {}
    for axis, own in zip(axes, order, strict=False):
        parents[axis], slices[axis] = tiles.nesting(array.chunks[own], chunks[axis])
    blocks, axis_of = Blocks.of(array), dict(zip(order, axes, strict=False))
    keys: dict[tuple[int, ...], Any] = {}
    for parent in itertools.product(*map(set, parents)):
        keys[parent] = blocks.key(
            tuple(parent[axis_of[a]] if a in axis_of else 0 for a in range(array.ndim))
        )
    return _Cut(blocks.field, order, slices), [keys[p] for p in itertools.product(*parents)]


def lazily(
    label: str, task: Task, arrays: list[Any], orders: list[tuple[int, ...]], chunks: tiles.Chunks
) -> dict[str, Any]:
    """``orders`` transpose the ``arrays`` so that their cells come first."""
    wired = [
        _wire(array, order, has_axis, chunks)
        for array, order, (has_axis, _) in zip(arrays, orders, task.inputs.values(), strict=True)
    ]
    cuts, keys = map(list, zip(*wired, strict=True))
    # The name must be the same in every process, for a save to be resumed by another.
    function = task.function
    assert isinstance(function, partial)
    named = function.func.__module__, function.func.__name__
    described = repr((named, function.args, task.inputs, task.outputs, chunks, orders))
    token = dask.base.tokenize(__version__, described, [array.name for array in arrays])
    name = f"{TILED}{len(chunks)}-{label}-{token}"
    layer: dict[Any, Any] = {}
    for tile, *needed in zip(np.ndindex(*map(len, chunks)), *keys, strict=True):
        # A task of its own makes a tile wait for its turn. With inputs that are all in memory, a
        # local scheduler would otherwise finish one fit of the whole map before the other.
        turn = f"turn-{token}", *tile
        layer[turn] = (partial(tuple, tile),)
        layer[name, *tile] = (partial(_run, task, cuts), turn, *needed)
    graph = HighLevelGraph.from_collections(name, layer, arrays)
    graph.dependencies[name] = {Blocks.of(array).layer for array in arrays}
    together = dask.array.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), object))
    axes, results = tuple(range(len(chunks))), {}
    for field, (core, dtype) in task.outputs.items():
        new_axes = dict(zip(itertools.count(len(chunks)), core))
        results[field] = dask.array.blockwise(
            partial(_take, name=field),
            (*new_axes, *axes),
            together,
            axes,
            new_axes=new_axes,
            name=f"{field}-{token}",
            align_arrays=False,
            meta=np.empty((0,) * (len(core) + len(axes)), dtype),
        )
    return results
