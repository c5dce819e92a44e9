"""Conversion between units, by UDUNITS and the habits of rain data."""

import locale
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xeea.conventions.fill_values import is_fill

# Spellings that UDUNITS rejects, or reads as coulombs and farads.
_ALIASES = {
    **dict.fromkeys(
        ["c", "degc", "deg c", "degrees c", "degrees celsius", "degree celsius"], "degC"
    ),
    **dict.fromkeys(["f", "deg f", "degrees f", "degrees fahrenheit"], "degF"),
    **dict.fromkeys(["k", "deg k", "degrees k", "degrees kelvin"], "K"),
    "m of water equivalent": "m",
}
_WATER_DEPTH = ("m", "kg m-2")
_WATER_PER_DAY = {"m": 1000.0, "kg m-2": 1.0, "m day-1": 1000.0, "kg m-2 day-1": 1.0}


class Conversion(NamedTuple):
    factor: float = 1.0
    offset: float = 0.0


def _import_unit() -> Any:
    """On import cf_units restores the locale by an alias, which for C.UTF-8 may not exist."""
    numeric = locale.setlocale(locale.LC_NUMERIC)
    locale.setlocale(locale.LC_NUMERIC, "C")
    try:
        from cf_units import Unit
    finally:
        locale.setlocale(locale.LC_NUMERIC, numeric)
    return Unit


Unit = _import_unit()


def _parse(text: str) -> Any:
    try:
        unit = Unit(_ALIASES.get(text.strip().lower(), text))
    except ValueError:
        return None
    return None if unit.is_unknown() or unit.is_no_unit() else unit


def _alike(first: Any, second: Any) -> bool:
    """UDUNITS also calls a unit and its reciprocal convertible."""
    return first.is_convertible(second) and (first / Unit(second)).is_dimensionless()


def units_of(data: xr.Dataset | xr.DataArray) -> str:
    return str(data.attrs.get("units") or "").strip()


def is_depth(units: str) -> bool:
    """Whether the units could be an amount of rain rather than a rate."""
    unit = _parse(units)
    return unit is not None and any(_alike(unit, depth) for depth in _WATER_DEPTH)


def _in_millimetres_a_day(unit: Any) -> float | None:
    for water, millimetres in _WATER_PER_DAY.items():
        if _alike(unit, water):
            return unit.convert(1.0, water) * millimetres
    return None


def conversion(source: str, target: str, what: str, other: str) -> Conversion:
    """From ``source`` to ``target``. Absent units are left alone; an amount of rain is a day's."""
    if not source or not target or source == target:
        return Conversion()
    first, second = _parse(source), _parse(target)
    if first is not None and second is not None:
        if _alike(first, second):
            offset = first.convert(0.0, second)
            return Conversion((first.convert(2.0**40, second) - offset) / 2.0**40, offset)
        here, there = _in_millimetres_a_day(first), _in_millimetres_a_day(second)
        if here and there:
            return Conversion(here / there)
    raise ValueError(
        f"{what} is in {source!r} but {other} in {target!r}. Pass the same variable for both, or "
        "correct the 'units' attribute."
    )


def is_difference(attrs: Mapping[Any, Any]) -> bool:
    """Whether a temperature is an anomaly, which is the same number in K and in degC."""
    words = " ".join(
        str(attrs.get(k, "")) for k in ("units_metadata", "standard_name", "long_name")
    )
    return "difference" in words.lower() or "anomal" in words.lower()


def convert(data: xr.DataArray, target: str, what: str, other: str) -> xr.DataArray:
    """``data`` in the units ``target``. Fill values stay as they are, to be recognised later."""
    factor, offset = conversion(units_of(data), target, what, other)
    if is_difference(data.attrs):
        offset = 0.0
    if (factor, offset) == (1.0, 0.0):
        return data
    values = data.astype(np.float64)
    converted = values.where(is_fill(values.data), values * factor + offset)
    return converted.assign_attrs(data.attrs, units=target)


def same_size(first: str, second: str) -> bool:
    """Whether a difference of one is the same in both, as far as can be told."""
    if _parse(first) is None or _parse(second) is None:
        return True
    try:
        return abs(conversion(first, second, "", "").factor - 1) < 1e-9
    except ValueError:
        return False


def is_celsius_sized(units: str) -> bool:
    return _parse(units) is not None and same_size(units, "K")
