"""Area-weighted means over regions."""

from functools import partial
from typing import Any

import numpy as np
import shapely
import xarray as xr
from scipy import sparse

from xeea.conventions import grids
from xeea.conventions.description import masked
from xeea.conventions.intake import intake
from xeea.errors import listing
from xeea.prepare.space import overlap
from xeea.prepare.space.areas import Coverage, area_means
from xeea.prepare.space.outlines import read_outlines


def _region_weights(
    outlines: np.ndarray,
    lat: xr.DataArray,
    lon: xr.DataArray,
    land: xr.DataArray | None = None,
) -> tuple[sparse.csr_array, np.ndarray]:
    spatial, corners = grids.cell_corners(lat, lon)
    areas = (
        overlap.with_rectilinear_cells if grids.is_rectilinear(lat, lon) else overlap.with_any_cells
    )
    weights = sparse.csr_array(areas(outlines, corners) / grids.repeats(lat, lon))
    on_grid = np.minimum(weights.sum(axis=1) / np.maximum(overlap.whole_areas(outlines), 1e-300), 1)
    if land is not None:
        if not (land > 0).any():
            raise ValueError(
                "land_mask has no land. It must be True or positive on land; for a mask from "
                "regionmask, pass mask.notnull()."
            )
        share = land.astype(float).fillna(0).clip(min=0).transpose(*spatial)
        weights = sparse.csr_array(weights * share.values.ravel())
    weights.data[weights.data < 1e-13] = 0  # cells that only touch the region
    weights.eliminate_zeros()
    if not weights.nnz:
        raise ValueError(
            "No region overlaps the data's grid (or its land). Regions are in degrees, as "
            "(longitude, latitude)."
        )
    return weights, np.where(on_grid > 0.999, 1.0, on_grid)  # edges bend, by rounding


def regional_mean(
    data: xr.DataArray, regions: Any, land_mask: xr.DataArray | None, max_missing: float | None
) -> xr.DataArray:
    """See `xeea.accessor.Accessor.regional_mean`."""
    outlines, coords = read_outlines(regions)
    spatial = grids.spatial_dims(*grids.require_lat_lon(data, "The data"))
    land = (
        []
        if land_mask is None
        else [grids.adopt_grid_names(masked(intake(land_mask, "land_mask"), "land_mask"), data)]
    )
    if any(set(mask.dims) != set(spatial) for mask in land):
        raise ValueError(f"land_mask must have the dimensions {listing(spatial)} and no others.")
    land = [grids.match_cells(mask, data, spatial, "land_mask", "the data") for mask in land]
    advice = "If the rest is sea, pass land_mask; or say what may be missing, with max_missing."
    coverage = Coverage(list(coords["names"]), 0.9, 0.5, advice).asked(max_missing)
    weigh = partial(_region_weights, outlines)
    means = area_means(data, weigh, *land, dim="region", coverage=coverage)
    coords["region_outline"] = shapely.to_wkt(outlines, rounding_precision=3)
    return means.assign_coords({name: ("region", values) for name, values in coords.items()})
