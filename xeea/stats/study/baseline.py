"""For each row of a study, how far a baseline's climate lies from the line."""

from typing import NamedTuple

import numpy as np

from xeea.stats.fitting.intervals import median
from xeea.stats.fitting.sources import Sources, last_where
from xeea.stats.methods.departure import LEAST_MODELS, Changes, model_changes
from xeea.stats.methods.method import MODELS, OBSERVATIONS, PooledParameters
from xeea.stats.model.regression import Regression
from xeea.stats.model.status import Status


class Departures(NamedTuple):
    """Of the location (`Regression.to_additive`), per kelvin by which the baseline was cooler."""

    models: np.ndarray  # (cell, model, draw); NaN for a model that stays the line
    groups: np.ndarray  # (cell, group, draw); NaN where too few models tell
    n_models: np.ndarray

    def times(self, cooling: np.ndarray) -> "Departures":
        return self._replace(models=self.models * cooling, groups=self.groups * cooling)

    def only_known(
        self, groups: slice, draws: np.ndarray, status: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Those ``groups``' draws and status, so that a line never passes for the baseline."""
        lacking = np.isnan(self.groups[..., 0])
        lacking[:, OBSERVATIONS] = False  # which say that they stay the line
        lacking = lacking[:, groups] & ~np.isnan(draws[0, ..., 0])
        status = np.where(lacking, Status.TOO_FEW_BASELINE_MODELS, status)
        return np.where(lacking[..., None], np.nan, draws), status


def _record_years(products: Sources, years: np.ndarray) -> np.ndarray:
    """(cell, year): which of ``years`` the record has."""
    used = products.covered_years
    found = np.zeros((len(used), len(years)), bool)
    _, here, there = np.intersect1d(products.years, years, return_indices=True)
    found[:, there] = used[:, here]
    return found


def _today(products: Sources, models: Sources, year: int | None) -> np.ndarray:
    """(cell, model): the year in which the line is left alone, as `alignment` chooses it."""
    if year is not None:
        return np.full(models.status.shape, year)
    if not products.names:
        return models.years[last_where(models.used_years)]
    used = products.covered_years
    used = np.where(used.any(axis=-1, keepdims=True), used, products.fitted_years.any(axis=1))
    return np.broadcast_to(products.years[last_where(used), None], models.status.shape)


def departures(
    regression: Regression,
    products: Sources,
    models: Sources,
    chosen: np.ndarray,
    groups: PooledParameters,
    year: int | None,
    baseline: tuple[int, int],
) -> Departures:
    """``chosen`` numbers the models that take part."""
    assert models.errors is not None
    at, today = regression.trends.start, _today(products, models, year)
    own = model_changes(regression, models, _record_years(products, models.years), today, baseline)
    trends = models.draws[at]
    widening = np.sqrt(own.covariance[1, 1] / models.errors.covariance[..., at, at])
    changes = own.change[..., None] + widening[..., None] * (trends - trends[..., :1])

    count = (~np.isnan(own.change[:, chosen])).sum(axis=1)
    pooled = np.full(groups.draws.shape[1:], np.nan)
    if groups.changes is not None and (count >= LEAST_MODELS).any():
        found = groups.changes(Changes(*(part[..., chosen] for part in own)))
        found = np.concatenate([median(found)[..., None], found], axis=-1)
        pooled[:, MODELS:] = groups.draws[at, :, MODELS:] - found
        pooled[count < LEAST_MODELS] = np.nan
    return Departures(trends - changes, pooled, count)
