"""From an archive's daily files to a saved result, reading each step once and only if needed."""

import collections
import os
import warnings

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client
from hypothesis import given
from hypothesis import strategies as st

import xeea
from tests.tools import no_compute
from xeea.analysis.lazy import regroup, tiles
from xeea.analysis.storage import staging, workspace, zarr_store
from xeea.prepare.archive import reading, scan, spliced

YEARS = np.arange(1971, 2011)
GMST = xr.DataArray(np.linspace(0, 1, 40), {"time": YEARS}, name="gmst")
ASKED = {"return_period": 20, "warming": 1.0, "method": "ppar"}


def daily(seed, first=1971, n_years=40):
    time = xr.date_range(str(first), periods=360 * n_years, calendar="360_day", use_cftime=True)
    values = np.random.default_rng(seed).normal(290, 3, (len(time), 3, 4)).astype("f4")
    coords = {"time": time, "lat": [-30.0, 0.0, 30.0], "lon": [0.0, 90.0, 180.0, 270.0]}
    return xr.DataArray(values, coords, name="tasmax", attrs={"units": "K"})


RUNS = {("A", 1): daily(0), ("A", 2): daily(1), ("B", 1): daily(2), ("C", 1): daily(3, 1981, 30)}


def file_name(model, member, ending):
    return f"tasmax_day_{model}_historical_r{member}i1p1f1_gn_{ending}"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("daily")
    for run, values in RUNS.items():
        for start in range(0, len(values), 15 * 360):
            values[start : start + 15 * 360].to_netcdf(path / file_name(*run, f"{start}.nc"))
    return path


@pytest.fixture
def read(monkeypatch):
    """The number of values read, by file."""
    counts, original = collections.Counter(), reading._Stored._raw

    def counting(self, key):
        values = original(self, key)
        counts[self.location.name] += values.size
        return values

    monkeypatch.setattr(reading._Stored, "_raw", counting)
    with dask.config.set(scheduler="synchronous"):
        yield counts


def share(read):
    return read.total() / sum(values.size for values in RUNS.values())


def maxima(folder, **options):
    archive = xeea.open_archive(folder, "tasmax", scenario="historical", **options)
    return xeea.combine(
        {n: data.tasmax.eea.block_maxima(3) for n, data in archive.items()}, "model"
    )


def study(yearly, **fitting):
    return yearly.eea.fit(covariate=GMST, link="shift", n_boot=0, **fitting).eea.synthesize(**ASKED)


@pytest.fixture(scope="module")
def expected():
    """By xarray's own rolling mean."""
    by_model = collections.defaultdict(list)
    for (model, _), values in RUNS.items():
        means = values.astype(float).rolling(time=3).mean().groupby("time.year").max()
        by_model[model].append(means.rename(year="time").assign_attrs(units="K"))
    return xeea.combine({m: xr.concat(runs, "member") for m, runs in by_model.items()}, "model")


def assert_changes(found, expected):
    np.testing.assert_allclose(found.intensity_change, expected.intensity_change, rtol=1e-5)


@pytest.mark.parametrize("name", ["a.zarr", "a.nc"])
def test_each_day_is_read_once(folder, expected, read, tmp_path, capsys, monkeypatch, name):
    monkeypatch.setattr(tiles, "SMALL_TILE", 4000)
    monkeypatch.setattr(spliced, "_CHUNK_BYTES", 48 * 1000)
    with no_compute():
        result = study(maxima(folder))
    result.eea.save(tmp_path / name)
    assert 1 <= share(read) < 1.001 and os.listdir(tmp_path) == [name]
    assert "Making yearly values: 100%" in capsys.readouterr().out
    assert_changes(xr.load_dataset(tmp_path / name), study(expected))
    assert_changes(result.compute(), study(expected))


def test_only_what_the_question_needs_is_read(folder, expected, read, tmp_path):
    with dask.config.set(scheduler="synchronous"):
        study(maxima(folder), period=(1990, 2009)).eea.save(tmp_path / "a.zarr")
    assert share(read) == pytest.approx(80 / 150, abs=0.001)
    assert_changes(xr.load_dataset(tmp_path / "a.zarr"), study(expected, period=(1990, 2009)))
    read.clear()
    days = xeea.open_archive(folder, "tasmax", scenario="historical")["A"].tasmax
    box = days.sel(time=slice("1981", "2010"), lat=slice(0, 30), lon=90).isel(member=1)
    found = box.eea.block_maxima(3, months=[6, 7, 8]).compute()
    assert read.total() == pytest.approx(30 * 90 * 2, rel=0.01)
    xr.testing.assert_allclose(found, box.compute().eea.block_maxima(3, months=[6, 7, 8]))


def test_years_outside_the_period_can_still_be_attributed(folder, expected):
    lazy, eager = (
        x.isel(model=1, member=0, drop=True)
        .eea.fit(covariate=GMST, link="shift", n_boot=0, period=(1975, 2000))
        .eea.attribute(event=2005, warming=1)
        for x in (maxima(folder), expected)
    )
    np.testing.assert_allclose(lazy.event_level, eager.event_level, rtol=1e-6)


def test_an_interrupted_first_stage_goes_on(folder, expected, read, tmp_path, monkeypatch):
    original = staging._write

    def stop(*arguments):
        if len(list(tmp_path.glob("a.zarr.partial/yearly/*/chunk*"))) == 12:
            raise OSError("out of time")
        original(*arguments)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="out of time"):
        patch.setattr(staging, "_write", stop)
        study(maxima(folder)).eea.save(tmp_path / "a.zarr")
    study(maxima(folder)).eea.save(tmp_path / "a.zarr")
    assert share(read) < 1 + 10.1 / 150  # the decade that was lost
    assert_changes(xr.load_dataset(tmp_path / "a.zarr"), study(expected))


