"""The role of each column of a table, from its heading; and the times that they spell."""

import calendar
import re

import numpy as np

from xeea.prepare.text.table import TIME_HEADING, Table, month_number

_ROLES = {
    "month": "month|mon|mo|mnth|monat|mois|mes",
    "day": "day|dd|dy|tag|jour|dia",
    "day of the year": "doy|yday|jday|julian[ _]?day|day[ _]?of[ _]?(the )?year",
    "hour": r"hours?|hh?|hr|hhmm|time|heure|stunde|uur",
    "minute": "minute",
    "station": "stations?([ _]?(id|name|no|number|code))?|stn|staid|site|city|num_poste|nom_usuel"
    "|id|name",
    "element": "element|variable|parameter",
    "lat": "lat|latitude",
    "lon": "lon|longitude",
    "flag": r"(\w*_|[mqs])?flags?|quality|qc|qn(_\d+)?|q_\w+|\w+_attributes",
    "remark": "remarks?|comments?|notes?|source",
    "beside": r"elevation|alti(tude)?|souid|eor|obs_time|.*(confidence|\bunc|\berror).*",
    "time": TIME_HEADING.pattern,
}
# The parts of a time after its year, each with its range.
_PARTS = {"month": (1, 12), "day": (1, 31), "hour": (0, 24), "minute": (0, 59)}
ABSENT = -1


def roles_of(table: Table, width: int) -> dict[int, str]:
    """Of every column after the first, which holds the year or date."""
    names = [name.lower() for name in table.header] + [""] * width
    roles = {}
    for column, name in enumerate(names[1:width], 1):
        bare = re.sub(r"\s*[(\[].*", "", name)
        role = next((role for role, words in _ROLES.items() if re.fullmatch(words, bare)), "value")
        roles[column] = "month" if name == "mm" and "dd" in names else role
    return roles


def _stamps(table: Table) -> np.ndarray:
    """(row, part): the year, month, day, hour and minute in the first column, or ABSENT."""
    dates, _, clocks = zip(
        *(row.fields[0].replace(" ", "T").partition("T") for row in table.rows), strict=True
    )
    parts = [re.split(r"[-/.,]", date) for date in dates]
    if all(re.fullmatch(r"\d+[.,]0*", date) for date in dates):
        parts = [p[:1] for p in parts]  # whole numbers saved as floats, and no Januaries
    year_last = [list(map(int, p)) for p in parts if len(p) == 3 and len(p[2]) == 4]
    month_first = any(p[1] > 12 for p in year_last)
    order_known = month_first or any(p[0] > 12 for p in year_last)
    if not order_known and len({p[2] for p in year_last}) < len(year_last):
        raise table.error(
            table.rows[0], "day and month could be either way round. Write dates as 2019-07-25."
        )
    found = []
    for date, clock, p in zip(dates, clocks, parts, strict=True):
        if len(p) == 3 and len(p[2]) == 4:
            p = [p[2], p[0], p[1]] if month_first else p[::-1]
        elif len(p[0]) > 4:
            p = [p[0][:4], *re.findall(r"\d\d", p[0][4:])]
        elif len(p) == 2 and date[4] in ".,":  # a fractional year
            p = [p[0], str(int(float(f"0.{p[1]}") * 12 + 0.01) + 1)]
        found.append([int(part) for part in [*p, *_clock(clock), *[ABSENT] * 4][:5]])
    return np.array(found)


def _clock(text: str) -> tuple[int, ...]:
    if not (found := re.match(r"(\d\d?):(\d\d)(?::\d\d)?\s*([ap]m)?", text, re.IGNORECASE)):
        return ()
    hour = int(found[1]) % 12 + 12 * (found[3].lower() == "pm") if found[3] else int(found[1])
    return hour, int(found[2])


