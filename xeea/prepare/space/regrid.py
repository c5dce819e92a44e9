"""Put sources on one grid by taking nearest cells. Interpolating would damp the extremes."""

import math
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xeea.conventions import grids
from xeea.errors import listing, warn
from xeea.prepare.runs import run_starts
from xeea.prepare.space.areas import with_whole_maps

_CHUNK_BYTES = 16 * 2**20
_KM_PER_DEGREE = 111.195
_COARSEST_CELL = 3.0  # degrees, assumed where a single cell cannot show its size


def _degrees(chord: np.ndarray) -> np.ndarray:
    return np.degrees(2 * np.arcsin(np.minimum(chord / 2, 1.0)))


def _nearest_on_axis(own: np.ndarray, wanted: xr.Variable, circular: bool) -> tuple[Any, Any]:
    """The nearest of ``own``, and whether it is within one cell. Ties go north and east."""
    centres = grids.unbroken(own) if circular else own.astype(float)
    order = np.argsort(centres)
    places = wanted.values.astype(float) + grids.SAME_PLACE
    if circular:
        middle = (centres.min() + centres.max()) / 2
        places = middle + grids.wrap(places - middle)
    lower, upper = grids.cell_edges(centres)
    index = order[np.searchsorted(upper[order][:-1], places)]
    reach = (upper - lower)[index] if len(own) > 1 else _COARSEST_CELL
    return xr.Variable(wanted.dims, index), xr.Variable(
        wanted.dims, abs(places - centres[index]) < reach
    )


def _nearest_on_sphere(
    lat: xr.Variable, lon: xr.Variable, target_lat: xr.Variable, target_lon: xr.Variable
) -> tuple[dict[Hashable, xr.Variable], xr.Variable]:
    points = grids.unit_vectors(lat.values, lon.values)
    placed = np.flatnonzero(np.isfinite(points).all(axis=-1))
    tree = KDTree(points.reshape(-1, 3)[placed])
    targets = grids.unit_vectors(target_lat.values, target_lon.values)
    chord, nearest = tree.query(np.nan_to_num(targets))
    index = np.unravel_index(placed[nearest], lat.shape)
    if len(placed) == 1:
        reach = np.array(_COARSEST_CELL)
    elif lat.ndim == 2 and min(lat.shape) > 1:
        steps = np.linalg.norm(np.gradient(points, axis=(0, 1)), axis=-1)
        reach = 0.75 * _degrees(np.fmax.reduce(steps)[index])  # just past the cell's corner
    else:
        reach = _degrees(tree.query(tree.data[nearest], k=2)[0][..., 1])
    inside = (_degrees(chord) <= reach) & np.isfinite(targets).all(axis=-1)
    indexers = {d: xr.Variable(target_lat.dims, i) for d, i in zip(lat.dims, index, strict=True)}
    return indexers, xr.Variable(target_lat.dims, inside)


def _together(lat: xr.Variable, lon: xr.Variable) -> tuple[xr.Variable, xr.Variable]:
    sizes = {**lat.sizes, **lon.sizes}
    return lat.to_base_variable().set_dims(sizes), lon.to_base_variable().set_dims(sizes)


def _take_by_chunk(array: Any, index: np.ndarray, axis: int, longest: int) -> Any:
    """Dask's own `take` keeps the chunks' lengths, which shreds a coarse grid made finer."""
    starts = np.cumsum([0, *array.chunks[axis]])
    chunk_of = np.searchsorted(starts, index, side="right") - 1
    parts = []
    for run in np.split(np.arange(len(index)), run_starts(chunk_of)[1:]):
        block = array.blocks[(slice(None),) * axis + (chunk_of[run[0]],)]
        for local in np.split(
            index[run] - starts[chunk_of[run[0]]], range(longest, len(run), longest)
        ):
            chunks = (*array.chunks[:axis], (len(local),), *array.chunks[axis + 1 :])
            take = partial(np.take, indices=local, axis=axis)
            parts.append(block.map_blocks(take, chunks=chunks, meta=array._meta))
    return dask.array.concatenate(parts, axis)


def _take(variable: xr.Variable, indexers: dict[Hashable, xr.Variable]) -> xr.Variable:
    indexers = {dim: index for dim, index in indexers.items() if dim in variable.dims}
    new_dims = [dim for index in indexers.values() for dim in index.dims]
    outer = len(new_dims) == len(set(new_dims)) == len(indexers)
    if variable.chunks is None or not outer or not variable.size:
        return variable.isel(indexers)
    array, dims = variable.data, list(variable.dims)
    growth = max(_CHUNK_BYTES / (8 * math.prod(array.chunksize)), 1.0) ** 0.5
    for dim, index in indexers.items():
        axis = variable.dims.index(dim)
        array = _take_by_chunk(array, index.values, axis, int(growth * array.chunksize[axis]))
        dims[axis] = index.dims[0]
    return xr.Variable(dims, array, variable.attrs)


