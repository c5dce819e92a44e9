import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import xeea
from tests import plain
from tests.tools import MEASURES, METHODS, assert_same, no_compute, quietly, series, status_names

PAPER = {"threshold": 22.0, "factual": 1.13, "warming": 1.3}
EVENT = {"event": 2020, "warming": 1.3}
every_method = pytest.mark.parametrize("method", METHODS)
with_ppar = pytest.mark.parametrize("method", [*METHODS, "ppar"])


def analyse(observations, models, link="scale", fitting=None, **options):
    fitting = {"link": link, "n_boot": 60} | (fitting or {})
    with quietly():
        first, second = (data.eea.fit("value", **fitting) for data in (observations, models))
        return first.eea.synthesize(
            second, **(options if "warming" in options else EVENT | options)
        )


@pytest.mark.parametrize("link", ["shift", "scale", "shift_scale"])
def test_both_estimators_of_the_ratio_against_scipy(link):
    fit = series(200, shape=0.1).eea.fit(link=link, n_boot=100)
    draws = np.vstack([fit.params, fit.replicates]).T
    now, then = (plain.distribution(draws, g, link) for g in (1.2, 0.2))
    for event, level in ({"threshold": 35}, 35), ({"return_period": 30}, now.isf(1 / 30)):
        result = fit.eea.attribute(warming=1, confidence=0.9, **event).squeeze("source")
        change = level - then.isf(now.sf(level))
        expected = {
            "probability_ratio": (np.log(now.sf(level) / then.sf(level)), np.exp),
            "return_period": (-now.logsf(level), np.exp),
            "intensity_change": (change, np.array),
        }
        if link == "scale":
            expected["relative_intensity_change"] = (
                np.log(level / (level - change)),
                lambda x: 100 * np.expm1(x),
            )
        for name, (values, back) in expected.items():
            np.testing.assert_allclose(
                result[name], back([values[0], *np.quantile(values[1:], [0.05, 0.95])]), rtol=1e-8
            )


def test_gpar_is_the_papers_algorithms_1_2_and_4(fits):
    products, models = fits
    result = products.eea.synthesize(models, method="gpar", bias_correction=False, **PAPER)
    draws = plain.gpar_draws(products, models)
    sides = plain.both_sides(products, models, products.params.values, np.arange(10))
    gap = (sides[0][0] - sides[1][0])[3] / np.sqrt((sides[0][1] + sides[1][1])[3, 3])
    assert float(result.agreement_p_value) == pytest.approx(2 * stats.norm.sf(abs(gap)))
    for source, params in zip(
        ["observations", "models", "synthesis"], np.transpose(draws, (1, 2, 0)), strict=True
    ):
        ratio = plain.log_ratio(params, 22.0, 1.13, -0.17, "scale")
        np.testing.assert_allclose(result.params.sel(source=source), params[:, 0], rtol=1e-8)
        expected = np.exp([ratio[0], *np.quantile(ratio[1:], [0.025, 0.975])])
        np.testing.assert_allclose(result.probability_ratio.sel(source=source), expected, rtol=1e-7)


def test_hpar_adds_the_sampling_variance_once_more():
    data = series(400, model=8).assign_coords(model=list("abcdefgh"))
    data["x"] = (
        data.x * 0 + data.x.values[0]
    )  # the same models, so the group bootstrap has no spread
    fit = data.eea.fit(link="shift", n_boot=2000)
    group, hybrid = (
        fit.eea.synthesize(return_period=10, warming=1, method=method).intensity_change.sel(
            source="models"
        )
        for method in ("gpar", "hpar")
    )
    assert float(group[2] - group[1]) < 1e-9
    error = fit.replicates.sel(parameter="trend_gmst").std() / 8**0.5
    assert float(hybrid[2] - hybrid[1]) == pytest.approx(3.92 * float(error), rel=0.15)


