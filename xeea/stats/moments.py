"""The paper's two-stage estimator: least squares for the trend, then probability-weighted moments.

It also gives maximum likelihood its starting values.
"""

import math

import numpy as np

from xeea.stats.elementary import log
from xeea.stats.jit import helper, inlined, keep_small
from xeea.stats.lanes import WIDTH, as_lanes, repeat
from xeea.stats.likelihood import apply_link, hessian_at, weighted_dot
from xeea.stats.solver import newton_step
from xeea.stats.workspace import (
    BY_Z,
    BY_Z_Z,
    COVARIATE,
    GEV,
    GUMBEL_VARIATE,
    NORMAL,
    OFFSET,
    PRECISION,
    REDUCED,
    SCALE,
    TREND,
    VALUE,
    WEIGHT,
    Problem,
    Workspace,
)

_LN2, _LN3 = math.log(2), math.log(3)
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
    for a in range(problem.n_params):
        theta[a] = work.step[a - TREND] if TREND <= a < TREND + k else 0.0
    theta[PRECISION] = 1.0
    apply_link(problem, rows, n, theta)
    return True


@inlined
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
def _shape_from_skewness(skewness: float) -> float:
    """Solve (3^shape - 1) / (2^shape - 1) = (3 + skewness) / 2 by Newton's method on its log."""
    target = math.log((3 + skewness) / 2)
    shape = 0.1
    for _ in range(50):
        if abs(shape) < 1e-6:
            slope = (_LN3 - _LN2) / 2
            value = math.log(_LN3 / _LN2) + slope * shape
        else:
            three, two = math.expm1(shape * _LN3), math.expm1(shape * _LN2)
            value = math.log(three / two)
            slope = _LN3 * (1 + 1 / three) - _LN2 * (1 + 1 / two)
        step = (target - value) / slope
        shape += step
        if abs(step) < 1e-10 or shape < -10.0:
            break
    return shape


@helper
def match_moments(problem: Problem, work: Workspace, n: int, count: float) -> bool:
    """Put the estimate from ``n`` lanes of samples in ``work.theta``. False if there is none."""
    keep_small()
    if not _detrend(problem, work, n):
        return False
    mean, spread, third = _l_moments(work.rows, n * WIDTH, count)
    if not spread > 1e-12:
        return False
    theta, shape = work.theta, 0.0
    if problem.density == GEV:
        shape = _shape_from_skewness(max(third / spread, -0.999))
        shape = min(max(shape, problem.lowest_shape), problem.highest_shape)
        theta[problem.n_params - 1] = shape
    if problem.density == NORMAL:
        scale, location = spread * math.sqrt(math.pi), mean
    elif abs(shape) < 1e-8:
        scale = spread / _LN2
        location = mean - np.euler_gamma * scale
    else:
        gamma = math.gamma(1 - min(shape, 0.999))  # the mean is infinite from shape 1
        scale = spread * shape / (gamma * math.expm1(shape * _LN2))
        location = mean - scale * (gamma - 1) / shape
    theta[PRECISION], theta[OFFSET] = 1 / scale, location / scale
    for c in range(0 if problem.link == SCALE else problem.n_covariates):
        theta[TREND + c] /= scale
    return True
