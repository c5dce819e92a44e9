"""Compiled generalised least squares for every bootstrap replicate, eight replicates at a time.

Arrays end in (cell, ..., replicate). Estimates are whitened by the mean within-source covariance
first, so that clipping the heterogeneity at zero does not depend on units.
"""

from typing import NamedTuple

import numpy as np

from xeea.stats.kernels.jit import helper, keep_small, kernel
from xeea.stats.kernels.lanes import Lanes, absolute, as_lanes, if_less, repeat, sqrt, total


class Whitening(NamedTuple):
    """``forward[cell] @ (params - centre[cell])`` is white, and ``backward`` undoes the matrix."""

    centre: np.ndarray
    forward: np.ndarray
    backward: np.ndarray


@helper
def _whiten(draws: Lanes, cell: int, v: int, whitening: Whitening, white: Lanes) -> None:
    keep_small()
    m, d = white.shape[:2]
    for j in range(m):
        for a in range(d):
            value = repeat(0.0)
            for b in range(d):
                centred = draws[b, cell, j, v] - whitening.centre[cell, b]
                value += whitening.forward[cell, a, b] * centred
            white[j, a, 0] = value


@helper
def _scatter(white: Lanes, weights: Lanes, matrix: Lanes) -> None:
    """The weighted sum of squares and products about the weighted mean."""
    keep_small()
    m, d = white.shape[:2]
    for a in range(d):
        for b in range(a + 1):
            weight = first = second = product = repeat(0.0)
            for j in range(m):
                weight += weights[j, 0]
                first += weights[j, 0] * white[j, a, 0]
                second += weights[j, 0] * white[j, b, 0]
                product += weights[j, 0] * white[j, a, 0] * white[j, b, 0]
            matrix[a, b, 0] = matrix[b, a, 0] = product - first * second / weight


@helper
def _clipped_eigen(matrix: Lanes, vectors: Lanes) -> None:
    """Jacobi rotations. Leaves the eigenvalues, negative ones as zero, on the diagonal."""
    keep_small()
    d = len(vectors)
    for a in range(d):
        for b in range(d):
            vectors[a, b, 0] = repeat(1.0 if a == b else 0.0)
    for _ in range(30):
        off = size = repeat(0.0)
        for a in range(d):
            size += absolute(matrix[a, a, 0])
            for b in range(a):
                off += absolute(matrix[a, b, 0])
        if total(if_less(1e-14 * size, off, 1.0, 0.0)) == 0.0:
            break
        for a in range(d):
            for b in range(a):
                entry, gap = matrix[a, b, 0], matrix[a, a, 0] - matrix[b, b, 0]
                root = absolute(gap) + sqrt(gap * gap + 4.0 * entry * entry) + 1e-100
                tangent = if_less(gap, 0.0, -2.0, 2.0) * entry / root
                cosine = 1.0 / sqrt(1.0 + tangent * tangent)
                sine = tangent * cosine
                for c in range(d):
                    x, y = vectors[c, a, 0], vectors[c, b, 0]
                    vectors[c, a, 0] = cosine * x + sine * y
                    vectors[c, b, 0] = cosine * y - sine * x
                    if c != a and c != b:
                        x, y = matrix[c, a, 0], matrix[c, b, 0]
                        matrix[c, a, 0] = matrix[a, c, 0] = cosine * x + sine * y
                        matrix[c, b, 0] = matrix[b, c, 0] = cosine * y - sine * x
                matrix[a, a, 0] += tangent * entry
                matrix[b, b, 0] -= tangent * entry
                matrix[a, b, 0] = matrix[b, a, 0] = repeat(0.0)
    for a in range(d):
        matrix[a, a, 0] = if_less(matrix[a, a, 0], 0.0, 0.0, matrix[a, a, 0])


@helper
def _from_eigen(matrix: Lanes, vectors: Lanes, a: int, b: int) -> Lanes:
    keep_small()
    entry = repeat(0.0)
    for c in range(len(vectors)):
        entry += vectors[a, c, 0] * matrix[c, c, 0] * vectors[b, c, 0]
    return entry


@helper
def _eliminate(system: Lanes, n_pivots: int) -> None:
    """Turn the lower triangle of [[A, B'], [B, C]] into one that ends in C - B A^-1 B'."""
    keep_small()
    for pivot in range(n_pivots):
        inverse = 1.0 / system[pivot, pivot, 0]
        for a in range(pivot + 1, len(system)):
            factor = system[a, pivot, 0] * inverse
            for b in range(pivot + 1, a + 1):
                system[a, b, 0] -= factor * system[b, pivot, 0]


@helper
def _clear(system: Lanes) -> None:
    keep_small()
    for a in range(len(system)):
        for b in range(a + 1):
            system[a, b, 0] = repeat(0.0)


