"""One extreme, mean or total a year."""

import numbers
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import dask.array
import numpy as np
import xarray as xr

from xeea.conventions import units
from xeea.conventions.fill_values import is_fill
from xeea.conventions.meaning import meaning_of
from xeea.conventions.roles import find_time
from xeea.errors import as_list, check_choice, check_integer, listing, warn
from xeea.prepare.archive.spliced import Spliced, source_of
from xeea.prepare.daily.by_block import Blocks, Plan, by_block
from xeea.prepare.daily.days import Days, to_days
from xeea.prepare.daily.seasons import Season, month_lengths
from xeea.prepare.daily.steps import DAY, Steps, read_steps
from xeea.stats.kernels import fields

_EXTREMES = {"maximum": fields.MAXIMUM, "minimum": fields.MINIMUM}
_DAILY_WORDS = {"max": "maximum", "min": "minimum", "mean": "mean"}


class Blocking(NamedTuple):
    """The arguments that extremes and means share."""

    months: int | Sequence[int] | None
    days: Sequence[str] | None
    how: str
    max_missing: float
    daily: str | None
    stamps: str | None


class _Calendar(NamedTuple):
    season: Season
    steps: Steps
    days: Days
    in_season: np.ndarray
    block: np.ndarray  # by day: its place among the years, or -1
    years: np.ndarray
    lengths: np.ndarray  # of each year's season, in days
    source: Spliced | None  # if the days are an archive's steps, as they are


def _lay_out(
    data: xr.DataArray, asked: Blocking, bounds: xr.Variable | None, longest: int
) -> _Calendar:
    """``longest`` is the step, in days, that the call can still use."""
    season = Season.read(asked.months, asked.days)
    check_choice("how", asked.how, ("mean", "sum"))
    if not isinstance(asked.max_missing, numbers.Real) or not 0 <= asked.max_missing <= 1:
        raise ValueError(f"max_missing is a share of days from 0 to 1, not {asked.max_missing!r}.")
    if data.dtype.kind not in "fiub":
        raise ValueError(f"The data must hold numbers, not {data.dtype}. Convert them with astype.")
    time = find_time(data, "The data")
    steps = read_steps(data, time, asked.stamps, bounds)
    if steps.usual > longest * DAY or 2 * DAY < steps.usual < 28 * DAY:
        needed = (
            "block extremes need daily or finer"
            if longest < 28
            else "means need monthly, daily or finer"
        )
        raise ValueError(
            f"The data come every {steps.usual / DAY:.0f} days, but {needed} values. Yearly "
            "values can go straight to fit."
        )
    days = to_days(data, time, steps, asked.daily, asked.how, float(asked.max_missing))
    in_season = season.holds(days.month, days.day)
    if not in_season.any():
        raise ValueError(f"The data have no day in the months {listing(season.months)}.")
    axis = data.dims.index(time)
    source = source_of(data.data) if data.chunks and steps.usual >= DAY else None
    source = source if (np.diff(steps.seconds) > 0).all() else None
    if source and not in_season.all():
        fewer = data.data[(slice(None),) * axis + (np.flatnonzero(in_season),)]
        days = days._replace(
            values=np.moveaxis(fewer, axis, -1),
            **{n: getattr(days, n)[in_season] for n in ("number", "year", "month", "day")},
        )
        source, in_season = source_of(fewer), in_season[in_season]
    owner = season.block(days.year, days.month, days.day)
    years = np.arange(owner[in_season][0], owner[in_season][-1] + 1)
    block = np.where(in_season, owner - years[0], -1)
    lengths = season.lengths(years, days.calendar)
    return _Calendar(season, steps, days, in_season, block, years, lengths, source)


def _reduce(
    plan: Plan, values: Any, calendar: _Calendar, max_missing: float, kept: Any = ()
) -> Any:
    least = np.where(
        np.isin(calendar.years, kept), 0.0, (1 - max_missing) * calendar.lengths - 1e-9
    )
    present = np.bincount(
        plan.block[calendar.in_season], plan.weight[calendar.in_season], len(least)
    )
    offered = present >= least
    inner = slice(1, -1) if len(offered) > 2 else slice(None)  # the ends are often incomplete
    if not offered.any() or (
        len(offered) > 2 and 2 * offered[inner].sum() < (present[inner] > 0).sum()
    ):
        warn(
            f"Most blocks are NaN: the time axis lacks more than max_missing={max_missing:g} of "
            "their days. Pass the months that the data cover, or raise max_missing."
        )
    source, check = (
        calendar.source if values is calendar.days.values else None,
        calendar.steps.check,
    )
    if check is not None and isinstance(values, np.ndarray):
        values = dask.array.from_array(values, chunks=-1)
    blocks = by_block(plan, values, Blocks(calendar.years, least, offered), source)
    return blocks if check is None else blocks * check


