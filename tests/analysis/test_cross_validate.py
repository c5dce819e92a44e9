import numpy as np
import pytest
import xarray as xr

import xeea
from examples.validation import perfect_model
from tests.tools import METHODS, no_compute, quietly, status_names, with_aerosols

ASKED = {"return_period": 20, "warming": 1.2}


@pytest.fixture(scope="module")
def models():
    data = xeea.simulate(link="shift", ensemble_sizes=[8, 2, 1, 1, 3, 2, 2], heterogeneity=4).models
    return data.assign_coords(family=("model", list("aabcdef")))


def test_scores_are_those_of_the_public_calls(models):
    fit = models.eea.fit(link="shift", n_boot=3000)
    test = fit.eea.cross_validate(
        methods=["ppar", "wwa"], period=(1950, 2025), max_records=3, **ASKED
    )
    earth = models.isel(model=0, drop=True).sel(time=slice(1950, 2025))
    others = earth.value.where(earth.member != xr.DataArray(range(3), dims="record"))
    truth = others.eea.fit(covariate=earth.gmst, link="shift", n_boot=0).eea.attribute(**ASKED)
    truth = truth.intensity_change.values[0, 0]
    records = earth.isel(member=slice(3)).rename(member="record").eea.fit(link="shift", n_boot=3000)
    assert (test.n_earths, test.n_records) == (1, 3)
    for method in test.method.values:
        result = records.eea.synthesize(fit.isel(model=slice(2, None)), method=method, **ASKED)
        _, lower, upper = result.intensity_change.sel(source="synthesis").values
        miss = np.maximum(np.maximum(lower - truth, truth - upper), 0)
        found = test.sel({"method": method, "measure": "intensity_change"})
        # The records' resamples differ, so the bounds do by their Monte Carlo error.
        assert float(found.width) == pytest.approx((upper - lower).mean(), rel=0.05)
        assert float(found.coverage) == (miss == 0).mean()
        assert (
            abs(found.interval_score - found.width - 40 * miss.mean())
            < 40 * 0.05 * miss.any() + 1e-9
        )


def test_every_method_a_table_and_a_figure(models):
    test = models.eea.fit(link="scale", n_boot=50).eea.cross_validate(max_records=2, **ASKED)
    assert set(test.method.values) == {"ppar", *METHODS, "observations"}
    table = test.eea.summary()
    assert table.shape == (4 * 7, 5) and table.notnull().all(axis=None)
    assert test.eea.plot.scores().shape == (2, 4)
    assert len(test.eea.plot.counts()) == 1  # without a baseline no past years are real


@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
def test_with_a_baseline_the_truth_and_the_counts_are_the_other_members_years(tail, sign):
    data = with_aerosols(sizes=[10, 3, 3, 3, 3])
    data["x"] = sign * data.x
    fit = data.eea.fit(link="shift", tail=tail, n_boot=0)
    years = {"baseline": (1850, 1900), "period": (1940, 2024), "count_periods": [5, 20]}
    methods = ["ppar", "ppar_line", "observations"]
    test = fit.eea.cross_validate(return_period=20, methods=methods, max_records=1, **years)
    earth = data.isel(model=0, drop=True)
    worlds = [earth.sel(time=slice(*span)) for span in [(2015, 2033), (1850, 1900)]]
    (now, then), others = (float(w.gmst.mean()) for w in worlds), [w.x[1:] for w in worlds]
    record = earth.isel(member=0).eea.fit(link="shift", tail=tail, period=(1940, 2024))
    asked = {"factual": now, "counterfactual": then, "method": "ppar"}
    np.testing.assert_allclose(test.promised[0], np.outer([9 * 19, 9 * 51], [1 / 5, 1 / 20]))
    for method, baseline in ("ppar", (1850, 1900)), ("ppar_line", None):
        found = test.sel({"method": method, "measure": "intensity_change"})
        for world, values in zip(test.world.values, others, strict=True):
            ranked = sign * np.sort(sign * values.values.ravel())[-200:]
            result = record.eea.synthesize(
                fit.isel(model=slice(1, None)), threshold=ranked, baseline=baseline, **asked
            ).sel(source="synthesis", world=world)
            seen = [(result.expected_probability < 1 / years).sum() for years in (5, 20)]
            np.testing.assert_allclose(found.seen.sel(world=world), seen, atol=3)
        error = result.intensity_change[0, 0] - (others[0].mean() - others[1].mean())
        assert found.error == pytest.approx(float(error), abs=0.03)
    for world, climate, values in zip(test.world.values, (now, then), others, strict=True):
        levels = record.eea.return_levels([5, 20], covariate=climate).return_level.values[0, 0]
        seen = (sign * values.values.reshape(-1, 1) > sign * levels).sum(axis=0)
        assert (test.seen.sel({"method": "observations", "world": world}) == seen).all()
    assert len(test.eea.plot.counts()) == 2 and test.eea.summary().shape == (9, 5)


def test_without_enough_members_or_replicates_it_says_so(models):
    fit = models.eea.fit(link="shift", n_boot=0)
    for few in fit, models.isel(member=slice(3)).chunk().eea.fit(link="shift", n_boot=0):
        with no_compute(), pytest.raises(ValueError, match="No model has 9 members"):
            few.eea.cross_validate(methods="ppar", min_members=9, **ASKED)
    with pytest.raises(ValueError, match="another family"):
        one = dict.fromkeys(fit.model.values, "x")
        fit.eea.cross_validate(methods="ppar", families=one, **ASKED)
    with pytest.raises(ValueError, match="'wwa' need the models' replicates"):
        fit.eea.cross_validate(methods="wwa", **ASKED)
    with pytest.warns(xeea.XeeaWarning, match="They are left out"):
        assert list(fit.eea.cross_validate(max_records=1, **ASKED).method) == [
            "ppar",
            "observations",
        ]
    both = xr.concat([models.value, models.value.where(models.member < 7)], "cell")
    lazy = both.chunk().eea.fit(covariate=models.gmst, link="shift", n_boot=0)
    test = lazy.eea.cross_validate(methods="ppar", max_records=1, **ASKED)
    assert status_names(test) == ["ok", "too_few_members"]
    with pytest.raises(ValueError, match="In no cell has a model the 8 members"):
        test.isel(cell=1).eea.summary()


@pytest.mark.parametrize("study", [perfect_model.paris_line, perfect_model.countries_line])
def test_ppar_holds_and_is_sharp_when_a_real_model_plays_the_earth(shared, study, monkeypatch):
    every = perfect_model.countries
    monkeypatch.setattr(perfect_model, "countries", lambda f: every(f).thin(iso=5))  # for speed
    with quietly():
        table = study(shared / "data", ["ppar", "wwa", "observations"], n_boot=200).eea.summary()
    assert (table.coverage.xs("ppar", level="method") >= 0.91).all()
    score = np.exp(np.log(table.interval_score).groupby("method").mean())
    assert score["ppar"] < min(0.9 * score["wwa"], score["observations"])


def test_the_baseline_comes_true_for_heat_in_paris(shared):
    test = perfect_model.paris_baseline(shared / "data", ["ppar", "ppar_line"], n_boot=0)
    found, line = (
        test.sel({"method": m, "measure": "intensity_change"}) for m in test.method.values
    )
    assert 0.9 <= found.coverage <= 0.98 and abs(found.error) < 0.4
    assert found.interval_score < 0.6 * line.interval_score
    ratios = found.seen_over_promised
    assert ((ratios > [0.6, 0.5, 0.25]) & (ratios < [1.5, 1.8, 3.2])).all()
