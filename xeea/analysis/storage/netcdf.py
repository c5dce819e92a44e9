"""Write a netCDF file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xeea.analysis.storage.paths import replacing
from xeea.analysis.storage.tiling import Tile, Tiling
from xeea.analysis.storage.workspace import NotSharedError, check_shared
from xeea.errors import warn
from xeea.execution.locations import Location

_GATHERED_BYTES = 128 * 2**20  # beyond which the tiles wait on the client's disk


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


def _as_they_are(tile: Tile, blocks: dict[str, Any]) -> tuple[Tile, dict[str, Any]]:
    return tile, blocks


def _gathered(
    tiling: Tiling, folder: Path, yearly: Location | None, silent_for: float
) -> xr.Dataset:
    """On the client, so that workers need neither its disk nor a lock on the file."""
    on_disk = tiling.data.nbytes > _GATHERED_BYTES
    arrays = {
        name: np.memmap(folder / f"{number}.values", v.dtype, "w+", shape=v.shape)
        if on_disk and v.ndim
        else np.empty(v.shape, v.dtype)
        for number, (name, v) in enumerate(tiling.lazy.items())
    }

    def receive(_: Any, found: tuple[Tile, dict[str, Any]]) -> None:
        for name, index in found[0].items():
            starts = zip(index, tiling.chunk(name), strict=True)
            arrays[name][tuple(slice(k * n, (k + 1) * n) for k, n in starts)] = found[1][name]

    tiling.run("Computing", _as_they_are, tiling.tiles(), yearly, silent_for, receive)
    return tiling.data.assign({n: tiling.lazy[n].copy(data=a) for n, a in arrays.items()})


def save_netcdf(
    data: xr.Dataset,
    target: Location,
    overwrite: bool,
    silent_for: float,
    yearly: Location | None,
    with_warnings: Callable[[xr.Dataset], xr.Dataset],
) -> None:
    work = target.ending_in(".partial")
    with replacing(target, overwrite) as draft:
        tiling = Tiling.of(data, silent_for)
        if uses_work := tiling.has_a_first_stage and not yearly:
            if overwrite:
                work.remove()
            try:
                check_shared(yearly := work / "yearly", silent_for)
            except NotSharedError as error:
                warn(f"The yearly values wait in memory. {error}", of_the_data=False)
                yearly = None
        elif yearly:
            check_shared(yearly, silent_for)
        found = encoded(with_warnings(_gathered(tiling, draft.parent, yearly, silent_for)))
        found.to_netcdf(draft, engine="netcdf4")
        del found  # Windows cannot delete a file that is still mapped
    if uses_work:
        work.remove()
