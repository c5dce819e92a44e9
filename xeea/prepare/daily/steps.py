"""What a time step is: an instant, a mean, an extreme or an amount, and of which day."""

import re
from typing import Any, NamedTuple

import cftime
import dask.array
import numpy as np
import xarray as xr

from xeea.conventions import units
from xeea.conventions.intake import VALID_TIMES
from xeea.errors import check_choice, warn

DAY = 86400
_CELL_METHODS = {
    "maximum": "max",
    "minimum": "min",
    "sum": "sum",
    "mean": "mean",
    "point": "instant",
}
_GRIB_STEP_TYPES = {"max": "max", "min": "min", "accum": "sum", "instant": "instant"}


def statistic_of(attrs: dict[Any, Any]) -> str | None:
    """'max', 'min', 'sum', 'mean' or 'instant', if the attributes say."""
    said = re.search(r"time:(?: \w+:)* (\w+)", str(attrs.get("cell_methods")))
    if said and said[1] in _CELL_METHODS:
        return _CELL_METHODS[said[1]]
    step_type = str(attrs.get("GRIB_stepType"))
    return "mean" if step_type.startswith("avg") else _GRIB_STEP_TYPES.get(step_type)


def daily_rule(data: xr.DataArray, how: str) -> str:
    """Amounts add up; maxima and minima stay so; anything else is averaged."""
    statistic = statistic_of(data.attrs)
    if statistic in ("max", "min"):
        return statistic
    if not units.is_depth(units.units_of(data)):
        is_rate = units.millimetres_a_day(units.units_of(data))
        return "sum" if statistic == "sum" and not is_rate else "mean"
    if statistic == "sum" or how == "sum" or units.is_rain(data.attrs, data.name):
        return "sum"
    if statistic:
        return "mean"
    raise ValueError(
        f"Sub-daily values in {units.units_of(data)!r} could be amounts or levels. Pass "
        "daily='sum' for amounts, or daily='mean' or 'max'."
    )


def in_seconds(stamps: np.ndarray, name: Any) -> np.ndarray:
    if stamps.dtype.kind == "M":
        return stamps.astype("datetime64[s]").astype(np.int64)
    if not isinstance(stamps.flat[0], cftime.datetime):
        raise ValueError(
            f"Block extremes need dates along {name!r}, not {stamps.dtype} values. Decode the "
            "times; yearly extremes can go straight to fit."
        )
    seconds = [DAY * t.toordinal() + 3600 * t.hour + 60 * t.minute + t.second for t in stamps.flat]
    return np.reshape(seconds, stamps.shape)


class Steps(NamedTuple):
    seconds: np.ndarray  # a moment within each step
    usual: float  # their length, in seconds
    check: Any = None  # a lazy 1, which fails if bounds that are not yet read say otherwise


def _check_lazy_bounds(bounds: np.ndarray, seconds: np.ndarray, name: Any) -> np.ndarray:
    if (in_seconds(bounds, name).mean(axis=1) // DAY != seconds // DAY).mean() > 0.01:
        raise ValueError(
            "The time bounds put steps on another day than their stamps do, but were lazy when "
            "the days were laid out. Load them first, as in data.time_bnds.load()."
        )
    return np.ones((), np.float32)


def read_steps(
    data: xr.DataArray, time: str, stamps: str | None, bounds: xr.Variable | None
) -> Steps:
    """By ``stamps`` if given, else by the bounds, else by what GRIB's attributes say."""
    if stamps is not None:
        check_choice("stamps", stamps, ("start", "end"))
    if data.sizes[time] < 2:
        raise ValueError(f"The data have {data.sizes[time]} time steps. Check the selection.")
    seconds = in_seconds(data[time].values, time)
    usual = float(np.median(np.diff(np.unique(seconds)))) if np.ptp(seconds) else DAY
    if stamps is None and bounds is not None and bounds.dtype.kind in "MO":
        if bounds.chunks is None:
            return Steps(in_seconds(bounds.values, time).sum(axis=1) // 2, usual)
        task = dask.delayed(_check_lazy_bounds, pure=True)(bounds.data, seconds, time)
        return Steps(seconds, usual, dask.array.from_delayed(task, (), np.float32))
    over_a_period = usual < DAY and statistic_of(data.attrs) not in (None, "instant")
    if stamps is None and over_a_period and "GRIB_stepType" in data.attrs:
        stamps = "end"
        if not data[time].attrs.get(VALID_TIMES):
            warn(
                "GRIB stamps an accumulation, mean or extreme at the end of its period, so 00:00 "
                "is taken to close the day before. Pass stamps='end' to confirm that, or "
                "stamps='start' if you have shifted the stamps."
            )
    elif (
        stamps is None
        and over_a_period
        and "bounds" in data[time].attrs
        and (seconds % DAY == 0).any()
    ):
        warn(
            "The steps are periods, but their time bounds are not here, so each is taken to start "
            "at its stamp. Call this on the Dataset with the bounds, or pass stamps='start' or "
            "'end'."
        )
    return Steps(seconds - (stamps == "end"), usual)
