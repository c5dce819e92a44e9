"""Damped Newton minimisation with a line search and bounds on the shape."""

import math

import numpy as np

from xeea.stats.kernels.jit import helper, inlined, keep_out_of_line
from xeea.stats.kernels.likelihood import evaluate, hessian_at
from xeea.stats.kernels.workspace import Problem, Workspace

# On the Newton decrement, twice the likelihood still to be gained. The last step is then taken
# as well, which about squares it: the estimate is within some 1e-6 standard errors of the optimum.
TOLERANCE = 1e-6
_MAX_ITERATIONS = 200
_MAX_HALVINGS = 50


@inlined
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for a in range(len(source)):
        target[a] = source[a]


@inlined
def _solve(p: int, free: int, damping: float, work: Workspace) -> float:
    """Newton's step in the first ``free`` parameters by LDL'. Returns the decrement, or -1."""
    sums, factor, step = work.sums, work.factor, work.step
    decrement = 0.0
    for a in range(free):
        pivot = sums[hessian_at(p, a, a)]
        pivot += damping * abs(pivot)
        rounding = 1e-12 * abs(pivot)  # all that is left where a resampled covariate is constant
        forward = -sums[1 + a]
        for b in range(a):
            entry = sums[hessian_at(p, a, b)]
            for c in range(b):
                entry -= factor[c, a] * factor[b, c]
            factor[b, a] = entry
            factor[a, b] = entry * factor[b, b]
            pivot -= entry * factor[a, b]
            forward -= factor[a, b] * step[b]
        if not pivot > rounding:
            return -1.0
        factor[a, a] = 1.0 / pivot
        step[a] = forward
        decrement += forward * forward * factor[a, a]
    for a in range(free - 1, -1, -1):
        backward = step[a] * factor[a, a]
        for b in range(a + 1, free):
            backward -= factor[b, a] * step[b]
        step[a] = backward
    return decrement


@helper
def newton_step(p: int, free: int, work: Workspace) -> tuple[float, bool]:
    """A descent step, damped until the Hessian is positive definite.

    Returns its decrement (-1 if there is none) and whether it is undamped.
    """
    keep_out_of_line()
    work.step[p - 1] = 0.0
    if p == 4 and free == 4:  # as constants, so that the usual case is unrolled
        decrement = _solve(np.int64(4), np.int64(4), 0.0, work)
        if decrement >= 0.0:
            return decrement, True
    damping = 0.0
    while damping < 1e12:
        decrement = _solve(p, free, damping, work)
        if decrement >= 0.0:
            return decrement, damping == 0.0
        damping = max(4.0 * damping, 1e-3)
    return -1.0, False


@helper
def minimise(
    problem: Problem, work: Workspace, n: int, count: float, lowest: float, highest: float
) -> bool:
    """Move ``work.theta``, at which ``work.sums`` has been evaluated, to the nearest minimum.

    The shape stays between ``lowest`` and ``highest``. Returns whether it converged.
    """
    keep_out_of_line()
    p, last = problem.n_params, problem.n_params - 1
    theta, trial, step, sums = work.theta, work.trial, work.step, work.sums
    if not problem.has_shape:
        lowest, highest = -math.inf, math.inf
    penalty = problem.shape_penalty
    for _ in range(_MAX_ITERATIONS):
        shape = theta[last]
        value = sums[0] + 0.5 * penalty * shape * shape
        sums[1 + last] += penalty * shape
        sums[hessian_at(p, last, last)] += penalty

        slope = sums[1 + last]
        held = (shape <= lowest and slope >= 0.0) or (shape >= highest and slope <= 0.0)
        decrement, undamped = newton_step(p, last if held else p, work)
        if (shape <= lowest and step[last] < 0.0) or (shape >= highest and step[last] > 0.0):
            decrement, undamped = newton_step(p, last, work)
        if not 0.0 <= decrement < math.inf:
            return False

        length = 1.0
        next_shape = min(max(shape + step[last], lowest), highest)
        if next_shape != shape + step[last]:
            length = (next_shape - shape) / step[last]
        converged = undamped and decrement < TOLERANCE
        for halving in range(_MAX_HALVINGS + 1):
            for a in range(last):
                trial[a] = theta[a] + length * step[a]
            trial[last] = next_shape
            if converged:
                break
            reached = evaluate(problem, work.rows, n, count, trial, sums)
            reached += 0.5 * penalty * next_shape * next_shape
            if reached <= value - 1e-4 * length * decrement + 1e-13 * abs(value):
                break
            if halving == _MAX_HALVINGS:
                return False
            length *= 0.5
            next_shape = shape + length * step[last]
        copy(trial, theta)
        if converged:
            return True
    return False
