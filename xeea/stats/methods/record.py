"""The observational products as one record, whose error is counted once.

Products and their members that share a year share its weight, so copies add nothing. Persistence
scales all weights down. What products disagree on beyond chance is an error of its own.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xeea.stats.fitting.sampling_errors import refit, sampling_errors
from xeea.stats.fitting.sources import Sources, mean_of_present
from xeea.stats.methods.random_effects import replicate_covariance
from xeea.stats.model.regression import Regression

_LEAST_COMMON_YEARS = 10  # to align two products by
_LEAST_COMPARED_YEARS = 20


class Record(NamedTuple):
    """Arrays start with the cell, and parameters are `Regression.to_additive`."""

    samples: np.ndarray  # (sample, weight or value or covariates), on one level
    prior_mean: np.ndarray  # of a normal prior that the fit carries, such as a shape's penalty
    prior_precision: np.ndarray
    estimate: np.ndarray  # with ``covariance``, where to start looking
    covariance: np.ndarray
    between: np.ndarray  # the variance between products
    own_error: np.ndarray  # and that of their mean
    series: np.ndarray  # (year), the products' weighted mean


def product_weights(products: Sources) -> np.ndarray:
    """(cell, product), by what its years can tell of a trend, whatever its values."""
    warming = np.where(products.used_years, products.yearly_covariates[0], np.nan)
    weights = np.nansum((warming - mean_of_present(warming, -1)[..., None]) ** 2, axis=-1) + 1e-30
    return weights / weights.sum(axis=1, keepdims=True)


def _shared_weights(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For (..., series, year): their correlation, and a weight that counts shared news once."""
    others = (~np.isnan(scores)).sum(axis=-2, keepdims=True) - 1
    sums, squares = (np.nansum(x, axis=-2, keepdims=True) for x in (scores, scores**2))
    shared, most = ((sums**2 - squares).sum(axis=-1), (others * squares).sum(axis=-1))
    correlation = np.clip(np.nan_to_num(shared / most), 0, 1)[..., None]
    return correlation, 1 / (1 + np.maximum(others, 0) * correlation)


