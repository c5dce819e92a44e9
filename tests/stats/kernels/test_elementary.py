import math
import re

import numba
import numpy as np
import pytest

from xeea.stats.kernels import elementary
from xeea.stats.kernels.lanes import as_lanes
from xeea.stats.kernels.likelihood import evaluate
from xeea.stats.kernels.workspace import Workspace
from xeea.stats.model.regression import Regression


def apply(function, values):
    @numba.njit
    def loop(values):
        lanes = as_lanes(values)
        for i in range(len(lanes)):
            lanes[i] = function(lanes[i])
        return values

    return loop(np.resize(values, -(-len(values) // 8) * 8))[: len(values)]


def errors_in_last_place(found, function, values):
    exact = np.array([function(value) for value in values])
    return np.abs(found - exact) / np.spacing(np.abs(exact))


def test_exp_agrees_with_libm_over_its_range():
    tiny = np.geomspace(1e-300, 1, 2000)
    values = np.r_[
        np.linspace(-708, 708, 400_001), tiny, -tiny, (np.arange(-1020, 1020) + 0.5) * math.log(2)
    ]
    assert errors_in_last_place(apply(elementary.exp, values), math.exp, values).max() <= 3


def test_exp_saturates_and_keeps_nan():
    found = apply(elementary.exp, np.array([709.0, 1e300, np.inf, -709.0, -np.inf, np.nan]))
    np.testing.assert_allclose(found, np.exp([708, 708, 708, -708, -708, np.nan]), rtol=1e-15)


def test_log_agrees_with_libm_over_its_range():
    steps, floats = np.arange(-500, 500) * 2.0**-53, np.finfo(float)
    values = np.r_[
        np.geomspace(floats.tiny, 1e308, 400_001),
        np.linspace(0.5, 2, 100_001),
        1 + steps,
        0.5**0.5 + steps,
        floats.max,
    ]
    assert errors_in_last_place(apply(elementary.log, values), math.log, values).max() <= 3


def test_likelihood_is_vector_code_without_calls_to_exp():
    problem = Regression(link="scale").problem
    work = Workspace.allocate(problem, 8)
    numba.njit(lambda *arguments: evaluate(*arguments))(
        problem, work.rows, 1, 8.0, work.theta, work.sums
    )
    signature = evaluate.signatures[0]
    code = evaluate.inspect_llvm(signature)
    vector, scalar = (
        len(re.findall(rf"= fmul (contract )?{kind}", code)) for kind in ("<8 x double>", "double")
    )
    assert vector > 5 * scalar
    assert not re.search(r"call .*@(llvm\.)?exp", code)
    if "avx" not in (features := evaluate.targetctx.codegen().magic_tuple()[2]).replace("-avx", ""):
        pytest.skip(f"no AVX among {features[:40]}")
    assert re.search(r"vdivpd.*%[yz]mm", evaluate.inspect_asm(signature))
