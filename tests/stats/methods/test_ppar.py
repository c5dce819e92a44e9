import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats

import xeea
from examples.validation import posterior
from tests.tools import (
    MEASURES,
    assert_same,
    no_compute,
    series,
    status_names,
    within_sampling_error,
)

ASKED = {"return_period": 20, "warming": 1.3, "method": "ppar"}
EVENT = {"event": 2020, "warming": 1.3, "method": "ppar"}
GROUPS = ["observations", "models", "synthesis"]


@pytest.fixture(scope="module")
def heat():
    return xeea.simulate(link="shift", heterogeneity=2, product_lengths=[75, 60, 50])


def fitted(observations, models, link="shift", **options):
    observed = observations.eea.fit("value", link=link, n_boot=400, **options)
    return observed, models.eea.fit("value", link=link, n_boot=0, **options)


def width(rows):
    return rows.sel(stat="upper", drop=True) - rows.sel(stat="lower", drop=True)


@pytest.mark.parametrize("design", [{}, {"model_trend_error": -3.0}], ids=["alike", "apart"])
def test_the_sampler_agrees_with_metropolis_on_the_exact_likelihood(design):
    found, exact = posterior.compare(0, steps=800, **design)
    assert (abs(found[0] - exact[0]) < 0.1 * (exact[0, 2] - exact[0, 1])).all()
    np.testing.assert_allclose(found[1:, 0], exact[1:, 0], rtol=0.15)


def test_a_normal_record_alone_has_the_posterior_of_least_squares():
    data = series(30)
    data["x"] = data.x + 1.5 * (-1) ** data.time  # no persistence to allow for
    line = stats.linregress(data.gmst, data.x)
    fit = data.eea.fit(link="shift", distribution="normal", n_boot=4000)
    result = fit.eea.synthesize(threshold=38, **{"warming": 1, "method": "ppar"}).isel(source=-1)
    assert result.error_factor == 1
    expected = stats.t(28, line.slope, line.stderr).ppf([0.5, 0.025, 0.975])
    np.testing.assert_allclose(result.intensity_change, expected, atol=0.01 * np.ptp(expected))
    # The chance of the next year is Student's t too.
    g, gaps = np.array([1.2, 0.2]), data.gmst.values - 0.6
    spread = line.stderr * np.sqrt((gaps**2).sum() * (1 + 1 / 30) + (g - 0.6) ** 2)
    chances = stats.t(28, line.intercept + line.slope * g, spread).sf(38)
    np.testing.assert_allclose(result.expected_probability, chances, rtol=0.04)
    assert result.expected_probability_ratio == pytest.approx(chances[0] / chances[1], rel=0.04)


@pytest.mark.parametrize("link", ["shift", "scale"])
def test_an_earth_among_the_models_is_covered(link):
    *sides, truth = xeea.simulate(200, link=link, earth="model", product_lengths=[75, 60, 45])
    observed, modelled = fitted(*sides, link)
    climates = {"factual": 1.13, "warming": 1.3, "method": "ppar", "confidence": 0.9}
    result = observed.eea.synthesize(modelled, threshold=truth.threshold, **climates)
    for name in "probability_ratio", "intensity_change":
        _, lower, upper = result[name].sel(source="synthesis").values
        covered = (lower <= truth[name]) & (truth[name] <= upper)
        # This Earth is normal about the models, and pPar allows for heavier tails.
        assert covered.mean() > 0.9 or within_sampling_error(covered, 0.9), name
    record, both = width(result.intensity_change).sel(source=GROUPS[::2]).mean("simulation")
    assert both < 0.7 * record


def test_the_models_row_is_for_a_new_member_and_not_for_their_mean():
    trends = xr.DataArray(stats.norm.ppf((np.arange(60) + 0.5) / 60) * 30, dims="model")
    fit = series(100).assign(x=lambda d: d.x + trends * d.gmst).eea.fit(link="shift", n_boot=0)
    found = fit.eea.synthesize(**ASKED).intensity_change.sel(source="models") / 1.3
    expected = stats.t(3, fit.params.sel(parameter="trend_gmst").mean(), 30).ppf(
        [0.5, 0.025, 0.975]
    )
    np.testing.assert_allclose(found, expected, atol=0.04 * np.ptp(expected))


