"""Show the user what was understood of their data, and let them say otherwise."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xeea.conventions import grids, kinds
from xeea.conventions.description import ASSUMED, COVERAGE, Description, assumptions
from xeea.conventions.intake import intake, measured
from xeea.conventions.masks import Mask
from xeea.conventions.periods import ARGUMENT, DEFAULT, START
from xeea.conventions.roles import ROLE_NAMES, find_role
from xeea.conventions.units import parse
from xeea.errors import as_list, check_choice, check_number, listing

_DECLARED = "xeea_declared"
_STATISTICS = {"max": "maximum", "min": "minimum", "running": "running total"}


class Text(str):
    """Shows as its lines in a notebook."""

    __repr__ = str.__str__


def declare(
    given: Any,
    variable: str | None,
    stamps: str | None,
    dims: Mapping[str, str] | None,
    facts: dict[str, Any],
) -> Any:
    """See `xeea.accessor.Accessor.declare`."""
    if dims:
        named = {find_role(given, role, dims): ROLE_NAMES[role][0] for role in dims}
        given = given.rename({old: new for old, new in named.items() if old not in (None, new)})
    data, facts = (
        intake(given, "The data", stamps=stamps),
        {k: v for k, v in facts.items() if v is not None},
    )
    for fact, choices in ("kind", kinds.QUANTITIES), ("statistic", kinds.STATISTICS):
        check_choice(fact, facts.get(fact, choices[0]), choices)
    if "units" in facts and parse(str(facts["units"])) is None:
        raise ValueError(f"units={facts['units']!r} is no unit. Write it as in 'mm/day' or 'degC'.")
    codes = [check_number("missing", code) for code in as_list(facts.get("missing"), "missing")]

    def declared(array: xr.DataArray) -> xr.DataArray:
        names = {"kind": kinds.QUANTITY, "statistic": kinds.STATISTIC, "units": "units"}
        attrs = {names[fact]: value for fact, value in facts.items() if fact in names}
        if codes:  # under a name of its own, which xarray does not mistake for its encoding
            attrs["nodatavals"] = [*np.ravel(array.attrs.get("nodatavals", ())), *codes]
        said = dict.fromkeys([*array.attrs.get(_DECLARED, "").split(), *facts])
        return array.assign_attrs(attrs | ({_DECLARED: " ".join(said)} if said else {}))

    if isinstance(data, xr.DataArray):
        return declared(data)
    names = list(measured(data))
    if variable is not None:
        check_choice("variable", variable, names)
    elif facts and len(names) != 1:
        raise ValueError(f"Say which variable is meant; the Dataset has {listing(names)}.")
    return data.assign({name: declared(data[name]) for name in ([variable] if variable else names)})


def _period(about: Description) -> tuple[str, str]:
    periods, years = about.periods, about.periods.years
    text = f"{periods.cadence}, {years.min()} to {years.max()}"
    if not periods.calendar.is_dated:
        return text, "file: numbered years"
    side = "each step holds its stamp"
    for name, edge in ("starts", periods.start), ("ends", periods.end):
        side = f"each stamp {name} its step" if (periods.stamp == edge).all() else side
    origin = {DEFAULT: "default", ARGUMENT: "argument"}.get(
        periods.origin, f"file: {periods.origin}"
    )
    origin = "file: time bounds, checked when read" if periods.check is not None else origin
    return f"{text}, {periods.calendar.name} calendar; {side}", origin


def _facts(array: xr.DataArray, assumed: list[str]) -> Iterator[tuple[str, str, str]]:
    """Each part's name, what was understood, and from where."""
    declared, time = array.attrs.get(_DECLARED, "").split(), find_role(array, "time")
    about = Description(array, time or START, "The data")
    kind, mask = about.kind, Mask.of(array.variable, "")

    def origin(fact: str, found: Any, where: str = "") -> str:
        stated = f"file: {where}" if where else "file"
        return "argument" if fact in declared else stated if found else "default"

    if time:
        yield "period", *_period(about)
        assumed += about.assumed
    quantity = kind.quantity or "an amount or a level"
    span = f", each of {24 * kind.span:g} hours" if kind.span else ""
    yield "kind", quantity + span, origin("kind", kind.quantity and kind.units, kind.evidence)
    taken = ", then ".join(_STATISTICS.get(one, one) for one in kind.statistics)
    yield "statistic", taken or "not said", origin("statistic", taken)
    units = kind.units + " (not known)" * (not parse(kind.units)) if kind.units else "none"
    yield "units", units + ", of anomalies" * kind.is_difference, origin("units", kind.units)
    parts = [listing(f"{code:g}" for code in mask.missing).replace("'", "")] * bool(mask.missing)
    for low, high in mask.valid, mask.written:
        parts += [f"below {low:g}"] * (low > -np.inf) + [f"above {high:g}"] * (high < np.inf)
    yield "missing", "; ".join([*parts, "NaN and the usual fill values"]), origin("missing", parts)
    roles = {role: find_role(array, role) for role in ROLE_NAMES}
    named = roles | dict(
        zip(("latitude", "longitude"), grids.find_lat_lon(array) or (), strict=False)
    )
    yield "roles", ", ".join(f"{r} {n!r}" for r, n in named.items() if n) or "none", "file"
    if COVERAGE in array.attrs:
        yield "coverage", array.attrs[COVERAGE], "mean over space"


def describe(given: Any, stamps: str | None) -> Text:
    """See `xeea.accessor.Accessor.describe`."""
    if "xeea_kind" in given.attrs:  # a fit or a result, which keeps only what was assumed
        stated = ({ASSUMED: text} for name, text in given.attrs.items() if name.endswith(ASSUMED))
        return Text(assumptions(*stated).get(ASSUMED, "Nothing was assumed."))
    data, lines = intake(given, "The data", stamps=stamps), []
    for array in measured(data).values() if isinstance(data, xr.Dataset) else [data]:
        assumed = array.attrs.get(ASSUMED, "").splitlines()
        lines += [str(array.name or "The data")]
        lines += [f"  {part:10}{text} [{origin}]" for part, text, origin in _facts(array, assumed)]
        lines += [f"  {'assumed':10}{line}" for line in dict.fromkeys(assumed)]
    return Text("\n".join(lines))
