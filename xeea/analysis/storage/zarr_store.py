"""Write a Zarr store tile by tile, so that an interrupted save can go on.

Work goes on in ``NAME.zarr.partial``, which holds the store, its fingerprint and a marker for each
tile written. The store moves to ``NAME.zarr`` only when it is whole.
"""

import itertools
import os
import shutil
from collections.abc import Callable, Hashable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import dask
import dask.array
import numpy as np
import xarray as xr
import zarr
from dask.highlevelgraph import HighLevelGraph

from xeea.analysis.lazy.graph import Blocks
from xeea.analysis.lazy.progress import compute
from xeea.errors import warn

_FINGERPRINT = "xeea_fingerprint"
_EVERY_CHUNK: Any = {"write_empty_chunks": True}  # without a fill value, an absent one is undefined


def _fingerprint(data: xr.Dataset) -> str:
    """Dask names an array after its inputs and every option that went into it."""
    parts: list[Any] = [repr(sorted((k, v) for k, v in data.attrs.items() if k != _FINGERPRINT))]
    for name in sorted(data.variables, key=str):
        variable = data.variables[name]
        if variable.chunks is not None:
            content = variable.data.name
        else:
            content = (
                repr(variable.values.tolist()) if variable.dtype == object else variable.values
            )
        parts.append((name, variable.dims, content))
    return dask.base.tokenize(parts)


def _is_store(path: Path) -> bool:
    return (path / ".zgroup").exists() or (path / "zarr.json").exists()


def _write_tile(
    store: str, marker: str, regions: dict[str, tuple[slice, ...]], *blocks: np.ndarray
) -> np.ndarray:
    for (name, region), block in zip(regions.items(), blocks, strict=True):
        array = zarr.open_array(store, path=name, mode="r+", zarr_format=2)
        zarr.Array(zarr.AsyncArray(array.metadata, array.store_path, _EVERY_CHUNK))[region] = block
    Path(marker).touch()
    return np.ones(1, bool)


def _compare_tile(
    store: str, marker: str, regions: dict[str, tuple[slice, ...]], *blocks: np.ndarray
) -> np.ndarray:
    stored = (
        zarr.open_array(store, path=n, mode="r", zarr_format=2)[r] for n, r in regions.items()
    )
    same = (np.allclose(a, b, 1e-7, 0, equal_nan=True) for a, b in zip(stored, blocks, strict=True))
    return np.array([all(same)])


def _in_equal_chunks(data: xr.Dataset) -> tuple[xr.Dataset, dict[Hashable, int]]:
    """Zarr needs them. Lazy variables that its arrays cannot take as they are get loaded."""
    small = [
        n
        for n, v in data.variables.items()
        if n in data.coords or v.dtype.kind not in "fiub" or not v.size
    ]
    data = data.copy()
    for name in small:
        data.variables[name].load()
    lazy = {name: array for name, array in data.data_vars.items() if array.chunks is not None}
    sides: dict[Hashable, int] = {}
    for array in lazy.values():
        for dim, lengths in array.variable.chunksizes.items():
            sides[dim] = min(max(lengths), sides.get(dim, array.sizes[dim]))
    equal = {
        name: a.variable.chunk({dim: sides[dim] for dim in a.dims}) for name, a in lazy.items()
    }
    return data.assign(equal), sides


def _create(store: Path, data: xr.Dataset, sides: dict[Hashable, int]) -> None:
    """All but the lazy values. Stand-ins spare xarray from building their graph."""
    lazy = {name: v.variable for name, v in data.data_vars.items() if v.chunks is not None}
    empty = {
        n: v.copy(data=dask.array.empty(v.shape, dtype=v.dtype, chunks=-1)) for n, v in lazy.items()
    }
    encoding = {name: {"chunks": tuple(sides[d] for d in v.dims)} for name, v in lazy.items()}
    data.assign(empty).to_zarr(
        store,
        encoding=encoding,
        compute=False,
        safe_chunks=False,
        zarr_format=2,
        consolidated=True,
        write_empty_chunks=True,
    )


