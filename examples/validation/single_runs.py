"""Countries' yearly means since 1850-1900, when each single CMIP6 run plays the Earth.

    python -m examples.validation.single_runs FOLDER

The record is the run's 1940-2011, less the even years from 2002. Those, up to 2020, are today's
truth. One run's truth is noisy, so coverage is also given with that noise allowed for.
FOLDER is as for perfect_model.py.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from examples.validation.perfect_model import countries
from examples.world_2019 import FAMILIES

FITTING = {"link": "shift", "distribution": "normal"}
TODAY, BASELINE = [*range(2002, 2021, 2)], (1850, 1900)


def change(series):
    return series.sel(time=TODAY).mean("time") - series.sel(time=slice(*BASELINE)).mean("time")


def scores(folder, n_boot=400):
    runs = countries(folder).drop_sel(model="CESM1").isel(member=0, drop=True).compute()
    fit, names = runs.eea.fit("temp", n_boot=n_boot, **FITTING), runs.model.values
    tables = []
    for name in names:
        earth = runs.sel(model=name, drop=True)
        record = earth.eea.fit(
            "temp", period=(1940, 2011), exclude_years=TODAY, n_boot=n_boot, **FITTING
        )
        others = fit.sel(model=[n for n in names if FAMILIES.get(n, n) != FAMILIES.get(name, name)])
        today = float(earth.gmst.sel(time=TODAY).mean())
        asked = {"return_period": 20, "factual": today, "warming": float(change(earth.gmst))}
        results = {
            "ppar": record.eea.synthesize(others, method="ppar", baseline=BASELINE, **asked),
            "ppar_line": record.eea.synthesize(others, method="ppar", **asked),
            "wwa": record.eea.synthesize(others, method="wwa", **asked),
            "observations": record.eea.attribute(**asked),
        }
        true = change(earth.temp).values
        scale = earth.temp.sel(time=slice(*BASELINE)).std("time", ddof=1).values
        noise = 1.96 * scale * (1 / len(TODAY) + 1 / (BASELINE[1] - BASELINE[0] + 1)) ** 0.5
        for method, result in results.items():
            estimate, lower, upper = result.intensity_change.isel(source=-1).values
            miss = np.maximum(np.maximum(lower - true, true - upper), 0)
            columns = {"coverage": miss == 0, "score": upper - lower + 40 * miss}
            reach = np.hypot(np.where(true > estimate, upper, lower) - estimate, noise)
            columns["allowing for noise"] = abs(true - estimate) <= reach
            tables.append(pd.DataFrame(columns | {"error": estimate - true, "method": method}))
    return pd.concat(tables).dropna().groupby("method").mean()


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    print(scores(Path(sys.argv[1])).round(3))
