"""A study on Slurm, whose jobs end in the middle of it and whose client is killed.

    python slurm.py FOLDER

It needs dask-jobqueue and a Slurm whose nodes reach this machine's loopback. The cluster adapts
from no jobs to two. The resumed store must equal the result of threads.
"""

import subprocess
import sys
import time
from pathlib import Path

import xarray as xr
from archive import maxima, study, write
from dask.distributed import Client
from dask_jobqueue import SLURMCluster


def save(folder):
    cluster = SLURMCluster(
        cores=1,
        job_name=f"xeea-{folder.name}",
        memory="2GB",
        walltime="00:01:00",
        job_script_prologue=["sleep 40"],  # so that little of the job's minute is left
        log_directory=str(folder / "logs"),
        worker_extra_args=["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"],
        scheduler_options={"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster):
        cluster.adapt(minimum_jobs=0, maximum_jobs=2)
        study(maxima(folder / "daily")).eea.save(folder / "slurm.zarr")


def jobs(folder):
    """Those that this benchmark has started."""
    named = ["squeue", "-h", "-o", "%i", "-n", f"xeea-{folder.name}"]
    return subprocess.check_output(named, text=True).split()


def wait_for(folder, pattern, count, client):
    while len(list(folder.glob(f"slurm.zarr.partial/{pattern}"))) < count:
        assert client.poll() is None, "the save ended before it could be interrupted"
        time.sleep(0.1)


def main(folder):
    write(folder / "daily", 5, 48)
    command = [sys.executable, __file__, folder, "save"]
    client = subprocess.Popen(command)
    try:
        wait_for(folder, "store/status/*", 3, client)
    finally:
        client.kill()
        client.wait()
        for job in jobs(folder):
            subprocess.call(["scancel", job])
    subprocess.check_call(command)
    expected = study(maxima(folder / "daily")).compute()
    xr.testing.assert_equal(xr.open_zarr(folder / "slurm.zarr").compute(), expected)
    logs = [path.read_text() for path in (folder / "logs").glob("*.err")]
    ended = sum("TIME LIMIT" in log for log in logs)
    print(f"Of {len(logs)} jobs, {ended} ran out of time. The store equals the result of threads.")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    (save if sys.argv[2:] else main)(Path(sys.argv[1]).resolve())
