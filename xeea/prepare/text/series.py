"""Read a series from text: a producer's file, or any table with a column of years or dates."""

import datetime
import html
import os
import re
import statistics
from pathlib import Path

import numpy as np
import xarray as xr

from xeea.conventions.masks import without_fill
from xeea.conventions.periods import with_periods
from xeea.conventions.units import for_reading, parse
from xeea.errors import check_choice, listing, warn
from xeea.prepare.text.columns import roles_of, spread, time_axis, times_of
from xeea.prepare.text.lines import read_lines
from xeea.prepare.text.producers import Element, Producer, producer_of, unfolded
from xeea.prepare.text.table import Table, read_tables

_HEADING = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_TITLE = re.compile(r"(.*?)\s*\((mm|degC|°C|K)\)")
_REMARKS = re.compile(r"remarks?|comments?|notes?|source", re.IGNORECASE)
_LEGEND = (
    r"\b{}\s*[:=]\s*(?:.* / )?(.*?)\s*\(?\bin (\d[\d.]*)? ?([^);]+)(?:.*\((-\d+) (?:for|voor) <)?"
)


def _check_widths(table: Table) -> int:
    """The number of columns. A row with more than the others has a separator in a number."""
    usual = statistics.mode(len(row.fields) for row in table.rows if len(row.fields) > 1)
    remarks = bool(table.header and _REMARKS.fullmatch(table.header[-1]))
    width = len(table.header) if table.header and (table.delimiter or remarks) else usual
    for row in table.rows:
        if (
            len(row.fields) > width and not (remarks and not row.fields[width - 1][:1].isdigit())
        ) or (
            table.delimiter is None
            and 1 < len(row.fields) < width - remarks
            and width not in (13, 33)
        ):
            raise table.error(
                row,
                f"there are {len(row.fields)} columns where {width} are expected. With decimal "
                "commas, separate the columns by semicolons.",
            )
    return width


def _is_noaa(table: Table, left: list[int]) -> bool:
    """Its files have no header. After the anomaly comes a total error variance, then its parts."""
    if table.header or len(left) not in (5, 8):
        return False
    total, *parts = (without_fill(table.numbers(column)) for column in left[1:5])
    return bool(np.allclose(total, sum(parts), atol=3e-6) and (total < 1).all())


def _choose_column(
    table: Table,
    roles: dict[int, str],
    header: list[str],
    producer: Producer,
    column: str | int | None,
) -> int:
    if isinstance(column, str):
        for text in str, str.lower, lambda name: _HEADING.sub(r"\1", name).lower():
            if len(found := [c for c in roles if text(header[c]) == text(column)]) == 1:
                return found[0]
        check_choice(
            f"In {table.path.name}, column", column, [header[c] for c in roles if header[c]]
        )
        raise ValueError(f"{table.path} has several columns {column!r}. Choose by number from 0.")
    if column is not None:
        if column not in roles:
            raise ValueError(f"column must be one of {listing(roles)} in {table.path}.")
        return column
    left = [
        c
        for c, role in roles.items()
        if role == "value" and not (header[c] and table.holds_text(c))
    ]
    left = left or list(roles)
    usual = [
        c for c in left if producer.usual and re.fullmatch(producer.usual, header[c], re.IGNORECASE)
    ]
    if usual or len(left) == 1 or _is_noaa(table, left):
        return (usual or left)[0]
    if not left:
        raise ValueError(f"{table.path} has dates, but no column of values.")
    which = listing((header[c] for c in left), 20) if any(header) else "or decimal commas"
    raise ValueError(
        f"{table.path} has several columns of values ({which}). "
        "Choose one with column=..., by name or by number from 0."
    )


