"""Coverage and interval score of each method in a perfect-model test."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

from xeea.analysis.cross_validate import overall
from xeea.conventions.roles import labels
from xeea.plot import style


def draw_scores(data: xr.Dataset) -> Any:
    """See `xeea.plot.accessor.Plot.scores`."""
    scores = overall(data)
    names = [style.TESTED_NAMES[name] for name in labels(scores, "method")]
    n_measures, level = scores.sizes["measure"], 100 * scores.attrs["confidence"]
    size = 1.3 + 2.4 * n_measures, 2.2 + 0.5 * len(names)
    figure, axes = plt.subplots(
        2, n_measures, figsize=size, layout="constrained", sharey=True, squeeze=False
    )
    rows = np.arange(len(names))
    for (top, bottom), measure in zip(axes.T, labels(scores, "measure"), strict=True):
        one = scores.sel(measure=measure)
        top.axvline(level, color="0.4", linewidth=0.8, linestyle="--")
        top.plot(100 * one.coverage, rows, "o", color=style.BLUE, clip_on=False)
        top.set(xlim=(0, 100), xlabel="Coverage (%)")
        top.set_title(measure.replace("_", " ").capitalize(), fontsize="small")
        top.grid(axis="y", color="0.92")
        widths = bottom.barh(rows, one.width, color=style.BLUE, label="width")
        misses = one.interval_score - one.width
        penalty = bottom.barh(rows, misses, left=one.width, color=style.ORANGE, label="for misses")
        bottom.set_xlabel("Interval score")
    axes[0, 0].set_yticks(rows, names)
    axes[0, 0].invert_yaxis()
    figure.suptitle(
        f"{level:g}% intervals when a model plays the Earth; a lower score is better",
        fontsize="medium",
        wrap=True,
    )
    style.legend(figure, [widths, penalty], loc="outside lower center", ncols=2)
    return axes
