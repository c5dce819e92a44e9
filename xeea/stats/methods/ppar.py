"""pPar, xeea's own method: the Earth is one more member of the models' population.

That population is the prior, and the record the likelihood. All of it works on
`Regression.to_additive` parameters, so an offset or a factor reaches nothing but the location.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from xeea.stats.fitting.intervals import median
from xeea.stats.fitting.sampling_errors import normal_scores, sampling_errors
from xeea.stats.fitting.sources import Sources
from xeea.stats.kernels.streams import evenly_spread, stream_key
from xeea.stats.methods import error_factor, random_effects
from xeea.stats.methods.departure import Changes, new_departures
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


class _Ensemble(NamedTuple):
    """The models' estimates (parameter, cell, model), and all that follows from them."""

    regression: Regression
    estimates: np.ndarray
    variances: np.ndarray
    weights: np.ndarray
    prior: np.ndarray  # the scale of tau's
    factor: np.ndarray
    posterior: Posterior | None
    uniform: np.ndarray  # (parameter and then departure, replicate)
    normal: np.ndarray

    def population(self) -> NewMember:
        return NewMember.of(self.estimates, self.variances, self.weights, self.prior)

    def draw(self, population: NewMember) -> tuple[np.ndarray, np.ndarray]:
        """A new member, and the Earth."""
        members = population.draw(self.uniform[: len(self.prior)], self.normal)
        return members, self.posterior.draw(population) if self.posterior else members

    def changes(self, models: Changes) -> np.ndarray:
        """Since a baseline and per kelvin, (cell, models or synthesis, replicate).

        The record tells of the trend over its own years, so the Earth is drawn again from the
        models' trends over those. Both samples are in the trend's order, which pairs them.
        """
        trend = self.regression.trends.start
        models = models._replace(covariance=self.factor[:, None] ** 2 * models.covariance)
        estimates, variances = self.estimates.copy(), self.variances.copy()
        estimates[trend] = models.trend
        variances[trend] = np.fmax(models.covariance[0, 0], variances[trend])
        population = self._replace(estimates=estimates, variances=variances).population()
        trends = np.stack([draws[trend] for draws in self.draw(population)])
        of_trend = NewMember(*(part[trend, None] for part in population))
        points = self.uniform[-1], self.normal[-1], self.regression.sign * self.normal[-2]
        departures = new_departures(
            models, self.weights, of_trend, self.prior[trend], trends, points
        )
        return (trends + departures).swapaxes(0, 1)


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
    points = evenly_spread(stream_key(options.seed, "predictive"), 2 * d + 4, n)
    uniform, normal = points[d + 3 :], special.ndtri(points[: d + 3])
    normal *= np.r_[regression.mirror, regression.sign, 1, regression.sign][:, None]
    replicates, level_error = np.full((d, cells, 3, n), np.nan), np.zeros((cells, 3, 1 + n))
    heterogeneity, agreement = np.full((2, d, cells), np.nan), np.full((d, cells), np.nan)
    weight, series = np.full(cells, np.nan), np.full((cells, len(products.years)), np.nan)
    factor = modelled = error_factor.of_models(regression, models)

    posterior = ensemble = variance = None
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
        ensemble = _Ensemble(
            regression,
            regression.to_additive(models.draws[..., 0]),
            np.where(np.isnan(variances), prior[..., None], variances),
            weights,
            np.sqrt(prior),
            modelled.value,
            posterior,
            uniform,
            normal,
        )
        population = ensemble.population()
        replicates[:, :, MODELS], replicates[:, :, SYNTHESIS] = ensemble.draw(population)
        heterogeneity[MODELS], weight = population.tau**2, np.zeros(cells)
        if variance is not None:
            replicates[location, :, MODELS] = observed[location]
            heterogeneity[MODELS, location] = np.nan
            agreement = population.p_values(estimate, variance)
            weight = population.weight_of_record(estimate, variance)[trend]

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
        ensemble.changes if ensemble else None,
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
