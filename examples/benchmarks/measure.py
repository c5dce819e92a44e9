"""What the benchmarks share. Each compares times taken in turn within one run."""

import subprocess
import sys
import time

import psutil
from dask.distributed import LocalCluster

ASKED = {"threshold": 28.1, "factual": 1.13, "warming": 1.3}
# Members of 30 models, as unequal as CMIP6's.
RAGGED = [50, 30, 25, *[10] * 3, *[5] * 4, *[3] * 5, *[1] * 15]


def processor_time():
    """Of this process and of those that it has started and that still run."""
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def best_times(actions, repeats=3, clock=time.perf_counter):
    """Each action's shortest time, after a round that warms everything up."""
    times = {name: [] for name in actions}
    for _ in range(repeats + 1):
        for name, action in actions.items():
            start = clock()
            action()
            times[name].append(clock() - start)
    return {name: min(taken[1:]) for name, taken in times.items()}


def local_cluster(n_workers):
    return LocalCluster(
        n_workers=n_workers,
        threads_per_worker=1,
        memory_limit="2 GB",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    )


def in_new_process(code, *arguments, env=None):
    """The numbers that ``code`` prints on its last line."""
    output = subprocess.check_output(
        [sys.executable, "-c", code, *map(str, arguments)], text=True, env=env
    )
    return [float(word) for word in output.splitlines()[-1].split()]
