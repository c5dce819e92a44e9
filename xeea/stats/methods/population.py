"""What models say of one more member of their population, for each parameter on its own.

Arrays have the axes (parameter, cell, ...). The spread between models, tau, has a half-Cauchy
prior and their mean a flat one. A new member is Student's t about that mean, as a scale mixture.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import special

DEGREES_OF_FREEDOM = 3  # the heaviest tail with a variance, for an Earth unlike the models
TAU = np.geomspace(2**-7, 2**9, 65)  # over the prior's scale
LOG_PRIOR = np.log(TAU / (1 + TAU**2))  # of each point, since they are even on logs
# The mixture's variances: as even on logs, so that the far tail is there when a record needs it.
_MIXING = np.geomspace(2**-3, 2**8, 23)


@functools.cache
def _merged(freedom: int) -> tuple[np.ndarray, np.ndarray]:
    """(tau, normal): shares and their variances, once normals within a factor of three are one."""
    shares = special.softmax(-freedom / 2 * (np.log(_MIXING) + 1 / _MIXING))
    joins = np.add.outer(np.arange(len(TAU)), np.arange(len(_MIXING))) // 3
    merged = np.eye(joins.max() + 1)[joins]
    return shares @ merged, TAU[:, None] ** 2 * (shares * _MIXING @ merged)


def family_weights(families: np.ndarray) -> np.ndarray:
    """Each model's share of its family. The likelihood is raised to it, so copies add nothing."""
    return 1 / (families[:, None] == families).sum(axis=1)


class NewMember(NamedTuple):
    """A mixture of normals, along the last axis, from narrow to wide."""

    weight: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    tau: np.ndarray  # its posterior median, with no such axis

    @classmethod
    def of(
        cls, estimates: np.ndarray, variances: np.ndarray, weights: np.ndarray, prior: np.ndarray
    ) -> "NewMember":
        """From (parameter, cell, model), the models' weights, and the prior's scale."""
        precisions = 1 / (variances[:, :, None] + (prior[..., None, None] * TAU[:, None]) ** 2)
        centre = (estimates * weights).sum(axis=-1, keepdims=True) / weights.sum()
        powers = weights[:, None] * (estimates - centre)[..., None] ** np.arange(3)
        precision, first, second = np.moveaxis(precisions @ powers, -1, 0)
        misfit = second - first**2 / precision - np.log(precisions) @ weights + np.log(precision)
        mean = centre + first / precision
        return cls.given_tau(LOG_PRIOR - misfit / 2, mean, 1 / precision, prior, DEGREES_OF_FREEDOM)

    @classmethod
    def given_tau(
        cls,
        log_weight: np.ndarray,
        mean: np.ndarray,
        doubt: np.ndarray,
        prior: np.ndarray,
        freedom: int,
    ) -> "NewMember":
        """From the population's mean and that mean's variance, at each of `TAU` times ``prior``."""
        share = special.softmax(log_weight, axis=-1) + 1e-200
        middle = (np.cumsum(share, axis=-1) < 0.5).sum(axis=-1)
        shares, variances = _merged(freedom)
        weight = share @ shares
        centre = (share * mean).sum(axis=-1, keepdims=True)
        shift = (share * (mean - centre)) @ shares / weight
        squares = (share * (doubt + (mean - centre) ** 2)) @ shares
        squares += prior[..., None] ** 2 * (share @ variances)
        return cls(weight, centre + shift, squares / weight - shift**2, prior * TAU[middle])

    def draw(self, uniform: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """Members (parameter, cell, replicate), from points (parameter, replicate)."""
        cells, n = self.weight.shape[1], uniform.shape[1]
        members = np.empty((len(uniform), cells, n))
        for a, points in enumerate(uniform):
            order = np.argsort(points)
            ends = np.searchsorted(points[order], np.cumsum(self.weight[a, :, :-1], axis=-1))
            counts = np.diff(ends, prepend=0, append=n).ravel()
            mean, deviation = (
                np.repeat(x.ravel(), counts).reshape(cells, n)
                for x in (self.mean[a], np.sqrt(self.variance[a]))
            )
            members[a][:, order] = mean + deviation * normal[a, order]
        return members

    def p_values(self, estimate: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Two-sided, for a record coming from a new member."""
        gap = (estimate[..., None] - self.mean) / np.sqrt(self.variance + variance[..., None])
        below = (self.weight * special.ndtr(gap)).sum(axis=-1)
        return np.maximum(2 * np.minimum(below, 1 - below), 0.0)

    def weight_of_record(self, estimate: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Its share in the mean of both, where it is normal."""
        total = self.variance + variance[..., None]
        misfit = (estimate[..., None] - self.mean) ** 2 / total + np.log(total)
        given = special.softmax(np.log(self.weight) - misfit / 2, axis=-1)
        return (given * self.variance / total).sum(axis=-1)