def test_cpar_is_students_t_where_heterogeneity_dominates():
    trends = xr.DataArray([0.0, 10, 30, 70, 50], {"model": list("abcde")})
    data = series(500).assign(x=lambda d: d.x + trends * d.gmst)
    fit = data.eea.fit(link="shift", n_boot=4000)
    found = fit.eea.synthesize(return_period=10, warming=1, method="cpar").intensity_change
    expected = stats.ttest_1samp(fit.params.sel(parameter="trend_gmst"), 0).confidence_interval()
    np.testing.assert_allclose(
        found.sel(source="models")[1:], expected, atol=0.02 * np.ptp(expected)
    )


def test_bias_correction_is_gls_on_what_a_factor_spares(study, fits):
    products, models = fits
    centre = float(study.observations.gmst.mean())

    def centred(params):
        return params * np.exp(np.multiply.outer(params[..., 3], [0, centre, centre, 0]))

    def spared(p):
        return np.stack([p[..., 0], p[..., 2] / p[..., 1], p[..., 3]], axis=-1)

    sigma = np.cov(np.hstack(centred(products.replicates.values)).T, ddof=0)
    (shape, location, scale, trend), covariance = plain.pool_products(
        centred(products.params.values), sigma
    )
    jacobian = np.eye(4)
    jacobian[2, 1:3] = -scale / location**2, 1 / location
    weight = np.linalg.inv(jacobian @ covariance @ jacobian.T)
    covariances = plain.pooled_covariances(
        spared(models.replicates.values), models.n_samples.values
    )
    modelled, model_covariance = plain.pool_models(spared(models.params.values), covariances)
    design = np.eye(4)[[0, 2, 3]].T @ np.linalg.inv(model_covariance)
    both = np.linalg.solve(
        weight + design @ np.eye(4)[[0, 2, 3]],
        weight @ [shape, location, scale / location, trend] + design @ modelled,
    )
    both[2] *= both[1]

    result = products.eea.synthesize(models, method="gpar", **PAPER).sel(stat="estimate")
    np.testing.assert_allclose(
        centred(result.params.sel(source="synthesis").values), both, rtol=1e-8
    )
    p = plain.distribution([shape, location, scale, trend], 1.13 - centre, "scale").sf(22.0)
    np.testing.assert_allclose(result.return_period[2:], 1 / p, rtol=1e-8)
    for source, params in ("synthesis", both), ("model 3", centred(models.params.values[2])):
        level = plain.distribution(params, 1.13 - centre, "scale").isf(p)
        ratio = np.exp(plain.log_ratio(params, level, 1.13 - centre, -0.17 - centre, "scale"))
        assert float(result.probability_ratio.sel(source=source)) == pytest.approx(ratio, rel=1e-7)
        size = level if source == "synthesis" else 22.0
        assert float(result.intensity_change.sel(source=source)) == pytest.approx(
            size * -np.expm1(-1.3 * params[3])
        )


@every_method
def test_an_event_is_carried_by_the_geometric_mean_of_its_return_periods(fits, method):
    result = fits[0].eea.synthesize(fits[1], method=method, **EVENT)
    own = fits[0].eea.attribute(**EVENT)
    assert_same(result.isel(source=[0, 1]), own)
    period = stats.gmean(own.return_period.sel(stat="estimate"))
    np.testing.assert_allclose(result.return_period.sel(stat="estimate")[2:], period)
    models = fits[1].eea.attribute(return_period=period, warming=1.3)
    assert_same(
        result.sel(source=models.source), models, ["probability_ratio", "relative_intensity_change"]
    )


