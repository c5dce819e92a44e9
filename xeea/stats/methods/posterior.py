"""One sample of the Earth's parameters, from the record's likelihood and the models' population."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import special

from xeea.stats.kernels import importance
from xeea.stats.kernels.importance import FREEDOM, ROUND, Points, Scratch, Target
from xeea.stats.kernels.lanes import WIDTH, aligned_zeros
from xeea.stats.kernels.streams import evenly_spread, stream_key
from xeea.stats.methods.population import NewMember
from xeea.stats.methods.random_effects import replicate_covariance
from xeea.stats.methods.record import Record
from xeea.stats.model.regression import Regression

_PILOT_DRAWS, _MOST_PILOTS = 128, 8
_WORTH = 0.75  # of independent draws. The points are evenly spread, so they do as well as those.
_LEAST_WORTH = 0.05


@functools.lru_cache(maxsize=4)
def _points(regression: Regression, seed: int, n: int) -> Points:
    d, count = len(regression.parameters), ROUND * (8 * n // ROUND + 192)
    every = np.arange(d)
    # The location comes last: models say nothing of it, so it follows the others.
    order = np.r_[every[regression.trends.start :], every[: regression.location], regression.scale]
    order = np.r_[order, regression.location]
    points = evenly_spread(stream_key(seed, "posterior"), 1 + 3 * d, count)
    first, uniform, own = np.delete(points, d, axis=0).reshape(3, d, count)[:, np.argsort(order)]
    mixing = FREEDOM / special.chdtri(FREEDOM, points[d])
    normals = (regression.mirror[:, None] * special.ndtri(part) for part in (first, own))
    return Points(order, mixing, *map(np.ascontiguousarray, (uniform, *normals)))


class Posterior(NamedTuple):
    """Of a record whose ``estimate`` and ``covariance`` describe its likelihood well."""

    regression: Regression
    seed: int
    n: int
    record: Record

    @classmethod
    def of(cls, regression: Regression, seed: int, n: int, record: Record) -> "Posterior":
        """Small samples correct the bootstrap's idea of the likelihood, until it fits."""
        estimate, covariance = record.estimate.copy(), record.covariance.copy()
        record = record._replace(estimate=estimate, covariance=covariance)
        alone, cells = record._replace(own_error=0 * record.own_error), np.arange(len(estimate))
        for _ in range(_MOST_PILOTS):
            some = cls(regression, seed, n, Record(*(part[cells] for part in alone)))
            draws, worth, proposed = some._draw(None, _PILOT_DRAWS, _PILOT_DRAWS)
            trust = (worth / (worth + 2 * len(draws)))[:, None, None]
            old = covariance[cells] * np.where(worth > 0, 1, 4)[:, None, None]
            covariance[cells] = trust * replicate_covariance(draws, 1) + (1 - trust) * old
            estimate[cells] = np.where(worth > 0, draws.mean(axis=-1), estimate[cells].T).T
            if not (cells := cells[worth < proposed / 4]).size:
                break
        return cls(regression, seed, n, record)

    def draw(self, population: NewMember | None = None) -> np.ndarray:
        """(parameter, cell, replicate), in the order of the trend; NaN where too few count."""
        draws, worth, _ = self._draw(population, self.n, max(_WORTH * self.n, _PILOT_DRAWS))
        known = population is None or ~np.isnan(population.tau).any(axis=0)
        draws[:, (worth < _LEAST_WORTH * min(self.n, 1000)) | np.logical_not(known)] = np.nan
        return draws

    def _draw(
        self, population: NewMember | None, n: int, wanted: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        regression, record = self.regression, self.record
        points, (cells, d) = _points(regression, self.seed, self.n), record.estimate.shape
        normals = np.zeros((cells, d, 1, 3))
        if population is not None:
            normals = np.stack(population[:3], axis=-1).swapaxes(0, 1)
            normals[:, regression.location] = 0.0
        between = record.own_error * (np.arange(d) != regression.location)
        covariance = record.covariance[:, points.order[:, None], points.order]
        root = np.linalg.cholesky(covariance * (1 + 1e-9 * np.eye(d)) + 1e-290 * np.eye(d))
        parts = *record[:3], between, normals, record.estimate, root
        count = len(points.mixing)
        scratch = Scratch(
            aligned_zeros(4, WIDTH * max(d, normals.shape[2])),
            np.empty((d, count)),
            np.empty(count),
            np.empty(count, np.int64),
            np.empty(count, np.int64),
            np.empty(2 * n + 1, np.int64),
        )
        draws, worth = np.full((cells, d, n), np.nan), np.zeros((cells, 2))
        target = Target(*(np.array(part, float, order="C") for part in parts))
        importance.draw(regression.problem, target, points, float(wanted), scratch, draws, worth)
        return draws.swapaxes(0, 1), worth[:, 0], worth[:, 1]
