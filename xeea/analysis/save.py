"""Compute a Dataset into a file, so that a failure never leaves something that looks finished."""

import os
import tempfile
from pathlib import Path
from typing import Any

import xarray as xr

from xeea.analysis.lazy.progress import compute
from xeea.analysis.storage.zarr_store import save_zarr

# Up to this size the client writes alone, so workers need neither its disk nor a lock on the file.
_GATHERED_BYTES = 128 * 2**20


def _save_netcdf(data: xr.Dataset, path: Path, overwrite: bool, progress: bool) -> None:
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Name a file, or end a store's name in .zarr.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
    with tempfile.TemporaryDirectory(".partial", f".{path.name}.", path.parent) as folder:
        draft = Path(folder) / path.name
        if data.nbytes <= _GATHERED_BYTES:
            compute(data, progress).to_netcdf(draft, engine="netcdf4")
        else:
            compute(data.to_netcdf(draft, engine="netcdf4", compute=False), progress)
        os.replace(draft, path)


def save(data: xr.Dataset | xr.DataArray, path: Any, overwrite: bool, progress: bool) -> None:
    """See `xeea.accessor.Accessor.save`."""
    if "://" in os.fspath(path):
        raise ValueError(f"{path} is not on a file system. Save to a disk, and copy it there.")
    path = Path(path).expanduser().resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "value")
    writer = save_zarr if path.suffix == ".zarr" else _save_netcdf
    writer(data.drop_encoding(), path, overwrite, progress)
