"""Compute with a progress bar, on whichever scheduler is in use."""

from contextlib import nullcontext
from typing import Any

import dask
from dask.diagnostics import ProgressBar


def compute(collection: Any, progress: bool) -> Any:
    if not dask.is_dask_collection(collection):
        return collection
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    if not hasattr(client, "scheduler_info"):
        with ProgressBar(dt=0.5) if progress else nullcontext():
            return collection.compute()
    import distributed

    from xeea.analysis.lazy.worker_memory import tuned_workers

    with tuned_workers(client):
        future = client.compute(collection)  # type: ignore[union-attr]
        try:
            if progress:
                distributed.progress(future, notebook=False)
                print()
            return future.result()
        finally:
            future.cancel()
