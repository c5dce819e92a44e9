"""Write a small simulated CMIP archive, with the quirks of real ones."""

import numpy as np
import xarray as xr

LAT, LON = np.array([-45.0, 45.0]), np.array([60.0, 180.0, 300.0])
TREND = 2.0


def run(variable, first, last, calendar="noleap", seed=0, lat=LAT, lon=LON):
    """Daily tasmax that warms by TREND for each kelvin of the monthly tas."""
    daily = variable != "tas"
    time = xr.date_range(
        f"{first}-01-01",
        f"{last + 1}-01-01",
        freq="D" if daily else "MS",
        calendar=calendar,
        use_cftime=True,
        inclusive="left",
    )
    warmth = 0.03 * (time.year - 1950)[:, None, None]
    noise = np.random.default_rng(seed).normal(size=(len(time), len(lat), len(lon)))
    values = 295 + TREND * warmth + 3 * noise if daily else 287 + warmth + 0.05 * noise
    return xr.Dataset(
        {
            variable: (("time", "lat", "lon"), values.astype(np.float32), {"units": "K"}),
            "time_bnds": (("time", "bnds"), np.zeros((len(time), 2))),
        },
        {"time": time, "lat": lat, "lon": lon, "height": 2.0},
    )


def write(
    folder, data, model, experiment, member="r1i1p1f1", version="v20190101", attrs=True, **options
):
    variable, years = next(iter(data)), data.time.dt.year.values
    table = "Amon" if variable == "tas" else "day"
    path = folder / model / experiment / member / version
    path.mkdir(parents=True, exist_ok=True)
    path /= f"{variable}_{table}_{model}_{experiment}_{member}_gn_{years[0]}-{years[-1]}.nc"
    facets = {"source_id": model, "experiment_id": experiment, "variant_label": member}
    data.assign_attrs(facets if attrs else {}).to_netcdf(path, **options)
    return path


def quirky_archive(folder):
    """Four models. D has no GMST; the others each break a convention or two."""
    for seed, (model, calendar) in enumerate(
        {"A": "noleap", "B": "360_day", "C": "standard", "D": "noleap"}.items()
    ):
        for variable in ["tasmax", "tas"][: 1 + (model != "D")]:
            historical = run(variable, 1950, 2016 if model == "A" else 2014, calendar, 2 * seed)
            scenario = run(variable, 2015, 2030, calendar, 2 * seed + 1)
            parts = {"historical": historical, "ssp585": scenario.assign_coords(lat=LAT + 3e-6)}
            for experiment, data in parts.items():
                if model == "B":
                    data = (
                        data.isel(lat=[1, 0])
                        .assign_coords(lon=(LON + 180) % 360 - 180)
                        .sortby("lon")
                    )
                    data = data.rename(lat="latitude", lon="longitude")
                if model == "C" and variable == "tasmax":
                    data[variable] = (data[variable] - 273.15).assign_attrs(units="degC")
                    data = data.isel(time=[0, *range(data.sizes["time"])])
                path = write(folder, data, model, experiment, attrs=model != "B")
                path.with_name(f"._{path.name}").write_bytes(b"\x00\x05\x16\x07")
    write(folder, run("tasmax", 1950, 2014, seed=20), "A", "historical", "r2i1p1f1")
    write(folder, run("tasmax", 2015, 2030, seed=21) + 50, "A", "ssp585", version="v20180101")
    return folder
