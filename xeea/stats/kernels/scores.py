"""The likelihood's gradient and Hessian in each member of an ensemble."""

import math

import numpy as np

from xeea.stats.kernels.jit import kernel
from xeea.stats.kernels.likelihood import evaluate
from xeea.stats.kernels.refits import pad
from xeea.stats.kernels.workspace import COVARIATE, VALUE, WEIGHT, Problem, Workspace


@kernel
def member_sums(
    problem: Problem,
    values: np.ndarray,
    covariates: np.ndarray,
    theta: np.ndarray,
    work: Workspace,
    out: np.ndarray,
) -> None:
    """Fill ``out[fit, member]`` as `evaluate` fills its sums; NaN outside the support.

    ``values`` are (fit, member, year), and ``covariates`` (covariate, fit, member or 1, year).
    """
    rows, k = work.rows, len(covariates)
    for fit in range(len(values)):
        for member in range(values.shape[1]):
            own, length = min(member, covariates.shape[2] - 1), 0
            for year in range(values.shape[2]):
                if not math.isnan(values[fit, member, year]):
                    rows[VALUE, length], rows[WEIGHT, length] = values[fit, member, year], 1.0
                    for c in range(k):
                        rows[COVARIATE + c, length] = covariates[c, fit, own, year]
                    length += 1
            if length:
                n = pad(rows, k, length)
                inside = evaluate(problem, rows, n, float(length), theta[fit], work.sums) < math.inf
                for a in range(out.shape[2]):
                    out[fit, member, a] = work.sums[a] if inside else math.nan
