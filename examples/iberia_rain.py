"""A whole study of the wet Iberian winter of 2026: evaluation, two covariates, past and future.

    python examples/iberia_rain.py FOLDER [OUTPUT]

FOLDER holds ts-obs/ and ts-highresmip/ from 26-02_med-storms/ of
https://github.com/clairbarnes/wwa-current. The data are by Clair Barnes, World Weather
Attribution. The figures and tables go to OUTPUT, by default here.
"""

import sys
from pathlib import Path

import xarray as xr

import xeea

RAIN = "med-storms_rx1day-ondjfm_n_"


def load(folder):
    """Five observational products and eleven models, each with GMST and the NAO index."""
    observed, modelled = folder / "ts-obs", folder / "ts-highresmip"
    paths = {path.stem.removeprefix(RAIN): path for path in sorted(observed.glob(f"{RAIN}*"))}
    rain = xeea.combine({name: xeea.read_series(path) for name, path in paths.items()}, "product")
    observations = rain.assign_attrs(long_name="wettest day of October to March").to_dataset(
        name="rain"
    )
    observations["gmst"] = xeea.read_series(observed / "gmst.dat")
    observations["nao"] = xeea.read_series(observed / "med-storms_nao-djf_era5-stn.dat")

    prefixes = {"rain": RAIN, "gmst": "med-storms_gmst_", "nao": "med-storms_nao-djf_"}
    models = {}
    for path in sorted(modelled.glob(f"{RAIN}*")):
        name = path.stem.removeprefix(RAIN)
        series = {
            v: xeea.read_series(modelled / f"{prefix}{name}.dat") for v, prefix in prefixes.items()
        }
        models[name] = xr.Dataset(series)
    return observations, xeea.combine(models, "model")


def main(folder, output="."):
    folder, output = Path(folder), Path(output)
    folder = folder / "iberia-rain" if (folder / "iberia-rain").is_dir() else folder
    if not (folder / "ts-obs").is_dir():
        sys.exit(f"{folder} has no folder ts-obs.\n\n{__doc__}")
    output.mkdir(parents=True, exist_ok=True)
    observations, models = load(folder)
    options = {"covariate": ["gmst", "nao"], "link": "scale", "period": (1951, 2049)}
    observations_fit, model_fit = (
        data.eea.fit("rain", **options) for data in (observations, models)
    )

    simpler = observations.eea.fit("rain", **(options | {"covariate": "gmst"}), n_boot=0)
    checks = observations_fit.eea.diagnose()[["gof_p_value", "autocorrelation_p_value"]]
    print(
        checks.assign(aic_gained_by_nao=simpler.aic - observations_fit.aic).to_pandas().round(2),
        "\n",
    )

    ratings = model_fit.eea.evaluate(observations_fit)
    words = dict(enumerate(ratings.rating.flag_meanings.split()))
    print(ratings.criterion_rating.to_pandas().T.map(words.get), "\n")

    study = {"return_period": 10, "use_models": ratings.accepted}
    past, wwa = (
        observations_fit.eea.synthesize(model_fit, warming=1.3, method=method, **study)
        for method in ("hpar", "wwa")
    )
    neutral = observations_fit.eea.synthesize(model_fit, counterfactual={"nao": 0.0}, **study)
    future = observations_fit.eea.project(model_fit, further_warming=1.3, **study)
    print(f"A 10-year event, from {int(past.n_products)} products and {int(past.n_models)} models.")
    for name, result in {"past": past, "future": future}.items():
        table = result.eea.summary()
        table.to_csv(output / f"iberia_{name}.csv")
        print(table.statement["synthesis"])
    ratio = neutral.probability_ratio.sel(source="synthesis").values
    print(
        "This winter's NAO against a neutral one: a ratio of {:.2f} ({:.2f} to {:.2f}).".format(
            *ratio
        )
    )

    past.eea.plot.forest(others=[wwa]).figure.savefig(output / "iberia_forest.png", dpi=130)
    ax = observations_fit.eea.plot.return_levels(source="era5", event=2026, warming=1.3)
    ax.figure.savefig(output / "iberia_return_levels.png", dpi=130)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(*sys.argv[1:])
