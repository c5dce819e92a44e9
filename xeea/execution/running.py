"""Run the tasks of one stage, on whichever of Dask's schedulers is in use."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import dask
import dask.array
import dask.threaded
from dask.callbacks import Callback

from xeea.errors import RELAY_TOPIC, own_worker, warn
from xeea.execution.progress import Progress

Receiver = Callable[[Any, Any], None]  # of a task's key and its result
_PATIENCE = 10.0  # seconds without workers, before even a silent run says so


def active_client() -> Any:
    """None within a worker's task, which could wait for ever for a thread that it holds itself."""
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    return client if hasattr(client, "scheduler_info") and own_worker() is None else None


def _locally(
    get: Any, graph: Any, keys: list[Any], bar: Progress, receive: Receiver | None
) -> None:
    waiting = set(keys)

    def finished(key: Any, result: Any, _: Any = None, state: Any = None, __: Any = None) -> None:
        if key in waiting:
            waiting.remove(key)
            if receive:
                receive(key, result)
            if state:
                state["cache"][key] = None  # or all results would be held to the end
            bar.advance(1)

    with Callback(posttask=finished):
        results = get(graph, keys)
    for key, result in zip(keys, results, strict=True):  # not every scheduler calls back
        finished(key, result)


def _lost_its_workers(future: Any) -> bool:
    return future.status == "error" and type(future.exception()).__name__ == "KilledWorker"


def _on_cluster(
    client: Any, graph: Any, keys: list[Any], bar: Progress, receive: Receiver | None
) -> None:
    """A finished task is let go at once, so that losing its worker does not repeat it."""
    heard = set(client.get_events(RELAY_TOPIC))
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "200 MB"}):
        waiting = dict(zip(keys, client.get(graph, keys, sync=False), strict=True))
    retried_at = 0  # tasks done by then; a run that gets no further gives up
    began = with_workers = time.monotonic()
    try:
        while waiting:
            time.sleep(min(0.01 + (time.monotonic() - began) / 10, 0.3))
            done = {key: future for key, future in waiting.items() if future.done()}
            # Dask blames a task for its workers' deaths, but jobs also just run out of time.
            blamed = [key for key, future in done.items() if _lost_its_workers(future)]
            if blamed and retried_at < bar.done:
                client.retry([done.pop(key) for key in blamed])
                retried_at = bar.done
            for key, future in done.items():
                if receive or future.status != "finished":
                    result = future.result()
                    if receive:
                        receive(key, result)
                waiting.pop(key).release()
            for event in client.get_events(RELAY_TOPIC):
                if event not in heard:
                    heard.add(event)
                    warn(event[1])
            if present := bool(client.nthreads()):
                with_workers = time.monotonic()
            elif bar.after == math.inf and time.monotonic() - with_workers > _PATIENCE:
                logging.getLogger("xeea").warning("Waiting for workers: the cluster has none.")
                with_workers = math.inf
            bar.advance(len(done), "" if present else "waiting for workers: the cluster has none")
    finally:
        if waiting and client.status == "running":
            client.cancel(list(waiting.values()))


def run(
    stage: str,
    graph: Any,
    keys: Sequence[Any],
    silent_for: float,
    receive: Receiver | None = None,
    local: Any = None,
) -> None:
    """Results go to ``receive`` as they come. Without a cluster, ``local`` can name a scheduler."""
    if not keys:
        return
    keys, bar = list(keys), Progress(stage, len(keys), silent_for)
    bar.advance(0)
    try:
        graph = dask.array.optimize(graph, keys)
        if client := active_client():
            from xeea.execution.workers import tuned_workers

            with tuned_workers(client):
                _on_cluster(client, graph, keys, bar, receive)
        else:
            get = (
                dask.base.get_scheduler(scheduler="sync" if own_worker() else local)
                or dask.threaded.get
            )
            _locally(get, graph, keys, bar, receive)
    finally:
        bar.close()