@pytest.mark.parametrize(
    "fitting",
    [
        {"link": link, "distribution": distribution, "tail": tail}
        for link in ("shift", "scale", "shift_scale")
        for distribution, tail in [("gev", "upper"), ("gumbel", "upper"), ("lognormal", "lower")]
    ],
    ids=str,
)
def test_a_models_normal_interval_is_near_its_bootstrap(fitting):
    rng = np.random.default_rng(0)
    data = series(200, model=2, member=10, shape=-0.1 * (fitting["distribution"] == "gev"))
    if fitting["distribution"] == "lognormal":
        data["x"] = np.exp(data.gmst * 0.1 + data.x.copy(data=rng.normal(3, 0.2, data.x.shape)))
    fit = data.eea.fit(n_boot=2000, **fitting)
    own = fit.eea.attribute(return_period=20, warming=1.3).intensity_change
    normal = fit.eea.synthesize(**ASKED).intensity_change.sel(source=own.source)
    assert (abs(normal - own) < 0.12 * width(own)).all()


@pytest.mark.parametrize("asked", [ASKED, EVENT])
@pytest.mark.parametrize(
    ("link", "distribution"),
    [("shift", "gev"), ("scale", "gev"), ("shift_scale", "normal"), ("scale", "lognormal")],
)
def test_no_products_offset_or_factor_matters(study, link, distribution, asked):
    observations, models, _ = study
    each = xr.DataArray([1.5, 6.0], {"product": observations.product})
    biased = observations.value * each if link == "scale" else observations.value + each
    found, expected = (
        first.eea.synthesize(second, **asked)
        for data in (observations.assign(value=biased), observations)
        for first, second in [fitted(data, models, link, distribution=distribution)]
    )
    change = "relative_intensity_change" if link == "scale" else "intensity_change"
    assert_same(found, expected, [*MEASURES[:2], change, "observations_weight"])


def test_products_apart_leave_a_level_in_doubt(heat):
    each = xr.DataArray([-3.0, 0, 3], {"product": heat.observations.product})
    observed, modelled = fitted(heat[0].assign(value=heat[0].value + each), heat[1])
    levels = observed.eea.return_levels(2, models=modelled, method="ppar").return_level
    own = levels.sel(source=observed.product.values, stat="estimate")
    assert own.min() < levels.sel(source="synthesis")[0] < own.max()
    assert width(levels.sel(source="synthesis")) > 3.92 * 3 / 3**0.5 * 0.8


def test_the_models_replicates_play_no_part(heat):
    observed, modelled = fitted(*heat[:2])
    bootstrapped = heat.models.eea.fit(link="shift", n_boot=7)
    xr.testing.assert_equal(
        *(observed.eea.synthesize(m, **EVENT) for m in (modelled, bootstrapped))
    )


def test_each_replicate_has_its_own_return_period():
    fit = series(300).eea.fit(link="shift", distribution="normal", n_boot=2000)
    found = np.log(fit.eea.synthesize(threshold=39, warming=1.3, method="ppar").probability_ratio)
    assert float(fit.eea.attribute(threshold=39, warming=1).return_period[0, 0]) > 100
    np.testing.assert_allclose(found.sel(source="synthesis"), found.sel(source="data"), rtol=0.05)
    # Models with one trend and one scale leave little doubt but that about the event's rarity.
    data = series(300).expand_dims(model=30, member=30)
    noise = np.random.default_rng(0).normal(30, 2, data.x.shape)
    models = data.assign(x=1.5 * data.gmst + data.x.copy(data=noise))
    models = models.eea.fit(link="shift", distribution="normal", n_boot=0)
    asked = {"warming": 1.3, "method": "ppar"}
    short = (
        series(300).isel(time=slice(None, None, 10)).eea.fit(link="shift", distribution="normal")
    )
    at_level = short.eea.synthesize(models, threshold=37, **asked).sel(source="models")
    period = float(at_level.return_period[0])
    at_period = short.eea.synthesize(models, return_period=period, **asked).sel(source="models")
    assert width(np.log(at_level.probability_ratio)) > 2 * width(
        np.log(at_period.probability_ratio)
    )


