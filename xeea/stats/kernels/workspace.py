"""What the compiled estimators work on.

They see standardised data, and the parameters precision, offset, trends, scale trends and shape, in
that order (see `links`).
"""

from typing import NamedTuple

import numpy as np

from xeea.stats.kernels.lanes import aligned_zeros

PRECISION, OFFSET, TREND = range(3)

# Rows of Workspace.rows, one column a sample. The Jacobian of z follows the covariates.
VALUE, WEIGHT, REDUCED, GUMBEL_VARIATE, BY_Z, BY_Z_Z, BY_Z_SHAPE, COVARIATE = range(8)


class Problem(NamedTuple):
    density: int
    has_shape: bool
    link: int
    n_covariates: int
    n_additive: int  # trends that add to the location
    n_link_params: int  # all but the shape
    n_params: int
    sign: float
    by_moments: bool
    lowest_shape: float
    highest_shape: float
    shape_penalty: float  # 1 / variance


class Workspace(NamedTuple):
    rows: np.ndarray
    sums: np.ndarray  # the objective, its gradient, and its Hessian's lower triangle by rows
    theta: np.ndarray
    trial: np.ndarray
    step: np.ndarray
    factor: np.ndarray

    @classmethod
    def allocate(cls, problem: Problem, n_samples: int) -> "Workspace":
        n = problem.n_params
        n_rows = COVARIATE + problem.n_covariates + problem.n_link_params
        return cls(
            aligned_zeros(n_rows, n_samples),
            aligned_zeros((n + 1) * (n + 2) // 2),
            np.zeros(n),
            np.zeros(n),
            np.zeros(n),
            np.zeros((n, n)),
        )
