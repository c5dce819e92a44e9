"""The time of each synthesis as a share of that of the two fits, on the paper's design."""

from functools import partial

from measure import ASKED, best_times

import xeea

if __name__ == "__main__":
    n_cells = 64
    study = xeea.simulate(n_cells)

    def fit():
        return [data.eea.fit(link="scale") for data in study[:2]]

    observed, modelled = fit()
    methods = "gpar", "wwa", "mwwa", "hpar"
    actions = {m: partial(observed.eea.synthesize, modelled, method=m, **ASKED) for m in methods}
    curve = ASKED | {"threshold": list(range(15, 35))}
    actions["hpar, 20 thresholds"] = partial(observed.eea.synthesize, modelled, **curve)
    times = best_times({"the two fits": fit} | actions)
    for name, seconds in times.items():
        print(
            f"| {name} | {1000 * seconds / n_cells:.1f} ms a cell | "
            f"{seconds / times['the two fits']:.2f} |"
        )
