"""The paper's Section 4: pool the products' parameters, the models', and then both.

Its methods share the estimate, and differ in how they replicate the models' synthesis.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from xeea.stats.fitting.sources import Sources
from xeea.stats.kernels.streams import evenly_spread, stream_key, uniforms
from xeea.stats.methods import random_effects
from xeea.stats.methods.method import MODELS, OBSERVATIONS, SYNTHESIS, Options, PooledParameters
from xeea.stats.methods.random_effects import Pooled
from xeea.stats.model.regression import Regression


class Coordinates:
    """Those in which models are pooled: with bias correction, what an offset or factor spares."""

    def __init__(self, regression: Regression, bias_correction: bool) -> None:
        self.location, self.scale = regression.location, regression.scale
        self.as_dispersion = bias_correction and regression.scales
        every = np.arange(len(regression.parameters))
        self.informed = np.delete(every, self.location) if bias_correction else every

    def forward(self, params: np.ndarray) -> np.ndarray:
        params = np.array(params)
        if self.as_dispersion:
            params[self.scale] /= params[self.location]
        return params

    def backward(self, params: np.ndarray) -> np.ndarray:
        params = np.array(params)
        if self.as_dispersion:
            params[self.scale] *= params[self.location]
        return params

    def forward_pooled(self, pooled: Pooled) -> Pooled:
        """The delta method."""
        draws, covariance = self.forward(pooled.draws), np.array(pooled.covariance)
        for side in (covariance, covariance.swapaxes(0, 1)) if self.as_dispersion else ():
            side[self.scale] -= draws[self.scale] * side[self.location]
            side[self.scale] /= draws[self.location]
        return Pooled(draws, covariance, pooled.heterogeneity)


class Ensemble(NamedTuple):
    """Two or more models, ready to be pooled."""

    regression: Regression
    models: Sources
    coordinates: Coordinates
    draws: np.ndarray  # the informed parameters, (parameter, cell, model, 1 + replicate)
    reference_cov: np.ndarray  # Sigma_ref
    seed: int

    def resample(self) -> np.ndarray:
        """(slot, draw): every model once, then resamples that ignore the models' order."""
        m, n_boot = self.draws.shape[2], self.draws.shape[3] - 1
        ranks = (uniforms(stream_key(self.seed, "group"), n_boot, m) * m).astype(np.intp)
        return np.column_stack([np.arange(m), np.argsort(self.models.names)[ranks].T])

    def pool(self, draws: np.ndarray, picks: np.ndarray) -> Pooled:
        """Section 4.2, for the ``draws`` of the models numbered in ``picks`` (slot, draw)."""
        sizes = self.models.n_samples[:, picks]
        return random_effects.pool_models(draws, sizes, self.reference_cov)


def without_replicates(ensemble: Ensemble) -> Pooled:
    return ensemble.pool(ensemble.draws[..., :1], np.arange(ensemble.draws.shape[2])[:, None])


def _pool_models(
    replicate: Callable[[Ensemble], Pooled],
    regression: Regression,
    coordinates: Coordinates,
    models: Sources,
    seed: int,
) -> Pooled:
    own = coordinates.forward(models.draws)[coordinates.informed]
    covariances = random_effects.replicate_covariance(own[..., 1:], ddof=1)
    if len(models.names) == 1:
        # Unnamed sources share their resamples, so pair each with another of the observations'.
        own[..., 1:] = np.roll(own[..., 1:], 1, axis=-1)
        return random_effects.single_source(own, covariances[:, 0])
    reference = random_effects.reference_covariance(covariances, models.n_samples)
    return replicate(Ensemble(regression, models, coordinates, own, reference, seed))


def _agreement(observed: Pooled, modelled: Pooled, coordinates: Coordinates) -> np.ndarray:
    """(informed parameter, cell)."""
    first = Pooled(observed.draws[..., :1], observed.covariance[..., :1], observed.heterogeneity)
    observed, informed = coordinates.forward_pooled(first), coordinates.informed
    gap = observed.draws[informed, :, 0] - modelled.draws[..., 0]
    own, other = (np.einsum("aac->ac", side.covariance[..., 0]) for side in (observed, modelled))
    return 2 * special.ndtr(-np.abs(gap) / np.sqrt(own[informed] + other))


def _level_error(regression: Regression, models: Sources, seed: int) -> np.ndarray:
    """(cell, draw): that of the models' mean location, by Student's t or one's bootstrap."""
    levels = regression.to_additive(models.draws)[regression.location]
    m, n_boot = levels.shape[1], levels.shape[2] - 1
    if m == 1:
        return np.insert(np.roll(levels[:, 0, 1:] - levels[:, 0, :1], 1, axis=-1), 0, 0.0, axis=1)
    quantiles = special.stdtrit(m - 1, evenly_spread(stream_key(seed, "level"), 1, n_boot)[0])
    error = np.sort(levels[..., 0], axis=1).std(axis=1, ddof=1) / m**0.5
    return regression.sign * error[:, None] * np.r_[0.0, quantiles]


def pool_parameters(
    replicate: Callable[[Ensemble], Pooled],
    regression: Regression,
    options: Options,
    products: Sources,
    models: Sources,
) -> PooledParameters:
    """All three stages. ``replicate`` makes the models' synthesis and its replicates."""
    d, cells, _, length = (products if products.names else models).draws.shape
    draws = np.full((d, cells, 3, length), np.nan)
    heterogeneity = np.full((2, d, d, cells), np.nan)
    agreement = np.full((d, cells), np.nan)
    coordinates = Coordinates(regression, options.bias_correction)
    informed = coordinates.informed

    if products.names:
        joint_cov = random_effects.joint_covariance(products.draws)
        observed = random_effects.pool_products(products.draws, joint_cov)
        draws[:, :, OBSERVATIONS] = draws[:, :, SYNTHESIS] = observed.draws
        heterogeneity[OBSERVATIONS] = observed.heterogeneity
        anchor = observed.draws[regression.location, :, 0]
    elif models.names:
        anchor = np.sort(models.draws[regression.location, :, :, 0], axis=-1).mean(axis=-1)
    if models.names:
        modelled = _pool_models(replicate, regression, coordinates, models, options.seed)
        heterogeneity[MODELS][np.ix_(informed, informed)] = modelled.heterogeneity
        anchored = np.empty((d, cells, modelled.draws.shape[-1]))
        anchored[regression.location] = anchor[:, None]
        anchored[informed] = modelled.draws
        draws[:, :, MODELS] = draws[:, :, SYNTHESIS] = coordinates.backward(anchored)
    if products.names and models.names:
        agreement[informed] = _agreement(observed, modelled, coordinates)
        if modelled.draws.shape[-1] == length:
            both = random_effects.pool_both(
                coordinates.forward_pooled(observed), modelled, informed
            )
            draws[:, :, SYNTHESIS] = coordinates.backward(both)
    # Weights can be negative, so a pooled scale need not be positive.
    draws[:, ~(draws[regression.scale] > 0)] = np.nan
    level_error = np.zeros(draws.shape[1:])
    if models.names and options.bias_correction:  # which has left the models without a location
        levels = regression.to_additive(draws[:, :, OBSERVATIONS])[regression.location]
        if products.names:
            level_error[:, MODELS] = levels - levels[:, :1]
        else:
            level_error[:, MODELS:] = _level_error(regression, models, options.seed)[:, None]
    return PooledParameters(draws, np.moveaxis(heterogeneity, -1, 0), agreement, level_error)
