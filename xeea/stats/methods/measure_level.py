"""Synthesis of attribution measures (the paper's Section 3), on the scale on which they add.

``rows`` have the axes (stat, ..., source), the stats being estimate, lower and upper. A source
with a NaN takes no part. ``modified`` selects the paper's mWWA in place of WWA.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

_TINY = 1e-200  # keeps the weight of an interval of no width finite


class Stages(NamedTuple):
    observations: np.ndarray
    models: np.ndarray
    synthesis: np.ndarray
    between_products: np.ndarray  # standard deviations
    between_models: np.ndarray
    surrogate: np.ndarray  # by model
    left_out: np.ndarray
    unweighted: np.ndarray  # the synthesis if both sides count equally


def normal_quantile(confidence: float) -> float:
    return float(special.ndtri(0.5 + confidence / 2))


def _half_widths(rows: np.ndarray) -> np.ndarray:
    return np.stack([rows[0] - rows[1], rows[2] - rows[0]])


def _interval(estimate: np.ndarray, squared_half_widths: np.ndarray) -> np.ndarray:
    below, above = np.sqrt(squared_half_widths)
    return np.stack([estimate, estimate - below, estimate + above])


def _mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.where(weights > 0, values * weights, 0.0).sum(axis=-1) / weights.sum(axis=-1)


def widen(rows: np.ndarray, between: np.ndarray, z: float) -> np.ndarray:
    """Each source's interval with the representation error added."""
    return _interval(rows[0], _half_widths(rows) ** 2 + (z * between) ** 2)


def combine_products(rows: np.ndarray, z: float, modified: bool) -> tuple[np.ndarray, np.ndarray]:
    """The unweighted mean, and the products' standard deviation."""
    present = ~np.isnan(rows).any(axis=0)
    m = present.sum(axis=-1)
    estimate = _mean(rows[0], present)
    variance = _mean((rows[0] - estimate[..., None]) ** 2, present) * m / np.maximum(m - 1, 1)
    natural = _mean(_half_widths(rows), present) ** 2
    combined = _interval(estimate, natural + z**2 * variance / (m if modified else 1))
    # Half-widths about an infinite estimate mean nothing: span the products' intervals.
    lowest = np.where(present, rows[1], np.inf).min(axis=-1, initial=np.inf)
    highest = np.where(present, rows[2], -np.inf).max(axis=-1, initial=-np.inf)
    span = np.stack([estimate, lowest, highest])
    return np.where(np.isinf(estimate), span, combined), np.sqrt(variance)


def _replace_upper(rows: np.ndarray) -> np.ndarray:
    finite = np.where(np.isfinite(rows), rows, np.nan)
    largest = np.fmax.reduce(finite[2], axis=-1, keepdims=True, initial=np.nan)
    largest_estimate = np.fmax.reduce(finite[0], axis=-1, keepdims=True, initial=np.nan)
    stand_in = np.where(np.isnan(largest), largest_estimate, largest)
    estimate = np.where(rows[0] == np.inf, stand_in, rows[0])
    reach = np.where(estimate > finite[1], estimate + 3 * (estimate - finite[1]), np.nan)
    return np.stack([estimate, rows[1], np.where(rows[2] == np.inf, reach, rows[2])])


def with_surrogates(rows: np.ndarray) -> np.ndarray:
    """Otto et al.'s finite stand-ins, mirrored for minus infinity; NaN where there are none."""
    mirror = [0, 2, 1]
    above, below = _replace_upper(rows), -_replace_upper(-rows[mirror])[mirror]
    replaced = np.where((rows == np.inf).any(axis=0), above, below)
    return np.where(np.isfinite(replaced).all(axis=0), replaced, np.nan)


def _weights(rows: np.ndarray, z: float, between_variance: np.ndarray | float) -> np.ndarray:
    variance = ((rows[2] - rows[1]) / (2 * z)) ** 2
    return np.nan_to_num(1 / (variance + np.asarray(between_variance)[..., None] + _TINY))


