"""Keep the netCDF library's caches from filling a worker.

It caches up to 64 MB of each variable of each open file. With a file for each of thirty models,
that is memory which Dask cannot free, so it pauses the workers for good.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import netCDF4
from distributed import WorkerPlugin

CACHE_BYTES = 8 * 2**20


class _SmallCaches(WorkerPlugin):
    name = "xeea-small-file-caches"
    idempotent = True

    def setup(self, worker: Any) -> None:
        self.before = netCDF4.get_chunk_cache()[0]
        netCDF4.set_chunk_cache(min(self.before, CACHE_BYTES))

    def teardown(self, worker: Any) -> None:
        netCDF4.set_chunk_cache(self.before)


@contextmanager
def small_file_caches(client: Any) -> Iterator[None]:
    """For the files that the client's workers open meanwhile."""
    client.register_plugin(_SmallCaches())
    try:
        yield
    finally:
        with suppress(Exception):  # the cluster may be gone, which must not hide why
            client.unregister_worker_plugin(_SmallCaches.name)
