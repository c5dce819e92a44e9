"""How far the climate of a baseline lies from the line, learnt from models that ran through it.

Each model gives two numbers per kelvin: its trend over the record's years, and its change from the
baseline to the years about today. Both are its fitted trend plus a weighted sum of its yearly
means, so their sampling errors are known, with their correlation.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from xeea.stats.fitting.sources import Sources
from xeea.stats.methods.population import NewMember, pick
from xeea.stats.model.regression import Regression

HALF_WINDOW = 9  # years on each side of today
LEAST_MODELS = 3
_LEAST_RECENT_YEARS = 5
_LEAST_RECORD_YEARS = 20


class Changes(NamedTuple):
    """Per kelvin, by (cell, model), on the scale of the warming trend."""

    trend: np.ndarray  # over the record's years
    change: np.ndarray  # since the baseline; NaN for a model without those years
    covariance: np.ndarray  # (2, 2, ...) of both, for independent years


def windows(years: np.ndarray, baseline: tuple[int, int], today: np.ndarray) -> np.ndarray:
    """Whether each year is about ``today``, and whether it is in the baseline: (2, ..., year)."""
    past = (baseline[0] <= years) & (years <= baseline[1])
    return np.stack(np.broadcast_arrays(abs(years - today[..., None]) <= HALF_WINDOW, past))


def has_windows(present: np.ndarray, baseline: tuple[int, int]) -> np.ndarray:
    """From the years of `windows` that a source has: half of the baseline, and some of today."""
    recent, past = present.sum(axis=-1)
    return np.asarray((recent >= _LEAST_RECENT_YEARS) & (2 * past > baseline[1] - baseline[0]))


def _least_squares(design: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The weights (..., coefficient, year) that give a regression from yearly means."""
    weighted = design * counts[..., None, :]
    moments = weighted @ design.mT
    ridge = np.eye(design.shape[-2]) * (1e-12 * moments + 1e-200)
    return np.linalg.inv(moments + ridge) @ weighted


def model_changes(
    regression: Regression,
    models: Sources,
    record_years: np.ndarray,
    today: np.ndarray,
    baseline: tuple[int, int],
) -> Changes:
    """``record_years`` is (cell, year), on the models' years; ``today`` is (cell, model)."""
    assert models.errors is not None
    counts, means, scatter = models.yearly_moments(regression.is_relative)
    covariates = np.where(counts > 0, models.yearly_covariates, 0.0)
    design = np.stack([np.ones(counts.shape), *covariates], axis=-2)
    whole = _least_squares(design, counts)
    residuals = means - ((whole @ means[..., None]).mT @ design)[..., 0, :]
    squares = scatter + (counts * residuals**2).sum(axis=-1)
    noise = squares / (models.n_samples - design.shape[-2])

    in_record = counts * record_years[:, None]
    enough = (in_record > 0).sum(axis=-1, keepdims=True) >= _LEAST_RECORD_YEARS
    trend = _least_squares(design, np.where(enough, in_record, counts))[..., 1, :]
    in_window = counts * windows(models.years, baseline, today)
    contrast = np.subtract(*in_window / in_window.sum(axis=-1, keepdims=True))
    warming = (contrast * covariates[0]).sum(axis=-1, keepdims=True)
    warming[~has_windows(in_window > 0, baseline) | ~(warming[..., 0] > 0)] = np.nan
    # What the line explains, by any covariate, is the fit's to say. The rest is left here.
    weights = np.stack([trend, contrast / warming])
    weights -= ((design @ weights[..., None]).mT @ whole)[..., 0, :]

    at = regression.trends.start
    estimates = models.draws[at, ..., 0] + (weights * residuals).sum(axis=-1)
    covariance = noise * np.einsum("acjt,bcjt->abcj", weights / np.maximum(counts, 1), weights)
    own = models.errors.covariance[..., at, at]  # NaN where the likelihood has no curvature
    by_means = noise * (whole[..., 1, :] ** 2 / np.maximum(counts, 1)).sum(axis=-1)
    # An efficient estimate is uncorrelated with any contrast whose mean is zero (Hausman, 1978).
    return Changes(estimates[0], estimates[1], covariance + np.where(np.isnan(own), by_means, own))


class Population(NamedTuple):
    """A new member's change, and the excess of its trend over that, as pairs of normals.

    The excess, such as from aerosols that came and went, is taken as independent of the change. So
    a steeper trend has more of both, and departs more. Arrays are (cell, pair).
    """

    weight: np.ndarray
    change: np.ndarray
    change_variance: np.ndarray
    trend: np.ndarray
    trend_variance: np.ndarray

    @classmethod
    def of(cls, models: Changes, weights: np.ndarray, prior: np.ndarray) -> "Population":
        """A model without the baseline tells of the change through its trend, as a record does."""
        (own, shared), (_, other) = models.covariance
        known, floor = ~np.isnan(models.change + other), prior[:, None] ** 2
        own = np.where(np.isnan(own), floor, own)
        gaps = np.where(known, models.trend - models.change, 0.0)
        noise = np.where(known, np.maximum(own - 2 * shared + other, 1e-12 * floor), floor)
        excess = NewMember.of(gaps[None], noise[None], weights * known, prior[None])
        between, typical = excess.tau.T**2, (excess.weight * excess.mean).sum(axis=-1).T
        change = NewMember.of(
            np.where(known, models.change, models.trend - typical)[None],
            np.where(known, other, own + between)[None],
            weights,
            prior[None],
        )
        # Those models share the error of the typical excess, which no number of them removes.
        doubt = 1 / (weights * known / (noise + between)).sum(axis=-1)
        doubt *= ((weights * ~known).sum(axis=-1) / weights.sum()) ** 2
        weight, mean, variance = (part[0, :, :, None] for part in change[:3])
        variance = variance + doubt[:, None, None]
        share, more, wider = (part[0, :, None] for part in excess[:3])
        pairs = np.broadcast_arrays(weight * share, mean, variance, mean + more, variance + wider)
        return cls(*(part.reshape(len(prior), -1) for part in pairs))

    def draw(
        self, record: tuple[np.ndarray, np.ndarray] | None, uniform: np.ndarray, normal: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Trends and changes (cell, replicate), given the record's trend and its variance."""
        weight, mean, variance = self.weight, self.trend, self.trend_variance
        if record is not None:
            gap, total = record[0][:, None] - mean, variance + record[1][:, None]
            weight = special.softmax(np.log(weight) - (gap**2 / total + np.log(total)) / 2, axis=-1)
            mean, variance = mean + gap * variance / total, variance * (1 - variance / total)
        at = pick(weight, uniform)
        trends = mean.take(at) + np.sqrt(variance).take(at) * normal[0]
        slope = self.change_variance / self.trend_variance
        spread = np.sqrt(self.change_variance * (1 - slope)).take(at)
        changes = self.change.take(at) + slope.take(at) * (trends - self.trend.take(at))
        return trends, changes + spread * normal[1]
