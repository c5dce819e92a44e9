"""Latitude and longitude, however they are named, ordered or wrapped."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xeea.conventions.roles import Labelled, find_place
from xeea.errors import listing

SAME_PLACE = 1e-4  # degrees: above the rounding of float32, below any grid's spacing


def find_lat_lon(data: xr.Dataset | xr.DataArray) -> tuple[Hashable, Hashable] | None:
    lat, lon = find_place(data, "latitude"), find_place(data, "longitude")
    return None if lat is None or lon is None else (lat, lon)


def require_lat_lon(
    data: xr.Dataset | xr.DataArray, what: str
) -> tuple[xr.DataArray, xr.DataArray]:
    names = find_lat_lon(data)
    if names is None:
        raise ValueError(
            f"{what} has no latitude and longitude among its coordinates ({listing(data.coords)})."
            " Name them 'lat' and 'lon', or give them their CF standard_name."
        )
    return data[names[0]], data[names[1]]


def grid_mappings(data: xr.Dataset | xr.DataArray) -> list[Hashable]:
    candidates = data.variables if isinstance(data, xr.Dataset) else data.coords
    return [n for n, v in candidates.items() if v.ndim == 0 and "grid_mapping_name" in v.attrs]


def described(cells: xr.DataArray) -> xr.DataArray:
    """With CF's attributes on latitude and longitude, and none that names a lost variable."""
    cells = cells.copy(deep=False)
    for coord in cells.coords.variables.values():
        coord.attrs = {k: v for k, v in coord.attrs.items() if k not in ("bounds", "climatology")}
    axes = ("latitude", "north"), ("longitude", "east")
    for name, (axis, to) in zip(find_lat_lon(cells) or (), axes, strict=False):
        coord = cells.coords.variables[name]
        coord.attrs = {"standard_name": axis, "units": f"degrees_{to}"} | coord.attrs
    return cells.assign_coords({n: ((), np.int32(0), cells[n].attrs) for n in grid_mappings(cells)})


def spatial_dims(lat: xr.DataArray, lon: xr.DataArray) -> tuple[Hashable, ...]:
    return tuple(dict.fromkeys(lat.dims + lon.dims))


def is_rectilinear(lat: xr.DataArray, lon: xr.DataArray) -> bool:
    return lat.ndim == lon.ndim == 1 and lat.dims != lon.dims


def wrap(longitude: Any) -> Any:
    return (longitude + 180.0) % 360.0 - 180.0


def unbroken(longitude: np.ndarray) -> np.ndarray:
    """The same longitudes, cut at their widest gap, so that no domain straddles the cut."""
    longitude = np.asarray(longitude, float)
    around = np.unique(wrap(longitude))
    gaps = np.diff(around, prepend=around[-1] - 360.0)
    widest = np.argmax(gaps > 0.9 * gaps.max())  # the date line, if the grid is global
    start = around[widest] - gaps[widest] / 2
    return longitude - 360.0 * np.floor((longitude - start) / 360.0)


