"""Compute a Dataset into a file, so that a failure never leaves something that looks finished."""

from typing import Any

import xarray as xr

from xeea.analysis.storage.netcdf import save_netcdf
from xeea.analysis.storage.paths import checked_path
from xeea.analysis.storage.zarr_store import save_zarr


def save(data: xr.Dataset | xr.DataArray, path: Any, overwrite: bool, progress: bool) -> None:
    """See `xeea.accessor.Accessor.save`."""
    path = checked_path(path)
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "value")
    writer = save_zarr if path.suffix == ".zarr" else save_netcdf
    writer(data.drop_encoding(), path, overwrite, progress)