@pytest.mark.parametrize("method", ["wwa", "mwwa"])
@pytest.mark.parametrize("options", [{}, {"heterogeneity": "dersimonian-laird", "weighted": False}])
@pytest.mark.parametrize("corrected", [True, False])
def test_measure_level_rows_are_the_synthesis_of_the_table(fits, method, options, corrected):
    result = fits[0].eea.synthesize(
        fits[1], method=method, bias_correction=corrected, **PAPER, **options
    )
    for name, measure in zip(
        [*MEASURES[::2], "relative_intensity_change"], ["ratio", "absolute", "percent"], strict=True
    ):
        table = result[name].to_pandas()
        with quietly():
            expected = xeea.synthesize_estimates(
                table[:2], table[3:-2], method=method, measure=measure, **options
            )
        np.testing.assert_allclose(table, expected.iloc[:, :3], rtol=1e-9)
        assert float(result.tau.sel(group="models", measure=name)) == pytest.approx(
            expected.attrs["tau"], abs=1e-10
        )


@every_method
@pytest.mark.parametrize("link", ["shift", "scale"])
@pytest.mark.parametrize("corrected", [True, False])
def test_units_do_not_matter(study, method, link, corrected):
    options = {"link": link, "method": method, "bias_correction": corrected}
    expected = analyse(*study[:2], **options)
    small = analyse(*(data.assign(value=data.value * 1e-5) for data in study[:2]), **options)
    assert_same(small.assign(intensity_change=small.intensity_change * 1e5), expected)
    flux = study.models.assign(value=(study.models.value / 86400).assign_attrs(units="kg m-2 s-1"))
    assert_same(analyse(study.observations, flux, **options), expected)


@with_ppar
@pytest.mark.parametrize(
    ("link", "distribution"),
    [("shift", "gev"), ("scale", "gev"), ("shift_scale", "gev"), ("shift", "lognormal")],
)
def test_a_models_bias_and_any_baseline_do_not_matter(study, method, link, distribution):
    observations, models, _ = study
    each = xr.DataArray(np.linspace(0.5, 3, 10), {"model": models.model})
    relative = link == "scale" or distribution == "lognormal"
    biased = models.assign(
        value=models.value * each if relative else models.value + each, gmst=models.gmst + 90 * each
    )
    offsets = xr.DataArray([14.0, -0.3], {"product": observations.product})
    options = {"link": link, "method": method, "fitting": {"distribution": distribution}}
    assert_same(
        analyse(observations.assign(gmst=observations.gmst + offsets), biased, **options),
        analyse(observations, models, **options),
    )


@with_ppar
@pytest.mark.parametrize(
    ("link", "distribution"), [("shift", "gev"), ("shift_scale", "gumbel"), ("shift", "normal")]
)
def test_a_lower_tail_mirrors_the_negated_upper(study, method, link, distribution):
    options = {"link": link, "method": method}
    upper = analyse(*study[:2], fitting={"distribution": distribution}, **options)
    negated = (data.assign(value=-data.value) for data in study[:2])
    lower = analyse(*negated, fitting={"tail": "lower", "distribution": distribution}, **options)
    assert_same(lower, upper, MEASURES[:2])
    np.testing.assert_allclose(
        -lower.intensity_change[:, [0, 2, 1]], upper.intensity_change, rtol=1e-6
    )


@pytest.mark.parametrize(
    ("link", "distribution"), [("shift", "gev"), ("scale", "gev"), ("scale", "lognormal")]
)
def test_warming_makes_cold_rarer(link, distribution):
    data = series(200, trend=-3).assign(x=lambda d: 60 - d.x)
    fit = data.eea.fit(link=link, distribution=distribution, tail="lower", n_boot=100)
    result = fit.eea.attribute(threshold=30, warming=1).squeeze()
    assert fit.params.sel(parameter="trend_gmst") > 0 and fit.params.sel(parameter="location") > 0
    assert result.probability_ratio[2] < 1 and result.intensity_change[1] > 0
    if link == "scale" and distribution == "gev":
        shape, location, scale, trend = fit.params.values
        expected = plain.log_likelihood(
            [shape, -location, scale, trend], -data.x.values, data.gmst.values, link
        )
        assert float(fit.log_likelihood) == pytest.approx(expected)


