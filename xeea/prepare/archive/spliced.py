"""A model's members as one lazy array, which reads from its files only what is asked for."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import dask.array
import numpy as np
import xarray as xr

from xeea.conventions.kinds import Conversion
from xeea.conventions.masks import Mask
from xeea.execution.layers import ARCHIVE
from xeea.prepare.archive.pieces import Piece
from xeea.prepare.runs import run_starts

_CHUNK_BYTES = 64 * 2**20


class Layer(NamedTuple):
    """By time: which piece holds a member's value (-1 for none), and at which of its steps."""

    owner: np.ndarray
    step: np.ndarray

    @classmethod
    def empty(cls, length: int) -> "Layer":
        return cls(np.full(length, -1, np.int32), np.zeros(length, np.int32))

    def at(self, times: Any) -> "Layer":
        return Layer(self.owner[times], self.step[times])


class _Stretch(NamedTuple):
    """Steps of one piece, or of none."""

    variable: xr.Variable | None
    conversion: Conversion
    steps: range | np.ndarray

    def values(self, space: tuple[Any, ...]) -> Any:
        assert self.variable is not None
        steps = self.steps
        values = self.variable[slice(steps[0], steps[-1] + 1), *space].data
        values = values if len(values) == len(steps) else values[np.subtract(steps, steps[0])]
        factor, offset = self.conversion
        return values.astype(np.float64) * factor + offset if self.conversion.changes else values


def _stretches(
    pieces: Sequence[tuple[xr.Variable, Conversion]], layer: Layer, longest_stride: int
) -> list[_Stretch]:
    """In each one piece is read forwards, without a long gap."""
    stride, found = np.diff(layer.step), []
    jumps = (layer.owner[1:] >= 0) & ((stride < 1) | (stride > longest_stride))
    starts = [0, *(np.flatnonzero(jumps | (np.diff(layer.owner) != 0)) + 1).tolist()]
    for start, stop in itertools.pairwise([*starts, len(layer.owner)]):
        owner, steps = layer.owner[start], layer.step[start:stop]
        even = range(steps[0], steps[0] + len(steps))
        if owner < 0:
            found.append(_Stretch(None, Conversion(), even))
        else:
            variable, conversion = pieces[owner]
            found.append(_Stretch(variable, conversion, even if even[-1] == steps[-1] else steps))
    return found


