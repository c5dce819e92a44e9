"""The first stage of a save: yearly values go to files, from which the tiles then read.

Each chunk of a `Regrouping`'s source is one file, with its blocks end to end. So a chunk is made
once, whatever interrupts the save, and a block is one range of bytes in each file.
"""

import math
import os
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.optimization import cull

from xeea.analysis.lazy.regroup import Index, Regrouping, regrouping_of
from xeea.analysis.storage.workspace import NotSharedError, keeping_warnings
from xeea.errors import warn
from xeea.execution.layers import REGROUPED, upstream
from xeea.execution.locations import Location
from xeea.execution.running import run

_HELD_BYTES = 512 * 2**20  # beyond which even cheap values wait on disk, and not in memory
_EMPTY = ".nan"  # ends the name of a chunk that has no value, such as a member that is padding


def _name(index: Index) -> str:
    return "-".join(map(str, ("chunk", *index)))


def _slices_of_blocks(regrouping: Regrouping, index: Index) -> dict[Index, tuple[slice, ...]]:
    """Within one chunk, in the order of the file."""
    found: dict[Index, tuple[slice, ...]] = {(): ()}
    for axis, k in enumerate(index):
        parents, slices = regrouping.nesting.get(axis, ([k], [slice(None)]))
        own = [(b, slices[b]) for b, parent in enumerate(parents) if parent == k]
        found = {(*block, b): (*cut, one) for block, cut in found.items() for b, one in own}
    return found


def _write(folder: Location, regrouping: Regrouping, index: Index, chunk: Any) -> None:
    chunk = np.asarray(chunk, regrouping.dtype)
    if chunk.dtype.kind == "f" and np.isnan(np.fmax.reduce(chunk, axis=None)):
        files = {_name(index) + _EMPTY: b""}
    else:
        blocks = _slices_of_blocks(regrouping, index).values()
        files = {_name(index): b"".join(chunk[slices].tobytes() for slices in blocks)}
    with folder.access.guarded():
        folder.write(files)


def _read(folder: Location, regrouping: Regrouping, empty: set[str], block: Index) -> np.ndarray:
    parts, axes = list(regrouping.parts(block)), regrouping.blocks
    before = 0  # cells of the blocks that precede it
    for other in _slices_of_blocks(regrouping, parts[0][0]):
        if other == block:
            break
        before += math.prod(regrouping.shape(other)[axis] for axis in axes)
    own, shapes, ranges = regrouping.shape(block), [], []
    for index, _, _ in parts:
        shapes.append(
            [own[a] if a in axes else regrouping.chunks[a][k] for a, k in enumerate(index)]
        )
        size = regrouping.dtype.itemsize * math.prod(shapes[-1])
        start = before * size // math.prod(own[axis] for axis in axes)
        if _name(index) not in empty:
            ranges.append((f"{folder.path}/{_name(index)}", start, start + size))
    with folder.access.guarded():
        contents = iter(folder.read_ranges(ranges))
    pieces = (
        np.nan
        if _name(index) in empty
        else np.frombuffer(next(contents), regrouping.dtype).reshape(shape)[
            tuple(slice(None) if axis in axes else one for axis, one in enumerate(slices))
        ]
        for (index, slices, _), shape in zip(parts, shapes, strict=True)
    )
    return regrouping.assemble(block, pieces)


def _is_staged(regrouping: Regrouping) -> bool:
    cells = (max(c) if a in regrouping.blocks else sum(c) for a, c in enumerate(regrouping.chunks))
    held = math.prod(cells) * regrouping.dtype.itemsize
    return regrouping.dtype.kind in "fiub" and (regrouping.is_costly or held > _HELD_BYTES)


def regroupings(graph: HighLevelGraph) -> dict[str, Regrouping]:
    """Those that are worth a stage, by layer."""
    found = {n: regrouping_of(v) for n, v in graph.layers.items() if n.startswith(REGROUPED)}
    return {name: one for name, one in found.items() if _is_staged(one)}


