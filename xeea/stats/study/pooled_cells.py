"""The first two steps of a study: align the sources, and pool them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xeea.stats.fitting.sources import Sources
from xeea.stats.methods import METHODS
from xeea.stats.methods.method import MODELS, OBSERVATIONS, Method, Options, PooledParameters
from xeea.stats.model.measures import Climates
from xeea.stats.model.regression import Regression
from xeea.stats.model.status import Status
from xeea.stats.study.alignment import Alignment, align_models_alone, align_to_observations
from xeea.stats.study.baseline import Departures, departures
from xeea.stats.study.scenarios import Scenarios

# Replicates in a batch: enough to outweigh Python's overhead, few enough to stay in the cache.
_BATCH_REPLICATES = 200_000


class PooledCells(NamedTuple):
    """Cells that have the same sources. Covariates are counted from ``alignment.origin``."""

    regression: Regression
    options: Options
    cells: np.ndarray
    products: Sources
    models: Sources
    chosen: np.ndarray  # (cell, model): usable, and not masked by the user
    groups: PooledParameters
    alignment: Alignment
    scenarios: Scenarios
    baselines: dict[tuple[int, int], Departures]

    @property
    def method(self) -> Method:
        return METHODS[self.options.method]

    def climates(self, scenario: int) -> tuple[Climates, Climates]:
        """As the user gives them, and counted from the origin."""
        given = self.scenarios.climates(scenario, self.alignment.today[..., None])
        return given, Climates(*(c - self.alignment.origin[..., None, None] for c in given))

    def departures(self, scenario: int, climate: np.ndarray) -> Departures | None:
        """Of a ``climate`` counted from the origin, if the scenario has a baseline."""
        if (baseline := self.scenarios.baseline(scenario)) is None:
            return None
        today = (self.alignment.today - self.alignment.origin)[0, :, None, None]
        return self.baselines[baseline].times(today - climate[0])

    def group_draws(self, group: int) -> np.ndarray:
        """Products that differ in level leave a threshold in doubt, but not their own event."""
        at_threshold = self.method.own_return_period and self.scenarios.gives("threshold")
        draws = self.groups.with_level_error(self.regression) if at_threshold else self.groups.draws
        return draws[:, :, group, None]

    def group_status(self) -> np.ndarray:
        """(cell, group). A group of one takes its source's status, an empty one their worst."""
        sides = (self.products, self.products.usable), (self.models, self.chosen)
        status = []
        for sources, taking_part in sides:
            causes = np.where(sources.usable & ~taking_part, Status.LEFT_OUT, sources.status)
            count = taking_part.sum(axis=1)
            worst, only = causes.max(axis=1, initial=Status.NO_DATA), (causes * taking_part).sum(1)
            status.append(np.select([count == 0, count == 1], [worst, only]))
        observed, modelled = (taking_part.any(axis=1) for _, taking_part in sides)
        first = status[OBSERVATIONS if self.products.names else MODELS]
        both = np.select([observed & modelled, modelled], [Status.OK, status[MODELS]], first)
        return np.column_stack([*status, both])


def in_batches(cells: np.ndarray, *sides: Sources) -> list[np.ndarray]:
    per_cell = sum(len(side.names) * max(side.draws.shape[-1], 256) for side in sides)
    size = max(_BATCH_REPLICATES // max(per_cell, 1), 1)
    return np.split(cells, range(size, len(cells), size))


def align_and_pool(
    regression: Regression,
    options: Options,
    products: Sources,
    models: Sources,
    mask: np.ndarray,
    scenarios: Scenarios,
) -> Iterator[PooledCells]:
    """Every cell once. ``mask`` (cell, model) says which models may be used."""
    method = METHODS[options.method]
    if products.names:
        alignment = align_to_observations(
            regression, products, models, scenarios, options.bias_correction
        )
    else:
        alignment = align_models_alone(models, mask, scenarios, options.bias_correction)
    products = products.moved(regression, alignment.origin[..., None] + alignment.product_offsets)
    models = models.moved(regression, alignment.origin[..., None] + alignment.model_offsets)

    chosen = models.usable & mask
    patterns, which = np.unique(np.hstack([products.usable, chosen]), axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        here, there = map(np.flatnonzero, np.split(pattern, [len(products.names)]))
        for cells in in_batches(np.flatnonzero(which.ravel() == number), products, models):
            sides = products.select(cells), models.select(cells)
            if method.approximate_models and models.names:
                sides = sides[0], method.approximate_models(regression, options, sides[1])
            taking_part = sides[0].select(slice(None), here), sides[1].select(slice(None), there)
            groups = method.pool(regression, options, *taking_part)
            yield PooledCells(
                regression,
                options,
                cells,
                *sides,
                chosen[cells],
                groups,
                Alignment(*(part[:, cells] for part in alignment)),
                scenarios.select(cells),
                {
                    years: departures(regression, *sides, there, groups, scenarios.year, years)
                    for years in scenarios.baselines
                },
            )
