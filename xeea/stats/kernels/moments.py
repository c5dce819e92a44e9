"""The paper's two-stage estimator: least squares for the trend, then probability-weighted moments.

It also gives maximum likelihood its starting values.
"""

import math

import numpy as np

from xeea.stats.kernels.densities import from_l_moments
from xeea.stats.kernels.elementary import log
from xeea.stats.kernels.jit import helper, inlined, keep_small, merged
from xeea.stats.kernels.lanes import WIDTH, as_lanes, repeat
from xeea.stats.kernels.likelihood import dot, hessian_at, weighted_dot
from xeea.stats.kernels.links import SCALE, apply_link
from xeea.stats.kernels.solver import newton_step
from xeea.stats.kernels.workspace import (
    BY_Z,
    BY_Z_Z,
    COVARIATE,
    GUMBEL_VARIATE,
    OFFSET,
    PRECISION,
    REDUCED,
    TREND,
    VALUE,
    WEIGHT,
    Problem,
    Workspace,
)

_SORT_GAPS = (3937, 1750, 701, 301, 132, 57, 23, 10, 4, 1)


@helper
def _detrend(problem: Problem, work: Workspace, n: int) -> bool:
    """Regress the values, or their logs, on the covariates. Leaves residuals in ``REDUCED``."""
    keep_small()
    rows, theta, k = as_lanes(work.rows), work.theta, problem.n_covariates
    response, constant = GUMBEL_VARIATE, BY_Z
    for i in range(n):
        x = rows[VALUE, i]
        rows[response, i] = log(problem.sign * x) if problem.link == SCALE else x
        rows[constant, i] = repeat(1.0)
    for i in range(n * WIDTH if problem.link == SCALE else 0):
        if problem.sign * work.rows[VALUE, i] <= 0.0:
            return False
    for a in range(k + 1):
        row = COVARIATE + a if a < k else constant
        work.sums[1 + a] = -weighted_dot(rows, n, WEIGHT, row, response)
        for b in range(a + 1):
            column = COVARIATE + b if b < k else constant
            work.sums[hessian_at(k + 1, a, b)] = weighted_dot(rows, n, WEIGHT, row, column)
    if not newton_step(k + 1, k + 1, work)[1]:
        return False
    n_fitted = k if problem.link == SCALE else problem.n_additive
    for a in range(problem.n_params):
        theta[a] = work.step[a - TREND] if TREND <= a < TREND + n_fitted else 0.0
    theta[PRECISION] = 1.0
    apply_link(problem, rows, n, theta)
    return True


@merged
def _l_moments(rows: np.ndarray, length: int, count: float) -> tuple[float, float, float]:
    """The first three unbiased L-moments of the residuals, each repeated ``WEIGHT`` times."""
    values, weights = rows[REDUCED], rows[BY_Z_Z]
    for i in range(length):
        weights[i] = rows[WEIGHT, i]
    for gap in _SORT_GAPS:  # Shell's sort needs no memory of its own
        for i in range(gap, length):
            value, weight, j = values[i], weights[i], i
            while j >= gap and values[j - gap] > value:
                values[j], weights[j] = values[j - gap], weights[j - gap]
                j -= gap
            values[j], weights[j] = value, weight
    b0 = b1 = b2 = low = 0.0
    for i in range(length):
        high = low + weights[i]
        b0 += values[i] * weights[i]
        b1 += values[i] * (high * (high - 1) - low * (low - 1)) / 2
        b2 += values[i] * (high * (high - 1) * (high - 2) - low * (low - 1) * (low - 2)) / 3
        low = high
    b0 /= count
    b1 /= count * (count - 1)
    b2 /= count * (count - 1) * (count - 2)
    return b0, 2 * b1 - b0, 6 * b2 - 6 * b1 + b0


@inlined
def _put(problem: Problem, theta: np.ndarray, location: float, scale: float, shape: float) -> None:
    """Complete the trends that `_detrend` left."""
    if problem.has_shape:
        theta[problem.n_params - 1] = shape
    theta[PRECISION], theta[OFFSET] = 1 / scale, location / scale
    for c in range(problem.n_additive):
        theta[TREND + c] /= scale


@helper
def match_moments(problem: Problem, work: Workspace, n: int, count: float) -> bool:
    """Put the estimate from ``n`` lanes of samples in ``work.theta``. False if there is none."""
    keep_small()
    if not _detrend(problem, work, n):
        return False
    mean, spread, third = _l_moments(work.rows, n * WIDTH, count)
    if not spread > 1e-12:
        return False
    location, scale, shape = from_l_moments(problem, mean, spread, third)
    _put(problem, work.theta, location, scale, shape)
    return True


@merged
def start_from_variance(problem: Problem, work: Workspace, n: int, count: float) -> bool:
    """As `match_moments`, but roughly and at shape 0, so that nothing need be sorted."""
    if not _detrend(problem, work, n):
        return False
    rows = as_lanes(work.rows)
    mean = dot(rows, n, WEIGHT, REDUCED) / count
    variance = weighted_dot(rows, n, WEIGHT, REDUCED, REDUCED) / count - mean * mean
    if not variance > 1e-12:
        return False
    scale = math.sqrt(variance)
    _put(problem, work.theta, mean - 0.4 * scale, scale, 0.0)
    return True
