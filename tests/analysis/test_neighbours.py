"""Fits that draw on other cells: pooled over neighbours, and a region's typical cell."""

import numpy as np
import pytest
import regionmask
import shapely
import xarray as xr
from scipy import stats

import xeea
from tests.tools import METHODS, no_compute, quietly, series, status_names, with_aerosols

TREND, ASKED = {"parameter": "trend_gmst"}, {"return_period": 20, "warming": 1.0}
GRID = {"lat": np.arange(40.0, 48), "lon": np.arange(0.0, 10)}
HALVES = regionmask.Regions([shapely.box(-1, 39, 4.5, 48), shapely.box(4.5, 39, 10, 48)])


def field(trend=1.5, **more):
    data = series(trend=0, **more, lat=8, lon=10).assign_coords(GRID)
    return data.assign(x=(data.x + trend * data.gmst).assign_attrs(units="degC"))


def fitted(data, **options):
    return data.eea.fit(**{"link": "shift", "n_boot": 100} | options)


@pytest.fixture(scope="module")
def alone():
    return fitted(field())


@pytest.fixture(scope="module")
def pooled(alone):
    return alone.eea.pool_neighbours()


def test_a_uniform_trend_is_found_better_and_still_covered(alone, pooled):
    errors = [float(((fit.params.sel(TREND) - 1.5) ** 2).mean()) ** 0.5 for fit in (alone, pooled)]
    lower, upper = pooled.replicates.sel(TREND).quantile([0.025, 0.975], "replicate").values
    assert errors[1] < 0.5 * errors[0] and ((lower < 1.5) & (upper > 1.5)).mean() > 0.9
    gain = alone.replicates.var("replicate") / pooled.replicates.var("replicate")
    np.testing.assert_allclose((pooled.pooling_gain / gain).median(["lat", "lon"]), 1, rtol=0.25)
    assert (pooled.pooling_distance > 0).all(["lat", "lon"]).values.tolist() == [1, 0, 0, 1]


