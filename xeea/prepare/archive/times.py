"""The time axes of an archive's files, in any calendar and coding."""

import functools
import hashlib
from typing import Any, NamedTuple

import cftime
import numpy as np
import xarray as xr

# What a time stamp is truncated to, as digits of yyyymmddhhmm, in order of preference.
RESOLUTIONS = {"daily": 10**4, "sub-daily": 1, "monthly": 10**6, "yearly": 10**8}
_SAME_CALENDAR = {
    "gregorian": "standard",
    "proleptic_gregorian": "standard",
    "365_day": "noleap",
    "366_day": "all_leap",
}


class Times(NamedTuple):
    digits: np.ndarray  # yyyymmddhhmm
    calendar: str
    frequency: str | None  # unknown for a single step
    clock: tuple[int, ...] = ()  # the times of day, if there are several

    @property
    def token(self) -> tuple[Any, ...]:
        return hashlib.sha256(self.digits.tobytes()).digest(), *self[1:]


def _digits(dates: np.ndarray) -> np.ndarray:
    parts = np.array([(t.year, t.month, t.day, t.hour, t.minute) for t in dates], np.int64)
    return parts.reshape(-1, 5) @ 100 ** np.arange(4, -1, -1)


def _classified(digits: np.ndarray, calendar: str) -> Times:
    distinct, frequency = np.unique(digits), None
    for name in ("sub-daily", "daily", "monthly", "yearly") if len(distinct) > 1 else ():
        if len(np.unique(distinct // RESOLUTIONS[name])) > 0.75 * len(distinct):
            frequency = name
    clock, counts = np.unique(distinct % 10**4, return_counts=True)
    usual = tuple(clock[2 * counts > counts.max()].tolist()) if frequency == "sub-daily" else ()
    return Times(digits, _SAME_CALENDAR.get(calendar.lower(), calendar.lower()), frequency, usual)


@functools.lru_cache(2048)  # members mostly share their axes
def _from_numbers(raw: bytes, coding: str, calendar: str) -> Times:
    numbers = np.frombuffer(raw)
    if "since" in coding:
        return _classified(_digits(cftime.num2date(numbers, coding, calendar.lower())), calendar)
    if coding.startswith("day as %Y%m%d"):  # CDO's absolute axis
        hour, minute = np.divmod(np.round(numbers % 1 * 1440).clip(max=1439), 60)
        return _classified((numbers // 1 * 10**4 + 100 * hour + minute).astype(np.int64), calendar)
    if " as " in coding or not (abs(numbers) < 10**4).all():
        raise ValueError(f"its units are {coding!r}, and its values are no years")
    return _classified(numbers.astype(np.int64) * 10**8 + 7010000, calendar)


def read_times(stamps: xr.DataArray, bounds: np.ndarray | None, origin: str) -> Times:
    """A stamp at the end of its period, by the ``bounds``, moves to the middle."""
    values, attrs = stamps.values, stamps.attrs
    coding = str(attrs.get("units", ""))
    if bounds is not None and " as " not in coding:
        alike = (bounds.dtype.kind in "fiu") == (values.dtype.kind in "fiu")
        if alike and bounds.shape == (len(values), 2) and (bounds[:, 1] == values).all():
            values = bounds[:, 0] + (bounds[:, 1] - bounds[:, 0]) / 2
    try:
        if values.dtype.kind == "M":
            return _classified(_digits(values.astype("datetime64[s]").astype(object)), "standard")
        if values.dtype.kind == "O":
            return _classified(_digits(values), values[0].calendar if len(values) else "standard")
        raw = values.astype(np.float64).tobytes()
        return _from_numbers(raw, coding, str(attrs.get("calendar", "standard")))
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
