"""How often rare years came in a perfect-model test, over how often they were promised."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

from xeea.analysis.cross_validate import PERIOD, overall_counts
from xeea.analysis.storage.layout import WORLD
from xeea.conventions.roles import labels
from xeea.plot import style


def draw_counts(data: xr.Dataset) -> Any:
    """See `xeea.plot.accessor.Plot.counts`."""
    counts = overall_counts(data).sortby(PERIOD)
    counts = counts.isel({WORLD: (counts.promised > 0).any(["method", PERIOD]).values})
    if not counts.sizes[WORLD]:
        raise ValueError("No years were counted. The baseline's need cross_validate(baseline=...).")
    ratios = (counts.seen / counts.promised.where(counts.promised > 0)).values
    span = style.limits(np.append(ratios, [0.5, 2])[None], "probability_ratio")
    size = 2.2 + 3.2 * len(ratios), 3.8
    figure, axes = plt.subplots(
        1, len(ratios), figsize=size, layout="constrained", sharey=True, squeeze=False
    )
    periods, names = counts[PERIOD].values, labels(counts, "method")
    titles = {"factual": "The years about today", "counterfactual": "The baseline"}
    for ax, world, rows in zip(axes[0], labels(counts, WORLD), ratios, strict=True):
        ax.axhline(1, color="0.4", linewidth=0.8, linestyle="--")
        handles = []
        for j, (name, row) in enumerate(zip(names, rows, strict=True)):
            x = periods * 1.04 ** (j - (len(names) - 1) / 2)  # methods can share a level
            look = {"color": style.CYCLE[j % len(style.CYCLE)], "clip_on": False}
            line = "o-" if j < len(style.CYCLE) else "s:"
            title = style.TESTED_NAMES[name]
            handles += ax.plot(x, np.where(row > 0, row, np.nan), line, label=title, **look)
            for never in x[row == 0]:
                ax.plot(never, span[0], "v", **look)
        ax.set(xscale="log", yscale="log", ylim=span, xlabel="Promised return period (years)")
        ax.set_xticks(periods, [f"{period:g}" for period in periods])
        ax.xaxis.minorticks_off()
        style.label_as_ratios(ax.yaxis, *span)
        style.set_title(ax, titles[world])
    axes[0, 0].set_ylabel("Years seen over years promised")
    figure.suptitle("Above 1, rare years came more often than promised", fontsize="medium")
    style.legend(figure, handles, loc="outside right center")
    return axes[0]
