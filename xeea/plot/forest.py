"""The forest plot of one cell or region."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import SOURCE
from xeea.conventions.roles import GROUP_ROWS, labels
from xeea.plot import style
from xeea.stats.model.status import Status

Others = xr.Dataset | Sequence[xr.Dataset] | Mapping[str, xr.Dataset]

_COLOURS = {
    **dict.fromkeys(["product", "observations"], style.BLUE),
    **dict.fromkeys(["model", "models"], style.VERMILION),
    "synthesis": "black",
}
_MARKS = {
    Status.SURROGATE_USED: ("*", "finite surrogate in the synthesis"),
    Status.LEFT_OUT: ("†", "left out of the synthesis"),
    Status.SHAPE_ON_BOUND: ("‡", "shape on its bound"),
}


def _by_label(data: xr.Dataset, others: Others | None, measure: str) -> dict[str, xr.Dataset]:
    if isinstance(others, xr.Dataset) or not isinstance(others, Mapping):
        listed = [others] if isinstance(others, xr.Dataset) else others or []
        given = [("", one) for one in (data, *listed)]
    else:
        given = [("", data), *others.items()]
    results: dict[str, xr.Dataset] = {}
    for label, one in given:
        one = layout.one_place(layout.whole_result(one), "A forest plot", keep=[SOURCE])
        style.check_measure(one, measure)
        label = label or style.METHOD_NAMES.get(one.attrs.get("method", ""), "own measures")
        label += f" ({len(results) + 1})" * (label in results)
        results[label] = one[[measure, "status", "n_samples"]]
    flat = {
        f"{label}/{name}": v.variable for label, one in results.items() for name, v in one.items()
    }
    own_rows = {k: xr.Variable([f"{d}/{k}" for d in v.dims], v.data) for k, v in flat.items()}
    computed = xr.Dataset(own_rows).compute()  # together, so that shared fits are computed once
    return {
        label: one.copy(data={name: computed[f"{label}/{name}"].values for name in one})
        for label, one in results.items()
    }


def _draw_interval(
    ax: Axes, y: float, row: np.ndarray, span: tuple[float, float], colour: str, bold: bool
) -> None:
    estimate, lower, upper = np.clip(row, *span)
    ax.plot(
        [lower, upper], [y, y], color=colour, linewidth=2.4 if bold else 1.2, solid_capstyle="butt"
    )
    for beyond, end, arrow in (row[1] < span[0], lower, "<"), (row[2] > span[1], upper, ">"):
        if beyond:
            infinite = np.isinf(row[2]) if arrow == ">" else row[1] in (0, -np.inf)
            ax.plot(
                end,
                y,
                arrow,
                color=colour,
                markerfacecolor=colour if infinite else "white",
                markersize=6,
                clip_on=False,
                zorder=3,
            )
    if estimate == row[0]:
        ax.plot(estimate, y, "D" if bold else "o", color=colour, markersize=5.5 if bold else 3.5)
    elif not np.isnan(estimate):
        side = {"ha": "right", "xytext": (-7, 3)} if row[0] > estimate else {"xytext": (7, 3)}
        ax.annotate(
            "∞" if row[0] > estimate else "0",
            (estimate, y),
            textcoords="offset points",
            color=colour,
            fontsize="x-small",
            **side,
        )


def draw_forest(data: xr.Dataset, measure: str, others: Others | None, ax: Axes | None) -> Axes:
    """See `xeea.plot.accessor.Plot.forest`."""
    results = _by_label(data, others, measure)
    first = next(iter(results.values()))
    names = list(dict.fromkeys(name for one in results.values() for name in labels(one, SOURCE)))
    rows = {label: one[measure].transpose("stat", SOURCE).values for label, one in results.items()}
    span = style.limits(np.hstack(list(rows.values())), measure)
    # With several methods, a source's own row is drawn once and each synthesis row for every one.
    heights = np.array([max(0.6 * len(results), 1.3) if n in GROUP_ROWS else 1.0 for n in names])
    centres = np.cumsum(heights) - heights / 2
    ax = style.new_axes(ax, (7.0, 1.6 + 0.2 * heights.sum()))

    ticks, marks = [], set()
    for name, y, height in zip(names, centres, heights, strict=True):
        having = [
            (k, label, labels(one, SOURCE).index(name))
            for k, (label, one) in enumerate(results.items())
            if name in labels(one, SOURCE)
        ]
        is_group = name in GROUP_ROWS
        for k, label, j in having if is_group else having[:1]:
            colour = _COLOURS[str(results[label].role.values[j])]
            several = is_group and len(results) > 1
            offset = 0.55 * (k - (len(results) - 1) / 2) * several
            colour = style.CYCLE[(k + 2) % len(style.CYCLE)] if several else colour
            _draw_interval(ax, y + offset, rows[label][:, j], span, colour, is_group)
        statuses = [Status(int(results[label].status[j])) for _, label, j in having]
        found = [status for status in _MARKS if status in statuses]
        marks.update(found)
        _, label, j = having[0]
        if np.isnan(rows[label][0, j]):
            ax.text(
                0.01,
                y,
                statuses[0].name.lower().replace("_", " "),
                transform=ax.get_yaxis_transform(),
                va="center",
                fontsize="x-small",
                color="0.4",
            )
        size = "" if is_group else f" ({int(results[label].n_samples[j])})"
        ticks.append(
            style.plain(
                (name.capitalize() if is_group else name)
                + "".join(_MARKS[s][0] for s in found)
                + size
            )
        )
        if is_group:
            ax.axhspan(y - height / 2, y + height / 2, color="0.94", linewidth=0, zorder=0)

    if measure in style.LOGARITHMIC:
        ax.set_xscale("log")
        style.label_as_ratios(ax.xaxis, *span)
    if measure in style.NO_CHANGE:
        ax.axvline(style.NO_CHANGE[measure], color="0.4", linewidth=0.8, linestyle="--", zorder=1)
    ax.set_yticks(centres, ticks, fontsize="small")
    for tick, name in zip(ax.get_yticklabels(), names, strict=True):
        tick.set_fontweight("bold" if name in GROUP_ROWS else "normal")
    notes = "; ".join(["(sample size)", *(" ".join(_MARKS[status]) for status in sorted(marks))])
    level = f"with {first.attrs['confidence']:.0%} interval"
    ax.set(
        xlim=span, ylim=(heights.sum(), 0), xlabel=f"{style.axis_label(first[measure])}, {level}"
    )
    ax.annotate(
        notes,
        (1, 0),
        (0, -44),
        xycoords="axes fraction",
        textcoords="offset points",
        ha="right",
        fontsize="x-small",
        color="0.3",
    )
    ax.set_title(style.question_asked(first), fontsize="medium")
    ax.tick_params(axis="y", length=0)
    if len(results) > 1:
        handles = [
            Line2D(
                [],
                [],
                color=style.CYCLE[(k + 2) % len(style.CYCLE)],
                marker="D",
                markersize=5,
                label=label,
            )
            for k, label in enumerate(results)
        ]
        style.legend(ax, handles, loc="lower left", bbox_to_anchor=(1.01, 0))
    return ax
