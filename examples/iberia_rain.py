"""A whole study of the wet Iberian winter of 2026: evaluation, the NAO, the past and the future.

    python examples/iberia_rain.py FOLDER [OUTPUT]

FOLDER holds ts-obs/ and ts-highresmip/ from 26-02_med-storms/ of
https://github.com/clairbarnes/wwa-current, by Clair Barnes, World Weather Attribution.
"""

import sys
from pathlib import Path

import xarray as xr

import xeea

RAIN = "med-storms_rx1day-ondjfm_n_"
PAST, NEUTRAL, NEXT = {"warming": 1.3}, {"counterfactual": {"nao": 0.0}}, {"further_warming": 1.3}
CLIMATES = {"pre-industrial": PAST, "neutral NAO": NEUTRAL, "both": PAST | NEUTRAL, "future": NEXT}


def load(folder):
    def read(pattern, dim):  # the files of one variable, named by what follows the pattern
        paths = sorted(folder.glob(f"{pattern}*"))
        start = len(Path(pattern).name)
        return xeea.combine({path.stem[start:]: xeea.read_series(path) for path in paths}, dim)

    rain = read(f"ts-obs/{RAIN}", "product").assign_attrs(long_name="the wettest winter day")
    gmst, nao = (xeea.read_series(*folder.glob(f"ts-obs/*{name}*")) for name in ("gmst", "nao"))
    prefixes = {"rain": RAIN, "gmst": "med-storms_gmst_", "nao": "med-storms_nao-djf_"}
    models = {name: read(f"ts-highresmip/{start}", "model") for name, start in prefixes.items()}
    return rain.to_dataset(name="rain").assign(gmst=gmst, nao=nao), xr.Dataset(models)


def main(folder, output="."):
    if not Path(folder, "ts-obs").is_dir():
        sys.exit(f"{folder} has no ts-obs/: it is from github.com/clairbarnes/wwa-current.")
    options = {"covariate": ["gmst", "nao"], "link": "scale", "period": (1951, 2049)}
    observed, modelled = (data.eea.fit("rain", **options) for data in load(Path(folder)))
    accepted = modelled.eea.evaluate(observed).accepted
    asked = {"event": 2026, "climates": CLIMATES, "method": "ppar", "use_models": accepted}
    result = observed.eea.synthesize(modelled, **asked)
    print(*result.sel(source="synthesis").eea.summary().statement, sep="\n")
    page = {"observations": observed, "models": modelled, "title": "The wet Iberian winter of 2026"}
    Path(output).mkdir(parents=True, exist_ok=True)
    result.eea.report(Path(output, "iberia.html"), **page)


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) in (2, 3) else sys.exit(__doc__)
