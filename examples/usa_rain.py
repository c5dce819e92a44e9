"""The wettest five days over the USA since 1850-1900: cell by cell, pooled, and for each region.

    python examples/usa_rain.py FOLDER [OUTPUT]

FOLDER holds gmst/GLB.Ts+dSST.csv from NASA GISS, and in usa-rain/ the yearly maxima of HadEX3 (Dunn
et al. 2020) and of 24 CMIP5 models with their GMST: hadex3_rx5day.nc and cmip5_rx5day.nc. They are
made from processed_data/ of https://github.com/fdavenport/DBD2021, by Frances Davenport, Marshall
Burke and Noah Diffenbaugh. The maps and the report go to OUTPUT, by default here.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import regionmask
import xarray as xr

import xeea

ASKED = {"return_period": 20, "warming": 1.1, "baseline": (1850, 1900), "method": "ppar"}


def load(folder):
    hadex, cmip = (xr.load_dataset(folder / f"{name}_rx5day.nc") for name in ("hadex3", "cmip5"))
    gmst = xeea.read_series(folder.parent / "gmst/GLB.Ts+dSST.csv")
    rain = xeea.combine(
        {"HadEX3": hadex.rx5day.where(hadex.inland)}, "product"
    )  # coasts are too dry
    observations = rain.assign_attrs(long_name="the wettest five days").to_dataset(name="rx5day")
    models = cmip.drop_vars("run").assign(rx5day=lambda data: data.rx5day.where(hadex.inland))
    models["gmst"] = xeea.gmst(models.gmst.interpolate_na("year"))
    families = [name[:3] for name in models.model.values]  # which tell the institutions apart
    return observations, xeea.gmst(gmst), models.assign_coords(family=("model", families))


def main(folder, output="."):
    folder, output = Path(folder).resolve(), Path(output)
    folder = folder / "usa-rain" if (folder / "usa-rain").is_dir() else folder
    if not ((folder / "hadex3_rx5day.nc").exists() and (folder.parent / "gmst").is_dir()):
        sys.exit(
            f"{folder} needs usa-rain/, from github.com/fdavenport/DBD2021, and gmst/, from "
            "data.giss.nasa.gov/gistemp: run this with no arguments for the details."
        )
    observations, gmst, models = load(folder)
    output.mkdir(parents=True, exist_ok=True)
    observed = observations.eea.fit("rx5day", covariate=gmst, link="scale")
    modelled = models.eea.fit("rx5day", link="scale", period=(1850, 2028), n_boot=0)
    alone, pooled = (
        fit.eea.synthesize(modelled, **ASKED) for fit in (observed, observed.eea.pool_neighbours())
    )

    figure, axes = plt.subplots(2, 2, figsize=(13, 7), layout="constrained")
    for row, source in zip(axes, ["observations", "synthesis"], strict=True):
        for ax, (title, result) in zip(
            row, {"alone": alone, "pooled": pooled}.items(), strict=True
        ):
            result.eea.plot.map("relative_intensity_change", source=source, limit=30, ax=ax)
            ax.set_title(f"{ax.get_title()}: cells {title}")
    figure.savefig(output / "usa_rain.png", dpi=110)
    page = {"observations": observed, "models": modelled, "title": "Heavy rain over the USA"}
    pooled.eea.report(output / "usa_rain.html", **page)

    srex = regionmask.defined_regions.srex[["WNA", "CNA", "ENA"]]
    typical = [fit.eea.regional_mean(srex) for fit in (observed, modelled)]
    regions = typical[0].eea.synthesize(typical[1], **ASKED).sel(source="synthesis")
    for name, sentence in zip(srex.names, regions.eea.summary().statement, strict=True):
        print(f"{name}: {sentence}")
    print(f"Wrote usa_rain.png and .html to {output.resolve()}")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) in (2, 3) else sys.exit(__doc__)