def test_unlike_places_are_left_alone_and_levels_are_not_smoothed():
    rng = np.random.default_rng(1)
    wild = fitted(field(xr.DataArray(rng.normal(0, 20, (8, 10)), GRID)), distribution="gumbel")
    np.testing.assert_allclose(wild.eea.pool_neighbours().params, wild.params, rtol=1e-9)
    level, data = xr.DataArray(10.0 ** rng.integers(0, 2, (8, 10)), GRID), field()
    plain, scaled = (
        fitted(data.assign(x=data.x.drop_attrs() * factor), link="scale").eea.pool_neighbours(300)
        for factor in (1, level)
    )
    expected = plain.params.where(
        ~plain.parameter.isin(["location", "scale"]), plain.params * level
    )
    np.testing.assert_allclose(scaled.params, expected, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("layout", ["date line", "pole", "stations", "rotated", "chunks"])
def test_only_the_distances_between_places_matter(alone, layout):
    expected = alone.eea.pool_neighbours(300)
    lat, lon = (np.radians(one.variable) for one in xr.broadcast(alone.lat, alone.lon))
    tilt = np.radians(46.5)  # which takes the middle of the grid to the pole
    x, y, z = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    x, z = x * np.cos(tilt) - z * np.sin(tilt), x * np.sin(tilt) + z * np.cos(tilt)
    curved = {"pole": (np.arcsin(z), np.arctan2(y, x)), "rotated": (lat, lon)}.get(layout)
    if curved:
        places = {n: (("y", "x"), np.degrees(v.values)) for n, v in zip(GRID, curved, strict=True)}
        moved = alone.drop_vars(GRID).rename_dims(lat="y", lon="x").assign_coords(places)
    else:
        moved = {
            "date line": lambda: alone.assign_coords(lon=(alone.lon + 355) % 360 - 180),
            "stations": lambda: alone.stack(station=["lat", "lon"]).reset_index("station"),
            "chunks": lambda: alone.chunk(lat=3, lon=4),
        }[layout]()
    with no_compute():
        found = moved.eea.pool_neighbours(300)
    assert bool(found.params.chunks) == (layout == "chunks")
    for name in "params", "replicates":
        values = found[name].transpose(..., *(d for d in expected[name].dims if d not in GRID))
        right = expected[name].transpose("lat", "lon", ...)
        np.testing.assert_allclose(values.values.ravel(), right.values.ravel(), 1e-5, 1e-6)


def test_a_bad_cell_stays_bad_and_is_as_good_as_absent():
    data = field().stack(station=["lat", "lon"]).reset_index("station").transpose(..., "time")
    data.x[0], data.x[1], data.x[2, 10:] = np.nan, 5.0, np.nan
    found, without = (
        fitted(d).eea.pool_neighbours() for d in (data, data.isel(station=slice(3, None)))
    )
    assert status_names(found)[:3] == ["no_data", "constant", "too_few_samples"]
    assert found.params.isel(station=slice(3)).isnull().all()
    np.testing.assert_allclose(found.params.isel(station=slice(3, None)), without.params, rtol=1e-6)


def test_regions_are_places():
    boxes = regionmask.Regions([shapely.box(x - 0.5, 39, x + 0.5, 48) for x in GRID["lon"]])
    pooled = fitted(field().eea.regional_mean(boxes)).eea.pool_neighbours(500)
    assert pooled.pooling_gain.sel(TREND).median() > 1.2


@pytest.fixture(scope="module")
def small_fits():
    grid = {"lat": [44.0, 45], "lon": [1.0, 2, 3]}
    models = with_aerosols((2,) * 5, cooling=0, lat=2, lon=3).assign_coords(grid)
    products = series(product=2, lat=2, lon=3).assign_coords(grid)
    products.x[1, :, :, :15] = np.nan
    return fitted(products, n_boot=40), fitted(models, n_boot=40)


@pytest.mark.parametrize("typical", [False, True])
def test_every_later_call_takes_them(small_fits, typical, tmp_path):
    def derived(fit):
        return fit.eea.regional_mean(HALVES[[0]]) if typical else fit.eea.pool_neighbours(300)

    observed, modelled = map(derived, small_fits)
    observed.eea.save(tmp_path / "fit.nc")
    stored = xr.load_dataset(tmp_path / "fit.nc")
    for options in [
        {"method": "ppar", "baseline": (1850, 1900)},
        *({"method": m} for m in METHODS),
    ]:
        result = stored.eea.synthesize(modelled, **ASKED, **options)
        change = result.intensity_change.sel(source="synthesis", stat="estimate")
        assert abs(change - 1.5).max() < 1, options
    one = dict.fromkeys(change.dims, 0)
    said = result.isel(one).eea.summary().statement["synthesis"]
    assert ("typical place" if typical else "and models borrow from neighbouring places") in said
    assert stored.isel(one).isel(product=0).eea.plot.return_levels(warming=1).lines
    assert not modelled.eea.evaluate(stored).accepted.any()  # their scale is half the record's


def test_pooling_the_models_does_not_narrow_their_population():
    rng = np.random.default_rng(0)
    trend = xr.DataArray(rng.normal(1.5, 0.5, (12, 8, 10)), dims=("model", "lat", "lon"))
    fit = fitted(field(trend, model=12), n_boot=0).eea.pool_neighbours(300)
    change = fit.eea.synthesize(**ASKED, method="ppar").intensity_change.sel(source="models")
    lower, upper = (change.sel(stat=bound) for bound in ("lower", "upper"))
    assert (stats.norm.cdf(upper, 1.5, 0.5) - stats.norm.cdf(lower, 1.5, 0.5)).mean() > 0.93


def test_the_typical_cell_is_the_mean_by_area_with_its_correlation(alone):
    with no_compute():
        typical = alone.chunk(lat=3, lon=4).eea.regional_mean(HALVES)
    west = alone[["params", "replicates"]].sel(TREND).isel(lon=slice(5))
    west = west.weighted(np.cos(np.radians(alone.lat)))
    mean, found = west.mean(["lat", "lon"]), typical.isel(region=0).sel(TREND).compute()
    assert float(found.params) == pytest.approx(float(mean.params), rel=1e-4)
    assert float(found.replicates.std()) == pytest.approx(float(mean.replicates.std()), rel=0.3)
    assert typical.n_cells.values.tolist() == [40, 40]

    copies = fitted(series().assign(x=series().x.expand_dims(GRID)), n_boot=400)
    spreads = copies.eea.regional_mean(HALVES).replicates, copies.replicates
    together, own = (float(one.sel(TREND).std("replicate").mean()) for one in spreads)
    assert together == pytest.approx(own, rel=0.2)


def test_refusals(alone, pooled):
    typical, cell = alone.eea.regional_mean(HALVES), {"lat": 0, "lon": 0}
    data = fitted(field().eea.regional_mean(HALVES)).assign_attrs(source_role="model")
    for message, call in {
        "pooled already": pooled.eea.pool_neighbours,
        "no latitudes": fitted(series(station=3)).eea.pool_neighbours,
        "replicates": fitted(field(), n_boot=0).eea.pool_neighbours,
        "distance": lambda: alone.eea.pool_neighbours(-1),
        "no value of its own": lambda: typical.eea.attribute(event=2020, warming=1),
        "only one is of typical cells": lambda: data.eea.evaluate(typical),
        "draws on other cells": lambda: xeea.combine({"a": alone, "b": pooled}, "model"),
        "fitted alone": pooled.isel(cell).eea.diagnose,
        "no data of its own": typical.isel(region=0).eea.plot.qq,
    }.items():
        with quietly(), pytest.raises(ValueError, match=message):
            call()
