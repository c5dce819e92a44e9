"""What yearly values stand for, beyond their units: the statistic, the season, and anomalies."""

import re
from collections.abc import Mapping
from typing import Any

from xeea.conventions.units import is_difference
from xeea.errors import warn

Attrs = Mapping[Any, Any]
_DESCRIBING = ("block_index", "block_months", "block_days", "block_daily")


def meaning_of(attrs: Attrs) -> dict[str, str]:
    """The attributes that say so, for a fit to keep."""
    kept = {name: str(attrs[name]) for name in _DESCRIBING if attrs.get(name)}
    return kept | ({"units_metadata": "temperature: difference"} if is_difference(attrs) else {})


def holds_minima(attrs: Attrs) -> bool:
    in_time = re.findall(r"time: (\w+)", str(attrs.get("cell_methods", "")))
    return "minimum" in str(attrs.get("block_index") or "".join(in_time[-1:]))


def _season(attrs: Attrs) -> str:
    if attrs.get("block_days"):
        return f"the days {attrs['block_days']}"
    return f"the months {attrs['block_months']}" if attrs.get("block_months") else ""


def check_alike(first: Attrs, second: Attrs, what: str, other: str) -> None:
    """Refuse another statistic, and warn of differences that could be meant."""
    here, there = first.get("block_index"), second.get("block_index")
    if here and there and here != there:
        raise ValueError(
            f"{what} holds the {here} but {other} the {there}. Pass the same window and how to "
            "block_maxima, block_minima or block_means for both."
        )
    here, there = _season(first), _season(second)
    if here and there and here != there:
        warn(f"{what} is for {here} but {other} for {there}. Use one season, unless that is meant.")
    here, there = first.get("block_daily"), second.get("block_daily")
    if here and there and here != there:
        warn(f"{what} comes from each day's {here} but {other} from its {there}. Use one variable.")
    if is_difference(first) != is_difference(second):
        anomalous, absolute = (what, other) if is_difference(first) else (other, what)
        warn(
            f"Anomalies meet absolute values: {anomalous} says that it holds anomalies, and "
            f"{absolute} does not. Their levels cannot be compared; give both the same baseline."
        )
