"""What a model's other members say happened, when one of them is the record."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xeea.stats.fitting.bootstrap import fit_without_resampling
from xeea.stats.fitting.intervals import expectation
from xeea.stats.fitting.sources import Sources, mean_of_present
from xeea.stats.methods.departure import windows
from xeea.stats.model.measures import (
    CHANGE,
    RELATIVE_CHANGE,
    Climates,
    Event,
    Measured,
    attribution_measures,
)
from xeea.stats.model.regression import Regression

NO_YEARS = (1, 0)


class HeldOut(NamedTuple):
    """The other members' samples, by record. The two worlds are today's years and the baseline."""

    regression: Regression
    values: np.ndarray  # (record, sample)
    covariates: np.ndarray  # (covariate, record, sample)
    years: np.ndarray  # (sample)
    worlds: np.ndarray  # (world, record, sample)

    @classmethod
    def of(
        cls,
        regression: Regression,
        earth: Sources,
        members: np.ndarray,
        today: np.ndarray,
        baseline: tuple[int, int] | None,
    ) -> "HeldOut":
        """``earth`` has one source, and a cell for each record."""
        n_members = earth.values.shape[2]
        others = earth.used[:, 0] & (np.arange(n_members) != members[:, None])[..., None]
        values = np.where(others, earth.values[:, 0], np.nan).reshape(len(members), -1)
        k, years = len(earth.covariates), np.tile(earth.years, n_members)
        covariates = np.broadcast_to(earth.covariates[:, :, 0, :n_members], (k, *others.shape))
        worlds = windows(years, baseline or NO_YEARS, today) & ~np.isnan(values)
        return cls(regression, values, covariates.reshape(k, *values.shape), years, worlds)

    def _means(self, values: np.ndarray) -> list[np.ndarray]:
        return [mean_of_present(np.where(world, values, np.nan), -1) for world in self.worlds]

    @property
    def climates(self) -> Climates:
        return Climates(*self._means(self.covariates))

    def line(self, period: tuple[int, int], climates: Climates, event: Event) -> Measured:
        inside = (period[0] <= self.years) & (self.years <= period[1])
        values, covariates = self.values[:, inside], self.covariates[..., inside]
        params = fit_without_resampling(self.regression, values, covariates)
        return attribution_measures(self.regression, params, climates, event)

    def step(self, event: Event) -> Measured:
        """From the baseline to today. Only the ratio needs a distribution; the change is seen."""
        regression = replace(self.regression, covariates=self.regression.covariates[:1])
        values = np.where(self.worlds.any(axis=0), self.values, np.nan)
        params = fit_without_resampling(regression, values, 1.0 * self.worlds[:1])
        found = attribution_measures(regression, params, Climates(np.ones(1), np.zeros(1)), event)
        now, then = self._means(self.values)
        if regression.fitted_link.keeps_form and regression.is_relative:
            found.measures[RELATIVE_CHANGE] = np.log(now / then)
            found.measures[CHANGE] = found.level * (1 - then / now)
        elif regression.fitted_link.keeps_form:
            found.measures[CHANGE] = now - then
        return found

    def beyond_levels(self, levels: np.ndarray) -> np.ndarray:
        """How many samples pass ``levels`` (world, record, period); NaN for a level that is."""
        passing = self.regression.sign * (self.values[:, None] - levels[..., None]) > 0
        return np.where(np.isnan(levels), np.nan, (passing & self.worlds[:, :, None]).sum(axis=-1))

    def rarer_than(
        self, periods: np.ndarray, world: int, draws: np.ndarray, climate: np.ndarray
    ) -> np.ndarray:
        """How many samples ``draws`` expect less than once in ``periods``, (record, period).

        ``draws`` are (parameter, record, 1, replicate). Rarity follows rank, so ranks are bisected.
        """
        sign = self.regression.sign
        ranked = -sign * np.sort(np.where(self.worlds[world], -sign * self.values, np.nan))
        low = np.zeros((len(ranked), len(periods)), int)
        high = low + self.worlds[world].sum(axis=-1, keepdims=True)
        while (low < high).any():
            middle = (low + high) // 2
            values = np.take_along_axis(ranked, np.minimum(middle, ranked.shape[1] - 1), axis=1)
            chances = self.regression.log_exceedance(draws, climate, values[..., None])
            rare = (expectation(chances)[0] < -np.log(periods)) & (low < high)
            low, high = np.where(rare, middle + 1, low), np.where(rare, high, middle)
        return np.where(np.isnan(draws[..., 0]).any(axis=0), np.nan, low)
