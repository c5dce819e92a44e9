"""Global mean surface temperature as a covariate."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from xeea.conventions import grids
from xeea.conventions.description import COVERAGE, Description, assumptions
from xeea.conventions.intake import intake, leaves, measured
from xeea.conventions.kinds import Kind
from xeea.conventions.meaning import DIFFERENCE
from xeea.conventions.periods import year_ranges
from xeea.conventions.roles import find_role, find_time
from xeea.conventions.units import DAY
from xeea.errors import check_integer, check_years, listing, warn
from xeea.prepare.runs import reduce_runs, run_starts
from xeea.prepare.space.areas import Coverage, area_means, cell_areas

_STEP = np.dtype([("year", "i8"), ("share", "f8")])
_GLOBE = Coverage(["the globe"], 1.0, 0.1, "That is no GMST; if it is meant, pass max_missing.")


def _temperature(tas: xr.Dataset | xr.DataArray) -> xr.DataArray:
    if isinstance(tas, xr.DataArray):
        return tas
    names = list(measured(tas).data_vars)
    if "tas" not in names and len(names) != 1:
        raise ValueError(f"The Dataset has {listing(names)}. Pass the temperature as a DataArray.")
    return tas["tas" if "tas" in names else names[0]]


def _global_weights(lat: xr.DataArray, lon: xr.DataArray) -> tuple[sparse.csr_array, float]:
    areas = cell_areas(grids.cell_corners(lat, lon)[1]).reshape(1, -1) / grids.repeats(lat, lon)
    return sparse.csr_array(areas), min(round(areas.sum() / 720, 3), 1.0)


def _global_mean(tas: xr.DataArray, coverage: Coverage) -> xr.DataArray:
    places = grids.find_lat_lon(tas)
    if places is None or all(tas[name].size == 1 for name in places):
        return tas.squeeze([n for n in places or () if n in tas.dims], drop=True)
    return area_means(tas, _global_weights, dim="globe", coverage=coverage).isel(globe=0)


def _mean_of_years(values: np.ndarray, steps: np.ndarray) -> np.ndarray:
    starts, weights = run_starts(steps["year"]), steps["share"] * ~np.isnan(values)
    share = np.add.reduceat(weights, starts, axis=-1)
    total = np.add.reduceat(np.nan_to_num(values) * weights, starts, axis=-1)
    return np.where(share >= 0.95, total / np.maximum(share, 0.95), np.nan)


def _yearly_means(about: Description) -> xr.DataArray:
    """A year that lacks a month would carry the seasonal cycle, so it is NaN."""
    periods, time = about.periods, about.time
    if not periods.is_subannual:
        yearly = about.yearly("").astype(float).transpose(..., time)
    else:
        series = about.values().transpose(..., time)
        if len(np.unique(periods.moment)) < len(periods.moment):
            raise ValueError(f"tas has a time stamp twice. Drop it with drop_duplicates({time!r}).")
        if (np.diff(periods.moment) < 0).any():
            order = np.argsort(periods.moment)
            series, periods = series.isel({time: order}), periods.at(order)
        steps = np.empty(len(periods.moment), _STEP)
        start, end = periods.calendar.enclosing(periods.moment, 12)
        steps["year"], steps["share"] = periods.years, periods.days * DAY / (end - start)
        if np.bincount(steps["year"] - steps["year"][0], steps["share"]).max() < 0.95:
            raise ValueError("tas has no whole year: each lacks a month or more. Pass all months.")
        means = reduce_runs(_mean_of_years, series.data, steps["year"], steps)
        coords = {n: c for n, c in series.coords.items() if time not in c.dims}
        yearly = xr.DataArray(means, coords | {time: np.unique(steps["year"])}, series.dims)
    dated = [n for n, c in yearly.coords.items() if n == "height" or (time in c.dims and n != time)]
    years = np.arange(periods.years.min(), periods.years.max() + 1)
    yearly = yearly.drop_vars(dated).reindex({time: years})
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
    max_missing: float | None = None,
    stamps: str | None = None,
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
    max_missing : float, optional
        A step in which more than this share of the globe has no values is NaN. Left out, none is,
        but more than a tenth is warned of.
    stamps : {"start", "end"}, optional
        As for `xeea.accessor.Accessor.declare`.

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
        options = {"baseline": baseline, "smooth": smooth, "max_missing": max_missing}
        return {name: gmst(one, stamps=stamps, **options) for name, one in tas.items()}  # type: ignore[arg-type]
    smooth = 1 if smooth is None else max(check_integer("smooth", smooth, 0), 1)
    field = _temperature(intake(tas, "tas", stamps=stamps))
    time, kind = find_time(field, "tas"), Kind.of(field.attrs)
    factor = kind.conversion(Kind.of({"units": "K"}), "tas", "a temperature is").factor
    series = _global_mean(field, _GLOBE.asked(max_missing))
    yearly = _yearly_means(about := Description(series, time, "tas"))
    attrs = assumptions(series.attrs, more=about.assumed)
    attrs |= {COVERAGE: series.attrs[COVERAGE]} if COVERAGE in series.attrs else {}
    if baseline is None:
        attrs |= {"long_name": "GMST"} | ({"units": kind.units} if kind.units else {})
        attrs |= DIFFERENCE if kind.is_difference else {}
    else:
        yearly = factor * _anomalies(yearly, time, baseline)
        attrs |= {"long_name": "GMST anomaly", "units": "K", "baseline": "{}-{}".format(*baseline)}
        attrs |= DIFFERENCE
    result = _smoothed(yearly, time, smooth).transpose(*series.dims).rename("gmst")
    return result.drop_attrs(deep=False).assign_attrs(attrs, smooth=smooth)
