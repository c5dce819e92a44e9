"""A simulated heat study on a grid, whose truth is known: fit, synthesize, map, save and report.

python examples/simulated_map.py [OUTPUT]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xeea


def main(output="."):
    output = Path(output)
    output.mkdir(parents=True, exist_ok=True)
    lat = xr.DataArray(np.arange(41.0, 55, 1.5), dims="lat")
    lon = xr.DataArray(np.arange(-5.0, 22, 2), dims="lon")
    trend = 1.6 * np.exp(-(((lat - 46) / 6) ** 2) - ((lon - 11) / 11) ** 2)
    params = {"shape": -0.1, "trend_gmst": trend.assign_coords(lat=lat, lon=lon)}
    observations, models, truth = xeea.simulate(
        link="shift", params=params, model_offset=-3, earth="model"
    )
    print(f"Simulated heat in {trend.size} cells: 2 products, and 10 models that are 3 K too cold.")
    print("Fitting with 1000 replicates. The first run also compiles, for about half a minute.")

    observations_fit = observations.chunk().eea.fit("value", covariate="gmst", link="shift")
    model_fit = models.chunk().eea.fit("value", covariate="gmst", link="shift", n_boot=0)
    result = observations_fit.eea.synthesize(
        model_fit, return_period=20, warming=1.3, method="ppar"
    )
    result.eea.save(output / "simulated_map.nc", overwrite=True, progress=sys.stdout.isatty())

    result = xr.load_dataset(output / "simulated_map.nc")
    ax = result.eea.plot.map("probability_ratio")
    ax.set_title("Synthesis of simulated data")
    plt.savefig(output / "simulated_map.png", dpi=130)

    place = {"lat": 45.5, "lon": 11.0}
    fits = {"observations": observations_fit, "models": model_fit}
    result.eea.report(output / "simulated_map.html", title="Simulated heat", place=place, **fits)
    true = truth.sel(place)
    print("At 45.5 N, 11 E:", result.sel(place).eea.summary().statement["synthesis"])
    print(
        f"The truth there: {true.probability_ratio:.1f} times as likely, "
        f"{true.intensity_change:.1f} K higher."
    )
    _, lower, upper = result.probability_ratio.sel(source="synthesis").drop_vars("stat")
    covered = (lower <= truth.probability_ratio) & (truth.probability_ratio <= upper)
    print(f"The 95% interval holds the true ratio in {covered.mean():.0%} of the cells.")
    print(f"Wrote simulated_map.html, .png and .nc to {output.resolve()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
