"""A thousand and ten thousand cells, from files to a Zarr store on two worker processes.

Each cell has the paper's design: 2 products, 10 models, 1000 replicates, hPar. About ten minutes.
"""

import resource
import tempfile
import time
from pathlib import Path

import psutil
import xarray as xr
from dask.distributed import Client
from measure import local_cluster, study_from_files, write_grid

import xeea


def warm_up():
    first, second = (data.eea.fit(link="scale", n_boot=20) for data in xeea.simulate()[:2])
    first.eea.synthesize(second, return_period=10, warming=1)


def peak_bytes():
    """Linux counts a parent's peak in a child's rusage, but not in its VmHWM."""
    status = Path(f"/proc/{psutil.Process().pid}/status")
    if status.exists():
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def run(n_lat, n_lon):
    with (
        tempfile.TemporaryDirectory() as folder,
        local_cluster(2) as cluster,
        Client(cluster) as client,
    ):
        truth = write_grid(Path(folder), n_lat, n_lon)
        client.run(warm_up)
        start = time.perf_counter()
        study_from_files(folder).eea.save(f"{folder}/result.zarr", progress=False)
        seconds, peak = time.perf_counter() - start, max(client.run(peak_bytes).values())
        result = xr.open_zarr(f"{folder}/result.zarr").sel(source="synthesis").compute()
    found, true = result.relative_intensity_change[0].mean(), truth.relative_intensity_change.mean()
    print(
        f"{n_lat * n_lon} cells: {seconds:.0f} s, {peak / 1e6:.0f} MB a worker, "
        f"{int((result.status != 0).sum())} flagged, mean change {found:.1f}% (truth {true:.1f}%)",
        flush=True,
    )
    return seconds, peak


if __name__ == "__main__":
    warm_up()
    small, large = run(32, 32), run(80, 128)
    print(
        f"10x the cells: {large[0] / small[0]:.1f}x the time, {large[1] / small[1]:.2f}x the memory"
    )