def paule_mandel(rows: np.ndarray, z: float) -> np.ndarray:
    """tau squared, judging each model by the half-interval that faces the weighted mean."""
    present = ~np.isnan(rows[0])
    freedom = present.sum(axis=-1) - 1
    estimates = np.where(present, rows[0], 0.0)
    below, above = np.where(present, (_half_widths(rows) / z) ** 2 + _TINY, np.inf)
    variances = np.where(present, ((rows[2] - rows[1]) / (2 * z)) ** 2 + _TINY, np.inf)

    def too_dispersed(tau: np.ndarray) -> np.ndarray:
        between = (tau * tau)[..., None]
        weights = 1 / (variances + between)
        residuals = estimates - ((weights * estimates).sum(-1) / weights.sum(-1))[..., None]
        facing = np.where(residuals > 0, below, above)
        return (residuals * residuals / (facing + between)).sum(-1) > freedom

    tau = np.zeros(freedom.shape)
    heterogeneous = too_dispersed(tau) & (freedom > 0)
    # No residual exceeds the range, so tau is less than twice the range.
    step = np.fmax.reduce(rows[0], -1, initial=np.nan) - np.fmin.reduce(rows[0], -1, initial=np.nan)
    for _ in range(44 if heterogeneous.any() else 0):
        tau = np.where(too_dispersed(tau + step), tau + step, tau)
        step = step / 2
    return np.where(heterogeneous, tau * tau, 0.0)


def dersimonian_laird(rows: np.ndarray, z: float) -> np.ndarray:
    """tau squared by the method of moments."""
    weights = _weights(rows, z, 0.0)
    total, freedom = weights.sum(axis=-1), (weights > 0).sum(axis=-1) - 1
    statistic = _mean((rows[0] - _mean(rows[0], weights)[..., None]) ** 2, weights) * total
    shares = weights / total[..., None]
    between = (statistic - freedom) / (total * (1 - (shares**2).sum(axis=-1)))
    return np.where(freedom > 0, np.fmax(between, 0.0), 0.0)


HETEROGENEITY = {"paule-mandel": paule_mandel, "dersimonian-laird": dersimonian_laird}


def combine_models(
    rows: np.ndarray, z: float, modified: bool, heterogeneity: str
) -> tuple[np.ndarray, np.ndarray]:
    """The random-effects mean of finite rows, and tau."""
    between = HETEROGENEITY[heterogeneity](rows, z)
    weights = _weights(rows, z, between)
    m = (weights > 0).sum(axis=-1)
    squared = (_mean(_half_widths(rows) ** 2, weights) + z**2 * between) / (m if modified else 1)
    return _interval(_mean(rows[0], weights), squared), np.where(m > 0, np.sqrt(between), np.nan)


def combine_both(
    observations: np.ndarray, models: np.ndarray, modified: bool, weighted: bool = True
) -> np.ndarray:
    """The full synthesis, or the one side that there is."""
    both = np.stack([observations, models], axis=-1)
    widths = both[2] - both[1]
    weights = 1 / (widths**2 + _TINY) if weighted else np.ones(widths.shape)
    estimate, squared = _mean(both[0], weights), _mean(_half_widths(both) ** 2, weights)
    if weighted:
        # In the limit an infinite bound has no weight, yet its weighted square stays finite.
        infinite = np.stack([observations[1] == -np.inf, observations[2] == np.inf])
        unbounded = np.isinf(observations).any(axis=0)
        limit = _half_widths(models) ** 2 + infinite * widths[..., 1] ** 2
        estimate = np.where(unbounded, models[0], estimate)
        squared = np.where(unbounded, limit, squared)
    combined = _interval(estimate, squared / (2 if modified else 1))
    combined = np.where(np.isinf(estimate) | np.isnan(models[0]), observations, combined)
    return np.where(np.isnan(observations).any(axis=0), models, combined)


@np.errstate(all="ignore")
def synthesize_measures(
    products: np.ndarray,
    models: np.ndarray,
    *,
    confidence: float,
    modified: bool,
    heterogeneity: str,
    weighted: bool = True,
) -> Stages:
    """All three stages."""
    z = normal_quantile(confidence)
    finite = with_surrogates(models)
    observed, between_products = combine_products(products, z, modified)
    modelled, between_models = combine_models(finite, z, modified, heterogeneity)
    left_out = np.isnan(finite[0])
    return Stages(
        observed,
        modelled,
        combine_both(observed, modelled, modified, weighted),
        between_products,
        between_models,
        np.isinf(models).any(axis=0) & ~left_out,
        left_out,
        combine_both(observed, modelled, modified, weighted=False),
    )


def p_value(rows: np.ndarray, confidence: float) -> np.ndarray:
    """Two-sided test of zero, by the half-interval that faces it."""
    facing = np.abs(np.where(rows[0] > 0, *_half_widths(rows))) + _TINY
    return 2 * special.ndtr(-np.abs(rows[0]) * normal_quantile(confidence) / facing)
