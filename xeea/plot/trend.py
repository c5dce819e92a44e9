"""The data and the fitted trend."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xeea.errors import check_choice
from xeea.plot import style
from xeea.plot.one_fit import OneFit


@np.errstate(all="ignore")
def draw_trend(
    data: xr.Dataset, source: str | None, x: str | None, confidence: float, ax: Axes | None
) -> Axes:
    """See `xeea.plot.accessor.Plot.trend`."""
    fit = OneFit.read(data, source)
    names = fit.regression.covariates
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

    ax = style.new_axes(ax)
    dot = 3.5 if len(fit.values) < 300 else 2
    handles = ax.plot(
        observed, fit.values, "o", color="0.45", markersize=dot, markeredgewidth=0, label="Data"
    )
    median, lower, upper = fit.levels(covariates, np.array(2.0), confidence)
    ax.fill_between(along, lower, upper, color=style.VERMILION, alpha=0.2, linewidth=0)
    handles += ax.plot(
        along, median, color=style.VERMILION, label=f"Median, with {confidence:.0%} interval"
    )
    for period, dashes in (10.0, "--"), (100.0, ":"):
        level = fit.levels(covariates, np.array(period), confidence)[0]
        handles += ax.plot(
            along, level, dashes, color=style.VERMILION, label=f"{period:g}-year level"
        )
    ax.set(xlabel=style.plain({"gmst": "GMST", "year": "Year"}.get(x, x)), ylabel=fit.value_label)
    ax.set_title(fit.title, fontsize="medium")
    style.legend(ax, handles, frameon=True, framealpha=0.9)
    return ax
