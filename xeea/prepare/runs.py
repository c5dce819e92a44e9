"""Reduce runs of consecutive time steps, such as the hours of a day, in NumPy or Dask arrays."""

from collections.abc import Callable
from typing import Any

import dask.array
import numpy as np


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
    function: Callable[[np.ndarray, np.ndarray], np.ndarray], values: Any, labels: np.ndarray
) -> Any:
    """``function(values, labels)`` gives one entry on the last axis for each run of labels.

    Chunks only move their boundaries to the next run, so none grows by more than a run.
    """
    if isinstance(values, np.ndarray):
        return function(values, labels)
    ends = np.append(run_starts(labels), len(labels))
    cuts = np.unique([0, *np.searchsorted(ends, np.cumsum(values.chunks[-1]))])
    steps = tuple(np.diff(ends[cuts]).tolist())
    values = values.rechunk({values.ndim - 1: steps}, method="tasks")
    by_step = dask.array.from_array(labels, chunks=(steps,))
    return map_steps(function, values, by_step, lengths=tuple(np.diff(cuts).tolist()))
