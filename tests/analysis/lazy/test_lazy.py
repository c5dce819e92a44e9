import collections
import subprocess
import sys

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback

from tests.tools import METHODS, assert_same, no_compute
from xeea.analysis.outputs import fit_tile

ASKED = {"return_period": 20, "warming": 1.3}


def fitted(study, **chunks):
    return [
        d.chunk({k: v for k, v in chunks.items() if k in d.dims}).eea.fit(link="scale", n_boot=100)
        for d in study[:2]
    ]


@pytest.mark.parametrize("method", [*METHODS, "ppar"])
@pytest.mark.parametrize(
    "chunks",
    [{}, {"lat": 1, "lon": 2}, {"time": 13, "model": 2, "product": 1, "member": 1, "lon": 1}],
)
def test_any_chunking_gives_the_eager_result(grid_study, grid_fits, method, chunks):
    with no_compute():
        lazy = fitted(grid_study, **chunks)
        result = lazy[0].eea.synthesize(lazy[1], event=2020, warming=[1, 1.3], method=method)
    assert all(variable.chunks for variable in result.values())
    eager = grid_fits[0].eea.synthesize(grid_fits[1], event=2020, warming=[1, 1.3], method=method)
    assert not dask.is_dask_collection(eager)
    xr.testing.assert_allclose(result.compute(), eager, rtol=1e-10)
    xr.testing.assert_identical(lazy[1].compute(), grid_fits[1])


def test_every_other_call_is_lazy_and_equal(grid_study, grid_fits):
    def calls(products, models):
        ratings = models.eea.evaluate(products)
        result = products.eea.synthesize(
            models,
            threshold=products["sample"].max(["product", "sample_member", "sample_year"]),
            warming=1,
            use_models=ratings.accepted,
        )
        return [
            ratings,
            result,
            result.eea.significant(),
            products.eea.attribute(event=2020, warming=1),
            products.eea.project(models, event=2020, further_warming=1),
            products.eea.return_levels([10, 50], models=models),
            products.eea.return_levels([10, 50], models=models, method="ppar"),
            products.eea.project(models, event=2020, further_warming=1, method="ppar"),
            models.eea.cross_validate(return_period=9, warming=1, min_members=3, methods="ppar"),
            models.eea.return_levels(10),
            models.eea.diagnose(n_simulations=19),
        ]

    with no_compute():
        lazy = calls(fitted(grid_study, lat=1)[0], fitted(grid_study, lon=2)[1])
    assert all(map(dask.is_dask_collection, lazy))
    for found, expected in zip(dask.compute(*lazy), calls(*grid_fits), strict=True):
        xr.testing.assert_allclose(found, expected, rtol=1e-10)


def test_a_cell_alone(grid_study, grid_result):
    fits = [data.isel(lat=1, lon=2).eea.fit(link="scale", n_boot=100) for data in grid_study[:2]]
    xr.testing.assert_allclose(
        fits[0].eea.synthesize(fits[1], **ASKED), grid_result.isel(lat=1, lon=2), rtol=1e-10
    )


def test_shared_fits_are_computed_once_and_one_cell_takes_one_chunk(
    grid_study, monkeypatch, tmp_path
):
    calls, original = collections.Counter(), fit_tile.fit_cells

    def counting(regression, values, *others):
        calls["cells"] += len(values)
        return original(regression, values, *others)

    monkeypatch.setattr(fit_tile, "fit_cells", counting)
    products, models = fitted(grid_study, lat=1, lon=1)
    results = [
        products.eea.synthesize(models, method=method, **ASKED) for method in ("gpar", "wwa")
    ]
    actions = {
        "both": (lambda: dask.compute(*results), 6),
        "cell": (lambda: results[0].sel(lat=45, lon=0).compute(), 1),
        "summary": (lambda: results[0].sel(lat=45, lon=0).eea.summary(), 1),
        "forest": (
            lambda: (
                results[0].isel(lat=0, lon=0).eea.plot.forest(others=results[1].isel(lat=0, lon=0))
            ),
            1,
        ),
        "map": (lambda: results[0].eea.plot.map(panels="source"), 6),
        "netcdf": (lambda: results[0].eea.save(tmp_path / "a.nc"), 6),
        "zarr": (lambda: results[0].eea.save(tmp_path / "a.zarr"), 6),
    }
    for name, (action, cells) in actions.items():
        calls.clear()
        with dask.config.set(scheduler="synchronous"):
            action()
        assert calls["cells"] == cells * 7, name


@pytest.mark.parametrize("chunks", [-1, (1, -1, -1, -1), (-1, 10, 360, 360)])
def test_a_global_grid_gets_small_tasks(chunks):
    coords = {"model": [f"m{j}" for j in range(30)], "time": np.arange(1925, 2025)}
    values = dask.array.zeros((30, 100, 720, 1440), chunks=chunks)
    data = xr.Dataset(
        {"x": (("model", "time", "lat", "lon"), values), "gmst": ("time", np.arange(100.0))}, coords
    )
    with no_compute():
        replicates = data.eea.fit(link="shift").replicates.data
    assert 8 * np.prod(replicates.chunksize) <= 128 * 2**20 and replicates.npartitions < 20_000


def test_replicates_are_let_go_as_the_map_proceeds(grid_study):
    many = [
        data.isel(lat=0, lon=[0] * 60).assign_coords(lon=np.arange(60)) for data in grid_study[:2]
    ]
    products, models = fitted(many, lon=1)
    held = []

    def count(key, result, graph, state, worker):
        held.append(
            sum(
                (isinstance(v, dict) and "replicates" in v)
                or getattr(v, "shape", ())[1:2] == (100,)
                for v in state["cache"].values()
            )
        )

    with Callback(posttask=count):
        products.eea.synthesize(models, method="gpar", **ASKED).compute(num_workers=2)
    assert 0 < max(held) <= 16


def test_too_much_memory_is_refused_at_once(grid_study):
    wide = grid_study.models.isel(lat=0, lon=0, drop=True).assign(
        value=lambda d: d.value.expand_dims(cell=10**7)
    )
    with pytest.raises(MemoryError, match="machine's limit is .* data.chunk"):
        wide.eea.fit(link="scale", n_boot=10**4)
    with (
        dask.config.set({"xeea.task_memory": "1 MiB"}),
        pytest.raises(MemoryError, match="limit for a task is 1 MiB"),
    ):
        grid_study.models.chunk().eea.fit(link="scale", n_boot=10**4)


@pytest.mark.filterwarnings("ignore:The specified chunks separate")
@pytest.mark.parametrize("name", ["fit.nc", "fit.zarr"])
@pytest.mark.parametrize("chunks", [None, {}, 1])
def test_a_stored_fit_synthesizes_the_same(grid_fits, grid_result, tmp_path, name, chunks):
    stored = []
    for j, fit in enumerate(grid_fits):
        fit.chunk(lon=2).eea.save(tmp_path / f"{j}{name}", progress=False)
        split = {"lat": 1, "replicate": 30, "parameter": 3} if chunks == 1 else chunks
        stored.append(xr.open_dataset(tmp_path / f"{j}{name}", chunks=split))
    assert_same(stored[0].eea.synthesize(stored[1], **ASKED), grid_result, rtol=1e-12)


def test_import_leaves_the_heavy_libraries_for_later():
    code = (
        "import sys, xeea; print({'numba', 'scipy', 'matplotlib', 'dask.array'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