def _part(table: Table, column: int, part: str) -> np.ndarray | None:
    """(row, parts from this one on), if the column could hold it."""
    texts = table.texts(column)
    if part == "month" and all(named := [month_number(text) for text in texts]):
        return np.array(named)[:, None]
    if part == "hour" and all(clocks := [_clock(text) for text in texts]):
        return np.array(clocks)
    numbers = np.zeros(len(texts)) - 1 if table.holds_text(column) else table.numbers(column)
    low, high = _PARTS.get(part, (1, 366))
    if part == "hour" and numbers.max() >= 100 and (numbers % 100 < 60).all():
        return np.column_stack(np.divmod(numbers, 100)) if numbers.max() <= 2400 else None
    return numbers[:, None] if np.isin(numbers, range(low, high + 1)).all() else None


def times_of(table: Table, roles: dict[int, str], series: np.ndarray) -> np.ndarray:
    """`_stamps`, with the parts in columns so headed, or else in the next ones while times repeat.

    ``series`` numbers each row's station and element. Columns that are used leave ``roles``.
    """
    times = _stamps(table)
    for at, part in enumerate(_PARTS, 1):
        if (times[:, at] != ABSENT).any():
            continue
        repeats = 2 * len(np.unique(np.column_stack([series, times]), axis=0)) <= len(times)
        values = [column for column, role in roles.items() if role == "value"]
        options = [part, "day of the year", "day"] if part == "month" else [part]
        headed = [(c, option) for option in options for c in roles if roles[c] == option]
        if headed and (repeats or headed[0][1] == part in ("month", "day")):
            tried = headed[:1]
        elif repeats and len(values) not in (0, 1, 31) and not (table.header and at > 2):
            tried = [(values[0], option) for option in options[:2]]
        else:
            break
        for column, option in tried:
            numbers = _part(table, column, option if option == part else "day of the year")
            if numbers is not None and (headed or option == part or numbers.max() >= 360):
                del roles[column]
                if option != part:
                    days = (times[:, 0] - 1970).astype("M8[Y]") + (numbers[:, 0] - 1).astype(
                        "m8[D]"
                    )
                    months = days.astype("M8[M]")
                    numbers = (
                        np.column_stack([months.astype(int) % 12, (days - months).astype(int)]) + 1
                    )
                times[:, at : at + numbers.shape[1]] = numbers
                break
        else:
            if headed:
                name = table.header[headed[0][0]]
                raise ValueError(f"{table.path}: the column {name!r} does not hold each {part}.")
            break
    return times


def spread(
    table: Table, times: np.ndarray, columns: list[int]
) -> tuple[np.ndarray, np.ndarray] | None:
    """The times of twelve months in a year's row, or of 31 days in a month's; and which exist."""
    starts = not table.header or table.header[columns[0]].lower()[:3] in ("jan", "1", "01")
    at = int((times[0] != ABSENT).sum())
    if (at, len(columns)) != (2, 31) and not ((at, len(columns)) == (1, 12) and starts):
        return None
    every = np.repeat(times, len(columns), axis=0)
    every[:, at] = np.tile(np.arange(1, len(columns) + 1), len(times))
    exists = [
        day <= calendar.monthrange(year, month)[1] for year, month, day in every[:, :3].tolist()
    ]
    return every, np.array(exists)


def time_axis(table: Table, times: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Years, days or hours: the coarsest that tell most rows of a series apart."""

    def apart(parts: int) -> bool:
        return 2 * len(np.unique(np.column_stack([series, times[:, :parts]]), axis=0)) > len(times)

    if apart(1):
        return times[:, 0]
    days = [f"{y:04}-{max(m, 1):02}-{max(d, 1):02}" for y, m, d in times[:, :3].tolist()]
    try:
        dates = np.array(days, "datetime64[s]")
    except ValueError as error:
        raise ValueError(f"{table.path} has a date that does not exist: {error}.") from error
    minutes = np.maximum(times[:, 3:], 0) @ [60, 1]
    return dates if apart(3) else dates + minutes.astype("timedelta64[m]")
