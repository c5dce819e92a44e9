"""The data-generating process, and a small version of the paper's study."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import xeea
from examples.validation.study import PAPER_METHODS, run, scores
from tests import plain


def test_sizes_and_truth():
    observations, models, truth = xeea.simulate()
    assert observations.value.count("time").values.tolist() == [75, 50]
    assert models.value.count(["member", "time"]).values.tolist() == [
        100 * n for n in (1, 1, 1, 1, 1, 2, 3, 3, 5, 11)
    ]
    assert np.log(float(truth.probability_ratio)) == pytest.approx(
        plain.log_ratio([0.1, 10, 2, 0.1], 28.1, 1.13, -0.17, "scale")
    )


@pytest.mark.parametrize("link", ["scale", "shift"])
def test_margins_copula_and_gmst_noise(link):
    observations, models, truth = xeea.simulate(
        200, link=link, heterogeneity=0, model_factor=0.75, model_offset=-3
    )
    observed = plain.distribution(truth.params.values, observations.gmst.values, link).cdf(
        observations.value
    )
    modelled = plain.distribution(truth.params.values, models.gmst.values[:, -1, None], link).cdf(
        (models.value[:, -1] + 3) / 0.75
    )
    for uniform in observed[:, 0], modelled:
        assert stats.kstest(uniform.ravel(), "uniform").pvalue > 0.001
    normal = stats.norm.ppf(observed[..., 25:])
    assert np.corrcoef(normal[:, 0].ravel(), normal[:, 1].ravel())[0, 1] == pytest.approx(
        0.98, abs=0.002
    )
    assert float((models.gmst - observations.gmst).diff("time").var()) == pytest.approx(
        1 / 750, rel=0.02
    )


def test_models_differ_by_the_printed_matrix():
    fit = xeea.simulate(ensemble_sizes=[20] * 400, model_length=500).models.eea.fit(
        link="scale", n_boot=0
    )
    covariance = np.cov(fit.params.values.T)
    np.testing.assert_allclose(
        [covariance[1, 1], covariance[0, 1], covariance[1, 3]], [0.72, 0.019, -0.014], rtol=0.25
    )


# Coverage and length from the separate implementation's 1000 runs.
EXPECTED = {
    "gPar": (90.3, 0.64),
    "hPar": (98.4, 0.96),
    "WWA": (100, 3.26),
    "mWWA": (93.3, 0.77),
    "WWA(2)": (100, 3.15),
    "mWWA(2)": (91.5, 0.73),
}


@pytest.fixture(scope="module")
def small_study():
    return run(PAPER_METHODS, SimpleNamespace(runs=160, n_boot=400, seed=0, gmst=None), draws=8)


def test_coverage_and_length_are_the_references(small_study):
    """A variance off by two changes a length by 30%, which is over four standard errors."""
    results, truth = small_study
    for name, (coverage, length) in EXPECTED.items():
        found = scores(results[name], truth)
        assert found.length.error < 0.06 * length
        assert abs(found.length.value - length) < 3.3 * found.length.error * np.sqrt(
            1 + 160 / 1000
        ), name
        assert abs(found["coverage %"].value - coverage) <= 3.3 * np.sqrt(
            (coverage + 0.3) * (100.3 - coverage) / 160
        ), name


def test_two_dependent_products_know_little_more_than_the_longer():
    """Resampled independently, near copies would seem to halve the variance."""
    observations = xeea.simulate(
        60, product_lengths=(75, 75), correlation=0.999, heterogeneity=0
    ).observations
    result = observations.eea.fit(link="scale", n_boot=400).eea.synthesize(
        return_period=10, warming=1
    )
    width = result.relative_intensity_change.diff("stat").sel(stat="upper")
    assert (
        0.9
        < float((width.sel(source="observations") / width.sel(source="product 1")).median())
        < 1.1
    )
