"""The data's quantiles against the fitted ones."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy import special

from xeea.plot import style
from xeea.plot.one_fit import OneFit


@np.errstate(all="ignore")
def draw_qq(data: xr.Dataset, source: str | None, confidence: float, ax: Axes | None) -> Axes:
    """See `xeea.plot.accessor.Plot.qq`."""
    fit = OneFit.read(data, source)
    if np.isnan(fit.values).all():
        raise ValueError("A typical cell has no data of its own. Choose a cell of the map's fit.")
    today = fit.sources.today(None).reshape(-1, 1)
    rank = np.arange(len(fit.values), 0, -1)
    # The probability beyond an order statistic has a beta distribution.
    bounds = [special.betaincinv(rank, rank[::-1], 0.5 + side * confidence / 2) for side in (-1, 1)]
    expected, lower, upper = (
        fit.regression.level(fit.draws[:, :1], today, np.log(exceedance))
        for exceedance in (fit.exceedance(), *bounds)
    )
    ax = style.new_axes(ax, (4.6, 4.6))
    label = f"{style.percent(confidence)} range of each point"
    handles = [
        ax.fill_between(expected, lower, upper, color="0.88", linewidth=0, label=label),
        *ax.plot(expected, expected, color="0.3", linewidth=0.8, label="Perfect fit"),
        *ax.plot(
            expected,
            fit.moved_to(today),
            "o",
            color=style.BLUE,
            markersize=3,
            label=f"Data, moved to {fit.years.max()}",
        ),
    ]
    fit.label(ax, "Fitted quantile")
    style.legend(ax, handles, loc="upper left")
    return ax
