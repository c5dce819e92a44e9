"""Fit many hard simulated series, and let a multi-start SciPy search try to beat some of the fits.

Run it from the repository's root as: python -m examples.validation.solver
"""

import numpy as np
import xarray as xr
from scipy import stats

import xeea  # noqa: F401
from tests.plain import best_of_many_starts


def hard_series(count, link, seed):
    """n from 20 to 1000, shape from -0.5 to 0.5, values from 1e-5 to 1e5."""
    rng = np.random.default_rng(seed)
    x, g = np.full((2, count, 1000), np.nan)
    for i in range(count):
        n, shape = round(20 * 50 ** rng.random()), rng.uniform(-0.5, 0.5)
        g[i, :n] = 1.2 * np.linspace(0, 1, n) ** 2
        noise = 1 + rng.uniform(0.02, 0.1) * stats.genextreme.rvs(-shape, size=n, random_state=rng)
        change = rng.uniform(-0.1, 0.2) * g[i, :n]
        x[i, :n] = 10 ** rng.uniform(-5, 5) * (
            noise * np.exp(change) if link == "scale" else noise + change
        )
    dims = "series", "time"
    return xr.Dataset({"x": (dims, x), "gmst": (dims, g)}, {"time": np.arange(1000)})


def check(count, n_searched, link, seed=0):
    """The share of fits that failed, and by how much SciPy bettered each of the first few."""
    data = hard_series(count, link, seed)
    fit = data.eea.fit(link=link, n_boot=0)
    gains = []
    for i in range(n_searched):
        one = data.isel(series=i).dropna("time")
        gains.append(
            best_of_many_starts(one.x.values, one.gmst.values, link) - float(fit.log_likelihood[i])
        )
    return float(fit.log_likelihood.isnull().mean()), np.array(gains)


if __name__ == "__main__":
    for link in "shift", "scale":
        failed, gains = check(5000, 300, link)
        print(
            f"{link}: {failed:.2%} of 5000 failed; SciPy was better by over 1e-6 in "
            f"{np.sum(gains > 1e-6)} of {len(gains)} (most {gains.max():.1e}), and came within "
            f"1e-6 in {np.sum(abs(gains) <= 1e-6)}"
        )
