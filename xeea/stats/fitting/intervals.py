"""Bootstrap intervals and tests that survive infinite replicates."""

import numpy as np

from xeea.stats.model.status import MIN_USABLE_SHARE

# Draws from a posterior that rule the event out are refuted by it, however many they are.
_LEAST_POSTERIOR_SHARE = 0.05


def count_true(flags: np.ndarray) -> np.ndarray:
    return flags.view(np.uint8).sum(axis=-1, dtype=np.uint32)  # several times quicker than of bools


def _quantile(ordered: np.ndarray, count: np.ndarray, probability: float) -> np.ndarray:
    position = probability * np.maximum(count - 1, 0)
    below, above = (
        np.take_along_axis(ordered, index.astype(np.intp)[..., None], axis=-1)[..., 0]
        for index in (np.floor(position), np.ceil(position))
    )
    between = below + (position % 1) * (above - below)
    # Interpolating to or from infinity is undefined: take the neighbour further out.
    outer = above if probability > 0.5 else below
    return np.where(np.isfinite(below) & np.isfinite(above), between, outer)


def _median(ordered: np.ndarray, count: np.ndarray) -> np.ndarray:
    below, above = (
        np.take_along_axis(ordered, index[..., None], axis=-1)[..., 0]
        for index in (np.maximum(count - 1, 0) // 2, count // 2)
    )
    return (below + above) / 2


def median(replicates: np.ndarray) -> np.ndarray:
    """Along the last axis, which is all NaN or has none. No whole sort is needed for that."""
    half = replicates.shape[-1] // 2
    parted = np.partition(replicates, half, axis=-1)
    below = parted[..., half] if replicates.shape[-1] % 2 else parted[..., :half].max(axis=-1)
    return (below + parted[..., half]) / 2


def interval(draws: np.ndarray, confidence: float, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """From (..., 1 + replicate) to (stat, ...), and the number of NaN replicates left out.

    ``kind`` is "percentile", "basic", or "posterior", whose estimate is the replicates' median.
    """
    estimate, n_boot = draws[..., 0], draws.shape[-1] - 1
    rows = np.full((3, *estimate.shape), np.nan)
    rows[0] = estimate
    if n_boot == 0:
        return rows, np.zeros(estimate.shape, int)
    ordered = np.sort(draws[..., 1:], axis=-1)
    undefined = np.zeros(estimate.shape, int)
    incomplete = np.isnan(ordered[..., -1])
    undefined[incomplete] = np.isnan(ordered[incomplete]).sum(axis=-1)
    count = n_boot - undefined
    bounds = np.stack([_quantile(ordered, count, 0.5 + s * confidence / 2) for s in (-1, 1)])
    if kind == "basic":  # an infinite estimate cannot be a mirror
        bounds = np.where(np.isfinite(estimate), 2 * estimate - bounds[::-1], bounds)
    usable = (count >= MIN_USABLE_SHARE * n_boot) & ~np.isnan(estimate)
    if kind == "posterior":
        usable = count >= max(_LEAST_POSTERIOR_SHARE * n_boot, min(20, n_boot / 2))
        rows[0] = np.where(usable, _median(ordered, count), np.nan)
    rows[1:] = np.where(usable, bounds, np.nan)
    return rows, undefined


def sign_p_value(replicates: np.ndarray) -> np.ndarray:
    """Twice the share of replicates on the rarer side of zero, counting the estimate among them."""
    count = count_true(replicates == replicates)
    rarer = np.minimum(count_true(replicates <= 0), count_true(replicates >= 0))
    return np.where(count > 0, np.minimum(2 * (rarer + 1) / (count + 1), 1.0), np.nan)


def expectation(log_probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Over the replicates that are not NaN: the log of the mean probability, and the share of 0."""
    count = count_true(log_probabilities == log_probabilities)
    top = np.fmax.reduce(log_probabilities, axis=-1, keepdims=True, initial=-1e300)
    scaled = np.fmax(np.exp(log_probabilities - top), 0.0)
    zeros = count_true(log_probabilities == -np.inf)
    return np.log(scaled.sum(axis=-1) / count) + top[..., 0], zeros / count