def test_kept_yearly_values_answer_another_question(folder, expected, read, tmp_path):
    study(maxima(folder)).eea.save(tmp_path / "a.zarr", yearly=tmp_path / "yearly")
    read.clear()
    other = {"distribution": "gumbel", "period": (1975, 2005)}
    study(maxima(folder), **other).eea.save(tmp_path / "b.nc", yearly=tmp_path / "yearly")
    assert not read
    assert_changes(xr.load_dataset(tmp_path / "b.nc"), study(expected, **other))


@pytest.mark.parametrize("chunks", [(14400, 1, 2), (700, 3, 4), (20, 2, 2)])
def test_no_stored_chunk_is_split(tmp_path, monkeypatch, read, chunks):
    monkeypatch.setattr(spliced, "_CHUNK_BYTES", 48 * 1000)
    path, values = tmp_path / file_name("A", 1, "0.zarr"), RUNS["A", 1]
    values.to_zarr(path, zarr_format=2, encoding={"tasmax": {"chunks": chunks}})
    days = xeea.open_archive(path, "tasmax", scenario="historical")["A"].tasmax
    for lengths, stored in zip(days.chunks[1:], chunks, strict=True):
        assert not (np.cumsum(lengths)[:-1] % stored).any()
    np.testing.assert_allclose(days.eea.block_maxima(5)[0], values.eea.block_maxima(5))
    assert read.total() <= values.size + 4 * 4 * 12  # four days before each later decade


def test_making_a_token_reads_nothing(folder, read):
    days = xeea.open_archive(folder, "tasmax", scenario="historical")["A"].tasmax
    for array in days, days.eea.block_maxima():
        dask.base.tokenize(dict(array.data.dask))
    assert not read


def test_a_cluster_reads_each_day_once_and_none_to_scan(folder, expected, read, tmp_path):
    in_this_process = {
        "processes": False,
        "threads_per_worker": 1,
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        dask.config.set({"scheduler": None, "xeea.index": False}),
        Client(n_workers=1, **in_this_process),
    ):
        result = study(maxima(folder))
        assert not read
        result.eea.save(tmp_path / "result.zarr")
    assert 1 <= share(read) < 1.001  # windows reach back into the decade before
    assert_changes(xr.load_dataset(tmp_path / "result.zarr"), study(expected))


def test_a_second_scan_opens_only_what_has_changed(tmp_path, monkeypatch):
    paths = [tmp_path / file_name(model, 1, "0.nc") for model in "AB"]
    for path in paths:
        daily(0, n_years=1).to_netcdf(path)
    xeea.open_archive(tmp_path, "tasmax", scenario="historical")
    daily(1, 1980, 1).to_netcdf(paths[1])
    names, original = [], scan.opened
    monkeypatch.setattr(
        scan, "opened", lambda f, n: names.append(f.location.name) or original(f, n)
    )
    archive = xeea.open_archive(tmp_path, "tasmax", scenario="historical")
    assert names == [paths[1].name] and archive["B"].time.dt.year[0] == 1980
    np.testing.assert_array_equal(archive["A"].tasmax[0], daily(0, n_years=1))


def test_tiles_that_never_arrive_are_not_published(grid_result, tmp_path, monkeypatch):
    lazy = grid_result.chunk(lon=1)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="3 of 3 tiles never arrived"):
        patch.setattr(zarr_store._Chunks, "write", lambda *_: None)
        lazy.eea.save(tmp_path / "a.zarr")
    with pytest.raises(OSError, match="the workers do not share"):
        monkeypatch.setattr(workspace, "_answer", lambda *_: "a file on another disk")
        lazy.eea.save(tmp_path / "b.zarr")
    assert not list(tmp_path.glob("*.zarr"))


def test_a_tasks_warning_comes_once_and_stays(tmp_path):
    values = daily(0)
    values[5000] = np.arange(9999, 10011).reshape(3, 4)
    fit = values.chunk(lat=1).eea.block_maxima().eea.fit(covariate=GMST, link="shift", n_boot=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit.eea.save(tmp_path / "a.zarr")
    (told,) = (str(one.message) for one in caught if one.category is xeea.XeeaWarning)
    assert "impossible in its units" in told == xr.open_zarr(tmp_path / "a.zarr").xeea_warnings


def test_families_survive_chunks_and_files(expected, tmp_path):
    expected.assign_coords(family=("model", list("xxy"))).chunk().eea.save(tmp_path / "a.zarr")
    with no_compute():
        result = study(xr.open_zarr(tmp_path / "a.zarr").tasmax)
    assert result.family.values.tolist() == ["x", "x", "y", "", ""]


@given(st.tuples(*[st.integers(1, 7)] * 3), st.integers(0, 3), st.integers(4, 9))
def test_regrouping_changes_no_value(chunks, start, stop):
    values = np.arange(9 * 5 * 6.0).reshape(9, 5, 6)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tiles, "SMALL_TILE", 200)
        patch.setattr(tiles, "LARGE_TILE", 400)
        found = regroup.by_cell(
            dask.array.from_array(values, chunks), [1, 2], {0: slice(start, stop)}
        )
    assert found.numblocks[0] == 1
    np.testing.assert_array_equal(found.compute(scheduler="synchronous"), values[start:stop])
