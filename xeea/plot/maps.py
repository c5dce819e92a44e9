"""Maps of a result."""

import itertools
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from xeea.analysis.outputs.words import DISAGREEMENT_LEVEL
from xeea.analysis.significant import significant
from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import CLIMATE, SOURCE, STATS, WORLD
from xeea.conventions import grids
from xeea.conventions.roles import GROUP_ROWS, labels
from xeea.errors import check_choice
from xeea.plot import style
from xeea.plot.colour_scales import Scale, colour_scale
from xeea.plot.places import HATCH, Places
from xeea.prepare.space.outlines import read_outlines
from xeea.stats.model.status import Status

_WITHOUT_VALUE = {"undefined": "#F0E442", "missing": "#D9D9D9"}
_BY_CELL = ("observations_weight",)


def _layers(row: xr.Dataset, measure: str, stat: str, hatch: Any) -> dict[str, xr.Variable]:
    value = row[measure]
    if "stat" in value.dims:
        value = value.sel(stat="estimate" if measure in _BY_CELL else stat, drop=True)
    layers = {"value": value, "status": row.status}
    if hatch and measure in style.NO_CHANGE:  # with no interval, nothing is known of significance
        tested = row["probability_ratio" if measure in style.RATIOS else measure]
        lower, upper = (tested.sel(stat=bound, drop=True) for bound in STATS[1:])
        layers["unsure"] = (lower <= style.NO_CHANGE[measure]) & (upper >= style.NO_CHANGE[measure])
        if hatch == "fdr":
            layers["unsure"] = (
                ~significant(row, 1 - row.attrs["confidence"]) & row.p_value.notnull()
            )
    if (
        "agreement_p_value" in row
        and labels(row, SOURCE) == ["synthesis"]
        and measure != "return_period"
    ):
        layers["disagree"] = row.agreement_p_value < DISAGREEMENT_LEVEL
    return {name: layer.variable for name, layer in layers.items()}


def _draw(
    ax: Axes, places: Places, layers: dict[str, np.ndarray], measure: str, scale: Scale
) -> tuple[Any, dict[str, Any]]:
    """Returns the coloured layer, and a legend entry for all else that was drawn."""
    value = layers["value"]
    undefined = np.isin(layers["status"], [Status.EVENT_OUTSIDE_SUPPORT, Status.TOO_FEW_REPLICATES])
    zero, (low, high) = (
        (value == 0) & (measure in style.LOGARITHMIC),
        (scale.norm.vmin, scale.norm.vmax),
    )
    special: dict[str, tuple[np.ndarray, Any, Any]] = {
        "infinite": (value == np.inf, scale.cmap.get_over(), np.isfinite(value) & (value > high)),
        "zero": (zero, scale.cmap.get_under(), ~zero & (value < low)),
        "undefined": (np.isnan(value) & undefined, _WITHOUT_VALUE["undefined"], False),
        "missing": (np.isnan(value) & ~undefined, _WITHOUT_VALUE["missing"], False),
    }
    shown = places.fill(ax, np.where(zero, np.nan, value), **scale._asdict())
    handles: dict[str, Any] = {}
    for name, (where, colour, alike) in special.items():
        if where.any():
            places.fill(
                ax, np.where(where, 1.0, np.nan), cmap=colors.ListedColormap([colour]), label=name
            )
            handles[name] = Patch(
                facecolor=colour, label=name + ", or beyond the scale" * bool(np.any(alike))
            )
    if (unsure := layers.get("unsure", False) & ~np.isnan(value)).any():
        places.hatch(ax, unsure)
        handles["unsure"] = Patch(**HATCH)
    if np.any(layers.get("disagree", False)):
        places.mark(ax, layers["disagree"])
        text = "observations and models disagree"
        handles["disagree"] = Line2D(
            [], [], color="black", marker="o", markersize=3, linestyle="", label=text
        )
    return shown, handles


def _panels(
    result: xr.Dataset, source: str | None, stat: str, panels: str | None
) -> list[tuple[str, xr.Dataset, str]]:
    """Each one's title, row and stat."""
    names = labels(result, SOURCE)
    chosen = (
        [n for n in GROUP_ROWS if n in names] or names
        if panels == "source"
        else [style.choose_source(result, source)]
    )
    found = []
    for name in chosen:
        row = result.isel({SOURCE: names.index(name)})
        has_baseline = layout.BASELINE in row.coords and all(labels(row, layout.BASELINE))
        line = " (line)" * (name == "observations" and has_baseline)
        rows = {style.source_title(name) + line: row}
        if panels in (CLIMATE, WORLD):
            rows = {text: row.isel({panels: j}) for j, text in enumerate(labels(row, panels))}
        for (title, one), shown in itertools.product(
            rows.items(), [STATS[i] for i in (1, 0, 2)] if panels == "stat" else [stat]
        ):
            bound = f", {shown} {style.percent(result.attrs['confidence'])} bound"
            found.append((title + bound * (shown != "estimate"), one, shown))
    return found


