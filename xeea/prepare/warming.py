"""Global mean surface temperature as a covariate."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from xeea.conventions import grids, units
from xeea.conventions.fill_values import mask_fill_values
from xeea.conventions.intake import intake, leaves
from xeea.conventions.roles import find_role, find_time
from xeea.conventions.years import is_subannual, to_yearly, year_ranges, years_of
from xeea.errors import check_integer, check_years, listing, warn
from xeea.prepare.runs import reduce_runs, run_starts
from xeea.prepare.space.areas import area_means, cell_areas
from xeea.prepare.variables import measured


def _temperature(tas: xr.Dataset | xr.DataArray) -> xr.DataArray:
    tas = intake(tas, "tas")
    if isinstance(tas, xr.DataArray):
        return tas
    tas = measured(tas)
    names = list(tas.data_vars)
    if "tas" not in names and len(names) != 1:
        raise ValueError(f"The Dataset has {listing(names)}. Pass the temperature as a DataArray.")
    return tas["tas" if "tas" in names else names[0]]


def _global_weights(lat: xr.DataArray, lon: xr.DataArray) -> sparse.csr_array:
    areas = cell_areas(grids.cell_corners(lat, lon)[1]).reshape(1, -1) / grids.repeats(lat, lon)
    if areas.sum() < 0.9 * 720:
        warn(f"tas covers only {areas.sum() / 720:.0%} of the globe, so its mean is not a GMST.")
    return sparse.csr_array(areas)


def _global_mean(tas: xr.DataArray) -> xr.DataArray:
    places = grids.find_lat_lon(tas)
    if places is None or all(tas[name].size == 1 for name in places):
        return tas.squeeze([n for n in places or () if n in tas.dims], drop=True)
    return area_means(tas, _global_weights, dim="globe", size=1).isel(globe=0)


def _mean_of_runs(least: float, values: np.ndarray, years: np.ndarray) -> np.ndarray:
    values, starts = mask_fill_values(values, "tas").astype(np.float64), run_starts(years)
    count = np.add.reduceat(~np.isnan(values), starts, axis=-1, dtype=np.int64)
    total = np.add.reduceat(np.nan_to_num(values), starts, axis=-1)
    return np.where(count >= least, total / np.maximum(count, 1), np.nan)


def _yearly_means(series: xr.DataArray, time: str) -> xr.DataArray:
    """A year that lacks a month would carry the seasonal cycle, so it is NaN."""
    years = years_of(series, time, "tas")
    if not is_subannual(years):
        series = to_yearly(series, time, "tas", "")
    elif not series.indexes[time].is_unique:
        raise ValueError(f"tas has a time stamp twice. Drop it with drop_duplicates({time!r}).")
    elif not series.indexes[time].is_monotonic_increasing:
        series = series.sortby(time)
    distinct, counts = np.unique(years, return_counts=True)
    ordered = series.transpose(..., time)
    means = reduce_runs(partial(_mean_of_runs, 0.95 * counts.max()), ordered.data, np.sort(years))
    coords = {n: c for n, c in series.coords.items() if time not in c.dims and n != "height"}
    yearly = xr.DataArray(means, coords | {time: distinct}, ordered.dims)
    yearly = yearly.reindex({time: np.arange(distinct[0], distinct[-1] + 1)})
    return yearly.chunk({time: -1}) if yearly.chunks else yearly


def _anomalies(yearly: xr.DataArray, time: str, baseline: tuple[int, int]) -> xr.DataArray:
    first, last = check_years("baseline", baseline)
    base = yearly.sel({time: slice(first, last)})
    if 2 * base.sizes[time] < last - first + 1:
        raise ValueError(
            f"tas has the years {year_ranges(yearly[time].values)}, which miss the baseline "
            f"{first}-{last}. Pass other years as baseline, or baseline=None."
        )
    if base.sizes[time] < last - first + 1:
        warn(f"tas has only {year_ranges(base[time].values)} of the baseline {first}-{last}.")
    mean = base.fillna(0).sum(time) / base.count(time).where(base.count(time) > 0)
    if member := find_role(yearly, "member"):  # one that starts later borrows its ensemble's
        mean = mean.fillna(
            mean.fillna(0).sum(member) / mean.count(member).where(mean.count(member) > 0)
        )
    return yearly - mean


def _smoothed(yearly: xr.DataArray, time: str, smooth: int) -> xr.DataArray:
    window = min(smooth, 2 * yearly.sizes[time])  # from there on, every year sees all others
    padded = yearly.pad({time: window})  # Dask refuses a window longer than the array
    padded = padded.chunk({time: -1}) if padded.chunks else padded
    means = padded.drop_vars(time).rolling({time: window}, center=True, min_periods=1).mean()
    return yearly.copy(data=means.isel({time: slice(window, -window)}).data).where(yearly.notnull())


def gmst(
    tas: xr.Dataset | xr.DataArray | Mapping[str, xr.Dataset | xr.DataArray],
    *,
    baseline: tuple[int, int] | None = (1951, 1980),
    smooth: int | None = 4,
) -> Any:
    """The smoothed yearly anomaly of global mean surface temperature.

    Parameters
    ----------
    tas : xarray.DataArray, xarray.Dataset or mapping of them
        A global field, which is averaged by area, or a series; yearly, monthly or daily. Members
        and models are kept. A mapping, such as `open_archive` returns, or a DataTree, gives a
        dictionary.
    baseline : (int, int) or None
        The first and last year whose mean is zero. None keeps the values as they are.
    smooth : int or None
        The years in the running mean. Four are t-2 to t+1; the ends use those that exist.

    Returns
    -------
    xarray.DataArray
        Named ``gmst``, on integer years, and lazy if ``tas`` is. Incomplete years are NaN.

    Examples
    --------
    >>> tas = xr.DataArray([14.0, 14.2, 14.4, 14.6, 14.8], {"time": range(2000, 2005)})
    >>> xeea.gmst(tas, baseline=(2000, 2001)).values.round(2) + 0
    array([0. , 0.1, 0.2, 0.4, 0.5])
    """
    tas = leaves(tas) if isinstance(tas, xr.DataTree) else tas
    if isinstance(tas, Mapping) and not isinstance(tas, xr.Dataset):
        return {name: gmst(one, baseline=baseline, smooth=smooth) for name, one in tas.items()}
    smooth = 1 if smooth is None else max(check_integer("smooth", smooth, 0), 1)
    field = _temperature(tas)
    time = find_time(field, "tas")
    factor = units.conversion(units.units_of(field), "K", "tas", "a temperature is").factor
    series = _global_mean(field)
    yearly = _yearly_means(series, time)
    if baseline is None:
        attrs = {"long_name": "GMST"} | {k: v for k, v in field.attrs.items() if k == "units"}
        attrs |= (
            {"units_metadata": "temperature: difference"}
            if units.is_difference(field.attrs)
            else {}
        )
    else:
        yearly = factor * _anomalies(yearly, time, baseline)
        attrs = {"long_name": "GMST anomaly", "units": "K", "baseline": "{}-{}".format(*baseline)}
        attrs["units_metadata"] = "temperature: difference"
    result = _smoothed(yearly, time, smooth).transpose(*series.dims).rename("gmst")
    return result.drop_attrs(deep=False).assign_attrs(attrs, smooth=smooth)
