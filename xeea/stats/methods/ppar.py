"""pPar, xeea's own method: the Earth is one more member of the models' population.

It is the paper's Algorithm 4, with a new member in place of the models' mean. All of it works on
`Regression.to_additive` parameters, so an offset or a factor reaches nothing but the location.
"""

from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import special

from xeea.stats.fitting.intervals import median
from xeea.stats.fitting.sampling_errors import persistence, sampling_errors
from xeea.stats.fitting.sources import Sources, mean_of_present
from xeea.stats.kernels.streams import evenly_spread, stream_key
from xeea.stats.methods import random_effects
from xeea.stats.methods.method import (
    MODELS,
    OBSERVATIONS,
    SYNTHESIS,
    Method,
    Options,
    PooledParameters,
)
from xeea.stats.methods.population import NewMember, family_weights
from xeea.stats.methods.random_effects import Pooled
from xeea.stats.model.regression import Regression

_MODEL_DRAWS = 256  # for each model's own row
_DRAWS_WITHOUT_RECORD = 1000
_LEAST_COMMON_YEARS = 10


class FactorFrom(IntEnum):
    """What the sampling errors' factor was measured from."""

    MEMBERS = 0
    PERSISTENCE = 1
    NOTHING = 2


def approximate_models(regression: Regression, options: Options, models: Sources) -> Sources:
    """Normal replicates from the observed information, in place of a bootstrap."""
    errors = sampling_errors(regression, models)
    points = evenly_spread(stream_key(options.seed, "models"), len(models.draws), _MODEL_DRAWS // 2)
    normal = special.ndtri(np.hstack([points, 1 - points]))
    normal = regression.mirror[:, None] * np.linalg.solve(
        np.linalg.cholesky(np.cov(normal)), normal
    )
    root = random_effects.square_root(errors.covariance.reshape(-1, len(normal), len(normal)))
    deviations = np.moveaxis(root.reshape(errors.covariance.shape) @ normal, 2, 0)
    estimates = models.draws[..., :1]
    replicates = regression.from_additive(regression.to_additive(estimates) + deviations)
    return replace(models, draws=np.concatenate([estimates, replicates], axis=-1), errors=errors)


def _error_factor(
    regression: Regression, products: Sources, models: Sources
) -> tuple[np.ndarray, np.ndarray]:
    """By how much decadal variability widens errors that assume independent years."""
    squared, basis = np.ones(len(models.status)), np.full(len(models.status), FactorFrom.NOTHING)
    if models.errors and models.names:
        excess = models.errors.member_excess
        freedom = np.where(excess >= 0, family_weights(models.families) * (models.n_members - 1), 0)
        # Four degrees of freedom at 1 keep a handful of members from deciding.
        squared = (np.nansum(freedom * excess, axis=1) + 4) / (freedom.sum(axis=1) + 4)
        basis[freedom.any(axis=1)] = FactorFrom.MEMBERS
    cells = np.flatnonzero(basis == FactorFrom.NOTHING)
    sources = models if models.names else products
    if cells.size and sources.names:
        sources = sources.select(cells)
        correlation = persistence(regression, sources)
        weights = family_weights(sources.families) * sources.n_samples * ~np.isnan(correlation)
        pooled = np.minimum(np.nansum(weights * correlation, axis=1) / weights.sum(axis=1), 0.8)
        squared[cells] = (1 + pooled) / (1 - pooled)
        basis[cells[~np.isnan(pooled)]] = FactorFrom.PERSISTENCE
    return np.sqrt(np.fmax(squared, 1.0)), basis


class _Record(NamedTuple):
    """The products as one. Its parameters are a weighted mean, so no offset leaks into another."""

    estimate: np.ndarray  # (parameter, cell)
    replicates: np.ndarray
    between: np.ndarray  # the variance between products
    level_error: np.ndarray  # (cell, replicate), from that of their locations
    series: np.ndarray  # (cell, year)


def _one_series(regression: Regression, products: Sources, weights: np.ndarray) -> np.ndarray:
    """The weighted mean of the products that have each year, once their levels are aligned."""
    values = np.log(products.values) if regression.is_relative else products.values
    values = mean_of_present(np.where(np.isfinite(values), values, np.nan), axis=2)
    common = products.used_years.all(axis=1, keepdims=True)
    levels = np.where(
        common.sum(axis=-1) >= _LEAST_COMMON_YEARS,
        mean_of_present(np.where(common, values, np.nan), axis=-1),
        regression.to_additive(products.draws[..., 0])[regression.location],
    )
    aligned = values - (levels - (weights * levels).sum(axis=1, keepdims=True))[..., None]
    present = weights[..., None] * ~np.isnan(aligned)
    series = np.nansum(present * aligned, axis=1) / present.sum(axis=1)
    return np.exp(series) if regression.is_relative else series


def _scatter(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The unbiased weighted variance of (parameter, cell, product, ...)."""
    mean = (weights * values).sum(axis=2, keepdims=True)
    return (weights * (values - mean) ** 2).sum(axis=2) / (1 - (weights**2).sum(axis=1))


def _record(
    regression: Regression, products: Sources, factor: np.ndarray, normal: np.ndarray
) -> _Record:
    # Weights follow what each product's years can tell of a trend, whatever its values.
    warming = np.where(products.used_years, products.yearly_covariates[0], np.nan)
    weights = np.nansum((warming - mean_of_present(warming, -1)[..., None]) ** 2, axis=-1) + 1e-30
    weights /= weights.sum(axis=1, keepdims=True)
    draws = regression.to_additive(products.draws)
    estimates, errors = draws[..., 0], draws[..., 1:] - median(draws[..., 1:])[..., None]
    estimate = (weights * estimates).sum(axis=-1)
    # Resamples are biased as the fit is, so that bias comes off the fit. A trend has none.
    bias = (weights * (median(draws[..., 1:]) - estimates)).sum(axis=-1)
    bias[regression.trends.start :] = 0.0
    between = np.zeros(estimate.shape)
    if len(products.names) > 1:
        by_chance = mean_of_present(_scatter(errors, weights[..., None]), axis=-1)
        between = np.maximum(_scatter(estimates, weights) - factor**2 * by_chance, 0.0)
    own_errors = np.sqrt(between * (weights**2).sum(axis=1))[..., None] * normal[:, None]
    level_error = own_errors[regression.location].copy()
    own_errors[regression.location] = 0.0
    sampling = factor[:, None] * (weights[..., None] * errors).sum(axis=2)
    estimate = estimate - bias
    replicates = estimate[..., None] + sampling + own_errors
    series = _one_series(regression, products, weights)
    return _Record(estimate, replicates, between, level_error, series)


def _new_member(
    regression: Regression, models: Sources, factor: np.ndarray, record_variance: np.ndarray | None
) -> NewMember:
    """The prior's scale is the record's standard error, or without a record one member's."""
    assert models.errors is not None
    weights = family_weights(models.families)
    variances = factor[:, None] ** 2 * np.einsum("cjaa->acj", models.errors.covariance)
    known = weights * ~np.isnan(variances)
    prior = np.nansum(known * variances * models.n_members, axis=-1) / known.sum(axis=-1)
    if record_variance is not None:  # it has none for a shape that stays on its bound
        prior = np.where(record_variance > 1e-6 * np.nan_to_num(prior), record_variance, prior)
    variances = np.where(np.isnan(variances), prior[..., None], variances)
    return NewMember.of(
        regression.to_additive(models.draws[..., 0]), variances, weights, prior**0.5
    )


def _combine(
    record: np.ndarray,
    covariance: np.ndarray,
    members: np.ndarray,
    variances: np.ndarray,
    informed: np.ndarray,
) -> np.ndarray:
    """Each of the record's replicates with one new member, by their inverse covariances."""
    repeated = np.moveaxis(covariance, 0, -1)[..., None]
    repeated = np.broadcast_to(repeated, (len(record), *record.shape))
    diagonal = np.eye(len(informed))[..., None, None] * variances[informed]
    sides = Pooled(record, repeated, np.zeros(0)), Pooled(members[informed], diagonal, np.zeros(0))
    return random_effects.pool_both(*sides, informed)


def pool(
    regression: Regression, options: Options, products: Sources, models: Sources
) -> PooledParameters:
    d, cells = len(regression.parameters), len(models.status)
    location, trend, every = regression.location, regression.trends.start, np.arange(d)
    n = products.draws.shape[-1] - 1 if products.names else _DRAWS_WITHOUT_RECORD
    points = evenly_spread(stream_key(options.seed, "predictive"), 3 * d, n).reshape(3, d, n)
    uniform, (normal, product_normal) = (
        points[0],
        regression.mirror[:, None] * special.ndtri(points[1:]),
    )
    replicates, level_error = np.full((d, cells, 3, n), np.nan), np.zeros((cells, 3, 1 + n))
    heterogeneity = np.full((2, d, cells), np.nan)
    agreement, weight = np.full((2, cells), np.nan)
    factor, basis = _error_factor(regression, products, models)

    record = variance = None
    if products.names:
        record = _record(regression, products, factor, product_normal)
        covariance = random_effects.replicate_covariance(record.replicates, ddof=1)
        variance = np.einsum("caa->ac", covariance)
        replicates[:, :, OBSERVATIONS] = replicates[:, :, SYNTHESIS] = record.replicates
        heterogeneity[OBSERVATIONS], weight = record.between, np.ones(cells)
        level_error[..., 1:] = record.level_error[:, None]
    if models.names:
        member = _new_member(regression, models, factor, variance)
        replicates[:, :, MODELS] = replicates[:, :, SYNTHESIS] = member.draw(uniform, normal)[0]
        heterogeneity[MODELS], weight = member.tau**2, np.zeros(cells)
    if record is not None and variance is not None and models.names:
        members, spread = member.given(record.estimate, variance).draw(uniform, normal)
        both = _combine(record.replicates, covariance, members, spread, np.delete(every, location))
        replicates[:, :, SYNTHESIS] = both
        replicates[location, :, MODELS] = record.replicates[location]
        heterogeneity[MODELS, location] = np.nan
        agreement = member.p_value(trend, record.estimate[trend], variance[trend])
        weight = (spread[trend] / (spread[trend] + variance[trend, :, None])).mean(axis=-1)

    draws = np.concatenate([median(replicates)[..., None], replicates], axis=-1)
    return PooledParameters(
        regression.from_additive(draws),
        np.einsum("gac,ab->cgab", heterogeneity, np.eye(d)),
        agreement,
        level_error,
        np.full((cells, len(products.years)), np.nan) if record is None else record.series,
        {"observations_weight": weight, "error_factor": factor, "error_factor_from": basis},
    )


METHOD = Method(
    "pPar",
    pool,
    approximate_models=approximate_models,
    own_return_period=True,
    predictive=True,
    extras={
        "observations_weight": "share of the observations in the warming trend",
        "error_factor": "factor by which persistence widens the sampling errors",
        "error_factor_from": FactorFrom,
    },
    fixed_options={
        "weighted": True,
        "heterogeneity": "paule-mandel",
        "bias_correction": True,
        "interval": "percentile",
    },
)
