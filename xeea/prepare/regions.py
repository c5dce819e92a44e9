"""Area-weighted means over regions."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import shapely
import xarray as xr
from scipy import sparse

from xeea.conventions import grids
from xeea.conventions.fill_values import is_fill
from xeea.errors import listing, warn
from xeea.prepare.areas import area_means, equal_area


def _outlines(regions: Any) -> tuple[np.ndarray, dict[str, Any]]:
    """The polygons in degrees, and the coordinates that regionmask would give them."""
    if hasattr(regions, "polygons"):
        polygons = regions.polygons
        coords = {"region": regions.numbers, "names": regions.names, "abbrevs": regions.abbrevs}
    elif hasattr(regions, "to_crs"):
        frame = regions if regions.crs is None else regions.to_crs(4326)
        polygons, columns = frame.geometry.values, getattr(frame, "columns", [])
        column = next((c for c in columns if str(c).lower() in ("name", "names")), None)
        names = frame.index if column is None else frame[column]
        labels = frame.index if frame.index.is_unique else range(len(frame))
        coords = {"region": list(labels), "names": [str(name) for name in names]}
    else:
        raise TypeError(
            f"regions must be regionmask.Regions or a GeoDataFrame, not a {type(regions).__name__}."
            " Wrap polygons as regionmask.Regions([...])."
        )
    outlines = shapely.make_valid(np.array(list(polygons), object))
    if not len(outlines) or np.nanmax(np.abs(shapely.bounds(outlines)[:, 1::2])) > 90.001:
        raise ValueError(
            "regions must hold polygons in degrees of longitude and latitude. Give a GeoDataFrame "
            "its crs with set_crs."
        )
    return outlines, coords


def _overlap_areas(outlines: np.ndarray, corners: np.ndarray) -> sparse.csr_array:
    """(region, cell)."""
    corners = equal_area(corners.reshape(-1, 4, 2))
    cells = shapely.make_valid(shapely.polygons(np.nan_to_num(corners)))
    tree = shapely.STRtree(cells)
    rows, columns, areas = [], [], []
    for number, outline in enumerate(outlines):
        # Edges are straight in degrees, so they bend where areas are true.
        flat = shapely.transform(shapely.segmentize(outline, 0.25), equal_area)
        for turn in -720.0, -360.0, 0.0, 360.0, 720.0:
            shifted = shapely.make_valid(shapely.transform(flat, np.array([turn, 0.0]).__add__))
            shapely.prepare(shifted)
            touched = tree.query(shifted, predicate="intersects")
            pieces = cells[touched]
            cut = ~shapely.contains(shifted, pieces)
            pieces[cut] = shapely.intersection(pieces[cut], shifted)
            rows.append(np.full(len(touched), number))
            columns.append(touched)
            areas.append(shapely.area(pieces))
    where = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(areas), where), shape=(len(outlines), len(cells)))


def _land_weights(
    land_mask: xr.DataArray, data: xr.DataArray, spatial: tuple[Hashable, ...]
) -> xr.DataArray:
    mask = grids.adopt_grid_names(land_mask, data)
    if set(mask.dims) != set(spatial):
        raise ValueError(f"land_mask must have the dimensions {listing(spatial)} and no others.")
    mask = grids.match_cells(mask, data, spatial, "land_mask", "the data").astype(float)
    if mask.chunks is None and not (mask > 0).any():
        raise ValueError(
            "land_mask has no land. It must be True or positive on land; for a mask from "
            "regionmask, pass mask.notnull()."
        )
    return xr.DataArray(mask.variable.where(mask.variable > 0))


def regional_mean(data: xr.DataArray, regions: Any, land_mask: xr.DataArray | None) -> xr.DataArray:
    """See `xeea.accessor.Accessor.regional_mean`."""
    outlines, coords = _outlines(regions)
    spatial, corners = grids.cell_corners(*grids.require_lat_lon(data, "The data"))
    weights = _overlap_areas(outlines, corners)
    land = None if land_mask is None else _land_weights(land_mask, data, spatial)
    if land is not None and land.chunks is None:
        weights = sparse.csr_array(weights * land.fillna(0).transpose(*spatial).values.ravel())
    weights.eliminate_zeros()
    empty = np.asarray(weights.sum(axis=1)) <= 1e-14
    if empty.all():
        raise ValueError(
            "No region overlaps the data's grid (or its land). Regions are in degrees, as "
            "(longitude, latitude)."
        )

    if land is None or land.chunks is None:
        means = area_means(data, weights, spatial, "region")
    else:  # a lazy mask cannot enter the weights, so it enters the values
        present = data.notnull() & ~is_fill(data)
        parts = (data.where(present) * land), land.where(present)
        total, share = (area_means(part, weights, spatial, "region") for part in parts)
        means = (total / share).rename(data.name).assign_attrs(data.attrs)
    if empty.any():
        means = means.where(xr.Variable("region", ~empty))
    if means.chunks is None:
        empty = means.isnull().all([dim for dim in means.dims if dim != "region"]).values
    if empty.any():
        names = np.array(coords["names"])[empty]
        warn(f"The data have no cell with values in {listing(names)}, whose mean is NaN.")
    coords["region_outline"] = shapely.to_wkt(outlines, rounding_precision=3)
    return means.assign_coords({name: ("region", values) for name, values in coords.items()})
