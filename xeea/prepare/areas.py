"""Cells as areas on the sphere, and means over them."""

from collections.abc import Hashable
from functools import partial
from typing import Any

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


def _weighted_means(weights: Any, n_axes: int, values: np.ndarray) -> np.ndarray:
    others = values.shape[: values.ndim - n_axes]
    flat = values.reshape(-1, weights.shape[1])
    used = np.unique(weights.indices)
    flat, weights = mask_fill_values(flat[:, used], "The data").T, weights[:, used]
    present = ~np.isnan(flat)
    with np.errstate(invalid="ignore"):
        means = (weights @ np.where(present, flat, 0.0)) / (weights @ present.astype(float))
    return means.T.reshape(*others, weights.shape[0])


def area_means(
    data: xr.DataArray, weights: Any, spatial: tuple[Hashable, ...], dim: str
) -> xr.DataArray:
    """Means by the sparse ``weights`` (``dim``, cell), renormalised wherever cells are NaN."""
    if data.chunks is not None and any(len(data.chunksizes[d]) > 1 for d in spatial):
        data = data.chunk({d: -1 if d in spatial else "auto" for d in data.dims})
    located = [name for name in grids.find_lat_lon(data) or () if name in data.coords]
    return xr.apply_ufunc(
        partial(_weighted_means, weights, len(spatial)),
        data.drop_vars(located),
        input_core_dims=[spatial],
        output_core_dims=[[dim]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {dim: weights.shape[0]}},
        keep_attrs=True,
    )
