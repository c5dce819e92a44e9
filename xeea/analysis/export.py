"""One row of a result as a plain file, for CDO, GIS programs and spreadsheets."""

import contextlib
import json
import math
import re
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import pyproj
import shapely
import xarray as xr
from shapely import affinity
from shapely.geometry.polygon import orient

from xeea.analysis.outputs.results import columns
from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import CLIMATE, SOURCE
from xeea.analysis.storage.netcdf import encoded
from xeea.analysis.storage.paths import checked_path, replacing
from xeea.analysis.summary import as_plain_text
from xeea.conventions import grids
from xeea.conventions.roles import labels
from xeea.errors import check_choice, listing

OUTLINE = "region_outline"
_BESIDE = (
    "status",
    "p_value",
    "event_level",
    "n_models",
    "n_baseline_models",
    "agreement_p_value",
    "variability_agreement_p_value",
    "observations_weight",
)


def _flat(result: xr.Dataset, source: str) -> xr.Dataset:
    """Variables on the cells alone. Those of named climates end in their names."""
    check_choice("source", source, labels(result, SOURCE))
    row = layout.unstacked(result).isel({SOURCE: labels(result, SOURCE).index(source)})
    several = [d for d in layout.scenario_dims(row) if row.sizes[d] > 1 and d != CLIMATE]
    if several:
        raise ValueError(
            f"A plain file cannot vary along {listing(several)}. Select along it first."
        )
    row = row.squeeze([dim for dim in layout.scenario_dims(row) if row.sizes[dim] == 1])
    variables: dict[str, xr.Variable] = {}
    for number, climate in enumerate(labels(row, CLIMATE) if CLIMATE in row.dims else [""]):
        one = row.isel({CLIMATE: number}, missing_dims="ignore")
        ending = re.sub(r"\W+", "_", f"_{climate}", flags=re.ASCII).rstrip("_") if climate else ""
        found = columns(one) | {name: one[name] for name in _BESIDE if name in one}
        while any(name + ending in variables for name in found):
            ending += f"_{number}"
        for name, array in found.items():
            title = ", ".join(filter(None, [array.attrs.get("long_name", name), climate]))
            variables[name + ending] = array.assign_attrs(long_name=title).variable
    cells, places = (
        set(layout.cell_dims(row)),
        {*(grids.find_lat_lon(row) or ()), *grids.grid_mappings(row), OUTLINE},
    )
    coords = {
        n: c.variable
        for n, c in row.coords.items()
        if n in places or (c.dims and set(c.dims) <= cells)
    }
    attrs = {
        k: v
        for k, v in row.attrs.items()
        if k not in ("xeea_kind", "units", "long_name", "scenario_dims")
    }
    title = f"Attribution of {row.attrs.get('long_name', 'an event')}"
    return xr.Dataset(variables, coords, attrs | {"title": title, "source": source}).compute()


def _is_x_axis(coord: xr.DataArray) -> bool:
    said = f"{coord.name} {coord.attrs.get('axis')} {coord.attrs.get('standard_name')}".lower()
    return bool(re.search(r"(?<![a-z])(x|r?lon|longitude|west_east)(?![a-z])", said))


def _write_netcdf(flat: xr.Dataset, path: Path) -> None:
    """With y before x, and axes and fill values that every reader knows."""
    flat = flat.drop_vars(OUTLINE, errors="ignore").drop_encoding().copy()
    places = [flat[name] for name in grids.find_lat_lon(flat) or ()]
    space: tuple[Hashable, ...] = grids.spatial_dims(*places) if places else ()
    if len(space) == 2 and _is_x_axis(flat[space[0]]):
        space = space[::-1]
    for dim, axis in zip(space, "YX", strict=False) if len(space) == 2 else ():
        if dim in flat.coords and "axis" not in flat[dim].attrs:
            flat.variables[dim].attrs["axis"] = axis
    for name in grids.grid_mappings(flat):  # GDAL needs the Earth's shape, which few files give
        with contextlib.suppress(pyproj.exceptions.CRSError, KeyError):
            attrs = flat.variables[name].attrs
            attrs.setdefault("crs_wkt", pyproj.CRS.from_cf(attrs).to_wkt())
    flat = encoded(flat.transpose(..., *space))
    for variable in (flat.variables[name] for name in flat.data_vars):
        if variable.dtype.kind == "f":
            variable.encoding["_FillValue"] = netCDF4.default_fillvals["f8"]
        if variable.ndim == 1 and variable.attrs.get("units") == "years":
            variable.attrs["units"] = "yr"  # or CDO takes the stations for a time axis
        if variable.ndim:  # xarray would list the grid mapping too, which CDO takes for an axis
            others = [n for n, c in flat.coords.items() if n not in flat.dims and c.ndim]
            variable.encoding["coordinates"] = " ".join(map(str, others[::-1])) or None
    flat.reset_coords(grids.grid_mappings(flat)).to_netcdf(path, engine="netcdf4")


