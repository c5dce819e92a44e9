"""Run the compiled pass over an array of any layout, with time last as it is seen."""

import math
from typing import NamedTuple

import numpy as np

from xeea.stats.kernels import fields

_START = {fields.MAXIMUM: -np.inf, fields.MINIMUM: np.inf, fields.SUM: 0.0, fields.LAST: np.nan}
_RING_VALUES = 2**16  # so that a window's rows stay in the cache


class Reduced(NamedTuple):
    values: np.ndarray  # (..., slot)
    counts: np.ndarray  # the weight of the valid steps


def as_kernel_input(values: np.ndarray) -> np.ndarray:
    """Contiguous native floats; no copy if they are that already."""
    kind = np.float32 if values.dtype == np.float32 else np.float64
    return np.require(values, kind, ["C", "A", "E"])


def reduce_windows(
    rule: int,
    values: np.ndarray,
    slots: np.ndarray,
    n_slots: int,
    weights: np.ndarray,
    ends_window: np.ndarray,
    window: int = 1,
    phase: int = 0,
) -> Reduced:
    """See the kernel. The result lies in memory as ``values`` does."""
    order = np.argsort([-abs(stride) for stride in values.strides], kind="stable").tolist()
    stored, at = as_kernel_input(values.transpose(order)), order.index(values.ndim - 1)
    outer, inner = math.prod(stored.shape[:at]), math.prod(stored.shape[at + 1 :])
    out, counts = np.full((outer, n_slots, inner), _START[rule]), np.zeros((outer, n_slots, inner))
    width = min(max(_RING_VALUES // (window + 3) // 8 * 8, 256), 2048, max(inner, 1))
    stored = stored.reshape(outer, values.shape[-1], inner).view()
    stored.flags.writeable = False  # or numba would compile once more for each kind
    fields.reduce_windows(
        rule,
        stored,
        phase % window,
        np.array(slots, np.int64),
        np.array(weights, np.float64),
        np.array(ends_window, bool),
        np.zeros((window + 3, width)),
        out,
        counts,
    )
    shape = [n_slots if axis == values.ndim - 1 else values.shape[axis] for axis in order]
    first, second = (part.reshape(shape).transpose(np.argsort(order)) for part in (out, counts))
    return Reduced(first, second)
