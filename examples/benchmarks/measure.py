"""What the benchmarks share. Each compares times taken in turn within one run."""

import subprocess
import sys
import time

import numpy as np
import xarray as xr
from dask.distributed import LocalCluster

import xeea

ASKED = {"threshold": 28.1, "factual": 1.13, "warming": 1.3}


def best_times(actions, repeats=3, clock=time.perf_counter):
    """Each action's shortest time, after a round that warms everything up."""
    times = {name: [] for name in actions}
    for _ in range(repeats + 1):
        for name, action in actions.items():
            start = clock()
            action()
            times[name].append(clock() - start)
    return {name: min(taken[1:]) for name, taken in times.items()}


def local_cluster(n_workers):
    return LocalCluster(
        n_workers=n_workers,
        threads_per_worker=1,
        memory_limit="2 GB",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    )


def in_new_process(code, *arguments, env=None):
    """The numbers that ``code`` prints on its last line."""
    output = subprocess.check_output(
        [sys.executable, "-c", code, *map(str, arguments)], text=True, env=env
    )
    return [float(word) for word in output.splitlines()[-1].split()]


def write_grid(folder, n_lat, n_lon):
    """The paper's design, simulated on a grid, as two netCDF files."""
    location = xr.DataArray(
        np.full((n_lat, n_lon), 10.0),
        {"lat": np.linspace(30, 70, n_lat), "lon": np.linspace(-10, 40, n_lon)},
    )
    observations, models, truth = xeea.simulate(params={"location": location}, threshold=28.1)
    observations.to_netcdf(folder / "observations.nc")
    models.to_netcdf(folder / "models.nc")
    return truth


def study_from_files(folder):
    fits = [
        xr.open_dataset(f"{folder}/{name}.nc", chunks={"lat": 8, "lon": 16}).eea.fit(link="scale")
        for name in ("observations", "models")
    ]
    return fits[0].eea.synthesize(fits[1], return_period=100, warming=1.3)
