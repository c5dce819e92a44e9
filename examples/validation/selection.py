"""What choosing a record for its last year does to the ratio, with and without that year.

    python -m examples.validation.selection FOLDER

Each member of the large ensembles of Paris heat is a record of 85 years that ends in any year of
2010-2024. A study is "chosen" if its last year broke the record. The event is that year's value,
and the truth is a fit to the other members. FOLDER is as for perfect_model.py.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from examples.validation.perfect_model import paris

CAP = np.log(1e4)


def studies(data, fit, name, last):
    earth = data.sel(model=name, drop=True).sel(time=slice(last - 84, last)).dropna("run")
    values, fitting = earth.tx3x, {"covariate": earth.gmst, "link": "shift"}
    event, records = (
        values.sel(time=last, drop=True).rename(run="record"),
        values.rename(run="record"),
    )
    asked = {"threshold": event, "factual": float(earth.gmst[-1]), "warming": 1.2}
    others = values.where(values.run != event.record).eea.fit(n_boot=0, **fitting)
    truth = others.eea.attribute(**asked).isel(source=0, stat=0)
    models = fit.sel(model=fit.family != fit.family.sel(model=name))
    for excluded in None, last:
        record = records.eea.fit(exclude_years=excluded, n_boot=400, **fitting)
        result = record.eea.synthesize(models, method="ppar", **asked).sel(source="synthesis")
        with np.errstate(divide="ignore"):
            ratio, true = (
                np.log(x.probability_ratio.values).clip(-CAP, CAP) for x in (result, truth)
            )
            expected = np.log(result.expected_probability_ratio.values).clip(-CAP, CAP)
            chance = np.log(result.expected_probability.sel(world="factual") * truth.return_period)
        yield pd.DataFrame(
            {
                "chosen": event == records.max("time"),
                "last year fitted": excluded is None,
                "log ratio, error": ratio[0] - true,
                "log expected ratio, error": expected - true,
                "covered": (ratio[1] <= true) & (true <= ratio[2]),
                "log expected probability, error": chance.clip(-CAP, CAP),
            }
        )[~np.isnan(true)]


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    data = paris(Path(sys.argv[1]), None).drop_vars("member_label")
    fit = data.eea.fit("tx3x", link="shift", period=(1925, 2024), n_boot=0)
    large = data.model[data.tx3x.sel(time=[1950, 2020]).notnull().all("time").sum("run") >= 30]
    table = pd.concat(
        one
        for name in large.values
        for last in range(2010, 2025)
        for one in studies(data, fit, name, last)
    )
    for title, part in {"All": table, "Chosen": table[table.chosen]}.items():
        groups = part.drop(columns="chosen").groupby("last year fitted")
        print(f"{title}: {len(part) // 2} studies", groups.mean().round(2).to_string(), sep="\n")
