"""The perfect-model test on real ensembles: heat in Paris, and countries' yearly means.

    python -m examples.validation.perfect_model FOLDER [METHOD ...]

FOLDER holds france-heat/ and world-countries/: see examples/france_2019.py and world_2019.py.
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

import xeea
from examples import france_2019
from examples.world_2019 import CORRUPT

ASKED = {"return_period": 20, "warming": 1.2}


def paris(folder, methods, n_boot=400):
    """Every model with eight members plays the Earth of 1940-2024."""
    models = france_2019.load(folder / "france-heat")[1].sel(lat=48.75, lon=2.25).compute()
    fit = models.eea.fit("tx3x", link="shift", n_boot=n_boot)
    return fit.eea.cross_validate(methods=methods, period=(1940, 2024), **ASKED)


def countries(folder, methods, n_boot=400):
    """CESM1's large ensemble plays the Earth of 1920-2020, beside twelve CMIP6 models."""

    def run(path):
        name = path.name.replace("tas_yr_country", "gmst_yr")
        gmst = next((folder / "world-countries").glob(f"*/{name}"))
        return xr.load_dataset(path).assign(gmst=xr.load_dataset(gmst).gmst).reset_coords(drop=True)

    members = map(run, sorted(folder.glob("world-countries/cesm1-le/*tas_yr*")))
    runs = {"CESM1": xr.concat(members, "member")}
    runs |= {p.name.split("_")[0]: run(p) for p in sorted(folder.glob("world-countries/cmip6/*"))}
    for name, data in runs.items():
        warming = data.gmst.mean("member") if "member" in data.dims else data.gmst
        corrupt = data.iso.isin(CORRUPT["countries"]) & (name in CORRUPT["models"])
        values = data.temp.where(~corrupt).assign_coords(time=data.time.dt.year)
        runs[name] = xr.Dataset({"temp": values, "gmst": xeea.gmst(warming)})
    models = xeea.combine(runs, "model").chunk(iso=16)
    fit = models.eea.fit("temp", link="shift", distribution="normal", n_boot=n_boot)
    return fit.eea.cross_validate(methods=methods, **ASKED)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    for study in paris, countries:
        table = study(Path(sys.argv[1]), sys.argv[2:] or None).eea.summary()
        print(study.__doc__, table.round(3).to_string(), sep="\n")
        means = np.exp(np.log(table.interval_score).groupby("method").mean())
        print("Geometric mean of the scores:", means.round(3).to_dict(), "\n")
