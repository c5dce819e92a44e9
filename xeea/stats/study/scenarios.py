"""The events and climates that a study asks about."""

from typing import NamedTuple

import numpy as np

from xeea.stats.fitting.sources import Sources
from xeea.stats.model.measures import Climates, Event


class Scenarios(NamedTuple):
    """The event and climates as arrays (cell, scenario), by argument name and covariate number."""

    event_year: int | None
    arrays: dict[tuple[str, int], np.ndarray]

    @property
    def size(self) -> int:
        return next(iter(self.arrays.values())).shape[1]

    def gives(self, argument: str) -> bool:
        return any(name == argument for name, _ in self.arrays)

    def select(self, cells: np.ndarray | slice) -> "Scenarios":
        return self._replace(arrays={name: array[cells] for name, array in self.arrays.items()})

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
                counterfactual[c] = given
        return Climates(factual, counterfactual)
