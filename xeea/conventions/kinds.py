"""What kind of value a variable holds, and how it becomes another variable's kind and unit."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from xeea.conventions.units import DAY, KELVIN, MONTH, parse, size_in, units_of
from xeea.errors import warn

Attrs = Mapping[Any, Any]
QUANTITY, STATISTIC = "xeea_quantity", "xeea_statistic"  # attributes that outrank all others
QUANTITIES = ("amount", "level")
STATISTICS = ("mean", "max", "min", "sum", "instant", "running")
# The first three letters of a cell method or of a GRIB step type.
_METHODS = {"mea": "mean", "ave": "mean", "avg": "mean", "max": "max", "min": "min"}
_METHODS |= {"sum": "sum", "acc": "sum", "poi": "instant", "ins": "instant"}
_ENTRY = re.compile(
    r"((?:\w+:\s*)+)(\w+)((?:\s+(?:where|within|over)\s+\w+\b(?!:))*)\s*(?:\(([^)]*)\)?)?"
)
_TIME = re.compile(r"\b(\w*time\w*|t|date|days?|months?|years?):")
_RAIN = re.compile(r"precip(?!itable)|(?<![a-z])(rain|(tp|pr|rr|prcp|ppt)(?![a-z])|rx\d)")
_FALLS = re.compile(r"snowfall|evapo|runoff|melt")
_STANDS = re.compile(r"height|depth|level|thickness|content|storage|moisture|precipitable")


class _Entry(NamedTuple):
    statistic: str | None
    within: float | None  # days
    interval: float | None


def _in_time(cell_methods: str) -> list[_Entry]:
    found = []
    for names, method, clauses, comment in _ENTRY.findall(cell_methods.lower()):
        within = re.search(r"within (hours|days)", clauses)
        interval = re.search(r"interval:\s*(\S+ \w+)", comment)
        days = (size_in(said[1], "day") if said else None for said in (within, interval))
        found += [_Entry(_METHODS.get(method[:3]), *days)] * bool(_TIME.search(names))
    return found


class Conversion(NamedTuple):
    factor: Any = 1.0  # by step, where an amount meets a rate
    offset: float = 0.0

    @property
    def changes(self) -> bool:
        return bool(np.any(self.factor != 1) or self.offset)


class Kind(NamedTuple):
    units: str
    quantity: str | None  # amount, rate or level; None for a depth that could be either
    evidence: str  # what says so
    statistics: tuple[str, ...]  # in time, in the order in which they were taken
    span: float | None  # the days in which an amount fell, if they are not its step
    is_rain: bool
    is_difference: bool  # an anomaly, which is the same number in K and in degC

    @classmethod
    def of(cls, attrs: Attrs, name: Any = "") -> "Kind":
        entries = _in_time(str(attrs.get("cell_methods", "")))
        entries = entries or [_Entry(_METHODS.get(str(attrs.get("GRIB_stepType"))[:3]), None, None)]
        if STATISTIC in attrs:
            entries = [_Entry(str(attrs[STATISTIC]), None, None)]
        statistics = tuple(entry.statistic for entry in entries if entry.statistic)
        sums = [j for j, entry in enumerate(entries) if entry.statistic == "sum"]
        span = None
        if sums and sums[-1] + 1 < len(entries):
            span = entries[sums[-1]].within or entries[sums[-1] + 1].interval

        units, standard = units_of(attrs), str(attrs.get("standard_name", "")).lower()
        standard = standard * (standard != "unknown")
        words = standard or f"{name} {attrs.get('long_name', '')}".lower()
        is_rain = bool(_RAIN.search(words))
        rate = size_in(units, "mm s-1", "kg m-2 s-1")
        quantity: str | None
        if rate and (is_rain or rate <= 1):  # anything faster is a wind
            quantity, evidence = "rate", "units"
        elif QUANTITY in attrs:
            quantity, evidence = attrs[QUANTITY], QUANTITY
        elif sums or statistics == ("running",):
            quantity, evidence = "amount", "cell_methods"
        elif not size_in(units, "mm", "kg m-2"):
            quantity, evidence = "level", "units"
        else:
            falls = is_rain or _FALLS.search(words)
            quantity = "amount" if falls else "level" if standard or _STANDS.search(words) else None
            evidence = "standard_name" if standard else "name"
            if statistics and not standard and (statistics == ("instant",) or not falls):
                quantity, evidence = "level", "cell_methods"
        about = (str(attrs.get(key)) for key in ("units_metadata", "standard_name", "long_name"))
        is_difference = bool(re.search("difference|anomal", " ".join(about).lower()))
        return cls(units, quantity, evidence, statistics, span, is_rain, is_difference)

    @property
    def statistic(self) -> str | None:
        """Over each step."""
        return self.statistics[-1] if self.statistics else None

    @property
    def depth(self) -> float | None:
        """Of its unit in millimetres, if it could be one of water: a kg on a m2 is one."""
        return size_in(self.units, "mm", "kg m-2")

    @property
    def is_per_month(self) -> bool:
        return bool((unit := parse(self.units)) and unit.months == -1)

    @property
    def is_total(self) -> bool:
        """Whether an amount would be that of its whole step, and no mean or extreme of amounts."""
        return self.statistic in (None, "sum", "running")

    def days(self, steps: Any) -> Any:
        """In which an amount fell, from the days in each step."""
        return self.span or (steps if self.is_total else np.minimum(steps, 1.0))

    def in_mm_a_day(self, steps: Any = 1.0) -> Any:
        """The factor, if it could be water."""
        if rate := size_in(self.units, "mm day-1", "kg m-2 day-1"):
            is_month = self.is_per_month & (steps >= 28) & (steps <= 31)
            return rate * np.where(is_month, MONTH / DAY / steps, 1.0)
        return self.depth and self.depth / self.days(steps)

    @property
    def possible(self) -> tuple[float, float]:
        """The range of such a climate variable, generously."""
        unit = parse(self.units)
        if unit and unit.powers == KELVIN.powers:
            low, high = (-100, 100) if self.is_difference else (150 - unit.zero, 400 - unit.zero)
            return low / unit.size, high / unit.size
        if self.quantity == "rate" and (rate := size_in(self.units, "mm s-1", "kg m-2 s-1")):
            return -np.inf, 0.5 / rate  # 1800 mm in an hour
        return -np.inf, 3e4 / self.depth if self.is_rain and self.depth else np.inf

    def conversion(self, target: "Kind", what: str, other: str, steps: Any = None) -> Conversion:
        """Absent units are left alone. ``steps`` are their days, where amounts are theirs."""
        first, second = parse(self.units), parse(target.units)
        here, there = (kind.in_mm_a_day(1.0 if steps is None else steps) for kind in (self, target))
        if self.depth and target.depth and "level" in (self.quantity, target.quantity):
            here, there = self.depth, target.depth
        if here is not None and there is not None:
            if steps is None and bool(self.depth) != bool(target.depth):
                _doubt_totals(self if self.depth else target, what, other)
            ratio = here / there
            return Conversion(ratio if np.ptp(ratio) else _rounded(np.ravel(ratio)[0]))
        if not self.units or not target.units or self.units == target.units:
            return Conversion()
        if first and second and first.powers == second.powers:
            anomalous = self.is_difference or target.is_difference
            offset = 0.0 if anomalous else (first.zero - second.zero) / second.size
            return Conversion(_rounded(first.size / second.size), offset)
        raise ValueError(
            f"{what} is in {self.units!r} but {other} in {target.units!r}. Pass the same variable "
            "for both, or correct the 'units' attribute."
        )


def _rounded(factor: float) -> float:
    """So that spellings of one unit give 1."""
    return float(f"{factor:.15g}")


def _doubt_totals(amount: Kind, what: str, other: str) -> None:
    """Its cell_methods may be left over from the days, since xarray keeps them."""
    if amount.statistic == "sum":
        warn(
            f"An amount meets a rate: {what} is in one and {other} in the other. The amount is "
            "taken to be a day's. If it is a season's total, make totals of both with "
            "block_means(how='sum'); if it is a day's, say so with .eea.declare(statistic='max')."
        )
