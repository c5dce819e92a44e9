"""Find the files and stores of an archive, with all that would show a change to one."""

import os
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from xeea.execution.locations import Location

_SUFFIXES = (".nc", ".nc4")
_STORE_MARKS = {"zarr.json", ".zgroup", ".zmetadata"}
_SIGNS = ("mtime", "created", "LastModified", "last_modified", "updated", "ETag", "etag", "md5Hash")


class File(NamedTuple):
    location: Location
    is_zarr: bool
    info: dict[str, Any]  # as its folder's listing has it

    def state(self) -> tuple[float, str, bool]:
        """When it last changed; all that shows a change in place; and whether that is enough."""
        infos = [self.info]
        if self.is_zarr:
            infos = list(self.location.fs.find(self.location.path, detail=True).values())
        signs = [[info.get(key) for key in ("name", "size", *_SIGNS)] for info in infos]
        times = [info["mtime"] for info in infos if isinstance(info.get("mtime"), float)]
        return max(times, default=0.0), repr(signs), all(any(one[2:]) for one in signs)


def _below(root: Location, fs: Any, info: dict[str, Any], named: bool = False) -> Iterator[File]:
    path = info["name"].rstrip("/")
    if info.get("islink") and os.path.exists(path):
        info = fs.info(os.path.realpath(path))
    location = root._replace(path=path)
    if info["type"] != "directory":
        yield from [File(location, False, info)] * (named or path.endswith(_SUFFIXES))
        return
    children = {
        child["name"].rstrip("/").rpartition("/")[2]: child
        for child in fs.ls(path, detail=True)
        if child["name"].rstrip("/") != path
    }
    if _STORE_MARKS & children.keys():
        yield File(location, True, info)
        return
    for name in sorted(name for name in children if not name.startswith(".")):
        yield from _below(root, fs, children[name])


def find_files(paths: list[Any], storage_options: Mapping[str, Any] | None) -> list[File]:
    """Every netCDF file and Zarr store, once, whatever links lead to it."""
    found: dict[str, File] = {}
    for root in (Location.of(given, storage_options) for given in paths):
        with root.access.guarded():
            exact, fs = root.exists(), root.fs
            matches = {root.path: fs.info(root.path)} if exact else fs.glob(root.path, detail=True)
            files = [
                file
                for path, info in sorted(matches.items())
                if not path.rpartition("/")[2].startswith("._")
                for file in _below(root, fs, info | {"name": path}, exact)
            ]
        if not files and not root.name.startswith("._"):
            raise FileNotFoundError(
                f"There is no netCDF file or Zarr store at {root}. Check the path."
            )
        for file in files:
            url = file.location.url
            found[os.path.realpath(url) if root.is_local else url] = file
    return list(found.values())
