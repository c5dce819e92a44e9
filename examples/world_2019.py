"""Attribute the warmth of 2019 in every country, from Berkeley Earth and 12 CMIP6 models.

    python examples/world_2019.py FOLDER [OUTPUT]

FOLDER holds gmst/GLB.Ts+dSST.csv from NASA GISS, and in world-countries/:
- observations/, cmip6/ and cmip6-gmst/: countries' population-weighted temperatures and the models'
  GMST, by Christopher Callahan and Justin Mankin, from Berkeley Earth (non-commercial) and the
  CMIP6 groups. They are in Data/ of
  https://github.com/ccallahan45/CallahanMankin_ENSOEconomics and
  https://github.com/ccallahan45/CallahanMankin_NatlAttribution_2022;
- outlines/: Natural Earth's countries.
The map, the report and the result as GeoJSON go to OUTPUT, by default here.
"""

import sys
from pathlib import Path

import geopandas
import xarray as xr

import xeea

# These models' files are corrupt at the Greenwich meridian.
CORRUPT = {"models": ["CanESM5", "IPSL-CM6A-LR", "NorESM2-LM"], "countries": ["GHA", "GBR", "BFA"]}
FAMILIES = {"ACCESS-CM2": "ACCESS", "ACCESS-ESM1-5": "ACCESS"}


def open_model(path):
    name = path.name.split("_")[0]
    tas = xr.load_dataset(
        path.parents[1] / "cmip6-gmst" / path.name.replace("tas_yr_country", "gmst_yr")
    ).gmst
    temp = xr.load_dataset(path).temp.assign_attrs(units="degC")
    temp = temp.where(~temp.iso.isin(CORRUPT["countries"])) if name in CORRUPT["models"] else temp
    temp = temp.assign_coords(time=temp.time.dt.year)
    return name, temp.to_dataset().assign(gmst=xeea.gmst(tas))


def with_outlines(result, path):
    """Each country's name and outline. Small countries have none at this scale."""
    shapes = geopandas.read_file(path).set_index("name", drop=False)
    shapes.loc[["France", "Norway"], "iso_a3"] = ["FRA", "NOR"]  # Natural Earth codes them as -99
    shapes = shapes[~shapes.iso_a3.isin(["-99", "ATA"])].set_index("iso_a3")
    result = result.reindex(iso=sorted({*result.iso.values.tolist(), *shapes.index}))
    shapes = shapes.reindex(result.iso.values)
    outlines = shapes.geometry.to_wkt(rounding_precision=2).fillna("POLYGON EMPTY")
    names = shapes.name.fillna(shapes.index.to_series())
    return result.assign_coords(region_outline=("iso", [*outlines]), names=("iso", [*names]))


def main(folder, output="."):
    countries, output = Path(folder) / "world-countries", Path(output)
    if not (countries.is_dir() and Path(folder, "gmst").is_dir()):
        sys.exit(
            f"{folder} needs world-countries/, from github.com/ccallahan45, and gmst/, from "
            "data.giss.nasa.gov/gistemp: run this with no arguments for the details."
        )
    output.mkdir(parents=True, exist_ok=True)
    monthly = xr.load_dataset(*countries.glob("observations/*.nc")).temp
    yearly = monthly.eea.block_means().assign_attrs(
        long_name="the year's mean temperature", units="degC"
    )
    observations = xeea.combine({"Berkeley Earth": yearly}, "product").to_dataset(name="temp")
    observations["gmst"] = xeea.gmst(xeea.read_series(Path(folder) / "gmst/GLB.Ts+dSST.csv"))
    models = xeea.combine(dict(map(open_model, sorted(countries.glob("cmip6/*.nc")))), "model")
    outlines = countries / "outlines/naturalearth_lowres.shp"
    observations, models = (with_outlines(data, outlines) for data in (observations, models))

    fitting = {"link": "shift", "distribution": "normal"}
    observed = observations.eea.fit("temp", **fitting)
    modelled = models.eea.fit("temp", n_boot=0, **fitting)
    result = observed.eea.synthesize(
        modelled, event=2019, warming=1.2, baseline=(1850, 1900), method="ppar", families=FAMILIES
    )

    ax = result.eea.plot.map("intensity_change")
    ax.set_title("The year's mean temperature where people live, from observations and models")
    ax.figure.savefig(output / "world_2019.png", dpi=130)
    result.eea.export(output / "world_2019.geojson")
    page = {"title": "The warmth of 2019, by country", "place": {"iso": "FRA"}}
    result.eea.report(output / "world_2019.html", observations=observed, models=modelled, **page)
    print("France:", result.sel(iso="FRA").eea.summary().statement["synthesis"])
    print(f"Wrote world_2019.png, .html and .geojson to {output.resolve()}")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(*sys.argv[1:])
