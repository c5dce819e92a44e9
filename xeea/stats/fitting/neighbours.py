"""Borrow a parameter from nearby places, by empirical Bayes about a kernel's mean.

An estimate's error is the sum of its years' influences. Places share their years' weather, so the
same sums give the noise of any mean of estimates, and of any place's deviation from it.
"""

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.spatial import KDTree

from xeea.stats.kernels.streams import stream_key, uniforms
from xeea.stats.model.regression import Regression

EARTH_RADIUS = 6371.0
DISTANCES = 12.5 * 2.0 ** np.arange(8)  # km, among which the data choose
_REACH = 3.0  # of the kernel, in distances
_EXACT_PAIRS = 2e6  # beyond which places count by boxes, so that the cost stays linear
_NOISE_DRAWS = 32
# One place in a hundred is taken to be unlike all around it, with ten times the variance.
_UNLIKE, _WIDER = 0.01, 10.0
_WORTH_POOLING = 0.9  # the largest share of a place's own variance


class Alone(NamedTuple):
    """Each cell's own fit, (cell, source, parameter, ...), in additive parameters."""

    estimate: np.ndarray
    influence: np.ndarray  # by year
    n_samples: np.ndarray
    design: np.ndarray  # what its years can tell, whatever their values
    noise: np.ndarray  # to which its variance times ``design`` is proportional


class Borrowed(NamedTuple):
    """By place. The pooled error is ``kept`` times its own, plus ``added`` times a new normal."""

    estimate: np.ndarray
    kept: np.ndarray
    added: np.ndarray
    distance: np.ndarray

    @classmethod
    def nothing(cls, estimates: np.ndarray) -> "Borrowed":
        return cls(estimates, 1 + 0 * estimates, 0 * estimates, 0 * estimates)


def pooled_parameters(regression: Regression) -> list[int]:
    """The shape and the trends. Level and spread belong to the place."""
    every = range(len(regression.parameters))
    return [at for at in every if at not in (regression.location, regression.scale)]


