"""Sorted daily or monthly values, from steps of any length in any calendar."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xeea.conventions.description import Description
from xeea.conventions.kinds import Kind
from xeea.conventions.periods import BOUNDS, Periods
from xeea.conventions.units import DAY
from xeea.errors import check_choice, warn
from xeea.prepare.daily.passes import reduce_windows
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
    length: np.ndarray  # of each, in days
    kind: Kind  # of these values


def _is_running_total(values: np.ndarray, second: np.ndarray) -> bool:
    """Amounts fall as often as they rise. A running total falls only when it is reset."""
    cells = values.reshape(-1, values.shape[-1]) if values.size < 10**5 else None
    if cells is None:
        picks = np.linspace(0, values[..., 0].size - 1, 64).astype(int)
        cells = (
            values[np.unravel_index(picks, values.shape[:-1])] if values.ndim > 1 else values[None]
        )
    noise = 1e-4 * np.fmax.reduce(cells, axis=None)
    change, wet = np.diff(cells), cells[:, :-1] > noise
    falls, rises = (change < -noise).any(axis=0), ((change > noise) & wet).any(axis=0)
    resets = np.unique(second[1:][falls])
    few_resets = len(resets) <= min(2, len(np.unique(second)) // 4)
    return bool(few_resets and (rises & ~np.isin(second[1:], resets)).sum() >= 20)


def _to_days(
    rule: str, max_missing: float, is_said: bool, values: np.ndarray, readings: np.ndarray
) -> np.ndarray:
    """``is_said`` is whether bounds or an argument say that the steps can be added."""
    starts, second = run_starts(readings["day"]), readings["second"]
    if rule == "sum" and _is_running_total(values, second):
        doubt = (
            "The values only rise within each day, as the running totals of ERA5-Land do, which "
            "must not be added. If the total starts anew each day, pass daily='last'"
        )
        if not is_said:
            raise ValueError(f"{doubt}; if each is its own step's amount, pass daily='sum'.")
        warn(f"{doubt}. They were added.")
    slots = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(readings)))
    weights = readings["weight"] if rule in ("mean", "sum") else np.ones(len(slots))
    found = reduce_windows(_RULES[rule], values, slots, len(starts), weights, slots >= 0)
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


def _readings(periods: Periods, rule: str, is_rate: bool) -> np.ndarray:
    """How many a day should have follows the sampling of the month around it."""
    readings = np.empty(len(periods.moment), _READING)
    readings["day"], readings["second"] = np.divmod(periods.moment, DAY)
    starts = run_starts(readings["day"])
    counts = np.diff(starts, append=len(readings))
    usual = pd.Series(counts).rolling(31, center=True, min_periods=1).quantile(0.5, "higher")
    readings["expected"], readings["weight"] = np.repeat(usual.to_numpy(), counts), 1.0
    is_bounded = periods.origin == BOUNDS and (periods.end > periods.start).all()
    if rule == "sum" and is_bounded and not is_rate:  # amounts must fill the day, once
        if (periods.start[1:] < periods.end[:-1]).mean() > 0.5:
            raise ValueError(
                "By their time bounds the amounts overlap, so they cannot be added. Select steps "
                "that follow on from each other."
            )
        usual = counts / np.add.reduceat(periods.days, starts)
        readings["expected"] = np.repeat(usual, counts)
    elif rule == "sum" and is_rate:
        readings["weight"], readings["expected"] = periods.days, 1.0
    elif rule == "mean" and is_bounded:
        readings["weight"] = periods.days * np.repeat(
            counts / np.add.reduceat(periods.days, starts), counts
        )
    elif rule == "mean":  # on a day with extra readings, those in one usual step share its weight
        step = readings["day"] * DAY + readings["second"] * readings["expected"] // DAY
        sharing = np.diff(run_starts(step), append=len(step))
        extra = np.repeat(counts, counts) > readings["expected"]
        readings["weight"] = np.where(extra, 1 / np.repeat(sharing, sharing), 1.0)
    return readings


def _rule(kind: Kind, how: str) -> str:
    """Amounts add up; maxima and minima stay so; anything else is averaged."""
    if kind.statistic in ("max", "min", "running"):
        return "last" if kind.statistic == "running" else kind.statistic
    if kind.quantity is None and how != "sum":
        raise ValueError(
            f"Sub-daily values in {kind.units!r} could be amounts or levels. Pass daily='sum' for "
            "amounts, or daily='mean' or 'max'."
        )
    if (
        kind.is_rain
        and kind.depth
        and kind.statistic in ("mean", "instant")
        and kind.evidence in ("name", "cell_methods")
    ):
        warn(
            f"The values are rain by their name, but each is a {kind.statistic} by its metadata, "
            "so each day's are averaged. If they are amounts, pass daily='sum'."
        )
        return "mean"
    return "sum" if kind.quantity in ("amount", None) else "mean"


def to_days(about: Description, daily: str | None, how: str, max_missing: float) -> Days:
    """Sorted values with time last. Steps longer than a day stay as they are."""
    if daily is not None:
        check_choice("daily", daily, _RULES)
    data, time, periods, kind = about.values(), about.time, about.periods, about.kind
    if (np.diff(periods.moment) < 0).any():
        order = np.argsort(periods.moment)
        data, periods = data.isel({time: order}), periods.at(order)
    day, values = periods.moment // DAY, data.transpose(..., time).data
    starts = run_starts(day)
    several = np.diff(starts, append=len(day)) > 1
    # A record may turn from daily to hourly.
    is_finer = periods.cadence == "sub-daily" or (np.convolve(several, np.ones(31)) > 15).any()
    repeated = np.flatnonzero(
        np.diff(
            periods.moment if is_finer else periods.slots if periods.cadence == "monthly" else day
        )
        == 0
    )
    if repeated.size:
        raise ValueError(
            f"The time {data[time].values[repeated[0] + 1]} comes twice. Drop the repeats with "
            f"drop_duplicates({time!r}), or open the files with xeea.open_archive. If stamps mark "
            "the end of their steps, pass stamps='end'."
        )
    if not is_finer:
        return Days(values, day, periods.days, kind)
    rule, is_rate = daily or _rule(kind, how), kind.quantity == "rate"
    is_said = bool(daily) or periods.origin == BOUNDS or is_rate
    reduce = partial(_to_days, rule, max_missing, is_said)
    readings = _readings(periods, rule, is_rate)
    values = reduce_runs(reduce, values, day, readings, least_runs=32 * (rule == "sum"))
    if rule in ("sum", "last"):
        values = values * kind.in_mm_a_day() if is_rate and rule == "sum" else values
        units = "mm" if is_rate and rule == "sum" else kind.units
        kind = kind._replace(units=units, quantity="amount", statistics=("sum",), span=None)
    else:  # an amount stays that of one step
        span = kind.span or float(np.median(periods.days))
        kind = kind._replace(statistics=(rule,), span=span if kind.quantity == "amount" else None)
    return Days(values, day[starts], np.ones(len(starts)), kind)
