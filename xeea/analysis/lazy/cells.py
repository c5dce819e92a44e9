"""Apply a function of NumPy arrays to every cell of labelled arrays, lazily if any is lazy."""

import itertools
import math
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xeea.analysis.lazy import tiles
from xeea.analysis.lazy.graph import Arrays, Task, lazily
from xeea.analysis.lazy.regroup import by_cell
from xeea.analysis.lazy.tiles import Cost
from xeea.conventions import grids


class Input(NamedTuple):
    """The function sees it as (cell, *core), with length one along any core dimension it lacks."""

    array: xr.DataArray
    core: tuple[Hashable, ...] = ()
    ragged: bool = False  # if so its core is (source, member, year), and it is seen as `Runs`


class Output(NamedTuple):
    """The function returns it as (cell, *core)."""

    core: Mapping[Any, int]
    dtype: Any = np.float64
    attrs: Mapping[str, Any] = {}


def _eagerly(task: Task, arrays: list[Any], chunks: tiles.Chunks) -> Arrays:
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


def _size_used(one: Input) -> float:
    """Values a cell without the padding, by the middle year: an error only changes tiles' size."""
    variable, size = one.array.variable, math.prod(one.array.sizes.get(d, 1) for d in one.core)
    if not (one.ragged and variable.size and one.core[-1] in variable.dims):
        return size
    middle = variable.isel({one.core[-1]: variable.sizes[one.core[-1]] // 2})
    present = middle.notnull().any([dim for dim in middle.dims if dim not in one.core])
    return size * max(float(present.mean()), tiles.SMALL_TILE / tiles.LARGE_TILE)


def in_blocks(variable: xr.Variable, cells: Collection[Hashable], **part: slice) -> xr.Variable:
    """``part`` of it by dimension, lazily, with all that each cell needs in one light chunk."""
    axes = [axis for axis, dim in enumerate(variable.dims) if dim in cells]
    wanted = {variable.dims.index(dim): one for dim, one in part.items()}
    return xr.Variable(variable.dims, by_cell(variable.data, axes, wanted), variable.attrs)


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
    variables = [one.array.variable for one in inputs.values()]
    orders = [
        tuple(one.array.dims.index(dim) for dim in (*dims, *one.core) if dim in one.array.dims)
        for one in inputs.values()
    ]
    task = Task(
        function,
        {
            name: (
                tuple(dim in one.array.dims for dim in dims),
                tuple(one.array.sizes.get(dim, 1) for dim in one.core),
            )
            for name, one in inputs.items()
        },
        {name: (tuple(o.core.values()), np.dtype(o.dtype).str) for name, o in outputs.items()},
        tuple(name for name, one in inputs.items() if one.ragged),
    )
    written = 8.0 * sum(math.prod(core) for core, _ in task.outputs.values())
    read = 8.0 * sum(math.prod(core) for _, core in task.inputs.values())
    chunkings = []
    if any(variable.chunks is not None for variable in variables):
        variables = [in_blocks(variable, dims) for variable in variables]
        chunkings = [[v.chunksizes.get(dim) for dim in dims] for v in variables]
    tiles.check_memory(read + written, cost, 0 if chunkings else written * cells.size)
    if not chunkings:  # a tile is then a view, and its padding is never copied
        read, cost = 8.0 * sum(_size_used(one) for one in inputs.values()), Cost()
    most = tiles.cells_per_tile(cells.size, read + written, cost)
    chunks = tiles.subdivide(tiles.common_chunks(shape, chunkings), most)
    arrays = [variable.data for variable in variables]
    if chunkings:
        results = lazily(label, task, arrays, orders, chunks)
    else:
        results = _eagerly(task, list(map(np.transpose, arrays, orders)), chunks)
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
