"""Write a Zarr store tile by tile, so that an interrupted save can go on.

Work goes on in ``NAME.zarr.partial``. Chunks are written whole or not at all, so those that exist
are done. The metadata come last, and no reader opens a store without them.
"""

import json
import os
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import dask
import dask.array
import numcodecs
import numpy as np
import xarray as xr
import zarr

from xeea.analysis.storage.tiling import Tile, Tiling
from xeea.analysis.storage.workspace import NotSharedError, check_shared, keeping_warnings
from xeea.errors import warn
from xeea.execution.locations import Location

_FINGERPRINT = "xeea_fingerprint"
_COMPRESSOR = {"id": "blosc", "cname": "lz4", "clevel": 5, "shuffle": 1}
_OPENING = ".zmetadata", ".zgroup", "zarr.json"  # the files by which a reader knows a store
_REFUSAL = "was made from other inputs or options. Pass overwrite=True to replace it."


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


def _metadata(tiling: Tiling, data: xr.Dataset) -> dict[str, bytes]:
    """All files but the lazy chunks. Stand-ins spare xarray from building their graph."""
    empty = {
        name: v.copy(data=dask.array.empty(v.shape, dtype=v.dtype, chunks=-1))
        for name, v in tiling.lazy.items()
    }
    codecs = [numcodecs.get_codec(dict(_COMPRESSOR))]
    files: dict[str, Any] = {}
    data.assign(empty).to_zarr(
        zarr.storage.MemoryStore(files),
        encoding={name: {"chunks": tiling.chunk(name), "compressors": codecs} for name in empty},
        compute=False,
        safe_chunks=False,
        zarr_format=2,
        consolidated=True,
        write_empty_chunks=True,  # without a fill value, an absent one is undefined
    )
    return {name: content.to_bytes() for name, content in files.items()}


def _file(name: str, index: tuple[int, ...]) -> str:
    return f"{name}/{'.'.join(map(str, index)) or 0}"


class _Chunks(NamedTuple):
    """In Zarr's format 2 a chunk is its compressed bytes, which is far quicker to write by hand."""

    store: Location
    layouts: dict[str, tuple[tuple[int, ...], str]]  # each variable's chunk and type

    def write(self, tile: Tile, blocks: dict[str, Any]) -> None:
        codec, files = numcodecs.get_codec(dict(_COMPRESSOR)), {}
        for name, block in blocks.items():
            chunk = np.zeros(*self.layouts[name])
            chunk[tuple(map(slice, np.shape(block)))] = block
            files[_file(name, tile[name])] = bytes(codec.encode(chunk.reshape(-1)))
        with self.store.access.guarded():
            try:
                self.store.write(files)
            except FileNotFoundError as error:
                raise NotSharedError.of(self.store, "A worker found no such folder") from error

    def compare(self, tile: Tile, blocks: dict[str, Any]) -> bool:
        codec = numcodecs.get_codec(dict(_COMPRESSOR))
        for name, block in blocks.items():
            with self.store.access.guarded():
                content = codec.decode((self.store / _file(name, tile[name])).read())
            stored = np.frombuffer(content, self.layouts[name][1]).reshape(self.layouts[name][0])
            if not np.allclose(stored[tuple(map(slice, np.shape(block)))], block, 1e-7, 0, True):
                return False
        return True


def _whole(tiles: list[Tile], store: Location) -> list[bool]:
    sizes = store.sizes()
    return [all(sizes.get(_file(*chunk)) for chunk in tile.items()) for tile in tiles]


def _make_folders(store: Location, files: Iterable[str]) -> None:
    for folder in {name.rpartition("/")[0] for name in files}:
        (store / folder).make_folder()


