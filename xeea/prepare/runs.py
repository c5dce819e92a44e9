"""Reduce runs of consecutive time steps, such as the hours of a day, in NumPy or Dask arrays."""

from collections.abc import Callable
from typing import Any

import dask.array
import numpy as np
from dask.array.overlap import ensure_minimum_chunksize

_CHUNK_BYTES = 64 * 2**20


def run_starts(labels: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.concatenate([[True], labels[1:] != labels[:-1]]))


def map_steps(
    function: Callable[..., np.ndarray], values: Any, *by_step: Any, lengths: tuple[int, ...]
) -> Any:
    """Apply ``function`` to each chunk of the last axis, with its part of the 1-D ``by_step``."""
    axes = tuple(range(values.ndim))
    return dask.array.blockwise(
        function,
        axes,
        values,
        axes,
        *(part for array in by_step for part in (array, axes[-1:])),
        adjust_chunks={axes[-1]: lengths},
        align_arrays=False,
        meta=np.empty((0,) * values.ndim),
    )


def reduce_runs(
    function: Callable[[np.ndarray, np.ndarray], np.ndarray],
    values: Any,
    labels: np.ndarray,
    by_step: np.ndarray | None = None,
    least_runs: int = 0,
) -> Any:
    """``function(values, by_step or labels)`` gives one last entry for each run of labels.

    Chunks only move their boundaries to the next run, so none grows by more than a run, unless it
    has fewer than ``least_runs`` and is small.
    """
    by_step = labels if by_step is None else by_step
    if isinstance(values, np.ndarray):
        return function(values, by_step)
    ends = np.append(run_starts(labels), len(labels))
    cuts = np.unique([0, *np.searchsorted(ends, np.cumsum(values.chunks[-1]))])
    run_bytes = values.dtype.itemsize * np.prod(values.chunksize[:-1]) * len(labels) / len(ends)
    if (least := min(least_runs, int(_CHUNK_BYTES / run_bytes), cuts[-1])) > 1:
        cuts = np.cumsum([0, *ensure_minimum_chunksize(least, np.diff(cuts).tolist())])
    steps = tuple(np.diff(ends[cuts]).tolist())
    values = values.rechunk({values.ndim - 1: steps}, method="tasks")
    parts = dask.array.from_array(by_step, chunks=(steps,))
    return map_steps(function, values, parts, lengths=tuple(np.diff(cuts).tolist()))


def unnested(block: Any) -> Any:
    """Dask nests a block in a list for each dimension that a result lacks."""
    while isinstance(block, list):
        (block,) = block
    return block