@pytest.mark.parametrize(
    "fitting",
    [{"estimator": "pwm"}, {"shape_penalty": 0.2, "block_length": 3}, {"distribution": "gumbel"}],
)
def test_other_estimators_find_the_truth(fitting):
    params = {"shape": 0.0} if "distribution" in fitting else None
    *sides, truth = xeea.simulate(160, params=params)
    fits = [data.eea.fit(link="scale", n_boot=60, **fitting) for data in sides]
    for method in METHODS:
        result = fits[0].eea.synthesize(fits[1], method=method, return_period=20, warming=1.3)
        change = result.relative_intensity_change.sel(source="synthesis", stat="estimate")
        error = np.log((100 + change) / (100 + truth.relative_intensity_change)).values
        # The mean of 160 studies is known to 0.3 points of the true 13.9 per cent.
        assert stats.sem(error) < 0.003 and abs(error.mean()) < 3.3 * stats.sem(error), method


@with_ppar
def test_a_counterfactual_for_each_covariate(study, method):
    rng = np.random.default_rng(0)
    sides = [d.assign(nao=d.gmst.copy(data=rng.normal(size=d.gmst.shape))) for d in study[:2]]
    sides = [d.assign(value=d.value * np.exp(0.2 * d.nao)) for d in sides]
    common = {"fitting": {"covariate": ["gmst", "nao"]}, "method": method, "return_period": 10}
    change = {
        name: np.log1p(
            analyse(*sides, warming=warming, **common).relative_intensity_change.sel(
                stat="estimate"
            )
            / 100
        )
        for name, warming in {
            "gmst": 1.3,
            "nao": {"nao": 1},
            "both": {"gmst": 1.3, "nao": 1},
        }.items()
    }
    assert float(change["nao"].sel(source="synthesis")) == pytest.approx(0.2, abs=0.02)
    np.testing.assert_allclose((change["gmst"] + change["nao"])[:2], change["both"][:2])


@every_method
def test_one_product_and_one_model_are_their_own_synthesis(fits, method):
    with pytest.warns(xeea.XeeaWarning, match="fewer than five models"):
        result = (
            fits[0].isel(product=0).eea.synthesize(fits[1].isel(model=[9]), method=method, **EVENT)
        )
    assert list(result.source.values) == [
        "product 1",
        "observations",
        "model 10",
        "models",
        "synthesis",
    ]
    assert_same(result.isel(source=1), result.isel(source=0))
    assert_same(result.isel(source=3), result.isel(source=2))
    assert (result["xi" if "par" in method else "tau"].fillna(0) == 0).all()


@with_ppar
def test_two_identical_products_count_as_one(study, method):
    one = study.observations.isel(product=[0])
    two = study.observations.isel(product=[0, 0]).assign_coords(product=["a", "b"])
    rows = {"source": ["observations", "synthesis"]}
    assert_same(
        *(analyse(data, study.models, method=method).sel(rows) for data in (two, one)), rtol=1e-5
    )


@with_ppar
def test_each_cell_uses_the_sources_it_has(grid_study, method):
    observations, models = (data.copy(deep=True) for data in grid_study[:2])
    models.value[0, 0, 1] = observations.value[0, 1, 1] = np.nan
    models.value[0, 2] = observations.value[1, 0] = observations.value[1, 1] = models.value[
        1, 1
    ] = np.nan
    result = analyse(observations, models, method=method)
    assert result.n_products.values.tolist() == [[2, 1, 2], [0, 0, 2]]
    assert result.n_models.values[0].tolist() == [4, 5, 0]
    assert status_names(result.sel(source="synthesis")) == [
        ["ok"] * 3,
        ["no_data", "no_data", "ok"],
    ]
    assert result.probability_ratio.sel(source="synthesis")[:, 1, :2].isnull().all()
    for cell, sides in {
        0: (observations, models.drop_isel(model=1)),
        1: (observations.isel(product=[0]), models),
    }.items():
        expected = analyse(*(side.isel(lat=0, lon=cell) for side in sides), method=method)
        assert_same(result.isel(lat=0, lon=cell).sel(source=expected.source), expected)
    assert_same(
        *(result.isel(lat=0, lon=2).sel(source=name) for name in ("synthesis", "observations"))
    )