def _of_longest(array: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """From (cell, product, ...), the product with most weight."""
    return array[np.arange(len(weights)), weights.argmax(axis=1), None]


def _between(
    regression: Regression, products: Sources, weights: np.ndarray, unshared: np.ndarray
) -> np.ndarray:
    """(cell, parameter), from fitting each product and the longest to the years of both.

    ``unshared`` is the part of a fit's variance that two products do not have in common.
    """
    own, m = products.used_years, len(products.names)
    common = own & _of_longest(own, weights)
    overlap = common.sum(axis=-1) >= _LEAST_COMPARED_YEARS
    years = np.where(overlap[..., None], common, True)[:, :, None]

    def paired(array: np.ndarray) -> np.ndarray:
        return np.hstack([array, np.broadcast_to(_of_longest(array, weights), array.shape)])

    values, used = paired(products.values), paired(products.used) & np.hstack([years, years])
    covariates = np.stack([*map(paired, products.covariates)])
    pairs = products.with_samples(values, used)
    pairs = replace(pairs, status=paired(products.status), covariates=covariates, error_axes=None)
    by_likelihood = replace(products.fitted_as, estimator="mle")
    params = refit(by_likelihood, pairs)
    errors = sampling_errors(by_likelihood, replace(pairs, draws=params[..., None])).covariance
    chance = np.add(*np.split(np.einsum("cjaa->acj", errors), 2, axis=-1))
    gaps = np.subtract(*np.split(regression.to_additive(params), 2, axis=-1))
    excess = gaps**2 - np.where(overlap, unshared[0], unshared[1]) * np.nan_to_num(chance)
    counted = weights * (np.arange(m) != weights.argmax(axis=1)[:, None]) * ~np.isnan(excess)
    return np.fmax(np.nansum(counted * excess, axis=-1) / counted.sum(axis=-1) / 2, 0.0).T


def _on_one_level(
    regression: Regression, products: Sources, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The samples and their covariates for the likelihood, and the products' mean in each year.

    A product that shares too few years with the longest cannot tell a trend from its offset, so
    it moves to the longest's mean climate, and informs only by its own years.
    """
    values = np.log(products.values) if regression.is_relative else products.values
    yearly = mean_of_present(np.where(np.isfinite(values), values, np.nan), axis=2)
    fitted = np.where(products.used_years, [yearly, *products.yearly_covariates], np.nan)
    longest = np.stack([_of_longest(part, weights) for part in fitted])
    gaps = fitted[0] - longest[0]
    overlap = (~np.isnan(gaps)).sum(axis=-1) >= _LEAST_COMMON_YEARS
    moves = mean_of_present(fitted, axis=-1) - mean_of_present(longest, axis=-1)
    moves[0] = np.where(overlap, mean_of_present(gaps, axis=-1), moves[0])
    moves[1:] *= ~overlap

    location = regression.to_additive(products.draws[..., 0])[regression.location]
    offsets = np.where(overlap, moves[0], location - _of_longest(location, weights))
    level = (weights * offsets).sum(axis=1, keepdims=True)
    present = weights[..., None] * ~np.isnan(yearly)
    series = np.nansum(present * (yearly - (offsets - level)[..., None]), 1) / present.sum(axis=1)
    values = values - (moves[0] - level)[..., None, None]
    return (
        np.exp(values) if regression.scales else values,
        products.covariates[:, :, :, : values.shape[2]] - moves[1:, ..., None, None],
        np.exp(series) if regression.is_relative else series,
    )


def as_record(
    regression: Regression, products: Sources, scores: np.ndarray, factor: np.ndarray
) -> Record:
    """``scores`` are the products' `normal_scores`, and ``factor`` widens their errors."""
    weights, cells, d = product_weights(products), len(factor), len(regression.parameters)
    scores = products.runs.padded(scores, np.nan)
    correlation, by_product = _shared_weights(mean_of_present(scores, axis=2))
    by_sample = products.used * _shared_weights(scores)[1] * by_product[:, :, None]
    values, covariates, series = _on_one_level(regression, products, weights)
    parts = np.broadcast_arrays(by_sample / factor[:, None, None, None] ** 2, values, *covariates)

    between = np.zeros((cells, d))
    if len(products.names) > 1:
        unshared = factor[:, None] ** 2 * np.stack([1 - correlation[..., 0], np.ones((cells, 1))])
        between = _between(regression, products, weights, unshared)
    draws = (weights[..., None] * regression.to_additive(products.draws)).sum(axis=2)
    covariance = factor[:, None, None] ** 2 * replicate_covariance(draws[..., 1:], ddof=1)
    precision, problem = np.zeros((cells, d, d)), products.fitted_as.problem
    mean, samples = np.zeros((cells, d)), np.stack(parts, axis=-1).reshape(cells, -1, len(parts))
    if products.error_axes is not None:  # the fit is the likelihood; samples only bound its support
        spread = np.sqrt(np.einsum("caa->ca", covariance))
        spreads = spread[:, :, None] * spread[:, None] + 1e-300
        precision = np.linalg.inv(covariance / spreads + 1e-9 * np.eye(d)) / spreads
        mean, samples[..., 0] = draws[..., 0].T, 1e-9 * samples[..., 0]
    elif regression.has_shape:  # whose replicates can all lie on a bound
        precision[:, 0, 0] = problem.shape_penalty
        room = (problem.highest_shape - problem.lowest_shape) / 2
        covariance[:, 0, 0] += 0.1 / (products.n_samples.max(1) + room**-2 + problem.shape_penalty)
    return Record(
        samples,
        mean,
        precision,
        draws[..., 0].T,
        covariance,
        between,
        between * (weights**2).sum(axis=1, keepdims=True),
        series,
    )
