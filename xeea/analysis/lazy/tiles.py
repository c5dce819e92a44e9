"""Cut a map into tiles of bounded memory and work, whatever chunks it came in."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import dask
import numpy as np
import psutil
from dask.utils import format_bytes, parse_bytes

from xeea.errors import TooLargeError

Chunks = tuple[tuple[int, ...], ...]

SMALL_TILE, LARGE_TILE = 16 * 2**20, 128 * 2**20
_MANY_TASKS, _FEW_TASKS = 8192, 32
_LEAST_WORK = 1e7  # samples refitted: about a tenth of a second, to outweigh the scheduler
_WORKING_COPIES = 6  # a task's peak memory over the size of its inputs and outputs


class Cost(NamedTuple):
    """Of one cell."""

    samples_refitted: float = 0.0
    scratch_bytes: float = 0.0


def check_memory(bytes_per_cell: float, cost: Cost, held_bytes: float) -> None:
    """Refuse a request of which one cell overfills a task, or whose eager result overfills RAM."""
    limit = dask.config.get("xeea.task_memory", "2 GiB")
    needed = _WORKING_COPIES * bytes_per_cell + cost.scratch_bytes
    if needed > parse_bytes(limit):
        raise TooLargeError(
            f"One cell would need {format_bytes(int(needed))} of memory, and the limit for a task "
            f"is {limit}. Lower n_boot, use fewer sources or scenarios, or raise the limit with "
            "dask.config.set({'xeea.task_memory': '8 GiB'})."
        )
    installed = psutil.virtual_memory().total
    if held_bytes > installed:
        raise TooLargeError(
            f"The result would need {format_bytes(int(held_bytes))} of memory, and this machine's "
            f"limit is {format_bytes(installed)}. Lower n_boot, or pass data.chunk() so that "
            "cells are processed a few at a time."
        )


def cells_per_tile(n_cells: int, bytes_per_cell: float, cost: Cost) -> float:
    """Small tiles, unless that makes too many; enough to share out, unless each is trivial."""
    tile_bytes = min(max(n_cells * bytes_per_cell / _MANY_TASKS, SMALL_TILE), LARGE_TILE)
    shared_out = max(n_cells / _FEW_TASKS, _LEAST_WORK / max(cost.samples_refitted, 1))
    return min(tile_bytes / max(bytes_per_cell, 1), shared_out)


def common_chunks(sizes: Sequence[int], chunkings: Sequence[Sequence[Any]]) -> Chunks:
    """Chunks that straddle no boundary of any chunking. None stands for an absent dimension."""
    common = []
    for axis, size in enumerate(sizes):
        ends = {size}.union(*(itertools.accumulate(c[axis] or ()) for c in chunkings)) - {0}
        common.append(tuple(np.diff([0, *sorted(ends)]).tolist()))
    return tuple(common)


def subdivide(chunks: Chunks, most_cells: float) -> Chunks:
    """By halving, so that the tiles of a large fit nest in those of a small one.

    They stay equal wherever they can, since a Zarr store would otherwise have to cut them anew.
    """
    found = list(chunks)
    while math.prod(sides := [max(lengths) for lengths in found]) > max(most_cells, 1):
        axis = sides.index(longest := max(sides))
        halves = len(found[axis]) > 1 and longest % 2 == 0
        side = longest // 2 if halves else 1 << (longest - 1).bit_length() - 1
        found[axis] = tuple(min(side, n - at) for n in found[axis] for at in range(0, n, side))
    return tuple(found)


def nesting(old: tuple[int, ...], new: tuple[int, ...]) -> tuple[list[int], list[slice]]:
    """In which of the ``old`` chunks of an axis each of the ``new`` lies, and where."""
    old_starts, starts = np.cumsum([0, *old[:-1]]), np.cumsum([0, *new[:-1]])
    parents = np.searchsorted(old_starts, starts, side="right") - 1
    offsets = (starts - old_starts[parents]).tolist()
    return parents.tolist(), [slice(at, at + n) for at, n in zip(offsets, new, strict=True)]
