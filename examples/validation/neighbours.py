"""Does borrowing from neighbours help, and do its intervals hold?

    python neighbours.py DATA [models] [measures] [stations] [edge] [regions] [heat]

DATA holds usa-rain, australia-rain and france-heat: see the manual for where they come from.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import regionmask
import xarray as xr
from scipy import stats

import xeea

RECORD, TREND, N_BOOT = (1940, 2018), {"parameter": "trend_gmst"}, 300
ASKED = {"return_period": 20, "warming": 1.0, "method": "ppar"}


def covers(errors):
    """From the replicates less the truth."""
    below = (errors < 0).sum("replicate") / errors.count("replicate").where(lambda n: n > 0)
    return (abs(below - 0.5) <= 0.475).where(below.notnull())


def rmse(error):
    return float((error**2).mean() ** 0.5)


def distances(fit):
    chosen = fit.pooling_distance.sel(parameter=["shape", "trend_gmst"])
    return chosen.quantile(0.5, set(chosen.dims) - {"parameter"}).values.tolist()


def compare(title, alone, truth):
    """Each model's record against the fit to its other years."""
    pooled = alone.eea.pool_neighbours()
    print(f"{title}; shape and trend pooled over {distances(pooled)} km")
    for name in "trend_gmst", "shape":
        errors = [(fit.params - truth.params).sel(parameter=name) for fit in (alone, pooled)]
        # The truth is a fit too. Its own errors, in another order, can be allowed for.
        shares = [
            f"{float(covers((fit.replicates - right).sel(parameter=name)).mean()):.1%}"
            for right in (truth.params, truth.replicates.roll(replicate=1))
            for fit in (alone, pooled)
        ]
        print(
            f"  {name}: RMSE {rmse(errors[1]) / rmse(errors[0]):.2f} of a cell's alone; coverage "
            "{} alone and {} pooled; with the truth's own error, {} and {}".format(*shares)
        )


def cmip5(folder):
    """The models, and the truth of those that run to 2100."""
    data = xr.load_dataset(folder / "usa-rain/cmip5_rx5day.nc").drop_vars("run")
    data["gmst"] = xeea.gmst(data.gmst.interpolate_na("year"))
    inland = xr.load_dataset(folder / "usa-rain/hadex3_rx5day.nc").inland
    data["rx5day"] = data.rx5day.where(inland)
    earths = data.sel(model=data.rx5day.sel(year=2090, drop=True).notnull().any(["lat", "lon"]))
    truth = earths.eea.fit(
        link="scale", exclude_years=range(RECORD[0], RECORD[1] + 1), n_boot=N_BOOT
    )
    return data, earths.eea.fit(link="scale", period=RECORD, n_boot=N_BOOT), truth


def models(folder):
    _, records, truth = cmip5(folder)
    compare("CMIP5 models as the Earth", records, truth)


def held_out(records, ensemble, truth):
    """pPar for each Earth from its record and the other institutions' models; and the truth."""
    for name in records.model.values:
        others = [other for other in ensemble.model.values if other[:3] != name[:3]]
        record = records.sel(model=name, drop=True).assign_attrs(source_role="", source_dim="")
        result = record.eea.synthesize(ensemble.sel(model=others), **ASKED)
        right = truth.sel(model=name, drop=True).params
        change = 100 * np.expm1(right.sel(TREND, drop=True))
        shape, spread = right.sel(parameter="shape", drop=True), right[2] / right[1]
        level = (1 + spread * stats.genextreme.isf(0.05, -shape)) * (1 + change / 100)
        ratio = 0.05 / shape.copy(data=stats.genextreme.sf((level - 1) / spread, -shape))
        yield result, {"relative_intensity_change": change, "probability_ratio": ratio}


def coverage(studies, source="synthesis"):
    found = {}
    for result, truths in studies:
        for name, right in truths.items():
            estimate, lower, upper = result[name].sel(source=source).drop_vars("stat")
            hit = ((lower <= right) & (right <= upper)).where(right.notnull())
            found.setdefault(name, []).append(
                [float(hit.mean()), rmse(np.log1p(estimate / 100) - np.log1p(right / 100))]
            )
    hits = ", ".join(f"{name} {np.mean(own, 0)[0]:.1%}" for name, own in found.items())
    error = np.mean(found["relative_intensity_change"], 0)[1]
    return f"covers {hits}; RMSE of the change {error:.1%}"


def measures(folder):
    data, records, truth = cmip5(folder)
    ensemble = data.eea.fit(link="scale", period=(1900, 2030), n_boot=0)
    pooled = records.eea.pool_neighbours()
    for title, fits in {
        "alone": (records, ensemble),
        "the record pooled": (pooled, ensemble),
        "both pooled": (pooled, ensemble.eea.pool_neighbours()),
    }.items():
        print(f"pPar, {title}: {coverage(held_out(*fits, truth))}")


