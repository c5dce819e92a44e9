"""Regions from a name, a file or an object, as polygons in degrees."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from xeea.errors import listing


def _defined(name: str) -> Any:
    import regionmask

    found: Any = regionmask.defined_regions
    for part in name.split("."):
        names = [n for n in dir(found) if not n.startswith("_")]
        if part.lower() not in names:
            raise ValueError(
                f"{name!r} is neither a file nor a set of regions that regionmask defines, such as "
                "'srex', 'giorgi' or 'ar6.land'."
            )
        found = getattr(found, part.lower())
    if not hasattr(found, "polygons"):
        sets = [f"{name}.{n}" for n in dir(found) if not n.startswith("_")]
        raise ValueError(f"{name!r} holds several sets of regions. Choose from {listing(sets)}.")
    return found


def _read(name: str | os.PathLike[str]) -> Any:
    path = Path(name).expanduser()
    if not path.exists() and isinstance(name, str) and not path.parent.name:
        return _defined(name)
    if not path.exists():
        raise FileNotFoundError(f"There is no file of regions at {path}. Check the path.")
    import geopandas

    try:
        return geopandas.read_file(path)
    except RuntimeError as error:
        raise ValueError(f"{path} cannot be read as a shapefile or GeoJSON: {error}") from error


def _ring_in_degrees(ring: Any, transformer: Any) -> shapely.Geometry:
    """What it encloses, between -180 and 180. A ring that goes round a pole is closed over it."""
    points = shapely.get_coordinates(shapely.segmentize(ring, max(ring.length / 2000, 1e-9)))
    lon, lat = transformer.transform(*points.T)
    if not np.isfinite([lon, lat]).all():
        raise ValueError("A region reaches beyond where its projection is defined. Check its crs.")
    lon = np.unwrap(lon, period=360)
    if abs(lon[-1] - lon[0]) > 180:
        north = shapely.Point(transformer.transform(0, 90, direction="INVERSE"))
        pole = 90 if shapely.Polygon(ring).contains(north) else -90
        lon, lat = np.r_[lon, lon[-1], lon[0]], np.r_[lat, pole, pole]
    area = shapely.make_valid(shapely.Polygon(np.column_stack([lon, lat])))
    turned = (shapely.transform(area, np.array([turn, 0.0]).__add__) for turn in (-360, 0, 360))
    return shapely.union_all(
        [part.intersection(shapely.box(-180, -90, 180, 90)) for part in turned]
    )


def _in_degrees(frame: Any) -> list[Any]:
    """Edges are straight in their own projection, so converting the corners is not enough."""
    if frame.crs is None or frame.crs.equals(4326, ignore_axis_order=True):
        return list(frame.geometry.values)
    if frame.crs.is_geographic and not frame.crs.is_derived:
        return list(frame.to_crs(4326).geometry.values)
    import pyproj

    transformer = pyproj.Transformer.from_crs(frame.crs, 4326, always_xy=True)
    outlines = []
    for geometry in frame.geometry.values:
        parts = []
        for polygon in shapely.get_parts(geometry):
            if rings := [_ring_in_degrees(r, transformer) for r in shapely.get_rings(polygon)]:
                parts.append(rings[0].difference(shapely.union_all(rings[1:])))
        outlines.append(shapely.union_all(parts))
    return outlines


def read_outlines(regions: Any) -> tuple[np.ndarray, dict[str, Any]]:
    """The polygons in degrees, and the coordinates that regionmask would give them."""
    if isinstance(regions, str | os.PathLike):
        regions = _read(regions)
    if hasattr(regions, "polygons"):
        polygons = regions.polygons
        coords = {"region": regions.numbers, "names": regions.names, "abbrevs": regions.abbrevs}
    elif hasattr(regions, "to_crs"):
        polygons, columns = _in_degrees(regions), getattr(regions, "columns", [])
        labels = [", ".join(map(str, i)) if isinstance(i, tuple) else i for i in regions.index]
        column = next((c for c in columns if str(c).lower() in ("name", "names")), None)
        names = [str(name) for name in (labels if column is None else regions[column])]
        coords = {
            "region": labels if regions.index.is_unique else range(len(labels)),
            "names": names,
        }
    else:
        raise TypeError(
            "regions must be regionmask.Regions or a GeoDataFrame, a path or the name of a set, "
            f"not a {type(regions).__name__}. Wrap polygons as regionmask.Regions([...])."
        )
    outlines = shapely.make_valid(np.array([p or shapely.Polygon() for p in polygons], object))
    if not len(outlines) or (np.abs(shapely.bounds(outlines)[:, 1::2]) > 90.001).any():
        raise ValueError(
            "regions must hold polygons in degrees of longitude and latitude. Give a GeoDataFrame "
            "its crs with set_crs."
        )
    return outlines, {name: list(values) for name, values in coords.items()}
