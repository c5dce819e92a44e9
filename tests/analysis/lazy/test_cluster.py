"""Worker processes on loopback give the numbers of the synchronous scheduler."""

import contextlib
import os
import platform
import signal
import threading
import time

import dask
import netCDF4
import numba
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import xeea
from xeea.analysis.storage import netcdf
from xeea.execution.running import run
from xeea.execution.workers import CACHE_BYTES

ASKED = {"event": 2020, "warming": 1.3, "method": "hpar"}


@contextlib.contextmanager
def cluster(n_workers=2, **env):
    options = {
        "n_workers": n_workers,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(env=env, **options) as workers, Client(workers) as client:
        yield client


def lazy_result(study):
    products, models = (
        data.chunk(lat=1, lon=1).eea.fit(link="scale", n_boot=100) for data in study[:2]
    )
    return products.eea.synthesize(models, **ASKED)


@pytest.fixture(scope="module")
def expected(grid_study):
    return lazy_result(grid_study).compute(scheduler="synchronous")


def test_cold_cache_and_saving(grid_study, expected, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    with cluster():
        xr.testing.assert_identical(lazy_result(grid_study).compute(), expected)
        for name, gathered in ("a.zarr", 0), ("b.nc", 0), ("c.nc", 10**9):
            monkeypatch.setattr(netcdf, "_GATHERED_BYTES", gathered)
            lazy_result(grid_study).eea.save(tmp_path / name)
        stray = grid_study.models.assign(value=lambda d: d.value.where(d.time != 2000, 9999))
        with pytest.warns(xeea.XeeaWarning, match="'model 1' holds values such as 9999") as told:
            fit = stray.isel(model=[0]).chunk(lon=1).eea.fit(link="scale", n_boot=0)
            fit.eea.save(tmp_path / "stray.zarr")
    assert sum("9999" in str(one.message) for one in told) == 1
    assert "9999" in xr.open_zarr(tmp_path / "stray.zarr").xeea_warnings
    assert list((tmp_path / "cache").rglob("*fit_and_resample*.nbc"))
    for name in "a.zarr", "b.nc", "c.nc":
        xr.testing.assert_equal(xr.load_dataset(tmp_path / name), expected)


def forbid_caching():
    """As if no directory were writable, which permissions cannot arrange for root."""
    from numba.core import caching

    def refuse(self):
        raise PermissionError("read-only file system")

    caching._CacheLocator.ensure_cache_path = refuse


def kernel_state():
    from xeea.stats.kernels.refits import fit_and_resample

    return type(fit_and_resample._cache).__name__, numba.config.CPU_NAME


def test_unwritable_cache_on_a_generic_cpu(grid_study, expected, monkeypatch):
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    with cluster(1) as client:
        client.run(forbid_caching)
        found = lazy_result(grid_study).compute()
        assert set(client.run(kernel_state).values()) == {("NullCache", "generic")}
    # Without fused multiply-add the last bits differ.
    xr.testing.assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")
def test_a_worker_killed_midway(grid_study, expected):
    with cluster() as client:
        workers = client.run(os.getpid)
        future = client.compute(lazy_result(grid_study))
        deadline, busy = time.monotonic() + 120, []
        while not busy and time.monotonic() < deadline:
            busy = [worker for worker, keys in client.processing().items() if "fit-" in str(keys)]
        assert busy and not future.done()
        os.kill(workers[busy[0]], signal.SIGKILL)
        xr.testing.assert_identical(future.result(timeout=240), expected)
        assert workers[busy[0]] not in client.run(os.getpid).values()


def as_a_stage(delayed):
    found = {}
    run("Testing", delayed.dask, [delayed.key], 0, found.setdefault)
    return found[delayed.key]


def test_waiting_for_workers_says_so(capsys):
    with cluster(0) as client:
        threading.Timer(1, client.cluster.scale, [1]).start()
        assert as_a_stage(dask.delayed(abs)(-1)) == 1
    assert "Testing: 0%, waiting for workers" in capsys.readouterr().out


def test_a_task_that_lost_its_workers_gets_another_turn(tmp_path):
    def dies_at_first(value):
        if not (tmp_path / "died").exists():
            time.sleep(1)  # so that the other task is seen to have finished
            (tmp_path / "died").touch()
            os._exit(1)
        return value + 1

    graph, found = {"a": (abs, -1), "b": (dies_at_first, "a")}, {}
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), cluster(1):
        run("Testing", graph, ["a", "b"], 0, found.setdefault)
    assert found == {"a": 1, "b": 2}


def test_file_caches_are_small_while_saving():
    before = netCDF4.get_chunk_cache()[0]
    cache = dask.delayed(lambda: netCDF4.get_chunk_cache()[0])
    with cluster(1):
        assert as_a_stage(cache()) == CACHE_BYTES < before == cache().compute()


def page_faults():
    """Of making and freeing an array of 3 MB twenty times."""
    import resource

    before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
    for _ in range(20):
        np.ones(400_000)
    return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc's allocator")
def test_freed_arrays_are_reused_while_saving():
    count = dask.delayed(page_faults)
    with cluster(1):
        if not (untuned := count().compute()):
            pytest.skip("this system does not count page faults")
        assert as_a_stage(count()) < untuned / 4