def _labelled(data: xr.DataArray, values: Any, calendar: _Calendar, index: str) -> xr.DataArray:
    time = find_time(data, "The data")
    attrs = {key: data.attrs[key] for key in ("units", "units_metadata") if key in data.attrs}
    attrs = meaning_of(data.attrs) | attrs
    attrs["long_name"] = f"yearly {index} of {data.attrs.get('long_name', data.name or 'the data')}"
    attrs |= {"block_index": index} | calendar.season.attrs
    if calendar.days.statistic in _DAILY_WORDS and not units.is_rain(data.attrs, data.name):
        attrs["block_daily"] = _DAILY_WORDS[calendar.days.statistic]
    coords = {name: c for name, c in data.coords.items() if time not in c.dims}
    dims = [*(dim for dim in data.dims if dim != time), time]
    blocks = xr.DataArray(values, coords | {time: calendar.years}, dims, attrs=attrs)
    return blocks.rename(data.name).transpose(*data.dims)


def block_extremes(
    data: xr.DataArray,
    extreme: str,
    window: int,
    keep_years: int | Iterable[int] | None,
    asked: Blocking,
    bounds: xr.Variable | None = None,
) -> xr.DataArray:
    """See `xeea.accessor.Accessor.block_maxima`."""
    window, kept = check_integer("window", window, 1), as_list(keep_years, "keep_years")
    calendar = _lay_out(data, asked, bounds, longest=2)
    in_season, number = calendar.in_season, calendar.days.number
    if unknown := [year for year in kept if year not in calendar.years.tolist()]:
        raise ValueError(f"keep_years names {listing(unknown)}, which the data do not reach.")

    # A window needs consecutive days, all in the season, and belongs to the block of the last.
    unbroken = np.concatenate([[False], (np.diff(number) == 1) & in_season[:-1]]) & in_season
    steps = np.arange(len(number))
    ends_window = in_season & (steps - np.maximum.accumulate(steps * ~unbroken) >= window - 1)
    if not ends_window.any():
        raise ValueError(f"The season has no {window} consecutive days. Shorten the window.")
    plan = Plan(_EXTREMES[extreme], window, calendar.block, np.ones(len(number)), ends_window)
    sums = _reduce(plan, calendar.days.values, calendar, asked.max_missing, kept)
    index = f"{extreme} of the {window}-day {asked.how}" if window > 1 else f"daily {extreme}"
    return _labelled(data, sums / window if asked.how == "mean" else sums, calendar, index)


def block_means(
    data: xr.DataArray, asked: Blocking, bounds: xr.Variable | None = None
) -> xr.DataArray:
    """See `xeea.accessor.Accessor.block_means`."""
    calendar = _lay_out(data, asked, bounds, longest=31)
    days, unit, values = calendar.days, units.units_of(data), calendar.days.values
    per_month = bool(re.search(r"\bmon(th)?\b", unit))
    weight, rate = np.ones(len(days.number)), None if per_month else units.millimetres_a_day(unit)
    if calendar.steps.usual > 2 * DAY:
        if calendar.season.days:
            raise ValueError("Monthly data have no window of days. Pass months.")
        if (np.diff(12 * days.year + days.month) == 0).any():
            raise ValueError("A month comes twice. If stamps mark its end, pass stamps='end'.")
        weight = month_lengths(days.year, days.month, days.calendar).astype(float)
        is_total = units.is_depth(unit) or asked.how == "sum"
        if per_month or (is_total and not rate and days.statistic not in ("mean", "instant")):
            values = np.where(is_fill(values), values, values / weight)  # as daily amounts
            unit = re.sub(r"\s*(/\s*|per )?\bmon(th)?\b((\^|\*\*)?-1)?", "", unit)
            unit += " day-1" * (asked.how == "mean")
    plan = Plan(fields.SUM, 1, calendar.block, weight, calendar.in_season)
    means = _reduce(plan, values, calendar, asked.max_missing)
    if asked.how == "sum":
        is_water = rate and (units.is_rain(data.attrs, data.name) or re.match("mm|kg", unit))
        means, unit = (
            means * calendar.lengths * (rate if is_water else 1),
            "mm" if is_water else unit,
        )
    return _labelled(data, means, calendar, asked.how).assign_attrs({"units": unit} if unit else {})
