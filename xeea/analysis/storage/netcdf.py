"""Write a netCDF file."""

from pathlib import Path

import xarray as xr

from xeea.analysis.lazy.progress import compute
from xeea.analysis.storage.paths import replacing

# Up to this size the client writes alone, so workers need neither its disk nor a lock on the file.
_GATHERED_BYTES = 128 * 2**20


def encoded(data: xr.Dataset) -> xr.Dataset:
    """For netCDF. Its variable-length strings can crash a reader that opens the file twice."""
    data = data.copy()
    for name, variable in data.variables.items():
        if variable.dtype.kind in "OUT":
            variable.load()  # characters need the longest label's length
            if all(isinstance(label, str) for label in variable.values.flat):
                variable.encoding["dtype"] = "S1"
        elif name in data.coords:
            variable.encoding["_FillValue"] = None
            if not {"long_name", "standard_name"} & variable.attrs.keys():  # CF asks for one
                variable.attrs["long_name"] = str(name).replace("_", " ")
    return data


def save_netcdf(data: xr.Dataset, path: Path, overwrite: bool, progress: bool) -> None:
    with replacing(path, overwrite) as draft:
        if data.nbytes <= _GATHERED_BYTES:
            encoded(compute(data, progress)).to_netcdf(draft, engine="netcdf4")
        else:
            compute(encoded(data).to_netcdf(draft, engine="netcdf4", compute=False), progress)
