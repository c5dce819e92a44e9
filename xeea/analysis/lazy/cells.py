"""Apply a function of NumPy arrays to every cell of labelled arrays, lazily if any is lazy."""

import itertools
import math
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple

import dask.array
import numpy as np
import xarray as xr

from xeea.analysis.lazy import tiles
from xeea.analysis.lazy.tiles import Cost
from xeea.conventions import grids
from xeea.version import __version__

Arrays = dict[str, np.ndarray]


class Input(NamedTuple):
    """The function sees it as (cell, *core), with length one along any core dimension it lacks."""

    array: xr.DataArray
    core: tuple[Hashable, ...] = ()


class Output(NamedTuple):
    """The function returns it as (cell, *core)."""

    core: Mapping[Any, int]
    dtype: Any = np.float64
    attrs: Mapping[str, Any] = {}


class _Task(NamedTuple):
    function: Callable[[Arrays], Arrays]
    inputs: dict[str, tuple[tuple[bool, ...], tuple[int, ...]]]  # which cell axes; the core's shape
    outputs: dict[str, tuple[tuple[int, ...], str]]

    def run(self, *blocks: Any) -> Arrays:
        arrays = {}
        for (name, (has_axis, core)), block in zip(self.inputs.items(), blocks, strict=True):
            while isinstance(block, list):  # Dask nests a block once for each core dimension
                (block,) = block
            lengths = iter(np.shape(block))
            cells = [next(lengths) if present else 1 for present in has_axis]
            arrays[name] = np.reshape(block, (*cells, *core))
        shape = np.broadcast_shapes(*(a.shape[: len(has_axis)] for a in arrays.values()))
        for name, (_, core) in self.inputs.items():
            arrays[name] = np.broadcast_to(arrays[name], shape + core).reshape(
                math.prod(shape), *core
            )
        results = self.function(arrays)
        return {
            name: np.moveaxis(results[name].astype(dtype, copy=False), 0, -1).reshape(core + shape)
            for name, (core, dtype) in self.outputs.items()
        }


def _run(task: _Task, *blocks: Any) -> Arrays:
    return task.run(*blocks)


def _take(results: Arrays, name: str) -> np.ndarray:
    return results[name]


def _eagerly(task: _Task, arrays: list[Any], chunks: tiles.Chunks) -> Arrays:
    shape = tuple(map(sum, chunks))
    results = {name: np.empty(core + shape, dtype) for name, (core, dtype) in task.outputs.items()}
    edges = [itertools.pairwise(np.cumsum([0, *lengths])) for lengths in chunks]
    for tile in itertools.product(*(itertools.starmap(slice, pairs) for pairs in edges)):
        blocks = [
            array[tuple(itertools.compress(tile, has_axis))]
            for array, (has_axis, _) in zip(arrays, task.inputs.values(), strict=True)
        ]
        for name, values in task.run(*blocks).items():
            where: Any = (..., *tile)
            results[name][where] = values
    return results


def _lazily(label: str, task: _Task, arrays: list[Any], chunks: tiles.Chunks) -> dict[str, Any]:
    axes, fresh = tuple(range(len(chunks))), itertools.count(len(chunks))
    arguments: list[Any] = []
    for array, (has_axis, _) in zip(arrays, task.inputs.values(), strict=True):
        own = tuple(itertools.compress(axes, has_axis))
        index = own + tuple(itertools.islice(fresh, array.ndim - len(own)))
        arguments += [tiles.retile(array, tuple(chunks[axis] for axis in own)), index]
    # The name must be the same in every process, for a save to be resumed by another.
    function = task.function
    assert isinstance(function, partial)
    described = repr(
        (function.func.__module__, function.func.__name__, function.args, task.inputs, task.outputs)
    )
    token = dask.base.tokenize(__version__, described, [array.name for array in arguments[::2]])
    together = dask.array.blockwise(
        partial(_run, task),
        axes,
        *arguments,
        name=f"{label}-{token}",
        align_arrays=False,
        meta=np.empty((0,) * len(axes), object),
    )
    results = {}
    for name, (core, dtype) in task.outputs.items():
        new_axes = dict(zip(fresh, core, strict=False))
        results[name] = dask.array.blockwise(
            partial(_take, name=name),
            (*new_axes, *axes),
            together,
            axes,
            new_axes=new_axes,
            name=f"{name}-{token}",
            align_arrays=False,
            meta=np.empty((0,) * (len(core) + len(axes)), dtype),
        )
    return results


def map_cells(
    label: str,
    function: Callable[[Arrays], Arrays],
    inputs: Mapping[str, Input],
    outputs: Mapping[str, Output],
    cells: xr.DataArray,
    cost: Cost,
) -> xr.Dataset:
    """Run ``function`` on tiles of the cells that ``cells`` spans, and label its results.

    It is a `functools.partial` whose arguments have a `repr` that says all about them.
    """
    dims, shape = cells.dims, cells.shape
    variables = [
        one.array.variable.transpose(*dims, *one.core, missing_dims="ignore")
        for one in inputs.values()
    ]
    task = _Task(
        function,
        {
            name: (
                tuple(dim in one.array.dims for dim in dims),
                tuple(one.array.sizes.get(dim, 1) for dim in one.core),
            )
            for name, one in inputs.items()
        },
        {name: (tuple(o.core.values()), np.dtype(o.dtype).str) for name, o in outputs.items()},
    )
    written = 8.0 * sum(math.prod(core) for core, _ in task.outputs.values())
    read = 8.0 * sum(math.prod(core) for _, core in task.inputs.values())
    chunkings = [[v.chunksizes.get(dim) for dim in dims] for v in variables if v.chunks is not None]
    tiles.check_memory(read + written, cost, 0 if chunkings else written * cells.size)
    most = tiles.cells_per_tile(cells.size, read + written, cost if chunkings else Cost())
    chunks = tiles.subdivide(tiles.common_chunks(shape, chunkings), most)
    arrays = [variable.data for variable in variables]
    results = _lazily(label, task, arrays, chunks) if chunkings else _eagerly(task, arrays, chunks)
    mapping = dict(zip(["grid_mapping"], grids.grid_mappings(cells), strict=False))
    return xr.Dataset(
        {
            name: ((*o.core, *dims), results[name], {**o.attrs, **mapping})
            for name, o in outputs.items()
        },
        coords=cells.coords,
    )


def cells_of(data: xr.DataArray, others: set[Hashable]) -> xr.DataArray:
    """A stand-in with the dimensions and coordinates of ``data``, except those along ``others``."""
    dims = [dim for dim in data.dims if dim not in others]
    for dim in dims:
        if data.sizes[dim] == 0:
            raise ValueError(
                f"The data are empty along {dim!r}. Check the selection: a slice must run in the "
                "order of its coordinate, and latitudes often descend."
            )
    unwanted = [name for name, c in data.coords.items() if others & {name, *c.dims}]
    nothing = np.broadcast_to(np.int8(0), [data.sizes[dim] for dim in dims])
    return grids.described(xr.DataArray(nothing, data.drop_vars(unwanted).coords, dims))
