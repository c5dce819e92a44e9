"""Time and memory of pooling a simulated record over its neighbours, at two sizes of map.

    python pooling.py

Each size runs in a process of its own, lazily on one thread, with 1000 replicates.
"""

import subprocess
import sys
import time

import dask
import dask.array
import numpy as np
import xarray as xr
from globe import GMST, peak_megabytes

import xeea  # noqa: F401


def record(n_lat, n_lon):
    """A window of the 1-degree globe."""
    coords = {
        "time": GMST.time[-75:],
        "lat": np.arange(n_lat) - n_lat / 2 + 0.5,
        "lon": np.arange(n_lon) + 0.5,
    }
    noise = dask.array.random.default_rng(0).gumbel(30, 2, (75, n_lat, n_lon), (75, 20, 40))
    data = xr.DataArray(noise, coords)
    data = data + GMST * (1.5 + np.cos(np.radians(2 * data.lon + data.lat)))
    return data.assign_attrs(units="degC").eea.fit(covariate=GMST, link="shift")


def seconds(fit):
    start = time.process_time()
    dask.compute(fit.params, fit.replicates.std("replicate"), scheduler="synchronous")
    return time.process_time() - start


if __name__ == "__main__":
    if len(sys.argv) == 1:
        for size in ("60", "108"), ("180", "360"):
            subprocess.run([sys.executable, __file__, *size], check=True)
        sys.exit()
    seconds(record(8, 8).eea.pool_neighbours())
    fit = record(*map(int, sys.argv[1:]))
    cells, alone, peak = fit.status.size, seconds(fit), peak_megabytes()
    pooled = seconds(fit.eea.pool_neighbours())
    print(
        f"{cells} cells: {1e3 * alone / cells:.1f} ms a cell and {peak:.0f} MB alone, "
        f"{1e3 * pooled / cells:.1f} ms and {peak_megabytes():.0f} MB pooled"
    )
