"""Sampling errors without a bootstrap: the observed information, members, and persistence."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from xeea.stats.fitting.bootstrap import fit_without_resampling
from xeea.stats.fitting.runs import Runs
from xeea.stats.fitting.sources import SamplingErrors, Sources, last_where, mean_of_present
from xeea.stats.fitting.standardise import Frame
from xeea.stats.kernels.refits import member_sums
from xeea.stats.kernels.workspace import Workspace
from xeea.stats.model.regression import Regression


def refit(regression: Regression, sources: Sources) -> np.ndarray:
    """(parameter, cell, source), from the samples in use."""
    runs, fits = sources.runs, []
    values = np.where(sources.run_used, runs.values, np.nan)
    covariates = runs.of_each(sources.covariates)
    for j, own in enumerate(runs.split(values)):
        along = covariates[:, :, runs.source == j].reshape(len(covariates), len(own), -1)
        fits.append(fit_without_resampling(regression, own.reshape(len(own), -1), along))
    return np.stack(fits, axis=-1)


def _most_likely(regression: Regression, sources: Sources) -> np.ndarray:
    """(parameter, cell, source). The information needs a maximum, which moments are not.

    Nor are parameters that come from other cells too.
    """
    if not regression.problem.by_moments and sources.error_axes is None:
        return sources.draws[..., 0]
    return refit(replace(regression, estimator="mle"), sources)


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
    runs, p, sizes = sources.runs, influence.shape[-1], sources.run_sizes
    influence, (row, column) = influence[:, runs.source], np.tril_indices(p)
    pull = (sums[..., 1 : 1 + p] * influence).sum(axis=-1)
    products = influence[..., row] * influence[..., column] * (1 + (row != column))
    variance = (sums[..., 1 + p :] * products).sum(axis=-1)
    n_years, owner = len(sources.years), np.arange(len(sizes))[:, None] * len(sizes.T) + runs.source
    span = sources.run_used.argmax(axis=-1) * n_years + last_where(sources.run_used)
    alike = np.unique(owner * n_years**2 + span, return_inverse=True)[1].reshape(span.shape)
    total_size, total_pull = (np.bincount(alike.ravel(), x.ravel())[alike] for x in (sizes, pull))
    share = sizes / np.maximum(total_size, 1)
    squares, expected = (pull - share * total_pull) ** 2, variance * (1 - share)
    return runs.by_source(squares) / runs.by_source(expected), runs.by_source((sizes > 0) - share)


class _Likelihood(NamedTuple):
    """About its maximum, in the kernels' own parameters."""

    theta: np.ndarray  # (cell, source, parameter)
    values: np.ndarray  # (cell, run, year), standardised
    sums: np.ndarray  # (cell, run): of the objective, its gradient and its Hessian
    influence: np.ndarray  # (cell, source): from a gradient to the additive parameters
    covariance: np.ndarray

    @classmethod
    def of(cls, regression: Regression, sources: Sources) -> "_Likelihood":
        params, p, runs = (
            _most_likely(regression, sources),
            len(regression.parameters),
            sources.runs,
        )
        centre = params[regression.location]
        frame = Frame(
            centre, abs(centre) if regression.scales else params[regression.scale], np.ones(1)
        )
        theta = frame.to_theta(regression, params)
        by_run = frame._replace(
            centre=frame.centre[:, runs.source, None], spread=frame.spread[:, runs.source, None]
        )
        values = by_run.standardise(regression, regression.to_fitted(runs.values))
        owners = np.stack([runs.source, runs.slots(sources.covariates.shape[3])])
        by_cell = np.moveaxis(theta, 0, -1)
        sums = _sums(regression, values, sources.run_used, owners, sources.covariates, by_cell)
        hessian, (row, column) = np.empty((*sources.status.shape, p, p)), np.tril_indices(p)
        hessian[..., row, column] = hessian[..., column, row] = runs.by_source(sums[..., 1 + p :])
        hessian[..., -1, -1] += regression.problem.shape_penalty

        # The delta method, from the kernels' parameters to the additive ones.
        steps, stepped = 1e-4 * np.eye(p)[:, None, None], Frame(*(a[..., None] for a in frame))
        above, below = (
            regression.to_additive(stepped.to_params(regression, theta[..., None] + side * steps))
            for side in (1, -1)
        )
        jacobian = np.moveaxis(above - below, 0, 2) / 2e-4
        influence = jacobian @ _inverse(hessian)
        return cls(by_cell, values, sums, influence, influence @ jacobian.mT)