@pytest.mark.parametrize("products", [1, 2])
@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_no_replicate_rules_out_a_fitted_year(heat, tail, products):
    sign = 1 if tail == "upper" else -1
    record = heat.observations.isel(product=slice(products)).copy(deep=True)
    record.value[:, -1] = record.value.max() + 5
    sides = (data.assign(value=sign * (data.value - 300) + 300) for data in (record, heat.models))
    observed, modelled = fitted(*sides, tail=tail)
    asked = {"event": int(record.time[-1]), "warming": 1.3, "method": "ppar"}
    result = observed.eea.synthesize(modelled, **asked).sel(source=GROUPS)
    assert not result.n_undefined.any() and np.isfinite(result.return_period).all()
    assert not result.share_ruled_out.sel(world="factual").any()
    today, then = result.expected_probability.transpose("world", ...).values
    np.testing.assert_allclose(result.expected_probability_ratio, today / then)
    assert today[0] == pytest.approx(today[1])  # the models are asked about the record's rarity


def test_every_question_is_put_to_one_sample(heat):
    observed, modelled = fitted(heat[0].isel(product=[0]), heat[1])
    level = float(heat[0].value.max()) + 1

    def ask(call, **climates):
        return call(modelled, threshold=level, method="ppar", **climates).sel(source="synthesis")

    past = ask(observed.eea.synthesize, factual=1.5, counterfactual=0.2)
    future = ask(observed.eea.project, factual=0.2, further_warming=1.3)
    np.testing.assert_allclose(past.expected_probability, future.expected_probability[::-1])
    np.testing.assert_allclose(past.share_ruled_out, future.share_ruled_out[::-1])
    assert_same(past, future, ["expected_probability_ratio", "intensity_change"])


@pytest.mark.parametrize("bounds", [(-0.1, 0.5), (-0.9, -0.35)])
def test_replicates_keep_to_the_records_shape_bounds(heat, bounds):
    observed = heat[0].eea.fit(link="shift", shape_bounds=bounds, n_boot=400)
    periods = np.array([1e3, 1e6, 1e9])
    result = observed.eea.synthesize(fitted(*heat[:2])[1], **ASKED).sel(source=GROUPS)
    shapes = result.params.sel(parameter="shape")
    assert ((bounds[0] <= shapes) & (shapes <= bounds[1])).all()
    # Gaps between such levels grow by 1000 ** shape.
    levels = observed.eea.return_levels(periods, method="ppar", confidence=0.99).return_level
    gaps = np.diff(levels.sel(source="synthesis", stat="upper"))
    assert np.log(gaps[1] / gaps[0]) / np.log(1000) < bounds[1] + 0.02


def test_a_level_beyond_every_replicate_has_no_ratio():
    fit = series(300, shape=-0.35).eea.fit(link="shift", n_boot=400)
    beyond = fit.eea.synthesize(threshold=60, warming=1, method="ppar").sel(source="synthesis")
    assert (
        beyond.probability_ratio.isnull().all() and status_names(beyond) == "event_outside_support"
    )


def test_the_record_gains_weight_as_models_are_fewer_or_disagree(heat):
    observed, modelled = fitted(heat[0].isel(product=[0]), heat[1])
    wrong = fitted(heat[0], heat[1].assign(value=heat[1].value - 8 * heat[1].gmst))[1]
    many, one, none, far = (
        observed.eea.synthesize(models, use_models=used, **ASKED)
        for models, used in [(modelled, None), (modelled, "model 1"), (modelled, []), (wrong, None)]
    )
    assert 0 < many.observations_weight < one.observations_weight < none.observations_weight == 1
    assert far.observations_weight > 0.9 and far.agreement_p_value < 0.01 < many.agreement_p_value
    assert_same(none.sel(source="synthesis"), none.sel(source="observations"))
    change = far.intensity_change
    record = change.sel(source="observations")
    gaps = abs(change.sel(source=GROUPS[1:], stat="estimate") - record.sel(stat="estimate"))
    assert gaps.sel(source="synthesis") < 0.1 * gaps.sel(source="models")
    assert float(record[0]) == pytest.approx(
        float(change.sel(source="product 1")[0]), abs=0.05 * float(width(record))
    )


