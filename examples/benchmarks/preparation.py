"""Memory of block maxima at ten times the years, and time to open ten times the files."""

import tempfile
import tracemalloc
from pathlib import Path

import dask.array
import numpy as np
import xarray as xr
from measure import best_times

import xeea


def peak_megabytes(n_years):
    time = xr.date_range("1800", periods=365 * n_years, calendar="noleap")
    values = dask.array.random.default_rng(0).random((len(time), 100, 100), chunks=(400, -1, -1))
    maxima = xr.DataArray(values, {"time": time}, ["time", "lat", "lon"]).eea.block_maxima(3)
    tracemalloc.start()
    maxima.compute(num_workers=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def write_archive(folder, n_models):
    """A hundred yearly files of simulated daily data for each model."""
    paths = []
    for model, member, year in np.ndindex(n_models, 4, 25):
        time = xr.Variable(
            "time",
            365 * year + np.arange(365.0),
            {"units": "days since 2000-01-01", "calendar": "noleap"},
        )
        data = xr.Dataset(
            {"tasmax": (("time", "lat", "lon"), np.zeros((365, 2, 2), np.float32))},
            {"time": time, "lat": [0, 1], "lon": [0, 1]},
        )
        experiment = "historical" if year < 15 else "ssp585"
        paths.append(
            folder / f"tasmax_day_M{model}_{experiment}_r{member + 1}i1p1f1_gn_{2000 + year}.nc"
        )
        data.to_netcdf(paths[-1])
    return paths


if __name__ == "__main__":
    peaks = {n_years: peak_megabytes(n_years) for n_years in (20, 200, 600)}
    for n_years, peak in peaks.items():
        print(f"block maxima of {n_years} years: {peak:.0f} MB, {peak / peaks[20]:.2f}x")
    with tempfile.TemporaryDirectory() as folder:
        paths = write_archive(Path(folder), 20)
        times = best_times(
            {
                n: lambda n=n: xeea.open_archive(paths[:n], "tasmax", scenario="ssp585")
                for n in (200, 2000)
            },
            1,
        )
    print(
        f"opening 200 and 2000 files: {times[200]:.1f} and {times[2000]:.1f} s, "
        f"{times[2000] / times[200]:.1f}x"
    )