def _sums(regression: Regression, values: np.ndarray, *arrays: np.ndarray) -> np.ndarray:
    """See `member_sums`."""
    problem, p = regression.problem, len(regression.parameters)
    sums = np.zeros((*values.shape[:2], (p + 1) * (p + 2) // 2))
    given = (
        np.require(a, float if a.dtype.kind == "f" else None, ["C", "W"]) for a in (values, *arrays)
    )
    member_sums(problem, *given, Workspace.allocate(problem, values.shape[2]), sums)
    return sums


def yearly_influence(regression: Regression, sources: Sources) -> tuple[np.ndarray, np.ndarray]:
    """(cell, source, parameter, year): what each year adds to the additive parameters' errors.

    Also their covariance by the observed information. Both are NaN where that has no curvature.
    """
    found, runs, p = _Likelihood.of(regression, sources), sources.runs, len(regression.parameters)
    years, slots, parts = np.arange(len(sources.years)), runs.slots(sources.covariates.shape[3]), []
    for j, (values, used) in enumerate(
        zip(*map(runs.split, (found.values, sources.run_used)), strict=True)
    ):
        covariates = sources.covariates[:, :, j, None][:, :, :, slots[runs.source == j]]
        by_year = values.mT, used.mT, np.stack([0 * years, years]), covariates.mT
        gradients = _sums(regression, *by_year, found.theta[:, j, None])[..., 1 : 1 + p]
        # A penalty or a bound leaves them a mean, which is no error.
        share = sources.yearly_counts[:, j, :, None] / sources.n_samples[:, j, None, None]
        parts.append(-found.influence[:, j] @ (gradients - share * gradients.sum(1)[:, None]).mT)
    unfitted = np.sqrt(sources.n_samples / (sources.n_samples - p))
    return np.stack(parts, axis=1) * unfitted[..., None, None], found.covariance


def sampling_errors(regression: Regression, sources: Sources) -> SamplingErrors:
    found = _Likelihood.of(regression, sources)
    sums, influence, covariance = found[2:]
    if sources.error_axes is not None:
        axes = regression.to_additive(sources.error_axes) - regression.to_additive(
            sources.draws[..., :1]
        )
        covariance = np.einsum("acjk,bcjk->cjab", axes, axes)

    # A likelihood with no curvature, as on a bound of the shape, borrows that of the others.
    size = sources.n_samples[..., None, None]
    typical = mean_of_present(covariance * size, axis=1)[:, None] / size
    return SamplingErrors(
        np.where(np.isnan(covariance), typical, covariance),
        *_member_excess(sources, sums, influence[:, :, regression.trends.start]),
    )


def normal_scores(regression: Regression, sources: Sources) -> np.ndarray:
    """(cell, run, year): residuals on a normal scale, centred for each source; NaN if not used."""
    runs = sources.runs
    params, covariates = sources.draws[:, :, runs.source, :1], runs.of_each(sources.covariates)
    log_exceedance = regression.log_exceedance(params, covariates, runs.values)
    scores = special.ndtri_exp(np.clip(log_exceedance, -20.0, -1e-9))
    scores = np.where(sources.run_used, scores, np.nan)
    return scores - _mean_by_source(runs, scores)[:, runs.source, None]


def _mean_by_source(runs: Runs, values: np.ndarray) -> np.ndarray:
    return runs.by_source(np.nansum(values, -1)) / runs.by_source((values == values).sum(axis=-1))


def persistence(regression: Regression, sources: Sources, scores: np.ndarray) -> np.ndarray:
    """(cell, source): the lag-one autocorrelation of the `normal_scores`."""
    pairs = (scores[..., 1:] * scores[..., :-1])[..., np.diff(sources.years) == 1]
    lagged, squared = (_mean_by_source(sources.runs, x) for x in (pairs, scores**2))
    # Fitting a location and trends takes this much correlation out of independent residuals.
    return lagged / squared + (1 + len(regression.covariates)) / sources.n_samples
