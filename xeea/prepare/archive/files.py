"""Find the files and stores of an archive, and read them without holding any open."""

import mmap
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import fsspec
import netCDF4
import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK
from xarray.core import indexing

_SUFFIXES = (".nc", ".nc4")
# Two handles on a file with strings can crash the netCDF library, so xeea never has two.
_ONE_HANDLE = threading.RLock()


class Location(NamedTuple):
    url: str  # a plain path, if it is on a disk
    is_zarr: bool

    @property
    def name(self) -> str:
        return self.url.replace("\\", "/").rstrip("/").rpartition("/")[2]

    def state(self, variable: str) -> tuple[float, list[Any]]:
        """When it was last changed, and all that shows a change to ``variable`` in place."""
        fs, path = fsspec.url_to_fs(self.url)
        infos = [fs.info(path)]
        if self.is_zarr:
            infos = list(fs.find(f"{path}/{variable}", detail=True).values())
        keys = "name", "size", "mtime", "created", "ETag", "etag", "md5Hash"
        times = [info["mtime"] for info in infos if isinstance(info.get("mtime"), float)]
        return max(times, default=0.0), [[str(info.get(key)) for key in keys] for info in infos]


def _below(fs: Any, path: str, named: bool = False) -> Iterator[tuple[str, bool]]:
    if not fs.isdir(path):
        yield from [(path, False)] if named or path.endswith(_SUFFIXES) else []
    elif any(fs.exists(f"{path}/{marker}") for marker in ("zarr.json", ".zgroup", ".zmetadata")):
        yield path, True
    else:
        for child in sorted(fs.ls(path, detail=False)):
            if (
                not child.rstrip("/").rpartition("/")[2].startswith(".")
                and child.rstrip("/") != path
            ):
                yield from _below(fs, child.rstrip("/"))


def find_files(paths: Any) -> list[Location]:
    """Every netCDF file and Zarr store, once, whatever links lead to it."""
    found: dict[str, Location] = {}
    for given in [paths] if isinstance(paths, str | os.PathLike) else paths:
        try:
            fs, path = fsspec.url_to_fs(os.fspath(given))
        except ImportError as error:
            raise ValueError(f"{given} needs a package that is not installed: {error}") from error
        path, local = path.rstrip("/") or "/", "file" in fs.protocol
        exact = fs.exists(path)
        matches = [path] if exact else sorted(fs.glob(path))
        files = [
            one
            for m in matches
            if not Path(m).name.startswith("._")
            for one in _below(fs, m, exact)
        ]
        if not files and not Path(path).name.startswith("._"):
            raise FileNotFoundError(
                f"There is no netCDF file or Zarr store at {given}. Check the path."
            )
        for file, is_zarr in files:
            url = file if local else fs.unstrip_protocol(file)
            found[os.path.realpath(file) if local else url] = Location(url, is_zarr)
    return list(found.values())


def _on_disk(url: str) -> str:
    """The netCDF library reads only disks, so a remote file is fetched, once for each machine."""
    return fsspec.open_local(f"simplecache::{url}") if "://" in url else url


def _check_complete(path: str) -> None:
    """Past the end of a truncated classic file the library reads zeros, but not in memory."""
    with open(path, "rb") as file:
        if file.read(3) != b"CDF":
            return
        memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    with NETCDF4_PYTHON_LOCK, netCDF4.Dataset("archive", memory=memory) as data:  # type: ignore[arg-type]
        for variable in data.variables.values():
            if variable.size:
                variable[(-1,) * variable.ndim]


class _FileVariable(xr.backends.BackendArray):
    def __init__(self, url: str, name: str, shape: tuple[int, ...], dtype: Any) -> None:
        self.url, self.name, self.shape = url, name, shape
        self.dtype = np.dtype(np.float32 if dtype == np.float32 else np.float64)

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._read
        )

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        path = _on_disk(self.url)
        with _ONE_HANDLE, NETCDF4_PYTHON_LOCK, netCDF4.Dataset(path) as file:
            variable = file[self.name]
            variable.set_auto_maskandscale(False)
            values, attrs = np.asarray(variable[key]), dict(variable.__dict__)
        if values.dtype.kind != "f" or {"scale_factor", "add_offset"} & attrs.keys():
            raw = xr.Dataset({"raw": ([*map(str, range(values.ndim))], values, attrs)})
            unpacked = xr.decode_cf(raw, decode_times=False, decode_timedelta=False)
            return unpacked.raw.values.astype(self.dtype, copy=False)
        fills = {
            float(v)
            for name in ("_FillValue", "missing_value")
            for v in np.ravel(attrs.get(name, ()))
        }
        for fill in (values.dtype.type(fill) for fill in fills if fill == fill):
            # One pass, and no mask, for the usual file that has none.
            if values.size and not (values.max() < fill if fill > 0 else values.min() > fill):
                values[values == fill] = np.nan
        return values.astype(self.dtype, copy=False)


@contextmanager
def opened(location: Location, names: list[str]) -> Iterator[xr.Dataset]:
    """Its metadata while it is open. Variables with those ``names`` can be read afterwards too."""
    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    with _ONE_HANDLE:
        try:
            if location.is_zarr:
                fs, path = fsspec.url_to_fs(location.url)
                consolidated = fs.exists(f"{path}/.zmetadata")
                data = xr.open_dataset(
                    location.url, engine="zarr", consolidated=consolidated, cache=False, **options
                )
            else:
                _check_complete(_on_disk(location.url))
                data = xr.open_dataset(
                    _on_disk(location.url), engine="netcdf4", cache=False, **options
                )
        except (OSError, ValueError, TypeError, IndexError, RuntimeError) as error:
            raise ValueError(
                f"{location.url} cannot be read: it is truncated or not netCDF ({error}). Download "
                "it again, or move it out of the archive."
            ) from error
        with data:
            lazy = {}
            for name in () if location.is_zarr else {*names} & {*data.data_vars}:
                given = data.variables[name]
                array = _FileVariable(location.url, str(name), given.shape, given.dtype)
                lazy[name] = xr.Variable(
                    given.dims, indexing.LazilyIndexedArray(array), given.attrs
                )
            yield data.assign(lazy)
