"""One pass over daily or finer fields, in their own memory order and type.

Arrays are (outer, time, inner), so that the innermost loop runs along memory and vectorises.
"""

import math

import numpy as np

from xeea.stats.kernels.jit import inlined, kernel

MAXIMUM, MINIMUM, SUM, LAST = range(4)
_ONE, _TWO, _THREE = np.arange(1, 4, dtype=np.uint64)  # unsigned, so no index can wrap round


@inlined
def _gather(rule: int, values: np.ndarray, weight: float, out: np.ndarray) -> None:
    """NaN is skipped, since no comparison with it holds."""
    if rule == MAXIMUM:
        for i in range(len(out)):
            out[i] = values[i] if values[i] > out[i] else out[i]
    elif rule == MINIMUM:
        for i in range(len(out)):
            out[i] = values[i] if values[i] < out[i] else out[i]
    elif rule == SUM:
        for i in range(len(out)):
            out[i] += weight * values[i] if values[i] == values[i] else 0.0
    else:
        for i in range(len(out)):
            out[i] = values[i]


@kernel
def reduce_windows(
    rule: int,
    values: np.ndarray,
    phase: int,
    slots: np.ndarray,
    weights: np.ndarray,
    ends_window: np.ndarray,
    ring: np.ndarray,
    out: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Gather the sums over windows into ``out[:, slots[t]]``, and the weights of valid steps.

    A step with a negative slot is skipped. ``ring`` has a row for each step of the window, and
    three more. A window's sum is the end of one stretch of that length plus the start of the next
    (van Herk, Gil and Werman), so its cost is constant and nothing is ever subtracted. Stretches
    start where ``phase + t`` is a multiple of the window.
    """
    window, width = len(ring) - 3, ring.shape[1]
    for outer in range(values.shape[0]):
        for start in range(0, values.shape[2], width):
            stop = min(start + width, values.shape[2])
            n = stop - start
            head, total = ring[window + 1, :n], ring[window + 2, :n]
            for t in range(values.shape[1]):
                if slots[t] < 0:
                    continue
                j = (phase + t) % window
                row, tail = ring[j, :n], ring[j + 1, :n]  # the row after the last stays zero
                source = values[outer, t, start:stop]
                for i in range(n):
                    row[i] = source[i]
                count, weight = counts[outer, slots[t], start:stop], weights[t]
                for i in range(n):
                    count[i] += weight if row[i] == row[i] else 0.0
                for i in range(n):
                    head[i] = row[i] + (head[i] if j else 0.0)
                    total[i] = head[i] + tail[i]
                if ends_window[t]:
                    _gather(rule, total, weight, out[outer, slots[t], start:stop])
                for back in range(window - 2 if j == window - 1 else 0, 0, -1):
                    earlier, later = ring[back, :n], ring[back + 1, :n]
                    for i in range(n):
                        earlier[i] += later[i]


@inlined
def _dot(row: np.ndarray, start: int, stop: int, cells: np.ndarray, weights: np.ndarray) -> float:
    """In four sums, so that no addition waits for the one before."""
    cells, weights, a, b, c, d = cells[start:stop], weights[start:stop], 0.0, 0.0, 0.0, 0.0
    for quarter in range(len(cells) // 4):
        at = np.uint64(4 * quarter)
        a += weights[at] * row[cells[at]]
        b += weights[at + _ONE] * row[cells[at + _ONE]]
        c += weights[at + _TWO] * row[cells[at + _TWO]]
        d += weights[at + _THREE] * row[cells[at + _THREE]]
    for rest in range(len(cells) // 4 * 4, len(cells)):
        a += weights[rest] * row[cells[rest]]
    return (a + b) + (c + d)


@kernel
def sparse_means(
    values: np.ndarray,
    starts: np.ndarray,
    cells: np.ndarray,
    weights: np.ndarray,
    totals: np.ndarray,
    out: np.ndarray,
    shares: np.ndarray,
) -> None:
    """Means of ``values`` (map, cell) by sparse rows of weights, over the share that is not NaN."""
    for t in range(len(values)):
        row = values[t]
        for region in range(len(starts) - 1):
            weight = totals[region]
            total = _dot(row, starts[region], starts[region + 1], cells, weights)
            if math.isnan(total):
                total = weight = 0.0
                for at in range(starts[region], starts[region + 1]):
                    if not math.isnan(row[cells[at]]):
                        total += weights[at] * row[cells[at]]
                        weight += weights[at]
            out[t, region], shares[t, region] = total / weight, weight / totals[region]
