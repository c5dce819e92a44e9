"""Random numbers as a pure function of a key and a position.

A draw then depends on neither the chunk, the order of work nor the NumPy version.
"""

import hashlib

import numpy as np

from xeea.stats.kernels.jit import inlined, kernel


def stream_key(seed: int, *labels: str) -> np.uint64:
    digest = hashlib.sha256("\0".join([str(seed), *labels]).encode()).digest()
    return np.uint64(int.from_bytes(digest[:8], "little"))


@inlined
def uniform(key: np.uint64, position: int) -> float:
    """One output of Steele, Lea and Flood's SplitMix64, strictly between 0 and 1."""
    bits = key + np.uint64(position + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def _fill(key: np.uint64, out: np.ndarray) -> None:
    for position in range(len(out)):
        out[position] = uniform(key, position)


def uniforms(key: np.uint64, *shape: int) -> np.ndarray:
    """The start of a stream."""
    out = np.empty(shape)
    _fill(key, out.reshape(-1))
    return out


def evenly_spread(key: np.uint64, n_axes: int, count: int) -> np.ndarray:
    """Weyl's sequence. Cells share these points, so random ones would give a map a common error.

    `scipy.stats.qmc` has no such sequence, and another would change published intervals.
    """
    candidates = range(2, 4 + n_axes**2)
    primes = [n for n in candidates if all(n % k for k in range(2, n))][:n_axes]
    start = uniforms(key, n_axes, 1)
    return ((start + np.sqrt(primes)[:, None] * np.arange(count)) % 1).clip(1e-12)


@inlined
def draw_counts(key: np.uint64, replicate: int, block_length: int, counts: np.ndarray) -> None:
    """How often a resample holds each unit, drawing circular blocks of consecutive units."""
    n = len(counts)
    for unit in range(n):
        counts[unit] = 0
    for first in range(0, n, block_length):
        unit = int(uniform(key, replicate * n + first) * n)
        for _ in range(min(block_length, n - first)):
            counts[unit] += 1
            unit = unit + 1 if unit + 1 < n else 0