@with_ppar
def test_order_of_sources_does_not_matter(study, method):
    expected = analyse(*study[:2], method=method)
    turned = analyse(
        study.observations.isel(product=[1, 0]),
        study.models.isel(model=slice(None, None, -1)),
        method=method,
    )
    assert_same(turned.sel(source=expected.source), expected)


@every_method
def test_infinite_is_an_answer_and_undefined_is_not(method):
    observations, models, _ = xeea.simulate(
        link="shift", params={"shape": -0.4, "trend_gmst": 3}, product_lengths=[140]
    )
    asked = {"link": "shift", "method": method, "factual": 1.13, "warming": 1.3}
    result = analyse(observations, models, threshold=310, **asked)
    assert (result.probability_ratio.sel(source="product 1")[[0, 2]] == np.inf).all()
    assert status_names(result.sel(source="product 1")) == "ok"
    if "wwa" in method:
        assert set(status_names(result)[2:-2]) <= {"surrogate_used", "left_out"}
    else:
        assert result.probability_ratio.sel(source="synthesis")[0] == np.inf
    beyond = analyse(observations, models, threshold=320, **asked)
    assert beyond.probability_ratio.isnull().all()
    assert set(status_names(beyond)) == {"event_outside_support"}


def test_undefined_replicates_are_counted():
    fit = series(shape=-0.3).eea.fit(link="shift", n_boot=200)
    threshold = float(fit["sample"].max()) + 0.5
    now, then = (plain.distribution(fit.replicates.values.T, g, "shift") for g in (1.2, 0.2))
    impossible = now.sf(threshold) + then.sf(threshold) == 0
    assert (
        fit.eea.attribute(threshold=threshold, warming=1).n_undefined.item() == impossible.sum() > 0
    )


def test_observations_do_not_pass_for_a_synthesis_that_the_models_missed(study):
    observations = study.observations.copy(deep=True)
    observations.value[0, -1] = 1e3  # beyond this product's bound, and left out of its fit
    fitting = {"exclude_years": 2025, "shape_bounds": (-0.5, -0.05)}
    result = analyse(observations, study.models, fitting=fitting, method="wwa", event=2025)
    assert result.probability_ratio.sel(source="observations")[0].notnull()
    assert result.probability_ratio.sel(source="synthesis").isnull().all()
    assert status_names(result.sel(source="synthesis")) == "event_outside_support"


@with_ppar
def test_curves_and_maps_equal_their_points(grid_fits, method):
    products, models = grid_fits
    thresholds = xr.DataArray(
        [[15.0, 16, 17], [18, 19, 20]], {"lat": products.lat, "lon": products.lon}
    )
    curves = products.eea.synthesize(
        models,
        threshold=thresholds.isel(lat=[1, 0]) + xr.DataArray([0, 3], dims="step"),
        warming=[0.5, 1.0, 1.3],
        method=method,
    )
    point = products.isel(lat=1, lon=0).eea.synthesize(
        models.isel(lat=1, lon=0), threshold=21, counterfactual=0.2, method=method
    )
    assert_same(curves.isel(lat=1, lon=0, step=1).sel(warming=1.0), point)
    periods = products.eea.synthesize(models, return_period=[5, 50], warming=1, method=method)
    np.testing.assert_allclose(periods.return_period.sel(event_return_period=50), 50)


def test_threshold_units_are_converted_or_doubted():
    fit = series().eea.fit(link="shift", n_boot=20)
    kelvin = xr.DataArray(308.15, attrs={"units": "K"})
    assert_same(
        fit.eea.attribute(threshold=kelvin, warming=1), fit.eea.attribute(threshold=35, warming=1)
    )
    for data in fit, fit.chunk():
        with pytest.warns(xeea.XeeaWarning, match="308.15 is far from the data.*units"):
            data.eea.attribute(threshold=308.15, warming=1).compute()


