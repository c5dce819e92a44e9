"""What models say of one more member of their population, for each parameter on its own.

Arrays have the axes (parameter, cell, ...). The spread between models, tau, has a half-Cauchy
prior and their mean a flat one. A new member is Student's t about that mean, as a scale mixture.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

DEGREES_OF_FREEDOM = 3  # the heaviest tail with a variance, for an Earth unlike the models
_TAU = np.geomspace(2**-7, 2**9, 96)  # over the prior's scale
_LOG_PRIOR = np.log(_TAU / (1 + _TAU**2))  # of each point, since they are even on logs
# The mixture's variances: as even on logs, so that the far tail is there when a record needs it.
_MIXING = np.geomspace(2**-3, 2**8, 16)
_LOG_MIXING = -DEGREES_OF_FREEDOM / 2 * (np.log(_MIXING) + 1 / _MIXING)


def family_weights(families: np.ndarray) -> np.ndarray:
    """Each model's share of its family. The likelihood is raised to it, so copies add nothing."""
    return 1 / (families[:, None] == families).sum(axis=1)


class NewMember(NamedTuple):
    """A mixture of normals, along the last axis."""

    mean: np.ndarray
    variance: np.ndarray
    log_weight: np.ndarray
    tau: np.ndarray  # its posterior median, with no such axis

    @classmethod
    def of(
        cls, estimates: np.ndarray, variances: np.ndarray, weights: np.ndarray, prior: np.ndarray
    ) -> "NewMember":
        """From (parameter, cell, model) and the prior's scale. An infinite variance has no say."""
        tau = prior[..., None] * _TAU
        total = variances[:, :, None] + tau[..., None] ** 2
        precisions = weights / total
        precision = precisions.sum(axis=-1)
        mean = (precisions * estimates[:, :, None]).sum(axis=-1) / precision
        misfit = precisions * (estimates[:, :, None] - mean[..., None]) ** 2
        misfit += weights * np.log(np.where(total < np.inf, total, 1.0))
        log_weight = _LOG_PRIOR - (misfit.sum(axis=-1) + np.log(precision)) / 2
        middle = (_cumulative(log_weight) < 0.5).sum(axis=-1)
        variance = 1 / precision[..., None] + tau[..., None] ** 2 * _MIXING
        parts = np.broadcast_arrays(mean[..., None], variance, log_weight[..., None] + _LOG_MIXING)
        flat = (part.reshape(*prior.shape, -1) for part in parts)
        return cls(next(flat), next(flat), next(flat), prior * _TAU[middle])

    def given(self, estimate: np.ndarray, variance: np.ndarray) -> "NewMember":
        """Reweighted by how well each normal explains the record's ``estimate``."""
        total = self.variance + variance[..., None]
        misfit = (estimate[..., None] - self.mean) ** 2 / total + np.log(total)
        return self._replace(log_weight=self.log_weight - misfit / 2)

    def draw(self, uniform: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Members, and the variance of the normal of each, from (parameter, replicate) points."""
        cumulative = _cumulative(self.log_weight)
        picks = np.empty((*cumulative.shape[:2], uniform.shape[1]), np.intp)
        for a, points in enumerate(uniform):
            order = np.argsort(points)  # a search is far quicker in order
            for cell in range(picks.shape[1]):
                picks[a, cell, order] = np.searchsorted(cumulative[a, cell, :-1], points[order])
        mean, variance = (np.take_along_axis(x, picks, -1) for x in (self.mean, self.variance))
        return mean + np.sqrt(variance) * normal[:, None], variance

    def p_value(self, a: int, estimate: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Two-sided, for a record of parameter ``a`` coming from a new member."""
        gap = (estimate[:, None] - self.mean[a]) / np.sqrt(self.variance[a] + variance[:, None])
        below = (special.softmax(self.log_weight[a], axis=-1) * special.ndtr(gap)).sum(axis=-1)
        return np.maximum(2 * np.minimum(below, 1 - below), 0.0)


def _cumulative(log_weight: np.ndarray) -> np.ndarray:
    return np.cumsum(special.softmax(log_weight, axis=-1), axis=-1)
