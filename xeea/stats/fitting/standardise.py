"""Between the data's units and those in which the kernels work (see `kernels.links`)."""

from typing import NamedTuple

import numpy as np

from xeea.stats.kernels.workspace import OFFSET, PRECISION, TREND
from xeea.stats.model.regression import Regression


class Frame(NamedTuple):
    """Values become ``sign * (x - centre) / spread``, though the scale link keeps its zero.

    Covariates are centred, and divided by ``covariate_spread``.
    """

    centre: np.ndarray
    spread: np.ndarray
    covariate_spread: np.ndarray

    def standardise(self, regression: Regression, values: np.ndarray) -> np.ndarray:
        return regression.sign * (values - (0 if regression.scales else self.centre)) / self.spread

    def to_params(self, regression: Regression, theta: np.ndarray) -> np.ndarray:
        """A kernel's estimates as parameters at the covariates' centre."""
        k = len(regression.covariates)
        params = np.empty(theta.shape)
        scale = self.spread / theta[PRECISION]
        signed = regression.sign * scale
        if regression.has_shape:
            params[0] = theta[-1]
        params[regression.location] = self.centre + signed * theta[OFFSET]
        params[regression.scale] = scale
        for start in range(0, len(theta) - TREND - regression.has_shape, k):
            trends = theta[TREND + start : TREND + start + k] / self.covariate_spread
            additive = regression.fitted_link.additive and start == 0
            params[regression.trends.start + start :][:k] = signed * trends if additive else trends
        return params

    def to_theta(self, regression: Regression, params: np.ndarray) -> np.ndarray:
        """The inverse of `to_params`."""
        signed = regression.sign * params[regression.scale]
        trends = params[regression.trends] * self.covariate_spread
        scale_trends = params[regression.scale_trends]
        return np.stack(
            [
                self.spread / params[regression.scale],
                (params[regression.location] - self.centre) / signed,
                *(trends / signed if regression.fitted_link.additive else trends),
                *(scale_trends * self.covariate_spread if len(scale_trends) else ()),
                *params[: regression.location],
            ]
        )
