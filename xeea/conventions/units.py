"""Conversion between units, by pint with cf_xarray's registry and the habits of rain data."""

import functools
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xeea.conventions.fill_values import is_fill

_DEGREES = re.compile(
    r"(?:(?:°|º|deg(?:ree)?s?\.?)[ _]*)?"
    r"(?:(c(?:elsius|entigrade)?)|(f(?:ahrenheit)?)|(k(?:elvins?)?))",
    re.IGNORECASE,
)
_NUMBER = r"\d+\.?\d*(?:[eE][-+]?\d+)?|\.\d+"
_DURATION = r"(\d+)[ -]?(h|hrs?|hours?|min|minutes?|d|days?)"
_SPELLINGS = [
    (r"\bof water(?: equivalent)?\b", ""),
    (r"\s+per\s+", "/"),
    (rf"/\s*\(?{_DURATION}\b\)?", r"/(\1*\2)"),  # mm/3hr, which pint would read as mm/3 * hr
    (rf"[ .]\(?{_DURATION}\)?(?:\^|\*\*)?-1", r"/(\1*\2)"),
    (r"(?<=[a-zA-Z\d])[.-](?=[a-zA-Z])", " "),
    (r"^10\^(-?\d)\b", r"1e\1 *"),
    (r"\bppmv\b", "ppm"),
    (r"\bppbv?\b", "1e-3 ppm"),
    (r"\bhrs\b", "hour"),
    (r"(?<![a-zA-Z])[A-Za-z][a-z]{2,}|(?<![a-zA-Z])[A-Z]{3,}", lambda word: word[0].lower()),
    (r"\b(years?|yr)\b", "tropical_year"),  # as in UDUNITS, and so in CF
    (r"\bmonths?\b(?!-|\^|\*\*)", "(tropical_year/12)"),
    (r"\bmonths?(\^|\*\*)?-1", "* 12/tropical_year"),
]
# Millimetres, in a day where it is a rate. A kilogram of water on a square metre is one.
_AMOUNTS = {"m": 1000.0, "kg m-2": 1.0}
_RATES = {"m day-1": 1000.0, "kg m-2 day-1": 1.0}
_ZERO_IN_KELVIN = {"K": 0.0, "degC": 273.15, "degF": 459.67 * 5 / 9}


class Conversion(NamedTuple):
    factor: float = 1.0
    offset: float = 0.0


class _Unit(NamedTuple):
    """A value in it is ``size * value + zero`` in SI units."""

    dimensions: str
    size: float
    zero: float = 0.0


def _temperature(text: str) -> str | None:
    found = _DEGREES.fullmatch(text.replace("℃", "°C").replace("℉", "°F").replace("\u212a", "K"))
    return ("degC", "degF", "K")[found.lastindex - 1] if found and found.lastindex else None


@functools.lru_cache(256)
def _parse(text: str) -> _Unit | None:
    """None for what is not known. Temperatures need no registry, which is slow to load."""
    scaled = re.fullmatch(rf"\s*(?:({_NUMBER})(?:\s*[*x]\s*|\s*(?=[^\d\s/.e])))?(.*?)\s*", text)
    if scaled is None or not scaled[2] or len(text) > 80:
        return None
    factor, name = float(scaled[1] or 1), scaled[2]
    if temperature := _temperature(name):
        size = 5 / 9 if temperature == "degF" else 1.0
        return _Unit("[temperature]", factor * size, _ZERO_IN_KELVIN[temperature])
    if shifted := re.fullmatch(rf"K\s*@\s*({_NUMBER})", name):
        return _Unit("[temperature]", factor, float(shifted[1]))
    for pattern, replacement in _SPELLINGS:
        name = re.sub(pattern, replacement, name)  # type: ignore[call-overload]
    if re.search(r"(\^|\*\*)[^-+\d]|\d(\^|\*\*)[-+]?\d\d\d|\d(\^|\*\*).*\d(\^|\*\*)", name):
        return None  # no tower of powers is a unit, and pint would work it out
    from cf_xarray.units import units as registry

    try:
        quantity = registry.Quantity(1.0) * registry.parse_expression(name.strip())
        base = quantity.to_base_units()
    except Exception:  # pint's parser raises errors of a dozen kinds
        return None
    if re.search(r"\bdegree\b", str(dict(quantity.unit_items()))) and not base.dimensionless:
        return None  # an angle times something: a temperature spelled in an unknown way
    powers = sorted(base.dimensionality.items())
    dimensions = " ".join(name + f"^{power:g}" * (power != 1) for name, power in powers)
    return _Unit(dimensions, factor * float(base.magnitude))


