"""The parameters of the observations, the models and their synthesis, with replicates."""

from typing import NamedTuple

import numpy as np
from scipy import special

from xeea.stats import parameter_level
from xeea.stats.bootstrap import parametric_refits
from xeea.stats.calibrated import calibrated_replicates
from xeea.stats.parameter_level import Pooled
from xeea.stats.question import PARAMETER_LEVEL, Options
from xeea.stats.regression import Regression
from xeea.stats.sources import Sources
from xeea.stats.streams import stream_key, uniforms

OBSERVATIONS, MODELS, SYNTHESIS = range(3)


class Groups(NamedTuple):
    draws: np.ndarray  # (parameter, cell, group, draw); NaN for a group without sources
    heterogeneity: np.ndarray  # (cell, observations or models, parameter, parameter)
    agreement_p_value: np.ndarray


class _Coordinates:
    """Those in which models are pooled: with bias correction, what an offset or factor spares."""

    def __init__(self, regression: Regression, bias_correction: bool) -> None:
        self.location, self.scale = regression.location, regression.scale
        self.as_dispersion = bias_correction and regression.scales
        every = np.arange(len(regression.parameters))
        self.informed = np.delete(every, self.location) if bias_correction else every
        self.trend = list(self.informed).index(regression.trends.start)  # among the informed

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


def _pick_models(names: tuple[str, ...], n_boot: int, seed: int) -> np.ndarray:
    """(slot, draw): every model once, then ``n_boot`` resamples that ignore the models' order."""
    m = len(names)
    ranks = (uniforms(stream_key(seed, "group"), n_boot, m) * m).astype(np.intp)
    return np.column_stack([np.arange(m), np.argsort(names)[ranks].T])


def _refit_picks(
    regression: Regression, models: Sources, picks: np.ndarray, seed: int, draws: np.ndarray
) -> None:
    """Algorithm 3: replace each resampled model in ``draws`` by a fit to its own simulation."""
    for j, name in enumerate(models.names):
        replicates, slots = np.nonzero(picks.T[1:] == j)
        key = stream_key(seed, "hybrid", name)
        for size in np.unique(models.n_samples[:, j]):
            cells = np.flatnonzero(models.n_samples[:, j] == size)
            params, covariates = models.draws[:, cells, j, 0], models.sample_covariates(cells, j)
            refits, _ = parametric_refits(regression, params, covariates, len(slots), key)
            draws[:, cells[:, None], slots, 1 + replicates] = refits


def _pool_models(
    regression: Regression, options: Options, coordinates: _Coordinates, models: Sources
) -> Pooled:
    own = coordinates.forward(models.draws)[coordinates.informed]
    covariances = parameter_level.replicate_covariance(own[..., 1:], ddof=1)
    if len(models.names) == 1:
        # Unnamed sources share their resamples, so pair each with another of the observations'.
        own[..., 1:] = np.roll(own[..., 1:], 1, axis=-1)
        return parameter_level.single_source(own, covariances[:, 0])
    n_boot = own.shape[-1] - 1
    picks = _pick_models(models.names, n_boot * (options.method in ("hpar", "gpar")), options.seed)
    if options.method == "hpar":
        draws = models.draws[..., 0][:, :, picks]
        _refit_picks(regression, models, picks, options.seed, draws)
        draws = coordinates.forward(draws)[coordinates.informed]
    else:
        draws = own[..., 0][:, :, picks]
    reference = parameter_level.reference_covariance(covariances, models.n_samples)
    pooled = parameter_level.pool_models(draws, models.n_samples[:, picks], reference)
    if options.method != "cpar":
        return pooled
    signs = np.ones(len(models.draws))
    signs[regression.location] = signs[regression.trends] = regression.sign
    signs = signs[coordinates.informed]
    return calibrated_replicates(pooled, own, models.n_samples, reference, signs, options.seed)


def _agreement(observed: Pooled, modelled: Pooled, here: int, there: int) -> np.ndarray:
    gap = observed.draws[here, :, 0] - modelled.draws[there, :, 0]
    variance = observed.covariance[here, here, :, 0] + modelled.covariance[there, there, :, 0]
    return 2 * special.ndtr(-np.abs(gap) / np.sqrt(variance))


def pool_groups(
    regression: Regression, options: Options, products: Sources, models: Sources
) -> Groups:
    """All three stages, for cells in which every one of the sources is usable.

    Measure-level methods get replicates of the observations only.
    """
    d, cells, _, length = (products if products.names else models).draws.shape
    draws = np.full((d, cells, 3, length), np.nan)
    heterogeneity = np.full((2, d, d, cells), np.nan)
    agreement = np.full(cells, np.nan)
    coordinates = _Coordinates(regression, options.bias_correction)
    informed = coordinates.informed

    if products.names:
        joint_cov = parameter_level.joint_covariance(products.draws)
        observed = parameter_level.pool_products(products.draws, joint_cov)
        draws[:, :, OBSERVATIONS] = draws[:, :, SYNTHESIS] = observed.draws
        heterogeneity[OBSERVATIONS] = observed.heterogeneity
        anchor = observed.draws[regression.location, :, 0]
    elif models.names:
        anchor = np.sort(models.draws[regression.location, :, :, 0], axis=-1).mean(axis=-1)
    if models.names:
        modelled = _pool_models(regression, options, coordinates, models)
        heterogeneity[MODELS][np.ix_(informed, informed)] = modelled.heterogeneity
        anchored = np.empty((d, cells, modelled.draws.shape[-1]))
        anchored[regression.location] = anchor[:, None]
        anchored[informed] = modelled.draws
        draws[:, :, MODELS] = draws[:, :, SYNTHESIS] = coordinates.backward(anchored)
    if products.names and models.names:
        agreement = _agreement(observed, modelled, regression.trends.start, coordinates.trend)
        if options.method in PARAMETER_LEVEL:
            both = parameter_level.pool_both(
                coordinates.forward_pooled(observed), modelled, informed
            )
            draws[:, :, SYNTHESIS] = coordinates.backward(both)
    # Weights can be negative, so a pooled scale need not be positive.
    draws[:, ~(draws[regression.scale] > 0)] = np.nan
    return Groups(draws, np.moveaxis(heterogeneity, -1, 0), agreement)