def test_a_family_counts_as_one_model(heat):
    observed, modelled = fitted(*heat[:2])
    extreme = int(modelled.params.sel(parameter="trend_gmst").argmax("model"))
    names = [*modelled.model.values, *(f"copy {j}" for j in range(10))]
    copied = modelled.isel(model=[*range(10), *[extreme] * 10]).assign_coords(model=names)
    families = dict.fromkeys(names[10:], names[extreme])
    labelled = copied.assign_coords(family=("model", [families.get(n, n) for n in names]))
    with no_compute():
        lazy = observed.eea.synthesize(labelled.chunk(), **EVENT)
    expected = observed.eea.synthesize(modelled, **EVENT).sel(source=GROUPS)
    for result in observed.eea.synthesize(copied, families=families, **EVENT), lazy:
        assert_same(result.sel(source=GROUPS), expected)
    unnamed = observed.eea.synthesize(copied, **EVENT).intensity_change.sel(source="models")
    assert unnamed[0] > expected.intensity_change.sel(source="models")[0] + 0.2


@pytest.mark.parametrize(("members", "basis"), [(10, 0), (1, 1)])
@pytest.mark.parametrize("correlation", [-0.3, 0.0, 0.4])
def test_persistence_widens_the_record_by_the_known_factor(members, basis, correlation):
    data = series(300, model=40, member=members)
    noise = np.random.default_rng(0).normal(size=data.x.shape)
    data["x"] = data.x.copy(data=signal.lfilter([1], [1, -correlation], noise))
    fitting = {"link": "shift", "distribution": "normal"}
    observed = data.isel(model=0, member=0).eea.fit(n_boot=400, **fitting)
    result = observed.eea.synthesize(data.eea.fit(n_boot=0, **fitting), **ASKED)
    expected = max((1 + correlation) / (1 - correlation), 1) ** 0.5
    assert float(result.error_factor) == pytest.approx(expected, rel=0.1)
    assert result.error_factor >= 1 and result.error_factor_from == basis
    error = stats.linregress(data.gmst, data.x[0, 0]).stderr * float(result.error_factor)
    found = width(result.intensity_change.sel(source="observations"))
    assert found == pytest.approx(3.92 * 1.3 * error, rel=0.05)


@pytest.mark.parametrize("block_length", [1, 8])
@pytest.mark.parametrize("with_models", [False, True])
def test_the_records_own_persistence_counts_once(block_length, with_models):
    rng, fitting = np.random.default_rng(0), {"link": "shift", "distribution": "normal"}
    data, ensemble = series(150, cell=40), series(150, model=6, member=10)
    data["x"] = data.x.copy(data=signal.lfilter([0.8], [1, -0.6], rng.normal(size=data.x.shape)))
    observed = data.eea.fit(n_boot=400, block_length=block_length, **fitting)
    modelled = ensemble.eea.fit(n_boot=0, **fitting) if with_models else None
    found = width(observed.eea.synthesize(modelled, **ASKED).intensity_change)
    slope = np.linalg.pinv(np.c_[np.ones(150), data.gmst])[1]
    true = np.sqrt(slope @ 0.6 ** abs(np.arange(150)[:, None] - np.arange(150)) @ slope)
    assert found.sel(source="observations").median() == pytest.approx(3.92 * 1.3 * true, rel=0.1)


def test_members_that_end_early_are_no_sign_of_persistence():
    data = series(150, model=6, member=20)
    bent = data.x + 8 * (data.gmst - 0.6) ** 2
    data["x"] = bent.where((data.member < 10) | (data.time < 1990))
    assert data.eea.fit(link="shift", n_boot=0).eea.synthesize(**ASKED).error_factor < 1.15


