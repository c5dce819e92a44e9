"""From CMIP files and observations to a saved map of the change in 20-year heat since 1850-1900.

    python examples/cmip_archive.py FOLDER OUTPUT.zarr [--observations FILE GMST] [--cluster NAME]

FOLDER, on a disk or in a bucket, holds daily tasmax and monthly tas from 1850. FILE holds observed
daily tasmax, and GMST the observed warming as text. Without them the models speak alone. The yearly
values stay beside OUTPUT for other questions. If the run is interrupted, start it again.
"""

import argparse
import contextlib
from pathlib import Path

import xarray as xr
from dask.distributed import Client, LocalCluster

import xeea


def study(folder, scenario="ssp585", observations=None):
    daily = xeea.open_archive(folder, "tasmax", scenario=scenario)
    maxima = {name: data.tasmax.eea.block_maxima(3) for name, data in daily.items()}
    warming = xeea.gmst(xeea.open_archive(folder, "tas", scenario=scenario))
    gmst = xeea.combine({name: runs.mean("member") for name, runs in warming.items()}, "model")
    asked = {"return_period": 20, "warming": 1.3, "baseline": (1850, 1900), "method": "ppar"}

    def fit_models(grid):
        tx3x = xeea.combine(maxima, "model", like=grid)
        return tx3x.eea.fit(covariate=gmst, link="shift", period=(1850, 2033), n_boot=0)

    if observations is None:
        finest = max(maxima.values(), key=lambda data: data.isel(member=0, time=0).size)
        return fit_models(finest).eea.synthesize(factual=2024, **asked)
    observed = xr.open_dataset(observations[0], chunks={"time": 365}).tasmax.eea.block_maxima(3)
    record = observed.eea.fit(covariate=xeea.gmst(xeea.read_series(observations[1])), link="shift")
    return record.eea.synthesize(fit_models(observed), **asked)


@contextlib.contextmanager
def client_of(name):
    """'local'; 'slurm', as Dask's configuration describes it; or a scheduler's address."""
    if name == "local":
        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        cluster = LocalCluster(threads_per_worker=1, **loopback)
    elif name == "slurm":
        from dask_jobqueue import SLURMCluster

        cluster = SLURMCluster()
        cluster.adapt(maximum_jobs=8)
    else:
        cluster = contextlib.nullcontext(name)
    with cluster as scheduler, Client(scheduler) as client:
        yield client


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("folder")
    parser.add_argument("output")
    parser.add_argument("scenario", nargs="?", default="ssp585")
    parser.add_argument("--observations", nargs=2)
    parser.add_argument("--cluster", default="local", help=client_of.__doc__)
    given = parser.parse_args()
    if "://" not in given.folder and not any(Path(given.folder).rglob("*tas*")):
        raise SystemExit(
            f"{given.folder} has no tas or tasmax: CMIP files come from esgf.github.io."
        )
    stem = given.output.removesuffix(".zarr")
    with client_of(given.cluster):
        result = study(given.folder, given.scenario, given.observations)
        result.eea.save(given.output, yearly=f"{stem}.yearly")
    ax = xr.open_zarr(given.output).eea.plot.map("intensity_change")
    ax.figure.savefig(f"{Path(stem).name if '://' in stem else stem}.png", dpi=130)
