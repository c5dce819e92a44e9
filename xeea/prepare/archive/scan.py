"""Read the headers of an archive's files through Dask, and remember them in an index."""

import hashlib
import math
import os
import pickle
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import dask
import numpy as np
import platformdirs
import xarray as xr

from xeea.execution.locations import Access
from xeea.execution.running import run
from xeea.prepare.archive import facets as facets_of
from xeea.prepare.archive.files import File, find_files
from xeea.prepare.archive.pieces import Piece, pieces_of, stored_name
from xeea.prepare.archive.reading import opened

_FILES_A_TASK, _INDEXES_KEPT = 40, 64


class Entry(NamedTuple):
    token: str  # of the file's state
    pieces: list[Piece]
    variables: tuple[str, ...]


def _shared(entry: Entry, known: dict[Any, Any]) -> Entry:
    """Thousands of files have a few grids and time axes, which then take memory once."""
    pieces = [
        piece._replace(
            grid=known.setdefault(piece.grid.token, piece.grid),
            times=known.setdefault(piece.times.token, piece.times),
        )
        for piece in entry.pieces
    ]
    return entry._replace(pieces=pieces)


def _read(variable: str, files: list[tuple[File, float, str]]) -> dict[str, Entry]:
    found, known = {}, dict[Any, Any]()
    for file, modified, token in files:
        origin, named = str(file.location), facets_of.from_name(file.location.name)
        with opened(file, [variable, stored_name(variable)[0]]) as data:
            pieces = pieces_of(data, variable, origin, named, modified, token)
            entry = Entry(token, pieces, tuple(map(str, data.data_vars)))
        found[file.location.url] = _shared(entry, known)
    return found


class _Index:
    """A pickle in the user's own cache, as numba's are. It holds no ``storage_options``."""

    def __init__(self, variable: str, files: list[File]) -> None:
        self.accesses = {file.location.access.url: file.location.access for file in files}
        folder = dask.config.get("xeea.index", platformdirs.user_cache_path("xeea") / "index")
        has_secrets = any(access.hidden(url) != url for url, access in self.accesses.items())
        code = [
            path.read_bytes() for path in sorted(Path(__file__).parents[2].glob("[cp]*/**/*.py"))
        ]
        key = repr((variable, sorted(self.accesses), xr.__version__, np.__version__)).encode()
        name = hashlib.sha256(b"".join([key, *code])).hexdigest()[:32]
        self.path = None if has_secrets or not folder else Path(folder) / f"{name}.index"

    def load(self) -> dict[str, Entry]:
        accesses = self.accesses

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, url: str) -> Access:
                return accesses[url]

        with suppress(Exception), open(self.path or "", "rb") as file:  # any fault costs a scan
            return dict(Unpickler(file).load())
        return {}

    def store(self, entries: dict[str, Entry]) -> None:
        class Pickler(pickle.Pickler):
            def persistent_id(self, value: Any) -> str | None:
                return value.url if type(value) is Access else None

        if self.path is None:
            return
        with suppress(OSError):
            self.path.parent.mkdir(0o700, parents=True, exist_ok=True)
            draft = self.path.with_suffix(f".{os.urandom(4).hex()}")
            with open(draft, "wb") as file:
                Pickler(file).dump(entries)
            os.replace(draft, self.path)
            for old in sorted(self.path.parent.glob("*.index"), key=os.path.getmtime)[
                :-_INDEXES_KEPT
            ]:
                old.unlink()


def scan(
    paths: Any, variable: str, storage_options: Mapping[str, Any] | None, progress: bool
) -> tuple[list[Piece], set[str]]:
    """The pieces of ``variable`` in any brand, and the names of the variables that were seen."""
    given = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    files, seen, wanted = [], set(), [variable, stored_name(variable)[0]]
    for file in find_files(given, storage_options):
        named = facets_of.from_name(file.location.name)
        if named.get("variable", variable) in wanted[: 1 + ("brand" in named)]:
            files.append(file)
        else:
            seen.add(named["variable"])
    index, known = _Index(variable, files), dict[Any, Any]()
    stored, entries, unread = index.load(), {}, []
    for file in files:
        modified, state, shows_changes = file.state()
        url = file.location.url
        token = hashlib.sha256(repr((url, variable, state)).encode()).hexdigest()[:32]
        if shows_changes and url in stored and stored[url].token == token:
            entries[url] = _shared(stored[url], known)
        else:
            unread.append((file, modified, token))

    def receive(_: Any, found: dict[str, Entry]) -> None:
        entries.update({url: _shared(entry, known) for url, entry in found.items()})

    name, size = f"scan-{os.urandom(8).hex()}", min(math.isqrt(len(unread)) + 1, _FILES_A_TASK)
    tasks = {
        (name, at): (partial(_read, variable, unread[at : at + size]),)
        for at in range(0, len(unread), size)
    }
    try:
        stage = f"Reading the headers of {len(unread):,} files"
        run(stage, tasks, list(tasks), 2.0 if progress else math.inf, receive, local="threads")
    finally:  # so that an interrupted scan goes on
        if unread:
            index.store(entries)
    ordered = [entries[file.location.url] for file in files]
    seen.update(name for entry in ordered for name in entry.variables)
    return [piece for entry in ordered for piece in entry.pieces], seen
