"""The events and climates that a study asks about."""

from typing import NamedTuple

import numpy as np

from xeea.stats.fitting.sources import Sources
from xeea.stats.model.measures import Climates, Event


class Scenarios(NamedTuple):
    """Arrays (cell, scenario), by argument name and covariate number.

    Where ``"sets"`` is 0 a counterfactual is not given, and where ``"future"`` is 1 the other
    climate is yet to come. Where ``"baseline"`` is not 0, it counts from 1 along ``baselines``.
    """

    event_year: int | None
    arrays: dict[tuple[str, int], np.ndarray]
    factual_year: int | None = None
    own_factual: dict[int, np.ndarray] = {}  # (cell, source), by covariate  # noqa: RUF012
    baselines: tuple[tuple[int, int], ...] = ()

    @property
    def size(self) -> int:
        return next(iter(self.arrays.values())).shape[1]

    @property
    def year(self) -> int | None:
        """Whose covariates are today's; None for the last one fitted."""
        return self.event_year if self.factual_year is None else self.factual_year

    def gives(self, argument: str) -> bool:
        return any(name == argument for name, _ in self.arrays)

    def is_future(self, scenario: int) -> bool:
        return self.gives("future") and bool(self.arrays["future", 0][0, scenario])

    def baseline(self, scenario: int) -> tuple[int, int] | None:
        """The years whose climate the other one is, unless it is the line's."""
        number = int(self.arrays["baseline", 0][0, scenario]) if self.baselines else 0
        return self.baselines[number - 1] if number else None

    def select(self, cells: np.ndarray | slice) -> "Scenarios":
        return self._replace(
            arrays={name: array[cells] for name, array in self.arrays.items()},
            own_factual={c: array[cells] for c, array in self.own_factual.items()},
        )

    def _get(self, name: str, covariate: int, scenario: int) -> np.ndarray | None:
        array = self.arrays.get((name, covariate))
        return None if array is None else array[:, scenario, None, None]

    def event(self, scenario: int, sources: Sources) -> Event:
        """The event as each of ``sources`` knows it, on the axes (cell, source, draw)."""
        if self.event_year is not None:
            return Event(level=sources.event_values(self.event_year)[..., None])
        years = self._get("return_period", 0, scenario)
        if years is None:
            return Event(level=self._get("threshold", 0, scenario))
        return Event(log_exceedance=-np.log(np.where(years > 1, years, np.nan)))

    def own_today(self, sources: Sources) -> np.ndarray:
        """Each source's default factual climate, (covariate, cell, source)."""
        today = np.array(sources.today(self.year))
        for c, given in self.own_factual.items():
            today[c] = given
        return today

    def climates(self, scenario: int, today: np.ndarray) -> Climates:
        """Both climates (covariate, cell, source, draw); ``today`` is the default factual."""
        factual, counterfactual = np.array(today[..., None]), np.empty((*today.shape, 1))
        for c in range(len(today)):
            if (given := self._get("factual", c, scenario)) is not None:
                factual[c] = given
            counterfactual[c] = factual[c]
            if (given := self._get("warming", c, scenario)) is not None:
                counterfactual[c] -= given
            if (given := self._get("further_warming", c, scenario)) is not None:
                counterfactual[c] += given
            if (given := self._get("counterfactual", c, scenario)) is not None:
                sets = self._get("sets", c, scenario)
                counterfactual[c] = (
                    given if sets is None else np.where(sets, given, counterfactual[c])
                )
        return Climates(factual, counterfactual)
