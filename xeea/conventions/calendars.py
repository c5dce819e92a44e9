"""Dates of any calendar and coding, as seconds since 1970 in that calendar."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import cftime
import numpy as np

from xeea.conventions.units import DAY

_YEAR_LENGTHS = {"360_day": 360, "noleap": 365, "all_leap": 366, "julian": 365.25}


@functools.lru_cache(2**16)
def _first_day(month: int, calendar: str) -> int:
    """Of the month with that number since the year 0."""
    if month < 12 and calendar in ("standard", "julian"):  # which have no such year
        return _first_day(12, calendar) - 31 * (12 - month)
    first, origin = (
        cftime.datetime(m // 12, m % 12 + 1, 1, calendar=calendar) for m in (month, 12 * 1970)
    )
    return int(first.toordinal() - origin.toordinal())


class Calendar(NamedTuple):
    name: str
    is_dated: bool = True  # or else it holds whole or fractional years

    def first_days(self, months: np.ndarray) -> np.ndarray:
        """Of the months with these numbers since the year 0."""
        if self.name == "360_day":
            return 30 * (months - 12 * 1970)
        distinct, rank = np.unique(months, return_inverse=True)
        return np.array([_first_day(m, self.name) for m in distinct.tolist()], np.int64)[rank]

    def months(self, days: np.ndarray) -> np.ndarray:
        """In which the days since 1970 lie."""
        if self.name == "360_day" or not days.size:
            return days // 30 + 12 * 1970
        first, last = 12 * (1970 + np.array([days.min(), days.max()]) / self.year_length)
        near = np.arange(int(first) - 2, int(last) + 3)
        return near[np.searchsorted(self.first_days(near), days, side="right") - 1]

    @property
    def year_length(self) -> float:
        return _YEAR_LENGTHS.get(self.name, 365.2425)

    def dates(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Years, months and days."""
        months = self.months(days)
        return months // 12, months % 12 + 1, days - self.first_days(months) + 1

    def enclosing(self, seconds: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
        """The start and end of the calendar's own spans of ``length`` months."""
        first = self.months(seconds // DAY) // length * length
        return DAY * self.first_days(first), DAY * self.first_days(first + length)


# xarray writes lazy times in the last two.
_PER_SECOND = {"millisecond": 1e3, "microsecond": 1e6, "nanosecond": 1e9}


def seconds_of(stamps: np.ndarray, coding: Mapping[Any, Any]) -> tuple[np.ndarray, Calendar]:
    """Of dates; or of numbers, by the units and calendar in ``coding``, and else as years."""
    if stamps.dtype.kind == "M":
        if np.isnat(stamps).any():
            raise ValueError("some are missing")
        # To the nearest second, since times in single precision fall just short of midnight.
        milliseconds = stamps.astype("datetime64[ms]").astype(np.int64)
        return (milliseconds + 500) // 1000, Calendar("proleptic_gregorian")
    if stamps.size and isinstance(first := stamps[0], cftime.datetime):
        origin = first.replace(year=1970, month=1, day=1).toordinal()
        seconds = [
            DAY * t.toordinal() + 3600 * t.hour + 60 * t.minute + t.second + (t.microsecond > 5e5)
            for t in stamps
        ]
        return np.array(seconds, np.int64) - DAY * origin, Calendar(first.calendar)
    numbers, units = stamps.astype(float), str(coding.get("units", ""))
    name = str(coding.get("calendar", "standard")).lower()
    unit, since, reference = units.partition(" since ")
    if per_second := _PER_SECOND.get(unit.strip().lower().removesuffix("s")):
        numbers = np.where(abs(numbers) < 9.2e18, numbers / per_second, np.nan)  # else a fill
        units = f"seconds{since}{reference}"
    if "since" in units and (abs(numbers) < 1e15).all():
        (origin, later), calendar = seconds_of(cftime.num2date([0, 1000], units, name), {})
        return origin + np.round(numbers * ((later - origin) / 1000)).astype(np.int64), calendar
    if units.startswith("day as %Y%m%d"):  # CDO's absolute axis
        calendar = Calendar(cftime.datetime(1970, 1, 1, calendar=name).calendar)
        months = (numbers // 10**4 * 12 + numbers // 100 % 100 - 1).astype(np.int64)
        minutes = np.round(1440 * (calendar.first_days(months) + numbers % 100 - 1))
        return 60 * minutes.astype(np.int64), calendar
    if "since" in units or " as " in units or not (abs(numbers) < 1e6).all():
        raise ValueError(f"its units are {units!r}, and its values are no years")
    days = 360 * (numbers - 1970) + 0.3 * (numbers % 1 < 0.99)  # 2000.083 is February
    return np.floor(days * DAY).astype(np.int64), Calendar("360_day", False)


def moved(stamps: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    shifts = seconds.astype("timedelta64[s]")
    return stamps + (shifts if stamps.dtype.kind == "M" else shifts.astype(object))
