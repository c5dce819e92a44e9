"""What a long computation needs of its workers while it runs: their memory, and their warnings."""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import netCDF4
from distributed import WorkerPlugin
from tornado.ioloop import PeriodicCallback

from xeea.errors import RELAY_TOPIC

CACHE_BYTES = 8 * 2**20
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for them
_AS_DASK_STARTS = {_TRIM_THRESHOLD: 2**16, _MMAP_THRESHOLD: 2**17}
_REUSING = {_TRIM_THRESHOLD: 2**25, _MMAP_THRESHOLD: 2**23}


def _set_allocator(thresholds: dict[int, int]) -> bool:
    """Only where they are Dask's defaults: a user's own settings stay."""
    applies = (
        platform.libc_ver()[0] == "glibc"
        and os.environ.get("MALLOC_TRIM_THRESHOLD_") == str(_AS_DASK_STARTS[_TRIM_THRESHOLD])
        and "MALLOC_MMAP_THRESHOLD_" not in os.environ
    )
    return applies and all(ctypes.CDLL(None).mallopt(*pair) for pair in thresholds.items())


class _Tuning(WorkerPlugin):
    name = RELAY_TOPIC
    idempotent = True

    def setup(self, worker: Any) -> None:
        self.told: set[str] = set()  # for `xeea.errors.warn`
        # netCDF caches up to 64 MB of each variable of each open file. With a file for each of
        # thirty models that is memory which Dask cannot free, so it pauses the workers for good.
        self.before = netCDF4.get_chunk_cache()[0]
        netCDF4.set_chunk_cache(min(self.before, CACHE_BYTES))
        # Dask has each temporary array returned to the system at once, and getting the pages back
        # takes nearly as long as the arithmetic on them.
        # What is kept for reuse is still returned each second, or it too would pause the worker.
        self.trimming = PeriodicCallback(lambda: ctypes.CDLL(None).malloc_trim(0), 1000)
        if _set_allocator(_REUSING):
            self.trimming.start()

    def teardown(self, worker: Any) -> None:
        netCDF4.set_chunk_cache(self.before)
        self.trimming.stop()
        _set_allocator(_AS_DASK_STARTS)


@contextmanager
def tuned_workers(client: Any) -> Iterator[None]:
    """The smaller caches apply to the files that the workers open meanwhile."""
    client.register_plugin(_Tuning())
    try:
        yield
    finally:
        with suppress(Exception):  # the cluster may be gone, which must not hide why
            client.unregister_worker_plugin(_Tuning.name)
