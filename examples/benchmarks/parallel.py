"""Two threads, and two worker processes, against one: both fits and hPar."""

from dask.distributed import Client
from measure import ASKED, best_times, local_cluster

import xeea

if __name__ == "__main__":
    observed, modelled = (data.chunk().eea.fit(link="scale") for data in xeea.simulate(128)[:2])
    result = observed.eea.synthesize(modelled, method="hpar", **ASKED)
    times = best_times(
        {n: lambda n=n: result.compute(scheduler="threads", num_workers=n) for n in (1, 2)}, 2
    )
    print(f"threads: {times[1]:.1f} s and {times[2]:.1f} s, {times[1] / times[2]:.2f}x")
    with local_cluster(1) as one, local_cluster(2) as two:
        clients = {n: Client(cluster, set_as_default=False) for n, cluster in ((1, one), (2, two))}
        times = best_times(
            {n: lambda c=client: result.compute(scheduler=c) for n, client in clients.items()}, 2
        )
        for client in clients.values():
            client.close()
    print(f"processes: {times[1]:.1f} s and {times[2]:.1f} s, {times[1] / times[2]:.2f}x")
