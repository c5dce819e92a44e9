"""The colours of a map, from the values that it shows."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import colors, ticker

from xeea.conventions.kinds import Kind
from xeea.plot import style

_ROUND_FACTORS = [1.0, 1.1, 1.2, 1.5, 2, 3, 5, 10, 30, *(10.0**power for power in range(2, 7))]
# For changes of both signs, for rises alone and for falls alone.
_WARM_COLD, _WET_DRY = ("RdBu_r", "YlOrRd", "Blues_r"), ("BrBG", "GnBu", "YlOrBr_r")


class Scale(NamedTuple):
    norm: Any
    cmap: colors.Colormap


def is_water(attrs: Mapping[Any, Any]) -> bool:
    unit = str(attrs.get("units", ""))
    return Kind.of(attrs, attrs.get("variable", "")).is_rain or unit.startswith(("mm", "kg m-2"))


def _extended(name: str) -> colors.Colormap:
    """Its darkest ends are kept for what lies beyond the scale, as an infinite ratio does."""
    whole = plt.colormaps[name]
    inner = colors.ListedColormap(whole(np.linspace(0.12, 0.88, 255)))
    return inner.with_extremes(under=whole(0.0), over=whole(1.0))


def _round_factor(factor: float, up: bool) -> float:
    if up:
        return next((f for f in _ROUND_FACTORS[1:] if f >= factor), _ROUND_FACTORS[-1])
    return next(f for f in _ROUND_FACTORS[::-1] if f <= max(factor, 1))


def colour_scale(
    values: np.ndarray, measure: str, attrs: Mapping[Any, Any], limit: float | None, cmap: Any
) -> Scale:
    """Symmetric about no change, unless all changes have one sign; blind to the extreme few."""
    if measure not in style.NO_CHANGE and measure not in style.LOGARITHMIC:
        return Scale(colors.Normalize(0, limit or 1), plt.get_cmap(cmap or "viridis"))
    if measure == "expected_probability":
        positive = np.append(values[values > 0], limit or [])
        ends = np.quantile(positive, [0.02, 1]) if positive.size else np.array([1e-3, 1])
        high = limit or 10 ** np.ceil(np.log10(ends[1]))
        low = np.clip(10 ** np.floor(np.log10(ends[0])), high * 1e-6, high / 10)
        return Scale(colors.LogNorm(low, high), plt.get_cmap(cmap or _extended("YlGnBu_r")))
    logarithmic = measure in style.LOGARITHMIC
    with np.errstate(divide="ignore"):
        changes = np.log(values) if logarithmic else values
    rises, falls = (changes > 0).any(), (changes < 0).any()
    sizes = np.abs(changes[np.isfinite(changes)])
    least, most = (
        np.quantile(sizes, [0.02, 0.95 if logarithmic else 0.98]) if sizes.size else (0, 1)
    )
    if logarithmic:
        most = np.log(limit or _round_factor(np.exp(most), up=True))
        least = np.log(_round_factor(np.exp(least), up=False))
    else:
        ticks = ticker.MaxNLocator(8).tick_values(least * (rises != falls), most or 1.0)
        least, most = max(ticks[0], 0), limit or ticks[-1]
    least = least if least < most else 0.0
    low, high = (-most, most) if rises == falls else (least, most) if rises else (-most, -least)

    names, which = (
        _WET_DRY if is_water(attrs) else _WARM_COLD,
        0 if rises == falls else 2 - int(rises),
    )
    name = "YlGnBu" if measure == "return_period" else names[which]
    if is_water(attrs) and attrs.get("tail") == "lower" and measure in style.RATIOS:
        name = f"{names[-which]}_r".replace("_r_r", "")  # a likelier drought is drier
    norm = colors.LogNorm(np.exp(low), np.exp(high)) if logarithmic else colors.Normalize(low, high)
    return Scale(norm, _extended(name) if cmap is None else plt.get_cmap(cmap))
