"""From a folder of CMIP files to a saved map of the change in 20-year heat, on a local cluster.

    python examples/cmip_archive.py FOLDER OUTPUT.zarr [SCENARIO]

FOLDER holds daily tasmax and monthly tas. If the run is interrupted, start it again.
"""

import sys
from pathlib import Path

import xarray as xr
from dask.distributed import Client, LocalCluster

import xeea


def main(folder, output, scenario="ssp585"):
    daily = xeea.open_archive(folder, "tasmax", scenario=scenario)
    maxima = {name: data.tasmax.eea.block_maxima(3) for name, data in daily.items()}
    finest = max(maxima.values(), key=lambda data: data.isel(member=0, time=0).size)
    tx3x = xeea.combine(maxima, "model", like=finest)

    warming = xeea.gmst(xeea.open_archive(folder, "tas", scenario=scenario))
    gmst = xeea.combine({name: runs.mean("member") for name, runs in warming.items()}, "model")

    fit = tx3x.eea.fit(covariate=gmst, link="shift", period=(1900, 2030), n_boot=0)
    result = fit.eea.synthesize(return_period=20, warming=1.3, method="ppar")
    with (
        LocalCluster(
            host="127.0.0.1", dashboard_address="127.0.0.1:0", threads_per_worker=1
        ) as cluster,
        Client(cluster),
    ):
        result.eea.save(output)
    xr.open_zarr(output).eea.plot.map().figure.savefig(Path(output).with_suffix(".png"), dpi=130)


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    main(*sys.argv[1:])
