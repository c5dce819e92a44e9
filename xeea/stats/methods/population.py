"""What models say of one more member of their population, for each parameter on its own.

Arrays have the axes (parameter, cell, ...). The spread between models, tau, has a half-Cauchy
prior and their mean a flat one. A new member is Student's t about that mean, as a scale mixture.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

DEGREES_OF_FREEDOM = 3  # the heaviest tail with a variance, for an Earth unlike the models
_TAU = np.geomspace(2**-7, 2**9, 65)  # over the prior's scale
_LOG_PRIOR = np.log(_TAU / (1 + _TAU**2))  # of each point, since they are even on logs
# The mixture's variances: as even on logs, so that the far tail is there when a record needs it.
_MIXING = np.geomspace(2**-3, 2**8, 23)
_MIXING_SHARE = special.softmax(-DEGREES_OF_FREEDOM / 2 * (np.log(_MIXING) + 1 / _MIXING))
# Normals whose variances are within a factor of three merge: (tau, mixing, merged normal).
_MERGED = np.eye(29)[np.add.outer(np.arange(len(_TAU)), np.arange(len(_MIXING))) // 3]
_SHARES = _MIXING_SHARE @ _MERGED
_VARIANCES = _TAU[:, None] ** 2 * (_MIXING_SHARE * _MIXING @ _MERGED)


def pick(weights: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """(cell, replicate): where each of ``uniform`` falls among ``weights`` (cell, choice)."""
    order, (cells, choices) = np.argsort(uniform), weights.shape
    ends = np.searchsorted(uniform[order], np.cumsum(np.nan_to_num(weights[:, :-1]), axis=-1))
    counts = np.diff(ends, prepend=0, append=len(uniform))
    picks = np.empty((cells, len(uniform)), np.intp)
    picks[:, order] = np.repeat(np.arange(cells * choices), counts.ravel()).reshape(cells, -1)
    return picks  # into the flattened ``weights``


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
        precisions = 1 / (variances[:, :, None] + (prior[..., None, None] * _TAU[:, None]) ** 2)
        weights = np.broadcast_to(weights, estimates.shape)[..., None]
        centre = (estimates[..., None] * weights).sum(axis=-2) / weights.sum(axis=-2)
        powers = weights * (estimates - centre)[..., None] ** np.arange(3)
        precision, first, second = np.moveaxis(precisions @ powers, -1, 0)
        misfit = (
            second
            - first**2 / precision
            - (np.log(precisions) @ weights)[..., 0]
            + np.log(precision)
        )
        mean = centre + first / precision
        share = special.softmax(_LOG_PRIOR - misfit / 2, axis=-1) + 1e-200
        middle = (np.cumsum(share, axis=-1) < 0.5).sum(axis=-1)
        weight = share @ _SHARES
        centre = (share * mean).sum(axis=-1, keepdims=True)
        shift = (share * (mean - centre)) @ _SHARES / weight
        squares = (share * (1 / precision + (mean - centre) ** 2)) @ _SHARES
        squares += prior[..., None] ** 2 * (share @ _VARIANCES)
        return cls(weight, centre + shift, squares / weight - shift**2, prior * _TAU[middle])

    def draw(self, uniform: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """Members (parameter, cell, replicate), from points (parameter, replicate)."""
        picks = map(pick, self.weight, uniform)
        parts = zip(picks, self.mean, np.sqrt(self.variance), normal, strict=False)
        return np.stack([mean.take(at) + spread.take(at) * z for at, mean, spread, z in parts])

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