@every_method
def test_either_side_alone(fits, method):
    asked = {"return_period": 20, "warming": 1.3, "method": method}
    full = fits[0].eea.synthesize(fits[1], **asked)
    for fit, row in zip(fits, ["observations", "models"], strict=True):
        alone = fit.eea.synthesize(**asked)
        assert list(alone.source.values[-2:]) == [row, "synthesis"]
        assert_same(
            alone.sel(source="synthesis"),
            full.sel(source=row),
            ["probability_ratio", "relative_intensity_change"],
        )
    plugged = PAPER | {"bias_correction": False, "method": method}
    assert_same(
        fits[1].eea.synthesize(**plugged).sel(source="models"),
        fits[0].eea.synthesize(fits[1], **plugged).sel(source="models"),
    )


def test_products_fitted_apart_need_the_same_draws(study):
    full, short = (study.observations.isel(product=j, drop=True).dropna("time") for j in (0, 1))

    def apart(*sources):
        return xeea.combine(
            {str(j): s.eea.fit(link="scale", n_boot=50) for j, s in enumerate(sources)}, "product"
        )

    for sources in (full, short), (full.chunk(), short.chunk()):
        with no_compute(), pytest.raises(ValueError, match="not resampled together.*xeea.combine"):
            apart(*sources).eea.synthesize(**EVENT)
    with pytest.raises(ValueError, match="not resampled together"):
        apart(full, short).chunk().eea.synthesize(**EVENT).compute()
    same_years = full.sel(time=short.time), short
    joint = xeea.combine(dict(zip("01", same_years, strict=True)), "product").eea.fit(
        link="scale", n_boot=50
    )
    assert_same(apart(*same_years).eea.synthesize(**EVENT), joint.eea.synthesize(**EVENT))


