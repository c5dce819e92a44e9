"""Attribute the heat of July 2019 around Paris, cell by cell, from ERA5 and 29 CMIP6 models.

    python examples/france_2019.py FOLDER [OUTPUT]

FOLDER holds ANKIALE/data/EXAMPLE of https://github.com/yrobink/ANKIALE with its two archives
unpacked: Yo/, Xo/, Y-IDF-TX3x/ and X-GMST/. The data are by Yoann Robin, from ECMWF/Copernicus,
NASA GISS and the CMIP6 modelling groups. Map, report and result go to OUTPUT, by default here.
"""

import sys
from pathlib import Path

import xarray as xr

import xeea


def open_runs(path, variable):
    """These files hold every experiment along 'period', where CMIP has a file for each."""
    runs = xr.open_dataset(path, chunks=-1)[variable]
    historical, scenario = (runs.sel(period=name, drop=True) for name in ("historical", "ssp585"))
    return historical.fillna(scenario)


def load(folder, n_runs=10):
    """The observations and the models, lazy and on ERA5's grid."""
    (era5_path,), (gistemp_path,) = folder.glob("Yo/*ERA5*.nc"), folder.glob("Xo/*GISTEMP*.nc")
    era5 = xr.open_dataset(era5_path, chunks={}, drop_variables="time_bnds").TX3x
    era5.attrs["long_name"] = "the year's hottest three days"
    observations = xeea.combine({"ERA5": era5}, "product").to_dataset(name="tx3x")
    observations["gmst"] = xeea.gmst(xr.open_dataset(gistemp_path))

    models = {}
    for path in sorted(folder.glob("Y-IDF-TX3x/*.nc")):
        name, gmst_path = path.stem.split("_", 1)[1], folder / "X-GMST" / path.name
        if not gmst_path.exists():
            print(f"{name} has no GMST and is left out.")
            continue
        tx3x = open_runs(path, "IDF").isel(run=slice(n_runs))
        gmst = xeea.gmst(open_runs(gmst_path, "GMST").mean("run"))
        data = xr.Dataset({"tx3x": tx3x, "gmst": gmst}, {"family": path.stem.split("_")[0]})
        models[name] = data.sel(time=slice(1850, 2033))
    return observations, xeea.combine(models, "model", like=era5)


def fit(observations, models):
    options = {"covariate": "gmst", "link": "shift"}
    return observations.eea.fit("tx3x", **options), models.eea.fit("tx3x", n_boot=0, **options)


def main(folder, output="."):
    folder, output = Path(folder), Path(output)
    folder = folder / "france-heat" if (folder / "france-heat").is_dir() else folder
    if not (folder / "Yo").is_dir():
        sys.exit(f"{folder} has no Yo/: take ANKIALE/data/EXAMPLE of github.com/yrobink/ANKIALE.")
    output.mkdir(parents=True, exist_ok=True)
    observed, modelled = (one.compute() for one in fit(*load(folder)))
    observed.eea.synthesize(
        modelled, event=2019, warming=1.2, baseline=(1850, 1900), method="ppar"
    ).eea.save(output / "france_2019.nc", overwrite=True)

    result = xr.load_dataset(output / "france_2019.nc")
    axes = result.eea.plot.map("expected_probability_ratio", panels="source")
    axes[0].figure.savefig(output / "france_2019.png", dpi=130)
    place = {"lat": 48.75, "lon": 2.25}
    page = {"title": "The heat of July 2019 around Paris", "place": place}
    result.eea.report(output / "france_2019.html", observations=observed, models=modelled, **page)
    paris = result.sel(place).eea.summary().loc[["observations", "models", "synthesis"]]
    print(paris.drop(columns="statement").T.to_string(), paris.statement["synthesis"], sep="\n")
    print(f"Wrote france_2019.nc, .png and .html to {output.resolve()}")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(*sys.argv[1:])
