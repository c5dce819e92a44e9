"""Read a series from text: the GMST producers' files, the Climate Explorer's, or two columns."""

import calendar
import datetime
import itertools
import os
import re
import statistics
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

from xeea.errors import check_choice, listing, warn
from xeea.prepare.text.lines import read_lines
from xeea.prepare.text.networks import read_network
from xeea.prepare.text.table import Table, month_number, read_table

Date = tuple[int, int, int]  # 0 for a month or day that is not given
_HEADING = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_TITLE = re.compile(r"(.*?)\s*\((mm|degC|°C|K)\)")
_REMARKS = re.compile(r"remarks?|comments?|notes?|source", re.IGNORECASE)
_BESIDE = re.compile(r"confidence|\bunc|\berror", re.IGNORECASE)  # columns about the values


def _parse_dates(table: Table) -> list[Date]:
    parts = [re.split(r"[-/.,]", re.split("[T ]", row.fields[0])[0]) for row in table.rows]
    if all(re.fullmatch(r"\d+[.,]0*", row.fields[0]) for row in table.rows):
        parts = [p[:1] for p in parts]  # whole numbers saved as floats, and no Januaries
    year_last = [list(map(int, p)) for p in parts if len(p) == 3 and len(p[2]) == 4]
    month_first = any(p[1] > 12 for p in year_last)
    order_known = month_first or any(p[0] > 12 for p in year_last)
    if not order_known and len({p[2] for p in year_last}) < len(year_last):
        raise table.error(
            table.rows[0], "day and month could be either way round. Write dates as 2019-07-25."
        )
    dates = []
    for row, p in zip(table.rows, parts, strict=True):
        if len(p) == 3 and len(p[2]) == 4:
            p = [p[2], p[0], p[1]] if month_first else p[::-1]
        elif len(p[0]) > 4:
            p = [p[0][:4], p[0][4:6], p[0][6:]]
        elif len(p) == 2 and row.fields[0][4] in ".,":  # a fractional year
            p = [p[0], str(int(float(f"0.{p[1]}") * 12 + 0.01) + 1)]
        year, month, day = (int(part or 0) for part in [*p, "", ""][:3])
        dates.append((year, month, day))
    return dates


def _headed(table: Table, pattern: str) -> int | None:
    found = (
        i for i, name in enumerate(table.header) if i and re.fullmatch(pattern, name, re.IGNORECASE)
    )
    return next(found, None)


def _date_columns(table: Table, dates: list[Date], width: int) -> tuple[list[Date], list[int]]:
    """Take month and day from columns so headed, or else from the next ones while dates repeat.

    Also returns the columns that are left.
    """
    left = list(range(1, width))
    month_heading = "month|mon|mo|mnth" + "|mm" * (_headed(table, "dd") is not None)
    for part, most, heading in (1, 12, month_heading), (2, 31, "day|dd|dy"):
        column = _headed(table, heading)
        if any(date[part] for date in dates) or (part == 2 and not dates[0][1]):
            left = [c for c in left if c != column]
            continue
        if column is None and (2 * len(set(dates)) > len(dates) or len(left) < 2):
            break
        named = [month_number(text) for text in table.texts(column or left[0])]
        numbers = np.array(named) if part == 1 and all(named) else table.numbers(column or left[0])
        if not np.isin(numbers, range(1, most + 1)).all() or (column is None and len(left) == 31):
            if column is None:
                break
            raise ValueError(
                f"{table.path}: the column {table.header[column]!r} is not from 1 to {most}."
            )
        left.remove(column or left[0])
        dates = [
            (y, int(n), 0) if part == 1 else (y, m, int(n))
            for (y, m, _), n in zip(dates, numbers, strict=True)
        ]
    return dates, left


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
    total, *parts = (table.numbers(column) for column in left[1:5])
    return table.path.name.startswith("aravg.") or bool(
        np.allclose(total, sum(parts), atol=3e-6) and (total < 1).all()
    )


def _choose_column(table: Table, left: list[int], width: int, column: str | int | None) -> int:
    header = table.header if len(table.header) == width else []
    if isinstance(column, str):
        for text in str, str.lower, lambda name: _HEADING.sub(r"\1", name).lower():
            if len(found := [c for c in left if header and text(header[c]) == text(column)]) == 1:
                return found[0]
        check_choice("column", column, [header[c] for c in left if header])
        raise ValueError(f"{table.path} has several columns {column!r}. Choose by number from 0.")
    if column is not None:
        if column not in left:
            raise ValueError(f"column must be one of {listing(left)} in {table.path}.")
        return column
    if "J-D" in table.header:
        return table.header.index("J-D")
    if len(left) > 1 and header:
        beside = [
            c for c in left if not (_BESIDE.search(header[c]) or _REMARKS.fullmatch(header[c]))
        ]
        left = [c for c in beside if not table.holds_text(c)] or left
    if len(left) == 1 or (
        left and (_is_noaa(table, left) or "Berkeley Earth" in " ".join(table.comments))
    ):
        return left[0]
    if not left:
        raise ValueError(f"{table.path} has dates, but no column of values.")
    which = listing(header[c] for c in left) if header else "or decimal commas"
    raise ValueError(
        f"{table.path} has several columns of values ({which}). "
        "Choose one with column=..., by name or by number from 0."
    )


