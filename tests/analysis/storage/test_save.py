import os
import shutil
import signal
import subprocess
import sys

import dask
import netCDF4
import numpy as np
import pytest
import xarray as xr

import xeea
from xeea.analysis.storage import netcdf, zarr_store

SAVE = """
import os, signal, sys, dask, xarray as xr, xeea
from xeea.analysis.outputs import fit_tile

folder, last = sys.argv[1], int(sys.argv[2])
original, count = fit_tile.fit_cells, 0

def counting(*arguments):
    global count
    count += 1
    if count == last:
        os.kill(os.getpid(), signal.SIGKILL)
    return original(*arguments)

fit_tile.fit_cells = counting
dask.config.set(scheduler="synchronous")
data = xr.open_dataset(f"{folder}/data.nc", chunks={"lat": 1, "lon": 1})
result = data.eea.fit(link="scale", n_boot=100).eea.synthesize(event=2020, warming=1)
result.eea.save(f"{folder}/out.zarr", progress=False)
print(count)
"""


def failing(result):
    def fail(block):
        raise OSError("disk full")

    lazy = result.chunk(lat=1)
    return lazy.assign(
        p_value=lazy.p_value.copy(data=lazy.p_value.data.map_blocks(fail, meta=np.empty((0, 0, 0))))
    )


@pytest.mark.parametrize("gathered", [0, 10**9])
def test_netcdf_is_atomic_and_overwrites_only_when_asked(
    grid_result, tmp_path, monkeypatch, capsys, gathered
):
    monkeypatch.setattr(netcdf, "_GATHERED_BYTES", gathered)
    path = tmp_path / "result.nc"
    grid_result.chunk(lon=2).eea.save(path)
    assert "100%" in capsys.readouterr().out
    before = path.read_bytes()
    with pytest.raises(FileExistsError, match="overwrite=True"):
        grid_result.eea.save(path)
    with pytest.raises(OSError, match="disk full"):
        failing(grid_result).eea.save(path, overwrite=True)
    assert path.read_bytes() == before and os.listdir(tmp_path) == ["result.nc"]
    xr.testing.assert_identical(xr.load_dataset(path), grid_result)


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")
def test_zarr_resumes_in_another_process_after_a_kill(grid_study, grid_fits, tmp_path):
    grid_study.observations.to_netcdf(tmp_path / "data.nc")

    def attempt(last):
        return subprocess.run(
            [sys.executable, "-c", SAVE, tmp_path, str(last)], capture_output=True, text=True
        )

    assert attempt(9).returncode == -signal.SIGKILL  # in the fifth cell of six, with two products
    assert not (tmp_path / "out.zarr").exists()
    with pytest.raises((FileNotFoundError, ValueError)):
        xr.open_zarr(tmp_path / "out.zarr.partial")
    assert attempt(0).stdout.strip() == "6"  # the two that are missing, and one as a check
    assert sorted(os.listdir(tmp_path)) == ["data.nc", "out.zarr"]
    xr.testing.assert_allclose(
        xr.open_zarr(tmp_path / "out.zarr").compute(),
        grid_fits[0].eea.synthesize(event=2020, warming=1),
        rtol=1e-12,
    )


@pytest.mark.parametrize("step", range(3))
def test_zarr_survives_a_stop_at_each_rename(grid_result, tmp_path, monkeypatch, step):
    path, lazy, calls, original = tmp_path / "out.zarr", grid_result.chunk(lon=2), [], os.replace
    grid_result.isel(lon=[0]).eea.save(path)

    def stop_once(source, target):
        original(source, target)
        calls.extend(
            [target] * (os.path.basename(target) in ("fingerprint", "replaced", "out.zarr"))
        )
        if len(calls) == step + 1:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "replace", stop_once)
        lazy.eea.save(path, overwrite=True)
    lazy.eea.save(path, overwrite=True)
    xr.testing.assert_equal(xr.open_zarr(path).compute(), grid_result)
    assert os.listdir(tmp_path) == ["out.zarr"]


