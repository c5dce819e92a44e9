"""Daily files to yearly maxima, in processor time over that of reading them with netCDF4.

Ten years of 96 x 192 in CMIP's layout. CDO and xclim are timed and compared if they are installed.
"""

import os
import shutil
import subprocess
import tempfile
import time
import warnings
from importlib.util import find_spec
from pathlib import Path

import dask
import netCDF4
import numpy as np
import xarray as xr
from measure import best_times

import xeea

NAME = "tasmax_day_SIMULATED_historical_r1i1p1f1_gn_20000101-20091231.nc"


def write(path, zlib):
    days = np.arange(3650) + 0.5
    values = np.random.default_rng(0).standard_normal((len(days), 96, 192), np.float32) * 5 + 290
    coords = {
        "time": ("time", days, {"units": "days since 2000-01-01", "calendar": "noleap"}),
        "lat": ("lat", np.linspace(-89.0625, 89.0625, 96), {"units": "degrees_north"}),
        "lon": ("lon", np.arange(192) * 1.875, {"units": "degrees_east"}),
    }
    data = xr.Dataset({"tasmax": (("time", "lat", "lon"), values, {"units": "K"})}, coords)
    encoding = {"zlib": zlib, "complevel": 1, "chunksizes": (1, 96, 192), "_FillValue": 1e20}
    data.to_netcdf(path, encoding={"tasmax": encoding}, unlimited_dims="time")


def processor_time():
    """With that of finished child processes."""
    return time.process_time() + sum(os.times()[2:4])


def compare(path):
    def read():
        with netCDF4.Dataset(path) as file:
            file.set_auto_mask(False)
            for start in range(0, 3650, 730):
                file["tasmax"][start : start + 730]

    def opened():
        return xeea.open_archive(path, "tasmax", scenario="historical")["SIMULATED"].tasmax

    def cdo():
        subprocess.run(
            ["cdo", "-s", "-O", "yearmax", "-runmean,3", path, f"{path}.cdo"],
            check=True,
            env=os.environ | {"CDO_TIMESTAT_DATE": "last"},
        )
        return xr.load_dataset(f"{path}.cdo", engine="netcdf4").tasmax

    def xclim():
        from xclim.indices.generic import select_rolling_resample_op

        daily = xr.open_dataset(path, chunks={"time": 730}).tasmax
        return select_rolling_resample_op(daily, "max", 3, window_center=False).compute()

    actions = {
        "reading with netCDF4": read,
        "`block_maxima(3)`": lambda: opened().eea.block_maxima(3).compute(),
        "`block_maxima(30)`": lambda: opened().eea.block_maxima(30).compute(),
        "`block_maxima(90)`": lambda: opened().eea.block_maxima(90).compute(),
        "`block_means()`": lambda: opened().eea.block_means().compute(),
        "SREX means, then `block_maxima(3)`": lambda: (
            opened().eea.regional_mean("srex").eea.block_maxima(3).compute()
        ),
        "June to August": lambda: opened().eea.block_maxima(3, months=[6, 7, 8]).compute(),
        "2 x 2 cells": lambda: opened()[..., 70:72, 5:7].eea.block_maxima(3).compute(),
    }
    peers = {"`cdo yearmax -runmean,3`": cdo} if shutil.which("cdo") else {}
    peers |= {"xclim": xclim} if find_spec("xclim") else {}
    for peer in peers.values():
        np.testing.assert_allclose(peer(), actions["`block_maxima(3)`"]()[0], rtol=1e-6)
    return best_times(actions | peers, clock=processor_time)


if __name__ == "__main__":
    warnings.simplefilter("ignore", FutureWarning)
    with tempfile.TemporaryDirectory() as folder, dask.config.set(scheduler="synchronous"):
        columns = []
        for zlib in False, True:
            write(Path(folder) / NAME, zlib)
            columns.append(compare(Path(folder) / NAME))
    print("| seconds (over the read) | uncompressed | zlib |")
    for name in columns[0]:
        cells = (f"{t[name]:.2f} ({t[name] / t['reading with netCDF4']:.1f}x)" for t in columns)
        print(f"| {name} | {' | '.join(cells)} |")
