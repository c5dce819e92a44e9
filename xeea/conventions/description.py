"""All that is understood of one variable. Later steps read this, and not its attributes."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xeea.conventions.kinds import Attrs, Kind
from xeea.conventions.masks import Mask
from xeea.conventions.periods import BOUNDS, DEFAULT, PERIOD, Periods
from xeea.errors import listing, warn

ASSUMED = "xeea_assumed"  # an attribute, with a line for each
COVERAGE = "xeea_coverage"  # an attribute of a mean over space


def assumptions(*attrs: Attrs, more: Iterable[str] = ()) -> dict[str, str]:
    """The attribute that holds all of theirs, and ``more``."""
    lines = [line for one in attrs for line in str(one.get(ASSUMED, "")).splitlines()]
    return {ASSUMED: "\n".join(every)} if (every := dict.fromkeys([*lines, *more])) else {}


def masked(
    data: xr.DataArray, what: str, sentinels: bool = True, after: Any = None
) -> xr.DataArray:
    """Without ``sentinels``, only what the data declare is masked."""
    mask = Mask.of(data.variable, what)._replace(sentinels=sentinels)
    axis = data.dims.index("time") if "time" in data.dims else 0
    return xr.DataArray(mask.applied(data.variable, axis, after), data.coords).rename(data.name)


@dataclass(frozen=True)
class Description:
    """Of a DataArray from `intake`."""

    given: xr.DataArray
    time: str
    what: str

    @cached_property
    def kind(self) -> Kind:
        return Kind.of(self.given.attrs, self.given.name)

    @cached_property
    def _steps(self) -> tuple[Periods, np.ndarray | None]:
        return Periods.of(self.given, self.time, self.what).completed(self.what)

    @property
    def periods(self) -> Periods:
        return self._steps[0]

    def values(self, sentinels: bool = True) -> xr.DataArray:
        """Masked, with one step for each of the `periods`, and with what was assumed of them."""
        periods, steps = self._steps
        data = self.given.drop_vars(PERIOD, errors="ignore")
        data = data if steps is None else data.isel({self.time: steps})
        data = masked(data, self.what, sentinels, periods.check)
        return data.assign_attrs(assumptions(data.attrs, more=self.assumed))

    @property
    def assumed(self) -> list[str]:
        periods, kind, found = self.periods, self.kind, []
        name = self.given.name or "the data"
        if periods.origin == DEFAULT and kind.statistic != "instant" and periods.is_ambiguous:
            found += [f"Each {periods.cadence} step of {name} starts at its stamp."]
        if kind.evidence == "name" and periods.cadence in ("sub-daily", "monthly"):
            found += [f"The values of {name} are {kind.quantity or 'amount'}s."]
        return found

    def yearly(self, reducer: str, sentinels: bool = True) -> xr.DataArray:
        """`values` on sorted integer years. ``reducer`` is what makes finer data yearly."""
        periods, time = self.periods, self.time
        years = periods.years
        distinct, counts = np.unique(years, return_counts=True)
        if periods.is_subannual:
            raise ValueError(
                f"{self.what} has up to {counts.max()} values a year, where one is needed. Reduce "
                f"it first with {reducer}."
            )
        if counts.max() > 1:
            raise ValueError(
                f"{self.what} has the year {listing(distinct[counts > 1])} twice. Keep one value a "
                "year, or put members on a dimension of their own."
            )
        if (periods._replace(moment=periods.stamp).years < years).any():
            warn(
                f"By its time bounds {self.what} has seasons across New Year. Each is labelled by "
                "the year in which it ends, and not by that of its stamp."
            )
        data = self.values(sentinels)
        dated = [name for name, coord in data.coords.items() if time in coord.dims]
        kept = [name for name in dated if name != time and data[name].dtype.kind in "fiu"]
        data = data.drop_vars(set(dated) - set(kept)).assign_coords({time: years})
        return data if (np.diff(years) > 0).all() else data.isel({time: np.argsort(years)})

    @property
    def days(self) -> np.ndarray | None:
        """In each step, if that is how long its amounts took. A year's is mostly a day's."""
        is_said = self.periods.origin == BOUNDS and self.kind.statistic in ("sum", "mean")
        is_long = self.periods.cadence != "yearly" or (is_said and self.periods.days.min() >= 28)
        return self.periods.days if is_long else None


def converted(
    data: xr.DataArray, target: Kind, what: str, other: str, days: xr.Variable | None = None
) -> xr.DataArray:
    """Masked ``data`` in the units of ``target``. ``days`` are those in each step."""
    steps = None if days is None else days.values
    factor, offset = found = Kind.of(data.attrs, data.name).conversion(target, what, other, steps)
    if not found.changes:
        return data
    factor = days.copy(data=factor) if days is not None and np.ndim(factor) else factor
    values = data.variable.astype(np.float64) * factor + offset
    return data.copy(data=values.data).assign_attrs(units=target.units)
