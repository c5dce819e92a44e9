"""One extreme, mean or total a year."""

import numbers
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xeea.conventions.description import COVERAGE, Description, assumptions
from xeea.conventions.kinds import QUANTITY, Kind
from xeea.conventions.masks import Mask
from xeea.conventions.meaning import meaning_of
from xeea.conventions.roles import find_time
from xeea.errors import as_list, check_choice, check_integer, listing, warn
from xeea.prepare.archive.spliced import Spliced, source_of
from xeea.prepare.daily.by_block import Blocks, Plan, by_block
from xeea.prepare.daily.days import Days, to_days
from xeea.prepare.daily.seasons import Season
from xeea.stats.kernels import fields

_EXTREMES = {"maximum": fields.MAXIMUM, "minimum": fields.MINIMUM}
_DAILY_WORDS = {"max": "maximum", "min": "minimum", "mean": "mean"}
_USUALLY_MISSING = 0.1  # a user who allows more has accepted a mean without one of its months


class Blocking(NamedTuple):
    """The arguments that extremes and means share."""

    months: int | Sequence[int] | None
    days: Sequence[str] | None
    how: str
    max_missing: float
    daily: str | None


class _Calendar(NamedTuple):
    season: Season
    about: Description
    days: Days
    in_season: np.ndarray
    block: np.ndarray  # by day: its place among the years, or -1
    years: np.ndarray
    lengths: np.ndarray  # of each year's season, in days
    source: Spliced | None  # if the days are an archive's steps, as they are


def _lay_out(data: xr.DataArray, asked: Blocking, cadences: tuple[str, ...]) -> _Calendar:
    """``cadences`` are those that the call can use beside days and their parts."""
    season = Season.read(asked.months, asked.days)
    check_choice("how", asked.how, ("mean", "sum"))
    if not isinstance(asked.max_missing, numbers.Real) or not 0 <= asked.max_missing <= 1:
        raise ValueError(f"max_missing is a share of days from 0 to 1, not {asked.max_missing!r}.")
    if data.dtype.kind not in "fiub":
        raise ValueError(f"The data must hold numbers, not {data.dtype}. Convert them with astype.")
    about = Description(data, time := find_time(data, "The data"), "The data")
    periods = about.periods
    if not periods.calendar.is_dated:
        raise ValueError(
            f"Block extremes need dates along {time!r}, not {data[time].dtype} values. Decode the "
            "times; yearly extremes can go straight to fit."
        )
    if data.sizes[time] < 2:
        raise ValueError("The data have only one time step. Check the selection.")
    if periods.cadence not in ("sub-daily", "daily", *cadences):
        needed = "means need monthly, daily" if cadences else "block extremes need daily"
        raise ValueError(
            f"The data come every {np.median(periods.days):.0f} days, but {needed} or finer "
            "values. Yearly values can go straight to fit."
        )
    days = to_days(about, asked.daily, asked.how, float(asked.max_missing))
    dates = np.array(periods.calendar.dates(days.number))
    in_season = season.holds(*dates[1:])
    if not in_season.any():
        raise ValueError(f"The data have no day in the months {listing(season.months)}.")
    is_whole = len(days.number) == data.sizes[time] and (np.diff(periods.moment) > 0).all()
    is_as_read = is_whole and periods.check is None and not Mask.of(data.variable, "").is_declared
    source = source_of(data.data) if data.chunks and is_as_read else None
    if source and not in_season.all():
        axis = data.dims.index(time)
        fewer = data.data[(slice(None),) * axis + (np.flatnonzero(in_season),)]
        number, length = days.number[in_season], days.length[in_season]
        days = days._replace(values=np.moveaxis(fewer, axis, -1), number=number, length=length)
        source, dates, in_season = source_of(fewer), dates[:, in_season], in_season[in_season]
    owner = season.block(*dates)
    years = np.arange(owner[in_season][0], owner[in_season][-1] + 1)
    block = np.where(in_season, owner - years[0], -1)
    lengths = season.lengths(years, periods.calendar)
    return _Calendar(season, about, days, in_season, block, years, lengths, source)


