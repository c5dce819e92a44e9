"""Daily station records as their networks publish them, in physical units."""

import html
import re
from pathlib import Path

import numpy as np
import xarray as xr

from xeea.errors import check_choice, listing

_GHCN_LINE = re.compile(r"[A-Z0-9_-]{11}\d{6}[A-Z0-9*]{4}[ \d-]{5}")
_TENTH_DEGREES, _TENTH_MILLIMETRES = (0.1, "degC"), (0.1, "mm")
_GHCN_ELEMENTS = {
    "TMAX": (*_TENTH_DEGREES, "daily maximum temperature"),
    "TMIN": (*_TENTH_DEGREES, "daily minimum temperature"),
    "TAVG": (*_TENTH_DEGREES, "daily mean temperature"),
    "TOBS": (*_TENTH_DEGREES, "temperature at the time of observation"),
    "PRCP": (*_TENTH_MILLIMETRES, "daily precipitation"),
    "EVAP": (*_TENTH_MILLIMETRES, "pan evaporation"),
    "WESD": (*_TENTH_MILLIMETRES, "water equivalent of the snow on the ground"),
    "SNOW": (1.0, "mm", "daily snowfall"),
    "SNWD": (1.0, "mm", "snow depth"),
    "AWND": (0.1, "m s-1", "daily mean wind speed"),
    "WSFG": (0.1, "m s-1", "peak gust"),
}
_MISSING = -9999


def _series(
    days: np.ndarray, values: np.ndarray, bad: np.ndarray, name: str, attrs: dict[str, str]
) -> xr.DataArray:
    present = values != _MISSING
    flagged = {"n_flagged": int((bad & present).sum())}
    time = {"time": days.astype("datetime64[s]")}
    return xr.DataArray(
        np.where(present & ~bad, values, np.nan), time, name=name, attrs=attrs | flagged
    )


def _ghcn(path: Path, lines: list[str], column: str | int | None) -> xr.DataArray:
    """A line is a month of one element: for each day five digits and three flags."""
    if len(stations := sorted({line[:11] for line in lines})) > 1:
        raise ValueError(f"{path} holds several stations, {listing(stations)}. Give each a file.")
    elements = sorted({line[17:21] for line in lines})
    known = [element for element in elements if element in _GHCN_ELEMENTS]
    if column is None and len(elements) > 1:
        raise ValueError(
            f"{path} has several elements. Choose one with column=...: {listing(known, 20)}."
        )
    element = elements[0] if column is None else str(column).upper()
    check_choice(f"In {path.name}, column", element, known)
    lines = [line.ljust(269) for line in lines if line[17:21] == element]
    months = np.array([f"{line[11:15]}-{line[15:17]}" for line in lines], "datetime64[M]")[:, None]
    days = months.astype("datetime64[D]") + np.arange(31)
    values = np.array(
        [[int(line[at : at + 5].strip() or _MISSING) for at in range(21, 269, 8)] for line in lines]
    )
    bad = np.array([[flag != " " for flag in line[27::8][:31]] for line in lines])
    exists, (factor, units, long_name) = (
        days.astype("datetime64[M]") == months,
        _GHCN_ELEMENTS[element],
    )
    attrs = {"units": units, "long_name": long_name}
    series = _series(days[exists], values[exists], bad[exists], element, attrs)
    return series.copy(data=series.values / round(1 / factor))


def _ecad(path: Path, lines: list[str], start: int) -> xr.DataArray:
    """The preamble gives each column's unit. Quality 1 is suspect, and 9 missing."""
    header = [name.strip() for name in lines[start].split(",")]
    name, preamble = header[-2], html.unescape("\n".join(lines[:start]))
    said = re.search(rf"\b{re.escape(name)}\s*:\s*(.*) in ([\d.]+)?\s*(.+)", preamble)
    if said is None:
        raise ValueError(f"{path} does not say the unit of {name}. Keep the lines above the table.")
    rows = [line.split(",") for line in lines[start + 1 :]]
    dates, values, quality = (
        np.array([int(row[at]) for row in rows]) for at in (header.index("DATE"), -2, -1)
    )
    days = np.array(
        [f"{d // 10000:04}-{d // 100 % 100:02}-{d % 100:02}" for d in dates], "datetime64[D]"
    )
    units = re.sub(r"^\S{0,2}C$", "degC", said[3].strip())
    series = _series(
        days, values, quality != 0, name, {"units": units, "long_name": said[1].lower()}
    )
    return series.copy(data=series.values / (1 / float(said[2] or 1)))


def read_network(path: Path, lines: list[str], column: str | int | None) -> xr.DataArray | None:
    """None if the file is from neither GHCN-Daily nor ECA&D."""
    lines = [line for line in lines if line.strip()]
    heading = re.compile(r"\s*(STAID,\s*)?(SOUID,\s*)?DATE,\s*(\w+),\s*Q_\3\s*")
    start = next((i for i, line in enumerate(lines[:60]) if heading.fullmatch(line)), None)
    try:
        if start is not None:
            return _ecad(path, lines, start)
        return _ghcn(path, lines, column) if lines and _GHCN_LINE.match(lines[0]) else None
    except (ValueError, IndexError) as error:
        if path.name in str(error):
            raise
        raise ValueError(f"{path} has a damaged line ({error}). Download it again.") from error
