"""Daily and sub-daily time axes of any calendar."""

import re
from functools import partial
from typing import Any, NamedTuple

import cftime
import numpy as np
import xarray as xr

from xeea.conventions import units
from xeea.conventions.fill_values import mask_fill_values
from xeea.errors import check_choice
from xeea.prepare.runs import reduce_runs, run_starts

_DAY = 86400
_DAILY_RULES = {"mean": np.add, "sum": np.add, "max": np.maximum, "min": np.minimum}


class Days(NamedTuple):
    values: Any  # (..., day)
    number: np.ndarray  # consecutive days have consecutive numbers
    year: np.ndarray
    month: np.ndarray
    calendar: str


def days_in_months(calendar: str, year: int, month: int, n_months: int) -> int:
    """The length of ``n_months`` from the start of that month."""
    later = divmod(12 * year + month - 1 + n_months, 12)
    first = cftime.datetime(year, month, 1, calendar=calendar)
    return (cftime.datetime(later[0], later[1] + 1, 1, calendar=calendar) - first).days


def _seconds(stamps: xr.DataArray) -> np.ndarray:
    if stamps.dtype.kind == "M":
        return stamps.values.astype("datetime64[s]").astype(np.int64)
    if not isinstance(stamps.values[0], cftime.datetime):
        raise ValueError(
            f"Block extremes need dates along {stamps.name!r}, not {stamps.dtype} values. Decode "
            "the times; yearly extremes can go straight to fit."
        )
    return np.array(
        [_DAY * t.toordinal() + 3600 * t.hour + 60 * t.minute + t.second for t in stamps.values]
    )


def _daily_rule(data: xr.DataArray, how: str) -> str:
    """Amounts of rain add up; maxima and minima stay so; anything else is averaged."""
    for extreme in "max", "min":
        if f"time: {extreme}imum" in str(data.attrs.get("cell_methods")):
            return extreme
    if not units.is_depth(units.units_of(data)):
        return "mean"
    words = f"{data.name} {data.attrs.get('standard_name')} {data.attrs.get('long_name')}"
    if how == "sum" or re.search(r"precip|rain|\b(tp|pr|rr)\b", words.lower()):
        return "sum"
    raise ValueError(
        f"Sub-daily values in {units.units_of(data)!r} could be amounts or levels. Pass "
        "daily='sum' for amounts, or daily='mean' or 'max'."
    )


def _to_days(rule: str, steps: int, values: np.ndarray, day: np.ndarray) -> np.ndarray:
    values = mask_fill_values(values, "The data").astype(np.float64)
    starts = run_starts(day)
    reduced = _DAILY_RULES[rule].reduceat(values, starts, axis=-1) / (
        steps if rule == "mean" else 1
    )
    return np.where(np.diff(starts, append=len(day)) >= steps, reduced, np.nan)


def to_days(data: xr.DataArray, time: str, daily: str | None, how: str) -> Days:
    """Sorted daily values, with time last. A day that lacks any of its steps is missing."""
    if daily is not None:
        check_choice("daily", daily, _DAILY_RULES)
    if data.sizes[time] < 2:
        raise ValueError(f"The data have {data.sizes[time]} time steps. Check the selection.")
    seconds = _seconds(data[time])
    if (np.diff(seconds) < 0).any():
        data, seconds = data.isel({time: np.argsort(seconds)}), np.sort(seconds)
    step = np.median(np.diff(np.unique(seconds))) if seconds[-1] > seconds[0] else _DAY
    if step > 2 * _DAY:
        raise ValueError(
            f"The data come every {step / _DAY:.0f} days, but block extremes need daily or finer "
            "values. Yearly extremes can go straight to fit."
        )
    day, steps = seconds // _DAY, max(round(_DAY / step), 1)
    repeated = np.flatnonzero(np.diff(day if steps == 1 else seconds) == 0)
    if repeated.size:
        raise ValueError(
            f"The time {data[time].values[repeated[0] + 1]} comes twice. Drop the repeats with "
            f"drop_duplicates({time!r}), or open the files with xeea.open_archive."
        )
    values, starts = data.transpose(..., time).data, run_starts(day)
    if steps > 1:
        values = reduce_runs(partial(_to_days, daily or _daily_rule(data, how), steps), values, day)
    dates = data[time].dt
    return Days(
        values, day[starts], dates.year.values[starts], dates.month.values[starts], dates.calendar
    )
