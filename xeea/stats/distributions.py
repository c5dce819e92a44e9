"""Standard distributions of the reduced variate z = (x - location) / scale."""

import numpy as np
from scipy import special

from xeea.stats.workspace import GEV, GUMBEL, NORMAL


class ExtremeValue:
    """The GEV, which is Gumbel's distribution at shape 0."""

    def __init__(self, code: int) -> None:
        self.code = code

    @staticmethod
    def _nonzero(shape: np.ndarray) -> np.ndarray:
        # log1p and expm1 keep full precision at so small a shape, so 0 needs no formula of its own.
        return np.where(shape == 0, 1e-100, shape)

    def log_survival(self, z: np.ndarray, shape: np.ndarray) -> np.ndarray:
        shape = self._nonzero(shape)
        gumbel = np.log1p(np.maximum(shape * z, -1.0)) / shape
        # Past 40, 1 - exp(-exp(-y)) is exp(-y) to the last bit, and would underflow.
        near = np.minimum(gumbel, 40.0)
        return np.log(-np.expm1(-np.exp(-near))) - (gumbel - near)

    def level(self, log_survival: np.ndarray, shape: np.ndarray) -> np.ndarray:
        shape = self._nonzero(shape)
        near = np.maximum(log_survival, -40.0)
        gumbel = -np.log(-np.log1p(-np.exp(near))) - (log_survival - near)
        return np.expm1(shape * gumbel) / shape


class Normal:
    code = NORMAL

    def log_survival(self, z: np.ndarray, shape: np.ndarray) -> np.ndarray:
        return special.log_ndtr(-z)

    def level(self, log_survival: np.ndarray, shape: np.ndarray) -> np.ndarray:
        return -special.ndtri_exp(log_survival) + 0 * shape


DISTRIBUTIONS: dict[str, ExtremeValue | Normal] = {
    "gev": ExtremeValue(GEV),
    "gumbel": ExtremeValue(GUMBEL),
    "normal": Normal(),
    "lognormal": Normal(),
}
