"""A simulated 1-degree globe, from netCDF files through pPar to a Zarr store and a map.

    python globe.py FOLDER [DEGREES] [even] [record] [both]

One product with 1000 replicates, and 30 models of 130 years and 1 to 50 members, or with "even"
five each, on two worker processes. The files take 6 GB in FOLDER, and are kept for the next run. To
compare with another version of xeea, run it again with that on PYTHONPATH. "record" and "both" run
it again with those fits pooled over their neighbours.
"""

import inspect
import resource
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import xarray as xr
from dask.distributed import Client, WorkerPlugin
from measure import RAGGED, local_cluster, processor_time

import xeea

YEARS = np.arange(1895, 2025)
GMST = xr.DataArray(1.3 * ((YEARS - 1895) / 129) ** 2.5, {"time": YEARS}, name="gmst")
CHUNKS = {"lat": 20, "lon": 40}
SHAPE, SCALE, BETWEEN_MODELS, WARMING = -0.15, 1.8, 0.4, 1.3


def write(folder, degrees, sizes=RAGGED):
    """The Earth's trend, like each model's, is a smooth pattern plus its own error in each cell."""
    lat, lon = (
        np.arange(-90 + degrees / 2, 90, degrees),
        np.arange(-180 + degrees / 2, 180, degrees),
    )
    grid = xr.DataArray(np.zeros((len(lat), len(lon))), {"lat": lat, "lon": lon})
    pattern = grid + 1.2 + (grid.lat / 70) ** 2 + 0.8 * np.cos(np.radians(2 * grid.lon + grid.lat))
    rng = np.random.default_rng(0)
    for name, members in {
        "observations": 1,
        **{f"model_{j:02}": n for j, n in enumerate(sizes)},
    }.items():
        trend = pattern + rng.normal(0, BETWEEN_MODELS, grid.shape)
        gmst = GMST[-75:] if name == "observations" else GMST
        noise = rng.standard_exponential((members, gmst.size, *grid.shape), np.float32)
        noise = SCALE * (noise.clip(1e-12) ** -SHAPE - 1) / SHAPE
        noise += (300 + rng.normal(0, 2) + gmst * trend).values.astype(np.float32)
        data = xr.DataArray(
            noise, {"time": gmst.time, **grid.coords}, ("member", "time", *grid.dims)
        )
        chunk = (members, gmst.size, *(min(CHUNKS[d], grid.sizes[d]) for d in grid.dims))
        data = data.assign_attrs(units="K", long_name="simulated heat").rename("tx")
        data.to_netcdf(folder / f"{name}.nc", encoding={"tx": {"chunksizes": chunk}})
        if name == "observations":
            (WARMING * trend).to_netcdf(folder / "truth.nc")


def study(folder, pooled):
    def opened(path):
        return xr.open_dataset(path, chunks=CHUNKS).tx

    observations = xeea.combine({"simulated": opened(folder / "observations.nc")}, "product")
    models = xeea.combine({p.stem: opened(p) for p in sorted(folder.glob("model_*.nc"))}, "model")
    observations_fit = observations.eea.fit(covariate=GMST, link="shift")
    model_fit = models.eea.fit(covariate=GMST, link="shift", n_boot=0)
    if pooled:
        observations_fit = observations_fit.eea.pool_neighbours()
        model_fit = model_fit.eea.pool_neighbours() if pooled == "both" else model_fit
    asked = {"return_period": 20, "warming": WARMING, "method": "ppar"}
    if "baseline" in inspect.signature(observations_fit.eea.synthesize).parameters:
        asked["baseline"] = (1895, 1925)
    return observations_fit.eea.synthesize(model_fit, **asked)


def warm_up():
    first, second = (data.eea.fit(link="scale", n_boot=40) for data in xeea.simulate()[:2])
    first.eea.synthesize(second, return_period=10, warming=1, method="ppar")


def peak_megabytes():
    """Linux counts a parent's peak in a child's rusage, but not in its VmHWM."""
    status = Path(f"/proc/{psutil.Process().pid}/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


class FirstTask(WorkerPlugin):
    first = float("inf")

    def transition(self, key, start, finish, **_):
        if finish == "executing":
            self.first = min(self.first, time.time())


def main(folder, degrees="1", *options):
    folder = Path(folder)
    folder.mkdir(exist_ok=True)
    if not (folder / "model_29.nc").exists():
        write(folder, float(degrees), [5] * 30 if "even" in options else RAGGED)
    warm_up()
    alone = run(folder, "")
    for pooled in (name for name in ("record", "both") if name in options):
        print(f"Pooling {pooled} takes {run(folder, pooled) / alone:.2f} times the processor time")


def run(folder, pooled):
    with local_cluster(2) as cluster, Client(cluster) as client:
        client.register_plugin(FirstTask(), name="clock")
        client.run(warm_up)
        start, used = time.time(), processor_time()
        result = study(folder, pooled)
        saving = time.time()
        result.eea.save(folder / "result.zarr", overwrite=True)
        used = processor_time() - used
        first = min(client.run(lambda dask_worker: dask_worker.plugins["clock"].first).values())
        peak = max(client.run(peak_megabytes).values())
    result = xr.open_zarr(folder / "result.zarr").sel(source="synthesis").compute()
    result.eea.plot.map("intensity_change", coastlines=False).figure.savefig(
        folder / "map.png", dpi=130
    )
    print(
        f"{result.status.size} cells in {time.time() - start:.0f} s, {used:.0f} s of processor "
        f"time: {saving - start:.1f} s for "
        f"the graph, {first - saving:.1f} s more to the first task; {peak:.0f} MB a worker"
    )
    truth = xr.load_dataarray(folder / "truth.nc")
    estimate, lower, upper = result.intensity_change.drop_vars("stat")
    print(
        f"Coverage of the change {((lower <= truth) & (truth <= upper)).mean():.1%}, mean error "
        f"{(estimate - truth).mean():.3f} K, RMSE {((estimate - truth) ** 2).mean() ** 0.5:.2f} K, "
        f"{int((result.status != 0).sum())} cells flagged"
    )
    return used


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
