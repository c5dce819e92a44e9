"""The part of each year that makes a block: months, or a window of calendar days."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xeea.conventions.calendars import Calendar
from xeea.errors import as_list

_LONGEST_MONTHS = (31, 30, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)  # 360-day years have 30 February


class Season(NamedTuple):
    months: list[int]  # in the order in which they pass
    days: tuple[int, int] | None = None  # the first and the last, as 100 * month + day

    @classmethod
    def read(cls, months: int | Sequence[int] | None, days: Sequence[str] | None) -> "Season":
        if days is not None:
            return cls._of_days(months, days)
        given = list(range(1, 13)) if months is None else as_list(months, "months")
        if not given or not all(m in range(1, 13) for m in given) or len(set(given)) < len(given):
            raise ValueError(f"months must be distinct numbers from 1 to 12, not {months!r}.")
        given = [int(month) for month in given]
        starts = [month for month in given if (month - 2) % 12 + 1 not in given]
        first = starts[0] if starts else given[0]
        return cls(sorted(given, key=lambda month: (month - first) % 12))

    @classmethod
    def _of_days(cls, months: object, days: Sequence[str]) -> "Season":
        if months is not None:
            raise ValueError("Pass months or days, not both.")
        found = [re.fullmatch(r"(\d\d?)-(\d\d?)", str(day)) for day in as_list(days, "days")]
        pairs = [(int(day[1]), int(day[2])) for day in found if day]
        exist = all(1 <= m <= 12 and 1 <= d <= _LONGEST_MONTHS[m - 1] for m, d in pairs)
        if not (len(pairs) == len(found) == 2 and exist):
            raise ValueError(
                f"days must be a first and a last day as month-day, such as ('06-15', '07-15'), "
                f"not {days!r}."
            )
        (first, first_day), (last, last_day) = pairs
        count = (last - first) % 12 + 1 if first != last or first_day <= last_day else 12
        months = [(first - 1 + step) % 12 + 1 for step in range(count)]
        return cls(months, (100 * first + first_day, 100 * last + last_day))

    @property
    def attrs(self) -> dict[str, str]:
        if self.days:
            return {"block_days": " to ".join(f"{d // 100:02}-{d % 100:02}" for d in self.days)}
        return {"block_months": " ".join(map(str, self.months))}

    @property
    def _ends(self) -> tuple[int, int]:
        return self.days or (100 * self.months[0] + 1, 100 * self.months[-1] + 31)

    def holds(self, month: np.ndarray, day: np.ndarray) -> np.ndarray:
        (first, last), date = self._ends, 100 * month + day
        inside = (
            (first <= date) & (date <= last) if first <= last else (first <= date) | (date <= last)
        )
        return inside & np.isin(month, self.months)

    def block(self, year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
        """One that crosses New Year is labelled by the year in which it ends."""
        first, last = self._ends
        return year + ((last < first) & (100 * month + day >= first))

    def lengths(self, blocks: np.ndarray, calendar: Calendar) -> np.ndarray:
        """The number of days in each of the ascending ``blocks``."""
        ends = calendar.first_days(12 * np.array([blocks[0] - 1, blocks[-1] + 1]))
        year, month, day = calendar.dates(np.arange(*ends))
        owners = self.block(year, month, day)[self.holds(month, day)]
        return np.searchsorted(owners, blocks, "right") - np.searchsorted(owners, blocks)
