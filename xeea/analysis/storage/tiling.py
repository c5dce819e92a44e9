"""A Dataset's lazy variables as equal tiles, and running one task on each."""

import itertools
import os
from collections.abc import Callable, Hashable, Iterable
from functools import partial
from typing import Any, NamedTuple

import dask
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph

from xeea.analysis.lazy.graph import Blocks
from xeea.analysis.storage.staging import regroupings, staged
from xeea.execution.locations import Location
from xeea.execution.running import Receiver, run

Tile = dict[str, tuple[int, ...]]  # the number of each variable's chunk


def _unpacked(action: Any, tile: Tile, fields: list[str | None], *blocks: Any) -> Any:
    found = (b if f is None else b[f] for f, b in zip(fields, blocks, strict=True))
    return action(tile, dict(zip(tile, found, strict=True)))


class Tiling(NamedTuple):
    data: xr.Dataset
    lazy: dict[str, xr.Variable]
    sides: dict[Hashable, int]

    @classmethod
    def of(cls, data: xr.Dataset, silent_for: float) -> "Tiling":
        """Coordinates and text are loaded, since a file needs them whole."""
        data, whole = data.copy(), {}
        for name, variable in data.variables.items():
            if variable.chunks is None:
                continue
            if not variable.size:  # its graph can hold a whole fit
                variable.data = np.empty(variable.shape, variable.dtype)
            elif name in data.coords or variable.dtype.kind not in "fiub":
                whole[name] = variable.data

        def receive(_: Any, found: dict[Hashable, np.ndarray]) -> None:
            for name, values in found.items():
                data.variables[name].data = values

        if whole:
            labels = dask.delayed(dict)(whole)
            run("Reading labels", labels.dask, [labels.key], silent_for + 2, receive)
        lazy = {str(n): v.variable for n, v in data.data_vars.items() if v.chunks is not None}
        sides: dict[Hashable, int] = {}
        for variable in lazy.values():
            for dim, lengths in variable.chunksizes.items():
                sides[dim] = min(max(lengths), sides.get(dim, variable.sizes[dim]))
        return cls(
            data, {n: v.chunk({d: sides[d] for d in v.dims}) for n, v in lazy.items()}, sides
        )

    def tiles(self) -> list[Tile]:
        """A variable without one of the dimensions goes with the first tile along it."""
        counts = (range(-(-self.data.sizes[dim] // side)) for dim, side in self.sides.items())
        found = []
        for numbers in itertools.product(*counts) if self.lazy else ():
            place = dict(zip(self.sides, numbers, strict=True))
            later = {dim for dim, number in place.items() if number}
            own = {n: v.dims for n, v in self.lazy.items() if later.issubset(v.dims)}
            found += [{n: tuple(place[d] for d in dims) for n, dims in own.items()}] * bool(own)
        return found

    def chunk(self, name: str) -> tuple[int, ...]:
        return tuple(self.sides[dim] for dim in self.lazy[name].dims)

    @property
    def has_a_first_stage(self) -> bool:
        return any(regroupings(variable.data.dask) for variable in self.lazy.values())

    def run(
        self,
        stage: str,
        action: Callable[[Tile, dict[str, Any]], Any],
        tiles: Iterable[Tile],
        yearly: Location | None,
        silent_for: float,
        receive: Receiver | None = None,
    ) -> None:
        """``action`` gets a tile and its values, and ``receive`` what that returns."""
        name = f"save-{os.urandom(8).hex()}"  # a cluster must not take an earlier save for this one
        where = {n: Blocks.of(variable.data) for n, variable in self.lazy.items()}
        tasks = {
            (name, number): (
                partial(_unpacked, action, tile, [where[n].field for n in tile]),
                *(where[n].key(index) for n, index in tile.items()),
            )
            for number, tile in enumerate(tiles)
        }
        if not tasks:
            return
        graph = HighLevelGraph.from_collections(name, tasks, [v.data for v in self.lazy.values()])
        graph.dependencies[name] = {blocks.layer for blocks in where.values()}
        if yearly:
            graph = staged(graph, name, list(tasks), yearly, silent_for)
        stage += f" {len(tasks):,} tile{'s' * (len(tasks) > 1)}"
        run(stage, graph, list(tasks), silent_for, receive)