def _tiles(data: xr.Dataset, sides: dict[Hashable, int]) -> dict[str, dict[Hashable, int]]:
    """Each tile's place, by the name of its marker."""
    numbers = itertools.product(*(range(-(-data.sizes[d] // side)) for d, side in sides.items()))
    return {"-".join(map(str, ["tile", *n])): dict(zip(sides, n, strict=True)) for n in numbers}


def _unpacked(function: Callable[..., np.ndarray], fields: list[str | None], *blocks: Any) -> Any:
    return function(*(b if f is None else b[f] for f, b in zip(fields, blocks, strict=True)))


def _for_tiles(
    action: Callable[..., np.ndarray],
    markers: Iterable[str],
    data: xr.Dataset,
    sides: dict[Hashable, int],
    store: Path,
    progress: bool,
) -> bool:
    """Compute those tiles for ``action``. Returns whether it succeeded on all."""
    lazy = {str(n): v.variable for n, v in data.data_vars.items() if v.chunks is not None}
    name = f"save-{os.urandom(8).hex()}"  # a cluster must not take an earlier save for this one
    tiles, where = _tiles(data, sides), {n: Blocks.of(v.data) for n, v in lazy.items()}
    tasks: dict[Any, Any] = {}
    for marker in markers:
        tile = tiles[marker]
        # A variable without one of the dimensions goes with the first tile along it.
        own = {n: v for n, v in lazy.items() if not any(tile[d] for d in tile if d not in v.dims)}
        regions = {
            n: tuple(slice(tile[d] * sides[d], (tile[d] + 1) * sides[d]) for d in v.dims)
            for n, v in own.items()
        }
        blocks = [where[n].key(tuple(tile[d] for d in v.dims)) for n, v in own.items()]
        function = partial(action, str(store), str(store.parent / "done" / marker), regions)
        tasks[name, len(tasks)] = (
            partial(_unpacked, function, [where[n].field for n in own]),
            *blocks,
        )
    if not tasks or not lazy:
        return True
    if progress:
        print(f"Computing {len(tasks):,} tile{'s' * (len(tasks) > 1)}.", flush=True)
    graph = HighLevelGraph.from_collections(name, tasks, [v.data for v in lazy.values()])
    graph.dependencies[name] = {blocks.layer for blocks in where.values()}
    array = dask.array.Array(graph, name, ((1,) * len(tasks),), dtype=bool)
    return bool(compute(array, progress).all())


def save_zarr(data: xr.Dataset, path: Path, overwrite: bool, progress: bool) -> None:
    """Dask's names do not change when a file is corrected in place, so they can only refuse."""
    fingerprint, work = _fingerprint(data), path.with_name(f"{path.name}.partial")
    note, store = work / "fingerprint", work / "store"
    refusal = "was made from other inputs or options. Pass overwrite=True to replace it."
    if path.exists() and not _is_store(path) and (not path.is_dir() or any(path.iterdir())):
        raise FileExistsError(f"{path} exists and is not a Zarr store. Choose another name.")
    data, sides = _in_equal_chunks(data.assign_attrs({_FINGERPRINT: fingerprint}))
    every = list(_tiles(data, sides))
    if _is_store(path) and not overwrite:
        same = zarr.open_group(path, mode="r").attrs.get(_FINGERPRINT) == fingerprint
        if not (same and _for_tiles(_compare_tile, every, data, sides, path, progress)):
            raise FileExistsError(f"{path} {refusal}")
        if not store.exists():  # killed while tidying up
            shutil.rmtree(work, ignore_errors=True)
        return

    done: list[str] = []
    if note.exists() and store.exists() and not overwrite:
        done = sorted(os.listdir(work / "done"), key=lambda m: (work / "done" / m).stat().st_mtime)
        same = note.read_text() == fingerprint
        if not (same and _for_tiles(_compare_tile, done[:1], data, sides, store, False)):
            raise FileExistsError(f"The unfinished store {work} {refusal}")
    if done:
        warn(
            f"Resuming {work.name}, and reusing {len(done)} of its {len(every)} tiles. One was "
            "computed again and is the same, but xeea cannot tell whether the inputs of the others "
            "were changed in place since. If they were, pass overwrite=True."
        )
    else:
        note.unlink(missing_ok=True)
        shutil.rmtree(work, ignore_errors=True)
        (work / "done").mkdir(parents=True)
        _create(store, data, sides)
        (work / "draft").write_text(fingerprint)
        os.replace(work / "draft", note)
    missing = (marker for marker in every if not (work / "done" / marker).exists())
    _for_tiles(_write_tile, missing, data, sides, store, progress)
    if path.exists():
        os.replace(path, work / "replaced")
    os.replace(store, path)
    shutil.rmtree(work)
