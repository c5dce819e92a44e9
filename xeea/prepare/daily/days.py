"""Sorted daily or monthly values, from steps of any length in any calendar."""

from functools import partial
from typing import Any, NamedTuple

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xeea.conventions.fill_values import warn_of_fill_values
from xeea.errors import check_choice, warn
from xeea.prepare.daily.passes import reduce_windows
from xeea.prepare.daily.steps import DAY, Steps, daily_rule, in_seconds, statistic_of
from xeea.prepare.runs import reduce_runs, run_starts
from xeea.stats.kernels import fields

_RULES = {
    "mean": fields.SUM,
    "sum": fields.SUM,
    "max": fields.MAXIMUM,
    "min": fields.MINIMUM,
    "last": fields.LAST,
}
_READING = np.dtype([("day", "i8"), ("second", "i8"), ("weight", "f8"), ("expected", "f8")])


class Days(NamedTuple):
    values: Any  # (..., day)
    number: np.ndarray  # consecutive days have consecutive numbers
    year: np.ndarray
    month: np.ndarray
    day: np.ndarray
    calendar: str
    statistic: str | None  # what a day's value is, if that is known


def dates_of(numbers: np.ndarray, like: xr.DataArray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The year, month and day of each day's number, in the calendar of the stamps ``like``."""
    years = like.dt.year.values if like.dtype.kind == "M" else [t.year for t in like.values]
    months = np.arange(12 * (min(years) - 1), 12 * (max(years) + 3))
    if like.dtype.kind == "M":
        firsts = (months - 12 * 1970).astype("datetime64[M]").astype("datetime64[s]")
    else:
        known = like.values[0]
        options = {"calendar": known.calendar, "has_year_zero": known.has_year_zero}
        months = months[(months >= 12) | known.has_year_zero]
        firsts = np.array(
            [cftime.datetime(m // 12, m % 12 + 1, 1, **options) for m in months.tolist()]
        )
    starts = in_seconds(firsts, like.name) // DAY
    index = np.searchsorted(starts, numbers, side="right") - 1
    return months[index] // 12, months[index] % 12 + 1, numbers - starts[index] + 1


def _is_running_total(values: np.ndarray, second: np.ndarray) -> bool:
    """Amounts fall as often as they rise. A running total falls only when it is reset."""
    cells = values.reshape(-1, values.shape[-1]) if values.size < 10**5 else None
    if cells is None:
        picks = np.linspace(0, values[..., 0].size - 1, 64).astype(int)
        cells = (
            values[np.unravel_index(picks, values.shape[:-1])] if values.ndim > 1 else values[None]
        )
    noise = 1e-4 * np.fmax.reduce(np.where(np.abs(cells) < fields.LARGE, cells, 0), axis=None)
    change, wet = np.diff(cells), cells[:, :-1] > noise
    falls, rises = (change < -noise).any(axis=0), ((change > noise) & wet).any(axis=0)
    resets = np.unique(second[1:][falls])
    few_resets = len(resets) <= min(2, len(np.unique(second)) // 4)
    return bool(few_resets and (rises & ~np.isin(second[1:], resets)).sum() >= 20)


def _to_days(rule: str, max_missing: float, values: np.ndarray, readings: np.ndarray) -> np.ndarray:
    starts, second = run_starts(readings["day"]), readings["second"]
    if rule == "sum" and _is_running_total(values, second):
        raise ValueError(
            "The values only rise within each day, so they are running totals, as ERA5-Land's "
            "accumulations are, and adding them would be wrong. If the total starts anew each "
            "day, pass daily='last'; otherwise take differences first."
        )
    slots = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(readings)))
    weights = readings["weight"] if rule == "mean" else np.ones(len(slots))
    found = reduce_windows(_RULES[rule], values, slots, len(starts), weights, slots >= 0)
    warn_of_fill_values(found.n_fill)
    if rule == "last":
        highest = reduce_windows(fields.MAXIMUM, values, slots, len(starts), weights, slots >= 0)
        if (highest.values > found.values + 1e-3 * np.nanmax(highest.values, initial=0)).any():
            raise ValueError(
                "daily='last' needs a total that rises through each day, but these values fall "
                "within one. If 00:00 holds the total of the day before, pass stamps='end'."
            )
        last = np.append(starts[1:], len(readings)) - 1
        whole = np.broadcast_to(
            second[last] + DAY / readings["expected"][last] >= DAY, found.counts.shape
        )
    else:
        whole = found.counts >= np.maximum(
            (1 - max_missing) * readings["expected"][starts] - 1e-9, 1e-9
        )
    if len(starts) > 30 and 2 * whole.sum() < (found.counts > 0).sum():
        warn(
            f"Most days lack more than max_missing={max_missing:g} of their readings, and count as "
            "missing. Raise max_missing, or make daily values yourself."
        )
    return np.where(
        whole, found.values / (np.maximum(found.counts, 1e-9) if rule == "mean" else 1), np.nan
    )


def _readings(seconds: np.ndarray) -> np.ndarray:
    """How many a day should have follows the sampling of the month around it."""
    readings = np.empty(len(seconds), _READING)
    readings["day"], readings["second"] = np.divmod(seconds, DAY)
    counts = np.diff(run_starts(readings["day"]), append=len(seconds))
    usual = pd.Series(counts).rolling(31, center=True, min_periods=1).quantile(0.5, "higher")
    readings["expected"] = np.repeat(usual.to_numpy(), counts)
    # On a day with extra readings, those in one step of the usual length share its weight.
    step = readings["day"] * DAY + readings["second"] * readings["expected"] // DAY
    sharing = np.diff(run_starts(step), append=len(step))
    extra = np.repeat(counts, counts) > readings["expected"]
    readings["weight"] = np.where(extra, 1 / np.repeat(sharing, sharing), 1.0)
    return readings


def to_days(
    data: xr.DataArray, time: str, steps: Steps, daily: str | None, how: str, max_missing: float
) -> Days:
    """Sorted values with time last. Steps longer than a day stay as they are."""
    if daily is not None:
        check_choice("daily", daily, _RULES)
    seconds = steps.seconds
    if (np.diff(seconds) < 0).any():
        data, seconds = data.isel({time: np.argsort(seconds)}), np.sort(seconds)
    day, starts = seconds // DAY, run_starts(seconds // DAY)
    readings = _readings(seconds) if len(starts) < len(day) else None
    if readings is not None and readings["expected"].max() == 1:
        readings = None
    repeated = np.flatnonzero(np.diff(day if readings is None else seconds) == 0)
    if repeated.size:
        raise ValueError(
            f"The time {data[time].values[repeated[0] + 1]} comes twice. Drop the repeats with "
            f"drop_duplicates({time!r}), or open the files with xeea.open_archive."
        )
    values, statistic = data.transpose(..., time).data, statistic_of(data.attrs)
    if readings is not None:
        statistic = daily or daily_rule(data, how)
        reduce = partial(_to_days, statistic, max_missing)
        values = reduce_runs(reduce, values, day, readings, least_runs=32 * (statistic == "sum"))
    calendar = (
        "proleptic_gregorian" if data[time].dtype.kind == "M" else data[time].values[0].calendar
    )
    return Days(values, day[starts], *dates_of(day[starts], data[time]), calendar, statistic)