def regions(folder):
    data, records, truth = cmip5(folder)
    srex = regionmask.defined_regions.srex[["WNA", "CNA", "ENA"]]
    record, right = (fit.eea.regional_mean(srex) for fit in (records, truth))
    for period in (1900, 2030), (1850, 2100):
        ensemble = data.eea.fit(link="scale", period=period, n_boot=0).eea.regional_mean(srex)
        studies = list(held_out(record, ensemble, right))
        print(f"Typical cells, with models of {period}: pPar {coverage(studies)}")
    widths = [float(fit.replicates.sel(TREND).std("replicate").mean()) for fit in (record, records)]
    print(f"  the record {coverage(studies, 'observations')}")
    print(f"  its interval is {widths[0] / widths[1]:.2f} as wide as a cell's")


def stations(folder):
    rain = xr.load_dataset(folder / "australia-rain/stations_rx1day.nc").rx1day
    rain, gmst = rain.where(rain > 0), xeea.gmst(xeea.read_series(folder / "gmst/GLB.Ts+dSST.csv"))
    for half in 0, 1:
        alone = rain[:, half::2].eea.fit(covariate=gmst, link="scale", n_boot=100)
        unseen, pooled = rain[:, 1 - half :: 2], alone.eea.pool_neighbours()
        scores = []
        for fit in alone, pooled:
            shape, location, scale, trend = fit.params.drop_vars("parameter")
            factor = np.exp(trend * gmst.rename(time="year"))
            over = [
                unseen - factor * (location + scale * stats.genextreme.isf(p, -shape))
                for p in (1e-3, 1e-2)
            ]
            passed = 1000 * (over[0] > 0).sum() / over[0].count()
            scores.append([float(passed), float((over[1] * (0.99 - (over[1] < 0))).mean())])
        print(
            f"Australian stations, half {half}, over {distances(pooled)} km: the 1000-year level "
            f"is passed {scores[0][0]:.1f} times as often as promised alone, and "
            f"{scores[1][0]:.2f} pooled; quantile loss {scores[1][1] / scores[0][1]:.2f}"
        )


def edge(_, runs=30):
    """Simulated trends of 0 and 0.3 that meet at a line, with weather shared over 150 km."""
    rng, years = np.random.default_rng(2026), np.arange(1950, 2025)
    grid = {"lat": np.arange(-7.5, 8), "lon": np.arange(170.5, 194)}
    gmst = xr.DataArray(1.2 * np.linspace(0, 1, 75) ** 2, {"time": years}, name="gmst")
    level = xr.DataArray(10 ** rng.integers(1, 3, (16, 24)), grid)
    trend = 0.3 * (level.lon > 182) + 0 * level
    y, x = (place.values.ravel() for place in xr.broadcast(level.lat, level.lon))
    root = np.linalg.cholesky(np.exp(-np.hypot(x - x[:, None], y - y[:, None]) * 111 / 150))
    normal = (rng.normal(size=(runs, 75, len(x))) @ root.T).reshape(runs, 75, 16, 24)
    noise = stats.genextreme.ppf(stats.norm.cdf(normal), -0.1)
    rain = xr.DataArray(1 + 0.25 * noise, {"trial": range(runs), "time": years, **grid})
    alone = (rain * level * np.exp(trend * gmst)).eea.fit(
        covariate=gmst, link="scale", n_boot=N_BOOT
    )
    pooled, beside = alone.eea.pool_neighbours(), abs(level.lon - 182) < 1
    hits, errors = (
        covers(pooled.replicates.sel(TREND) - trend),
        [(f.params.sel(TREND) - trend) for f in (alone, pooled)],
    )
    print(
        f"Simulated edge, over {distances(pooled)} km: coverage "
        f"{float(hits.where(beside).mean()):.1%} beside it and "
        f"{float(hits.where(~beside).mean()):.1%} elsewhere; RMSE "
        f"{rmse(errors[1]) / rmse(errors[0]):.2f}; levels are off by "
        f"{rmse(np.log(pooled.params.sel(parameter='location') / level)):.1%}"
    )


def heat(folder):
    """The first run of each model with five or more, against its other runs."""
    sys.path.append(str(Path(__file__).parents[1]))
    from france_2019 import load

    data = load(folder / "france-heat")[1].compute()
    data = data.sel(model=data.tx3x.notnull().any(["time", "lat", "lon"]).sum("run") >= 5)
    options = {"link": "shift", "period": RECORD}
    truth = data.isel(run=slice(1, None)).eea.fit("tx3x", n_boot=N_BOOT, **options)
    compare("Heat over France", data.isel(run=[0]).eea.fit("tx3x", n_boot=N_BOOT, **options), truth)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    if not Path(sys.argv[1], "usa-rain").is_dir():
        sys.exit(
            f"{sys.argv[1]} has no usa-rain/: docs/validation.md says where the data are from."
        )
    warnings.simplefilter("ignore", xeea.XeeaWarning)
    for test in models, measures, stations, edge, regions, heat:
        if test.__name__ in (sys.argv[2:] or [test.__name__]):
            test(Path(sys.argv[1]))
