"""What the tests and the docstrings' examples share. A plugin, so that it reaches both."""

import os
from pathlib import Path

import dask
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, settings

import xeea

matplotlib.use("Agg")
settings.register_profile(
    "quick",
    max_examples=40,
    deadline=None,
    derandomize=True,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile(
    "thorough", settings.get_profile("quick"), max_examples=2000, derandomize=False
)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def _own_index(tmp_path_factory):
    """Scans leave nothing in the user's cache, in this process or in those that it starts."""
    os.environ["DASK_XEEA__INDEX"] = folder = str(tmp_path_factory.mktemp("index"))
    dask.config.set({"xeea.index": folder})


@pytest.fixture(scope="session")
def shared():
    """The real data and reference numbers, which are other people's and not in the repository."""
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "reference").is_dir():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{folder} is missing")
    return folder


@pytest.fixture(scope="session")
def study():
    """The paper's simulated design, once."""
    return xeea.simulate()


@pytest.fixture(scope="session")
def fits(study):
    return tuple(data.eea.fit(link="scale", n_boot=200) for data in study[:2])


@pytest.fixture(scope="session")
def grid_study():
    """Simulated rain on 2 x 3 cells, with five models."""
    location = xr.DataArray(np.full((2, 3), 10.0), {"lat": [40.0, 45.0], "lon": [-5.0, 0.0, 5.0]})
    params = {"location": location, "trend_gmst": 0.2}
    return xeea.simulate(params=params, ensemble_sizes=(1, 2, 1, 3, 1), model_length=80)


@pytest.fixture(scope="session")
def grid_fits(grid_study):
    return tuple(data.eea.fit(link="scale", n_boot=100) for data in grid_study[:2])


@pytest.fixture(scope="session")
def grid_result(grid_fits):
    return grid_fits[0].eea.synthesize(grid_fits[1], return_period=20, warming=1.3, method="hpar")


@pytest.fixture(autouse=True)
def _examples_and_figures(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        observations_fit, model_fit = request.getfixturevalue("fits")
        doctest_namespace.update(
            np=np,
            xr=xr,
            xeea=xeea,
            observations_fit=observations_fit,
            model_fit=model_fit,
            map_fit=request.getfixturevalue("grid_fits")[0],
            result=request.getfixturevalue("grid_result"),
            folder=request.getfixturevalue("tmp_path"),
        )
    yield
    plt.close("all")
