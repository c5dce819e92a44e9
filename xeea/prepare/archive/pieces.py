"""The stretches of single runs that an archive holds."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import dask
import xarray as xr

from xeea.conventions import grids
from xeea.conventions.intake import intake, leaves
from xeea.conventions.roles import find_role, find_time, labels
from xeea.conventions.units import Conversion
from xeea.prepare.archive import facets as facets_of
from xeea.prepare.archive.files import find_files, opened
from xeea.prepare.archive.times import Times, read_times
from xeea.prepare.daily.steps import statistic_of
from xeea.prepare.variables import bounds_of

# CMIP7 has one name for what earlier phases told apart, and a brand that starts with these.
_BRANDED = {"tasmax": ("tas", "tmax"), "tasmin": ("tas", "tmin")}
_LEVELS = ("plev", "lev", "level", "pressure_level", "height", "depth")


class Piece(NamedTuple):
    origin: str
    facets: dict[str, str]
    version: tuple[Any, ...]  # later is greater
    times: Times
    array: xr.DataArray  # with the dimension "time" first
    token: str | None  # of its file's state; None for a Dataset that the user has opened
    padded: bool  # whether NaN can stand for a time that only other members have
    conversion: Conversion = Conversion()

    @property
    def model(self) -> str:
        return self.facets["model"]

    @property
    def experiment(self) -> str:
        return self.facets["experiment"]

    @property
    def member(self) -> str:
        return self.facets["member"]


def stored_name(variable: str) -> tuple[str, str]:
    """The name that CMIP7 would give ``variable``, and how its brand starts."""
    name, _, brand = variable.partition("_")
    return (name, brand) if brand.count("-") == 3 else _BRANDED.get(variable, (variable, ""))


def _name_in(data: xr.Dataset, facets: dict[str, str], variable: str) -> str | None:
    name = stored_name(variable)[0] if "brand" in facets else variable
    return name if name in data.data_vars else None


def _times(data: xr.Dataset, time: str, facets: dict[str, str], origin: str, padded: bool) -> Times:
    bounds = bounds_of(data, time) if time in data.coords else None
    known = bounds.values if bounds is not None and bounds.chunks is None else None
    times = read_times(data[time], known, origin)
    if padded and len(times.clock) == 2:
        stated = facets.get("frequency") or facets.get("table", "")
        if "day" in stated:
            return times._replace(frequency="daily", clock=())
        if not stated:
            raise ValueError(
                f"{origin} has two steps a day, as when daily members with different stamps were "
                "joined. Give it the attribute frequency='day' if so, or else frequency='12hr'."
            )
    return times


def _level(array: xr.DataArray) -> str:
    """The one height, depth or pressure that it lies at, if it says so."""
    for name, coord in array.coords.items():
        vertical = name in _LEVELS or coord.attrs.get("axis") == "Z" or "positive" in coord.attrs
        if vertical and coord.size == 1 and coord.dtype.kind in "fiu" and coord.chunks is None:
            value = coord.values.item() * (100 if coord.attrs.get("units") == "hPa" else 1)
            # One model's files may put the same screen level at 1.5 m and at 2 m.
            return "screen" if name == "height" and value <= 2 else f"{value:.4g}"
    return ""


def _pieces(
    data: xr.Dataset,
    name: str,
    origin: str,
    facets: dict[str, str],
    modified: float,
    token: str | None,
) -> Iterator[Piece]:
    if not {"model", "experiment"} <= set(facets):
        raise ValueError(
            f"Neither the attributes nor the name of {origin} tell its model and experiment. Give "
            "it source_id and experiment_id attributes, or its CMIP file name."
        )
    data = intake(data, origin)
    array = data[name]
    time, member = find_time(array, origin), find_role(array, "member")
    padded = member is not None and array.sizes[member] > 1
    times = _times(data, time, facets, origin, padded)
    named = grids.find_lat_lon(array) or ()
    places = {dim for place in named for dim in array[place].dims}
    facets = facets | {"statistic": statistic_of(array.attrs) or "", "level": _level(array)}
    single = [d for d in array.dims if array.sizes[d] == 1 and d not in {time, member, *places}]
    array = array.squeeze(single, drop=True).rename({time: "time"})
    unwanted = {n for n, c in array.coords.items() if c.ndim == 0 or "time" in c.dims}
    array = array.drop_vars(unwanted - {*named, *grids.grid_mappings(array)})
    if token:  # its file is about to close
        array = array.assign_coords(
            {n: c.compute() for n, c in array.coords.items() if n not in array.dims}
        )
    version = facets_of.version_of(data.attrs, origin, modified)
    runs = {facets["member"]: array}
    if member:
        runs = {n: array.isel({member: j}, drop=True) for j, n in enumerate(labels(array, member))}
    for label, run in runs.items():
        run = run if run.dims[0] == "time" else run.transpose("time", ...)
        yield Piece(origin, facets | {"member": label}, version, times, run, token, padded)


def read_pieces(paths: Any, variable: str) -> tuple[list[Piece], set[str]]:
    """The pieces of ``variable`` in any brand, and the names of the variables that were seen."""
    pieces: list[Piece] = []
    seen: set[str] = set()
    paths = leaves(paths) if isinstance(paths, xr.DataTree) else paths
    if isinstance(paths, xr.Dataset):
        paths = {"the Dataset": paths}
    for key, data in paths.items() if isinstance(paths, Mapping) else ():
        facets = facets_of.of_run(data.attrs, facets_of.from_name(str(key)))
        seen.update(map(str, data.data_vars))
        if name := _name_in(data, facets, variable):
            pieces += _pieces(data, name, str(key), facets, 0.0, None)
    for location in () if isinstance(paths, Mapping) else find_files(paths):
        named = facets_of.from_name(location.name)
        wanted = [variable, stored_name(variable)[0]]
        if named.get("variable", variable) not in wanted[: 1 + ("brand" in named)]:
            seen.add(named["variable"])
            continue
        with opened(location, wanted) as data:
            facets = facets_of.of_run(data.attrs, named)
            seen.update(map(str, data.data_vars))
            if name := _name_in(data, facets, variable):
                modified, state = location.state(name)
                token = dask.base.tokenize(location.url, name, state)
                pieces += _pieces(data, name, location.url, facets, modified, token)
    return pieces, seen
