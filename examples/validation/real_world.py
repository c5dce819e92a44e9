"""Coverage and interval score when the simulated Earth is one more model, or an outlier."""

import warnings

import dask
import numpy as np
import xarray as xr
from study import HEAT, arguments, ensembles

import xeea

CAP = np.log(1e4)
TAU = 10 * 37e-5**0.5  # of the simulated models' trend in heat, in K per K
QUESTIONS = "change", "ratio at the return period", "ratio at the threshold"
# Real models' trends in heat differ three times as much as the paper's.
SPREADS = 1, 3
DESIGNS = {
    f"{name}, models: {m}, products: {len(lengths)}, spread x{spread}": design
    | {"earth": "model", "ensemble_sizes": ensembles(m), "product_lengths": lengths}
    | {"heterogeneity": spread}
    for spread in SPREADS
    for name, design in {"heat": HEAT, "rain": {}}.items()
    for m in (3, 10, 30)
    for lengths in ([75], [75, 60, 45])
}
DESIGNS |= {
    f"heat, five tau {side} the models, spread x{spread}": HEAT
    | {"model_trend_error": sign * 5 * TAU * spread, "heterogeneity": spread}
    | {"product_lengths": [75]}
    for spread in SPREADS
    for side, sign in {"above": -1, "below": 1}.items()
}
DESIGNS["the paper's design"] = {}


@np.errstate(divide="ignore")
def group_of_runs(design, methods, runs, n_boot, seed):
    """By method, question and run: the interval's width, and by how much it misses."""
    _, models, truth = xeea.simulate(runs, seed=seed, **design)
    # The spread is that of the models alone: products err as in the paper.
    params = truth.params.broadcast_like(models.simulation).to_dataset("parameter").data_vars
    observing = {k: v for k, v in design.items() if k in ("link", "product_lengths")}
    observations = xeea.simulate(params=params, ensemble_sizes=[1], seed=seed + 10**6, **observing)[
        0
    ]
    fitting = {"link": design.get("link", "scale"), "n_boot": n_boot, "seed": seed}
    observed = observations.eea.fit(**fitting)
    modelled = models.eea.fit(**fitting | {"n_boot": n_boot * bool({*methods} - {"ppar"})})
    climates = {"factual": float(truth.factual), "warming": float(truth.warming)}
    events = {"return_period": float(truth.return_period.mean())}, {"threshold": truth.threshold}
    change = "relative_intensity_change" if fitting["link"] == "scale" else "intensity_change"

    def bounds(method, event):
        if method == "record":
            return observed.eea.synthesize(method="gpar", **event, **climates).isel(source=-1)
        result = observed.eea.synthesize(modelled, method=method, seed=seed, **event, **climates)
        return result.sel(source="synthesis")

    def capped(ratio):
        return np.log(ratio).clip(-CAP, CAP)

    true = [truth[change], *[capped(truth.probability_ratio)] * 2]
    found = []
    for method in methods:
        first, second = (bounds(method, event) for event in events)
        rows = first[change], capped(first.probability_ratio), capped(second.probability_ratio)
        for (_, lower, upper), value in zip((r.values for r in rows), true, strict=True):
            miss = np.maximum(np.maximum(lower - value.values, value.values - upper), 0)
            found.append([upper - lower, miss])
    labels = {"method": methods, "question": list(QUESTIONS)}
    shape = len(methods), len(QUESTIONS), 2, runs
    return xr.DataArray(np.reshape(found, shape), labels, [*labels, "part", "run"])


def scores(design, methods, runs, n_boot=400, seed=0, groups=10):
    """Coverage in per cent and the score, over the runs that have an interval."""
    task = dask.delayed(group_of_runs)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "With fewer than five models")
        parts = dask.compute(
            *(task(design, methods, runs // groups, n_boot, seed + g) for g in range(groups))
        )
    width, miss = xr.concat(parts, "run").transpose("part", ...)
    return 100 * (miss == 0).where(miss.notnull()).mean("run"), (width + 40 * miss).mean("run")


if __name__ == "__main__":
    parser = arguments(__doc__, runs=1000)
    parser.add_argument("--methods", nargs="+", default=["ppar", "wwa", "record"])
    parser.add_argument("--only", default="", help="a part of the names of the designs to run")
    options = parser.parse_args()
    print(f"Coverage % (score) of the {'; the '.join(QUESTIONS)}\n")
    print(f"| design | {' | '.join(options.methods)} |")
    for title, design in DESIGNS.items():
        if options.only in title:
            found = scores(design, options.methods, options.runs, options.n_boot, options.seed)
            cells = (
                "; ".join(f"{c:.1f} ({s:.2f})" for c, s in zip(*pair, strict=True))
                for pair in zip(*(part.values for part in found), strict=True)
            )
            print(f"| {title} | {' | '.join(cells)} |", flush=True)
