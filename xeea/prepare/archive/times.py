"""The time axes of an archive's files, in any calendar and coding."""

import functools
import hashlib
from typing import Any, NamedTuple

import cftime
import numpy as np
import xarray as xr

from xeea.conventions.calendars import seconds_of
from xeea.conventions.periods import PERIOD, START, Periods
from xeea.conventions.units import DAY

# What a time stamp is truncated to, as digits of yyyymmddhhmm, in order of preference.
RESOLUTIONS = {"daily": 10**4, "sub-daily": 1, "monthly": 10**6, "yearly": 10**8}


class Times(NamedTuple):
    digits: np.ndarray  # yyyymmddhhmm
    calendar: str
    frequency: str | None  # unknown for a single step
    clock: tuple[int, ...] = ()  # the times of day, if there are several
    n_strays: int = 0  # steps whose stamps lie far from all others
    unused: tuple[int, ...] = ()  # those, and totals that a later one includes
    lacks_bounds: bool = False  # which it names, and which could move its steps

    @property
    def steps(self) -> np.ndarray:
        return np.delete(np.arange(len(self.digits)), self.unused)

    @property
    def token(self) -> tuple[Any, ...]:
        return hashlib.sha256(self.digits.tobytes()).digest(), *self[1:]


def _strays(seconds: np.ndarray) -> tuple[int, ...]:
    """A failed write leaves the time 0, which would pass for the start of the run."""
    distinct = np.unique(seconds)
    gaps = np.diff(distinct)
    far = 2.5 * gaps[1:-1].max() if len(gaps) > 2 else np.inf
    alone = [distinct[end] for end in (0, -1) if gaps.size and gaps[end] > far]
    return tuple(np.flatnonzero(np.isin(seconds, alone)).tolist())


def _of_periods(periods: Periods) -> Times:
    """A stamp that is not in its step's own day, month or year moves to the step's middle."""
    complete, last = periods.completed("the file")
    if last is not None:
        times, digits = _of_periods(complete), np.zeros(len(periods.stamp), np.int64)
        digits[last] = times.digits
        unused = np.setdiff1d(np.arange(len(digits)), last[times.steps])
        return times._replace(digits=digits, unused=tuple(unused.tolist()))
    fits = (periods.slots == periods._replace(moment=periods.stamp).slots).all()
    seconds = periods.stamp if fits else periods.moment
    if not periods.calendar.is_dated and periods.cadence == "yearly":
        seconds = periods.start + 180 * DAY
    minutes = (seconds + 30) // 60
    year, month, day = periods.calendar.dates(minutes // 1440)
    clock = minutes % 1440 // 60 * 100 + minutes % 60
    clocks, counts = np.unique(clock, return_counts=True)
    cadence = {"irregular": "daily", "seasonal": "monthly"}.get(periods.cadence, periods.cadence)
    is_plain = periods.calendar.name == "proleptic_gregorian" or not periods.calendar.is_dated
    return Times(
        ((year * 100 + month) * 100 + day) * 10**4 + clock,
        "standard" if is_plain else periods.calendar.name,
        cadence if np.ptp(seconds) else None,
        tuple(clocks[2 * counts > counts.max()].tolist()) if cadence == "sub-daily" else (),
        len(strays := _strays(seconds)),
        strays,
    )


@functools.lru_cache(2048)  # members mostly share their axes
def _of_numbers(raw: bytes, units: str, calendar: str) -> tuple[Periods, Times, bool]:
    coding = {"units": units, "calendar": calendar}
    periods = Periods.around(*seconds_of(np.frombuffer(raw), coding))
    return periods.at(np.arange(1)), _of_periods(periods), periods.is_ambiguous


def read_times(data: xr.DataArray, time: str, origin: str) -> Times:
    values, said = data[time].values, data[time].encoding | data[time].attrs
    if not values.size:
        return Times(np.zeros(0, np.int64), "standard", None)
    try:
        if values.dtype.kind in "MO":
            return _of_periods(Periods.of(data, time, origin))
        coding = str(said.get("units", "")), str(said.get("calendar", "standard"))
        first, times, is_ambiguous = _of_numbers(values.astype(np.float64).tobytes(), *coding)
        ends = [data[name].variable for name in PERIOD if START in data.coords]
        # Bounds can lie scattered through a whole file, so the first says whether they matter.
        bounded = first.within([end[:1] for end in ends], said, origin) if ends else first
        if bounded.slots == first.slots and (bounded.end != first.stamp or bounded is first):
            return times._replace(lacks_bounds=is_ambiguous and "bounds" in said and not ends)
        return _of_periods(Periods.around(*seconds_of(values, said)).within(ends, said, origin))
    except (ValueError, OverflowError, AttributeError) as error:
        raise ValueError(f"The times of {origin} cannot be decoded: {error}") from error


def as_index(digits: np.ndarray, calendar: str, frequency: str) -> xr.CFTimeIndex:
    return _as_index(digits.astype(np.int64).tobytes(), calendar, frequency)


@functools.lru_cache(16)  # and so do models, whose dates take 10 MB
def _as_index(raw: bytes, calendar: str, frequency: str) -> xr.CFTimeIndex:
    digits = np.frombuffer(raw, np.int64)
    fields = digits[:, None] // 100 ** np.arange(4, -1, -1) % [10**9, 100, 100, 100, 100]
    if "daily" not in frequency:  # so that the day exists in every calendar
        fields[:, 2] = np.minimum(fields[:, 2], 28)
    date = type(cftime.num2date(0, "days since 2000-01-01", calendar))
    return xr.CFTimeIndex([date(*row) for row in fields.tolist()])
