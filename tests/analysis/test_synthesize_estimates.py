import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import xeea
from tests.tools import quietly

COLUMNS = ["estimate", "lower", "upper"]
Z = stats.norm.ppf(0.975)


def table(prefix, *rows):
    return pd.DataFrame(rows, [f"{prefix}{j}" for j in range(len(rows))], COLUMNS, dtype=float)


def synthesize(obs, models, **options):
    with quietly():
        return xeea.synthesize_estimates(obs, models, **({"measure": "absolute"} | options))


@pytest.mark.parametrize("study", ["cmip6", "full-synthesis"])
@pytest.mark.parametrize(("name", "measure"), [("PR", "ratio"), ("dI", "absolute")])
def test_every_column_of_wwas_tables(shared, study, name, measure):
    published = pd.read_csv(
        shared / f"data/wwa-tables/synth_{name}-attr_tx14x_{study}.csv", index_col="model"
    )
    obs, models = (published[published.group == group] for group in ("obs", "models"))
    found = xeea.synthesize_estimates(None if obs.empty else obs, models, measure=measure)
    scale = np.log if measure == "ratio" else np.asarray
    expected = published.drop(columns="group").to_numpy()
    np.testing.assert_allclose(
        scale(found.to_numpy()[: len(expected)]), scale(expected), atol=1e-3, rtol=0
    )


@pytest.mark.parametrize(
    ("method", "models", "expected"),
    [
        ("wwa", (0.61, -0.33, 2.56), (0.40, -0.64, 2.24)),
        ("mwwa", (0.61, 0.31, 1.22), (0.57, 0.25, 1.13)),
        ("wwa", (0.63, -0.35, 1.76), (0.48, -0.56, 1.85)),
        ("mwwa", (0.63, 0.32, 0.99), (0.61, 0.33, 0.98)),
    ],
)
def test_the_papers_case_study(method, models, expected):
    found = synthesize(table("o", (0.19, -0.93, 1.92)), table("m", models), method=method)
    # Inputs and outputs are each rounded to two decimals.
    np.testing.assert_allclose(found.loc["synthesis", COLUMNS], expected, atol=0.0125)


@pytest.mark.parametrize(("ours", "theirs"), [("paule-mandel", "PM"), ("dersimonian-laird", "DL")])
def test_heterogeneity_is_metafors(shared, ours, theirs):
    reference = json.loads((shared / "reference/random_effects.json").read_text())
    x, error = np.array(reference["estimates"]), np.array(reference["standard_errors"])
    models = table("m", *np.c_[x, x - Z * error, x + Z * error])
    found = synthesize(None, models, method="mwwa", heterogeneity=ours)
    estimate, _, upper = found.loc["models", COLUMNS]
    summary = found.attrs["tau"] ** 2, estimate, (upper - estimate) / Z
    assert summary == pytest.approx(tuple(reference[theirs].values()), rel=1e-6)


def test_variance_factors_of_the_modification():
    obs, models = table("o", (1, 0, 2), (2, 1, 3)), table("m", *[(1, 0, 2)] * 4)
    for method, products, per_model, both in ("wwa", 1, 1, 2), ("mwwa", 2, 4, 1):
        half = synthesize(obs, models, method=method).eval("upper - estimate")
        assert half["observations"] ** 2 == pytest.approx(1 + Z**2 * 0.5 / products)
        assert half["models"] ** 2 == pytest.approx(1 / per_model)
        assert half["synthesis"] ** 2 == pytest.approx(
            both / (half["observations"] ** -2 + half["models"] ** -2)
        )


@pytest.mark.parametrize("method", ["wwa", "mwwa"])
@pytest.mark.parametrize("sign", [1, -1])
def test_an_infinite_observed_bound_is_the_limit_of_a_large_one(method, sign):
    models = table("m", (1, 0.2, 2), (1.5, 0.5, 3))
    large, infinite = (
        synthesize(table("o", (sign, *sorted([0, sign * far]))), models, method=method)
        for far in (1e9, np.inf)
    )
    np.testing.assert_allclose(
        infinite.loc["synthesis", COLUMNS], large.loc["synthesis", COLUMNS], atol=1e-7
    )
    assert infinite.estimate["synthesis"] == infinite.estimate["models"]


def test_surrogates_are_the_papers_and_are_flagged():
    inf = np.inf
    models = table("m", (1, 0, 4), (2, 1, inf), (inf, 3, inf), (0, -inf, 1), (inf, inf, inf))
    by_hand = table("m", (1, 0, 4), (2, 1, 5), (4, 3, 7), (0, -3, 1))
    with pytest.warns(xeea.XeeaWarning) as warned:
        found = xeea.synthesize_estimates(None, models, measure="absolute")
    assert ["surrogates" in str(w.message) for w in warned] == [True, False]
    np.testing.assert_allclose(
        found.loc["models", COLUMNS], synthesize(None, by_hand).loc["models", COLUMNS]
    )
    assert (found.attrs["surrogates"], found.attrs["left_out"]) == (["m1", "m2", "m3"], ["m4"])
    pd.testing.assert_frame_equal(found[COLUMNS].iloc[:5], models, check_names=False)


rows = st.lists(
    st.tuples(st.floats(-2, 2), st.floats(0.05, 2), st.floats(0.05, 2)), min_size=1, max_size=7
)


@given(rows, rows, st.sampled_from(["wwa", "mwwa"]))
def test_scales_and_mirrors_agree(obs, models, method):
    obs, models = (
        table(p, *[(x, x - a, x + b) for x, a, b in r]) for p, r in (("o", obs), ("m", models))
    )
    logs = synthesize(obs, models, method=method)
    ratios = synthesize(np.exp(obs), np.exp(models), method=method, measure="ratio")
    cents = synthesize(
        100 * np.expm1(obs), 100 * np.expm1(models), method=method, measure="percent"
    )
    np.testing.assert_allclose(np.log(ratios), logs, atol=1e-7)
    np.testing.assert_allclose(cents + 100, 100 * ratios, rtol=1e-7, atol=1e-9)
    swap = {"lower": "upper", "upper": "lower"}
    mirrored = synthesize(-obs.rename(columns=swap), -models.rename(columns=swap), method=method)
    np.testing.assert_allclose(-mirrored.rename(columns=swap)[COLUMNS], logs[COLUMNS], atol=1e-7)


def test_unweighted_synthesis():
    found = synthesize(table("o", (1, 0, 2)), table("m", (3, -4, 10)), weighted=False)
    np.testing.assert_allclose(found.loc["synthesis"], [2, -3, 7, -3, 7])


@pytest.mark.parametrize(
    ("obs", "options", "message"),
    [
        (table("o", (1, 2, 0.5)), {}, "'o0' has lower above upper"),
        (table("o", (1, -1, 2)), {}, "goes below 0.*measure='absolute'"),
        (table("o", (1, 1, 2)).drop(columns="upper"), {}, "lacks the column 'upper'"),
        (table("o", (1, 1, 2)), {"method": "hpar"}, "Choose from 'wwa', 'mwwa'"),
        (table("o", (1, 1, 2)).rename({"o0": "models"}), {}, "called 'models'"),
        (None, {}, "nothing to synthesize"),
    ],
)
def test_bad_tables(obs, options, message):
    with pytest.raises(ValueError, match=message):
        xeea.synthesize_estimates(obs, None, **options)
