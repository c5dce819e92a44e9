"""Which coordinate is time, latitude or longitude, and which hold members, products and models."""

import re
from collections.abc import Hashable, Mapping
from typing import Any, TypeVar

import cftime
import xarray as xr

from xeea.errors import check_choice, listing

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)

ROLE_NAMES = {
    "time": ("time", "year"),
    "member": ("member", "member_id", "realization", "run"),
    "product": ("product",),
    "model": ("model", "source_id"),
}
_PLACE_NAMES = {
    "latitude": ("lat", "latitude", "nav_lat", "xlat"),
    "longitude": ("lon", "longitude", "nav_lon", "xlong"),
}
# What one of a coordinate's attributes standard_name, axis, units and _CoordinateAxisType says.
_SAYING = {
    "time": "time|t|.* since .*",
    "member": "realization|e|ensemble",
    "latitude": "latitude|lat|degrees?_?n(orth)?",
    "longitude": "longitude|lon|degrees?_?e(ast)?",
}
PLACE_DIMS = ("station", "region")  # along which separate records can be stacked
GROUP_ROWS = ("observations", "models", "synthesis")
# Where ragged ensembles are stacked by position, this coordinate keeps each model's own labels.
MEMBER_LABEL = "member_label"
FAMILY = "family"


def says(coord: xr.DataArray, role: str) -> bool:
    """Whether its attributes, or for time its dates, give it that role."""
    keys = "standard_name", "axis", "units", "_CoordinateAxisType"
    said = [str(coord.attrs[key]).lower() for key in keys if key in coord.attrs]
    if role in _SAYING and any(re.fullmatch(_SAYING[role], text) for text in said):
        return True
    first: Any = coord.values.flat[:1] if coord.dtype == object and coord.chunks is None else []
    is_dated = coord.dtype.kind == "M" or any(isinstance(one, cftime.datetime) for one in first)
    return role == "time" and is_dated


def find_place(data: xr.Dataset | xr.DataArray, axis: str) -> Hashable | None:
    """The latitude or the longitude."""
    every = data.variables if isinstance(data, xr.Dataset) else data.coords
    named = (name for name in every if str(name).lower() in _PLACE_NAMES[axis])
    return next(named, None) or next((n for n, c in data.coords.items() if says(c, axis)), None)


def find_role(
    data: xr.Dataset | xr.DataArray, role: str, dims: Mapping[str, str | None] | None = None
) -> str | None:
    """The dimension in that role, if any. ``dims`` names roles by hand."""
    dims = dims or {}
    for named in dims:
        check_choice("A role in dims", named, ROLE_NAMES)
    if role in dims:
        if dims[role] is not None and dims[role] not in data.dims:
            raise ValueError(
                f"dims names {dims[role]!r} as the {role} dimension, but the data's dimensions "
                f"are {listing(data.dims)}."
            )
        return dims[role]
    found = [name for name in ROLE_NAMES[role] if name in data.dims and name not in dims.values()]
    if role == "member" and not found:
        taken = {*dims.values(), *(name for names in ROLE_NAMES.values() for name in names)}
        marked = {c.dims[0] for c in data.coords.values() if c.ndim == 1 and says(c, role)}
        found = sorted(map(str, marked - taken))
    if len(found) > 1:
        raise ValueError(
            f"Both {found[0]!r} and {found[1]!r} could be the {role} dimension. Rename one, or "
            f"choose in fit with dims={{{role!r}: {found[0]!r}}}."
        )
    return found[0] if found else None


def find_time(
    data: xr.Dataset | xr.DataArray, what: str, dims: Mapping[str, str | None] | None = None
) -> str:
    time = find_role(data, "time", dims)
    if time is None:
        raise ValueError(
            f"{what} has no time dimension, only {listing(data.dims)}. Rename it to 'time' or "
            "'year', or name it in fit with dims={'time': ...}."
        )
    return time


def text_of(label: Any) -> str:
    return label.decode() if isinstance(label, bytes) else str(label)


def family_from(attrs: Mapping[Any, Any]) -> str:
    """A regional run's driver, or else the institution; empty if the attributes give neither."""
    names = "driving_source_id", "driving_model_id", "institution_id", "institute_id"
    keys = (prefix + name for name in names for prefix in ("", "intake_esm_attrs:"))
    return next((str(attrs[key]).strip() for key in keys if attrs.get(key)), "")


def labels(data: xr.Dataset | xr.DataArray, dim: str) -> list[str]:
    """The labels of a dimension or scalar coordinate, as text."""
    values = data[dim].values.reshape(-1)
    return [text_of(value) for value in values]


def with_source_labels(data: Labelled, dim: str, role: str | None) -> Labelled:
    """Number the sources if they have no names, so that products and models stay apart."""
    if dim in data.coords:
        return data
    return data.assign_coords({dim: [f"{role} {j}" for j in range(data.sizes[dim])]})


def check_source_names(names: list[str]) -> None:
    for name in names:
        if name in GROUP_ROWS:
            raise ValueError(
                f"A source is called {name!r}, which is the name of a row of the synthesis. "
                "Rename it."
            )
        if names.count(name) > 1:
            raise ValueError(
                f"Two sources are called {name!r}. Rename one: every product and model needs a "
                "name of its own."
            )


def sort_members(data: Labelled, member: str) -> Labelled:
    """Members in the order of their labels, on which the bootstrap's draws then depend."""
    if member not in data.indexes or data.indexes[member].is_monotonic_increasing:
        return data
    return data.isel({member: data.indexes[member].argsort()})
