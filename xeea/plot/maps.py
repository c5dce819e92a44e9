"""Maps of a result."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from xeea.analysis.outputs.statements import DISAGREEMENT_LEVEL
from xeea.analysis.significant import significant
from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import SOURCE, STATS
from xeea.conventions import grids
from xeea.conventions.roles import GROUP_ROWS, labels
from xeea.errors import check_choice
from xeea.plot import style
from xeea.plot.places import HATCH, Places
from xeea.stats.model.status import Status

_SPECIAL = {"infinite": "black", "zero": "#009E73", "undefined": "#F0E442", "missing": "#BBBBBB"}
# Without its darkest ends, which would pass for the black of an infinite ratio.
_DIVERGING = colors.ListedColormap(plt.colormaps["RdBu_r"](np.linspace(0.08, 0.92, 255)))
_ROUND_FACTORS = [1.1, 1.2, 1.5, 2, 3, 5, 10, 30, *(10.0**power for power in range(2, 7))]


def _colour_scale(values: np.ndarray, measure: str, limit: float | None) -> dict[str, Any]:
    """Symmetric about no change, and blind to the most extreme few cells."""
    finite = values[np.isfinite(values) & ((values > 0) | (measure not in style.LOGARITHMIC))]
    if measure in style.LOGARITHMIC:
        reach = np.exp(np.quantile(np.abs(np.log(finite)), 0.95)) if finite.size else 10
        limit = limit or next((f for f in _ROUND_FACTORS if f >= reach), _ROUND_FACTORS[-1])
        if measure == "return_period":
            return {"norm": colors.LogNorm(1, limit), "cmap": "YlGnBu"}
        return {"norm": colors.LogNorm(1 / limit, limit), "cmap": _DIVERGING}
    limit = limit or (finite.size and 1.3 * np.quantile(np.abs(finite), 0.95)) or 1.0
    return {"norm": colors.Normalize(-limit, limit), "cmap": _DIVERGING}


def _layers(result: xr.Dataset, measure: str, source: str, stat: str, hatch: Any) -> xr.Dataset:
    row = result.isel({SOURCE: labels(result, SOURCE).index(source)})
    layers = {"value": row[measure].sel(stat=stat, drop=True), "status": row.status}
    if hatch == "fdr":
        layers["unsure"] = ~significant(row, 1 - row.attrs["confidence"])
    elif hatch and measure in style.NO_CHANGE:
        lower, upper = (row[measure].sel(stat=bound, drop=True) for bound in STATS[1:])
        layers["unsure"] = ~(
            (lower > style.NO_CHANGE[measure]) | (upper < style.NO_CHANGE[measure])
        )
    if "agreement_p_value" in row and source == "synthesis":
        layers["disagree"] = row.agreement_p_value < DISAGREEMENT_LEVEL
    return xr.Dataset({name: layer.variable for name, layer in layers.items()})


def _draw(
    ax: Axes, places: Places, layers: dict[str, np.ndarray], measure: str, scale: dict[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """Returns the coloured layer, and a legend entry for all else that was drawn."""
    value = layers["value"]
    undefined = np.isin(layers["status"], [Status.EVENT_OUTSIDE_SUPPORT, Status.TOO_FEW_REPLICATES])
    special = {
        "infinite": np.isinf(value),
        "zero": (value == 0) & (measure == "probability_ratio"),
        "undefined": np.isnan(value) & undefined,
        "missing": np.isnan(value) & ~undefined,
    }
    shown = places.fill(ax, np.where(special["zero"], np.nan, value), **scale)
    handles: dict[str, Any] = {}
    for name, where in special.items():
        if where.any():
            flat = colors.ListedColormap([_SPECIAL[name]])
            places.fill(ax, np.where(where, 1.0, np.nan), cmap=flat, label=name)
            handles[name] = Patch(facecolor=_SPECIAL[name], label=name)
    if (unsure := layers.get("unsure", False) & ~np.isnan(value)).any():
        places.hatch(ax, unsure)
        handles["unsure"] = Patch(
            facecolor="white", edgecolor="0.25", hatch=HATCH, label="not significant"
        )
    if np.any(layers.get("disagree", False)):
        places.mark(ax, layers["disagree"])
        text = "observations and models disagree"
        handles["disagree"] = Line2D(
            [], [], color="black", marker="o", markersize=3, linestyle="", label=text
        )
    return shown, handles


def _panel_axes(ax: Any, count: int, places: Places) -> np.ndarray:
    if ax is not None:
        if np.size(ax) != count:
            raise ValueError(f"This map has {count} panels, so ax must hold {count} axes.")
        return np.ravel(ax)
    width, height = places.high - places.low
    shape = float(np.clip(height * places.aspect / width, 0.35, 1.4))
    stacked = count > 1 and shape < 0.6
    rows, columns = (count, 1) if stacked else (1, count)
    side = 5.6 if columns == 1 else 3.5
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
    ax: Any,
) -> Any:
    """See `xeea.plot.accessor.Plot.map`."""
    result = layout.whole_result(data)
    style.check_measure(result, measure)
    check_choice("stat", stat, STATS)
    if hatch not in (True, False):
        check_choice("hatch", hatch, ["fdr"])
    if panels is not None:
        check_choice("panels", panels, ["stat", "source"])
    if limit is not None and not limit > (measure in style.LOGARITHMIC):
        raise ValueError(f"limit is the top of the colour scale, so {limit} is too small.")
    if panels == "source":
        names = labels(result, SOURCE)
        wanted = [(name, stat) for name in [n for n in GROUP_ROWS if n in names] or names]
    else:
        stats = ["lower", "estimate", "upper"] if panels else [stat]
        wanted = [(style.choose_source(result, source), one) for one in stats]
    axes_of_grid = [n for n in grids.find_lat_lon(result) or () if n in result.indexes]
    for name in axes_of_grid:  # in ascending order the cells form one mesh, which draws quickly
        is_longitude = name == (grids.find_lat_lon(result) or (None, None))[1]
        order = np.argsort(
            grids.unbroken(result[name].values) if is_longitude else result[name].values
        )
        result = result.isel({name: order}) if (np.diff(order) != 1).any() else result
    places = Places(result, list(result.status.isel({SOURCE: 0}).dims))

    lazy = [_layers(result, measure, *one, hatch) for one in wanted]
    together = xr.Dataset(
        {f"{n} {i}": v for i, one in enumerate(lazy) for n, v in one.items()}
    ).compute()
    layers = [
        {str(n): together[f"{n} {i}"].transpose(*places.dims, ...).values.ravel() for n in one}
        for i, one in enumerate(lazy)
    ]
    scale = _colour_scale(np.concatenate([one["value"] for one in layers]), measure, limit)
    scale |= {} if cmap is None else {"cmap": cmap}
    axes = _panel_axes(ax, len(wanted), places)
    handles: dict[str, Any] = {}
    for panel, (name, shown_stat), one in zip(axes, wanted, layers, strict=True):
        shown, entries = _draw(panel, places, one, measure, scale)
        handles |= entries
        places.frame(panel, coastlines)
        bound = (
            ""
            if shown_stat == "estimate"
            else f", {shown_stat} {result.attrs['confidence']:.0%} bound"
        )
        panel.set_title(
            style.plain((name.capitalize() if name in GROUP_ROWS else name) + bound),
            fontsize="medium",
        )

    figure, norm = axes[0].figure, scale["norm"]
    extend = "max" if measure == "return_period" else "both"
    bar = figure.colorbar(
        shown, ax=list(axes), label=style.axis_label(result[measure]), extend=extend, shrink=0.9
    )
    if measure in style.LOGARITHMIC:
        style.label_as_ratios(bar.ax.yaxis, norm.vmin, norm.vmax)
    if ax is None:
        figure.suptitle(style.question_asked(result))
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