@pytest.mark.parametrize("dim", ["product", "member"])
@pytest.mark.parametrize("first_year", [1950, 2000])
def test_copies_of_a_record_add_nothing(dim, first_year):
    data = series(75, cell=10)
    copies = xr.concat([data.x, *[data.x.where(data.time >= first_year)] * 3], dim)
    copies = copies if dim == "product" else copies.expand_dims("product")
    alone, together = (
        x.eea.fit(covariate=data.gmst, link="shift", n_boot=400).eea.synthesize(**ASKED)
        for x in (data.x, copies)
    )
    alone, together = (x.intensity_change.sel(source="synthesis") for x in (alone, together))
    assert (abs(together - alone) < 0.1 * width(alone)).all()


def test_independent_products_add_up():
    data = series(75, product=4, cell=20)
    alone, together = (
        x.eea.fit(link="shift", n_boot=400).eea.synthesize(**ASKED).intensity_change[-1]
        for x in (data.isel(product=0), data)
    )
    assert 0.45 < width(together).mean() / width(alone).mean() < 0.7


def test_a_threshold_means_nothing_where_there_are_no_observations(heat):
    record = xr.concat([heat[0].value, heat[0].value * np.nan], "cell")
    observed, modelled = fitted(heat[0].assign(value=record), heat[1])
    result = observed.eea.synthesize(modelled, threshold=306, warming=1, method="ppar")
    result = result.sel(source="synthesis")
    assert (
        status_names(result) == ["ok", "no_data"] and result.probability_ratio[:, 1].isnull().all()
    )


@pytest.mark.parametrize("method", ["ppar", "hpar", "wwa"])
def test_models_with_another_variability_disagree(method):
    observed, data = series(75).eea.fit(link="shift", n_boot=200), series(75, model=8, member=3)
    noise = data.x - 30 - 1.5 * data.gmst
    alike, unlike = (
        observed.eea.synthesize(
            data.assign(x=data.x + more * noise).eea.fit(link="shift", n_boot=200),
            **ASKED | {"method": method},
        )
        for more in (0, 1)
    )
    assert unlike.variability_agreement_p_value < 0.01 < alike.variability_agreement_p_value
    assert "differ in variability" in unlike.eea.summary().statement["synthesis"]


def test_too_few_replicates_for_the_confidence_are_named():
    fit = series().eea.fit(link="shift", n_boot=10)
    with pytest.warns(UserWarning, match="n_boot=10 is too few for a 95%"):
        result = fit.eea.synthesize(**ASKED)
    assert "only 10 replicates" in result.eea.summary().statement["synthesis"]
    assert (
        "only 10" not in fit.eea.synthesize(confidence=0.8, **ASKED).eea.summary().statement.sum()
    )


def test_too_many_named_climates_are_refused_before_any_is_read():
    fit = series().eea.fit(link="shift", n_boot=50)
    with pytest.raises(MemoryError, match="One cell would need"):
        fit.eea.synthesize(return_period=20, climates=dict.fromkeys(range(2 * 10**6)))


def test_the_record_constrains_the_future(heat):
    faster = heat[0].assign(value=heat[0].value + 2 * heat[0].gmst)
    futures = []
    for observations in heat[0], faster:
        observed, modelled = fitted(observations, heat[1])
        future = observed.eea.project(
            modelled, return_period=20, further_warming=1.3, method="ppar"
        )
        past = observed.eea.synthesize(modelled, **ASKED).sel(source=future.source)
        assert_same(future, past, ["intensity_change"])  # the trend is taken to continue
        futures.append(future.intensity_change.sel(stat="estimate"))
    gain = futures[1] - futures[0]
    assert abs(gain.sel(source="models")) < 0.01 and 0.5 < gain.sel(source="synthesis") < 2 * 1.3


@pytest.mark.parametrize(
    "options", [{"estimator": "pwm"}, {"shape_penalty": 0.2}, {"shape_bounds": (-0.1, 0.5)}]
)
def test_other_estimators_give_about_the_same(heat, options):
    found, expected = (
        first.eea.synthesize(second, **ASKED).intensity_change.sel(source="synthesis")
        for first, second in (fitted(*heat[:2], **options), fitted(*heat[:2]))
    )
    assert (abs(found - expected) < 0.25 * width(expected)).all()
