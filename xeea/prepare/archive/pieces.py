"""The stretches of single runs that an archive holds."""

from typing import Any, NamedTuple

import dask
import numpy as np
import xarray as xr
from dask.sizeof import sizeof

from xeea.conventions import grids
from xeea.conventions.intake import intake, leaves
from xeea.conventions.kinds import Conversion, Kind
from xeea.conventions.roles import find_role, find_time, labels
from xeea.conventions.units import size_in, units_of
from xeea.prepare.archive import facets as facets_of
from xeea.prepare.archive.times import Times, read_times

# CMIP7 has one name for what earlier phases told apart, and a brand that starts with these.
_BRANDED = {"tasmax": ("tas", "tmax"), "tasmin": ("tas", "tmin")}
_LEVELS = ("plev", "lev", "level", "pressure_level", "height", "depth")


class Grid(NamedTuple):
    """The coordinates of a piece. Those with the same token are the same."""

    coords: xr.Coordinates
    token: str

    @classmethod
    def of(cls, array: xr.DataArray) -> "Grid":
        coords = array.coords.to_dataset()
        parts = [
            (name, v.dims, repr(v.attrs), v.values if v.chunks is None else v.data.name)
            for name, v in sorted(coords.variables.items())
        ]
        return cls(coords.coords, dask.base.tokenize(array.dims, array.shape[1:], parts))


class Piece(NamedTuple):
    origin: str
    facets: dict[str, str]
    version: tuple[Any, ...]  # later is greater
    times: Times
    name: str
    variable: xr.Variable  # with the dimension "time" first
    grid: Grid
    stored: tuple[int, ...]  # its file's own chunks
    token: str | None  # of its file's state; None for a Dataset that the user has opened
    padded: bool  # whether NaN can stand for a time that only other members have
    conversion: Conversion = Conversion()

    @property
    def array(self) -> xr.DataArray:
        return xr.DataArray(self.variable, self.grid.coords, name=self.name)

    @property
    def model(self) -> str:
        return self.facets["model"]

    @property
    def experiment(self) -> str:
        return self.facets["experiment"]

    @property
    def member(self) -> str:
        return self.facets["member"]


@sizeof.register(Piece)
def _size_of_header(piece: Piece) -> int:
    """A cluster weighs what it holds, and to weigh an xarray variable Dask would read it all."""
    return int(sizeof(piece.times))


def stored_name(variable: str) -> tuple[str, str]:
    """The name that CMIP7 would give ``variable``, and how its brand starts."""
    name, _, brand = variable.partition("_")
    return (name, brand) if brand.count("-") == 3 else _BRANDED.get(variable, (variable, ""))


def _times(
    data: xr.DataArray, time: str, facets: dict[str, str], origin: str, padded: bool
) -> Times:
    times = read_times(data, time, origin)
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
            value = coord.values.item() * (size_in(units_of(coord), "Pa", "m") or 1)
            # One model's files may put the same screen level at 1.5 m and at 2 m.
            return "screen" if name == "height" and value <= 2 else f"{value:.4g}"
    return ""


def pieces_of(
    data: xr.Dataset,
    variable: str,
    origin: str,
    named: dict[str, str],
    modified: float = 0.0,
    token: str | None = None,
) -> list[Piece]:
    """``named`` are the facets in its name."""
    facets = facets_of.of_run(data.attrs, named)
    name = stored_name(variable)[0] if "brand" in facets else variable
    if name not in data.data_vars:
        return []
    chunks = data.variables[name].encoding.get("preferred_chunks", {})
    if not {"model", "experiment"} <= set(facets):
        raise ValueError(
            f"Neither the attributes nor the name of {origin} tell its model and experiment. Give "
            "it source_id and experiment_id attributes, or its CMIP file name."
        )
    data = intake(data, origin)
    array = data[name]
    time, member = find_time(array, origin), find_role(array, "member")
    padded = member is not None and array.sizes[member] > 1
    times = _times(array, time, facets, origin, padded)
    lat_lon = grids.find_lat_lon(array) or ()
    places = {dim for place in lat_lon for dim in array[place].dims}
    facets = facets | {
        "statistic": " ".join(Kind.of(array.attrs).statistics[:1]),
        "level": _level(array),
    }
    single = [d for d in array.dims if array.sizes[d] == 1 and d not in {time, member, *places}]
    array = array.squeeze(single, drop=True).rename({time: "time"})
    unwanted = {n for n, c in array.coords.items() if c.ndim == 0 or "time" in c.dims}
    array = array.drop_vars(unwanted - {*lat_lon, *grids.grid_mappings(array)})
    if token:  # its file is about to close
        array = array.assign_coords(
            {n: c.compute() for n, c in array.coords.items() if n not in array.dims}
        )
    version = facets_of.version_of(data.attrs, origin, modified)
    runs = {facets["member"]: array}
    if member:
        runs = {n: array.isel({member: j}, drop=True) for j, n in enumerate(labels(array, member))}
    pieces = []
    for label, run in runs.items():
        run = run if run.dims[0] == "time" else run.transpose("time", ...)
        stored = [int(np.max(chunks.get(dim, 1))) for dim in (time, *run.dims[1:])]
        values = name, run.variable, Grid.of(run), tuple(stored)
        pieces.append(
            Piece(origin, facets | {"member": label}, version, times, *values, token, padded)
        )
    return pieces


def pieces_of_datasets(given: Any, variable: str) -> tuple[list[Piece], set[str]]:
    """As `scan` finds them in files."""
    given = leaves(given) if isinstance(given, xr.DataTree) else given
    given = {"the Dataset": given} if isinstance(given, xr.Dataset) else given
    found = (pieces_of(d, variable, str(k), facets_of.from_name(str(k))) for k, d in given.items())
    seen = {str(name) for data in given.values() for name in data.data_vars}
    return [piece for pieces in found for piece in pieces], seen
