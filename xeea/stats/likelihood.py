"""The weighted negative log-likelihood with its gradient and Hessian, in one pass.

A link turns values into reduced variates z and their Jacobian, a density differentiates by z and
the shape, and the chain rule joins them. Short loops let the CPU overlap their iterations.
"""

import math

import numpy as np

from xeea.stats.elementary import exp, log
from xeea.stats.jit import helper, inlined, keep_out_of_line, keep_small
from xeea.stats.lanes import Lanes, absolute, as_lanes, if_less, repeat, total
from xeea.stats.workspace import (
    BY_Z,
    BY_Z_SHAPE,
    BY_Z_Z,
    COVARIATE,
    GEV,
    GUMBEL,
    GUMBEL_VARIATE,
    OFFSET,
    PRECISION,
    REDUCED,
    SCALE,
    SHIFT,
    SHIFT_SCALE,
    TREND,
    VALUE,
    WEIGHT,
    Problem,
)

_SMALL_SHAPE = 2e-3
_SERIES_RADIUS = 0.02
_SERIES = tuple((-1) ** k * (k + 1) * (k + 2) / (k + 3) for k in range(8, -1, -1))
_LOG_SQRT_2PI = math.log(2 * math.pi) / 2


@inlined
def hessian_at(n_params: int, row: int, column: int) -> int:
    """Where ``Workspace.sums`` keeps an entry of the Hessian, for row >= column."""
    return 1 + n_params + (row * (row + 1) >> 1) + column


@inlined
def _predictor(rows: Lanes, i: int, theta: np.ndarray, first: int, k: int) -> Lanes:
    result = theta[first] * rows[COVARIATE, i]
    for c in range(1, k):
        result += theta[first + c] * rows[COVARIATE + c, i]
    return result


@inlined
def _apply_link(problem: Problem, k: int, rows: Lanes, n: int, theta: np.ndarray) -> None:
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
    _apply_link(problem, problem.n_covariates, rows, n, theta)


@inlined
def _gumbel_variates(rows: Lanes, n: int, shape: float) -> bool:
    """Fill in y = log(1 + shape z) / shape. False if a sample lies outside the support."""
    outside = repeat(0.0)
    inverse = 1.0 / shape
    for i in range(n):
        t = 1.0 + shape * rows[REDUCED, i]
        outside = if_less(1e-300, t, outside, 1.0)
        rows[GUMBEL_VARIATE, i] = log(t) * inverse
    return total(outside) == 0.0


@inlined
def _gev(rows: Lanes, n: int, shape: float) -> tuple[float, float, float]:
    """Differentiate (1 + shape) y + exp(-y). Returns its sum, and two derivatives by shape."""
    value = by_shape = by_shape_shape = repeat(0.0)
    inverse = 1.0 / shape
    for i in range(n):
        z, y, weight = rows[REDUCED, i], rows[GUMBEL_VARIATE, i], rows[WEIGHT, i]
        r = 1.0 / (1.0 + shape * z)
        zr = z * r
        dy = (zr - y) * inverse
        ddy = (zr * zr + 2.0 * dy) * -inverse
        if abs(shape) < _SMALL_SHAPE:
            # The quotients above cancel; the same relations run backwards from a series do not.
            u = shape * z
            series = repeat(0.0)
            for coefficient in _SERIES:
                series = series * u + coefficient
            ddy = if_less(absolute(u), _SERIES_RADIUS, series * z * z * z, ddy)
            dy = if_less(absolute(u), _SERIES_RADIUS, -0.5 * (zr * zr + shape * ddy), dy)
            y = if_less(absolute(u), _SERIES_RADIUS, zr - shape * dy, y)
        e = exp(0.0 - y)
        by_y = (1.0 + shape) - e
        by_y_shape = 1.0 + e * dy
        value += weight * ((1.0 + shape) * y + e)
        by_shape += weight * (y + by_y * dy)
        by_shape_shape += weight * (dy + dy * by_y_shape + by_y * ddy)
        weighted = weight * r
        rows[BY_Z, i] = weighted * by_y
        rows[BY_Z_Z, i] = weighted * r * (e - shape * by_y)
        rows[BY_Z_SHAPE, i] = weighted * (by_y_shape - by_y * zr)
    return total(value), total(by_shape), total(by_shape_shape)


@inlined
def _without_shape(density: int, rows: Lanes, n: int) -> float:
    value = repeat(0.0)
    for i in range(n):
        z, weight = rows[REDUCED, i], rows[WEIGHT, i]
        if density == GUMBEL:
            e = exp(0.0 - z)
            value += weight * (z + e)
            rows[BY_Z, i] = weight * (1.0 - e)
            rows[BY_Z_Z, i] = weight * e
        else:
            value += weight * (0.5 * z * z + _LOG_SQRT_2PI)
            rows[BY_Z, i] = weight * z
            rows[BY_Z_Z, i] = weight
    return total(value)


