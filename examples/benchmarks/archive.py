"""Daily files to a saved result, beside a plain read of those files and the fits alone.

    python archive.py FOLDER [MODELS] [LATITUDES]

Writes a simulated, compressed archive of 1961-2020 into FOLDER, unless it is there.
"""

import sys
import time
from pathlib import Path

import dask
import netCDF4
import numpy as np
import psutil
import xarray as xr

import xeea

YEARS = np.arange(1961, 2021)
GMST = xr.DataArray(np.linspace(0, 1.1, len(YEARS)), {"time": YEARS}, name="gmst")
ASKED = {"return_period": 20, "warming": 1.2, "method": "ppar"}


def write(folder, n_models, n_lat):
    folder.mkdir(parents=True, exist_ok=True)
    grid = {"lat": np.linspace(-80, 80, n_lat), "lon": np.linspace(0, 360, 2 * n_lat, False)}
    encoding = {"tasmax": {"zlib": True, "complevel": 1, "chunksizes": (1, n_lat, 2 * n_lat)}}
    for model, first in np.ndindex(n_models, len(YEARS) // 20):
        year = YEARS[20 * first]
        path = folder / f"tasmax_day_SIM{model}_historical_r1i1p1f1_gn_{year}.nc"
        if not path.exists():
            days = xr.date_range(str(year), periods=7300, calendar="noleap", use_cftime=True)
            noise = np.random.default_rng([model, year]).standard_normal(
                (7300, n_lat, 2 * n_lat), "f4"
            )
            warming = GMST.sel(time=days.year).values.astype("f4")[:, None, None]
            values = xr.DataArray(295 + 3 * noise + 1.5 * warming, {"time": days, **grid})
            values.assign_attrs(units="K").rename("tasmax").to_netcdf(path, encoding=encoding)


def maxima(folder):
    daily = xeea.open_archive(folder, "tasmax", scenario="historical")
    return xeea.combine({n: data.tasmax.eea.block_maxima(3) for n, data in daily.items()}, "model")


def study(yearly):
    return yearly.eea.fit(covariate=GMST, link="shift", n_boot=0).eea.synthesize(**ASKED)


def plain_read(folder):
    for path in folder.glob("*.nc"):
        with netCDF4.Dataset(path) as file:
            file.set_auto_maskandscale(False)
            for start in range(0, 7300, 365):
                file["tasmax"][start : start + 365]


def measured(action):
    before = time.process_time(), psutil.Process().io_counters().read_chars
    action()
    return time.process_time() - before[0], psutil.Process().io_counters().read_chars - before[1]


def main(folder, n_models=5, n_lat=48):
    folder = Path(folder)
    write(daily := folder / "daily", int(n_models), int(n_lat))
    dask.config.set(scheduler="synchronous")
    saving = {"overwrite": True, "progress": False}
    study(maxima(daily).isel(lat=[0], lon=[0], model=[0], time=slice(20))).eea.save(
        folder / "a.zarr", **saving
    )
    reading = measured(lambda: plain_read(daily))
    whole = measured(lambda: study(maxima(daily)).eea.save(folder / "a.zarr", **saving))
    noise = np.random.default_rng(0).gumbel(size=maxima(daily).shape)
    fits = measured(lambda: study(maxima(daily).copy(data=300 + noise)))
    size = sum(path.stat().st_size for path in daily.glob("*.nc"))
    print(
        f"{size / 1e9:.1f} GB. Processor seconds: reading {reading[0]:.1f}, fits {fits[0]:.1f}, "
        f"the study {whole[0]:.1f}, or {whole[0] / (reading[0] + fits[0]):.2f} times their sum. It "
        f"read {whole[1] / reading[1]:.2f} times the bytes of a plain read."
    )


if __name__ == "__main__":
    if not 2 <= len(sys.argv) <= 4:
        sys.exit(__doc__)
    main(*sys.argv[1:])
