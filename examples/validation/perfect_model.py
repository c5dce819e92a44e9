"""The perfect-model test on real ensembles: heat in Paris, countries' means, and Colorado's rain.

    python -m examples.validation.perfect_model FOLDER [line | baseline] [METHOD ...]

"line" judges by a line fitted to the record's years, and "baseline" by the years that happened.
FOLDER holds france-heat/ and world-countries/ (see examples/france_2019.py and world_2019.py), and
colorado-rain/cmip6_totals.nc: data/cmip6-ng of https://github.com/flehner/lehner24isci, by Flavio
Lehner from ETH Zurich and the CMIP6 groups, as netCDF by model, member and year.
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

import xeea
from examples import france_2019
from examples.world_2019 import CORRUPT, FAMILIES

LINE = {"return_period": 20, "warming": 1.2}
BASELINE = {"return_period": 20, "baseline": (1850, 1900), "period": (1940, 2024)}


def paris(folder, n_runs):
    models = france_2019.load(folder / "france-heat", n_runs)[1]
    return models.sel(lat=48.75, lon=2.25).compute()


def countries(folder):
    """CESM1's large ensemble of 1920-2020, and one run each of twelve CMIP6 models from 1850."""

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
    return xeea.combine(runs, "model").chunk(iso=16)


def colorado(folder):
    models = xr.load_dataset(folder / "colorado-rain/cmip6_totals.nc")
    smoothed = models.gmst.rolling(year=4, center=True, min_periods=1).mean()
    return models.assign(gmst=smoothed).sel(year=slice(1850, 2033))


def paris_line(folder, methods, n_boot):
    """Heat in Paris: every model with eight of its first ten members plays the Earth."""
    fit = paris(folder, 10).eea.fit("tx3x", link="shift", period=(1900, 2030), n_boot=n_boot)
    return fit.eea.cross_validate(methods=methods, period=(1940, 2024), **LINE)


def countries_line(folder, methods, n_boot):
    """Countries' yearly means: CESM1 plays the Earth of 1920-2020."""
    fit = countries(folder).eea.fit("temp", link="shift", distribution="normal", n_boot=n_boot)
    return fit.eea.cross_validate(methods=methods, **LINE)


def paris_baseline(folder, methods, n_boot):
    """Heat in Paris."""
    fit = paris(folder, None).eea.fit("tx3x", link="shift", n_boot=n_boot)
    return fit.eea.cross_validate(methods=methods, **BASELINE)


def countries_baseline(folder, methods, n_boot):
    """Countries' yearly means. CESM1 begins in 1920, so its baseline is 1920-1949."""
    fit = countries(folder).eea.fit("temp", link="shift", distribution="normal", n_boot=n_boot)
    years = {"baseline": (1920, 1949), "period": (1950, 2011)}
    return fit.eea.cross_validate(methods=methods, families=FAMILIES, **BASELINE | years)


def wet_month_baseline(folder, methods, n_boot):
    """The wettest month in the Upper Colorado basin."""
    fit = colorado(folder).eea.fit("wettest_month", link="scale", n_boot=n_boot)
    return fit.eea.cross_validate(methods=methods, **BASELINE)


def dry_year_baseline(folder, methods, n_boot):
    """Dry years in the Upper Colorado basin."""
    fitting = {"link": "scale", "distribution": "lognormal", "tail": "lower", "n_boot": n_boot}
    fit = colorado(folder).eea.fit("total", **fitting)
    return fit.eea.cross_validate(methods=methods, **BASELINE)


STUDIES = {
    "line": [paris_line, countries_line],
    "baseline": [paris_baseline, countries_baseline, wet_month_baseline, dry_year_baseline],
}


def show(test):
    cells, table = test.n_records.dims, test.eea.summary()
    error = test.error.weighted(test.n_records - test.n_undefined).mean(cells)
    table["error"] = error.transpose("measure", "method").to_series()
    means = np.exp(np.log(table.interval_score).groupby("method").mean())
    counts = (test.seen.sum(cells) / test.promised.sum(cells)).to_series().unstack([1, 2])
    print(
        table.round(3).to_string(), f"Geometric mean scores: {means.round(3).to_dict()}", sep="\n"
    )
    print("Seen over promised", counts.dropna(axis=1, how="all").round(2), "", sep="\n")


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[2] not in STUDIES:
        sys.exit(__doc__)
    for study in STUDIES[sys.argv[2]]:
        print(study.__doc__)
        show(study(Path(sys.argv[1]), sys.argv[3:] or None, 400).compute())
