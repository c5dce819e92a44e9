"""Area-weighted means over regions."""

from functools import partial
from typing import Any

import numpy as np
import shapely
import xarray as xr
from scipy import sparse

from xeea.conventions import grids
from xeea.errors import listing, warn
from xeea.prepare.space.areas import area_means, equal_area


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


def _region_weights(
    outlines: np.ndarray,
    names: list[str],
    lat: xr.DataArray,
    lon: xr.DataArray,
    land: xr.DataArray | None = None,
) -> sparse.csr_array:
    spatial, corners = grids.cell_corners(lat, lon)
    weights = _overlap_areas(outlines, corners)
    if land is not None:
        if not (land > 0).any():
            raise ValueError(
                "land_mask has no land. It must be True or positive on land; for a mask from "
                "regionmask, pass mask.notnull()."
            )
        share = land.astype(float).fillna(0).clip(min=0).transpose(*spatial)
        weights = sparse.csr_array(weights * share.values.ravel())
    weights.data[weights.data < 1e-14] = 0  # cells that only touch the region
    weights.eliminate_zeros()
    empty = np.diff(weights.indptr) == 0
    if empty.all():
        raise ValueError(
            "No region overlaps the data's grid (or its land). Regions are in degrees, as "
            "(longitude, latitude)."
        )
    _warn_of_empty(names, empty)
    return weights


def _warn_of_empty(names: list[str], empty: np.ndarray) -> None:
    if empty.any():
        shown = listing(np.array(names)[empty])
        warn(f"The data have no cell with values in {shown}, whose mean is NaN.")


def regional_mean(data: xr.DataArray, regions: Any, land_mask: xr.DataArray | None) -> xr.DataArray:
    """See `xeea.accessor.Accessor.regional_mean`."""
    outlines, coords = _outlines(regions)
    spatial = grids.spatial_dims(*grids.require_lat_lon(data, "The data"))
    land = [] if land_mask is None else [grids.adopt_grid_names(land_mask, data)]
    if any(set(mask.dims) != set(spatial) for mask in land):
        raise ValueError(f"land_mask must have the dimensions {listing(spatial)} and no others.")
    land = [grids.match_cells(mask, data, spatial, "land_mask", "the data") for mask in land]
    weigh = partial(_region_weights, outlines, coords["names"])
    means = area_means(data, weigh, *land, dim="region", size=len(outlines))
    if means.chunks is None:
        others = [dim for dim in means.dims if dim != "region"]
        _warn_of_empty(coords["names"], means.isnull().all(others).values)
    coords["region_outline"] = shapely.to_wkt(outlines, rounding_precision=3)
    return means.assign_coords({name: ("region", values) for name, values in coords.items()})
