"""Splice the files of a CMIP or CORDEX archive into one lazy Dataset a model."""

import itertools
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import cftime
import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from xeea.conventions import grids, units
from xeea.errors import listing, warn
from xeea.prepare.archive.files import Piece, read_pieces
from xeea.prepare.runs import run_starts

# What a time stamp is truncated to, as digits of yyyymmddhhmm, in order of preference.
_RESOLUTIONS = {"daily": 10**4, "sub-daily": 1, "monthly": 10**6, "yearly": 10**8}
_SAME_CALENDAR = {
    "gregorian": "standard",
    "proleptic_gregorian": "standard",
    "365_day": "noleap",
    "366_day": "all_leap",
}


class Archive(dict[str, xr.Dataset]):
    """Datasets by model. ``report`` is a table of what was left out or is incomplete, and why."""

    report: pd.DataFrame


class _Times(NamedTuple):
    digits: np.ndarray  # yyyymmddhhmm
    calendar: str
    frequency: str | None  # unknown for a single step


class _Reading:
    """The notes and the decoded time axes of one call. Members mostly share their axes."""

    def __init__(self) -> None:
        self.notes: list[tuple[str, str, str, str]] = []
        self._times: dict[Any, _Times] = {}

    def note(self, piece: Piece, reason: str, of_file: bool = True) -> None:
        self.notes.append((piece.model, piece.member, piece.origin if of_file else "", reason))

    def times(self, piece: Piece) -> _Times:
        stamps = piece.array["time"]
        coding = stamps.attrs.get("units", ""), stamps.attrs.get("calendar", "standard")
        key = (*coding, stamps.values.tobytes())
        if key not in self._times:
            self._times[key] = _decode(stamps, *coding, piece.origin)
        return self._times[key]


