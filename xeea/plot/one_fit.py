"""One source's fit in one cell, in memory, for the figures that show it with its data."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xeea.analysis.inputs.stored_fit import StoredFit
from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import SOURCE
from xeea.plot import style
from xeea.stats.fitting.intervals import interval
from xeea.stats.fitting.runs import Runs
from xeea.stats.fitting.sources import Sources
from xeea.stats.model.regression import Regression
from xeea.stats.model.status import Status


def sources_of(fit: StoredFit) -> Sources:
    """Of one cell in memory."""
    arrays = {
        key: one.array.expand_dims([d for d in one.core if d not in one.array.dims])
        .transpose(*one.core)
        .values[None]
        for key, one in fit.inputs("").items()
    }
    return fit.reader("")(arrays | {"sample": Runs.of(arrays["sample"])})


class OneFit(NamedTuple):
    stored: StoredFit
    regression: Regression
    sources: Sources
    draws: np.ndarray  # (parameter, 1 + replicate)
    values: np.ndarray
    covariates: np.ndarray  # (covariate, sample)
    years: np.ndarray
    title: str
    sample: xr.DataArray

    @classmethod
    def read(cls, data: xr.Dataset, source: str | None) -> "OneFit":
        fit = StoredFit.read(data, unnamed="")
        name = style.choose_source(fit.data, source)
        chosen = fit.data.isel({SOURCE: [fit.names.index(name)]})
        chosen = layout.one_place(chosen, "This figure", keep=[SOURCE]).compute()
        fit = replace(fit, data=chosen)
        sources = sources_of(fit)
        if not sources.usable.all():
            why = Status(sources.status.item()).name.lower().replace("_", " ")
            raise ValueError(f"There is no fit to draw here: {why}. Choose another cell or source.")
        used = sources.used[0, 0]
        is_typical = chosen.attrs.get(layout.POOLING) == layout.TYPICAL
        return cls(
            fit,
            fit.regression,
            sources,
            sources.draws[:, 0, 0],
            # The region's mean is no sample of its typical cell, so it is not drawn.
            np.where(is_typical, np.nan, sources.values[0, 0][used]),
            sources.sample_covariates([0], 0)[:, 0],
            sources.years[np.nonzero(used)[1]],
            name,
            chosen["sample"],
        )

    def label(self, ax: Axes, x: str) -> None:
        width, height = style.room(ax)
        ax.set(xlabel=style.wrapped(x, width), ylabel=style.axis_label(self.sample, height))
        style.set_title(ax, self.title)

    def levels(self, covariates: np.ndarray, periods: np.ndarray, confidence: float) -> np.ndarray:
        """(stat, point), from ``covariates`` (covariate, point) and ``periods`` (point)."""
        levels = self.regression.level(
            self.draws[:, None], covariates[..., None], -np.log(periods)[..., None]
        )
        return interval(levels, confidence, "percentile")[0]

    def moved_to(self, climate: np.ndarray) -> np.ndarray:
        """The data as they would have been in that climate, least extreme first."""
        params = self.draws[:, :1]
        reduced = np.sort(self.regression.reduced(params, self.covariates, self.values))
        location, scale = self.regression.location_and_scale(params, climate)
        return self.regression.from_fitted(location + self.regression.sign * scale * reduced)

    def exceedance(self) -> np.ndarray:
        """Plotting positions for `moved_to`."""
        return np.arange(len(self.values), 0, -1) / (len(self.values) + 1)
