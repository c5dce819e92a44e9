"""Bootstrap refits a second on one thread, against SciPy, xclim and the cost of exp and log."""

import types
import warnings
from importlib.util import find_spec

import numba
import numpy as np
from measure import best_times
from scipy import optimize

import xeea
from xeea.stats.fitting.standardise import Frame
from xeea.stats.kernels import likelihood, refits, solver
from xeea.stats.kernels.streams import stream_key, uniforms
from xeea.stats.kernels.workspace import Workspace
from xeea.stats.model.regression import Regression

N_CELLS, N_BOOT, N_COMPARED = 200, 1000, 200


def negative_log_likelihood(params, x, g, link):
    shape, location, scale, trend = params
    growth = np.exp(trend * g) if link == "scale" else 1.0
    centre = location * growth if link == "scale" else location + trend * g
    t = 1 + shape * (x - centre) / (scale * growth)
    if scale <= 0 or t.min() <= 0:
        return 1e10
    log_t = np.log(t)
    return np.sum(np.log(scale * growth) + (1 + 1 / shape) * log_t + np.exp(-log_t / shape))


def pass_counter():
    """Run the solver's own source uncompiled, to count its likelihood passes."""
    evaluate = numba.njit(lambda *arguments: likelihood.evaluate(*arguments))
    load = numba.njit(lambda *arguments: refits.load(*arguments))
    passes = []
    names = vars(solver) | {
        "evaluate": lambda *arguments: passes.append(1) or evaluate(*arguments),
        "newton_step": numba.njit(lambda *arguments: solver.newton_step(*arguments)),
        "copy": solver.copy.py_func,
        "hessian_at": likelihood.hessian_at.py_func,
        "keep_out_of_line": lambda: None,
    }
    minimise = types.FunctionType(solver.minimise.py_func.__code__, names)

    def count(params, x, g, link):
        regression, frame = Regression(link=link), Frame(x.mean(), x.mean(), np.ones(1))
        work = Workspace.allocate(regression.problem, len(x))
        n = load(np.vstack([frame.standardise(regression, x), g - g.mean()]), 0, len(x), work.rows)
        work.theta[:] = frame.to_theta(regression, regression.move_origin(params, [g.mean()]))
        evaluate(regression.problem, work.rows, n, float(len(x)), work.theta, work.sums)
        passes.clear()  # that first pass is shared by all replicates
        minimise(regression.problem, work, n, float(len(x)), -0.9, 0.9)
        return len(passes)

    return count


def compare(link, n, count_passes):
    simulated = xeea.simulate(N_CELLS, link=link, product_lengths=[n], ensemble_sizes=[1])
    data = simulated.observations.isel(product=0, drop=True)
    padded = data.reindex(time=np.arange(2026 - 4 * n, 2026))
    fit = data.eea.fit(link=link, n_boot=N_BOOT)
    picks = (uniforms(stream_key(0, "resample", ""), N_COMPARED, n) * n).astype(int)
    cases = [
        (
            fit.params.values[:, b % N_CELLS],
            data.value.values[b % N_CELLS, pick],
            data.gmst.values[pick],
            link,
        )
        for b, pick in enumerate(picks)
    ]
    found = []

    def with_scipy():
        found[:] = [
            optimize.minimize(negative_log_likelihood, start, tuple(rest), "BFGS").fun
            for start, *rest in cases
        ]

    numbers = np.random.default_rng(0).uniform(0.5, 2, 4096)
    times = best_times(
        {
            "xeea": lambda: data.eea.fit(link=link, n_boot=N_BOOT),
            "padded": lambda: padded.eea.fit(link=link, n_boot=N_BOOT),
            "scipy": with_scipy,
            "exp": lambda: [np.exp(numbers) for _ in range(1000)],
            "log": lambda: [np.log(numbers) for _ in range(1000)],
        }
    )
    ours = [
        negative_log_likelihood(fit.replicates.values[b, :, b % N_CELLS], *case[1:])
        for b, case in enumerate(cases)
    ]
    refit, theirs = times["xeea"] / (N_CELLS * N_BOOT), times["scipy"] / N_COMPARED
    passes = np.mean([count_passes(*case) for case in cases])
    distinct = np.mean([len(set(pick)) for pick in picks])
    floor = (
        passes * distinct * (times["exp"] * (1 + (link == "scale")) + times["log"]) / (4096 * 1000)
    )
    print(
        f"| {link} | {n} | {1e6 * refit:.2f} | {1e6 * theirs:.0f} | {theirs / refit:.0f}x | "
        f"{passes:.1f} | {1e6 * floor:.2f} | {times['padded'] / times['xeea']:.2f} | "
        f"{np.sum(np.array(ours) > np.array(found) + 1e-7)} of {N_COMPARED} |",
        flush=True,
    )


def compare_with_xclim():
    from xclim.indices.stats import fit

    data = xeea.simulate(N_CELLS, product_lengths=[75]).observations.isel(product=0, drop=True)
    times = best_times(
        {
            "xclim, stationary, no bootstrap": lambda: fit(data.value, "genextreme"),
            "xeea, no bootstrap": lambda: data.eea.fit(link="scale", n_boot=0),
            "xeea, 1000 replicates": lambda: data.eea.fit(link="scale"),
        },
        repeats=2,
    )
    for name, seconds in times.items():
        print(f"{name}: {seconds:.3f} s for {N_CELLS} cells")


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    print("| link | n | xeea, µs | SciPy, µs | ratio | passes | floor, µs | 4x padded | worse |")
    counter = pass_counter()
    for n in 75, 1000:
        for link in "shift", "scale":
            compare(link, n, counter)
    if find_spec("xclim"):
        compare_with_xclim()
    else:
        print("Install xeea[benchmark] to compare with xclim.")
