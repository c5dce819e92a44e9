"""Read a series from text: the GMST producers' files, the Climate Explorer's, or two columns."""

import datetime
import os
import re
import statistics
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

from xeea.errors import check_choice, listing, warn
from xeea.prepare.text.table import Table, read_table

Date = tuple[int, int, int]  # 0 for a month or day that is not given


def _parse_dates(table: Table) -> list[Date]:
    parts = [re.split(r"[-/.,]", re.split("[T ]", row.fields[0])[0]) for row in table.rows]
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


def _date_columns(table: Table, dates: list[Date]) -> tuple[list[Date], int]:
    """Take month and day from further columns while dates repeat. Returns the next column."""
    column = 1
    for part, most in (1, 12), (2, 31):
        if 2 * len(set(dates)) > len(dates) or any(date[part] for date in dates):
            break
        numbers = table.numbers(column)
        if (
            not np.isin(numbers, range(1, most + 1)).all()
            or len(table.rows[0].fields) <= column + 1
        ):
            break
        dates = [
            (y, int(n), 0) if part == 1 else (y, m, int(n))
            for (y, m, _), n in zip(dates, numbers, strict=True)
        ]
        column += 1
    return dates, column


def _check_widths(table: Table) -> int:
    """The number of columns. A row with more than the others has a separator in a number."""
    usual = statistics.mode(len(row.fields) for row in table.rows if len(row.fields) > 1)
    width = len(table.header) if table.header and table.delimiter else usual
    for row in table.rows:
        if len(row.fields) > width or (
            table.delimiter is None and 1 < len(row.fields) < width != 13
        ):
            raise table.error(
                row,
                f"there are {len(row.fields)} columns where {width} are expected. With decimal "
                "commas, separate the columns by semicolons.",
            )
    return width


def _choose_column(table: Table, first: int, width: int, column: str | int | None) -> int:
    header = table.header
    if isinstance(column, str):
        check_choice("column", column, header[first:])
        return header.index(column)
    if column is not None:
        if not first <= column < width:
            raise ValueError(f"column must be from {first} to {width - 1} in {table.path}.")
        return column
    if "J-D" in header:
        return header.index("J-D")
    uncertainties = all(re.search("confidence|unc|error", h.lower()) for h in header[first + 1 :])
    split_numbers = table.delimiter == "," and not header and width > first + 1
    if split_numbers or not (uncertainties or len(header) != width):
        which = listing(header[first:]) if header else "or decimal commas"
        raise ValueError(
            f"{table.path} has several columns of values ({which}). "
            "Choose one with column=..., by name or by number from 0."
        )
    return first


def _describe(table: Table, column: int) -> tuple[str, dict[str, str]]:
    """The series' name, and its units and long name if the file gives them."""
    heading = table.header[column] if column < len(table.header) else ""
    if heading == "J-D":
        return "anomaly", {"units": "degC", "long_name": "yearly mean temperature anomaly"}
    for text in table.comments:
        if found := re.match(r"(\S+) \[(.*?)\]\s*(.*)", text):
            name, units, long_name = found.groups()
            break
    else:
        found = re.fullmatch(r"(.*?)\s*[(\[](.*)[)\]]", heading)
        long_name, units = found.groups() if found else (heading, "")
        name = long_name
    attrs = {"units": units, "long_name": long_name}
    return re.sub(r"\W+", "_", name).strip("_") or "value", {k: v for k, v in attrs.items() if v}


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


def read_series(path: str | os.PathLike[str], *, column: str | int | None = None) -> xr.DataArray:
    """Read a time series from a text file.

    It knows the files of GISTEMP, HadCRUT5, NOAA, Berkeley Earth and the KNMI Climate Explorer,
    and two columns as any spreadsheet saves them.

    Parameters
    ----------
    path : str or os.PathLike
        The file. Its first column, or one headed year, date or time, holds years or dates.
    column : str or int, optional
        The values' column, by heading or by number from 0, where there are several.

    Returns
    -------
    xarray.DataArray
        On ``time``: integer years, or dates for monthly and daily data. Missing values are NaN.

    Examples
    --------
    >>> path = folder / "rain.csv"
    >>> _ = path.write_text("Year;Rain (mm)\\n2023;41,5\\n2024;63,2\\n")
    >>> rain = xeea.read_series(path)
    >>> rain.sel(time=2024).item(), rain.units
    (63.2, 'mm')
    """
    table = read_table(Path(path).expanduser())
    dates, first = _date_columns(table, _parse_dates(table))
    width = _check_widths(table)
    by_month = width == 13 and (
        not table.header or table.header[1].lower()[:3] in ("jan", "1", "01")
    )
    if by_month and first == 1 and column is None:
        values = np.column_stack([table.numbers(month) for month in range(1, 13)]).ravel()
        dates = [(date[0], month, 0) for date in dates for month in range(1, 13)]
        name, attrs = _describe(table._replace(header=[]), first)
    else:
        chosen = _choose_column(table, first, width, column)
        values, (name, attrs) = table.numbers(chosen), _describe(table, chosen)
    if np.isnan(values).all():
        raise ValueError(f"{table.path} has no values, only missing ones. Check the column.")
    series = xr.DataArray(values, {"time": _time_axis(table, dates)}, name=name, attrs=attrs)
    return _without_warming_levels(table, series.sortby("time"))
