"""Seasonal cycles and spatial patterns of simulated rain, against NumPy's correlation."""

import numpy as np
import pytest
import xarray as xr

import xeea
from tests.tools import no_compute, quietly

TIME = xr.date_range("1991", periods=60, freq="MS")
GRID = {"lat": [-1.0, 1.0], "lon": np.arange(6.0)}


def rain(peak=1, slope=1.0, seed=0):
    cycle = 3 + 2 * np.cos((TIME.month.values - peak) * np.pi / 6)
    values = cycle[:, None, None] * (6 + slope * GRID["lon"]) * np.ones((2, 1))
    values *= np.random.default_rng(seed).uniform(0.9, 1.1, values.shape)
    return xr.DataArray(values, {"time": TIME} | GRID, name="pr", attrs={"units": "mm/day"})


MODELS = {
    "wet": (rain(seed=1) * 2 / 86400).assign_attrs(units="kg m-2 s-1").convert_calendar("noleap"),
    "late": rain(peak=5, seed=2),
    "mirrored": rain(slope=-1, seed=3),
}


def test_scores_and_ratings():
    observed, late, mirrored = rain(), MODELS["late"], MODELS["mirrored"]
    with no_compute():
        scores = xeea.evaluate_climate(
            {n: m.chunk(20) for n, m in MODELS.items()}, observed.chunk()
        )
    cycles = [x.groupby("time.month").mean(...).values for x in (late, observed)]
    patterns = [x.mean("time").values.ravel() for x in (mirrored, observed)]
    for model, criterion, (first, second) in (
        ("late", "seasonal cycle", cycles),
        ("mirrored", "spatial pattern", patterns),
    ):
        one = scores.sel(model=model, criterion=criterion)
        np.testing.assert_allclose(one.correlation, np.corrcoef(first, second)[0, 1])
        spreads = [x.std() / x.mean() for x in (first, second)]
        np.testing.assert_allclose(one.spread_ratio, spreads[0] / spreads[1])
    assert scores.eea.summary().rating.to_dict() == {
        "wet": "good",
        "late": "bad",
        "mirrored": "bad",
    }
    assert [ax.get_title().split()[0] for ax in scores.eea.plot.seasonal_cycles()] == [*MODELS]
    assert len(scores.eea.plot.spatial_patterns()) == 4


def test_masked_cells_do_not_count():
    observed = rain().where(lambda x: x.lon < 4)
    spoilt = rain(seed=1).where(lambda x: x.lon < 4, 1000)
    assert xeea.evaluate_climate({"a": spoilt}, observed).correlation.min() > 0.95


def test_one_use_models_from_both_evaluations():
    observations, models, _ = xeea.simulate(ensemble_sizes=(1, 1, 1), heterogeneity=0)
    observed = observations.eea.fit(link="scale", n_boot=100)
    modelled = models.assign_coords(model=[*MODELS]).eea.fit(link="scale", n_boot=40)
    assert modelled.eea.evaluate(observed).accepted.all()
    climate = xeea.evaluate_climate(dict(reversed(MODELS.items())), rain())
    ratings = modelled.eea.evaluate(observed, climate=climate)
    assert ratings.accepted.values.tolist() == [True, False, False]
    assert ratings.eea.summary().seasonal_cycle_rating["late"] == "bad"
    with quietly():
        asked = {"return_period": 10, "warming": 1, "method": "ppar"}
        assert observed.eea.synthesize(modelled, use_models=ratings.accepted, **asked).n_models == 1


@pytest.mark.parametrize(
    "model, message",
    [
        (rain().resample(time="YS").mean(), "monthly or daily"),
        (rain().isel(time=slice(6)), "whole years"),
        (rain().expand_dims(level=2), "level"),
        (rain().assign_attrs(units="K"), "units"),
    ],
)
def test_refusals(model, message):
    with pytest.raises(ValueError, match=message):
        xeea.evaluate_climate({"a": model}, rain())
