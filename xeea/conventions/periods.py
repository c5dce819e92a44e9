"""When each step starts and ends. All days, months and years come from that."""

import re
import sys
from typing import Any, NamedTuple

import dask.array
import numpy as np
import xarray as xr
from scipy.ndimage import median_filter

from xeea.conventions.calendars import Calendar, moved, seconds_of
from xeea.conventions.kinds import Kind
from xeea.conventions.roles import Labelled
from xeea.conventions.units import DAY
from xeea.errors import check_choice, warn

START, END = PERIOD = "period_start", "period_end"  # coordinates along time
# On a time axis whose stamps are known to be GRIB's own, at the end of each period.
VALID_TIMES = "xeea_valid_times"
BOUNDS, ARGUMENT, GRIB, DEFAULT = "time bounds", "stamps", "GRIB_stepType", "default"
_CADENCES = {"sub-daily": 0, "daily": 0.9, "irregular": 2.1, "monthly": 28}
_CADENCES |= {"seasonal": 32, "yearly": 300}  # each from so many days between stamps
_SAY_WHICH = "Say which end they mark, with stamps='start' or 'end' here or in .eea.declare."


class Periods(NamedTuple):
    """In seconds since 1970, in their own calendar."""

    stamp: np.ndarray
    start: np.ndarray
    end: np.ndarray
    moment: np.ndarray  # in the day, month or year to which the step belongs
    cadence: str
    calendar: Calendar
    origin: str
    check: Any = None  # lazy, and fails if bounds that are not yet read say otherwise

    @classmethod
    def of(cls, data: xr.DataArray, time: str, what: str) -> "Periods":
        """By its period coordinates, else by GRIB's habit, else each step holds its stamp."""
        plain, said = _of_stamps(data, time, what), data[time].encoding | data[time].attrs
        is_period = Kind.of(data.attrs).statistic != "instant"
        if plain.calendar.is_dated and START in data.coords:
            ends = [data[name].variable for name in PERIOD]
            # The result's years depend on bounds only where a stamp may lie on one of them.
            new_month = plain.calendar.dates(plain.stamp // DAY + 1)[2] <= 2
            on_edge = plain.is_ambiguous or (plain.cadence == "yearly" and new_month.any())
            if ends[0].chunks is None or data.chunks is None or (is_period and on_edge):
                return plain.within(ends, said, what)
            arguments = plain, *(end.data for end in ends), ends[0].attrs | said, what
            task = dask.delayed(_check_unread, pure=True)(*arguments)
            return plain._replace(check=dask.array.from_delayed(task, (), bool))
        if is_period and plain.cadence == "sub-daily" and GRIB in data.attrs:
            if not said.get(VALID_TIMES):
                warn(
                    "GRIB stamps an accumulation, mean or extreme at the end of its period, so "
                    "00:00 is taken to close the day before. Pass stamps='end' to confirm that, or "
                    "stamps='start' if you have shifted the stamps."
                )
            return plain.stamped("end")._replace(origin=GRIB)
        if is_period and "bounds" in said and plain.is_ambiguous:
            warn(
                f"{what} names time bounds that are not here, so each step is taken to start at "
                f"its stamp. Use the Dataset that has them, or its .eea.declare(). {_SAY_WHICH}"
            )
        return plain

    @classmethod
    def around(cls, stamp: np.ndarray, calendar: Calendar) -> "Periods":
        gaps = np.diff(np.unique(stamp))
        usual = np.sort(gaps)[(len(gaps) - 1) // 2] / DAY if gaps.size else 365
        cadence = [name for name, least in _CADENCES.items() if usual >= least][-1]
        return cls(stamp, stamp, stamp, stamp, cadence, calendar, DEFAULT).stamped(None)

    def stamped(self, side: str | None) -> "Periods":
        """If stamps mark that ``side`` of their steps; or with None, lie anywhere in them."""
        stamp, length = self.stamp, np.full(len(self.stamp), DAY)
        if self.cadence in ("monthly", "yearly"):
            moment = stamp - 2 * DAY * (side == "end")  # which may be some hours into the next
            start, end = self.calendar.enclosing(moment, 1 if self.cadence == "monthly" else 12)
            return self._replace(start=start, end=end, moment=moment)
        if self.cadence != "daily":  # as long as those around it, for steps may be absent
            distinct, rank = np.unique(stamp, return_inverse=True)
            gaps = np.pad(np.diff(distinct), 1, "edge")
            own = gaps[:-1] if side == "end" else gaps[1:]
            length = np.minimum(own, median_filter(own, 9, mode="mirror"))[rank]
        start = stamp - length * (side == "end")
        start = stamp // DAY * DAY if side is None and self.cadence == "daily" else start
        moment = start + length // 2 if side else stamp
        return self._replace(start=start, end=start + length, moment=moment)

    def within(self, ends: list[xr.Variable], said: dict[Any, Any], what: str) -> "Periods":
        """By the bounds, if they still fit the stamps. Lazy ones are read here."""
        is_written = False
        try:
            raw = [_read(end) for end in ends]
            is_written = bool((raw[1] > raw[0]).any())
            coded = map(seconds_of, raw, (said | end.attrs for end in ends))
            (start, calendar), (end, _) = coded
            if not calendar.is_dated:
                raise ValueError("they are no dates")
            start, end = np.minimum(start, end), np.maximum(start, end)
        except (ValueError, TypeError, AttributeError, OverflowError):
            if is_written and self.is_ambiguous:
                warn(
                    f"{what} has time bounds that cannot be read as times, so each step is taken "
                    f"to start at its stamp. {_SAY_WHICH}"
                )
            return self
        # A year's value is labelled by the year in which it ends, but for an overhang of days.
        moment = end - np.minimum(
            (end - start + 1) // 2, 30 * DAY * (self.cadence == "yearly") or 1e12
        )
        bounded = self._replace(
            start=start,
            end=end,
            moment=moment.astype(np.int64),
            origin=ends[0].attrs.get("source", BOUNDS),
        )
        if (np.maximum(start - self.stamp, self.stamp - end) <= end - start).all():
            return bounded
        if (bounded.slots != self.slots).any() and (end > start).any():  # else never written
            warn(
                f"{what} has time bounds far from its stamps, as after shifting or resampling. "
                f"They are ignored, and each step is taken to hold its stamp. {_SAY_WHICH}"
            )
        return self

    @property
    def slots(self) -> np.ndarray:
        """The start of each step's day; or of its month or year, where steps are that long."""
        if self.cadence in ("sub-daily", "daily"):
            return self.moment // DAY * DAY
        return self.calendar.enclosing(self.moment, 1 if self.cadence == "monthly" else 12)[0]

    @property
    def is_ambiguous(self) -> bool:
        """Whether it matters which end of their steps the stamps mark."""
        late = self.stamped("start")
        others = self.stamped("end"), late._replace(moment=np.maximum(late.moment - 1, self.stamp))
        return self.calendar.is_dated and any((o.slots != self.slots).any() for o in others)

    @property
    def days(self) -> np.ndarray:
        """The length of each step. Months have their true ones."""
        start, end = self.start, self.end
        if self.cadence == "monthly":
            start, end = self.calendar.enclosing(self.moment, 1)
        return np.where(end > start, end - start, DAY) / DAY

    @property
    def years(self) -> np.ndarray:
        return self.calendar.dates(self.moment // DAY)[0]

    @property
    def is_subannual(self) -> bool:
        return bool(np.median(np.unique(self.years, return_counts=True)[1]) > 2)

    def completed(self, what: str) -> tuple["Periods", np.ndarray | None]:
        """Where steps share their start each runs on from the last, so only the last ones count."""
        order = np.lexsort([self.end, self.start])
        runs_on = (np.diff(self.start[order]) == 0) & (np.diff(self.end[order]) > 0)
        if self.origin != BOUNDS or self.cadence == "yearly" or not runs_on.any():
            return self, None
        last = order[np.append(~runs_on, True)]
        cadence = Periods.around(self.end[last], self.calendar).cadence
        if cadence not in ("sub-daily", "daily"):
            raise ValueError(
                f"By its time bounds, {what} holds totals that run on for more than a day. Take "
                "their differences first."
            )
        return self.at(last)._replace(cadence=cadence), last

    def at(self, steps: np.ndarray) -> "Periods":
        stamp, start, end, moment = (array[steps] for array in self[:4])
        return self._replace(stamp=stamp, start=start, end=end, moment=moment)

    def attached(self, data: Labelled, time: str) -> Labelled:
        """As coordinates, which survive selection, a DataArray's leaving its Dataset and saving."""
        about = {"source": self.origin}
        ends = (moved(data[time].values, end - self.stamp) for end in (self.start, self.end))
        return data.assign_coords({n: (time, e, about) for n, e in zip(PERIOD, ends, strict=True)})


def _read(variable: xr.Variable) -> np.ndarray:
    """In this process where that can be, since a cluster may have no worker yet."""
    if variable.chunks is None:
        return variable.values
    on_workers = "distributed" in sys.modules and sys.modules["distributed"].futures_of(
        variable.data
    )
    return variable.data.compute(scheduler=None if on_workers else "synchronous")


def _check_unread(plain: Periods, start: Any, end: Any, said: dict[Any, Any], what: str) -> Any:
    bounded = plain.within([xr.Variable("time", one) for one in (start, end)], said, what)
    if (bounded.slots != plain.slots).mean() > 0.01 or (np.diff(bounded.start) == 0).any():
        raise ValueError(
            f"{what} has stamps that look like the middles of their steps, so its lazy time bounds "
            "were not read first, but they say otherwise. Load them, as in data.time_bnds.load()."
        )
    return np.array(True)


def _of_stamps(data: xr.Dataset | xr.DataArray, time: str, what: str) -> Periods:
    if time not in data.coords:
        raise ValueError(f"{what} has no coordinate for {time!r}. Assign its years to it.")
    stamps = data[time]
    if stamps.size == 0:
        raise ValueError(f"{what} is empty along {time!r}. Check the selection of years.")
    if re.search(r"since| as %", str(stamps.attrs.get("units", ""))):
        raise ValueError(
            f"{what} has times in {stamps.attrs['units']!r} that are not decoded. Open it with "
            "decode_times=True, or call xarray.decode_cf."
        )
    try:
        return Periods.around(*seconds_of(stamps.values, {}))
    except (TypeError, ValueError, AttributeError) as error:
        raise ValueError(
            f"{what} has stamps along {time!r} that are neither years nor dates."
        ) from error


def with_periods(data: Labelled, time: str, stamps: str | None, what: str) -> Labelled:
    """With the period coordinates, from ``stamps`` or else from a Dataset's time bounds."""
    if stamps is not None:
        check_choice("stamps", stamps, ("start", "end"))
        periods = _of_stamps(data, time, what).stamped(stamps)._replace(origin=ARGUMENT)
        return periods.attached(data, time) if periods.calendar.is_dated else data
    if isinstance(data, xr.DataArray) or (START in data.coords and data[START].attrs):
        return data
    said = data[time].encoding | data[time].attrs
    names = said.get("bounds"), f"{time}_bnds", f"{time}_bounds"
    bounds = next((data.variables[name] for name in names if name in data.variables), None)
    pairs = [dim for dim in getattr(bounds, "dims", ()) if dim != time and data.sizes[dim] == 2]
    if bounds is None or time not in bounds.dims or not pairs:
        return data
    first = dict.fromkeys(set(bounds.dims) - {time}, 0)  # xr.concat repeats them for each member
    coding = {key: bounds.attrs[key] for key in ("units", "calendar") if key in bounds.attrs}
    ends = [bounds.isel(first | {pairs[-1]: side}).drop_encoding() for side in (0, 1)]
    for end in ends:
        end.attrs = coding
    return data.assign_coords(dict(zip(PERIOD, ends, strict=True)))


def year_ranges(years: np.ndarray) -> str:
    """'1950-1953, 1960'."""
    runs = np.split(years, np.flatnonzero(np.diff(years) != 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