@inlined
def dot(rows: Lanes, n: int, a: int, b: int) -> float:
    result = repeat(0.0)
    for i in range(n):
        result += rows[a, i] * rows[b, i]
    return total(result)


@inlined
def weighted_dot(rows: Lanes, n: int, weight: int, a: int, b: int) -> float:
    result = repeat(0.0)
    for i in range(n):
        result += rows[weight, i] * rows[a, i] * rows[b, i]
    return total(result)


@helper
def _chain_rule(problem: Problem, rows: Lanes, n: int, theta: np.ndarray, sums: np.ndarray) -> None:
    keep_small()
    k, p, last = problem.n_covariates, problem.n_params, problem.n_link_params
    jacobian = COVARIATE + k
    for a in range(last):
        sums[1 + a] = dot(rows, n, BY_Z, jacobian + a)
        for b in range(a + 1):
            sums[hessian_at(p, a, b)] = weighted_dot(rows, n, BY_Z_Z, jacobian + a, jacobian + b)
        if problem.density == GEV:
            sums[hessian_at(p, last, a)] = dot(rows, n, BY_Z_SHAPE, jacobian + a)
    # Trends in an exponent bend z, and enter the log of the scale.
    for c in range(0 if problem.link == SHIFT else k):
        a = last - k + c
        for b in range(TREND if problem.link == SCALE else 0, a + 1):
            sums[hessian_at(p, a, b)] -= weighted_dot(rows, n, BY_Z, COVARIATE + c, jacobian + b)
        if problem.link == SCALE:
            sums[hessian_at(p, a, PRECISION)] += sums[1 + a] / theta[PRECISION]
        exposure = dot(rows, n, WEIGHT, COVARIATE + c)
        sums[0] += theta[a] * exposure
        sums[1 + a] += exposure


@inlined
def _chain_rule_in_registers(
    problem: Problem, rows: Lanes, n: int, theta: np.ndarray, sums: np.ndarray
) -> None:
    """`_chain_rule` for a GEV with one trend, whose sums all fit in registers."""
    g0 = g1 = g2 = h00 = h10 = h11 = h20 = h21 = h22 = h30 = h31 = h32 = repeat(0.0)
    bend = exposure = repeat(0.0)
    for i in range(n):
        j0, j2 = rows[COVARIATE + 1 + PRECISION, i], rows[COVARIATE + 1 + TREND, i]
        first, second, mixed = rows[BY_Z, i], rows[BY_Z_Z, i], rows[BY_Z_SHAPE, i]
        g0 += first * j0
        g1 -= first
        g2 += first * j2
        h00 += second * j0 * j0
        h10 -= second * j0
        h11 += second
        h20 += second * j2 * j0
        h21 -= second * j2
        h22 += second * j2 * j2
        h30 += mixed * j0
        h31 -= mixed
        h32 += mixed * j2
        if problem.link == SCALE:
            bend += first * j2 * rows[COVARIATE, i]
            exposure += rows[WEIGHT, i] * rows[COVARIATE, i]
    sums[1], sums[2], sums[3] = total(g0), total(g1), total(g2)
    sums[5], sums[6], sums[7] = total(h00), total(h10), total(h11)
    sums[8], sums[9], sums[10] = total(h20), total(h21), total(h22 - bend)
    sums[11], sums[12], sums[13] = total(h30), total(h31), total(h32)
    if problem.link == SCALE:
        sums[8] += sums[3] / theta[PRECISION]
        sums[0] += theta[TREND] * total(exposure)
        sums[3] += total(exposure)


@helper
def evaluate(
    problem: Problem, floats: np.ndarray, n: int, count: float, theta: np.ndarray, sums: np.ndarray
) -> float:
    """The objective at ``theta`` over ``n`` lanes of samples whose weights add up to ``count``.

    Fills ``sums``, or returns infinity where the likelihood is zero.
    """
    keep_out_of_line()
    rows = as_lanes(floats)
    p, precision = problem.n_params, theta[PRECISION]
    if not precision > 0.0:
        return math.inf
    if problem.n_covariates == 1:  # as a constant, so that the loops over covariates vanish
        _apply_link(problem, np.int64(1), rows, n, theta)
    else:
        apply_link(problem, rows, n, theta)
    if problem.density == GEV:
        if not _gumbel_variates(rows, n, theta[p - 1]):
            return math.inf
        sums[0], sums[p], sums[hessian_at(p, p - 1, p - 1)] = _gev(rows, n, theta[p - 1])
    else:
        sums[0] = _without_shape(problem.density, rows, n)
    if problem.density == GEV and p == 4:
        _chain_rule_in_registers(problem, rows, n, theta, sums)
    else:
        _chain_rule(problem, rows, n, theta, sums)
    sums[0] -= count * math.log(precision)
    sums[1 + PRECISION] -= count / precision
    sums[hessian_at(p, PRECISION, PRECISION)] += count / (precision * precision)
    return sums[0]