def test_zarr_refuses_other_inputs_and_options(grid_study, tmp_path):
    def result(data=grid_study.observations, seed=0, warming=1):
        return (
            data.chunk(lon=(1, 2))
            .eea.fit(link="scale", n_boot=50, seed=seed)
            .eea.attribute(event=2020, warming=warming)
        )

    with pytest.raises(OSError, match="disk full"):
        failing(result()).eea.save(tmp_path / "out.zarr")
    with pytest.raises(FileExistsError, match="unfinished store .* other inputs or options"):
        result().eea.save(tmp_path / "out.zarr")
    result().eea.save(tmp_path / "out.zarr", overwrite=True)
    for other in result(grid_study.observations * 1.01), result(seed=1), result(warming=2):
        with pytest.raises(FileExistsError, match="other inputs or options"):
            other.eea.save(tmp_path / "out.zarr")
    result().eea.save(tmp_path / "out.zarr")
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "out.zarr").compute(), result().compute())


def test_a_folder_of_other_things_is_never_replaced(grid_result, tmp_path):
    (tmp_path / "mine.zarr").mkdir()
    (tmp_path / "mine.zarr/thesis.tex").touch()
    with pytest.raises(FileExistsError, match="not a Zarr store"):
        grid_result.eea.save(tmp_path / "mine.zarr", overwrite=True)
    with pytest.raises(FileNotFoundError, match="Create it first"):
        grid_result.eea.save(tmp_path / "absent/result.nc")


def test_an_input_corrected_in_place_is_never_taken_for_the_old(grid_study, tmp_path, monkeypatch):
    source, out = tmp_path / "in.zarr", tmp_path / "out.zarr"
    data = grid_study.observations.chunk(lat=1, lon=1)
    data.to_zarr(source, zarr_format=2)

    def fitted():
        return xr.open_zarr(source).eea.fit(link="scale", n_boot=0)

    def interrupt():
        original = zarr_store._Chunks.write

        def write(*arguments):
            if len(list(tmp_path.glob("out.zarr.partial/store/status/*"))) == 3:
                raise OSError("disk full")
            return original(*arguments)

        with monkeypatch.context() as patch, pytest.raises(OSError, match="disk full"):
            patch.setattr(zarr_store._Chunks, "write", write)
            fitted().eea.save(out, overwrite=True)

    def correct(factor):
        (data[["value"]] * factor).to_zarr(source, mode="r+")

    with dask.config.set(scheduler="synchronous"):
        interrupt()
        with pytest.warns(xeea.XeeaWarning, match="reusing 3 of its 6 tiles.*cannot tell"):
            fitted().eea.save(out)
        correct(2)
        with pytest.raises(FileExistsError, match="other inputs"):
            fitted().eea.save(out)
        shutil.rmtree(out)
        interrupt()
        correct(3)
        with pytest.raises(FileExistsError, match="unfinished store"):
            fitted().eea.save(out)
        fitted().eea.save(out, overwrite=True)
    xr.testing.assert_allclose(xr.open_zarr(out).params.compute(), fitted().params.compute())


def test_files_follow_cf_and_hold_no_variable_length_strings(grid_study, tmp_path):
    data = grid_study.observations.assign(crs=((), 0, {"grid_mapping_name": "latitude_longitude"}))
    data = data.assign_coords(lat=data.lat.assign_attrs(bounds="lat_bnds"), product=["Météo", "b"])
    result = (
        data.chunk().eea.fit("value", link="scale", n_boot=20).eea.synthesize(event=2020, warming=1)
    )
    result.eea.save(tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        assert not [name for name, variable in file.variables.items() if variable.dtype is str]
        assert file.Conventions.startswith("CF-") and file["status"].grid_mapping in file.variables
        assert set(file["lat"].ncattrs()) == {"standard_name", "units"}
    assert xr.load_dataset(tmp_path / "a.nc").source[0] == "Météo"
    result.eea.save(tmp_path / "a.zarr")
    for name in "status", "n_undefined", "extrapolated":  # all zero, which Zarr would not write
        assert [f for f in (tmp_path / "a.zarr" / name).iterdir() if f.name[0] != "."]
