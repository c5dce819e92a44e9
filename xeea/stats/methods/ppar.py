"""pPar, xeea's own method: the Earth is one more member of the models' population.

That population is the prior, and the record the likelihood. All of it works on
`Regression.to_additive` parameters, so an offset or a factor reaches nothing but the location.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from xeea.stats.fitting.intervals import median
from xeea.stats.fitting.sampling_errors import normal_scores, sampling_errors
from xeea.stats.fitting.sources import Sources
from xeea.stats.kernels.streams import evenly_spread, stream_key
from xeea.stats.methods import error_factor, random_effects
from xeea.stats.methods.departure import Changes, Population
from xeea.stats.methods.method import (
    MODELS,
    OBSERVATIONS,
    SYNTHESIS,
    Method,
    Options,
    PooledParameters,
)
from xeea.stats.methods.population import NewMember, family_weights
from xeea.stats.methods.posterior import Posterior
from xeea.stats.methods.record import as_record
from xeea.stats.model.regression import Regression

_MODEL_DRAWS = 256  # for each model's own row
_DRAWS_WITHOUT_RECORD = 1000


def _within_bounds(regression: Regression, additive: np.ndarray) -> np.ndarray:
    if regression.has_shape:
        additive[0] = additive[0].clip(*regression.shape_bounds)
    return additive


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
    replicates = _within_bounds(regression, regression.to_additive(estimates) + deviations)
    draws = np.concatenate([estimates, regression.from_additive(replicates)], axis=-1)
    return replace(models, draws=draws, errors=errors)


def _changes(
    regression: Regression,
    seed: int,
    trends: np.ndarray,
    record: tuple[np.ndarray, np.ndarray] | None,
    weights: np.ndarray,
    prior: np.ndarray,
    factor: np.ndarray,
    models: Changes,
) -> np.ndarray:
    """Since a baseline and per kelvin, like ``trends`` (cell, models or synthesis, replicate).

    A replicate gets the change that goes with a trend of the same rank, so today stays as it is.
    """
    points = evenly_spread(stream_key(seed, "baseline"), 3, trends.shape[-1])
    normal = regression.sign * special.ndtri(points[:2])
    models = models._replace(covariance=factor[:, None] ** 2 * models.covariance)
    members = Population.of(models, weights, prior)
    drawn = [members.draw(given, points[2], normal) for given in (None, record)]
    own, changes = np.stack(drawn, axis=2)
    ranks = np.argsort(regression.sign * trends, kind="stable")
    ranked = np.take_along_axis(changes, np.argsort(regression.sign * own), axis=-1)
    np.put_along_axis(changes, ranks, ranked, axis=-1)
    return changes


def _prior_scale(
    variances: np.ndarray, models: Sources, weights: np.ndarray, record: np.ndarray | None
) -> np.ndarray:
    """The record's variance, or without a record one member's."""
    known = weights * ~np.isnan(variances)
    member = np.nansum(known * variances * models.n_members, axis=-1) / known.sum(axis=-1)
    # A record has next to none for a shape that its bounds or its penalty fix.
    return member if record is None else np.where(record < 1e-6 * member, member, record)


def pool(
    regression: Regression, options: Options, products: Sources, models: Sources
) -> PooledParameters:
    d, cells = len(regression.parameters), len(models.status)
    location, trend = regression.location, regression.trends.start
    n = products.draws.shape[-1] - 1 if products.names else _DRAWS_WITHOUT_RECORD
    points = evenly_spread(stream_key(options.seed, "predictive"), 2 * d + 1, n)
    uniform, normal = points[d + 1 :], special.ndtri(points[: d + 1])
    normal *= np.r_[regression.mirror, regression.sign][:, None]
    replicates, level_error = np.full((d, cells, 3, n), np.nan), np.zeros((cells, 3, 1 + n))
    heterogeneity, agreement = np.full((2, d, cells), np.nan), np.full((d, cells), np.nan)
    weight, series = np.full(cells, np.nan), np.full((cells, len(products.years)), np.nan)
    factor = modelled = error_factor.of_models(regression, models)

    posterior = changes = variance = None
    if products.names:
        scores = normal_scores(regression, products)
        factor = error_factor.of_record(regression, products, scores, modelled)
        record = as_record(regression, products, scores, factor.value)
        posterior = Posterior.of(products.fitted_as, options.seed, n, record)
        observed = replicates[:, :, OBSERVATIONS] = replicates[:, :, SYNTHESIS] = posterior.draw()
        estimate, variance = median(observed), observed.var(axis=-1)
        heterogeneity[OBSERVATIONS], weight, series = (
            record.between.T,
            np.ones(cells),
            record.series,
        )
        level_error[..., 1:] = np.sqrt(record.own_error[:, location, None, None]) * normal[d]
    if models.names:
        assert models.errors is not None
        weights = family_weights(models.families)
        variances = modelled.value[:, None] ** 2 * np.einsum("cjaa->acj", models.errors.covariance)
        prior = _prior_scale(variances, models, weights, variance)
        variances, prior = np.where(np.isnan(variances), prior[..., None], variances), prior**0.5
        estimates = regression.to_additive(models.draws[..., 0])
        # A pooled estimate is a posterior mean: its variance adds to the models' spread, where a
        # sampling variance is taken from it.
        detail = variances * (0 if models.borrowed is None else models.borrowed.transpose(2, 0, 1))
        population = NewMember.of(estimates, variances - detail, weights, prior)
        detail = (detail @ weights / weights.sum())[..., None]
        population = population._replace(variance=population.variance + detail)
        replicates[:, :, MODELS] = replicates[:, :, SYNTHESIS] = population.draw(uniform, normal)
        heterogeneity[MODELS], weight = population.tau**2, np.zeros(cells)
        seen = None
        if posterior and variance is not None:
            replicates[:, :, SYNTHESIS] = posterior.draw(population)
            replicates[location, :, MODELS] = observed[location]
            heterogeneity[MODELS, location] = np.nan
            agreement = population.p_values(estimate, variance)
            weight = population.weight_of_record(estimate, variance)[trend]
            seen = estimate[trend], variance[trend]
        known = replicates[trend, :, MODELS:], seen, weights, prior[trend], modelled.value
        changes = partial(_changes, regression, options.seed, *known)

    replicates = _within_bounds((products if products.names else models).fitted_as, replicates)
    draws = np.concatenate([median(replicates)[..., None], replicates], axis=-1)
    return PooledParameters(
        regression.from_additive(draws),
        np.einsum("gac,ab->cgab", heterogeneity, np.eye(d)),
        agreement,
        level_error,
        series,
        {
            "observations_weight": weight,
            "error_factor": factor.value,
            "error_factor_from": factor.basis,
        },
        changes,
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
        "error_factor_from": error_factor.FactorFrom,
    },
    fixed_options={
        "weighted": True,
        "heterogeneity": "paule-mandel",
        "bias_correction": True,
        "interval": "percentile",
    },
)
