"""The weighted negative log-likelihood with its gradient and Hessian, in one pass.

A link turns values into reduced variates z and their Jacobian, a density differentiates by z and
the shape, and the chain rule joins them. Short loops let the CPU overlap their iterations.
"""

import math

import numpy as np

from xeea.stats.kernels.densities import gumbel_variates, with_shape, without_shape
from xeea.stats.kernels.jit import helper, inlined, keep_out_of_line, keep_small
from xeea.stats.kernels.lanes import Lanes, as_lanes, repeat, total
from xeea.stats.kernels.links import SCALE, SHIFT, apply_link, apply_link_inline
from xeea.stats.kernels.workspace import (
    BY_Z,
    BY_Z_SHAPE,
    BY_Z_Z,
    COVARIATE,
    PRECISION,
    TREND,
    WEIGHT,
    Problem,
)


@inlined
def hessian_at(n_params: int, row: int, column: int) -> int:
    """Where ``Workspace.sums`` keeps an entry of the Hessian, for row >= column."""
    return 1 + n_params + (row * (row + 1) >> 1) + column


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
        if problem.has_shape:
            sums[hessian_at(p, last, a)] = dot(rows, n, BY_Z_SHAPE, jacobian + a)
    # Trends in an exponent bend z, and enter the log of the scale.
    for c in range(last - TREND - problem.n_additive):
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
        apply_link_inline(problem, np.int64(1), rows, n, theta)
    else:
        apply_link(problem, rows, n, theta)
    if problem.has_shape:
        if not gumbel_variates(rows, n, theta[p - 1]):
            return math.inf
        sums[0], sums[p], sums[hessian_at(p, p - 1, p - 1)] = with_shape(rows, n, theta[p - 1])
    else:
        sums[0] = without_shape(problem.density, rows, n)
    if problem.has_shape and p == 4 and problem.link in (SHIFT, SCALE):
        _chain_rule_in_registers(problem, rows, n, theta, sums)
    else:
        _chain_rule(problem, rows, n, theta, sums)
    sums[0] -= count * math.log(precision)
    sums[1 + PRECISION] -= count / precision
    sums[hessian_at(p, PRECISION, PRECISION)] += count / (precision * precision)
    return sums[0]
