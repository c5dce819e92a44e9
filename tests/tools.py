"""Small helpers for tests."""

import contextlib
import warnings

import dask
import numpy as np
import xarray as xr
from scipy import stats

import xeea

MEASURES = ["probability_ratio", "return_period", "intensity_change"]
METHODS = ["hpar", "gpar", "cpar", "wwa", "mwwa"]


def no_compute():
    """A context in which computing any Dask array fails."""

    def refuse(*args, **kwargs):
        raise AssertionError("a Dask array was computed")

    return dask.config.set(scheduler=refuse)


@contextlib.contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xeea.XeeaWarning)
        yield


def status_names(data):
    meanings = dict(zip(data.status.flag_values, data.status.flag_meanings.split(), strict=True))
    return np.vectorize(meanings.get)(data.status.values).tolist()


def series(n=60, shape=-0.1, trend=1.5, seed=0, **cells):
    """Simulated heat in degC with a shifting location, on the dimensions in ``cells``."""
    g = np.linspace(0, 1.2, n)
    noise = stats.genextreme.rvs(-shape, size=(*cells.values(), n), random_state=seed)
    return xr.Dataset(
        {
            "x": ((*cells, "time"), 30 + trend * g + 2 * noise, {"units": "degC"}),
            "gmst": ("time", g),
        },
        {"time": np.arange(2025 - n, 2025)},
    )


def with_aerosols(sizes=(10,) * 8, cooling=1.5, seed=0, **cells):
    """Simulated heat of 1850-2033 that follows GMST at 1.5 K per K, but for a dip about 1970."""
    years, rng = np.arange(1850, 2034), np.random.default_rng(seed)
    gmst = 1.4 * ((years - 1850) / 183) ** 4
    shape = (*cells.values(), len(sizes), max(sizes), len(years))
    noise = stats.genextreme.rvs(0.2, size=shape, random_state=rng)
    noise[..., np.arange(max(sizes)) >= np.array(sizes)[:, None], :] = np.nan
    x = 30 + 1.5 * gmst - cooling * np.exp(-(((years - 1970) / 22) ** 2)) + noise
    dims = (*cells, "model", "member", "time")
    return xr.Dataset(
        {"x": (dims, x, {"units": "degC"}), "gmst": ("time", gmst)},
        {"time": years, "model": [f"model {j}" for j in range(len(sizes))]},
    )


def assert_same(first, second, names=MEASURES, rtol=1e-6):
    for name in names:
        assert second[name].notnull().any(), f"{name} is all NaN, so there is nothing to compare"
        np.testing.assert_allclose(
            first[name].transpose(*second[name].dims),
            second[name],
            rtol=rtol,
            atol=1e-9 * rtol,
            err_msg=name,
        )


def within_sampling_error(hits, rate, deviations=3.3):
    """Whether a share of True is what independent draws at that rate would give."""
    hits = np.asarray(hits)
    return abs(hits.mean() - rate) < deviations * np.sqrt(rate * (1 - rate) / hits.size)