def cell_edges(centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's lower and upper edge, halfway to its neighbours, in any order of cells."""
    centres = np.asarray(centres, float)
    ordered, rank = np.unique(centres, return_inverse=True)
    padded = np.pad(ordered, 1, mode="reflect", reflect_type="odd")
    edges = (padded[:-1] + padded[1:]) / 2
    return edges[rank], edges[rank + 1]


def _order(own: np.ndarray, wanted: np.ndarray, is_longitude: bool) -> np.ndarray | None:
    """Where each wanted label is among one's own, if they are the same set."""
    numeric = own.dtype.kind in "fiu" and wanted.dtype.kind in "fiu"
    if numeric and not is_longitude and not ((own % 1).any() or (wanted % 1).any()):
        same = np.array_equal(np.sort(own), np.sort(wanted))  # identifiers, however long
    elif numeric:
        own, wanted = own.astype(float), wanted.astype(float)
        if is_longitude:
            own, wanted = ((x + 10 * SAME_PLACE) % 360.0 for x in (own, wanted))
        tolerance = SAME_PLACE if is_longitude else min(SAME_PLACE, 1e-5 * np.abs(wanted).max())
        same = np.allclose(np.sort(own), np.sort(wanted), rtol=2e-7, atol=tolerance)
    else:
        own, wanted = own.astype(str), wanted.astype(str)
        same = np.array_equal(np.sort(own), np.sort(wanted))
    rank = np.argsort(np.argsort(wanted, kind="stable"))
    return np.argsort(own, kind="stable")[rank] if same else None


def adopt_grid_names(data: Labelled, reference: xr.Dataset | xr.DataArray) -> Labelled:
    """Call latitude and longitude as ``reference`` does."""
    here, there = find_lat_lon(data), find_lat_lon(reference)
    pairs = zip(here, there, strict=True) if here and there else ()
    return data.rename({old: new for old, new in pairs if old != new})


def match_cells(
    data: Labelled,
    reference: xr.Dataset | xr.DataArray,
    dims: Sequence[Hashable],
    what: str,
    other: str,
) -> Labelled:
    """``data`` with its cells along ``dims`` in the order of ``reference``, or an error."""
    places = find_lat_lon(reference) or (None, None)

    def mismatch(name: Hashable, detail: str) -> ValueError:
        return ValueError(
            f"{what} and {other} are not on the same grid: {name!r} {detail}. Select the same "
            "cells of both, or regrid with xeea.combine(..., like=observations)."
        )

    for dim in dims:
        if data.sizes[dim] != reference.sizes[dim]:
            raise mismatch(dim, f"has {data.sizes[dim]} and {reference.sizes[dim]} entries")
        labelled = dim in data.indexes and dim in reference.indexes
        if labelled and not data.indexes[dim].equals(reference.indexes[dim]):
            order = _order(data[dim].values, reference[dim].values, dim == places[1])
            if order is None:
                here, there = listing(data[dim].values, 4), listing(reference[dim].values, 4)
                raise mismatch(dim, f"is {here} against {there}")
            if (np.diff(order) != 1).any():
                data = data.isel({dim: order})
            data = data.assign_coords({dim: reference[dim].variable})
    for name in places:
        # Stations with labels are matched by them: products place a station differently.
        if name in data.coords and name not in dims and data[name].ndim > 0:
            own, wanted = data[name].variable, reference[name].variable
            labelled = own.ndim == 1 and own.dims[0] in data.indexes
            comparable = set(own.dims) == set(wanted.dims) and not (own.chunks or wanted.chunks)
            if comparable and not labelled and (abs(wrap(own - wanted)) > 10 * SAME_PLACE).any():
                raise mismatch(name, "differs")
    return data


def unit_vectors(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    lat, lon = np.radians(lat, dtype=float), np.radians(lon, dtype=float)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def _latitude_edges(lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    south, north = cell_edges(lat)
    # The last row of a global grid reaches the pole, however uneven the latitudes.
    reach = (north - south) / 2
    south = np.where((south == south.min()) & (south - reach < -90 - SAME_PLACE), -90.0, south)
    return south, np.where((north == north.max()) & (north + reach > 90 + SAME_PLACE), 90.0, north)


def repeats(lat: xr.DataArray, lon: xr.DataArray) -> np.ndarray:
    """For each cell, how many lie at its place, as at both 0 and 360 degrees."""
    places = [place.values for place in xr.broadcast(lat, lon)]
    key = np.round(places[0].astype(float), 5) + 1j * (np.round(places[1].astype(float), 5) % 360)
    _, which, counts = np.unique(
        key.ravel(), return_inverse=True, return_counts=True, equal_nan=False
    )
    return counts[which]


def cell_corners(lat: xr.DataArray, lon: xr.DataArray) -> tuple[tuple[Hashable, ...], np.ndarray]:
    """The two spatial dimensions, and each cell's four corners as (longitude, latitude)."""
    dims = spatial_dims(lat, lon)
    shape = tuple({**lat.sizes, **lon.sizes}.values())
    if len(dims) != 2 or min(shape) < 2:
        raise ValueError(
            "Cells have an area only on a grid of at least two latitudes and two longitudes, but "
            f"the data's places have the shape {shape}."
        )
    if is_rectilinear(lat, lon):
        (south, north), (west, east) = _latitude_edges(lat.values), cell_edges(unbroken(lon.values))
        x = np.stack([west, east, east, west], axis=-1)[None]
        y = np.stack([south, south, north, north], axis=-1)[:, None]
    else:
        longitude = lon.transpose(*dims).values
        border = (1, 1), (1, 1), (0, 0)
        points = np.pad(unit_vectors(lat.values, longitude), border, "reflect", reflect_type="odd")
        nodes = points[1:, 1:] + points[1:, :-1] + points[:-1, 1:] + points[:-1, :-1]
        nodes = np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]], axis=2)
        centre = unbroken(np.nan_to_num(longitude))[..., None]
        x = centre + wrap(np.degrees(np.arctan2(nodes[..., 1], nodes[..., 0])) - centre)
        y = np.degrees(np.arctan2(nodes[..., 2], np.hypot(nodes[..., 0], nodes[..., 1])))
    return dims, np.stack(np.broadcast_arrays(x, y), axis=-1)