def _locate(
    name: str, max_distance: float | None, *places: xr.DataArray
) -> tuple[dict[Hashable, xr.Variable], xr.Variable]:
    """From own and target latitudes and longitudes: the nearest cells, and where they count."""
    lat, lon, target_lat, target_lon = places
    targets = _together(target_lat.variable, target_lon.variable)
    own = _together(lat.variable, lon.variable)
    if grids.is_rectilinear(lat, lon):
        row, near_row = _nearest_on_axis(lat.values, target_lat.variable, circular=False)
        column, near_column = _nearest_on_axis(lon.values, target_lon.variable, circular=True)
        indexers, inside = {lat.dims[0]: row, lon.dims[0]: column}, near_row & near_column
    else:
        indexers, inside = _nearest_on_sphere(*own, *targets)
    if max_distance is not None:
        found = (v.isel(indexers).set_dims(targets[0].sizes).values for v in own)
        gap = grids.unit_vectors(*found) - grids.unit_vectors(targets[0].values, targets[1].values)
        distance = _degrees(np.linalg.norm(gap, axis=-1)) * _KM_PER_DEGREE
        inside = xr.Variable(targets[0].dims, distance <= max_distance)
    if not inside.any():
        warn(f"{name!r} covers none of the places of like, so it is NaN everywhere.")
    return indexers, inside


def _flat_index(name: str, max_distance: float | None, *places: xr.DataArray) -> np.ndarray:
    """`_locate` as one array, with -1 for outside."""
    indexers, inside = _locate(name, max_distance, *places)
    sizes = {**places[0].sizes, **places[1].sizes}
    numbers = xr.Variable(
        tuple(sizes), np.arange(math.prod(sizes.values())).reshape(*sizes.values())
    )
    return (
        numbers.isel(indexers).where(inside, -1).transpose(*grids.spatial_dims(*places[2:])).values
    )


def _gather(n_axes: int, n_target_axes: int, values: np.ndarray, index: np.ndarray) -> np.ndarray:
    index = index.reshape(index.shape[index.ndim - n_target_axes :])
    return values.reshape(*values.shape[: values.ndim - n_axes], -1)[..., index]


def _take_lazily(array: xr.DataArray, spatial: tuple[Hashable, ...], index: xr.Variable) -> Any:
    """Where it is not yet known which cells are wanted, each task needs whole maps."""
    own = {dim: f"own {dim}" for dim in spatial}
    return xr.apply_ufunc(
        partial(_gather, len(spatial), index.ndim),
        with_whole_maps(array, spatial).rename(own).variable,
        index,
        input_core_dims=[list(own.values()), index.dims],
        output_core_dims=[index.dims],
        dask="parallelized",
        output_dtypes=[array.dtype],
        keep_attrs=True,
    )


def nearest_cells(
    data: xr.Dataset,
    like: xr.Dataset | xr.DataArray,
    name: str,
    max_distance: float | None,
    fill: Mapping[str, Any],
) -> xr.Dataset:
    """``data`` at the places of ``like``; beyond its domain NaN, or a variable's ``fill``."""
    own, targets = grids.require_lat_lon(data, repr(name)), grids.require_lat_lon(like, "like")
    spatial = grids.spatial_dims(*own)
    if not spatial:
        raise ValueError(f"{name!r} is a single place, so it has no nearest cell. Leave out like.")
    old = [n for n, coord in data.coords.items() if set(spatial) & set(coord.dims)]
    data = data.drop_vars({*old, *grids.grid_mappings(data), *(place.name for place in own)})
    gridded = {n: array for n, array in data.data_vars.items() if set(spatial) & set(array.dims)}
    places = [xr.DataArray(place.variable.to_base_variable()) for place in (*own, *targets)]
    if any(place.chunks is not None for place in places):
        sizes = {**targets[0].sizes, **targets[1].sizes}
        delayed = dask.delayed(_flat_index, pure=True)(name, max_distance, *places)
        index = xr.Variable(
            tuple(sizes), dask.array.from_delayed(delayed, tuple(sizes.values()), int)
        )
        taken, inside = {n: _take_lazily(a, spatial, index) for n, a in gridded.items()}, index >= 0
    else:
        indexers, inside = _locate(name, max_distance, *places)
        taken = {n: _take(array.variable, indexers) for n, array in gridded.items()}
    if inside.chunks is not None or not inside.all():
        taken = {n: v.where(inside, fill.get(str(n), np.nan)) for n, v in taken.items()}
    coords = {n: c.variable for place in targets for n, c in place.coords.items() if c.ndim}
    coords |= {place.name: place.variable for place in targets}
    coords |= {name: like[name].variable for name in grids.grid_mappings(like)}
    return data.drop_vars(gridded).assign(taken).assign_coords(coords)


def on_one_grid(sources: dict[str, xr.Dataset], ragged: set[Hashable]) -> dict[str, xr.Dataset]:
    """Give every source the first one's grid, which it must share up to order and rounding.

    Dimensions with text labels, such as stations, may differ: they are joined later.
    """
    (first_name, first), *others = sources.items()
    matched = {first_name: first}
    for name, data in others:
        data = grids.adopt_grid_names(data, first)
        own, wanted = set(data.dims) - ragged, set(first.dims) - ragged
        if own != wanted:
            raise ValueError(
                f"{name!r} has the dimensions {listing(own)} but {first_name!r} has "
                f"{listing(wanted)}. Pass like=... to put them on one grid, or rename them."
            )
        numbered = [dim for dim in own if data[dim].dtype.kind in "fiu"]
        matched[name] = grids.match_cells(data, first, numbered, repr(name), repr(first_name))
    return matched
