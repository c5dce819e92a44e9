"""Units by the grammar of UDUNITS. Their names come from a table, or else from a private pint."""

import functools
import re
import unicodedata
from collections import Counter
from typing import Any, NamedTuple

DAY = 86400
MONTH = 365.242198781 * DAY / 12  # as in UDUNITS, and so in CF


class Unit(NamedTuple):
    """A value in it is ``size * value + zero`` in SI units."""

    size: float
    powers: frozenset[tuple[str, float]] = frozenset()
    zero: float = 0.0
    months: int = 0  # the power of the month in it, whose true length varies

    def times(self, other: "Unit", power: int = 1) -> "Unit":
        powers: Counter[str] = Counter()
        powers.update(dict(self.powers))
        powers.update({name: power * own for name, own in other.powers})
        only_scaled = not other.powers or (not self.powers and power == 1)
        return Unit(
            self.size * other.size**power,
            frozenset(item for item in powers.items() if item[1]),
            (self.zero + other.zero) * only_scaled,
            self.months + power * other.months,
        )


def _of(dimension: str, size: float = 1.0, zero: float = 0.0, months: int = 0) -> Unit:
    return Unit(size, frozenset({(f"[{dimension}]", 1)}), zero, months)


KELVIN, _SECOND = _of("temperature"), _of("time")
_TEMPERATURES = {
    "c": _of("temperature", zero=273.15),
    "f": _of("temperature", 5 / 9, 459.67 * 5 / 9),
    "k": KELVIN,
}
# What pint lacks or takes for something else, and the commonest, since pint is slow to load.
_ALIASES = {
    name: unit
    for names, unit in {
        "m gpm": _of("length"),
        "mm": _of("length", 1e-3),
        "kg": _of("mass"),
        "s": _SECOND,
        "h hr hrs hour hours": _of("time", 3600),
        "d day days": _of("time", DAY),
        "mon month months": _of("time", MONTH, months=1),
        "a yr year years": _of("time", 12 * MONTH),
        "° deg degree degrees": _of("angle"),
        "mb hpa": "hPa",
        "kt kts": "knot",
        "%": Unit(0.01),
        "ppmv": Unit(1e-6),
        "ppb ppbv": Unit(1e-9),
    }.items()
    for name in names.split()
}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_DEGREES = (
    r"(?:(?:°|deg(?:ree)?s?\.?|graden)[ _]*)?"
    r"(c(?:elsius|entigrade)?|f(?:ahrenheit)?|k(?:elvins?)?)(?![^\W\d])"
)
_SHIFT = r"\s*(?:@|(?:after|from|since|ref)\b)"


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _named(name: str) -> Unit:
    for spelling in name, name.lower():
        known = _ALIASES.get(spelling, spelling)
        if isinstance(known, Unit):
            return known
        if known in _registry():
            zero, one = (_registry().Quantity(x, known).to_base_units() for x in (0.0, 1.0))
            return Unit(one.m - zero.m, frozenset(one.dimensionality.items()), zero.m)
    raise ValueError(name)


class _Parser:
    """Each method takes one rule of the grammar from the start of what is left."""

    def __init__(self, text: str) -> None:
        self.left = text

    def take(self, pattern: str) -> re.Match[str] | None:
        found = re.match(pattern, self.left, re.IGNORECASE)
        self.left = self.left[found.end() if found else 0 :]
        return found

    def need(self, pattern: str) -> re.Match[str]:
        if found := self.take(pattern):
            return found
        raise ValueError(self.left)

    def shifted(self, closing: str) -> Unit:
        unit = Unit(1.0) if self.left.startswith("/") else self.power(False)
        while not re.match(rf"\s*($|\))|{_SHIFT}", self.left, re.IGNORECASE):
            divides = self.need(r"\s*(?:(/|per\b)|[-*.·]|x\s)?\s*")[1]
            unit = unit.times(self.power(True), -1 if divides else 1)
        if origin := self.take(rf"{_SHIFT}\s*([-+]?{_NUMBER})"):
            unit = unit._replace(zero=unit.zero + unit.size * float(origin[1]))
        self.need(rf"\s*{closing}")
        return unit

    def power(self, is_later: bool) -> Unit:
        if self.take(r"\(\s*"):
            unit = self.shifted(r"\)")
        elif number := self.take(_NUMBER):
            unit = Unit(float(number[0]))
            # UDUNITS would read mm/3hr as mm/3 times an hour, which nobody means.
            if is_later and (span := self.take(r"[ -]?(min(ute)?s?|h(ou)?rs?|h|days?|d)(?![a-z])")):
                unit = unit.times(_named(span[1]))
        elif degrees := self.take(_DEGREES):
            unit = _TEMPERATURES[degrees[1][0].lower()]
        else:
            unit = _named(self.need(r"[%°]|[^\W\d]+")[0])
        exponent = self.take(r"\s*(?:\^|\*\*)\s*([-+]?\d\d?)(?!\d)|([-+]?\d\d?)(?!\d)")
        return Unit(1.0).times(unit, int(exponent[1] or exponent[2])) if exponent else unit


@functools.lru_cache(256)
def parse(text: str) -> Unit | None:
    """None for what is no unit."""
    plain = unicodedata.normalize("NFKC", text.replace("º", "°")).replace("\N{MINUS SIGN}", "-")
    plain = re.sub(r" of water( equivalent)?", "", plain).strip()
    try:
        unit = _Parser(plain).shifted("$") if len(plain) <= 80 else None
    except (ValueError, TypeError, ArithmeticError, AttributeError):
        return None
    return unit if unit and unit.size else None


def units_of(data: Any) -> str:
    """Of an xarray object, or of its attributes."""
    return str(getattr(data, "attrs", data).get("units") or "").strip()


def size_in(units: str, *targets: str) -> float | None:
    """How many of the first target of the same dimensions one of ``units`` is."""
    own, known = parse(units), filter(None, map(parse, targets))
    return next((own.size / t.size for t in known if own and own.powers == t.powers), None)


def same_size(first: str, second: str) -> bool:
    """Whether a difference of one is the same in both, as far as can be told."""
    return not (parse(first) and parse(second)) or abs((size_in(first, second) or 0) - 1) < 1e-9


def is_celsius_sized(units: str) -> bool:
    return parse(units) is not None and same_size(units, "K")


def for_reading(units: str) -> str:
    """With a degree sign in place of its spellings."""
    signs = {_TEMPERATURES[letter]: f"°{letter.upper()}" for letter in "cf"}
    return signs.get(parse(units) or KELVIN, units)
