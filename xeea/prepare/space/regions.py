"""Area-weighted means over regions."""

from collections.abc import Hashable
from typing import Any, NamedTuple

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


class Regions(NamedTuple):
    outlines: np.ndarray
    coords: dict[str, tuple[str, Any]]

    @classmethod
    def read(cls, regions: Any) -> "Regions":
        outlines, coords = read_outlines(regions)
        coords["region_outline"] = shapely.to_wkt(outlines, rounding_precision=3)
        return cls(outlines, {name: ("region", values) for name, values in coords.items()})

    @staticmethod
    def land(mask: Any, data: xr.DataArray, spatial: tuple[Hashable, ...]) -> list[xr.DataArray]:
        """The mask on the data's cells, if there is one."""
        if mask is None:
            return []
        mask = grids.adopt_grid_names(masked(intake(mask, "land_mask"), "land_mask"), data)
        if set(mask.dims) != set(spatial):
            raise ValueError(
                f"land_mask must have the dimensions {listing(spatial)} and no others."
            )
        return [grids.match_cells(mask, data, spatial, "land_mask", "the data")]

    def _overlaps(self, lat: xr.DataArray, lon: xr.DataArray) -> tuple[sparse.csr_array, Any]:
        corners, is_regular = grids.cell_corners(lat, lon)[1], grids.is_rectilinear(lat, lon)
        areas = overlap.with_rectilinear_cells if is_regular else overlap.with_any_cells
        weights = sparse.csr_array(areas(self.outlines, corners) / grids.repeats(lat, lon))
        on_grid = weights.sum(axis=1) / np.maximum(overlap.whole_areas(self.outlines), 1e-300)
        return weights, np.where(on_grid > 0.999, 1.0, on_grid)  # edges bend, by rounding

    def weights(
        self, lat: xr.DataArray, lon: xr.DataArray, land: xr.DataArray | None = None
    ) -> tuple[sparse.csr_array, np.ndarray]:
        """(region, cell), and the share of each region on the grid. Stations count alike."""
        spatial = grids.spatial_dims(lat, lon)
        if len(spatial) == 1 and lat.dims == lon.dims:
            weights, on_grid = (
                overlap.with_points(self.outlines, lat.values, lon.values),
                np.ones(len(self.outlines)),
            )
        else:
            weights, on_grid = self._overlaps(lat, lon)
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
        return weights, on_grid


def regional_mean(
    data: xr.DataArray, regions: Any, land_mask: xr.DataArray | None, max_missing: float | None
) -> xr.DataArray:
    """See `xeea.accessor.Accessor.regional_mean`."""
    areas = Regions.read(regions)
    land = areas.land(land_mask, data, grids.spatial_dims(*grids.require_lat_lon(data, "The data")))
    advice = "If the rest is sea, pass land_mask; or say what may be missing, with max_missing."
    coverage = Coverage(areas.coords["names"][1], 0.9, 0.5, advice).asked(max_missing)
    means = area_means(data, areas.weights, *land, dim="region", coverage=coverage)
    return means.assign_coords(areas.coords)