def test_grids_match_up_to_order_and_convention(grid_fits, grid_result):
    turned = (
        grid_fits[1].isel(lat=[1, 0]).assign_coords(lon=grid_fits[1].lon % 360 + 1e-6).sortby("lon")
    )
    found = grid_fits[0].eea.synthesize(
        turned.rename(lat="latitude").transpose(), return_period=20, warming=1.3
    )
    xr.testing.assert_allclose(found, grid_result)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda o, m: (m, o), {}, "swapped"),
        (lambda o, m: (o, o), {}, "swapped"),
        (lambda o, m: (o["sample"], m), {}, "must be a fit, but it is plain data"),
        (lambda o, m: (o, m.drop_attrs()), {}, "models must be a fit"),
        (lambda o, m: (o, m.drop_vars("replicates")), {}, "without its 'replicates'"),
        (lambda o, m: (o, m.assign_attrs(link="shift")), {}, "Fit both with the same link"),
        (lambda o, m: (o, m.isel(replicate=slice(50))), {}, "n_boot=50.*n_boot=100"),
        (lambda o, m: (o.isel(replicate=[]), m.isel(replicate=[])), {}, "at least 9 replicates"),
        (lambda o, m: (o, m.isel(lon=[0, 1])), {}, "same grid.*xeea.combine"),
        (lambda o, m: (o, m.assign_coords(lat=[40, 46])), {}, "same grid: 'lat'"),
        (lambda o, m: (o.isel(lat=0), m), {}, "same grid"),
        (lambda o, m: (o.isel(lat=[]), m), {}, "empty along 'lat'"),
        (lambda o, m: (o, m.assign_attrs(units="K")), {}, "is in 'K' but.*'mm day-1'"),
        (
            lambda o, m: (o, m.assign_coords(model=["product 1", *"abcd"])),
            {},
            "Two sources are called",
        ),
        (lambda o, m: (o.assign_attrs(xeea_format_version=99), m), {}, "Upgrade xeea"),
        (lambda o, m: (m, None), {}, "models do not follow"),
        (lambda o, m: (m, None), {"event": None, "threshold": 20}, "bias_correction=False"),
        (None, {"event": 2031}, "not a year of the data, which have 1951-2025"),
        (None, {"event": None}, "exactly one of 'event', 'threshold', 'return_period'"),
        (None, {"counterfactual": 0}, "exactly one of 'warming', 'counterfactual'"),
        (None, {"event": None, "return_period": 0.01}, "must exceed 1"),
        (None, {"warming": {"gsmt": 1}}, "Did you mean 'gmst'"),
        (None, {"warming": "1.3"}, "must be a number"),
        (None, {"method": "hPar"}, "Did you mean 'hpar'"),
        (None, {"confidence": 95}, "between 0 and 1"),
        (None, {"interval": "bca"}, "Choose from 'percentile', 'basic'"),
        (None, {"use_models": ["model 77"]}, "A model in use_models"),
        (None, {"weighted": False}, "needs method='wwa'"),
        (None, {"heterogeneity": "dersimonian-laird"}, "means nothing to method='hpar'"),
        (None, {"method": "ppar", "bias_correction": False}, "means nothing to method='ppar'"),
        (None, {"method": "ppar", "interval": "basic"}, "means nothing to method='ppar'"),
        (None, {"families": {"model 1": "a"}}, "families needs models and method='ppar'"),
        (None, {"method": "ppar", "families": {"model 77": "a"}}, "A model in families"),
        (lambda o, m: (o.isel(replicate=[]), m), {"method": "ppar"}, "at least 9 replicates"),
    ],
)
def test_mistakes_name_the_cause_without_computing(grid_fits, change, options, message):
    lazy = [fit.chunk() for fit in grid_fits]
    first, second = change(*lazy) if change else lazy
    with no_compute(), pytest.raises(ValueError, match=message):
        first.eea.synthesize(second, **(EVENT | options))


def test_stacked_cells_unnamed_sources_and_masked_results(grid_study, grid_result):
    asked = {"fitting": {"n_boot": 100}, "return_period": 20, "warming": 1.3}
    stacked = analyse(*(data.stack(cell=["lat", "lon"]) for data in grid_study[:2]), **asked)
    assert_same(stacked.unstack(), grid_result)
    unnamed = analyse(grid_study[0].drop_vars("product"), grid_study[1].drop_vars("model"), **asked)
    assert list(unnamed.source.values[[0, 3]]) == ["product 0", "model 0"]
    masked = grid_result.where(grid_result.lat > 42).isel(lat=0, lon=0)
    assert set(masked.eea.summary().statement) == {"No estimate: no data."}


def test_one_source_needs_no_replicates():
    fit = series().eea.fit(link="shift", n_boot=0)
    assert_same(fit.eea.synthesize(**EVENT).isel(source=[-1]), fit.eea.attribute(**EVENT))


def test_results_describe_themselves(grid_result):
    assert grid_result.probability_ratio.dims == ("source", "stat", "lat", "lon")
    assert grid_result.intensity_change.units == "mm day-1"
    expected = {
        "method": "hpar",
        "warming": 1.3,
        "link": "scale",
        "n_boot": 100,
        "xeea_version": xeea.__version__,
    }
    assert expected.items() <= grid_result.attrs.items()
    assert all("long_name" in variable.attrs for variable in grid_result.values())


