"""A fit keeps what it means, a source that is left out counts nowhere, and the words are true."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import xeea
from tests.tools import (
    METHODS,
    assert_same,
    no_compute,
    quietly,
    series,
    status_names,
    within_sampling_error,
)

ASKED = {"return_period": 20, "warming": 1.0}
GPAR = ASKED | {"method": "gpar"}
GROUPS = {"source": ["models", "synthesis"]}


def fit(data, **options):
    return data.eea.fit("x", **{"link": "shift", "n_boot": 50} | options)


def with_attrs(data, name="x", **attrs):
    return data.assign({name: data[name].assign_attrs(attrs)})


def with_nao(data, seed=0):
    return data.assign(nao=("time", np.random.default_rng(seed).normal(size=data.sizes["time"])))


MODELS = series(80, seed=1, model=6).assign_coords(model=list("abcdef"))


@pytest.fixture(scope="module")
def rich_fit():
    data = with_nao(series(product=2, member=2, cell=4)).assign_coords(
        cell=range(4), product=["p", "q"]
    )
    return fit(data, covariate=["gmst", "nao"])


OPERATIONS = [
    *(lambda f, d=d: f.isel({d: slice(None, None, -1)}, missing_dims="ignore") for d in
      ("cell", "product", "parameter", "covariate", "sample_year", "sample_member", "replicate")),
    *(lambda f, d=d: f.isel({d: slice(1, None)}, missing_dims="ignore") for d in
      ("cell", "parameter", "covariate", "sample_year", "sample_member")),
    lambda f: f.transpose(),
    lambda f: f.chunk(),
    lambda f: f.where(f.cell != 1),
    lambda f: f.where(f.cell != 2).fillna(0),
    lambda f: f.roll(sample_year=7, roll_coords=True),
    lambda f: f.rolling(cell=2, min_periods=1).mean(keep_attrs=True),
    lambda f: f.interp(cell=f.cell + 0.3).assign_coords(cell=f.cell),
    lambda f: f.map(lambda v: 2 * v, keep_attrs=True),
    lambda f: f.map(lambda v: v + 1, keep_attrs=True),
    lambda f: f.assign_attrs(tail="lower"),
    lambda f: f.drop_attrs(),
    lambda f: f.astype(np.float32),
]  # fmt: skip


@given(st.lists(st.sampled_from(range(len(OPERATIONS))), min_size=1, max_size=3))
def test_an_operation_on_a_fit_gives_the_same_answer_or_an_error(rich_fit, numbers):
    changed, expected = rich_fit, rich_fit.eea.attribute(event=2020, warming=1.0)
    for number in numbers:
        changed = OPERATIONS[number](changed.compute() if number in (17, 18) else changed)
    try:
        found = changed.eea.attribute(event=2020, warming=1.0).compute()
    except ValueError as error:
        assert any(
            words in str(error)
            for words in ("a fit", "no longer belong", "no value in", "lacks the")
        )
        return
    found, expected = xr.align(found.intensity_change, expected.intensity_change)
    np.testing.assert_allclose(found, expected.where(found.notnull()), rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "other",
    [
        lambda: fit(series(), tail="lower"),
        lambda: fit(series(), link="scale"),
        lambda: fit(with_attrs(series(), units="degF")),
        lambda: fit(with_attrs(series(), block_months="6 7 8")),
    ],
)
def test_unlike_fits_do_not_survive_concat(other, lazy):
    both = xr.concat([fit(series()), other()], "index", data_vars="all")
    both = both.chunk() if lazy else both
    assert_same(both.isel(index=0).eea.attribute(**ASKED), fit(series()).eea.attribute(**ASKED))
    for chosen in both, both.isel(index=1):
        with pytest.raises(ValueError, match="concatenated with a fit of another"):
            chosen.eea.attribute(**ASKED).compute()


@pytest.mark.parametrize("offset", [-273.15, 1])
def test_arithmetic_on_a_fit_is_refused(offset):
    with pytest.raises(ValueError, match="change the data before fitting"):
        fit(series()).map(lambda v: v + offset, keep_attrs=True).eea.attribute(**ASKED)


@pytest.mark.parametrize(
    "other", [{"method": "wwa"}, {"return_period": 50}, {"confidence": 0.9}, "project"]
)
def test_concatenated_results_do_not_pass_for_the_first(other):
    observed, modelled = fit(series()), fit(MODELS)
    first = observed.eea.synthesize(modelled, **GPAR)
    if other == "project":
        second = observed.eea.project(modelled, return_period=20, further_warming=1, method="gpar")
    else:
        second = observed.eea.synthesize(modelled, **GPAR | other)
    both = xr.concat([first, second], "index", data_vars="all", join="outer")
    assert "as likely" in both.isel(index=0).eea.summary().statement["synthesis"]
    with pytest.warns(xeea.XeeaWarning, match="no longer belong to the result's attributes"):
        both.isel(index=1).eea.summary()


def test_minima_ask_for_their_tail():
    minima = with_attrs(series(), block_index="minimum of the 3-day mean")
    with pytest.warns(xeea.XeeaWarning, match="minima.*tail='lower'"):
        default = fit(minima)
    xr.testing.assert_identical(default, fit(minima, tail="upper"))


def test_covariates_are_matched_by_label_and_unit():
    observed, models = fit(with_nao(series()), covariate=["gmst", "nao"]), with_nao(MODELS, 1)
    same, turned = (fit(models, covariate=names) for names in (["gmst", "nao"], ["nao", "gmst"]))
    assert_same(*(observed.eea.synthesize(m, **GPAR) for m in (turned, same)), rtol=1e-5)
    kelvin = fit(with_attrs(with_nao(series()), "nao", units="K"), covariate=["gmst", "nao"])
    with pytest.raises(ValueError, match="'nao' in 'hPa' but.*'nao' in 'K'"):
        kelvin.eea.synthesize(
            fit(with_attrs(models, "nao", units="hPa"), covariate=["gmst", "nao"]), **ASKED
        )
    with pytest.warns(xeea.XeeaWarning, match="fitted on 'sst' but.*on 'gmst'"):
        fit(series()).eea.synthesize(fit(MODELS.rename(gmst="sst"), covariate="sst"), **GPAR)
    with pytest.warns(xeea.XeeaWarning, match="covariate number 1 spans"):
        fit(series()).eea.synthesize(fit(MODELS.assign(gmst=280 + 100 * MODELS.gmst)), **GPAR)
    far = observed.eea.attribute(return_period=20, counterfactual={"nao": [0, 30]})
    assert far.extrapolated.values.tolist() == [[False, True]]


def test_anomalies_get_no_offset_and_seasons_are_compared():
    def anomalies(data, units):
        return fit(with_attrs(data.assign(x=data.x - 30), units=units, long_name="heat anomaly"))

    observed = anomalies(series(), "degC")
    found, expected = (
        observed.eea.return_levels(10, models=anomalies(MODELS, units), method="gpar")
        for units in ("K", "degC")
    )
    assert_same(found, expected, ["return_level"])
    level = xr.DataArray(4.0, attrs={"units": "K"})
    assert_same(*(observed.eea.attribute(threshold=t, warming=1) for t in (level, 4)))
    with pytest.warns(xeea.XeeaWarning, match="Anomalies meet absolute values"):
        observed.eea.synthesize(fit(MODELS), **GPAR)
    summer, winter = (with_attrs(series(), block_months=m) for m in ("6 7 8", "12 1 2"))
    for sources in {"a": summer, "b": winter}, {"a": fit(summer), "b": fit(winter)}:
        with pytest.warns(xeea.XeeaWarning, match="months 12 1 2 but .* months 6 7 8"):
            xeea.combine(sources, "model")


@pytest.mark.parametrize("method", [*METHODS, "ppar"])
def test_a_model_left_out_counts_nowhere(method):
    models = fit(MODELS.assign(gmst=MODELS.gmst * xr.DataArray([1, 1, 1, 1, 1, 4], dims="model")))
    asked = {"return_period": 20, "counterfactual": 0.0, "method": method}
    expected = models.drop_sel(model="f").eea.synthesize(**asked)
    flags = {name: name != "f" for name in "fedcba"}
    for mask in flags, pd.Series(flags), list("abcde"):
        found = models.eea.synthesize(use_models=mask, **asked)
        names = ["probability_ratio", "n_models", "n_samples", "factual_covariate"]
        assert_same(found.sel(GROUPS), expected.sel(GROUPS), names)
        assert json.loads(found.use_models) == list("abcde") and found.model_fit_n_boot == 50
        assert "left out" in found.eea.summary().statement["f"]


@pytest.mark.parametrize("method", [*METHODS, "ppar"])
def test_a_product_without_a_fit_sets_no_climate(method):
    short = series().where(lambda d: d.time > 2020).assign(gmst=series().gmst + 14)
    observed = fit(xeea.combine({"short": short, "long": series()}, "product"))
    asked = {"event": 2024, "counterfactual": 0.0, "method": method}
    expected = observed.sel(product=["long"]).eea.synthesize(fit(MODELS), **asked)
    found = observed.eea.synthesize(fit(MODELS), **asked).sel(source=expected.source)
    assert_same(found, expected, ["probability_ratio", "n_products", "n_samples"])


@pytest.mark.parametrize("method", [*METHODS, "ppar"])
def test_a_product_that_ends_early_takes_the_others_return_period(method):
    products = {"a": series(), "b": series(seed=1), "early": series(seed=2).sel(time=slice(2015))}
    observed = fit(xeea.combine(products, "product"))
    result = observed.eea.synthesize(event=2024, warming=1, method=method)
    period = stats.gmean(result.return_period.sel(source=["a", "b"], stat="estimate"))
    own = observed.eea.attribute(return_period=period, warming=1).sel(source="early")
    assert_same(result.sel(source="early"), own, ["probability_ratio", "intensity_change"])
    assert result.n_products == 3 and status_names(result)[2:] == [
        "return_period_borrowed",
        "ok",
        "ok",
    ]
    if method == "wwa":
        ratios = result.probability_ratio.sel(stat="estimate")
        assert float(ratios[3]) == pytest.approx(stats.gmean(ratios[:3]))


@pytest.mark.parametrize("method", [*METHODS[:3], "ppar"])
def test_the_level_of_models_far_apart_is_in_doubt(method):
    offsets = xr.DataArray(np.arange(0.0, 12, 2), dims="model")
    levels = fit(MODELS.assign(x=MODELS.x + offsets), n_boot=500).eea.return_levels(
        2, method=method
    )
    _, lower, upper = levels.return_level.sel(source="synthesis").values
    interval = stats.ttest_1samp(levels.return_level[:6, 0], 0).confidence_interval()
    assert upper - lower > 0.9 * np.ptp(interval)
    assert method == "ppar" or upper - lower < 1.15 * np.ptp(interval)


def test_warnings_for_near_copies_and_unlike_products():
    noise = xr.DataArray(np.random.default_rng(0).normal(0, 0.2, (5, 60)), dims=["member", "time"])
    ensemble = series().assign(x=lambda d: d.x + noise)
    with pytest.warns(xeea.XeeaWarning, match="share their weather.*product dimension"):
        fit(ensemble)
    fit(ensemble.expand_dims(product=["a"]))
    apart = fit(
        xeea.combine({"p": series(), "q": series(seed=3).assign(x=lambda d: d.x - 6)}, "product")
    )
    with pytest.warns(xeea.XeeaWarning, match="products differ in their mean"):
        apart.eea.return_levels(100, models=fit(MODELS), method="hpar")


def test_rounded_values_are_rejected_at_the_nominal_rate():
    data = series(cell=400, shape=-0.15)
    rounded = fit(data.assign(x=(0.75 * data.x).round()), n_boot=0)
    parts = [
        rounded.isel(cell=slice(s, None, 80)).eea.diagnose(n_simulations=99, seed=s)
        for s in range(80)
    ]
    found = xr.concat(parts, "cell")
    assert (found.resolution == 1).all() and within_sampling_error(found.gof_p_value <= 0.05, 0.05)


@pytest.mark.parametrize(
    ("climate", "lead"),
    [
        ({"warming": 1.0}, "With the warming:"),
        ({"counterfactual": 2.0}, "Today, against another climate (0.8 °C warmer):"),
        ({"counterfactual": {"nao": 0}}, "Today, against another climate (NAO at 0):"),
        (
            {"counterfactual": {"gmst": 0.2, "nao": 0}},
            "Today, against another climate (1 °C cooler, NAO at 0):",
        ),
        ({"further_warming": 1.0}, "With further warming:"),
        ({"further_warming": -1.0}, "In another climate (1 °C cooler), against today:"),
    ],
)
def test_a_statement_names_what_was_contrasted(climate, lead):
    models = fit(with_nao(MODELS), covariate=["gmst", "nao"])
    call = models.eea.project if "further_warming" in climate else models.eea.synthesize
    text = call(return_period=20, method="ppar", **climate).eea.summary().statement["synthesis"]
    assert text.startswith(lead) and "The interval is for the real world" in text


@pytest.mark.parametrize("method", ["ppar", "gpar", "wwa"])
def test_named_climates_equal_their_own_calls(method):
    observed, models = (fit(with_nao(d), covariate=["gmst", "nao"]) for d in (series(), MODELS))
    climates = {
        "past": {"warming": 1.3},
        "neutral": {"counterfactual": {"nao": 0}},
        "both": {"warming": 1.3, "counterfactual": {"nao": 0}},
        "future": {"further_warming": 0.7},
    }
    asked = {"event": 2024, "method": method}
    with no_compute():
        result = observed.chunk().eea.synthesize(models, climates=climates, **asked)
    assert list(result.climate.values) == list(climates)
    for name, changes in (
        climates | {"both": {"counterfactual": {"gmst": -0.1, "nao": 0}}}
    ).items():
        call = observed.eea.project if name == "future" else observed.eea.synthesize
        expected = call(models, **asked, **changes)
        assert_same(result.sel(climate=name, source=expected.source), expected)
    assert result.eea.summary().statement["future", "synthesis"].startswith("With further warming")
    with pytest.raises(ValueError, match="changes a covariate twice"):
        observed.eea.attribute(event=2024, climates={"x": {"warming": 1, "counterfactual": 0}})


def test_each_model_has_its_own_today():
    speeds = xr.DataArray(np.linspace(0.5, 2, 6), dims="model")
    data = MODELS.assign(gmst=MODELS.gmst * speeds + 10 * speeds)
    models, today = fit(data, link="shift_scale"), data.gmst.sel(time=2000, drop=True)
    asked = {"return_period": 20, "further_warming": 0.5, "method": "gpar"}
    by_year = models.eea.project(factual=2000, **asked)
    for factual in "2000", today[::-1], today.to_series().to_dict():
        assert_same(models.eea.project(factual=factual, **asked), by_year)
    with quietly():
        alone = models.sel(model=["c"]).eea.project(factual=float(today.sel(model="c")), **asked)
    assert_same(by_year.sel(source="c"), alone.sel(source="c"))
    own = models.eea.attribute(return_period=20, warming=1, factual=2000).factual_covariate
    np.testing.assert_allclose(own.squeeze(), today)
    with pytest.raises(ValueError, match="factual=2090 is a year"):
        models.eea.project(factual=2090, **asked)
    with pytest.raises(ValueError, match="could be a year or a value"):
        fit(MODELS.assign(gmst=1500 + 500 * MODELS.gmst)).eea.project(factual=2000, **asked)


@pytest.mark.parametrize(
    "call",
    [
        lambda: fit(series(), shape_penalty=1e-200),
        lambda: fit(series(), exclude_years=range(10**9)),
        lambda: fit(series(), n_boot=10**400),
        lambda: fit(series(), period=(0, np.inf)),
        lambda: fit(series()).eea.attribute(return_period=range(2, 10**10), warming=1),
        lambda: xeea.simulate(10**9),
        lambda: xeea.simulate(model_length=10**9),
        lambda: xeea.simulate(ensemble_sizes=range(1, 10**9)),
        lambda: xeea.simulate(warming=10**400),
    ],
)
def test_absurd_arguments_are_refused(call):
    with warnings.catch_warnings(action="error"), pytest.raises(ValueError) as caught:
        call()
    assert caught.type is ValueError
