"""The forest plot: the sources of one place, or one source at each station or region."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import CLIMATE, SOURCE
from xeea.conventions.roles import GROUP_ROWS
from xeea.plot import style
from xeea.plot.forest_rows import Others, Row, read_series, rows_of_places, rows_of_sources
from xeea.stats.model.status import Status

_COLOURS = {
    **dict.fromkeys(["product", "observations"], style.BLUE),
    **dict.fromkeys(["model", "models"], style.VERMILION),
    "synthesis": "black",
}
_MARKS = {
    Status.SURROGATE_USED: ("*", "finite surrogate in the synthesis"),
    Status.LEFT_OUT: ("†", "left out of the synthesis"),
    Status.SHAPE_ON_BOUND: ("‡", "shape on its bound"),
    Status.RETURN_PERIOD_BORROWED: ("§", "return period of the other products"),
}


def _series_colour(number: int) -> str:
    return style.CYCLE[(number + 2) % len(style.CYCLE)]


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


def _draw_row(ax: Axes, row: Row, y: float, n_series: int, span: tuple[float, float]) -> None:
    bold, several = (
        row.role in GROUP_ROWS,
        n_series > 1 and (row.role in GROUP_ROWS or len(row.bars) > 1),
    )
    for bar in row.bars:
        at = y + 0.55 * (bar.series - (n_series - 1) / 2) * several
        colour = _series_colour(bar.series) if several else _COLOURS[row.role]
        if bar.spread:
            ends = np.clip(bar.spread, *span)
            ax.fill_between(ends, at - 0.26, at + 0.26, color=colour, alpha=0.22, linewidth=0)
        _draw_interval(ax, at, bar.values, span, colour, bold)
        if np.isnan(bar.values[0]) and bar.status != Status.OK:
            why = bar.status.name.lower().replace("_", " ")
            ax.text(
                0.01,
                at,
                why,
                transform=ax.get_yaxis_transform(),
                va="center",
                fontsize="x-small",
                color="0.4",
            )


def _tick(row: Row) -> str:
    marks = "".join(
        mark for status, (mark, _) in _MARKS.items() if any(b.status == status for b in row.bars)
    )
    size = "" if row.n_samples is None else f" ({row.n_samples})"
    return style.plain(
        style.shortened(row.name.capitalize() if row.role in GROUP_ROWS else row.name)
        + marks
        + size
    )


def _notes(rows: list[Row]) -> str:
    bars = [bar for row in rows for bar in row.bars]
    notes = ["(sample size)"] * any(row.n_samples is not None for row in rows)
    notes += ["shaded: range of the sources' estimates"] * any(bar.spread for bar in bars)
    notes += [
        " ".join(words) for status, words in _MARKS.items() if any(b.status == status for b in bars)
    ]
    return "; ".join(notes)


def draw_forest(
    data: xr.Dataset,
    measure: str,
    others: Others | None,
    source: str | None,
    group_by: str | Mapping[str, str] | None,
    compact: bool,
    ax: Axes | None,
) -> Axes:
    """See `xeea.plot.accessor.Plot.forest`."""
    results = read_series(data, others, measure)
    series = list(results.values())
    first, of_climates = series[0], CLIMATE in data.dims and data.sizes[CLIMATE] > 1
    if places := layout.listed_dims(first, [SOURCE]):
        rows = rows_of_places(series, measure, str(places[0]), source)
    else:
        rows = rows_of_sources(series, measure, group_by, compact or of_climates)
    span = style.limits(np.column_stack([bar.values for row in rows for bar in row.bars]), measure)
    heights = np.array(
        [max(0.62 * len(row.bars), 1.3 if row.role in GROUP_ROWS else 1) for row in rows]
    )
    centres, per_row = np.cumsum(heights) - heights / 2, 0.2 if heights.sum() > 12 else 0.3
    ax = style.new_axes(ax, (7.5, 1.9 + 0.3 * (len(series) > 1) + per_row * heights.sum()))
    for row, y, height in zip(rows, centres, heights, strict=True):
        _draw_row(ax, row, y, len(series), span)
        if row.role in GROUP_ROWS:
            ax.axhspan(y - 0.48 * height, y + 0.48 * height, color="0.95", linewidth=0, zorder=0)

    if measure in style.LOGARITHMIC:
        ax.set_xscale("log")
        style.label_as_ratios(ax.xaxis, *span)
    if measure in style.NO_CHANGE:
        ax.axvline(style.NO_CHANGE[measure], color="0.4", linewidth=0.8, linestyle="--", zorder=1)
    ax.set_yticks(centres, map(_tick, rows), fontsize="small")
    for tick, row in zip(ax.get_yticklabels(), rows, strict=True):
        tick.set_fontweight("bold" if row.role in GROUP_ROWS else "normal")
        if row.role == "heading":
            tick.set(fontstyle="italic", color="0.4")
    width = 0.75 * style.room(ax)[0]
    level = f", {style.interval_note(first, measure)}"
    ax.set(
        xlim=span,
        ylim=(heights.sum(), 0),
        xlabel=style.axis_label(first[measure], 1.3 * width, level),
    )
    ax.annotate(
        style.wrapped(_notes(rows), 1.5 * width),
        (1, 0),
        (0, -38),
        xycoords="axes fraction",
        textcoords="offset points",
        ha="right",
        va="top",
        fontsize="x-small",
        color="0.3",
    )
    title = style.question_asked(first, "" if of_climates else measure)
    ax.set_title(style.wrapped(title, width), fontsize="medium")
    ax.tick_params(axis="y", length=0)
    if len(results) > 1:
        handles = [
            Line2D(
                [],
                [],
                color=_series_colour(k),
                marker="D",
                markersize=5,
                label=style.shortened(label, 24),
            )
            for k, label in enumerate(results)
        ]
        style.legend(ax, handles, loc="lower left", bbox_to_anchor=(1.01, 0))
    return ax
