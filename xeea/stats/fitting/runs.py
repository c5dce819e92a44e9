"""The members of ragged ensembles without their padding."""

import itertools
from typing import NamedTuple

import numpy as np


class Runs(NamedTuple):
    """In the order of their sources, each of which has at least one."""

    values: np.ndarray  # (cell, run, year)
    source: np.ndarray
    member: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Runs":
        """From (cells..., source, member, year), leaving out members that have no value."""
        present = np.zeros(values.shape[-3:-1], bool)
        if values.size:
            present |= ~np.isnan(np.fmax.reduce(values, axis=(*range(values.ndim - 3), -1)))
        present[:, 0] |= ~present.any(axis=1)
        source, member = np.nonzero(present)
        packed = np.empty((*values.shape[:-3], len(source), values.shape[-1]))
        for j, start in enumerate(np.searchsorted(source, np.arange(len(present)))):
            own = member[source == j]
            wanted = slice(len(own)) if own[-1] < len(own) else own
            packed[..., start : start + len(own), :] = values[..., j, wanted, :]
        return cls(packed.reshape(-1, *packed.shape[-2:]), source, member)

    @classmethod
    def of_all(cls, values: np.ndarray) -> "Runs":
        """From (cell, source, member, year), padding included."""
        source, member = np.indices(values.shape[1:3]).reshape(2, -1)
        return cls(values.reshape(len(values), len(source), values.shape[3]), source, member)

    @property
    def starts(self) -> np.ndarray:
        return np.searchsorted(
            self.source, np.arange(self.source[-1:].sum() + bool(self.source.size))
        )

    def by_source(self, by_run: np.ndarray) -> np.ndarray:
        """Sums from (cell, run, ...) to (cell, source, ...)."""
        kind = np.result_type(by_run, np.int64)
        if by_run.ndim == 2 or not by_run.size:
            return np.add.reduceat(by_run, self.starts, axis=1, dtype=kind)
        return np.stack([part.sum(axis=1, dtype=kind) for part in self.split(by_run)], axis=1)

    def split(self, by_run: np.ndarray) -> list[np.ndarray]:
        ends = [*self.starts.tolist(), len(self.source)]
        return [by_run[:, start:stop] for start, stop in itertools.pairwise(ends)]

    def padded(self, by_run: np.ndarray, fill: float) -> np.ndarray:
        """From (cell, run, ...) to (cell, source, member, ...)."""
        shape = len(by_run), len(self.starts), self.member.max(initial=0) + 1, *by_run.shape[2:]
        if shape[1] * shape[2] == len(self.source):
            return by_run.reshape(shape)
        dense = np.full(shape, fill, by_run.dtype)
        dense[:, self.source, self.member] = by_run
        return dense

    def slots(self, n_members: int) -> np.ndarray:
        """Each run's place along an axis of members, which has length 1 if they all share it."""
        return np.minimum(self.member, n_members - 1)

    def of_each(self, by_member: np.ndarray) -> np.ndarray:
        """From (..., source, member or 1, year) to (..., run, year)."""
        return by_member[..., self.source, self.slots(by_member.shape[-2]), :]