def _element(table: Table, heading: str, producer: Producer) -> tuple[str, Element]:
    """The series' name and what it holds: by the file's legend, its producer, or its heading."""
    known = producer.element(heading)
    for line in table.comments + table.titles if heading else ():
        found = re.search(_LEGEND.format(re.escape(heading)), html.unescape(line))
        if found and parse(units := re.sub(r"^\S{0,2}C$", "degC", found[3].strip())):
            trace = float(found[4]) if found[4] else (known or Element()).trace
            units = "degC" if for_reading(units) == "°C" else units
            said = {"units": units, "long_name": found[1].lower(), "factor": float(found[2] or 1)}
            return heading, (known or Element())._replace(trace=trace, **said)  # type: ignore[arg-type]
    if known and producer.usual:
        span = "yearly" if re.fullmatch(producer.usual, heading, re.IGNORECASE) else heading
        return "anomaly", known._replace(long_name=known.long_name.format(span))
    if known:
        return table.path.name.partition("_")[0] if producer.elements[0][
            0
        ] == ".*" else heading, known
    if producer.elements:
        warn(f"{table.path.name} does not say the units of {heading}, which is read as it stands.")
    for text in table.comments:
        if found := re.match(r"(\S+) \[(.*?)\]\s*(.*)", text):
            return found[1], Element(found[2], found[3])
    titled = [found for line in table.titles[:1] if (found := _TITLE.match(line))]
    found = _HEADING.fullmatch(heading) or (titled[0] if titled and not heading else None)
    long_name, units = found.groups() if found else (heading, "")
    return long_name, Element(units, long_name)


def _physical(table: Table, values: np.ndarray, element: Element, name: str) -> np.ndarray:
    if element.factor != 1:  # in tenths, -99 is a temperature
        values = np.where(values <= -9999, np.nan, values)
        if (values % 1 > 0).any():
            raise ValueError(
                f"{table.path} has fractions in {name}, which its producer gives as whole numbers "
                f"of {element.factor:g} {element.units}. If they were converted, rename the column."
            )
    values = np.where(
        values == element.trace, 0.0, np.where(np.isin(values, element.missing), np.nan, values)
    )
    return without_fill(values / (1 / element.factor))


def _flagged(table: Table, header: list[str], heading: str, producer: Producer) -> np.ndarray:
    pattern = producer.flag.format(re.escape(heading))
    own = [
        c for c, name in enumerate(header) if name and re.fullmatch(pattern, name, re.IGNORECASE)
    ]
    flags = table.texts(own[0]) if own else [""] * len(table.rows)
    return np.array([bool(flag and re.fullmatch(producer.bad, flag)) for flag in flags])


def _of_one_element(table: Table, at: int, column: str | int | None) -> tuple[Table, str]:
    """Where each row names its element, ``column`` chooses among those."""
    names = table.texts(at)
    elements = {name.upper(): name for name in sorted(set(names))}
    if column is None and len(elements) > 1:
        raise ValueError(
            f"{table.path} has several elements. Choose with column=...: {listing(elements, 20)}."
        )
    wanted = next(iter(elements)) if column is None else str(column).upper()
    check_choice(f"In {table.path.name}, column", wanted, elements)
    rows = [row for row, name in zip(table.rows, names, strict=True) if name.upper() == wanted]
    return table._replace(rows=rows), elements[wanted]


def _without_warming_levels(table: Table, series: xr.DataArray) -> xr.DataArray:
    """The Climate Explorer appends scattered future years that stand for levels of warming."""
    years = series.time.values
    if not table.comments or years.dtype.kind != "i":
        return series
    consecutive = np.flatnonzero(np.diff(years) == 1)
    scattered = years[consecutive[-1] + 2 :] if consecutive.size else years[:0]
    declared = any("degree worlds" in comment for comment in table.comments)
    levels = scattered if declared else scattered[scattered > datetime.date.today().year]
    if levels.size:
        warn(f"{table.path.name}: {listing(levels)} stand for warming levels, and are left out.")
    return series.drop_sel(time=levels)


def _by_station(
    table: Table, times: np.ndarray, station: np.ndarray, labels: np.ndarray, values: np.ndarray
) -> xr.DataArray:
    axis, step = np.unique(times, return_inverse=True)
    places, counts = np.unique(np.column_stack([station, step]), axis=0, return_counts=True)
    if counts.max() > 1:
        shown = re.sub(r"T00:00:00|:00$", "", str(axis[places[counts.argmax(), 1]]))
        raise ValueError(f"{table.path} has {shown} twice. Keep one value for each time.")
    series = xr.DataArray(
        np.full((len(labels), len(axis)), np.nan), {"station": labels, "time": axis}
    )
    series.values[station, step] = values
    return series


