"""Links: from standardised values x and covariates g to the reduced variate z, with its Jacobian.

The parameters make z as nearly linear as it can be, because Newton's method then needs fewer steps:

    SHIFT        z = precision * x - offset - trend . g
    SCALE        z = precision * (x * exp(-trend . g) - sign) - offset
    SHIFT_SCALE  z = (precision * x - offset - trend . g) * exp(-scale_trend . g)

Under SCALE x has mean ``sign``: 1, or -1 for minima, which are negated. Trends in an exponent come
last, where the likelihood's chain rule looks for them.
"""

import numpy as np

from xeea.stats.kernels.elementary import exp
from xeea.stats.kernels.jit import helper, inlined, keep_small
from xeea.stats.kernels.lanes import Lanes, repeat
from xeea.stats.kernels.workspace import (
    COVARIATE,
    OFFSET,
    PRECISION,
    REDUCED,
    TREND,
    VALUE,
    Problem,
)

SHIFT, SCALE, SHIFT_SCALE = range(3)


@inlined
def _predictor(rows: Lanes, i: int, theta: np.ndarray, first: int, k: int) -> Lanes:
    result = theta[first] * rows[COVARIATE, i]
    for c in range(1, k):
        result += theta[first + c] * rows[COVARIATE + c, i]
    return result


@inlined
def apply_link_inline(problem: Problem, k: int, rows: Lanes, n: int, theta: np.ndarray) -> None:
    jacobian = COVARIATE + k
    precision, offset = theta[PRECISION], theta[OFFSET]
    if problem.link == SCALE:
        for i in range(n):
            detrended = rows[VALUE, i] * exp(0.0 - _predictor(rows, i, theta, TREND, k))
            rows[REDUCED, i] = precision * (detrended - problem.sign) - offset
            rows[jacobian + PRECISION, i] = detrended - problem.sign
            rows[jacobian + OFFSET, i] = repeat(-1.0)
            for c in range(k):
                rows[jacobian + TREND + c, i] = -precision * detrended * rows[COVARIATE + c, i]
        return
    for i in range(n):
        x = rows[VALUE, i]
        rows[REDUCED, i] = precision * x - offset - _predictor(rows, i, theta, TREND, k)
        rows[jacobian + PRECISION, i] = x
        rows[jacobian + OFFSET, i] = repeat(-1.0)
        for c in range(k):
            rows[jacobian + TREND + c, i] = 0.0 - rows[COVARIATE + c, i]
    if problem.link == SHIFT_SCALE:
        for i in range(n):
            shrink = exp(0.0 - _predictor(rows, i, theta, TREND + k, k))
            z = rows[REDUCED, i] * shrink
            rows[REDUCED, i] = z
            for a in range(TREND + k):
                rows[jacobian + a, i] *= shrink
            for c in range(k):
                rows[jacobian + TREND + k + c, i] = 0.0 - z * rows[COVARIATE + c, i]


@helper
def apply_link(problem: Problem, rows: Lanes, n: int, theta: np.ndarray) -> None:
    """Fill in z and its Jacobian for ``n`` lanes of samples."""
    keep_small()
    apply_link_inline(problem, problem.n_covariates, rows, n, theta)


@inlined
def reduced_variate(
    problem: Problem, samples: np.ndarray, i: int, params: Lanes, precision: Lanes
) -> tuple[Lanes, Lanes]:
    """z and the log of the scale for one sample (weight, value, covariates) as it was measured.

    ``params`` are lanes of additive parameters, and ``precision`` the tail's sign over the scale.
    """
    k, first = problem.n_covariates, int(problem.has_shape)
    location, log_scale = params[first], params[first + 1]
    for c in range(k):
        location += params[first + 2 + c] * samples[i, 2 + c]
    if problem.link == SCALE:
        return (samples[i, 1] * exp(0.0 - location) - 1.0) * precision, log_scale + location
    z = (samples[i, 1] - location) * precision
    if problem.link == SHIFT_SCALE:
        change = repeat(0.0)
        for c in range(k):
            change += params[first + 2 + k + c] * samples[i, 2 + c]
        return z * exp(0.0 - change), log_scale + change
    return z, log_scale
