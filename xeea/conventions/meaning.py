"""What yearly values stand for, beyond their units: the statistic, the season, and anomalies."""

from collections.abc import Iterable, Sequence

import numpy as np

from xeea.conventions.kinds import Attrs, Kind
from xeea.errors import warn

DIFFERENCE = {"units_metadata": "temperature: difference"}
_DESCRIBING = ("block_index", "block_months", "block_days", "block_daily")


def meaning_of(attrs: Attrs) -> dict[str, str]:
    """The attributes that say so, for a fit to keep."""
    kept = {name: str(attrs[name]) for name in _DESCRIBING if attrs.get(name)}
    return kept | (DIFFERENCE if Kind.of(attrs).is_difference else {})


def holds_minima(attrs: Attrs) -> bool:
    return "min" in str(attrs.get("block_index") or Kind.of(attrs).statistic)


def _season(attrs: Attrs) -> str:
    if attrs.get("block_days"):
        return f"the days {attrs['block_days']}"
    return f"the months {attrs['block_months']}" if attrs.get("block_months") else ""


def check_alike(
    first: Attrs, second: Attrs, what: str, other: str, levels_agree: bool = False
) -> None:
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
    is_anomaly = Kind.of(first).is_difference
    if is_anomaly != Kind.of(second).is_difference and not levels_agree:
        anomalous, absolute = (what, other) if is_anomaly else (other, what)
        warn(
            f"Anomalies meet absolute values: {anomalous} says that it holds anomalies, and "
            f"{absolute} does not. Their levels cannot be compared; give both the same baseline."
        )


@np.errstate(all="ignore")
def check_labels(
    names: Sequence[str], values: Iterable[np.ndarray], possible: tuple[float, float]
) -> None:
    """Warn of units that cannot be true, from each source's ``values`` in the same cells."""
    advice = (
        "Check the 'units' attributes: xarray keeps them through arithmetic such as t - 273.15."
    )
    sizes = {}
    for name, own in zip(names, values, strict=True):
        own = own[:: max(len(own) // 4, 1)].ravel()  # a few cells tell as much
        own = own[~np.isnan(own)]
        if own.size < 2:
            continue
        typical = np.median(own)
        if not possible[0] <= typical <= possible[1]:
            warn(
                f"{name or 'The data'} has values near {typical:.3g}, which are impossible in its "
                f"units. {advice} If they are anomalies, say so in the long_name."
            )
        elif spread := np.ptp(own):
            sizes[name] = spread
    if sizes and max(sizes.values()) > 200 * min(sizes.values()):
        large, small = max(sizes, key=sizes.__getitem__), min(sizes, key=sizes.__getitem__)
        warn(f"{large} varies {sizes[large] / sizes[small]:.0f} times as much as {small}. {advice}")
