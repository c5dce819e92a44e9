"""The links: how covariates move the location and the scale (the paper's f, its Section 2)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xeea.stats.kernels import links

Pair = tuple[np.ndarray, np.ndarray]


class Link(NamedTuple):
    code: int  # in the kernels
    apply: Callable[..., Pair]  # to the location, the scale, and trend . g for each kind of trend
    trend_kinds: tuple[str, ...] = ("trend",)
    additive: bool = True  # whether the first kind adds to the location, in the data's units
    proportional: bool = False  # whether the data as a whole grow by a factor

    @property
    def keeps_form(self) -> bool:
        """Whether all climates are alike but for an offset or a factor."""
        return self.proportional or (self.additive and len(self.trend_kinds) == 1)


def _shift(location: np.ndarray, scale: np.ndarray, change: np.ndarray) -> Pair:
    return location + change, scale


def _scale(location: np.ndarray, scale: np.ndarray, change: np.ndarray) -> Pair:
    factor = np.exp(change)
    return location * factor, scale * factor


def _shift_scale(
    location: np.ndarray, scale: np.ndarray, change: np.ndarray, log_factor: np.ndarray
) -> Pair:
    return location + change, scale * np.exp(log_factor)


SHIFT = Link(links.SHIFT, _shift)
LINKS = {
    "shift": SHIFT,
    "scale": Link(links.SCALE, _scale, additive=False, proportional=True),
    "shift_scale": Link(links.SHIFT_SCALE, _shift_scale, ("trend", "scale_trend")),
}
DEFAULT_LINK = next(iter(LINKS))
