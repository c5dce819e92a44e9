"""Read an archive's files without holding any open, and remote ones by ranges of bytes."""

import math
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK
from xarray.core import indexing

from xeea.conventions.masks import Mask, unmasked
from xeea.execution.locations import Location
from xeea.prepare.archive import classic
from xeea.prepare.archive.files import File

# Two handles on a file with strings can crash the netCDF library, so xeea never has two.
_ONE_HANDLE = threading.RLock()
_UNDECODED: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
_HEADER_BLOCK, _DATA_BLOCK = 2**14, 2**22


def _remote(location: Location, wanted_bytes: int) -> Any:
    """Requests grow with what is wanted, so that there are few and little is fetched in vain."""
    size = min(max(wanted_bytes // 128, _HEADER_BLOCK), _DATA_BLOCK)
    return location.fs.open(location.path, block_size=size, cache_type="blockcache")


def _zarr_options(location: Location) -> dict[str, Any]:
    return {"storage_options": location.access.options} if location.access.options else {}


class _Stored(xr.backends.BackendArray):
    """A variable that opens its file for each read."""

    def __init__(self, file: File, name: str, variable: xr.Variable) -> None:
        self.location, self.is_zarr, self.name = file.location, file.is_zarr, name
        self.shape, self.stored_bytes = variable.shape, variable.dtype.itemsize
        self.dtype = np.dtype(np.float32 if variable.dtype == np.float32 else np.float64)
        self.mask = Mask.of(variable, f"The archive's {name!r}", raw=True)

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._read
        )

    def _raw(self, key: tuple[Any, ...]) -> Any:
        location = self.location
        if self.is_zarr:
            import zarr

            store = zarr.open_array(
                location.url, path=self.name, mode="r", **_zarr_options(location)
            )
            return store[key]
        if location.is_local:
            with _ONE_HANDLE, NETCDF4_PYTHON_LOCK, netCDF4.Dataset(location.path) as file:
                file[self.name].set_auto_maskandscale(False)
                return file[self.name][key]
        lengths = (np.size(range(n)[one]) for n, one in zip(self.shape, key, strict=True))
        with _remote(location, self.stored_bytes * math.prod(lengths)) as remote:
            if layout := classic.read_header(remote):
                return layout.variables[self.name].read(location, key)
            import h5py

            with h5py.File(remote, "r") as file:
                return file[self.name][key]

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        with self.location.access.guarded():
            values = np.asarray(self._raw(key))
        return self.mask(np.require(values, None, "W"), in_place=True).astype(
            self.dtype, copy=False
        )


def _open(file: File, stack: ExitStack) -> xr.Dataset:
    location, options = file.location, dict[str, Any](_UNDECODED, cache=False)
    if file.is_zarr:
        options |= _zarr_options(location) | {"consolidated": (location / ".zmetadata").exists()}
        return xr.open_dataset(location.url, engine="zarr", **options)
    if location.is_local:
        stack.enter_context(_ONE_HANDLE)
        with location.fs.open(location.path) as local:  # the library reads zeros past the end
            classic.read_header(local)
        return xr.open_dataset(location.path, engine="netcdf4", **options)
    remote = stack.enter_context(_remote(location, 0))
    if layout := classic.read_header(remote):
        return xr.decode_cf(layout.as_dataset(location), **_UNDECODED)
    return xr.open_dataset(remote, engine="h5netcdf", **options)


@contextmanager
def opened(file: File, names: list[str]) -> Iterator[xr.Dataset]:
    """Its metadata while it is open. Variables with those ``names`` can be read afterwards too."""
    with file.location.access.guarded(), ExitStack() as stack:
        try:
            data = stack.enter_context(_open(file, stack))
        except (FileNotFoundError, PermissionError) as error:
            raise ValueError(
                f"{file.location} is listed, but cannot be opened ({error}). On a cluster, "
                "the workers need the same files and rights as the client."
            ) from error
        except (OSError, ValueError, TypeError, IndexError, RuntimeError) as error:
            raise ValueError(
                f"{file.location} cannot be read: it is truncated or not netCDF ({error}). "
                "Download it again, or move it out of the archive."
            ) from error
        lazy = {}
        for name in {*names} & {*data.data_vars}:
            given = data.variables[name]
            array = indexing.LazilyIndexedArray(_Stored(file, str(name), given))
            chunks = {"preferred_chunks": given.encoding.get("preferred_chunks", {})}
            lazy[name] = xr.Variable(given.dims, array, unmasked(given.attrs), chunks)
        yield data.assign(lazy)
