"""The climates of a result in words, from what was really contrasted."""

import re
from typing import NamedTuple

import numpy as np
import xarray as xr

from xeea.analysis.storage import checksum, layout
from xeea.conventions import units
from xeea.conventions.roles import labels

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
    return ", ".join(parts) or "the same climate"


def baseline_of(result: xr.Dataset) -> str:
    """Such as '1850-1900'; empty if there is none, or more than one."""
    spans = set(labels(result, layout.BASELINE)) if layout.BASELINE in result.coords else ()
    return next(iter(spans)) if len(spans) == 1 else ""


def stays_the_line(row: xr.Dataset) -> bool:
    """Whether a source has no baseline of its own, though the study has."""
    if not baseline_of(row):
        return False
    role = labels(row, "role")[0]
    unknown = "departure" in row and role == "model" and bool(row.departure.isnull().all())
    return unknown or role in ("product", "observations")


class Contrast(NamedTuple):
    lead: str  # of a sentence
    cause: str | None  # if all that differs is warming in the usual direction

    @classmethod
    def of(cls, row: xr.Dataset) -> "Contrast":
        covariates = covariates_of(row)
        today, other = climates_of(row)
        described = other_climate(covariates, today, other)
        changes = (other - today).ravel()
        warms = covariates[0].is_warming and not np.nan_to_num(changes[1:]).any()
        if is_future(row):
            if warms and changes[0] > 0:
                return cls("With further warming", "the further warming")
            return cls(f"In another climate ({described}), against today", None)
        if (years := baseline_of(row)) and not stays_the_line(row):
            return cls(f"Since {years} ({described}), from all causes", None)
        if warms and changes[0] < 0:
            return cls("With the warming", "the warming")
        return cls(f"Today, against another climate ({described})", None)


def climates_of(result: xr.Dataset) -> list[np.ndarray]:
    names = list(layout.covariate_units(result))
    return [
        result[f"{climate}_covariate"].sel(covariate=names).transpose("covariate", ...).values
        for climate in ("factual", "counterfactual")
    ]


def is_future(result: xr.Dataset) -> bool:
    if "is_future" in result.coords:
        return bool(result.is_future.all())
    return checksum.is_projection(result.attrs)


def today_of(result: xr.Dataset) -> str:
    """Its year, where that is known."""
    if any(name.startswith("factual") and name != "factual_year" for name in result.attrs):
        return "today"
    return str(result.attrs.get("factual_year", result.attrs.get("event", "today")))


def compared(result: xr.Dataset) -> str:
    """Such as '2019 against 1.2 °C cooler'. Empty if the other climate varies."""
    other = other_climate(covariates_of(result), *climates_of(result))
    if other and (years := baseline_of(result)):
        other = f"{years}, {other}"
    if layout.CLIMATE in result.coords and result[layout.CLIMATE].size == 1:
        other = f"{result[layout.CLIMATE].item()} ({other})".removesuffix(" ()")
    if not other:
        return ""
    return " against ".join([today_of(result), other][:: -1 if is_future(result) else 1])