def _replaced(graph: HighLevelGraph, layers: dict[str, Any], ends: Iterable[str]) -> HighLevelGraph:
    """With ``layers`` that need no others, and only with what then leads to the layers ``ends``."""
    dependencies = {**graph.dependencies, **{name: set() for name in layers}}
    every = {**graph.layers, **{name: MaterializedLayer(tasks) for name, tasks in layers.items()}}
    kept = upstream(dependencies, ends)
    return HighLevelGraph({n: every[n] for n in kept}, {n: dependencies[n] for n in kept})


def _stored(folder: Location, regrouping: Regrouping, wanted: set[Index]) -> dict[Index, bool]:
    """Whether each chunk that is there in full is empty."""
    sizes, found = folder.sizes(), {}
    for index in wanted:
        size = math.prod(c[k] for c, k in zip(regrouping.chunks, index, strict=True))
        if sizes.get(_name(index)) == size * regrouping.dtype.itemsize:
            found[index] = False
        elif _name(index) + _EMPTY in sizes:
            found[index] = True
    return found


def staged(
    graph: HighLevelGraph, last: str, keys: list[Any], root: Location, silent_for: float
) -> HighLevelGraph:
    """Store what ``keys`` of the layer ``last`` need of it, and return a graph that reads that."""
    if not (found := regroupings(graph)):
        return graph
    blocks = {name: [key for key in graph.layers[name] if key[0] == name] for name in found}
    blank = {name: dict.fromkeys(own, (tuple,)) for name, own in blocks.items()}
    # Task by task, since culling by layers can keep a whole layer that nothing needs.
    needed = cull(dict(_replaced(graph, blank, [last])), keys)[0]
    blocks = {name: [key[1:] for key in own if key in needed] for name, own in blocks.items()}
    wanted: dict[str, tuple[Regrouping, set[Index]]] = {}
    for name, one in found.items():
        places = {one.place(block): block for block in blocks[name]}
        chunks = wanted.setdefault(one.folder, (one, set()))[1]
        chunks.update(index for block in places.values() for index, _, _ in one.parts(block))

    layer, tasks, reused = f"stage-{os.urandom(8).hex()}", dict[Any, Any](), set()
    for folder, (one, chunks) in wanted.items():
        (root / folder).make_folder()
        there = _stored(root / folder, one, chunks)
        reused |= upstream(graph.dependencies, [one.source] * bool(there))
        for index in sorted(chunks - set(there)):
            write = partial(_write, root / folder, one, index)
            tasks[layer, len(tasks)] = (write, (one.source, *index))
    if any(name.startswith("open_dataset") for name in reused):  # an archive's names would change
        warn(
            f"Reusing yearly values in {root}. xeea cannot tell whether their files were changed "
            "in place since. If they were, delete it.",
            of_the_data=False,
        )
    first = _replaced(graph, {}, sources := {one.source for one, _ in wanted.values()})
    first = HighLevelGraph({**first.layers, layer: tasks}, {**first.dependencies, layer: sources})
    first = staged(first, layer, list(tasks), root, silent_for)
    with keeping_warnings(root / min(wanted, key=lambda folder: -len(wanted[folder][1]))):
        run("Making yearly values", first, list(tasks), silent_for)

    empty = {}
    for folder, (one, chunks) in wanted.items():
        if missing := len(chunks) - len(there := _stored(root / folder, one, chunks)):
            raise NotSharedError.of(root, f"{missing} chunks of yearly values never arrived")
        empty[folder] = {_name(index) for index, is_empty in there.items() if is_empty}
    reading = {}
    for name, one in found.items():
        read = partial(_read, root / one.folder, one, empty[one.folder])
        reading[name] = {(name, *block): (partial(read, block),) for block in blocks[name]}
    return _replaced(graph, reading, [last])
