import lmoments3.distr
import numba
import numpy as np
import pytest
from scipy import optimize, stats

from examples.validation.solver import check
from tests import plain
from tests.tools import series, status_names
from xeea.stats.fitting.bootstrap import parametric_refits
from xeea.stats.kernels.streams import draw_counts, stream_key, uniforms
from xeea.stats.model.regression import Regression


def counts_of(key, replicate, n, block_length=1):
    counts = np.zeros(n, np.uint8)
    _draw(key, replicate, block_length, counts)
    return counts


_draw = numba.njit(lambda *arguments: draw_counts(*arguments))


def resample(data, replicate, block_length=1):
    """The years of one replicate of an unnamed source."""
    n = data.sizes["time"]
    counts = counts_of(stream_key(0, "resample", ""), replicate, n, block_length)
    return np.repeat(data.x.values, counts), np.repeat(data.gmst.values, counts)


def refit(x, g, **options):
    data = series(len(x)).assign(x=("time", x), gmst=("time", g))
    return data.eea.fit(n_boot=0, **options)


@pytest.mark.parametrize("link", ["shift", "scale"])
def test_hard_series_converge_and_scipy_finds_nothing_better(link):
    failed, gains = check(1000, 8, link)
    assert failed < 0.001
    assert gains.max() < 1e-6
    assert np.median(gains) > -1e-6  # the search does reach the optimum, so it could have won


@pytest.mark.parametrize("estimator", ["mle", "pwm"])
@pytest.mark.parametrize("link", ["shift", "scale"])
@pytest.mark.parametrize("block_length", [1, 4])
def test_replicates_are_exact_fits_to_their_resamples(link, estimator, block_length):
    data = series(75)
    fit = data.eea.fit(link=link, estimator=estimator, n_boot=12, block_length=block_length)
    spread = fit.replicates.std("replicate").values
    for b in range(12):
        alone = refit(*resample(data, b, block_length), link=link, estimator=estimator).params
        assert (abs(fit.replicates[b] - alone) / spread).max() < 1e-5


def test_resamples_are_multinomial():
    counts = np.array([counts_of(stream_key(3), b, 50) for b in range(4000)], float)
    assert (counts.sum(axis=1) == 50).all()
    assert counts.var() == pytest.approx(0.98, abs=0.015)
    assert abs(counts.mean(axis=0) - 1).max() < 4 / 4000**0.5
    assert stats.kstest(uniforms(stream_key(1), 20000), "uniform").pvalue > 0.001


def test_blocks_widen_the_interval_of_dependent_years():
    rng, data = np.random.default_rng(0), series(300, cell=20)
    noise = rng.normal(size=(20, 300))
    for t in range(1, 300):
        noise[:, t] += 0.6 * noise[:, t - 1]
    data["x"] = data.x.copy(data=noise)
    plain_error, block_error = (
        data.eea.fit(link="shift", distribution="normal", n_boot=200, block_length=length)
        .replicates.sel(parameter="trend_gmst")
        .std("replicate")
        .mean()
        for length in (1, 15)
    )
    # Bartlett's weights on the autocorrelations give the ratio that blocks of 15 should find.
    expected = np.sqrt(1 + 2 * sum((1 - k / 15) * 0.6**k for k in range(1, 15)))
    assert block_error / plain_error == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("link", ["shift", "scale"])
@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.3])
def test_pwm_is_least_squares_then_lmoments3(link, shape):
    data = series(80, shape)
    x, g = data.x.values, data.gmst.values
    trend = np.polyfit(g, np.log(x) if link == "scale" else x, 1)[0]
    found = lmoments3.distr.gev.lmom_fit(
        x * np.exp(-trend * g) if link == "scale" else x - trend * g
    )
    fit = data.eea.fit(link=link, estimator="pwm", n_boot=0)
    np.testing.assert_allclose(
        fit.params, [-found["c"], found["loc"], found["scale"], trend], atol=5e-6
    )


@pytest.mark.parametrize(("ours", "theirs"), [("gumbel", "gum"), ("normal", "nor")])
def test_pwm_without_shape(ours, theirs):
    data = series()
    trend = np.polyfit(data.gmst, data.x, 1)[0]
    found = getattr(lmoments3.distr, theirs).lmom_fit((data.x - trend * data.gmst).values)
    fit = data.eea.fit(link="shift", distribution=ours, estimator="pwm", n_boot=0)
    np.testing.assert_allclose(fit.params, [found["loc"], found["scale"], trend], rtol=1e-7)


@pytest.mark.parametrize(
    ("link", "penalty"), [("shift", 0.1), ("scale", 0.2), ("shift_scale", None)]
)
def test_penalty_and_scale_trend_against_scipy(link, penalty):
    data = series(70, -0.3)
    fit = data.eea.fit(link=link, shape_penalty=penalty, n_boot=0)

    def objective(p):
        return (0.5 * (p[0] / penalty) ** 2 if penalty else 0) - plain.log_likelihood(
            p, data.x.values, data.gmst.values, link
        )

    start = [0.01, 30, 2, 0.0, 0.0][: fit.sizes["parameter"]]
    options = {"xatol": 1e-9, "fatol": 1e-12, "maxiter": 20000, "maxfev": 20000}
    found = optimize.minimize(objective, start, method="Nelder-Mead", options=options)
    np.testing.assert_allclose(fit.params, found.x, atol=1e-5)
    expected = plain.log_likelihood(found.x, data.x.values, data.gmst.values, link)
    assert float(fit.aic) == pytest.approx(2 * len(start) - 2 * expected, abs=1e-4)


def test_a_fit_on_a_bound_is_the_constrained_optimum():
    data = series(80, 0.4)
    fit = data.eea.fit(link="shift", shape_bounds=(-0.5, 0.1), n_boot=50)
    assert (status_names(fit), fit.params[0]) == ("shape_on_bound", 0.1)
    assert fit.replicates.sel(parameter="shape").max() == 0.1
    found = optimize.minimize(
        lambda p: -plain.log_likelihood([0.1, *p], data.x.values, data.gmst.values, "shift"),
        [30, 3, 1],
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-12},
    )
    np.testing.assert_allclose(fit.params[1:], found.x, atol=1e-5)


def test_failed_replicates_are_counted_and_not_replaced():
    data = series(40)
    data["gmst"] = data.gmst * 0 + (data.time >= 2023)  # a resample may miss both warm years
    fit = data.eea.fit(link="shift", distribution="normal", n_boot=200)
    missed = np.array([not resample(data, b)[1].any() for b in range(200)])
    assert fit.n_failed == missed.sum() > 10
    np.testing.assert_array_equal(fit.replicates[:, 0].isnull(), missed)


@pytest.mark.parametrize(
    ("link", "params"),
    [
        ("shift", [-0.2, 30, 2, 1.5]),
        ("scale", [0.1, 10, 2, 0.1]),
        ("shift_scale", [0.0, 30, 2, 1.5, 0.2]),
    ],
)
def test_parametric_refits_simulate_the_model_and_fit_it(link, params):
    g = np.linspace(0.5, 2, 203)
    refits, samples = parametric_refits(
        Regression(link=link), np.c_[params], g[None, None], 50, stream_key(0), True
    )
    assert (
        stats.kstest(plain.distribution(params, g, link).cdf(samples).ravel(), "uniform").pvalue
        > 0.001
    )
    np.testing.assert_allclose(
        refits[:, 0, 7], refit(samples[0, 7], g, link=link).params, atol=1e-5
    )
