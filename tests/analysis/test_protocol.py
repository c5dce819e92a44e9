"""Diagnostics, return levels, evaluation, the future and significance."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xeea
from tests import plain
from tests.tools import METHODS, assert_same, quietly, series, status_names, within_sampling_error


@pytest.mark.parametrize("distribution", ["gev", "gumbel", "normal", "lognormal"])
def test_diagnostics_have_their_nominal_size(distribution):
    data = series(cell=600, shape=-0.15 * (distribution == "gev")).drop_attrs()
    if "normal" in distribution:
        noise = np.random.default_rng(0).normal(size=data.x.shape) + data.gmst.values
        data["x"] = data.x.copy(data=np.exp(noise) if distribution == "lognormal" else noise)
    fit = data.eea.fit(link="shift", distribution=distribution, n_boot=0)
    # Cells share their simulations, so only separate seeds make the tests independent.
    found = xr.concat(
        [
            fit.isel(cell=slice(s, None, 60)).eea.diagnose(n_simulations=199, seed=s)
            for s in range(60)
        ],
        "cell",
    )
    for name in "gof_p_value", "autocorrelation_p_value":
        assert within_sampling_error(found[name] <= 0.05, 0.05), name
        assert within_sampling_error(found[name] <= 0.5, 0.5), name


def test_diagnostics_find_misfit_and_dependence():
    data = series(150, shape=0.3, cell=30).drop_attrs()  # too heavy-tailed for degC
    fit = data.eea.fit(link="shift", distribution="normal", n_boot=0)
    found = fit.eea.diagnose()
    assert (found.gof_p_value < 0.05).all()
    location, scale, trend = fit.params[:, 0].values
    residuals = ((data.x[0] - location - trend * data.gmst) / scale).values
    known = {"loc": 0, "scale": 1}
    expected = stats.goodness_of_fit(
        stats.norm, residuals, known_params=known, statistic="ad", n_mc_samples=1
    )
    assert float(found.anderson_darling[0]) == pytest.approx(expected.statistic)
    assert float(found.autocorrelation[0]) == pytest.approx(
        np.mean(residuals[1:] * residuals[:-1]), abs=1e-6
    )
    smooth = data.assign(x=data.x + data.x.shift(time=1))
    assert (
        smooth.eea.fit(link="shift", n_boot=0).eea.diagnose().autocorrelation_p_value < 0.05
    ).all()


def test_return_levels_against_scipy(fits):
    levels = fits[0].eea.return_levels([10, 100], covariate=[0.0, 2.0]).return_level
    fit = fits[0].sel(product="product 2")
    values = plain.distribution(np.vstack([fit.params, fit.replicates]).T, 2.0, "scale").isf(0.01)
    found = levels.sel(source="product 2", return_period=100, climate=2.0)
    np.testing.assert_allclose(found, [values[0], *np.quantile(values[1:], [0.025, 0.975])])


@pytest.mark.parametrize("method", METHODS[:3])
def test_return_levels_of_a_synthesis(fits, method):
    result = fits[0].eea.synthesize(fits[1], return_period=50, warming=1, method=method)
    estimate, _, _ = (
        fits[0]
        .eea.return_levels(50, models=fits[1], method=method)
        .return_level.sel(source="synthesis")
    )
    if method == "gpar":
        draws = plain.gpar_draws(*fits)[:, 2].T
        levels = plain.distribution(draws, 1.2, "scale").isf(0.02)
        found = fits[0].eea.return_levels(50, models=fits[1], method=method, bias_correction=False)
        expected = [levels[0], *np.quantile(levels[1:], [0.025, 0.975])]
        np.testing.assert_allclose(found.return_level.sel(source="synthesis"), expected, rtol=1e-7)
    assert float(estimate) == pytest.approx(
        plain.distribution(result.params.sel(source="synthesis").values, 1.2, "scale").isf(0.02)
    )


@pytest.mark.parametrize("method", ["hpar", "cpar", "ppar"])  # gPar is known to be too narrow
def test_pooled_return_levels_cover_the_truth(method):
    *sides, truth = xeea.simulate(
        150, product_lengths=[100], ensemble_sizes=[1] * 10, heterogeneity=0
    )
    observed, modelled = (data.eea.fit(link="scale", n_boot=200) for data in sides)
    levels = observed.eea.return_levels(
        20, covariate=1.0, models=modelled, method=method, confidence=0.8
    )
    _, lower, upper = levels.return_level.sel(source="synthesis").values
    true = plain.distribution(truth.params.values, 1.0, "scale").isf(0.05)
    assert within_sampling_error((lower < true) & (true < upper), 0.8)


@pytest.mark.parametrize("link", ["shift", "scale"])
def test_ratings_follow_the_intervals(link):
    observed = series(100)
    stretch = xr.DataArray([1, 1.3, 3, np.nan], {"model": ["same", "wider", "far wider", "absent"]})
    factor = 1 if link == "shift" else 0.5
    models = observed.assign(x=factor * (32 + (observed.x - 32) * stretch))
    fits = [data.eea.fit(link=link, n_boot=300) for data in (observed, models)]
    found = fits[1].eea.evaluate(fits[0])
    assert found.rating.values.tolist() == [0, 1, 2, 3] and found.accepted.values.tolist() == [
        1,
        1,
        0,
        0,
    ]
    assert found.criterion_rating.sel(criterion="shape").values.tolist() == [0, 0, 0, 3]
    spread = fits[0].replicates[:, 2] / (fits[0].replicates[:, 1] if link == "scale" else 1)
    np.testing.assert_allclose(found.observed[1:, 1], spread.quantile([0.025, 0.975]))
    with pytest.raises(ValueError, match="swapped"):
        fits[0].eea.evaluate(fits[1])


@pytest.mark.parametrize("method", METHODS)
def test_a_mask_of_models_by_cell(grid_fits, method):
    products, models = grid_fits
    mask = xr.ones_like(models.status, bool)
    mask[1:3, 0, 1], mask[:, 1, 2] = False, False
    asked = {"return_period": 20, "warming": 1, "method": method}
    result = products.eea.synthesize(models, use_models=mask[::-1], **asked)
    assert result.n_models.values.tolist() == [[5, 3, 5], [5, 5, 0]]
    assert status_names(result.sel(source="model 2"))[0] == ["ok", "left_out", "ok"]
    with quietly():
        expected = products.eea.synthesize(models.isel(model=[0, 3, 4]), **asked)
        named = products.eea.synthesize(
            models, use_models=["model 1", "model 4", "model 5"], **asked
        )
    assert_same(named.sel(source=expected.source), expected)
    assert_same(result.sel(source=expected.source).isel(lat=0, lon=1), expected.isel(lat=0, lon=1))


@pytest.mark.parametrize("method", METHODS)
def test_the_future_is_relative_to_today_and_from_the_models(fits, method):
    future = fits[0].eea.project(
        fits[1], return_period=20, further_warming=[0.5, 3.0], method=method
    )
    assert future.extrapolated.sel(source="models").values.tolist() == [False, True]
    # A warmer future is the factual climate of a study that takes today for the past.
    past = fits[1].eea.synthesize(return_period=20, warming=0.5, method=method)
    assert_same(
        future.isel(further_warming=0).sel(source="synthesis"),
        past.sel(source="models"),
        ["relative_intensity_change"],
    )
    assert (
        future.probability_ratio.sel(stat="lower") < future.probability_ratio.sel(stat="upper")
    ).all()
    params = fits[1].params[9].values
    now, later = (plain.distribution(params, g, "scale") for g in (1.0, 1.5))
    alone = fits[1].eea.project(return_period=20, factual=1.0, further_warming=0.5, method=method)
    for row in (
        alone.sel(source="model 10")[{"stat": 0}],
        future.sel(source="model 10", further_warming=0.5)[{"stat": 0}],
    ):
        assert float(row.probability_ratio) == pytest.approx(20 * later.sf(now.isf(0.05)))
        assert float(row.relative_intensity_change) == pytest.approx(
            100 * np.expm1(0.5 * params[3])
        )
    assert float(alone.intensity_change.sel(source="model 10")[0]) == pytest.approx(
        later.isf(0.05) - now.isf(0.05)
    )
    with pytest.raises(ValueError, match="future comes from models"):
        fits[0].eea.project(return_period=20, further_warming=1)


def test_p_values_have_their_size_and_agree_with_the_interval():
    result = (
        series(100, trend=0, cell=600)
        .eea.fit(link="shift", n_boot=399)
        .eea.attribute(return_period=10, warming=1)
        .squeeze()
    )
    assert within_sampling_error(result.p_value <= 0.05, 0.05)
    excluded = (result.intensity_change[1] > 0) | (result.intensity_change[2] < 0)
    # The interval interpolates between replicates, so they may differ by one of them.
    assert excluded[result.p_value <= 0.05].all() and (result.p_value[excluded] < 0.0551).all()
    assert result.eea.significant().sum() == 0


def test_benjamini_hochberg_by_hand(grid_result):
    p_value = grid_result.p_value.copy(
        data=np.broadcast_to(
            [[0.001, 0.025, 0.029], [0.041, 0.9, np.nan]], grid_result.p_value.shape
        )
    )
    for result in (
        grid_result.assign(p_value=p_value),
        grid_result.assign(p_value=p_value).chunk(lon=1),
    ):
        assert result.eea.significant().sel(source="models").values.tolist() == [
            [1, 1, 1],
            [0, 0, 0],
        ]
        assert result.sel(source="models").eea.significant(0.06).values.sum() == 4


def test_a_shared_trend_error_shows_as_disagreement():
    observations, models, _ = xeea.simulate(40, link="shift", model_trend_error=-3)
    fits = [data.eea.fit(link="shift", n_boot=100) for data in (observations, models)]
    result = fits[0].eea.synthesize(fits[1], return_period=20, warming=1, method="wwa")
    assert (result.agreement_p_value < 0.05).mean() > 0.9