def _reduce(
    plan: Plan, values: Any, calendar: _Calendar, max_missing: float, kept: Any = ()
) -> Any:
    least = np.where(
        np.isin(calendar.years, kept), 0.0, (1 - max_missing) * calendar.lengths - 1e-9
    )
    unbiased = (calendar.lengths - 27) * (
        plan.rule == fields.SUM and max_missing <= _USUALLY_MISSING
    )
    present = np.bincount(
        plan.block[calendar.in_season], plan.weight[calendar.in_season], len(least)
    )
    of_months = np.full(len(least), calendar.about.periods.cadence == "monthly")
    offered = present >= least
    inner = slice(1, -1) if len(offered) > 2 else slice(None)  # the ends are often incomplete
    if not offered.any() or (
        len(offered) > 2 and 2 * offered[inner].sum() < (present[inner] > 0).sum()
    ):
        warn(
            f"Most blocks are NaN: the time axis lacks more than max_missing={max_missing:g} of "
            "their days. Pass the months that the data cover, or raise max_missing."
        )
    source = calendar.source if values is calendar.days.values else None
    return by_block(
        plan, values, Blocks(calendar.years, least, offered, unbiased, of_months), source
    )


def _labelled(
    values: Any, calendar: _Calendar, index: str, method: str, kind: Kind
) -> xr.DataArray:
    """``kind`` is that of the days over which ``method`` was taken."""
    data, time = calendar.about.given, calendar.about.time
    attrs = meaning_of(data.attrs) | assumptions(data.attrs, more=calendar.about.assumed)
    attrs |= {key: data.attrs[key] for key in ("units_metadata", COVERAGE) if key in data.attrs}
    attrs["long_name"] = f"yearly {index} of {data.attrs.get('long_name', data.name or 'the data')}"
    attrs |= (
        {"block_index": index}
        | calendar.season.attrs
        | ({"units": kind.units} if kind.units else {})
    )
    methods = f"time: {method} (interval: {24 * (kind.span or 1):.12g} hours)"
    attrs["cell_methods"] = "time: sum " * (kind.quantity == "amount" and method != "sum") + methods
    if kind.depth and kind.quantity:
        attrs[QUANTITY] = kind.quantity
    of_days = next((one for one in kind.statistics if one in ("max", "min")), kind.statistic)
    if of_days in _DAILY_WORDS and not kind.is_rain:
        attrs["block_daily"] = _DAILY_WORDS[of_days]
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
) -> xr.DataArray:
    """See `xeea.accessor.Accessor.block_maxima`."""
    window, kept = check_integer("window", window, 1), as_list(keep_years, "keep_years")
    calendar = _lay_out(data, asked, ())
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
    sums = sums / window if asked.how == "mean" else sums
    return _labelled(sums, calendar, index, extreme, calendar.days.kind)


def _by_day(days: Days, how: str, name: Any) -> Days:
    """Months' totals as their days' amounts. Any other month stands for each of its days."""
    kind = days.kind
    is_amount = kind.quantity != "rate" and (
        how == "sum" or (kind.depth and kind.quantity != "level")
    )
    if not (kind.is_per_month or (is_amount and kind.is_total)):
        if kind.quantity == "rate" and kind.statistic == "sum":
            warn(
                f"{name or 'The data'} is a rate by its units, {kind.units!r}, but a month's total "
                "by its cell_methods. The units are believed; correct them if they are left over."
            )
        return days
    if kind.quantity is None and how == "mean":
        warn(
            f"Monthly values in {kind.units!r} could be amounts or levels, and are taken for each "
            "month's amount. Say which, with .eea.declare(kind='amount') or kind='level'."
        )
    units = re.sub(r"\s*(/\s*|per )?\bmon(th)?s?\b((\^|\*\*)?-1)?", "", kind.units)
    units += " day-1" * (how == "mean")
    daily = Kind.of({"units": units, "cell_methods": "time: sum"})._replace(is_rain=kind.is_rain)
    return days._replace(values=days.values / days.length, kind=daily)


def block_means(data: xr.DataArray, asked: Blocking) -> xr.DataArray:
    """See `xeea.accessor.Accessor.block_means`."""
    calendar = _lay_out(data, asked, ("monthly",))
    days, weight = calendar.days, np.ones(len(calendar.block))
    if calendar.about.periods.cadence == "monthly":
        if calendar.season.days:
            raise ValueError("Monthly data have no window of days. Pass months.")
        days, weight = _by_day(days, asked.how, data.name), days.length
    plan, kind = Plan(fields.SUM, 1, calendar.block, weight, calendar.in_season), days.kind
    means = _reduce(plan, days.values, calendar, asked.max_missing)
    if asked.how == "sum":
        a_day = kind.in_mm_a_day() if kind.quantity == "rate" else 1 / (kind.span or 1)
        means = means * (calendar.lengths * a_day)
        kind = kind._replace(units="mm", quantity="amount") if kind.quantity == "rate" else kind
    return _labelled(means, calendar, asked.how, asked.how, kind)
