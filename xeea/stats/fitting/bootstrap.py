"""Fit one source in many cells, with its nonparametric or parametric bootstrap."""

from typing import NamedTuple

import numpy as np

from xeea.stats.fitting.standardise import Frame
from xeea.stats.kernels.lanes import aligned_zeros
from xeea.stats.kernels.refits import Resamples, fit_and_resample, simulate_and_refit
from xeea.stats.kernels.samples import standardise
from xeea.stats.kernels.workspace import Workspace
from xeea.stats.model.regression import Regression
from xeea.stats.model.status import MIN_USABLE_SHARE, Status


class Resampling(NamedTuple):
    """Replicates draw ``n_units[cell]`` units; ``units[cell, sample]`` says which go together."""

    n_boot: int
    key: np.uint64
    block_length: int
    units: np.ndarray
    n_units: np.ndarray

    @classmethod
    def of_samples(
        cls, valid: np.ndarray, n_boot: int, key: np.uint64, block_length: int
    ) -> "Resampling":
        """Every valid sample is a unit."""
        units = np.cumsum(valid if n_boot else valid[:, :0], axis=1) - 1
        return cls(n_boot, key, block_length, units, np.count_nonzero(valid, axis=1))


class Fits(NamedTuple):
    draws: np.ndarray  # (parameter, cell, 1 + replicate) at covariate 0; the full fit comes first
    log_likelihood: np.ndarray
    status: np.ndarray


class _Samples(NamedTuple):
    """Those of every cell, standardised and end to end, so that no fit meets padding."""

    data: np.ndarray  # (value or covariate, sample)
    starts: np.ndarray
    centres: np.ndarray  # (value or covariate, cell)
    covariances: np.ndarray

    @classmethod
    def of(cls, regression: Regression, values: np.ndarray, covariates: np.ndarray) -> "_Samples":
        rows, (cells, length) = 1 + len(covariates), values.shape
        shapes = (rows, values.size + 1), (rows, cells), (cells, rows, rows)
        data, centres, covariances = map(np.empty, shapes)
        found = cls(data, np.zeros(cells + 1, np.int64), centres, covariances)
        given = (
            np.require(x, float, ["C", "W"]) for x in (regression.to_fitted(values), covariates)
        )
        standardise(*given, regression.sign, regression.scales, np.ones(length), *found)
        return found

    @property
    def spreads(self) -> np.ndarray:
        return np.sqrt(np.einsum("caa->ac", self.covariances))


def _screen(
    regression: Regression, values: np.ndarray, samples: _Samples, min_samples: int
) -> np.ndarray:
    """The status of cells that cannot be fitted, and OK for the rest."""
    count, spreads = np.diff(samples.starts), samples.spreads[1:]
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    spreads = np.where(spreads > 1e-9 * np.abs(samples.centres[1:]), spreads, np.inf).T[..., None]
    correlation = np.nan_to_num(samples.covariances[:, 1:, 1:] / spreads / spreads.mT)
    least = correlation[:, 0] if len(spreads.T[0]) == 1 else np.linalg.eigvalsh(correlation)
    causes = {
        Status.NO_DATA: count == 0,
        Status.TOO_FEW_SAMPLES: count < max(min_samples, len(regression.parameters) + 1),
        Status.CONSTANT: high - low <= 1e-12 * np.abs(high),
        Status.NON_POSITIVE: regression.is_relative & (low <= 0),
        Status.CONSTANT_OR_COLLINEAR_COVARIATE: ~(least[:, 0] > 1e-8),
    }
    return _first_cause(causes)


def _first_cause(causes: dict[Status, np.ndarray]) -> np.ndarray:
    """`numpy.select`, which takes far longer to start."""
    status = np.zeros(len(next(iter(causes.values()))), np.int8)
    for cause, holds in reversed(causes.items()):
        status[holds] = cause.value
    return status