def _as_table(flat: xr.Dataset) -> pd.DataFrame:
    flat = flat.drop_vars(grids.grid_mappings(flat))
    table = flat.expand_dims("_").to_dataframe().reset_index().drop(columns="_")
    for name in (name for name in flat.data_vars if "flag_meanings" in flat[name].attrs):
        meanings = dict(zip(flat[name].flag_values, flat[name].flag_meanings.split(), strict=True))
        table[name] = table[name].map(meanings)
    return table[[*(c for c in table if c not in flat.data_vars), *flat.data_vars]]


def _write_csv(flat: xr.Dataset, path: Path) -> None:
    _as_table(flat.drop_vars(OUTLINE, errors="ignore")).map(as_plain_text).to_csv(path, index=False)


def _within_one_turn(shape: Any) -> Any:
    """As RFC 7946 asks: cut at the antimeridian, and with outer rings anticlockwise."""
    if shape.is_empty:
        return shape
    west, _, east, _ = shape.bounds
    parts = [shape]
    if west < -180 or east > 180:
        turns = range(360 * math.floor((west + 180) / 360), math.ceil(east + 180), 360)
        moved = (affinity.translate(shapely.make_valid(shape), -turn) for turn in turns)
        parts = [part & shapely.box(-180, -90, 180, 90) for part in moved]
    pieces = shapely.get_parts(shapely.get_parts(parts))
    polygons = [orient(piece) for piece in pieces if piece.geom_type == "Polygon" and piece.area]
    return polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(polygons)


def _write_geojson(flat: xr.Dataset, path: Path) -> None:
    """JSON has no infinity, so a column that has one gets a second that says where."""
    table = _as_table(flat)
    if OUTLINE in table:
        shapes = [*map(_within_one_turn, shapely.from_wkt(table.pop(OUTLINE).to_numpy(object)))]
    else:
        lat, lon = grids.require_lat_lon(flat, "GeoJSON needs places, but the result")
        shapes = shapely.points(grids.wrap(table[lon.name].to_numpy()), table[lat.name].to_numpy())
    for name in table.select_dtypes("floating"):
        if (infinite := np.isinf(table[name])).any():
            table[f"{name}_is_infinite"] = infinite
    properties = json.loads(table.to_json(orient="records", double_precision=15))
    features = [
        {
            "type": "Feature",
            "geometry": None if s.is_empty else s.__geo_interface__,
            "properties": p,
        }
        for s, p in zip(shapes, properties, strict=True)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}), "utf-8")


_WRITERS = {
    ".nc": _write_netcdf,
    ".nc4": _write_netcdf,
    ".csv": _write_csv,
    ".geojson": _write_geojson,
    ".json": _write_geojson,
}


def export(data: xr.Dataset, path: Any, source: str, overwrite: bool, storage_options: Any) -> None:
    """See `xeea.accessor.Accessor.export`."""
    result, path = layout.whole_result(data), checked_path(path, storage_options)
    check_choice("The file's ending", path.suffix.lower(), _WRITERS)
    if source == "synthesis" and result.sizes[SOURCE] == 1:
        (source,) = labels(result, SOURCE)
    with replacing(path, overwrite) as draft:
        _WRITERS[path.suffix.lower()](_flat(result, source), draft)
