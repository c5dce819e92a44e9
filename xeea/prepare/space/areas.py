"""Cells as areas on the sphere, and means over them."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from xeea.conventions import grids
from xeea.conventions.fill_values import warn_of_fill_values
from xeea.prepare.daily.passes import as_kernel_input
from xeea.prepare.runs import unnested
from xeea.stats.kernels.fields import sparse_means


def equal_area(corners: np.ndarray) -> np.ndarray:
    """(longitude, latitude) to coordinates in which areas are true; the sphere's is 720."""
    return np.stack([corners[..., 0], np.sin(np.radians(corners[..., 1]))], axis=-1)


def cell_areas(corners: np.ndarray) -> np.ndarray:
    x, y = np.moveaxis(equal_area(corners), -1, 0)
    x = x - x[..., :1]
    return np.nan_to_num(np.abs((x * np.roll(y, 1, -1) - y * np.roll(x, 1, -1)).sum(-1)) / 2)


def _weighted_means(n_axes: int, values: Any, boxed: Any) -> np.ndarray:
    values, boxed = unnested(values), unnested(boxed)
    weights, others = boxed.item(), values.shape[: values.ndim - n_axes]
    flat = as_kernel_input(values).reshape(-1, weights.shape[1]).view()
    flat.flags.writeable = False
    means = np.empty((len(flat), weights.shape[0]))
    sparse_rows = weights.indptr.astype(np.uint64), weights.indices.astype(np.uint32)
    warn_of_fill_values(
        sparse_means(flat, *sparse_rows, np.array(weights.data, float), weights.sum(axis=1), means)
    )
    return means.reshape(*others, weights.shape[0])


def _cropped(
    data: xr.DataArray, spatial: tuple[Hashable, ...], weights: Any
) -> tuple[xr.DataArray, Any]:
    """Only the box of cells that have a weight, so that no more is read."""
    shape = [data.sizes[dim] for dim in spatial]
    used = np.unravel_index(weights.indices, shape)
    box = {d: slice(i.min(), i.max() + 1) for d, i in zip(spatial, used, strict=True)}
    cells = np.arange(weights.shape[1]).reshape(shape)[*box.values()]
    if 2 * cells.size > weights.shape[1]:  # whole maps are quicker to read
        return data, weights
    return data.isel(box), weights[:, cells.ravel()]


def _boxed(weigh: Callable[..., Any], *arrays: xr.DataArray) -> np.ndarray:
    """The sparse weights as the one entry of an array, which xarray and Dask can pass on."""
    box = np.empty(1, object)
    box[0] = weigh(*arrays)
    return box


def with_whole_maps(data: xr.DataArray, spatial: tuple[Hashable, ...]) -> xr.DataArray:
    if data.chunks is not None and all(len(data.variable.chunksizes[dim]) == 1 for dim in spatial):
        return data
    return data.chunk({dim: -1 if dim in spatial else "auto" for dim in data.dims})


def area_means(
    data: xr.DataArray, weigh: Callable[..., Any], *others: xr.DataArray, dim: str, size: int
) -> xr.DataArray:
    """Means by the sparse weights (``dim``, cell) that ``weigh(lat, lon, *others)`` returns.

    They are renormalised wherever cells are NaN, and are lazy if anything they come from is.
    """
    places = grids.require_lat_lon(data, "The data")
    arrays = [xr.DataArray(array.variable.to_base_variable()) for array in (*places, *others)]
    spatial = grids.spatial_dims(*places)
    if any(array.chunks is not None for array in arrays):
        delayed = dask.delayed(_boxed, pure=True)(weigh, *arrays)
        weights = dask.array.from_delayed(delayed, (1,), meta=np.empty(0, object))
    else:
        data, matrix = _cropped(data, spatial, weigh(*arrays))
        weights = _boxed(lambda: matrix)
        if data.chunks is not None:
            token = dask.base.tokenize(matrix.indptr, matrix.indices, matrix.data, matrix.shape)
            weights = dask.array.from_array(weights, 1, f"weights-{token}")
    data = data.drop_vars([*(place.name for place in places), *grids.grid_mappings(data)])
    ordered = (
        data if isinstance(weights, np.ndarray) else with_whole_maps(data, spatial)
    ).transpose(..., *spatial)
    means, kept = partial(_weighted_means, len(spatial)), ordered.dims[: -len(spatial)]
    if isinstance(weights, np.ndarray):
        values = means(ordered.values, weights)
    else:  # apply_ufunc would copy each chunk
        axes = tuple(range(ordered.ndim))
        values = dask.array.blockwise(
            means,
            (*axes[: len(kept)], -1),
            ordered.data,
            axes,
            weights,
            (-2,),
            new_axes={-1: size},
            meta=np.empty((0,) * (len(kept) + 1)),
        )
    coords = {name: c for name, c in data.coords.items() if not set(c.dims) & set(spatial)}
    attrs = {name: value for name, value in data.attrs.items() if name != "grid_mapping"}
    return xr.DataArray(values, coords, (*kept, dim), attrs=attrs).rename(data.name)