def _decode(stamps: xr.DataArray, coding: str, calendar: str, origin: str) -> _Times:
    try:
        if stamps.dtype.kind == "M":
            dates = stamps.to_index()
        elif stamps.dtype.kind == "O":
            dates, calendar = stamps.values, stamps.values[0].calendar
        elif "since" in coding:
            dates = cftime.num2date(stamps.values, coding, calendar.lower())
        else:
            dates = [cftime.datetime(int(year), 7, 1) for year in stamps.values]
    except (ValueError, OverflowError) as error:
        raise ValueError(f"The times of {origin} cannot be decoded: {error}") from error
    parts = np.array([(t.year, t.month, t.day, t.hour, t.minute) for t in dates], np.int64)
    digits = parts.reshape(-1, 5) @ 100 ** np.arange(4, -1, -1)
    distinct, frequency = np.unique(digits), None
    for name in ("sub-daily", "daily", "monthly", "yearly") if len(distinct) > 1 else ():
        if len(np.unique(distinct // _RESOLUTIONS[name])) > 0.75 * len(distinct):
            frequency = name
    return _Times(digits, _SAME_CALENDAR.get(calendar.lower(), calendar.lower()), frequency)


def _one_kind(pieces: list[Piece], reading: _Reading) -> tuple[list[Piece], str, str]:
    """Keep a model's pieces of one frequency, calendar and grid, in the first one's units."""
    known = {reading.times(piece).frequency for piece in pieces}
    frequency = next((name for name in _RESOLUTIONS if name in known), "yearly")
    kinds: list[list[Piece]] = []
    for piece in pieces:
        times = reading.times(piece)
        if times.frequency not in (None, frequency):
            reading.note(piece, f"left out: {times.frequency}, where {frequency} data exist")
            continue
        for kind in kinds:
            first = kind[0]
            array = grids.adopt_grid_names(piece.array, first.array)
            same_days = times.calendar == reading.times(first).calendar or "daily" not in frequency
            if set(array.dims) != set(first.array.dims) or not same_days:
                continue
            try:
                array = grids.match_cells(array, first.array, first.array.dims[1:], "", "")
            except ValueError:
                continue
            array = units.convert(
                array, units.units_of(first.array), piece.origin, f"{first.origin} is"
            )
            kind.append(piece._replace(array=array.transpose(*first.array.dims)))
            break
        else:
            kinds.append([piece])
    best = max(kinds, key=lambda k: (len({p.experiment for p in k}), sum(len(p.array) for p in k)))
    for piece in itertools.chain.from_iterable(kind for kind in kinds if kind is not best):
        reading.note(piece, "left out: on another grid or calendar than most of the model")
    return best, frequency, reading.times(best[0]).calendar


def _splice(pieces: list[Piece], axis: np.ndarray, resolution: int, reading: _Reading) -> Any:
    """One member on ``axis``. The scenario beats historical, and a later version an earlier."""
    pieces = sorted(pieces, key=lambda p: (p.experiment != "historical", p.version), reverse=True)
    owner, step = np.full(len(axis), -1), np.zeros(len(axis), int)
    for number, piece in enumerate(pieces):
        stamps, first = np.unique(reading.times(piece).digits // resolution, return_index=True)
        place = np.searchsorted(axis, stamps)
        free = owner[place] < 0
        owner[place[free]], step[place[free]] = number, first[free]
        if repeated := len(piece.array) - len(stamps):
            reading.note(piece, f"left out: {repeated} repeated time steps")
        if not free.all():
            reading.note(
                piece,
                f"left out: {(~free).sum()} time steps that the scenario or a later version has",
            )
    template = pieces[0].array.data
    dtype = np.result_type(np.float32, *(piece.array.dtype for piece in pieces))
    offsets = np.where(owner < 0, 0, step - np.arange(len(axis)))
    cuts = np.union1d(run_starts(owner), run_starts(offsets)).tolist()
    parts = []
    for start, stop in itertools.pairwise([*cuts, len(axis)]):
        if owner[start] < 0:
            shape = (stop - start, *template.shape[1:])
            parts.append(dask.array.full(shape, np.nan, dtype=dtype, chunks=template.chunksize))
        else:
            parts.append(pieces[owner[start]].array.data[step[start] : step[start] + stop - start])
    return dask.array.concatenate(parts).astype(dtype)


def _assemble(pieces: list[Piece], variable: str, scenario: str, reading: _Reading) -> xr.Dataset:
    pieces, frequency, calendar = _one_kind(pieces, reading)
    resolution = _RESOLUTIONS[frequency]
    digits = np.concatenate([reading.times(piece).digits for piece in pieces])
    axis, first = np.unique(digits // resolution, return_index=True)
    by_member = defaultdict(list)
    for piece in pieces:
        by_member[piece.member].append(piece)
    members = sorted(by_member, key=lambda name: ([int(n) for n in re.findall(r"\d+", name)], name))
    for own in by_member.values():
        for lacking in {"historical", scenario} - {piece.experiment for piece in own}:
            reading.note(own[0], f"used as far as it goes: it has no {lacking} run", of_file=False)
    values = dask.array.stack([_splice(by_member[m], axis, resolution, reading) for m in members])

    fields = digits[first, None] // 100 ** np.arange(4, -1, -1) % [10**9, 100, 100, 100, 100]
    if "daily" not in frequency:  # so that the day exists in every calendar
        fields[:, 2] = np.minimum(fields[:, 2], 28)
    date = type(cftime.num2date(0, "days since 2000-01-01", calendar))
    dates = [date(*row) for row in fields.tolist()]
    template = pieces[0].array
    coords = {name: c for name, c in template.coords.items() if name != "time"}
    array = xr.DataArray(values, coords, ("member", *template.dims), attrs=template.attrs)
    array = array.assign_coords(member=members, time=xr.CFTimeIndex(dates), model=pieces[0].model)
    return array.to_dataset(name=variable).assign_attrs(
        source_id=pieces[0].model, scenario=scenario
    )


def open_archive(
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] | Mapping[str, xr.Dataset],
    variable: str,
    *,
    scenario: str,
) -> Archive:
    """Open CMIP5, CMIP6 or CORDEX output as one lazy Dataset a model.

    Files are grouped by their attributes, or else by their names. Each member's historical run is
    continued by the scenario. Where time steps overlap the scenario wins, and then the latest
    version. Only metadata and coordinates are read.

    Parameters
    ----------
    paths : path, glob pattern, list of them, or dict of xarray.Dataset
        netCDF files and Zarr stores, folders to search, or what intake-esm's
        ``to_dataset_dict`` returns.
    variable : str
        Such as ``"tasmax"``.
    scenario : str
        Such as ``"ssp585"`` or ``"rcp85"``; ``"historical"`` for no continuation.

    Returns
    -------
    dict of str to xarray.Dataset
        With the dimensions ``member``, ``time`` and the model's own grid. Its attribute ``report``
        is a DataFrame of everything left out or incomplete, with the reason.

    Examples
    --------
    >>> for experiment, years in {"historical": [2013, 2014], "ssp585": [2015, 2016]}.items():
    ...     run = xr.Dataset({"tas": ("time", [287.0, 288.0])}, {"time": years})
    ...     run.to_netcdf(folder / f"tas_ann_SIMULATED_{experiment}_r1i1p1f1_gn.nc")
    >>> models = xeea.open_archive(folder, "tas", scenario="ssp585")
    >>> dict(models["SIMULATED"].sizes)
    {'member': 1, 'time': 4}
    """
    pieces, variables = read_pieces(paths, variable)
    if not pieces:
        raise ValueError(
            f"The archive has no variable {variable!r}, only {listing(sorted(variables))}."
        )
    experiments = sorted({piece.experiment for piece in pieces})
    if scenario not in experiments:
        raise ValueError(
            f"The archive has no {variable!r} for scenario={scenario!r}. "
            f"Choose from {listing(experiments)}."
        )
    reading, by_model = _Reading(), defaultdict(list)
    for piece in pieces:
        if piece.experiment in ("historical", scenario) and len(piece.array):
            by_model[piece.model].append(piece)
    archive = Archive(
        (m, _assemble(by_model[m], variable, scenario, reading)) for m in sorted(by_model)
    )

    for piece in pieces:
        if piece.model not in archive:
            reading.note(piece, f"left out: the model has neither historical nor {scenario}")
    if reading.notes:
        shown = listing((f"{model} {member} {why}" for model, member, _, why in reading.notes), 4)
        warn(f"Not all of the archive's {variable!r} is whole or used: {shown}. See its .report.")
    for piece in pieces:
        if piece.model in archive and piece.experiment not in ("historical", scenario):
            reading.note(piece, f"left out: {piece.experiment} was not asked for")
    archive.report = pd.DataFrame(reading.notes, columns=["model", "member", "file", "reason"])
    return archive