class _Kernel(NamedTuple):
    gather: sparse.csr_array  # (box, place)
    spread: sparse.csr_array  # (place, box)

    @classmethod
    def of(cls, points: np.ndarray, distance: float) -> "_Kernel":
        """Gaussian in the straight line between ``points``, which knows no date line or pole."""
        tree, some = KDTree(points), points[:: len(points) // 200 + 1]
        pairs = len(points) * tree.query_ball_point(some, _REACH * distance, return_length=True)
        box = np.arange(len(points))
        if pairs.mean() > max(_EXACT_PAIRS, 50 * len(points)):
            box = np.unique(
                np.floor(points / distance + 0.5) @ [1, 1e5, 1e10], return_inverse=True
            )[1]
        gather = sparse.csr_array((np.ones(len(box)), (box, np.arange(len(box)))))
        centres = KDTree(gather @ points / gather.sum(axis=1)[:, None])
        near = tree.sparse_distance_matrix(centres, _REACH * distance, output_type="ndarray")
        weights = np.exp(-((near["v"] / distance) ** 2) / 2) - np.exp(-(_REACH**2) / 2)
        return cls(gather, sparse.csr_array((weights, (near["i"], near["j"])), gather.shape[::-1]))

    def mean(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of (place, ...)."""
        flat = np.column_stack([weights, weights[:, None] * values.reshape(len(values), -1)])
        sums = self.spread @ (self.gather @ flat)
        return (sums[:, 1:] / sums[:, :1]).reshape(values.shape)


def _expected_excess(found: np.ndarray, error: np.ndarray) -> np.ndarray:
    """The mean of a variance that cannot be negative, under a flat prior. It is never zero."""
    z = found / error
    return found + error * np.exp(-(z**2) / 2 - special.log_ndtr(z)) / np.sqrt(2 * np.pi)


def _at_distance(
    kernel: _Kernel,
    nearer: _Kernel,
    estimates: np.ndarray,
    influence: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pooled estimates, their errors' covariance with their own, and their whole variance.

    How far places truly stray from the mean is judged by a ``nearer`` kernel, since beside an edge
    they stray within half the distance.
    """
    mean, shared = kernel.mean(estimates, weights), kernel.mean(influence, weights)
    gap, apart = estimates - mean, influence - shared
    noise = np.einsum("ct,ct->c", apart, apart)
    normal = special.ndtri(uniforms(stream_key(0, "noise"), influence.shape[1], _NOISE_DRAWS))
    excess = nearer.mean(np.column_stack([gap, apart @ normal]) ** 2 - noise[:, None], weights)
    tiny = 1e-12 * np.einsum("ct,ct->c", influence, influence)
    signal = _expected_excess(excess[:, 0], np.sqrt((excess[:, 1:] ** 2).mean(axis=1)) + tiny)
    usual = signal + noise
    unusual = special.expit(
        special.logit(_UNLIKE) + (gap**2 / usual * (1 - 1 / _WIDER) - np.log(_WIDER)) / 2
    )
    signal += unusual * usual * (_WIDER - 1) / (unusual + (1 - unusual) * _WIDER)
    own = signal / (signal + noise)
    shared += own[:, None] * apart
    variance = np.einsum("ct,ct->c", shared, shared) + (1 - own) ** 2 * signal
    return mean + own * gap, np.einsum("ct,ct->c", shared, influence), variance


def _steadied(own: Alone, is_shape: bool) -> tuple[np.ndarray, np.ndarray]:
    """Of one parameter: influences that add up to the variance of like records, and weights.

    One short record's sum of squares is off by a factor of three, and smallest for short tails.
    """
    n, variance = own.n_samples, np.einsum("ct,ct->c", own.influence, own.influence, dtype=float)
    known, expected = variance > 0, own.noise / own.design
    classes = np.quantile(n[known], np.linspace(0, 1, min(known.sum() // 50, 8) + 1)[1:-1])
    rank, ratio = np.searchsorted(classes, n), variance / expected
    for like in (rank == one for one in np.unique(rank)):
        expected[like] *= np.median(ratio[like & known if (like & known).any() else known])
    # By which the true variance exceeds that median, in simulated GEV samples of 20 to 150.
    expected *= 1 + (4.8 / np.sqrt(n) if is_shape else 9 / n)
    # Without curvature, as on a bound of the shape, a place borrows but does not lend.
    unrelated = np.resize([1.0, -1.0], own.influence.shape[1]) / np.sqrt(own.influence.shape[1])
    direction = np.where(known[:, None], own.influence / np.sqrt(variance)[:, None], unrelated)
    weights = own.design / np.maximum(own.noise / (4 * np.median(own.noise)), 1)
    return direction * np.sqrt(expected)[:, None], weights * np.where(known, 1, 1e-6)


def _candidates(points: np.ndarray, distance: float | None) -> Iterator[float]:
    if distance is not None:
        yield from [distance] * (distance > 0)
        return
    spacing = np.median(KDTree(points).query(points[:: len(points) // 999 + 1], 2)[0][:, 1])
    extent = 2 * np.linalg.norm(points - points.mean(axis=0), axis=1).max()
    yield from DISTANCES[(spacing < 2 * DISTANCES) & (2 * np.maximum(extent, 10) > DISTANCES)]


@np.errstate(all="ignore")
def borrow(
    regression: Regression, points: np.ndarray, own: Alone, distance: float | None
) -> Borrowed:
    """For one source's `pooled_parameters`, by place. ``points`` are unit vectors.

    Without a ``distance``, each gets that at which the map's expected squared error is least.
    """
    found, estimates = Borrowed.nothing(own.estimate.copy()), own.estimate
    good = np.isfinite(np.column_stack([points, estimates, own.noise])).all(axis=1)
    if np.isfinite(own.influence[good].sum(axis=(1, 2))).sum() < 2:
        return found
    points, n = EARTH_RADIUS * points[good], estimates.shape[1]
    steadied = [
        _steadied(Alone(*(part[good, p] for part in own)), regression.has_shape and p == 0)
        for p in range(n)
    ]
    best = np.full(n, np.inf if distance else _WORTH_POOLING)
    kernel = lru_cache(3)(partial(_Kernel.of, points))
    for length in _candidates(points, distance):
        kernels = kernel(length), kernel(length / 2)
        for p, (errors, weights) in enumerate(steadied):
            before = np.einsum("ct,ct->c", errors, errors)
            estimate, covariance, variance = _at_distance(
                *kernels, estimates[good, p], errors, weights
            )
            if (risk := (variance * weights).sum() / (before * weights).sum()) < best[p]:
                best[p], kept = risk, covariance / before
                added = np.sqrt(np.maximum(variance - kept * covariance, 0))
                for array, values in zip(found, (estimate, kept, added, length), strict=True):
                    array[good, p] = values
    return found
