"""Cells as areas on the sphere, and means over them."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import dask.array
import numpy as np
import xarray as xr

from xeea.conventions import grids
from xeea.conventions.description import COVERAGE, masked
from xeea.conventions.roles import find_role
from xeea.errors import check_number, listing, warn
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


class Coverage(NamedTuple):
    """The shares of each area without values from which its mean is NaN, and is warned of."""

    names: list[str]
    max_missing: float
    doubted: float
    advice: str

    def asked(self, max_missing: float | None) -> "Coverage":
        if max_missing is None:
            return self
        share = check_number("max_missing", max_missing, 0, 1)
        return self._replace(max_missing=share, doubted=share)

    def judged(self, means: np.ndarray, shares: np.ndarray, is_padded: bool) -> np.ndarray:
        """Both are (map, area). Empty maps say nothing where they may be an ensemble's padding."""
        names, present = np.array(self.names), shares > 0
        if (empty := ~present.any(axis=0)).any() and (present.any() or not is_padded):
            warn(
                f"The data have no cell with values in {listing(names[empty])}, whose mean is NaN."
            )
        thin, doubted = (present & (1 - shares > most + 1e-9) for most in self[1:3])
        for found, outcome in (thin, "is then NaN"), (doubted & ~thin, "is that of this part"):
            if found.any():
                which = listing(names[found.any(axis=0)]).replace("'", "")
                warn(
                    f"The data cover as little as {shares[found].min():.0%} of {which}, "
                    f"whose mean {outcome}. {self.advice}"
                )
        return np.where(thin, np.nan, means)


def _weighted_means(n_axes: int, judge: Callable[..., Any], values: Any, boxed: Any) -> np.ndarray:
    values, (weights, on_grid) = unnested(values), unnested(boxed).item()
    others = values.shape[: values.ndim - n_axes]
    flat = as_kernel_input(values).reshape(-1, weights.shape[1]).view()
    flat.flags.writeable = False
    means, shares = np.empty((2, len(flat), weights.shape[0]))
    sparse_rows = weights.indptr.astype(np.uint64), weights.indices.astype(np.uint32)
    totals = weights.sum(axis=1)
    sparse_means(flat, *sparse_rows, np.array(weights.data, float), totals, means, shares)
    return judge(means, shares * on_grid).reshape(*others, weights.shape[0])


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
    """What it returns, as the one entry of an array, which xarray and Dask can pass on."""
    box = np.empty(1, object)
    box[0] = weigh(*arrays)
    return box


def with_whole_maps(data: xr.DataArray, spatial: tuple[Hashable, ...]) -> xr.DataArray:
    if data.chunks is not None and all(len(data.variable.chunksizes[dim]) == 1 for dim in spatial):
        return data
    return data.chunk({dim: -1 if dim in spatial else "auto" for dim in data.dims})


def area_means(
    data: xr.DataArray,
    weigh: Callable[..., Any],
    *others: xr.DataArray,
    dim: str,
    coverage: Coverage,
) -> xr.DataArray:
    """Means over the cells with values, lazy if anything that they come from is.

    ``weigh(lat, lon, *others)`` gives the sparse weights (``dim``, cell), and the share of each
    area that lies on the grid.
    """
    places = grids.require_lat_lon(data, "The data")
    arrays = [xr.DataArray(array.variable.to_base_variable()) for array in (*places, *others)]
    spatial = grids.spatial_dims(*places)
    if any(array.chunks is not None for array in arrays):
        delayed = dask.delayed(_boxed, pure=True)(weigh, *arrays)
        weights = dask.array.from_delayed(delayed, (1,), meta=np.empty(0, object))
    else:
        matrix, on_grid = weigh(*arrays)
        data, matrix = _cropped(data, spatial, matrix)
        weights = _boxed(lambda: (matrix, on_grid))
        if data.chunks is not None:
            token = dask.base.tokenize(
                matrix.indptr, matrix.indices, matrix.data, matrix.shape, on_grid
            )
            weights = dask.array.from_array(weights, 1, f"weights-{token}")
    data = data.drop_vars([*(place.name for place in places), *grids.grid_mappings(data)])
    data = masked(data, "The data")
    is_ensemble = any(find_role(data, role) for role in ("member", "model", "product"))
    judge = partial(coverage.judged, is_padded=is_ensemble and data.chunks is not None)
    ordered = (
        data if isinstance(weights, np.ndarray) else with_whole_maps(data, spatial)
    ).transpose(..., *spatial)
    means, kept = partial(_weighted_means, len(spatial), judge), ordered.dims[: -len(spatial)]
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
            new_axes={-1: len(coverage.names)},
            meta=np.empty((0,) * (len(kept) + 1)),
        )
    coords = {name: c for name, c in data.coords.items() if not set(c.dims) & set(spatial)}
    attrs = {name: value for name, value in data.attrs.items() if name != "grid_mapping"}
    attrs[COVERAGE] = f"NaN where over {coverage.max_missing:.0%} of the area has no values"
    return xr.DataArray(values, coords, (*kept, dim), attrs=attrs).rename(data.name)