def panel_axes(ax: Any, count: int, places: Places) -> np.ndarray:
    if ax is not None:
        if np.size(ax) != count:
            raise ValueError(f"This map has {count} panels, so ax must hold {count} axes.")
        return np.ravel(ax)
    width, height = places.high - places.low
    shape = float(np.clip(height * places.aspect / width, 0.35, 1.4))
    stacked = count > 1 and shape < 0.6
    rows, columns = (count, 1) if stacked else (1, count)
    side = (8.0 if shape < 0.6 else 5.6) if columns == 1 else 3.5
    size = columns * side + 1.5, rows * (side * shape + 0.45) + 0.6
    return np.ravel(
        plt.subplots(rows, columns, figsize=size, layout="constrained", sharex=True, sharey=True)[1]
    )


def draw_map(
    data: xr.Dataset,
    measure: str,
    source: str | None,
    stat: str,
    panels: str | None,
    hatch: bool | str,
    coastlines: bool | None,
    limit: float | None,
    cmap: Any,
    outline: Any,
    ax: Any,
) -> Any:
    """See `xeea.plot.accessor.Plot.map`."""
    result = layout.whole_result(data)
    style.with_measure(result, measure, _BY_CELL)
    along = result["probability_ratio" if measure in _BY_CELL else measure].dims
    check_choice("stat", stat, STATS if "stat" in along else STATS[:1])
    if hatch not in (True, False):
        check_choice("hatch", hatch, ["fdr"])
    if panels is not None:
        check_choice(
            "panels", panels, ["source", *(d for d in ("stat", CLIMATE, WORLD) if d in along)]
        )
    if panels != WORLD:
        result = style.with_measure(result, measure, _BY_CELL)
    if limit is not None and not limit > (measure in (*style.RATIOS, "return_period")):
        raise ValueError(f"limit is the top of the colour scale, so {limit} is too small.")
    axes_of_grid = [n for n in grids.find_lat_lon(result) or () if n in result.indexes]
    for name in axes_of_grid:  # in ascending order the cells form one mesh, which draws quickly
        is_longitude = name == (grids.find_lat_lon(result) or (None, None))[1]
        order = np.argsort(
            grids.unbroken(result[name].values) if is_longitude else result[name].values
        )
        result = result.isel({name: order}) if (np.diff(order) != 1).any() else result
    wanted = _panels(result, source, stat, panels)
    places = Places(result, list(wanted[0][1].status.dims))

    lazy = [_layers(row, measure, shown_stat, hatch) for _, row, shown_stat in wanted]
    flat = {f"{n} {i}": v for i, one in enumerate(lazy) for n, v in one.items()}
    together = result[style.CLIMATES].assign(flat).compute()
    layers = [
        {n: together[f"{n} {i}"].transpose(*places.dims, ...).values.ravel() for n in one}
        for i, one in enumerate(lazy)
    ]
    values = np.concatenate([one["value"] for one in layers])
    places.frame_on(np.any([one["status"] != Status.NO_DATA for one in layers], axis=0))
    scale = colour_scale(values, measure, result.attrs, limit, cmap)
    axes = panel_axes(ax, len(wanted), places)
    handles: dict[str, Any] = {}
    for panel, (title, _, _), one in zip(axes, wanted, layers, strict=True):
        shown, entries = _draw(panel, places, one, measure, scale)
        handles |= entries
        places.frame(panel, coastlines)
        if outline is not None:
            places.outline(panel, read_outlines(outline)[0])
        style.set_title(panel, title)

    figure, norm = axes[0].figure, scale.norm
    extend = {
        (False, False): "neither",
        (False, True): "max",
        (True, False): "min",
        (True, True): "both",
    }[bool((values < norm.vmin).any()), bool((values > norm.vmax).any())]
    label = style.axis_label(result[measure], style.room(axes[0])[1])
    stacked = len({round(panel.get_position().y0, 3) for panel in axes})
    bar = figure.colorbar(shown, ax=list(axes), label=label, extend=extend, shrink=0.9 / stacked)
    if measure in style.LOGARITHMIC:
        style.label_as_ratios(bar.ax.yaxis, norm.vmin, norm.vmax)
    if ax is None:
        figure.suptitle(
            style.wrapped(style.question_asked(together, measure), 0.85 * figure.get_figwidth())
        )
    if handles and ax is None:
        style.legend(
            figure,
            list(handles.values()),
            loc="outside lower center",
            ncols=3 if len(axes) == 1 else 6,
        )
    elif handles:
        style.legend(
            axes[0], list(handles.values()), loc="upper left", bbox_to_anchor=(0, -0.1), ncols=2
        )
    return axes if panels else axes[0]
