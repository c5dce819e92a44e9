"""A model's members as one lazy array, which reads from its files only what is asked for."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import dask.array
import numpy as np

from xeea.conventions.fill_values import is_fill
from xeea.prepare.archive.pieces import Piece
from xeea.prepare.narrowing import SOURCES
from xeea.prepare.runs import run_starts

_CHUNK_BYTES = 64 * 2**20


class Layer(NamedTuple):
    """By time: which piece holds a member's value (-1 for none), and at which of its steps."""

    owner: np.ndarray
    step: np.ndarray


def _values(piece: Piece, steps: np.ndarray, space: tuple[Any, ...]) -> Any:
    values = piece.array.variable[slice(steps[0], steps[-1] + 1), *space].data
    values = values if len(values) == len(steps) else values[steps - steps[0]]
    factor, offset = piece.conversion
    if (factor, offset) == (1.0, 0.0):
        return values
    return np.where(is_fill(values), values, values.astype(np.float64) * factor + offset)


def _stretches(layer: Layer, longest_stride: int) -> list[slice]:
    """Of time, in each of which one piece is read forwards, without a long gap."""
    stride = np.diff(layer.step)
    cuts = np.flatnonzero((layer.owner[1:] >= 0) & ((stride < 1) | (stride > longest_stride))) + 1
    starts = np.union1d(run_starts(layer.owner), cuts).tolist()
    return list(map(slice, starts, [*starts[1:], len(layer.owner)]))


class Spliced:
    """(member, time, ...), from files. Dask fuses a later slice into its reads."""

    def __init__(
        self, pieces: list[Piece], members: list[Layer], space: Sequence[range], dtype: Any
    ) -> None:
        self.pieces, self.members, self.space, self.dtype = pieces, members, space, dtype
        self.shape = (len(members), len(members[0].owner), *map(len, space))
        self.ndim = len(self.shape)

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        if new := [axis for axis, one in enumerate(key) if one is None]:
            kept = [sum(not isinstance(one, int) for one in key[:axis]) for axis in new]
            return np.expand_dims(self[tuple(one for one in key if one is not None)], kept)
        key = (*key, *[slice(None)] * (self.ndim - len(key)))
        wanted = [np.arange(n)[one] for n, one in zip(self.shape, key, strict=True)]
        members, times, *cells = map(np.atleast_1d, wanted)
        if not all(index.size for index in (members, times, *cells)):
            return np.empty([index.size for index in wanted if index.ndim], self.dtype)
        box = tuple(
            slice(r[c.min()], r[c.max()] + 1) for r, c in zip(self.space, cells, strict=True)
        )
        parts = [self._read(self.members[j], times, box) for j in members]
        values = parts[0][None] if len(parts) == 1 else np.stack(parts)
        for axis, index in enumerate(cells, start=2):
            if (np.diff(index) != 1).any():
                values = values.take(index - index.min(), axis)
        return values.reshape([index.size for index in wanted if index.ndim])

    def _read(self, member: Layer, times: np.ndarray, box: tuple[slice, ...]) -> np.ndarray:
        layer, parts = Layer(member.owner[times], member.step[times]), []
        for stretch in _stretches(layer, 2):
            owner, steps = layer.owner[stretch.start], layer.step[stretch]
            if owner < 0:
                parts.append(
                    np.full((len(steps), *(s.stop - s.start for s in box)), np.nan, self.dtype)
                )
            else:
                parts.append(_values(self.pieces[owner], steps, box).astype(self.dtype, copy=False))
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def narrowed(self, indices: dict[int, Any]) -> Any:
        """Any times, and ranges in space."""
        times = indices.get(1, slice(None))
        space = [
            r[indices[axis][0] : indices[axis][-1] + 1] if axis in indices else r
            for axis, r in enumerate(self.space, start=2)
        ]
        members = [Layer(m.owner[times], m.step[times]) for m in self.members]
        return Spliced(self.pieces, members, space, self.dtype).as_dask()

    def as_dask(self) -> Any:
        """A chunk ends with its file, unless that would leave it small."""
        most = max(_CHUNK_BYTES // (self.dtype.itemsize * max(math.prod(self.shape[2:]), 1)), 1)
        most = most // 24 * 24 or most  # whole days, for any usual sub-daily step
        sizes: list[int] = []
        for length in np.diff(run_starts(self.members[0].owner), append=self.shape[1]).tolist():
            if sizes and sizes[-1] + length <= most // 8:
                sizes[-1] += length
            else:
                sizes += [most] * (length // most) + [length % most] * (length % most > 0)
        described = [(p.token, p.member, p.conversion, p.array.dims) for p in self.pieces]
        grid = [coord.values for coord in self.pieces[0].array.indexes.values()]
        token = dask.base.tokenize(
            described, grid, [tuple(m) for m in self.members], repr(self.space)
        )
        array = dask.array.from_array(
            self,
            (1, tuple(sizes), *self.shape[2:]),
            name=f"archive-{token}",
            meta=np.empty((0,) * self.ndim, self.dtype),
        )
        SOURCES[array.name] = self
        return array


def _of_datasets(pieces: list[Piece], layers: list[Layer], dtype: Any) -> Any:
    """One member from Dask arrays. Each later layer fills the NaN of those before it."""
    shape, filled = pieces[0].array.shape[1:], None
    for layer in layers:
        parts = []
        for stretch in _stretches(layer, 4):
            owner, steps = layer.owner[stretch.start], layer.step[stretch]
            if owner < 0:
                chunks = pieces[0].array.data.chunksize
                parts.append(
                    dask.array.full((len(steps), *shape), np.nan, dtype=dtype, chunks=chunks)
                )
            else:
                parts.append(_values(pieces[owner], steps, ()))
        values = dask.array.concatenate(parts).astype(dtype)
        filled = values if filled is None else dask.array.where(np.isnan(filled), values, filled)
    return filled


def spliced(pieces: list[Piece], members: list[list[Layer]]) -> Any:
    converted = [np.float64 for piece in pieces if piece.conversion != (1.0, 0.0)]
    dtype = np.result_type(np.float32, *(piece.array.dtype for piece in pieces), *converted)
    if all(piece.token for piece in pieces) and all(len(layers) == 1 for layers in members):
        space = [range(size) for size in pieces[0].array.shape[1:]]
        return Spliced(pieces, [layers[0] for layers in members], space, dtype).as_dask()
    lazy = []
    for piece in pieces:
        array = piece.array
        if array.chunks is None:
            steps = max(_CHUNK_BYTES * len(array) // max(array.nbytes, 1), 1)
            token = piece.token and f"{piece.token}-{piece.member}"
            array = array.chunk(dict.fromkeys(array.dims, -1) | {"time": steps}, token=token)
        lazy.append(piece._replace(array=array))
    return dask.array.stack([_of_datasets(lazy, layers, dtype) for layers in members])