def _from_table(table: Table, producer: Producer, column: str | int | None) -> xr.DataArray:
    width = _check_widths(table)
    roles, heading = roles_of(table, width), None
    header = table.header if len(table.header) == width else [""] * width
    first = {role: at for at, role in reversed(roles.items())}
    if "element" in first and list(roles.values()).count("value") == 1:
        (table, heading), column = _of_one_element(table, first["element"], column), first["value"]
    names = table.texts(first["station"]) if "station" in first else [""] * len(table.rows)
    labels, at, station = np.unique(names, return_index=True, return_inverse=True)
    if 2 * len(labels) > len(names):  # a row's number, or where each year's record fell
        labels, station = labels[:1], 0 * station
    times = times_of(table, roles, station)
    columns = [c for c, role in roles.items() if role == "value"]
    if column is None and columns and (wide := spread(table, times, columns)):
        times, station = wide[0][wide[1]], np.repeat(station, len(columns))[wide[1]]
        values, heading = np.column_stack([table.numbers(c) for c in columns]).ravel()[wide[1]], ""
        bad = np.zeros(len(values), bool)
    else:
        chosen = _choose_column(table, roles, header, producer, column)
        values, heading = table.numbers(chosen), heading or header[chosen]
        bad = _flagged(table, header, heading, producer)
    name, element = _element(table, heading, producer)
    values = _physical(table, values, element, name)
    series = _by_station(
        table, time_axis(table, times, station), station, labels, np.where(bad, np.nan, values)
    )
    series.name = re.sub(r"\W+", "_", name).strip("_") or "value"
    attrs = {"units": element.units, "long_name": element.long_name}
    attrs["cell_methods"] = element.method and f"time: {element.method}"
    series.attrs = {key: text for key, text in attrs.items() if text}
    series.attrs |= {"n_flagged": int((bad & (values == values)).sum())} if producer.flag else {}
    if len(labels) == 1:
        series = series.isel(station=0, drop=True)
    elif {"lat", "lon"} <= first.keys():
        series = series.assign_coords(
            {n: ("station", table.numbers(first[n])[at]) for n in ("lat", "lon")}
        )
    is_hourly = series.time.dtype.kind == "M" and series.time.dt.hour.any()
    if is_hourly and (times[:, 3].max() == 24 or (producer.stamps and element.method != "point")):
        series = with_periods(series, "time", "end", str(table.path))
    return _without_warming_levels(table, series)


def read_series(path: str | os.PathLike[str], *, column: str | int | None = None) -> xr.DataArray:
    """Read a time series from a text file.

    It knows the files of GISTEMP, HadCRUT5, NOAA, Berkeley Earth, the Climate Explorer, GHCN-Daily,
    GSOD, ECA&D, DWD, KNMI, Météo-France and the Met Office, and tables as spreadsheets save them.

    Parameters
    ----------
    path : str or os.PathLike
        The file. Its first column, or one headed year, date or time, holds years or dates.
    column : str or int, optional
        The values' column, by heading or by number from 0, where there are several; for
        GHCN-Daily the element, such as ``"TMAX"``.

    Returns
    -------
    xarray.DataArray
        On ``time``: integer years, or dates for finer data; and on ``station``, if there are
        several. Missing values are NaN, and so are those that a producer has flagged as bad, which
        the attribute ``n_flagged`` counts.

    Examples
    --------
    >>> path = folder / "rain.csv"
    >>> _ = path.write_text("Year;Rain (mm)\\n2023;41,5\\n2024;63,2\\n")
    >>> rain = xeea.read_series(path)
    >>> rain.sel(time=2024).item(), rain.units
    (63.2, 'mm')
    """
    path = Path(path).expanduser()
    lines = unfolded(read_lines(path), column)
    producer = producer_of(path.name, lines)
    tables = list(read_tables(path, lines, producer))
    having = [t for t in tables if any(str(column).lower() in name.lower() for name in t.header)]
    tables = having if isinstance(column, str) and having else tables
    if len(tables) > 1:
        lines_of = [table.rows[0].line for table in tables]
        warn(f"{path.name} has tables from the lines {listing(lines_of)}. The first is read.")
    series = _from_table(tables[0], producer, column)
    if series.isnull().all():
        raise ValueError(f"{path} has no values, only missing ones. Check the column.")
    return series
