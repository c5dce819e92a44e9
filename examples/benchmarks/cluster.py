"""A cluster as users start one: kill a worker, then the client, and resume the save.

`dask scheduler` and two `dask worker` commands run on loopback, each worker with its own home and
cache folder. The store must equal the result of threads.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import xarray as xr
from globe import study, write

DASK = [sys.executable, "-m", "dask"]
CLIENT = """
import sys
from pathlib import Path
from dask.distributed import Client
from globe import study

folder = Path(sys.argv[1])
with Client(scheduler_file=str(folder / "scheduler.json")):
    study(folder).eea.save(folder / "result.zarr", progress=False)
"""


def wait_for_tiles(folder, count, client):
    done = folder / "result.zarr.partial/done"
    while not done.exists() or len(os.listdir(done)) < count:
        assert client.poll() is None, "the save ended before it could be interrupted"
        time.sleep(0.05)


def main(folder):
    write(folder, 4)
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--scheduler-file", folder / "scheduler.json"]
    started = [
        subprocess.Popen([*DASK, "scheduler", "--port", "0", *local], stderr=subprocess.DEVNULL)
    ]

    def start(command, **options):
        started.append(subprocess.Popen(command, cwd=Path(__file__).parent, **options))
        return started[-1]

    def worker(name):
        home = folder / name
        home.mkdir()
        env = os.environ | {"HOME": str(home), "NUMBA_CACHE_DIR": str(home / "cache")}
        command = [*DASK, "worker", "--nthreads", "1", "--no-nanny", *local]
        return start(command, env=env, stderr=subprocess.DEVNULL)

    try:
        first, _ = worker("first"), worker("second")
        client = start([sys.executable, "-c", CLIENT, folder])
        wait_for_tiles(folder, 20, client)
        first.kill()
        wait_for_tiles(folder, 60, client)
        client.kill()
        assert start([sys.executable, "-c", CLIENT, folder]).wait() == 0
    finally:
        for process in started[::-1]:
            process.kill()
            process.wait()
    xr.testing.assert_equal(xr.open_zarr(folder / "result.zarr").compute(), study(folder).compute())
    print("After losing a worker and the client, the store equals the result of threads.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
