import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests import plain
from xeea.stats.fitting.intervals import interval
from xeea.stats.methods import random_effects as level


def as_draws(estimates):
    return np.array(estimates, float).T[:, None, :, None]


def test_reference_synthesis(shared):
    reference = json.loads((shared / "reference/parameter_level.json").read_text())
    inputs = {name: np.array(values) for name, values in reference["input"].items()}
    n = inputs["model_n_samples"][None]
    observed = level.pool_products(
        as_draws(inputs["product_params"]), inputs["joint_covariance"][None]
    )
    pooled = level.reference_covariance(inputs["model_covariances"][None], n)
    modelled = level.pool_models(as_draws(inputs["model_params"]), n[..., None], pooled)
    found = {
        "observations": observed.draws,
        "observations_covariance": observed.covariance,
        "models": modelled.draws,
        "models_covariance": modelled.covariance,
        "synthesis": level.pool_both(observed, modelled, np.arange(4)),
    }
    for name, expected in reference["expected"].items():
        np.testing.assert_allclose(found[name].squeeze(), expected, rtol=1e-8, err_msg=name)


def test_one_dimension_is_metafors_dersimonian_laird(shared):
    table = json.loads((shared / "reference/random_effects.json").read_text())
    sizes = np.array(table["standard_errors"])[None, :, None] ** -2
    pooled = level.pool_models(as_draws(np.c_[table["estimates"]]), sizes, np.ones((1, 1, 1)))
    found = pooled.heterogeneity.item(), pooled.draws.item(), pooled.covariance.item() ** 0.5
    assert found == pytest.approx(tuple(table["DL"].values()), rel=1e-9)


@given(st.integers(2, 6), st.integers(2, 6), st.floats(0.1, 5), st.integers(0, 10**6))
def test_every_replicate_follows_the_formulas(m, d, spread, seed):
    rng = np.random.default_rng(seed)
    draws = spread * rng.normal(size=(d, 1, m, 11))
    sigma = np.cov(rng.normal(size=(m * d, 5 * m * d)) + rng.normal(size=5 * m * d))
    sizes = rng.integers(1, 9, (1, m, 11))
    observed = level.pool_products(draws, sigma[None])
    modelled = level.pool_models(draws, sizes, sigma[None, :d, :d])
    both = level.pool_both(observed, modelled, np.arange(d))
    for b in range(11):
        first = plain.pool_products(draws[:, 0, :, b].T, sigma)
        second = plain.pool_models(draws[:, 0, :, b].T, [sigma[:d, :d] / n for n in sizes[0, :, b]])
        for found, (estimate, covariance) in (observed, first), (modelled, second):
            np.testing.assert_allclose(found.draws[:, 0, b], estimate, atol=1e-9)
            np.testing.assert_allclose(found.covariance[:, :, 0, b], covariance, atol=1e-9)
        np.testing.assert_allclose(
            both[:, 0, b], plain.gls(*zip(first, second, strict=True))[0], atol=1e-8
        )


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=60), st.floats(0.5, 0.99))
def test_finite_intervals_are_numpys_quantiles(values, confidence):
    expected = np.quantile(values, [0.5 - confidence / 2, 0.5 + confidence / 2])
    draws = np.array([1.0, np.nan, *values])
    rows, left_out = interval(draws[None], confidence, "percentile")
    np.testing.assert_allclose(rows[1:, 0], expected, atol=1e-8)
    np.testing.assert_allclose(
        interval(draws[None], confidence, "basic")[0][1:, 0], 2 - expected[::-1], atol=1e-8
    )
    assert left_out == 1


@np.errstate(invalid="ignore")
def test_intervals_survive_infinities():
    draws = np.array(
        [[2, *range(8), np.inf, np.inf], [0, -np.inf, *range(9)], [1, 1, *[np.nan] * 9]]
    )
    expected = [[2, 0, 1], [0.225, -np.inf, np.nan], [np.inf, 7.775, np.nan]]
    np.testing.assert_allclose(interval(draws, 0.95, "percentile")[0], expected)
