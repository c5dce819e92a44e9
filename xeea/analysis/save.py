"""Compute a Dataset into a file, so that a failure never leaves something that looks finished."""

import math
from collections.abc import Mapping
from typing import Any

import xarray as xr

from xeea.analysis.storage.layout import WARNINGS, unstacked
from xeea.analysis.storage.netcdf import save_netcdf
from xeea.analysis.storage.paths import checked_path
from xeea.analysis.storage.zarr_store import save_zarr
from xeea.errors import listening


def save(
    data: xr.Dataset | xr.DataArray,
    path: Any,
    overwrite: bool,
    progress: bool,
    yearly: Any,
    storage_options: Mapping[str, Any] | None,
) -> None:
    """See `xeea.accessor.Accessor.save`."""
    target = checked_path(path, storage_options)
    yearly = None if yearly is None else checked_path(yearly, storage_options)
    if yearly and f"{yearly.path}/".startswith((f"{target.path}/", f"{target.path}.partial/")):
        raise ValueError(f"yearly lies in {target}, which a save replaces. Put it beside that.")
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "value")
    said = dict.fromkeys(str(data.attrs.get(WARNINGS, "")).splitlines())

    def with_warnings(found: xr.Dataset) -> xr.Dataset:
        return found.assign_attrs({WARNINGS: "\n".join(said)} if said else {})

    writer = save_zarr if target.suffix == ".zarr" else save_netcdf
    silent_for = 0.0 if progress else math.inf
    with target.access.guarded(), (yearly or target).access.guarded(), listening(said.setdefault):
        writer(
            unstacked(data).drop_encoding(), target, overwrite, silent_for, yearly, with_warnings
        )
