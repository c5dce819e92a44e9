"""By how much slow variability widens errors that assume independent years."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from xeea.stats.fitting.sampling_errors import normal_scores, persistence, sampling_errors
from xeea.stats.fitting.sources import Sources
from xeea.stats.methods.population import family_weights
from xeea.stats.methods.record import product_weights
from xeea.stats.model.regression import Regression


class FactorFrom(IntEnum):
    """What the factor was measured from. Stored in files: add to them, never renumber."""

    MEMBERS = 0
    PERSISTENCE = 1
    NOTHING = 2
    RECORD_PERSISTENCE = 3
    BLOCK_BOOTSTRAP = 4


class Factor(NamedTuple):
    value: np.ndarray
    basis: np.ndarray


def _pooled(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    weights = weights * ~np.isnan(values)
    return np.nansum(weights * values, axis=1) / weights.sum(axis=1)


def _from_correlation(correlation: np.ndarray) -> np.ndarray:
    """That of a first-order autoregression."""
    correlation = np.clip(np.nan_to_num(correlation), 0.0, 0.8)
    return np.sqrt((1 + correlation) / (1 - correlation))


def of_models(regression: Regression, models: Sources) -> Factor:
    """From how much their members' trends differ; without members, from their persistence."""
    value, basis = np.ones(len(models.status)), np.full(len(models.status), FactorFrom.NOTHING)
    if not (models.errors and models.names):
        return Factor(value, basis)
    excess, weights = models.errors.member_excess, family_weights(models.families)
    freedom = np.where(excess >= 0, weights * models.errors.member_freedom, 0)
    # Four degrees of freedom at 1 keep a handful of members from deciding.
    value = np.sqrt(np.fmax((np.nansum(freedom * excess, 1) + 4) / (freedom.sum(axis=1) + 4), 1.0))
    basis[freedom.any(axis=1)] = FactorFrom.MEMBERS
    if (cells := np.flatnonzero(~freedom.any(axis=1))).size:
        single = models.select(cells)
        each = persistence(regression, single, normal_scores(regression, single))
        correlation = _pooled(each, weights * single.n_samples)
        value[cells] = _from_correlation(correlation)
        basis[cells[~np.isnan(correlation)]] = FactorFrom.PERSISTENCE
    return Factor(value, basis)


def of_record(
    regression: Regression, products: Sources, scores: np.ndarray, modelled: Factor
) -> Factor:
    """The largest of three measures of one thing: the models', its own, and its bootstrap's."""
    own = _pooled(persistence(regression, products, scores), products.n_samples)
    known = modelled.basis != FactorFrom.NOTHING
    expected = (modelled.value**2 - 1) / (modelled.value**2 + 1)
    # One record's correlation is noisy, so its excess over the models' is shrunk by that noise.
    excess, noise = np.fmax(own - expected, 0.0), known / products.used_years.any(axis=1).sum(-1)
    excess = np.fmax(excess - noise / excess, 0.0)
    value = np.maximum(modelled.value, _from_correlation(expected + excess))
    basis = np.select(
        [~known & ~np.isnan(own), (excess > 0) & (value > modelled.value)],
        [FactorFrom.PERSISTENCE, FactorFrom.RECORD_PERSISTENCE],
        modelled.basis,
    )
    if products.block_length > 1 and products.error_axes is None:
        trend = regression.trends.start
        independent = sampling_errors(products.fitted_as, products).covariance[..., trend, trend]
        # Members of a product are resampled together, which `record` counts already.
        independent = independent * products.n_members
        resampled = np.nanvar(products.draws[trend, ..., 1:], axis=-1)
        blocks = np.sqrt(_pooled(resampled / independent, product_weights(products)))
        basis = np.where(blocks > value, FactorFrom.BLOCK_BOOTSTRAP, basis)
        value = np.fmax(value, blocks)
    return Factor(value, basis)
