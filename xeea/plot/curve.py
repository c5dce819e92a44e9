"""A measure against the counterfactual climate or the threshold."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import SOURCE
from xeea.conventions.roles import labels
from xeea.errors import as_list
from xeea.plot import style


def _abscissa(row: xr.Dataset, dim: Hashable) -> tuple[np.ndarray, str, bool]:
    """What varies along the curve: its values, its label, and whether its axis is logarithmic."""
    other = "Future" if "further_warming" in row.attrs else "Counterfactual"
    for name, word in ("factual_covariate", "Factual"), ("counterfactual_covariate", other):
        for covariate in labels(row, "covariate"):
            values = row[name].sel(covariate=covariate).values
            if np.ptp(values) > 0:
                shown = "GMST" if covariate.lower() == "gmst" else covariate
                return values, style.plain(f"{word} {shown}"), False
    if "event_return_period" in row.coords and dim in row.event_return_period.dims:
        return row.event_return_period.values, "Return period (years)", True
    threshold = row.threshold if "threshold" in row.coords else row.event_level
    attrs = {"long_name": "threshold", "units": row.attrs.get("units", "")}
    return threshold.values, style.axis_label(threshold.assign_attrs(attrs)), False


def draw_curve(
    data: xr.Dataset, measure: str, source: str | Sequence[str] | None, ax: Axes | None
) -> Axes:
    """See `xeea.plot.accessor.Plot.curve`."""
    result = layout.whole_result(data)
    style.check_measure(result, measure)
    varying = [dim for dim in layout.scenario_dims(result) if result.sizes[dim] > 1]
    if not varying:
        raise ValueError(
            "A curve needs several events or climates. Pass a list to synthesize, such as "
            "warming=numpy.linspace(0, 2, 21)."
        )
    names = [style.choose_source(result, name) for name in as_list(source) or [None]]
    needed = [measure, "status", "event_level", "factual_covariate", "counterfactual_covariate"]
    result = layout.one_place(result[needed], "A curve", keep=[SOURCE, varying[0]])
    result = result.isel({SOURCE: [labels(result, SOURCE).index(n) for n in names]}).compute()

    ax, handles = style.new_axes(ax), []
    span = style.limits(result[measure].transpose("stat", ...).values, measure)
    for j, name in enumerate(names):
        row, colour = result.isel({SOURCE: j}), style.CYCLE[j % len(style.CYCLE)]
        x, label, logarithmic = _abscissa(row, varying[0])
        order = np.argsort(x)
        estimate, lower, upper = row[measure].transpose("stat", ...).values[:, order]
        ax.fill_between(
            x[order],
            np.clip(lower, *span),
            np.clip(upper, *span),
            color=colour,
            alpha=0.2,
            linewidth=0,
        )
        handles += ax.plot(x[order], estimate, color=colour, label=name)
    if measure in style.LOGARITHMIC:
        ax.set_yscale("log")
        style.label_as_ratios(ax.yaxis, *span)
    if logarithmic:
        ax.set_xscale("log")
        style.label_as_ratios(ax.xaxis, x.min(), x.max())
    if measure in style.NO_CHANGE:
        ax.axhline(style.NO_CHANGE[measure], color="0.4", linewidth=0.8, linestyle="--")
    ax.margins(x=0)
    ax.set(ylim=span, xlabel=label, ylabel=style.axis_label(result[measure]))
    ax.set_title(style.question_asked(result), fontsize="medium")
    style.legend(
        ax, handles, title=f"with {result.attrs['confidence']:.0%} interval", title_fontsize="small"
    )
    return ax
