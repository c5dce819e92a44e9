"""The climates of a result in words, from what was really contrasted."""

import re
from typing import NamedTuple

import numpy as np
import xarray as xr

from xeea.analysis.storage import layout
from xeea.conventions import units

_MODES = re.compile(r"(?<![a-z])(nao|enso|ni[nñ]o|oni|soi|iod|dmi|pdo|amo|amv|sam|ao|mjo)(?![a-z])")


class Covariate(NamedTuple):
    name: str
    units: str
    is_warming: bool

    @property
    def title(self) -> str:
        return (
            self.name.upper() if self.name == "gmst" or _MODES.fullmatch(self.name) else self.name
        )

    @property
    def in_degrees(self) -> bool:
        if self.units:
            return self.is_warming and units.is_celsius_sized(self.units)
        return self.is_warming and bool(re.search("g[ms]?[ms]a?t", self.name.lower()))

    def at(self, value: float) -> str:
        return f"{self.title} at {round(value, 2) + 0.0:g}"

    def changed_by(self, change: float) -> str:
        if self.in_degrees:
            return f"{abs(change):.3g} °C {'warmer' if change > 0 else 'cooler'}"
        size = f"{abs(change):.3g} {self.units if self.units != '1' else ''}".strip()
        return f"{self.title} {size} {'higher' if change > 0 else 'lower'}"


def covariates_of(data: xr.Dataset) -> list[Covariate]:
    """The first is the warming covariate, unless it has the name of a mode of variability."""
    return [
        Covariate(name, unit, number == 0 and not _MODES.search(name.lower()))
        for number, (name, unit) in enumerate(layout.covariate_units(data).items())
    ]


def other_climate(covariates: list[Covariate], today: np.ndarray, other: np.ndarray) -> str:
    """Such as '1.3 °C cooler, NAO at 0'. Arrays are (covariate, ...); empty if they vary."""
    parts = []
    for covariate, now, then in zip(covariates, today, other, strict=True):
        change, value = (
            np.unique(np.round(x[~np.isnan(x)], 9)) for x in map(np.ravel, (then - now, then))
        )
        if not change.any():
            continue
        if change.size == 1 and (covariate.is_warming or value.size > 1):
            parts.append(covariate.changed_by(change[0]))
        elif value.size == 1:
            parts.append(covariate.at(value[0]))
        else:
            return ""
    return ", ".join(parts) or "the same climate" * bool(np.isfinite(other - today).any())


def climates_of(result: xr.Dataset) -> list[np.ndarray]:
    names = list(layout.covariate_units(result))
    return [
        result[f"{climate}_covariate"].sel(covariate=names).transpose("covariate", ...).values
        for climate in ("factual", "counterfactual")
    ]
