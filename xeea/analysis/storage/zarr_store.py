"""Write a Zarr store tile by tile, so that an interrupted save can go on.

Work goes on in ``NAME.zarr.partial``, which holds the store, its fingerprint and a marker for each
tile written. The store moves to ``NAME.zarr`` only when it is whole.
"""

import itertools
import os
import shutil
from collections.abc import Hashable
from functools import partial
from pathlib import Path
from typing import Any

import dask
import dask.array
import numpy as np
import xarray as xr
import zarr
from dask.highlevelgraph import HighLevelGraph

from xeea.analysis.lazy.progress import compute

_FINGERPRINT = "xeea_fingerprint"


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
        zarr.open_array(store, path=name, mode="r+", zarr_format=2)[region] = block
    Path(marker).touch()
    return np.ones(1, bool)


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


def _write_missing(
    data: xr.Dataset, sides: dict[Hashable, int], work: Path, progress: bool
) -> None:
    lazy = {str(n): v.variable for n, v in data.data_vars.items() if v.chunks is not None}
    done = set(os.listdir(work / "done"))
    name = f"save-{os.urandom(8).hex()}"  # a cluster must not take an earlier save for this one
    tasks: dict[Any, Any] = {}
    for numbers in itertools.product(
        *(range(-(-data.sizes[d] // side)) for d, side in sides.items())
    ):
        tile, marker = (
            dict(zip(sides, numbers, strict=True)),
            "-".join(map(str, ["tile", *numbers])),
        )
        # A variable without one of the dimensions goes with the first tile along it.
        own = {n: v for n, v in lazy.items() if not any(tile[d] for d in tile if d not in v.dims)}
        if own and marker not in done:
            regions = {
                n: tuple(slice(tile[d] * sides[d], (tile[d] + 1) * sides[d]) for d in v.dims)
                for n, v in own.items()
            }
            blocks = [(v.data.name, *(tile[d] for d in v.dims)) for v in own.values()]
            write = partial(_write_tile, str(work / "store"), str(work / "done" / marker), regions)
            tasks[name, len(tasks)] = (write, *blocks)
    if tasks:
        graph = HighLevelGraph.from_collections(name, tasks, [v.data for v in lazy.values()])
        compute(dask.array.Array(graph, name, ((1,) * len(tasks),), dtype=bool), progress)


def save_zarr(data: xr.Dataset, path: Path, overwrite: bool, progress: bool) -> None:
    fingerprint, work = _fingerprint(data), path.with_name(f"{path.name}.partial")
    note = work / "fingerprint"
    refusal = "was made from other inputs or options. Pass overwrite=True to replace it."
    if path.exists():
        if not _is_store(path) and (not path.is_dir() or any(path.iterdir())):
            raise FileExistsError(f"{path} exists and is not a Zarr store. Choose another name.")
        if _is_store(path) and not overwrite:
            if zarr.open_group(path, mode="r").attrs.get(_FINGERPRINT) != fingerprint:
                raise FileExistsError(f"{path} {refusal}")
            if not (work / "store").exists():  # killed while tidying up
                shutil.rmtree(work, ignore_errors=True)
            return
    resumable = note.exists() and note.read_text() == fingerprint and (work / "store").exists()
    if note.exists() and (work / "store").exists() and not resumable and not overwrite:
        raise FileExistsError(f"The unfinished store {work} {refusal}")

    data, sides = _in_equal_chunks(data.assign_attrs({_FINGERPRINT: fingerprint}))
    if not resumable:
        note.unlink(missing_ok=True)
        shutil.rmtree(work, ignore_errors=True)
        (work / "done").mkdir(parents=True)
        data.to_zarr(work / "store", compute=False, zarr_format=2, consolidated=True)
        (work / "draft").write_text(fingerprint)
        os.replace(work / "draft", note)
    _write_missing(data, sides, work, progress)
    if path.exists():
        os.replace(path, work / "replaced")
    os.replace(work / "store", path)
    shutil.rmtree(work)
