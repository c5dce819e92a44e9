"""Cells as areas on the sphere, and means over them."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from xeea.conventions import grids
from xeea.conventions.fill_values import mask_fill_values


def equal_area(corners: np.ndarray) -> np.ndarray:
    """(longitude, latitude) to coordinates in which areas are true; the sphere's is 720."""
    return np.stack([corners[..., 0], np.sin(np.radians(corners[..., 1]))], axis=-1)


def cell_areas(corners: np.ndarray) -> np.ndarray:
    x, y = np.moveaxis(equal_area(corners), -1, 0)
    x = x - x[..., :1]
    return np.nan_to_num(np.abs((x * np.roll(y, 1, -1) - y * np.roll(x, 1, -1)).sum(-1)) / 2)


def _weighted_means(n_axes: int, values: np.ndarray, boxed: np.ndarray) -> np.ndarray:
    weights, others = boxed.item(), values.shape[: values.ndim - n_axes]
    flat = values.reshape(-1, weights.shape[1])
    used = np.unique(weights.indices)
    flat, weights = mask_fill_values(flat[:, used], "The data").T, weights[:, used]
    present = ~np.isnan(flat)
    with np.errstate(invalid="ignore"):
        means = (weights @ np.where(present, flat, 0.0)) / (weights @ present.astype(float))
    return means.T.reshape(*others, weights.shape[0])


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
    if any(array.chunks is not None for array in arrays):
        delayed = dask.delayed(_boxed, pure=True)(weigh, *arrays)
        weights = dask.array.from_delayed(delayed, (1,), meta=np.empty(0, object))
    else:
        weights = _boxed(weigh, *arrays)
        if data.chunks is not None:
            weights = dask.array.from_array(
                weights, 1, f"weights-{dask.base.tokenize(weigh, arrays)}"
            )
    spatial = grids.spatial_dims(*places)
    data = data.drop_vars([*(place.name for place in places), *grids.grid_mappings(data)])
    data.attrs = {k: v for k, v in data.attrs.items() if k != "grid_mapping"}
    return xr.apply_ufunc(
        partial(_weighted_means, len(spatial)),
        data if isinstance(weights, np.ndarray) else with_whole_maps(data, spatial),
        xr.Variable("box", weights),
        input_core_dims=[spatial, ["box"]],
        output_core_dims=[[dim]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {dim: size}},
        keep_attrs=True,
    )