@kernel
def pool_dependent(
    draws: np.ndarray,
    whitening: Whitening,
    white_cov: np.ndarray,
    sampling_scatter: np.ndarray,
    scratch: tuple[np.ndarray, ...],
    ones: np.ndarray,
    out: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Algorithm 1, step 2. ``sampling_scatter`` is what the moment estimator of Xi subtracts."""
    keep_small()
    white, matrix, vectors = as_lanes(scratch[0]), as_lanes(scratch[1]), as_lanes(scratch[2])
    system = as_lanes(scratch[3])
    estimate, covariance, heterogeneity = as_lanes(out[0]), as_lanes(out[1]), as_lanes(out[2])
    m, d = white.shape[:2]
    design, result, data = m * d, (m + 1) * d, (m + 2) * d
    for cell in range(estimate.shape[1]):
        for v in range(estimate.shape[2]):
            _whiten(as_lanes(draws), cell, v, whitening, white)
            _scatter(white, as_lanes(ones), matrix)
            for a in range(d):
                for b in range(d):
                    matrix[a, b, 0] = matrix[a, b, 0] / (m - 1) - sampling_scatter[cell, a, b]
            _clipped_eigen(matrix, vectors)
            # Bordering V by the design, the unwhitening and the data makes GLS one elimination.
            _clear(system)
            for a in range(design):
                for b in range(a + 1):
                    system[a, b, 0] = repeat(white_cov[cell, a, b])
            for a in range(d):
                for b in range(d):
                    system[result + a, design + b, 0] = repeat(whitening.backward[cell, a, b])
                    between = _from_eigen(matrix, vectors, a, b)
                    if v == 0:
                        heterogeneity[a, b, cell, 0] = between
                    for j in range(m):
                        system[j * d + a, j * d + b, 0] += between
                for j in range(m):
                    system[design + a, j * d + a, 0] = repeat(1.0)
                    system[data, j * d + a, 0] = white[j, a, 0]
            _eliminate(system, result)
            for a in range(d):
                estimate[a, cell, v] = whitening.centre[cell, a] - system[data, result + a, 0]
                for b in range(d):
                    covariance[a, b, cell, v] = system[result + max(a, b), result + min(a, b), 0]


@kernel
def pool_independent(
    draws: np.ndarray,
    sample_sizes: np.ndarray,
    whitening: Whitening,
    scratch: tuple[np.ndarray, ...],
    weights: np.ndarray,
    out: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Multivariate DerSimonian-Laird and its weighted mean, for covariances Sigma_ref / n.

    Sigma_ref is white here, so the eigenvectors of Xi diagonalise every model's weight.
    """
    keep_small()
    white, matrix, vectors = as_lanes(scratch[0]), as_lanes(scratch[1]), as_lanes(scratch[2])
    axes, sizes = as_lanes(scratch[3]), as_lanes(weights)
    estimate, covariance, heterogeneity = as_lanes(out[0]), as_lanes(out[1]), as_lanes(out[2])
    m, d = white.shape[:2]
    for cell in range(estimate.shape[1]):
        for v in range(estimate.shape[2]):
            _whiten(as_lanes(draws), cell, v, whitening, white)
            size = squares = repeat(0.0)
            for j in range(m):
                sizes[j, 0] = as_lanes(sample_sizes)[cell, j, v]
                size += sizes[j, 0]
                squares += sizes[j, 0] * sizes[j, 0]
            _scatter(white, sizes, matrix)
            inverse = 1.0 / (size - squares / size)
            for a in range(d):
                matrix[a, a, 0] -= m - 1
                for b in range(d):
                    matrix[a, b, 0] *= inverse
            _clipped_eigen(matrix, vectors)
            for a in range(d):
                estimate[a, cell, v] = repeat(whitening.centre[cell, a])
                for c in range(d):
                    if v == 0:
                        heterogeneity[a, c, cell, 0] = _from_eigen(matrix, vectors, a, c)
                    covariance[a, c, cell, v] = axes[a, c, 0] = repeat(0.0)
                    for b in range(d):
                        axes[a, c, 0] += whitening.backward[cell, a, b] * vectors[b, c, 0]
            for c in range(d):
                precision = mean = repeat(0.0)
                for j in range(m):
                    weight = sizes[j, 0] / (1.0 + sizes[j, 0] * matrix[c, c, 0])
                    precision += weight
                    for b in range(d):
                        mean += weight * vectors[b, c, 0] * white[j, b, 0]
                variance = 1.0 / precision
                for a in range(d):
                    estimate[a, cell, v] += axes[a, c, 0] * mean * variance
                    for b in range(d):
                        covariance[a, b, cell, v] += axes[a, c, 0] * axes[b, c, 0] * variance


@kernel
def update(
    first: np.ndarray,
    first_cov: np.ndarray,
    second: np.ndarray,
    second_cov: np.ndarray,
    informed: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Algorithm 4, where ``second`` estimates only the parameters numbered in ``informed``."""
    keep_small()
    system, covariance = as_lanes(scratch), as_lanes(first_cov)
    d, q = len(first), len(informed)
    for cell in range(out.shape[1]):
        for v in range(covariance.shape[3]):
            _clear(system)
            for b in range(q):
                for a in range(b, q):
                    own = covariance[informed[a], informed[b], cell, v]
                    system[a, b, 0] = own + as_lanes(second_cov)[a, b, cell, v]
                for a in range(d):
                    system[q + a, b, 0] = covariance[a, informed[b], cell, v]
                gap = as_lanes(second)[b, cell, v] - as_lanes(first)[informed[b], cell, v]
                system[q + d, b, 0] = gap
            _eliminate(system, q)
            for a in range(d):
                as_lanes(out)[a, cell, v] = as_lanes(first)[a, cell, v] - system[q + d, q + a, 0]
