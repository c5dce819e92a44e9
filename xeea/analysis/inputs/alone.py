"""Each cell's own fit with its years' influences, which is all that other cells need of it."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import shapely
import xarray as xr

from xeea.analysis.inputs.stored_fit import SAMPLES, StoredFit
from xeea.analysis.lazy.cells import Output, map_cells
from xeea.analysis.lazy.graph import Arrays
from xeea.analysis.lazy.tiles import Cost
from xeea.conventions import grids
from xeea.stats.fitting.derived import normals


def from_samples(
    label: str, fit: StoredFit, summarise: Callable[..., Arrays], outputs: Mapping[str, Output]
) -> xr.Dataset:
    """``summarise(reader, min_samples, arrays)`` on each tile.

    It fits the samples again, which costs a thousandth of a bootstrap. So no replicate has to wait
    in memory until the whole map is known.
    """
    if fit.n_boot == 0 and fit.role != "model":
        raise ValueError(
            f"{label} needs the fit's replicates, for its intervals. Fit with n_boot=1000; only "
            "models' fits may have none."
        )
    inputs = {name: one for name, one in fit.inputs("").items() if name in SAMPLES}
    function = partial(summarise, fit.reader(""), int(fit.data.attrs.get("min_samples", 20)))
    cost = Cost(50 * fit.samples_per_cell, 200 * len(fit.names) * fit.data.sizes["sample_year"])
    return map_cells(label, function, inputs, outputs, fit.cells, cost)


def _centres(outlines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each region's largest part, since a whole one may lie across the date line."""
    parts = (shapely.get_parts(outline) for outline in shapely.from_wkt(outlines.ravel()))
    points = shapely.centroid([max(own, key=shapely.area, default=None) for own in parts])
    lon, lat = shapely.bounds(points).T[:2].reshape(2, *outlines.shape)  # NaN if it is empty
    return lat, lon


def places_of(fit: StoredFit, call: str) -> tuple[xr.DataArray, xr.DataArray]:
    cells, names = fit.cells, grids.find_lat_lon(fit.cells)
    places: Any = names and [cells[name] for name in names]
    if not names and "region_outline" in cells.coords:
        lazily: Any = {"dask": "parallelized", "output_dtypes": [float, float]}
        places = xr.apply_ufunc(_centres, cells.region_outline, output_core_dims=[[], []], **lazily)
    if not places or not grids.spatial_dims(*places):
        raise ValueError(
            f"{call} needs several places, but the fit's cells have no latitudes and longitudes. "
            "Give the data coordinates 'lat' and 'lon' before fitting."
        )
    lat, lon = (xr.DataArray(place.variable.to_base_variable()) for place in places)
    return lat, lon


def normals_of(seed: int, streams: tuple[str, ...], *shape: int) -> np.ndarray:
    return np.stack([normals(seed, name, *shape) for name in streams])


def streams_of(fit: StoredFit) -> tuple[int, tuple[str, ...]]:
    """Products share their random numbers, as they do their resamples."""
    return int(fit.data.attrs["seed"]), tuple(name * (fit.role == "model") for name in fit.names)
