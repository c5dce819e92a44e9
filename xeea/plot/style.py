"""Colours, labels and axes that the figures share."""

import math
import textwrap
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from xeea.analysis.outputs import words
from xeea.analysis.outputs.facts import Question
from xeea.analysis.outputs.results import BY_WORLD, EXPECTED, MEASURES
from xeea.analysis.storage.layout import SOURCE, WORLD
from xeea.conventions.roles import GROUP_ROWS, labels
from xeea.conventions.units import for_reading
from xeea.errors import check_choice, listing
from xeea.stats.methods import METHODS
from xeea.stats.study.cross_validation import LINE, RECORD_ALONE

# Okabe and Ito's colours, which stay apart under every common colour blindness.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
)
CYCLE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, "black")
METHOD_NAMES = {name: method.title for name, method in METHODS.items()}
TESTED_NAMES = METHOD_NAMES | {RECORD_ALONE: "Record alone", LINE: "pPar's line"}
RATIOS = ("probability_ratio", "expected_probability_ratio")
NO_CHANGE = dict.fromkeys(RATIOS, 1.0) | {
    "departure": 0.0,
    "intensity_change": 0.0,
    "relative_intensity_change": 0.0,
}
CLIMATES = ["factual_covariate", "counterfactual_covariate"]
LOGARITHMIC = (*RATIOS, "return_period", "expected_probability")


def plain(text: Any) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def shortened(name: Any, most: int = 36) -> str:
    text = " ".join(str(name).split())
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def wrapped(text: str, inches: float, most_lines: int = 3, ending: str = "") -> str:
    """Plain text in lines of about that length. ``ending``, such as the units, is never cut."""
    width = max(int(10.5 * inches), 16)
    lines = textwrap.wrap(text, width, max_lines=most_lines, placeholder=" …") or [""]
    fits = len(lines[-1]) + len(ending) < width
    return plain("\n".join(lines) + (" " if fits else "\n") * bool(ending) + ending)


def room(ax: Axes) -> tuple[float, float]:
    """The width and height of the axes, in inches."""
    box = ax.get_window_extent()
    return box.width / ax.figure.dpi, box.height / ax.figure.dpi


def axis_label(array: xr.DataArray, inches: float, more: str = "") -> str:
    name, units = str(array.attrs.get("long_name", array.name)), array.attrs.get("units", "")
    shown = "" if units in ("", "1") else f"({for_reading(units)})"
    return wrapped(name[:1].upper() + name[1:], inches, 2, (shown + more).strip(", "))


def set_title(ax: Axes, text: str) -> None:
    ax.set_title(wrapped(text, max(room(ax)[0], 2.3)), fontsize="medium")


def percent(confidence: float) -> str:
    return f"{100 * confidence:g}%"


def source_title(name: str) -> str:
    """A source without a name is called 'data' in a result, which would say nothing here."""
    return (
        "Fit of one source" if name == "data" else name.capitalize() if name in GROUP_ROWS else name
    )


def new_axes(ax: Axes | None, size: tuple[float, float] = (6.0, 4.0)) -> Axes:
    return ax if ax is not None else plt.subplots(figsize=size, layout="constrained")[1]


def with_measure(result: xr.Dataset, measure: str, more: tuple[str, ...] = ()) -> xr.Dataset:
    """In one world, by default the factual; ``measure`` gets bounds of NaN if it has none."""
    known = *MEASURES, *EXPECTED, "departure", *more
    check_choice("measure", measure, [name for name in known if name in result])
    result = result.isel({WORLD: 0}, missing_dims="ignore")
    array = result[measure]
    if measure in BY_WORLD and WORLD in result.coords:
        array = array.assign_attrs(long_name=f"{array.long_name}, {labels(result, WORLD)[0]}")
    if "stat" not in array.dims:
        array = array.where(result.stat == "estimate")
    return result.assign({measure: array})


def interval_note(result: xr.Dataset, measure: str) -> str:
    return "" if measure in EXPECTED else f"with {percent(result.attrs['confidence'])} interval"


def choose_source(result: xr.Dataset, source: str | None) -> str:
    """By default the synthesis, or the only source."""
    names = labels(result, SOURCE)
    if source is None and "synthesis" not in names and len(names) > 1:
        raise ValueError(f"Choose a source to draw with source=...: {listing(names)}.")
    source = source or ("synthesis" if "synthesis" in names else names[0])
    check_choice("source", source, names)
    return source


def question_asked(result: xr.Dataset, measure: str) -> str:
    return words.title(Question.of(result), measure in NO_CHANGE)


def ratio_text(value: float, _: Any = None) -> str:
    """1/10, 1, 10."""
    factor = max(value, 1 / value)
    text = (
        f"{factor:,.0f}"
        if 100 <= factor < 1e7
        else f"{factor:.3g}".replace("e+0", "e").replace("e+", "e")
    )
    return text if value >= 1 else f"1/{text}"


def ratio_ticks(low: float, high: float, most: int) -> list[float]:
    """At most ``most`` round factors and their reciprocals."""
    decades = [10.0**power for power in range(1, 300)]
    ladders = [
        [2, 5, *(step * decade for decade in decades[:-1] for step in (1, 2, 5))],
        [3, *(step * decade for decade in decades[:-1] for step in (1, 3))],
        *(decades[every - 1 :: every] for every in (1, 2, 3, 5, 10, 30, 100)),
    ]
    fine = [[1.02, 1.05, 1.1, 1.2, 1.5, 2, 3], [1.2, 1.5, 2, 3, 5]]
    for ladder in fine[int(high / low > 1.5) : 2 * int(high / low <= 6)] + ladders:
        every = [1.0, *ladder, *(1 / factor for factor in ladder)]
        ticks = sorted(t for t in every if low * (1 - 1e-9) <= t <= high * (1 + 1e-9))
        if len(ticks) <= most:
            break
    return ticks


def label_as_ratios(axis: Any, low: float, high: float) -> None:
    long_labels_side_by_side = axis.axis_name == "x" and (high >= 1e4 or low <= 1e-3)
    ticks = ratio_ticks(low, high, 5 if long_labels_side_by_side else 9)
    axis.set_major_locator(FixedLocator(ticks))
    axis.set_major_formatter(FuncFormatter(ratio_text))
    axis.set_minor_locator(NullLocator())


def limits(rows: np.ndarray, measure: str) -> tuple[float, float]:
    """An axis for ``rows`` (stat, ...) that holds every estimate and no change.

    Bounds far beyond the estimates would squeeze all else, so they may run off it.
    """
    logarithmic = measure in LOGARITHMIC
    with np.errstate(divide="ignore"):
        rows = np.log10(rows) if logarithmic else rows
    core, every = (np.append(part[np.isfinite(part)], 0.0) for part in (rows[0], rows))
    low, high = every.min(), every.max()
    if logarithmic:
        low, high = max(low, core.min() - 3, -200), min(high, core.max() + 3, 200)
    margin = 0.06 * (high - low) or 0.5
    low, high = low - margin, high + margin
    return (math.pow(10, low), math.pow(10, high)) if logarithmic else (low, high)


def legend(holder: Any, handles: list[Any], **options: Any) -> None:
    """With the labels spelled out, since matplotlib skips those that start with '_'."""
    texts = [plain(shortened(handle.get_label(), 60)) for handle in handles]
    holder.legend(
        handles,
        [f" {t}" if t.startswith("_") else t for t in texts],
        **({"frameon": False, "fontsize": "small"} | options),
    )
