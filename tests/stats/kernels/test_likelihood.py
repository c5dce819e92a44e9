import numba
import numpy as np
import pytest
from scipy import stats

from xeea.stats.fitting.standardise import Frame
from xeea.stats.kernels.likelihood import evaluate
from xeea.stats.kernels.refits import load
from xeea.stats.kernels.workspace import Workspace
from xeea.stats.model.regression import Regression


@numba.njit
def one_pass(problem, data, theta, work):
    n = load(data, np.int64(0), data.shape[1], work.rows)
    return evaluate(problem, work.rows, n, float(data.shape[1]), theta, work.sums)


def derivatives(regression, data, theta):
    p = len(theta)
    work = Workspace.allocate(regression.problem, data.shape[1])
    value = one_pass(regression.problem, data, theta, work)
    hessian = np.zeros((p, p))
    hessian[np.tril_indices(p)] = work.sums[1 + p : (p + 1) * (p + 2) // 2]
    return value, work.sums[1 : 1 + p].copy(), hessian + np.tril(hessian, -1).T


def case(distribution, link, k, shape):
    rng = np.random.default_rng(0)
    regression = Regression(distribution, link, covariates=("a", "b")[:k])
    data = np.vstack([1 + 0.3 * rng.uniform(-1, 1.5, 29), rng.uniform(-1, 1, (k, 29))])
    theta = np.r_[1.3, 0.2 if link == "scale" else 1.1, 0.1, -0.05, 0.07, 0.12][
        : regression.problem.n_link_params
    ]
    return regression, data, np.r_[theta, [shape] * regression.has_shape]


SHAPES = [-0.5, -0.1, -2.001e-3, -1.999e-3, -1e-6, 0.0, 1e-12, 1e-4, 1.999e-3, 2.001e-3, 0.3, 0.9]
CASES = [("gev", shape) for shape in SHAPES] + [("gumbel", 0.0), ("normal", 0.0)]
every_case = pytest.mark.parametrize(
    ("distribution", "shape", "link", "k"),
    [
        (*one, link, k)
        for one in CASES
        for link in ("shift", "scale", "shift_scale")
        for k in (1, 2)
    ],
)


@every_case
def test_gradient_and_hessian_match_finite_differences(distribution, shape, link, k):
    regression, data, theta = case(distribution, link, k, shape)
    _, gradient, hessian = derivatives(regression, data, theta)
    for a, step in enumerate(1e-5 * np.eye(len(theta))):
        above, below = (derivatives(regression, data, theta + sign * step) for sign in (1, -1))
        assert gradient[a] == pytest.approx((above[0] - below[0]) / 2e-5, rel=1e-6, abs=1e-6)
        np.testing.assert_allclose(hessian[a], (above[1] - below[1]) / 2e-5, rtol=1e-5, atol=1e-4)


@every_case
def test_value_is_scipys(distribution, shape, link, k):
    regression, data, theta = case(distribution, link, k, shape)
    params = Frame(float(link == "scale"), 1.0, np.ones(k)).to_params(regression, theta)
    location, scale = regression.location_and_scale(params, data[1:])
    family = stats.norm if distribution == "normal" else stats.genextreme(-shape)
    expected = np.sum(family.logpdf((data[0] - location) / scale) - np.log(scale))
    assert -derivatives(regression, data, theta)[0] == pytest.approx(expected, rel=1e-11)


def test_outside_the_support_is_infinite():
    regression, data, theta = case("gev", "shift", 1, -0.5)
    data[0, 7] = 50
    assert derivatives(regression, data, theta)[0] == np.inf
