"""Multivariate random-effects models for parameter estimates (the paper's Appendix B).

``draws`` have the axes (parameter, cell, source, draw): an estimate, then its replicates.
"""

from typing import NamedTuple

import numpy as np

from xeea.stats.kernels import least_squares
from xeea.stats.kernels.lanes import WIDTH, aligned_zeros, padded
from xeea.stats.kernels.least_squares import Whitening

# Least eigenvalue of a covariance, relative to the sampling variance. Identical products need it.
_FLOOR = 1e-8


class Pooled(NamedTuple):
    draws: np.ndarray  # (parameter, cell, draw)
    covariance: np.ndarray  # (parameter, parameter, cell, draw)
    heterogeneity: np.ndarray  # Xi of the estimate, (parameter, parameter, cell)


def replicate_covariance(replicates: np.ndarray, ddof: int) -> np.ndarray:
    """From (parameter, ..., replicate) to (..., parameter, parameter); failures are left out."""
    usable = np.isfinite(replicates).all(axis=0)
    count = usable.sum(axis=-1, keepdims=True)
    # Differences from one value are exactly zero for a parameter that stays on its bound.
    largest = np.fmax.reduce(replicates, -1, keepdims=True, initial=np.nan)
    deviations = np.where(usable, replicates - largest, 0.0)
    deviations -= deviations.sum(axis=-1, keepdims=True) / np.maximum(count, 1)
    deviations *= usable
    products = np.einsum("a...r,b...r->...ab", deviations, deviations)
    return products / np.maximum(count - ddof, 1)[..., None]


def _floored_eigen(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices, posinf=0.0, neginf=0.0))
    return np.maximum(values, _FLOOR), vectors


def _whitening(centre: np.ndarray, covariance: np.ndarray) -> Whitening:
    deviation = np.sqrt(np.einsum("caa->ca", covariance))
    deviation = np.where(deviation > 0, deviation, 1.0)[:, :, None]
    values, vectors = _floored_eigen(covariance / deviation / deviation.mT)
    root = np.sqrt(values)[:, None, :]
    parts = centre.T, (vectors / root / deviation).mT, deviation * vectors * root
    return Whitening(*(np.array(part, order="C") for part in parts))


def square_root(covariance: np.ndarray) -> np.ndarray:
    """R with R R' = ``covariance`` (cell, d, d). It is continuous, and follows the units."""
    deviation = np.sqrt(np.einsum("caa->ca", covariance))[:, :, None]
    values, vectors = _floored_eigen(covariance / deviation / deviation.mT)
    return deviation * (vectors * np.sqrt(values)[:, None, :] @ vectors.mT)


def _in_lanes(array: np.ndarray) -> np.ndarray:
    """A contiguous copy whose last axis is padded with its first entry."""
    length = array.shape[-1]
    result = np.empty((*array.shape[:-1], padded(length)))
    result[..., :length], result[..., length:] = array, array[..., :1]
    return result


def _buffers(draws: np.ndarray, system_size: int) -> tuple[tuple[np.ndarray, ...], Pooled]:
    d, cells, m, length = draws.shape
    shapes = (m, d), (d, d), (d, d), (system_size, system_size)
    out = (d, cells, padded(length)), (d, d, cells, padded(length)), (d, d, cells, WIDTH)
    return tuple(aligned_zeros(*shape, WIDTH) for shape in shapes), Pooled(*map(np.empty, out))


def _trimmed(out: Pooled, length: int, whitening: Whitening) -> Pooled:
    back = whitening.backward
    between = np.einsum("cai,ijc,cbj->abc", back, out.heterogeneity[..., 0], back)
    return Pooled(out.draws[..., :length], out.covariance[..., :length], between)


def single_source(draws: np.ndarray, covariance: np.ndarray) -> Pooled:
    """One source is its own synthesis, with no heterogeneity."""
    back = _whitening(draws[:, :, 0, 0], covariance).backward
    floored = np.einsum("cai,cbi->abc", back, back)
    repeated = np.broadcast_to(floored[..., None], (*floored.shape, draws.shape[-1]))
    return Pooled(draws[:, :, 0], repeated, np.zeros_like(floored))


def joint_covariance(draws: np.ndarray) -> np.ndarray:
    """Sigma (cell, m d, m d), ordered product by product."""
    d, cells, m, length = draws.shape
    stacked = draws[..., 1:].transpose(2, 0, 1, 3).reshape(m * d, cells, length - 1)
    return replicate_covariance(stacked, ddof=0)


def pool_products(draws: np.ndarray, joint_cov: np.ndarray) -> Pooled:
    """The observational synthesis, with the moment estimator of Xi under dependence."""
    d, cells, m, length = draws.shape
    if m == 1:
        return single_source(draws, joint_cov)
    blocks = joint_cov.reshape(cells, m, d, m, d)
    whitening = _whitening(draws[..., 0].mean(axis=2), np.einsum("cjajb->cab", blocks) / m)
    forward = whitening.forward[:, None, None]
    white = (forward @ blocks.swapaxes(2, 3) @ forward.mT).swapaxes(2, 3)
    own, every = np.einsum("cjajb->cab", white), white.sum(axis=(1, 3))
    values, vectors = _floored_eigen(white.reshape(joint_cov.shape))
    scratch, out = _buffers(draws, (m + 2) * d + 1)
    least_squares.pool_dependent(
        _in_lanes(draws),
        whitening,
        np.ascontiguousarray(vectors * values[:, None] @ vectors.mT),
        np.ascontiguousarray((own - (every - own) / (m - 1)) / m),
        scratch,
        np.ones((m, WIDTH)),
        tuple(out),
    )
    return _trimmed(out, length, whitening)


def reference_covariance(covariances: np.ndarray, n_samples: np.ndarray) -> np.ndarray:
    """Sigma_ref from the models' own covariances (cell, model, d, d)."""
    return (covariances * n_samples[..., None, None]).mean(axis=1)


def pool_models(draws: np.ndarray, n_samples: np.ndarray, reference_cov: np.ndarray) -> Pooled:
    """The model synthesis for each draw of models, with ``n_samples`` (cell, model, draw)."""
    whitening = _whitening(draws[..., 0].mean(axis=2), reference_cov)
    scratch, out = _buffers(draws, len(draws))
    weights = aligned_zeros(draws.shape[2], WIDTH)
    least_squares.pool_independent(
        _in_lanes(draws), _in_lanes(n_samples), whitening, scratch, weights, tuple(out)
    )
    return _trimmed(out, draws.shape[-1], whitening)


def pool_both(observations: Pooled, models: Pooled, informed: np.ndarray) -> np.ndarray:
    """The full synthesis. The models estimate the parameters numbered in ``informed``."""
    first = _in_lanes(observations.draws)
    size = len(first) + len(informed) + 1
    out = np.empty_like(first)
    least_squares.update(
        first,
        _in_lanes(observations.covariance),
        _in_lanes(models.draws),
        _in_lanes(models.covariance),
        informed.astype(np.int64),
        aligned_zeros(size, size, WIDTH),
        out,
    )
    return out[..., : observations.draws.shape[-1]]
