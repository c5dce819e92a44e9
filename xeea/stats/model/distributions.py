"""The distributions, as functions of the reduced variate z = (x - location) / scale."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from xeea.stats.kernels import densities


class Distribution(NamedTuple):
    density: int  # in the kernels
    log_survival: Callable[[np.ndarray, np.ndarray], np.ndarray]  # of z and the shape
    level: Callable[[np.ndarray, np.ndarray], np.ndarray]  # its inverse
    has_shape: bool = False
    on_logs: bool = False  # whether it describes the logarithm of the data


def _nonzero(shape: np.ndarray) -> np.ndarray:
    # log1p and expm1 keep full precision at so small a shape, so 0 needs no formula of its own.
    return np.where(shape == 0, 1e-100, shape)


def _gev_log_survival(z: np.ndarray, shape: np.ndarray) -> np.ndarray:
    shape = _nonzero(shape)
    gumbel = np.log1p(np.maximum(shape * z, -1.0)) / shape
    # Past 40, 1 - exp(-exp(-y)) is exp(-y) to the last bit, and would underflow.
    near = np.minimum(gumbel, 40.0)
    return np.log(-np.expm1(-np.exp(-near))) - (gumbel - near)


def _gev_level(log_survival: np.ndarray, shape: np.ndarray) -> np.ndarray:
    shape = _nonzero(shape)
    near = np.maximum(log_survival, -40.0)
    gumbel = -np.log(-np.log1p(-np.exp(near))) - (log_survival - near)
    return np.expm1(shape * gumbel) / shape


def _normal_log_survival(z: np.ndarray, shape: np.ndarray) -> np.ndarray:
    return special.log_ndtr(-z)


def _normal_level(log_survival: np.ndarray, shape: np.ndarray) -> np.ndarray:
    return -special.ndtri_exp(log_survival) + 0 * shape


DISTRIBUTIONS = {
    "gev": Distribution(densities.GEV, _gev_log_survival, _gev_level, has_shape=True),
    "gumbel": Distribution(densities.GUMBEL, _gev_log_survival, _gev_level),
    "normal": Distribution(densities.NORMAL, _normal_log_survival, _normal_level),
    "lognormal": Distribution(densities.NORMAL, _normal_log_survival, _normal_level, on_logs=True),
}
DEFAULT_DISTRIBUTION = next(iter(DISTRIBUTIONS))
