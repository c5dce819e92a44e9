"""Time axes as years."""

import re

import numpy as np
import xarray as xr

from xeea.conventions.roles import Labelled
from xeea.errors import listing


def years_of(data: xr.Dataset | xr.DataArray, time: str, what: str) -> np.ndarray:
    """The year of each stamp: an integer, a fractional year, or a date of any calendar."""
    if time not in data.coords:
        raise ValueError(f"{what} has no coordinate for {time!r}. Assign its years to it.")
    stamps = data[time]
    if stamps.size == 0:
        raise ValueError(f"{what} is empty along {time!r}. Check the selection of years.")
    if re.search(r"since| as %", str(stamps.attrs.get("units", ""))):
        raise ValueError(
            f"{what} has times in {stamps.attrs['units']!r} that are not decoded. Open it with "
            "decode_times=True, or call xarray.decode_cf."
        )
    try:
        years = stamps.dt.year.values if hasattr(stamps, "dt") else stamps.values.astype(float)
    except (TypeError, ValueError):
        years = np.array([np.nan])
    if not (np.abs(years) < 1e6).all():
        raise ValueError(f"{what} has stamps along {time!r} that are neither years nor dates.")
    return np.floor(years).astype(np.int64)


def is_subannual(years: np.ndarray) -> bool:
    return bool(np.median(np.unique(years, return_counts=True)[1]) > 2)


def to_yearly(data: Labelled, time: str, what: str, reducer: str) -> Labelled:
    """With sorted integer years along ``time``. ``reducer`` is what makes finer data yearly."""
    years = years_of(data, time, what)
    distinct, counts = np.unique(years, return_counts=True)
    if is_subannual(years):
        raise ValueError(
            f"{what} has up to {counts.max()} values a year, where one is needed. Reduce it "
            f"first with {reducer}."
        )
    if counts.max() > 1:
        raise ValueError(
            f"{what} has the year {listing(distinct[counts > 1])} twice. Keep one value a year, "
            "or put members on a dimension of their own."
        )
    dated = [name for name, coord in data.coords.items() if time in coord.dims]
    kept = [name for name in dated if name != time and data[name].dtype.kind in "fiu"]
    data = data.drop_vars(set(dated) - set(kept)).assign_coords({time: years})
    return data if (np.diff(years) > 0).all() else data.isel({time: np.argsort(years)})


def year_ranges(years: np.ndarray) -> str:
    """'1950-1953, 1960'."""
    runs = np.split(years, np.flatnonzero(np.diff(years) != 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