def units_of(data: xr.Dataset | xr.DataArray | xr.Variable) -> str:
    return str(data.attrs.get("units") or "").strip()


def _in_millimetres(units: str, table: Mapping[str, float]) -> float | None:
    unit = _parse(units)
    for name, millimetres in table.items() if unit and unit.dimensions != "[temperature]" else ():
        if unit and (known := _parse(name)) and known.dimensions == unit.dimensions:
            return unit.size / known.size * millimetres
    return None


def is_depth(units: str) -> bool:
    """Whether the units could be an amount of rain rather than a rate."""
    return _in_millimetres(units, _AMOUNTS) is not None


def millimetres_a_day(units: str) -> float | None:
    """The size of a rate, if it could be one of rain."""
    return _in_millimetres(units, _RATES)


def conversion(source: str, target: str, what: str, other: str) -> Conversion:
    """From ``source`` to ``target``. Absent units are left alone; an amount of rain is a day's."""
    if not source or not target or source == target:
        return Conversion()
    first, second = _parse(source), _parse(target)
    if first is not None and second is not None and first.size and second.size:
        if first.dimensions == second.dimensions:
            factor = float(f"{first.size / second.size:.15g}")  # spellings of one unit give 1
            return Conversion(factor, (first.zero - second.zero) / second.size)
        here, there = (_in_millimetres(units, _AMOUNTS | _RATES) for units in (source, target))
        if here and there:
            return Conversion(float(f"{here / there:.15g}"))
    raise ValueError(
        f"{what} is in {source!r} but {other} in {target!r}. Pass the same variable for both, or "
        "correct the 'units' attribute."
    )


def possible_range(attrs: Mapping[Any, Any]) -> tuple[float, float]:
    """Of a climate variable with these attributes, generously. Unknown units allow anything."""
    units = str(attrs.get("units") or "").strip()
    if _temperature(units) and (unit := _parse(units)):
        low, high = (-100, 100) if is_difference(attrs) else (150 - unit.zero, 400 - unit.zero)
        return low / unit.size, high / unit.size
    if re.fullmatch(r"kg[ ./]m(\*\*|\^)?-?2[ ./]s(\*\*|\^)?(-1)?|mm( s-1|/s)", units):
        return -np.inf, 0.5  # 1800 mm in an hour
    if units in ("m", "m/day", "m day-1") and is_rain(attrs):
        return -np.inf, 15.0  # more than in any year
    return -np.inf, np.inf


def is_rain(attrs: Mapping[Any, Any], name: Any = "") -> bool:
    words = f"{name} {attrs.get('standard_name')} {attrs.get('long_name')}".lower()
    return bool(re.search(r"precip|rain|\b(tp|pr|rr|prcp)\b", words))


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
    if (
        first == second
        or not first
        or not second
        or _parse(first) is None
        or _parse(second) is None
    ):
        return True
    try:
        return abs(conversion(first, second, "", "").factor - 1) < 1e-9
    except ValueError:
        return False


def is_celsius_sized(units: str) -> bool:
    return _parse(units) is not None and same_size(units, "K")


def for_reading(units: str) -> str:
    """With a degree sign in place of its spellings."""
    return {"degC": "°C", "degF": "°F"}.get(_temperature(units) or "", units)
