"""Every method from data to result, in processor time a cell, on a ragged ensemble.

One product with 1000 replicates, and 30 simulated models of 131 years and 1 to 50 members.
"""

import time
from functools import partial

from measure import RAGGED, best_times

import xeea

N_CELLS = 24
ASKED = {"event": 2019, "warming": 1.2}

if __name__ == "__main__":
    observations, models, _ = xeea.simulate(
        N_CELLS, link="shift", product_lengths=[85], ensemble_sizes=RAGGED, model_length=131
    )
    fits = {
        "observations": partial(observations.eea.fit, link="shift"),
        "models": partial(models.eea.fit, link="shift"),
        "models, no bootstrap": partial(models.eea.fit, link="shift", n_boot=0),
    }
    observed, bootstrapped, plain = (fit() for fit in fits.values())
    methods = {
        name: partial(
            observed.eea.synthesize, plain if name == "ppar" else bootstrapped, method=name, **ASKED
        )
        for name in ("ppar", "hpar", "gpar", "cpar", "wwa", "mwwa")
    }
    times = best_times(fits | methods, 1, time.process_time)
    times = {name: 1000 * seconds / N_CELLS for name, seconds in times.items()}
    fitting = {
        m: times["observations"] + times["models" + ", no bootstrap" * (m == "ppar")]
        for m in methods
    }
    print("| method | fits, ms a cell | synthesis | times cheaper than hPar |")
    for name in methods:
        ratio = (fitting["hpar"] + times["hpar"]) / (fitting[name] + times[name])
        print(f"| {name} | {fitting[name]:.1f} | {times[name]:.1f} | {ratio:.1f} |")
