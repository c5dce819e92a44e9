"""Sampling errors without a bootstrap: the observed information, members, and persistence."""

from dataclasses import replace

import numpy as np
from scipy import special

from xeea.stats.fitting.bootstrap import fit_without_resampling
from xeea.stats.fitting.sources import SamplingErrors, Sources, last_where, mean_of_present
from xeea.stats.fitting.standardise import Frame
from xeea.stats.kernels.refits import member_sums
from xeea.stats.kernels.workspace import Workspace
from xeea.stats.model.regression import Regression


def _most_likely(regression: Regression, sources: Sources) -> np.ndarray:
    """(parameter, cell, source). The information needs a maximum, which moments are not."""
    if not regression.problem.by_moments:
        return sources.draws[..., 0]
    values = np.where(sources.used, sources.values, np.nan)
    covariates = np.broadcast_to(sources.covariates, (len(sources.covariates), *values.shape))
    flat = sources.status.size, -1
    params = fit_without_resampling(
        replace(regression, estimator="mle"),
        values.reshape(flat),
        covariates.reshape(len(covariates), *flat),
    )
    return params.reshape(-1, *sources.status.shape)


def _inverse(matrices: np.ndarray) -> np.ndarray:
    """NaN for those that are not positive definite."""
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices, posinf=0.0, neginf=0.0))
    values = np.where(values[..., :1] > 1e-14 * values[..., -1:], values, np.nan)
    return vectors / values[..., None, :] @ vectors.mT


def _member_excess(
    sources: Sources, sums: np.ndarray, influence: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The variance of members' pulls on the trend over that of independent years, and its freedom.

    Only members with the same first and last year are compared: any others also differ by how the
    forced climate strays from the line.
    """
    p, sizes = influence.shape[-1], sources.member_sizes
    row, column = np.tril_indices(p)
    pull = (sums[..., 1 : 1 + p] @ influence[..., None])[..., 0]
    products = influence[..., row] * influence[..., column] * (1 + (row != column))
    variance = (sums[..., 1 + p :] @ products[..., None])[..., 0]
    span = sources.used.argmax(axis=-1) * len(sources.years) + last_where(sources.used)
    alike = 1.0 * (span[..., None] == span[..., None, :])
    total_size, total_pull = np.moveaxis(alike @ np.stack([sizes, pull], axis=-1), -1, 0)
    share = sizes / np.maximum(total_size, 1)
    squares, expected = (pull - share * total_pull) ** 2, variance * (1 - share)
    return squares.sum(axis=-1) / expected.sum(axis=-1), ((sizes > 0) - share).sum(axis=-1)


def sampling_errors(regression: Regression, sources: Sources) -> SamplingErrors:
    params, problem = _most_likely(regression, sources), regression.problem
    p, (n_cells, m, n_members, n_years) = problem.n_params, sources.values.shape
    centre = params[regression.location]
    frame = Frame(
        centre, abs(centre) if regression.scales else params[regression.scale], np.ones(1)
    )
    theta = frame.to_theta(regression, params)
    by_sample = Frame(*(part[..., None, None] for part in frame))
    values = by_sample.standardise(regression, regression.to_fitted(sources.values))
    values = np.where(sources.used, values, np.nan)
    sums = np.zeros((n_cells, m, n_members, (p + 1) * (p + 2) // 2))
    member_sums(
        problem,
        np.ascontiguousarray(values.reshape(n_cells * m, n_members, n_years)),
        np.array(sources.covariates, float, order="C").reshape(
            problem.n_covariates, n_cells * m, -1, n_years
        ),
        np.ascontiguousarray(theta.reshape(p, -1).T),
        Workspace.allocate(problem, n_years),
        sums.reshape(n_cells * m, n_members, -1),
    )
    hessian, (row, column) = np.empty((n_cells, m, p, p)), np.tril_indices(p)
    hessian[..., row, column] = hessian[..., column, row] = sums[..., 1 + p :].sum(axis=2)
    hessian[..., -1, -1] += problem.shape_penalty

    # The delta method, from the kernels' parameters to the additive ones.
    steps, stepped = 1e-4 * np.eye(p)[:, None, None], Frame(*(part[..., None] for part in frame))
    above, below = (
        regression.to_additive(stepped.to_params(regression, theta[..., None] + side * steps))
        for side in (1, -1)
    )
    jacobian = np.moveaxis(above - below, 0, 2) / 2e-4
    influence = jacobian @ _inverse(hessian)
    covariance = influence @ jacobian.mT

    # A likelihood with no curvature, as on a bound of the shape, borrows that of the others.
    size = sources.n_samples[..., None, None]
    typical = mean_of_present(covariance * size, axis=1)[:, None] / size
    return SamplingErrors(
        np.where(np.isnan(covariance), typical, covariance),
        *_member_excess(sources, sums, influence[:, :, regression.trends.start]),
    )


def normal_scores(regression: Regression, sources: Sources) -> np.ndarray:
    """The samples' residuals on a normal scale, centred for each source; NaN if not used."""
    params = sources.draws[..., :1, None]
    log_exceedance = regression.log_exceedance(params, sources.covariates, sources.values)
    scores = special.ndtri_exp(np.clip(log_exceedance, -20.0, -1e-9))
    scores = np.where(sources.used, scores, np.nan)
    return scores - mean_of_present(scores.reshape(*sources.status.shape, -1), -1)[..., None, None]


def persistence(regression: Regression, sources: Sources, scores: np.ndarray) -> np.ndarray:
    """(cell, source): the lag-one autocorrelation of the `normal_scores`."""
    shape = (*sources.status.shape, -1)
    pairs = (scores[..., 1:] * scores[..., :-1])[..., np.diff(sources.years) == 1]
    lagged, squared = (mean_of_present(x.reshape(shape), axis=-1) for x in (pairs, scores**2))
    # Fitting a location and trends takes this much correlation out of independent residuals.
    return lagged / squared + (1 + len(regression.covariates)) / sources.n_samples
