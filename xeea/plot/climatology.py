"""Each model's seasonal cycle or spatial pattern beside the observed one."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib import colors

from xeea.analysis.storage import layout
from xeea.conventions.roles import labels
from xeea.plot import style
from xeea.plot.colour_scales import is_water
from xeea.plot.places import Places
from xeea.stats.study.evaluation import Rating


def _read(data: xr.Dataset, criterion: str) -> tuple[xr.DataArray, xr.DataArray, list[str]]:
    """The models' values, the observed ones, and a title for each model."""
    scores, name = (
        layout.require(data, "climate evaluation", "The Dataset"),
        criterion.replace(" ", "_"),
    )
    if name not in scores:
        raise ValueError(f"There is no {criterion}, since the observations had no grid.")
    scores = (
        scores[[name, f"observed_{name}", "correlation", "criterion_rating"]]
        .sel(criterion=criterion)
        .compute()
    )
    ratings = (Rating(n).name.lower().replace("_", " ") for n in scores.criterion_rating.values)
    rows = zip(labels(scores, "model"), ratings, scores.correlation.values, strict=True)
    titles = [style.plain(f"{style.shortened(m, 22)}\n{word}, r = {r:.2f}") for m, word, r in rows]
    return scores[name].transpose("model", ...), scores[f"observed_{name}"], titles


def _multiples(count: int, height: float) -> tuple[Any, np.ndarray]:
    columns = min(count, 4 if count <= 16 else 6)
    rows = math.ceil(count / columns)
    size = 1.2 + 2.0 * max(columns, 2), 0.9 + (height + 0.55) * rows
    figure, axes = plt.subplots(
        rows, columns, figsize=size, layout="constrained", sharex=True, sharey=True, squeeze=False
    )
    for unused in axes.flat[count:]:
        unused.remove()
    for ax in axes.flat[max(count - columns, 0) : count]:
        ax.tick_params(labelbottom=True)
    return figure, axes.ravel()[:count]


def draw_seasonal_cycles(data: xr.Dataset) -> Any:
    """See `xeea.plot.accessor.Plot.seasonal_cycles`."""
    modelled, observed, titles = _read(data, "seasonal cycle")
    figure, axes = _multiples(len(titles), 1.3)
    for ax, own, title in zip(axes, modelled.values, titles, strict=True):
        handles = ax.plot(observed.month, observed, color="black", label="Observations")
        handles += ax.plot(observed.month, own, color=style.VERMILION, label="Model")
        ax.set_xticks(range(1, 13), "JFMAMJJASOND", fontsize="small")
        ax.set_title(title, fontsize="small")
    figure.supylabel(style.axis_label(observed, 0.8 * figure.get_figheight()), fontsize="medium")
    style.legend(figure, handles, loc="outside lower center", ncols=2)
    return axes


def draw_spatial_patterns(data: xr.Dataset, coastlines: bool | None) -> Any:
    """See `xeea.plot.accessor.Plot.spatial_patterns`."""
    modelled, observed, titles = _read(data, "spatial pattern")
    places = Places(observed.to_dataset(), list(observed.dims))
    width, height = places.high - places.low
    figure, axes = _multiples(
        1 + len(titles), 1.8 * float(np.clip(height * places.aspect / width, 0.4, 1.4))
    )
    fields = [field.transpose(*places.dims).values.ravel() for field in (observed, *modelled)]
    norm = colors.Normalize(*np.nanquantile(fields, [0.01, 0.99]))
    cmap = "YlGnBu" if is_water(observed.attrs) else "YlOrRd"
    for ax, field, title in zip(axes, fields, ["Observations", *titles], strict=True):
        shown = places.fill(ax, field, norm=norm, cmap=cmap)
        places.frame(ax, coastlines)
        ax.locator_params(nbins=3)
        ax.set_title(title, fontsize="small")
    label = style.axis_label(observed, 0.7 * figure.get_figheight())
    figure.colorbar(shown, ax=list(axes), label=label, extend="both", shrink=0.8)
    return axes
