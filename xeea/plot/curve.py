"""A measure against the counterfactual climate or the threshold."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xeea.analysis.outputs.climates import climates_of, covariates_of
from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import SOURCE
from xeea.conventions.roles import labels
from xeea.conventions.units import for_reading
from xeea.errors import as_list
from xeea.plot import style


def _abscissa(row: xr.Dataset, dim: Hashable) -> tuple[np.ndarray, str, bool]:
    """The argument that varies: its values, its label, and whether its axis is logarithmic."""
    today, other = climates_of(row)
    for c, covariate in enumerate(covariates_of(row)):
        unit = " (°C)" if covariate.in_degrees else f" ({covariate.units})" * bool(covariate.units)
        change = "{} warming" if covariate.is_warming else "{} change in " + covariate.title
        arguments = {
            "warming": (today - other, change.replace("{}", "Past", 1)),
            "further_warming": (other - today, change.replace("{}", "Further", 1)),
            "factual": (today, f"{covariate.title} today"),
            "counterfactual": (other, f"{covariate.title} in the other climate"),
        }
        for name, (values, label) in arguments.items():
            given = row.attrs.get(f"{name}_{covariate.name}" if c else name)
            if isinstance(given, str) and np.ptp(values[c]) > 1e-12:
                return values[c], label + unit, False
    if "event_return_period" in row.coords and dim in row.event_return_period.dims:
        return row.event_return_period.values, "Return period (years)", True
    if "threshold" not in row.attrs:
        return row.return_period.sel(stat="estimate").values, "Return period (years)", True
    threshold = row.threshold if "threshold" in row.coords else row.event_level
    return (
        threshold.values,
        "Threshold" + f" ({for_reading(row.attrs.get('units', ''))})" * ("units" in row.attrs),
        False,
    )


def _width(rows: np.ndarray, measure: str) -> float:
    with np.errstate(all="ignore"):
        rows = np.log(rows) if measure in style.LOGARITHMIC else rows
        return float(np.nan_to_num(rows[2] - rows[1], nan=0.0, posinf=1e9).mean())


def draw_curve(
    data: xr.Dataset, measure: str, source: str | Sequence[str] | None, ax: Axes | None
) -> Axes:
    """See `xeea.plot.accessor.Plot.curve`."""
    result = style.with_measure(layout.whole_result(data), measure)
    varying = [
        dim
        for dim in layout.scenario_dims(result)
        if result.sizes[dim] > 1 and dim != layout.CLIMATE
    ]
    if not varying:
        raise ValueError(
            "A curve needs several events or climates. Pass a list to synthesize, such as "
            "warming=numpy.linspace(0, 2, 21)."
        )
    names = [style.choose_source(result, name) for name in as_list(source) or [None]]
    needed = list({measure, "return_period", "status", "event_level", *style.CLIMATES})
    result = layout.one_place(result[needed], "A curve", keep=[SOURCE, varying[0]])
    result = result.isel({SOURCE: [labels(result, SOURCE).index(n) for n in names]}).compute()

    ax, handles = style.new_axes(ax), []
    rows = result[measure].transpose(SOURCE, "stat", ...).values
    widths = [_width(one, measure) for one in rows]
    # The axis holds every estimate and the narrow bands. Wider ones are drawn as outlines.
    least = int(np.argmin(widths))
    narrow = [j == least or w <= min(2 * widths[least], 1e6) for j, w in enumerate(widths)]
    span = style.limits(
        np.hstack([r if n else r[[0, 0, 0]] for r, n in zip(rows, narrow, strict=True)]), measure
    )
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
            alpha=0.2 if narrow[j] else 0.04,
            linewidth=0,
        )
        handles += ax.plot(x[order], estimate, color=colour, label=style.source_title(name))
        for bound in () if narrow[j] else (lower, upper):
            ax.plot(x[order], bound, ":", color=colour, linewidth=1)
    if measure in style.LOGARITHMIC:
        ax.set_yscale("log")
        style.label_as_ratios(ax.yaxis, *span)
    if logarithmic:
        ax.set_xscale("log")
        style.label_as_ratios(ax.xaxis, x.min(), x.max())
    if measure in style.NO_CHANGE:
        ax.axhline(style.NO_CHANGE[measure], color="0.4", linewidth=0.8, linestyle="--")
    ax.margins(x=0)
    ax.set(
        ylim=span,
        xlabel=style.wrapped(label, style.room(ax)[0]),
        ylabel=style.axis_label(result[measure], style.room(ax)[1]),
    )
    style.set_title(ax, style.question_asked(result, measure))
    style.legend(
        ax,
        handles,
        title=style.interval_note(result, measure),
        title_fontsize="small",
    )
    return ax
