"""From padded samples to the standardised ones, end to end, on which the estimators work."""

import math

import numpy as np

from xeea.stats.kernels.jit import inlined, kernel


@inlined
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    """In four sums, so that no addition waits for the one before."""
    a = b = c = d = 0.0
    for quarter in range(len(first) // 4):
        at = 4 * quarter
        a += first[at] * second[at]
        b += first[at + 1] * second[at + 1]
        c += first[at + 2] * second[at + 2]
        d += first[at + 3] * second[at + 3]
    for rest in range(len(first) // 4 * 4, len(first)):
        a += first[rest] * second[rest]
    return (a + b) + (c + d)


@kernel
def standardise(
    values: np.ndarray,
    covariates: np.ndarray,
    sign: float,
    keeps_zero: bool,
    ones: np.ndarray,
    data: np.ndarray,
    starts: np.ndarray,
    centres: np.ndarray,
    covariances: np.ndarray,
) -> None:
    """Rows of ``data``, and of each cell's moments, are the value and then the covariates.

    ``values`` are (cell, sample), and NaN is left out. With ``keeps_zero`` they are divided by
    their mean; all else is centred and divided by its standard deviation.
    """
    for cell in range(len(values)):
        start = stop = starts[cell]
        for row in range(len(data)):
            given, stop = values[cell] if row == 0 else covariates[row - 1, cell], start
            for i in range(len(given)):
                data[row, stop] = given[i]
                stop += not math.isnan(values[cell, i])
            own = data[row, start:stop]
            centre = centres[row, cell] = _dot(own, ones) / len(own)
            for i in range(len(own)):
                own[i] -= centre
            for other in range(row + 1):
                covariance = _dot(own, data[other, start:stop]) / len(own)
                covariances[cell, row, other] = covariances[cell, other, row] = covariance
        starts[cell + 1] = stop
        for row in range(len(data)):
            own, offset = data[row, start:stop], 0.0
            factor = 1 / math.sqrt(covariances[cell, row, row])
            if row == 0:
                factor = sign * (1 / centres[0, cell] if keeps_zero else factor)
                offset = sign * keeps_zero
            for i in range(len(own)):
                own[i] = own[i] * factor + offset
