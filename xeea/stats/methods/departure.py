"""How far the climate of a baseline lies from the line, learnt from models that ran through it.

Each model gives two numbers per kelvin: its trend over the record's years, and its change from the
baseline to the years about today. Both are its fitted trend plus a weighted sum of its yearly means,
so their sampling errors are known, with their correlation.
"""

from typing import NamedTuple

import numpy as np

from xeea.stats.fitting.sources import Sources
from xeea.stats.methods.population import LOG_PRIOR, TAU, NewMember
from xeea.stats.model.regression import Regression

HALF_WINDOW = 9  # years on each side of today
LEAST_MODELS = 3
_LEAST_RECENT_YEARS = 5
_LEAST_RECORD_YEARS = 20
# The prior of the departure's slope on the trend. At 0 a steeper trend carries back in full, at -1
# not at all; that is two standard deviations away.
_SLOPE_VARIANCE = 0.5**2
_FREEDOM = 6  # the trend, to which a departure adds, already allows for an Earth unlike the models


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
    # An efficient estimate is uncorrelated with any contrast whose mean is zero (Hausman, 1978).
    return Changes(*estimates, covariance + models.errors.covariance[..., at, at])


def new_departures(
    changes: Changes,
    weights: np.ndarray,
    population: NewMember,
    prior: np.ndarray,
    trends: np.ndarray,
    points: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> np.ndarray:
    """Change less trend, for new members with these ``trends`` (..., cell, replicate).

    ``population`` is that of the trends. A model's departure is regressed on its true trend, given
    the measured one, so that an error which they share is not taken for a slope or for spread.
    """
    centre = (population.weight * population.mean).sum(axis=-1)[0, :, None]
    between = population.tau[0, :, None] ** 2
    (own, shared), (_, other) = changes.covariance
    gap = (changes.trend - centre) / (between + own)
    x, y = between * gap, changes.change - changes.trend - (shared - own) * gap
    noise = other - 2 * shared + own - (shared - own) ** 2 / (between + own)
    known = ~np.isnan(y + noise)
    weights, x, y = weights * known, np.where(known, x, 0.0), np.where(known, y, 0.0)

    total = np.where(known, noise, 1.0)[:, None] + (prior[:, None, None] * TAU[:, None]) ** 2
    terms = weights[..., None] * np.stack([x**0, x, y, x * x, x * y, y * y], axis=-1)
    n, sx, sy, sxx, sxy, syy = np.moveaxis((1 / total) @ terms, -1, 0)
    sxx, sxy = sxx - sx * sx / n + 1 / _SLOPE_VARIANCE, sxy - sx * sy / n
    misfit = syy - sy * sy / n - sxy**2 / sxx + np.log(n * sxx)
    log_weight = LOG_PRIOR - (misfit + (np.log(total) @ weights[..., None])[..., 0]) / 2

    share = np.exp(log_weight - log_weight.max(axis=-1, keepdims=True))
    slope, doubt, middle = (
        (share * part).sum(axis=-1, keepdims=True) / share.sum(axis=-1, keepdims=True)
        for part in (sxy / sxx, 1 / sxx, sx / n)
    )
    level = (sy - slope * (sx - n * middle)) / n
    member = NewMember.given_tau(log_weight[None], level[None], 1 / n[None], prior[None], _FREEDOM)
    uniform, normal, slope_normal = points
    slopes = slope + np.sqrt(doubt) * slope_normal
    return member.draw(uniform[None], normal[None])[0] + slopes * (trends - centre - middle)
