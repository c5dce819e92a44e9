"""The time to import, to make a first fit, and to build the graph of a global study."""

import os
import tempfile
import time

import dask
import dask.array
import numpy as np
import xarray as xr
from measure import in_new_process

import xeea  # noqa: F401  (it registers .eea)

FIRST_FIT = """
import time, numpy as np, xarray as xr
x, years = np.random.default_rng(0).gumbel(size=75), np.arange(75)
data = xr.Dataset({"x": ("time", x), "gmst": ("time", years / 75)}, {"time": years})
start = time.perf_counter()
import xeea
imported = time.perf_counter()
data.eea.fit(link="shift")
print(imported - start, time.perf_counter() - imported)
"""


def global_data(dim, count, chunks):
    values = dask.array.zeros((count, 100, 720, 1440), chunks=chunks)
    return xr.Dataset(
        {"x": ((dim, "time", "lat", "lon"), values), "gmst": ("time", np.linspace(0, 1, 100))},
        {dim: [f"{dim} {j}" for j in range(count)], "time": np.arange(1925, 2025)}
        | {"lat": np.arange(720) / 4 - 89.875, "lon": np.arange(1440) / 4},
    )


def refuse(*args, **kwargs):
    raise AssertionError("something was computed")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        env = os.environ | {"NUMBA_CACHE_DIR": cache}
        (_, cold), *warm = (in_new_process(FIRST_FIT, env=env) for _ in range(4))
    imported, first = np.min(warm, axis=0)
    print(
        f"import {imported:.3f} s; first fit {first:.2f} s with a warm cache, "
        f"{cold:.1f} s with a cold one"
    )

    layouts = {
        "one chunk": -1,
        "a chunk a model": (1, -1, -1, -1),
        "a chunk a decade": (1, 10, -1, -1),
        "tiles": (1, -1, 90, 180),
    }
    for name, chunks in layouts.items():
        observations, models = global_data("product", 2, chunks), global_data("model", 30, chunks)
        start = time.perf_counter()
        with dask.config.set(scheduler=refuse):
            fits = [data.eea.fit(link="shift") for data in (observations, models)]
            result = fits[0].eea.synthesize(fits[1], event=2019, warming=1.2, method="hpar")
        seconds = time.perf_counter() - start
        print(
            f"graph for 720 x 1440 cells, {name}: {seconds:.1f} s, "
            f"{result.status.data.npartitions} tiles"
        )