@given(st.data())
def test_odd_shapes_and_gaps_give_an_answer_or_a_status(data):
    def draw(*choices):
        return data.draw(st.sampled_from(choices))

    rng = np.random.default_rng(data.draw(st.integers(0, 10**6)))
    n, cells = draw(1, 3, 8, 25, 40), draw({}, {"cell": 1}, {"a": 2, "b": 2})
    sides = []
    for role in "product", "model":
        sizes = draw({}, {role: 1}, {role: 3}) | draw({}, {"member": 2}) | cells
        side = series(n, draw(-0.6, 0.0, 0.6), seed=rng.integers(1000), **sizes)
        x = draw(side.x, side.x.round(), (side.x / 8).round(), side.x - 31, side.x * 1e-9)
        x = x.where(rng.random(x.shape) > draw(0, 0.2, 0.7, 1), draw(np.nan, np.nan, np.inf, 0.0))
        side = side.assign(x=x.transpose(*rng.permutation(x.dims)))
        sides.append(
            side.assign_coords(
                {role: [f"{role}{j}" for j in range(sizes[role])]} if role in sizes else {}
            )
        )
    fitting = {
        "link": draw("shift", "scale", "shift_scale"),
        "distribution": draw("gev", "gev", "gumbel", "normal", "lognormal"),
        "tail": draw("upper", "lower"),
        "min_samples": draw(1, 20),
    }
    fitting["estimator"] = "mle" if fitting["link"] == "shift_scale" else draw("mle", "pwm")
    event = draw({"event": 2024}, {"threshold": 33}, {"return_period": 25})
    options = {
        "method": draw(*METHODS),
        "bias_correction": draw(True, False),
        "interval": draw("percentile", "basic"),
    }
    options = draw(options, {"method": "ppar"})
    with quietly():
        first, second = (side.eea.fit(n_boot=24, **fitting) for side in sides)
        for fit in first, second:
            kept = np.isin(status_names(fit), ["ok", "shape_on_bound", "fill_values_masked"])
            np.testing.assert_array_equal(np.isfinite(fit.params).all("parameter"), kept)
        try:
            result = first.eea.synthesize(second, warming=draw(1.0, 0.0, -1.0), **event, **options)
        except ValueError as error:
            assert "no value in 2024" in str(error)
            return
    ratio = result.probability_ratio
    assert not (ratio.isnull().any("stat") & (result.status == 0)).any()
    assert not (ratio.sel(stat="lower") > ratio.sel(stat="upper")).any() and not (ratio < 0).any()
    assert isinstance(result.isel(dict.fromkeys(cells, 0)).eea.summary(), pd.DataFrame)


@with_ppar
def test_models_without_cells_stand_for_every_cell(grid_fits, method):
    products, regional = grid_fits[0], grid_fits[1].isel(lat=0, lon=1, drop=True)
    with no_compute():
        result = products.chunk(lon=2).eea.synthesize(regional, method=method, **EVENT)
    for cell in {"lat": 0, "lon": 0}, {"lat": 1, "lon": 2}:
        expected = products.isel(cell).eea.synthesize(regional, method=method, **EVENT)
        assert_same(result.isel(cell), expected, rtol=1e-9)


def test_the_default_method_says_what_its_interval_is_for(fits):
    for call in (
        lambda **named: fits[0].eea.synthesize(fits[1], **EVENT, **named),
        lambda **named: fits[1].eea.project(return_period=9, further_warming=1, **named),
        lambda **named: fits[0].eea.return_levels(10, models=fits[1], **named),
    ):
        with pytest.warns(UserWarning, match="mean of the models.*'ppar'.*'hpar'") as caught:
            default = call()
        assert [warning.category for warning in caught] == [UserWarning]
        with warnings.catch_warnings(action="error"):
            xr.testing.assert_identical(call(method="hpar"), default)
    with warnings.catch_warnings(action="error"):
        fits[0].eea.synthesize(**EVENT)
    with warnings.catch_warnings(action="default", record=True) as again:
        fits[0].eea.synthesize(fits[1], **EVENT)
    assert not again


def test_a_basic_interval_reverses_cpars_shift(fits):
    with pytest.warns(xeea.XeeaWarning, match="reverses the shift"):
        fits[0].eea.synthesize(fits[1], method="cpar", interval="basic", **EVENT)
