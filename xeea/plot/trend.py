"""The data and the fitted trend."""

import itertools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xeea.analysis.outputs.climates import covariates_of
from xeea.conventions.units import for_reading
from xeea.errors import as_list, check_choice, check_number
from xeea.plot import style
from xeea.plot.one_fit import OneFit

_LOESS_SPAN = 0.75


def loess(x: np.ndarray, y: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Cleveland's local lines, with tricube weights on the nearest three quarters of the data."""
    gaps = x - at[:, None]
    reach = np.quantile(abs(gaps), _LOESS_SPAN, axis=1, method="higher", keepdims=True)
    weights = np.clip(1 - (abs(gaps) / reach) ** 3, 0, None) ** 3
    s0, s1, s2 = ((weights * gaps**power).sum(axis=1) for power in range(3))
    return (s2 * (weights @ y) - s1 * ((weights * gaps) @ y)) / (s0 * s2 - s1**2)


@np.errstate(all="ignore")
def draw_trend(
    data: xr.Dataset,
    source: str | None,
    x: str | None,
    event: int | None,
    return_periods: Any,
    smooth: bool,
    confidence: float,
    ax: Axes | None,
) -> Axes:
    """See `xeea.plot.accessor.Plot.trend`."""
    fit = OneFit.read(data, source)
    names = fit.regression.covariates
    periods = [check_number("A return period", p, 1.001) for p in as_list(return_periods)]
    x = x or names[0]
    check_choice("x", x, [*names, "year"])
    if x in names:
        observed = fit.covariates[names.index(x)]
        along = np.linspace(observed.min(), observed.max(), 50)
        covariates = np.repeat(fit.covariates.mean(axis=1, keepdims=True), len(along), axis=1)
        covariates[names.index(x)] = along
    else:
        observed, used = fit.years, fit.sources.used_years[0, 0]
        along, covariates = fit.sources.years[used], fit.sources.yearly_covariates[:, 0, 0][:, used]

    ax = style.new_axes(ax, (6.4, 4.6))
    dot = 3.5 if len(fit.values) < 300 else 2
    handles = ax.plot(
        observed, fit.values, "o", color="0.45", markersize=dot, markeredgewidth=0, label="Data"
    )
    median, lower, upper = fit.levels(covariates, np.array(2.0), confidence)
    ax.fill_between(along, lower, upper, color=style.VERMILION, alpha=0.2, linewidth=0)
    handles += ax.plot(
        along,
        median,
        color=style.VERMILION,
        label=f"Median, with {style.percent(confidence)} interval",
    )
    for period, dashes in zip(periods, itertools.cycle(["--", ":", "-."])):
        level = fit.levels(covariates, np.array(period), confidence)[0]
        handles += ax.plot(
            along, level, dashes, color=style.VERMILION, label=f"{period:g}-year level"
        )
    if smooth:
        level = loess(observed.astype(float), fit.values, along)
        handles += ax.plot(along, level, color=style.BLUE, linewidth=1.2, label="Loess of the data")
    if event is not None:
        value = fit.sources.event_values(event).item()
        if np.isnan(value):
            raise ValueError(
                f"{fit.title or 'The data'} has no value in {event!r}. Choose another year."
            )
        place = fit.sources.today(event)[names.index(x)].item() if x in names else event
        marker: dict[str, Any] = {
            "markerfacecolor": "none",
            "markersize": 8,
            "label": f"Event of {event}",
        }
        handles += ax.plot(place, value, "s", color="black", **marker)
    titles = {
        c.name: c.title + f" ({for_reading(c.units)})" * bool(c.units)
        for c in covariates_of(fit.stored.data)
    }
    fit.label(ax, titles.get(x, "Year"))
    style.legend(ax, handles, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=3)
    return ax