@dataclass(frozen=True, eq=False)
class Reading:
    """All that a task needs for some steps of one member, and no more."""

    stretches: list[_Stretch]
    box: tuple[slice, ...]
    dtype: np.dtype
    token: str

    def __dask_tokenize__(self) -> str:
        return self.token  # xarray would read the values to find one

    @property
    def length(self) -> int:
        return sum(len(stretch.steps) for stretch in self.stretches)

    def read(self) -> np.ndarray:
        shape = [part.stop - part.start for part in self.box]
        parts = [
            np.full((len(stretch.steps), *shape), np.nan, self.dtype)
            if stretch.variable is None
            else stretch.values(self.box).astype(self.dtype, copy=False)
            for stretch in self.stretches
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


@dataclass(frozen=True, eq=False)
class Spliced:
    """(member, time, ...) from files, less the axes in ``dropped``, which have one entry."""

    pieces: list[tuple[xr.Variable, Conversion]]
    members: list[Layer]
    space: list[range]
    dtype: np.dtype
    stored: tuple[int, ...]  # the largest of the files' own chunks, in time and space
    depths: list[int]  # those in time, by piece
    token: str
    dropped: frozenset[int] = frozenset()

    def __dask_tokenize__(self) -> str:
        return self.token

    @property
    def axes(self) -> list[int]:
        return [axis for axis in range(2 + len(self.space)) if axis not in self.dropped]

    @property
    def shape(self) -> tuple[int, ...]:
        every = len(self.members), len(self.members[0].owner), *map(len, self.space)
        return tuple(every[axis] for axis in self.axes)

    @property
    def ndim(self) -> int:
        return len(self.axes)

    def narrowed(self, key: Sequence[Any]) -> "Spliced | None":
        """Any members and times, and ranges in space. None for another selection, or none."""
        members, space, dropped = self.members, list(self.space), set(self.dropped)
        for axis, size, one in zip(self.axes, self.shape, key, strict=False):
            if isinstance(one, slice) and one == slice(None):
                continue
            wanted = np.arange(size)[one]
            dropped |= {axis} if wanted.ndim == 0 else set()
            if not (wanted := wanted.ravel()).size or (axis > 1 and (np.diff(wanted) != 1).any()):
                return None
            if axis == 0:
                members = [members[j] for j in wanted]
            elif axis == 1:
                members = [m.at(one if isinstance(one, slice) else wanted) for m in members]
            else:
                space[axis - 2] = space[axis - 2][wanted[0] : wanted[-1] + 1]
        token = dask.base.tokenize(self.token, *key)
        return replace(self, members=members, space=space, dropped=frozenset(dropped), token=token)

    def reading(self, member: int, times: slice, cells: Sequence[slice]) -> Reading:
        box = tuple(slice(r[c].start, r[c].stop) for r, c in zip(self.space, cells, strict=True))
        stretches = _stretches(self.pieces, self.members[member].at(times), 2)
        return Reading(stretches, box, self.dtype, f"{self.token}{member}{times}{box}")

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        """Dask fuses later selections into this. Their box is read, and they are taken from it."""
        sizes, box, rest = iter(self.shape), [], []
        for one in key:
            wanted = None if one is None else np.arange(next(sizes))[one]
            if wanted is not None and not wanted.size:
                return np.broadcast_to(np.zeros((), self.dtype), self.shape)[key]
            box += [] if wanted is None else [slice(wanted.min(), wanted.max() + 1)]
            steps = None if wanted is None else wanted - wanted.min()
            whole = steps is not None and steps.ndim == 1 and (np.diff(steps) == 1).all()
            rest.append(slice(None) if whole else steps)
        part = self.narrowed(box)
        assert part is not None
        every = [slice(None)] * len(self.space)
        runs = [part.reading(j, slice(None), every).read() for j in range(len(part.members))]
        values = (runs[0] if len(runs) == 1 else np.stack(runs)).reshape(part.shape)
        for axis, one in reversed(list(enumerate(one for one in rest if one is not None))):
            values = values if isinstance(one, slice) else values.take(one, axis)
        kept = [one for one in rest if one is None or isinstance(one, slice) or one.ndim]
        return np.expand_dims(values, [axis for axis, one in enumerate(kept) if one is None])

    @cached_property
    def chunks(self) -> list[tuple[int, ...]]:
        """Along every axis. None splits a stored chunk, so that each is read once."""
        layer, deep = self.members[0], self.stored[0]
        sides = [len(cells) for cells in self.space]
        depth = self.dtype.itemsize * min(deep, len(layer.owner))
        for axis, stored in enumerate(self.stored[1:]):
            fitting = _CHUNK_BYTES * sides[axis] // (depth * math.prod(sides))
            sides[axis] = min(sides[axis], max(fitting // stored, 1) * stored)
        space = [
            _lengths(np.arange(r.start, r.stop) // side if side < len(r) else np.zeros(len(r)))
            for r, side in zip(self.space, sides, strict=True)
        ]
        most = max(_CHUNK_BYTES // (self.dtype.itemsize * math.prod(sides)), 1)
        most = most // 24 * 24 or most  # whole days, for any usual sub-daily step
        sizes: list[int] = []
        for own in np.split(np.arange(len(layer.owner)), run_starts(layer.owner)[1:]):
            if (
                sizes and sizes[-1] + len(own) <= most // 8
            ):  # a chunk ends with its file, unless small
                sizes[-1] += len(own)
            elif deep > 1 and layer.owner[own[0]] >= 0:
                stored = self.depths[layer.owner[own[0]]]
                sizes += _lengths(layer.step[own] // (max(most // stored, 1) * stored))
            else:
                sizes += _lengths((own - own[0]) // most)
        return [(1,) * len(self.members), tuple(sizes), *space]

    def as_dask(self) -> "ArchiveArray":
        plain = dask.array.from_array(
            self,
            tuple(self.chunks[axis] for axis in self.axes),
            name=ARCHIVE + self.token,
            meta=np.empty((0,) * self.ndim, self.dtype),
        )
        array = ArchiveArray(plain.dask, plain.name, plain.chunks, meta=plain._meta)
        array.spliced = self
        return array


def _lengths(labels: np.ndarray) -> tuple[int, ...]:
    return tuple(np.diff(run_starts(labels), append=len(labels)).tolist())


def source_of(array: Any) -> Spliced | None:
    """Of a Dask array that is an archive, or a selection of one, and nothing more."""
    spliced: Spliced | None = getattr(array, "spliced", None)
    return spliced if spliced and array.name == ARCHIVE + spliced.token else None


class ArchiveArray(dask.array.Array):
    """A selection of it is an archive too, so that later steps can plan their reads."""

    spliced: Spliced

    def __getitem__(self, key: Any) -> Any:
        parts = dask.array.slicing.replace_ellipsis(
            self.ndim, key if type(key) is tuple else (key,)
        )
        lists = [one for one in parts if not isinstance(one, slice | int | np.integer)]
        is_simple = len(parts) <= self.ndim and len(lists) <= 1
        is_simple &= all(isinstance(one, np.ndarray) and one.ndim == 1 for one in lists)
        source = source_of(self)
        fewer = source.narrowed(parts) if source and is_simple else None
        return super().__getitem__(key) if fewer is None else fewer.as_dask()

    def copy(self) -> Any:
        return source.as_dask() if (source := source_of(self)) else super().copy()


def _of_datasets(
    pieces: list[tuple[xr.Variable, Conversion]], layers: list[Layer], dtype: Any
) -> Any:
    """One member from Dask arrays. Each later layer fills the NaN of those before it."""
    first, filled = pieces[0][0].data, None
    for layer in layers:
        parts = [
            dask.array.full(
                (len(one.steps), *first.shape[1:]), np.nan, dtype=dtype, chunks=first.chunksize
            )
            if one.variable is None
            else one.values(())
            for one in _stretches(pieces, layer, 4)
        ]
        values = dask.array.concatenate(parts).astype(dtype)
        filled = values if filled is None else dask.array.where(np.isnan(filled), values, filled)
    return filled


def spliced(pieces: list[Piece], members: list[list[Layer]]) -> Any:
    converted = [np.float64 for piece in pieces if piece.conversion != (1.0, 0.0)]
    dtype = np.result_type(np.float32, *{piece.variable.dtype for piece in pieces}, *converted[:1])
    if all(piece.token for piece in pieces) and all(len(layers) == 1 for layers in members):
        first, single = pieces[0], [layers[0] for layers in members]
        described = [(p.token, p.member, p.conversion, p.variable.dims) for p in pieces]
        token = dask.base.tokenize(repr(described), first.grid.token, [tuple(m) for m in single])
        return Spliced(
            [(piece.variable, piece.conversion) for piece in pieces],
            single,
            [range(size) for size in first.variable.shape[1:]],
            dtype,
            tuple(np.max([piece.stored for piece in pieces], axis=0).tolist()),
            [piece.stored[0] for piece in pieces],
            token,
        ).as_dask()
    lazy = []
    for piece in pieces:
        array = piece.array
        if array.chunks is None:
            steps = max(_CHUNK_BYTES * len(array) // max(array.nbytes, 1), 1)
            token = piece.token and f"{piece.token}-{piece.member}"
            chunks = dict.fromkeys(array.dims, -1) | {"time": steps}
            array = array.chunk(chunks, name_prefix=ARCHIVE if token else "xarray-", token=token)
        mask = Mask.of(piece.variable, piece.origin)  # which a file has applied as it was read
        variable = array.variable if piece.token else mask.applied(array.variable)
        lazy.append((variable, piece.conversion))
    return dask.array.stack([_of_datasets(lazy, layers, dtype) for layers in members])