def _describe(table: Table, column: int) -> tuple[str, dict[str, str], float]:
    """The series' name, its units and long name if the file gives them, and a factor to those."""
    heading = table.header[column] if column < len(table.header) else ""
    if "J-D" in table.header:
        hundredths = any("0.01 deg" in line for line in table.titles + table.comments)
        attrs = {
            "units": "degC",
            "long_name": f"{'yearly' if heading == 'J-D' else heading} mean temperature anomaly",
        }
        return "anomaly", attrs, 0.01 if hundredths else 1.0
    if found := re.match(r"(mean|min|max)temp_(daily|monthly)", table.path.name):
        return f"{found[1]}temp", {"units": "degC", "long_name": "Central England temperature"}, 1.0
    for text in table.comments:
        if found := re.match(r"(\S+) \[(.*?)\]\s*(.*)", text):
            name, units, long_name = found.groups()
            break
    else:
        titled = [found for line in table.titles[:1] if (found := _TITLE.match(line))]
        found = _HEADING.fullmatch(heading) or (titled[0] if titled and not heading else None)
        long_name, units = found.groups() if found else (heading, "")
        name = long_name
    attrs = {"units": units, "long_name": long_name}
    name = re.sub(r"\W+", "_", name).strip("_") or "value"
    return name, {k: v for k, v in attrs.items() if v}, 1.0


def _spread_over_columns(
    table: Table, dates: list[Date], left: list[int]
) -> tuple[list[Date], np.ndarray] | None:
    """Twelve months in the row of each year, or 31 days in that of each month."""
    starts = not table.header or "".join(table.header[1:2]).lower()[:3] in ("jan", "1", "01")
    if len(left) == 12 and left[0] == 1 and starts and not dates[0][1]:
        spread = [(year, month, 0) for year, _, _ in dates for month in range(1, 13)]
    elif len(left) == 31 and dates[0][1] and not dates[0][2]:
        spread = [(year, month, day) for year, month, _ in dates for day in range(1, 32)]
    else:
        return None
    values = np.column_stack([table.numbers(column) for column in left]).ravel()
    exists = [day <= calendar.monthrange(year, month)[1] for year, month, day in spread]
    return list(itertools.compress(spread, exists)), values[exists]


def _time_axis(table: Table, dates: list[Date]) -> np.ndarray:
    years = [date[0] for date in dates]
    yearly = 2 * len(set(years)) > len(years)
    stamps = (
        [(year, 0, 0) for year in years] if yearly else [(y, m or 1, d or 1) for y, m, d in dates]
    )
    for stamp, count in Counter(stamps).most_common(1):
        if count > 1:
            shown = "-".join(str(part) for part in stamp if part)
            raise ValueError(f"{table.path} has {shown} twice. Keep one value for each time.")
    if yearly:
        return np.array(years)
    try:
        return np.array([f"{y:04}-{m:02}-{d:02}" for y, m, d in stamps], "datetime64[s]")
    except ValueError as error:
        raise ValueError(f"{table.path} has a date that does not exist: {error}.") from error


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


def _from_table(table: Table, column: str | int | None) -> xr.DataArray:
    width = _check_widths(table)
    dates, left = _date_columns(table, _parse_dates(table), width)
    if column is None and (spread := _spread_over_columns(table, dates, left)):
        (dates, values), described = spread, _describe(table._replace(header=[]), 0)
    else:
        chosen = _choose_column(table, left, width, column)
        values, described = table.numbers(chosen), _describe(table, chosen)
    name, attrs, factor = described
    series = xr.DataArray(
        values * factor, {"time": _time_axis(table, dates)}, name=name, attrs=attrs
    )
    return _without_warming_levels(table, series.sortby("time"))


def read_series(path: str | os.PathLike[str], *, column: str | int | None = None) -> xr.DataArray:
    """Read a time series from a text file.

    It knows the files of GISTEMP, HadCRUT5, NOAA, Berkeley Earth, the KNMI Climate Explorer,
    GHCN-Daily, ECA&D, HadCET and HadUKP, and tables as any spreadsheet saves them, up to 32 MB.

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
        On ``time``: integer years, or dates for monthly and daily data. Missing values are NaN,
        and so are those flagged as bad, which the attribute ``n_flagged`` counts.

    Examples
    --------
    >>> path = folder / "rain.csv"
    >>> _ = path.write_text("Year;Rain (mm)\\n2023;41,5\\n2024;63,2\\n")
    >>> rain = xeea.read_series(path)
    >>> rain.sel(time=2024).item(), rain.units
    (63.2, 'mm')
    """
    path = Path(path).expanduser()
    lines = read_lines(path)
    series = read_network(path, lines, column)
    if series is None:
        series = _from_table(read_table(path, lines), column)
    elif not series.indexes["time"].is_unique:
        raise ValueError(f"{path} has a day twice. Keep one value for each time.")
    if series.isnull().all():
        raise ValueError(f"{path} has no values, only missing ones. Check the column.")
    return series.sortby("time")