def _publish(work: Location, target: Location) -> None:
    store = work / "store"
    if target.is_local:
        (work / "replaced").remove()
        if target.exists():
            os.replace(target.path, (work / "replaced").path)
        os.replace(store.path, target.path)
        return
    # With no rename, what makes it a store goes first and comes back last.
    work.write({"publishing": b"1"})
    for name in _OPENING[::-1]:
        (target / name).remove()
    target.remove()
    names = list(store.sizes())
    _make_folders(target, names)
    chunks = [name for name in names if not name.rpartition("/")[2].startswith(".")]
    arrays = sorted(set(names) - {*chunks, *_OPENING})
    for batch in filter(None, (chunks, arrays, *([name] for name in _OPENING[:2]))):
        try:
            target.fs.copy(*([(end / name).path for name in batch] for end in (store, target)))
        except NotImplementedError:
            for name in batch:
                target.write({name: (store / name).read()})


def save_zarr(
    data: xr.Dataset,
    target: Location,
    overwrite: bool,
    silent_for: float,
    yearly: Location | None,
    with_warnings: Callable[[xr.Dataset], xr.Dataset],
) -> None:
    """Dask's names do not change when a file is corrected in place, so they can only refuse."""
    fingerprint, work = _fingerprint(data), target.ending_in(".partial")
    note, store = work / "fingerprint", work / "store"
    is_store = any((target / name).exists() for name in _OPENING[1:])
    if not is_store and target.sizes() and not (work / "publishing").exists():
        raise FileExistsError(f"{target} exists and is not a Zarr store. Choose another name.")
    if compared := is_store and not overwrite:
        attrs = json.loads((target / ".zattrs").read()) if (target / ".zattrs").exists() else {}
        if attrs.get(_FINGERPRINT) != fingerprint:
            raise FileExistsError(f"{target} {_REFUSAL}")
    elif note.exists() and not overwrite and note.read() != fingerprint.encode():
        raise FileExistsError(f"The unfinished store {work} {_REFUSAL}")
    tiling = Tiling.of(data.assign_attrs({_FINGERPRINT: fingerprint}), silent_for)
    tiles, files = tiling.tiles(), _metadata(tiling, tiling.data) if tiling.lazy else {}
    layouts = {
        n: (tiling.chunk(n), json.loads(files[f"{n}/.zarray"])["dtype"]) for n in tiling.lazy
    }

    def are_the_same(some: list[Tile], place: Location) -> bool:
        found, compare = dict(enumerate(_whole(some, place))), _Chunks(place, layouts).compare
        if all(found.values()):
            tiling.run(
                "Checking", compare, some, yearly or work / "yearly", silent_for, found.__setitem__
            )
        return all(found.values())

    fresh = not note.exists() or overwrite
    if fresh:
        note.remove()
        work.remove()
    try:
        for folder in [work, *([yearly] if yearly else [])] if tiles else ():
            check_shared(folder, silent_for)
        if compared and not are_the_same(tiles, target):
            raise FileExistsError(f"{target} {_REFUSAL}")
    except BaseException:
        if fresh:
            work.remove()
        raise
    if compared:
        if fresh or not store.exists():  # killed while tidying up
            work.remove()
        return

    for name in tiling.lazy:
        (store / name).make_folder()
    work.make_folder()
    work.write({"fingerprint": fingerprint.encode()})
    done = _whole(tiles, store)
    if any(done):
        if not are_the_same([tiles[done.index(True)]], store):
            raise FileExistsError(f"The unfinished store {work} {_REFUSAL}")
        warn(
            f"Resuming {work.name}, and reusing {sum(done)} of its {len(tiles)} tiles. One was "
            "computed again and is the same, but xeea cannot tell whether the inputs of the others "
            "were changed in place since. If they were, pass overwrite=True.",
            of_the_data=False,
        )
    missing = [tile for tile, is_done in zip(tiles, done, strict=True) if not is_done]
    write = _Chunks(store, layouts).write
    with keeping_warnings(work):
        tiling.run("Computing", write, missing, yearly or work / "yearly", silent_for)
    if lost := _whole(tiles, store).count(False):
        raise NotSharedError.of(work, f"{lost} of {len(tiles)} tiles never arrived")
    files = _metadata(tiling, with_warnings(tiling.data))
    _make_folders(store, files)
    store.write(files)
    _publish(work, target)
    work.remove()