def _fit_screened(
    regression: Regression, values: np.ndarray, samples: _Samples, resampling: Resampling
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draws at the covariates' centre, that centre, and the log-likelihood."""
    (centre, *_), origin, lengths = samples.centres, samples.centres[1:], np.diff(samples.starts)
    frame = Frame(centre, centre if regression.scales else samples.spreads[0], samples.spreads[1:])
    n_boot, longest = resampling.n_boot, int(lengths.max())
    units, new_pattern = np.zeros(0, np.uint32), np.zeros(len(values), bool)
    if n_boot:
        valid = ~np.isnan(values)
        pattern = np.column_stack([np.where(valid, resampling.units, -1), resampling.n_units])
        new_pattern = np.concatenate([[True], (pattern[1:] != pattern[:-1]).any(axis=1)])
        units = resampling.units[valid].astype(np.uint32)
    problem = regression.problem
    work = Workspace.allocate(problem, longest)
    theta = np.full((len(values), 1 + n_boot, problem.n_params), np.nan)
    objective = np.full(len(values), np.nan)
    fit_and_resample(
        problem,
        samples.data,
        samples.starts,
        units,
        resampling.n_units.astype(np.int64),
        new_pattern,
        resampling.key,
        resampling.block_length,
        work,
        Resamples(
            np.empty((n_boot, longest), np.uint32),
            np.empty((n_boot, longest), np.uint8),
            np.empty(n_boot, np.int64),
        ),
        np.empty(resampling.n_units.max(), np.uint8),
        aligned_zeros(longest, len(work.sums)),
        theta,
        objective,
    )
    log_jacobian = np.log(frame.spread) + (centre if regression.on_logs else 0)
    draws = Frame(*(part[..., None] for part in frame)).to_params(
        regression, np.moveaxis(theta, -1, 0)
    )
    return draws, origin[..., None], -objective - lengths * log_jacobian


def _distinct(*arrays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each set of cells that are the same in all ``arrays``, and each cell's set."""
    keys = np.nansum(arrays[0][:, :: max(arrays[0].shape[1] // 16, 1)], axis=1)
    if len(set(keys.tolist())) == len(keys):
        return np.arange(len(keys)), np.arange(len(keys))
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    twin = firsts[which]
    cells = np.flatnonzero(twin != np.arange(len(keys)))
    for array in arrays:
        own, other = array[cells], array[twin[cells]]
        same = ((own == other) | ((own != own) & (other != other))).all(
            axis=tuple(range(1, own.ndim))
        )
        twin[cells[~same]] = cells[~same]
    return np.unique(twin, return_inverse=True)


def fit_cells(
    regression: Regression,
    values: np.ndarray,
    covariates: np.ndarray,
    resampling: Resampling,
    min_samples: int,
) -> Fits:
    """Fit ``values`` (cell, sample; NaN is missing) on ``covariates`` (covariate, cell, sample).

    Cells that are the same, as fine ones within a coarse model's cell are, are fitted once.
    """
    units, n_units = resampling.units, resampling.n_units
    cells, which = _distinct(values, covariates.swapaxes(0, 1), units, n_units)
    if len(cells) == len(values):
        return _fit_distinct(regression, values, covariates, resampling, min_samples)
    fewer = resampling._replace(units=units[cells], n_units=n_units[cells])
    fits = _fit_distinct(regression, values[cells], covariates[:, cells], fewer, min_samples)
    return Fits(fits.draws[:, which], fits.log_likelihood[which], fits.status[which])


@np.errstate(all="ignore")
def _fit_distinct(
    regression: Regression,
    values: np.ndarray,
    covariates: np.ndarray,
    resampling: Resampling,
    min_samples: int,
) -> Fits:
    samples = _Samples.of(regression, values, covariates)
    status = _screen(regression, values, samples, min_samples)
    draws = np.full((len(regression.parameters), len(values), 1 + resampling.n_boot), np.nan)
    log_likelihood = np.full(len(values), np.nan)
    cells = np.flatnonzero(status == Status.OK)
    if not cells.size:
        return Fits(draws, log_likelihood, status)

    if len(cells) < len(values):
        values, units = values[cells], resampling.units[cells]
        samples = _Samples.of(regression, values, covariates[:, cells])
        resampling = resampling._replace(units=units, n_units=resampling.n_units[cells])
    centred, origin, log_likelihood[cells] = _fit_screened(regression, values, samples, resampling)
    found = regression.move_origin(centred, -origin)
    converged = np.isfinite(centred[0])
    usable = (found[regression.scale] > 1e-300) & (found[regression.scale] < 1e300)
    on_bound = (found[0, :, :1] == regression.shape_bounds).any(axis=1)
    status[cells] = _first_cause(
        {
            Status.NOT_CONVERGED: ~converged[:, 0],
            Status.COVARIATE_ORIGIN_TOO_FAR: (converged & ~usable).any(axis=1),
            Status.TOO_FEW_REPLICATES: usable[:, 1:].sum(1) < MIN_USABLE_SHARE * resampling.n_boot,
            Status.SHAPE_ON_BOUND: regression.has_shape & on_bound,
        }
    )
    draws[:, cells] = found
    bad = (status != Status.OK) & (status != Status.SHAPE_ON_BOUND)
    draws[:, bad], log_likelihood[bad] = np.nan, np.nan
    return Fits(draws, log_likelihood, status)


def fit_without_resampling(
    regression: Regression, values: np.ndarray, covariates: np.ndarray
) -> np.ndarray:
    """The parameters (parameter, cell) of `fit_cells`."""
    resampling = Resampling.of_samples(~np.isnan(values), 0, np.uint64(0), 1)
    return fit_cells(regression, values, covariates, resampling, 1).draws[..., 0]


def parametric_refits(
    regression: Regression,
    params: np.ndarray,
    covariates: np.ndarray,
    n_refits: int,
    key: np.uint64,
    keep_samples: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Simulate from ``params`` (parameter, cell) at ``covariates`` (covariate, cell, sample).

    Returns the fits to those samples (parameter, cell, refit), NaN where one failed, and the
    samples (cell, refit, sample) if they are to be kept.
    """
    k, n_cells, length = covariates.shape
    origin = covariates.mean(axis=-1, keepdims=True)
    covariates = covariates - origin
    params = regression.move_origin(params[..., None], origin)
    centre = params[regression.location]
    spread = abs(centre) if regression.scales else params[regression.scale]
    frame = Frame(centre, spread, np.ones(1))

    location, scale = regression.location_and_scale(params, covariates)
    given = aligned_zeros(n_cells, 2 + k, length)
    rows = [frame.standardise(regression, location), scale / spread, *covariates]
    given[..., :length] = np.stack(np.broadcast_arrays(*rows), axis=1)
    given[..., length:] = given[..., :1]
    problem = regression.problem
    theta = np.full((n_cells, n_refits, problem.n_params), np.nan)
    simulated = np.empty((n_cells, n_refits * keep_samples, length))
    simulate_and_refit(
        problem,
        given,
        length,
        np.ascontiguousarray(frame.to_theta(regression, params)[..., 0].T),
        key,
        Workspace.allocate(problem, length),
        aligned_zeros(length),
        theta,
        simulated,
    )
    zero = 0 if regression.scales else centre[..., None]
    simulated = regression.from_fitted(regression.sign * spread[..., None] * simulated + zero)
    refits = frame.to_params(regression, np.moveaxis(theta, -1, 0))
    return regression.move_origin(refits, -origin), simulated
