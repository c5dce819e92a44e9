"""Two simulations or two quantities never become one. Each simulated run is a constant."""

import os
import subprocess
import sys

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeea
from tests.tools import no_compute, quietly

YEARS = {"historical": 2014, "ssp370": 2015}


def run(value, year=2014, name="tas", freq="D", **attrs):
    time = pd.date_range(f"{year}", f"{year + 1}", freq=freq, inclusive="left")
    values = np.full((len(time), 2, 2), value, "f4")
    facets = {"source_id": "M", "experiment_id": "historical", "variant_label": "r1i1p1f1"}
    return xr.Dataset(
        {name: (("time", "lat", "lon"), values, {"units": "K"})},
        {"time": time, "lat": [-45.0, 45.0], "lon": [90.0, 270.0]},
        facets | attrs,
    )


def stored(folder, runs):
    for number, one in enumerate(runs):
        one.to_netcdf(folder / f"{number}.nc")
    return folder


def constants(archive, name="tas"):
    """The values in each member of each model."""
    return sorted(np.unique(member).tolist() for data in archive.values() for member in data[name])


@pytest.mark.parametrize(
    "name, levels, expected",
    [("plev", [85e3, 50e3], [1]), ("height", [2, 100], [1]), ("height", [2, 1.5], [1, 2])],
)
def test_levels(tmp_path, recwarn, name, levels, expected):
    runs = [
        run(1 + j, year, experiment_id=experiment).expand_dims({name: [levels[j]]})
        for j, (experiment, year) in enumerate(YEARS.items())
    ]
    found = xeea.open_archive(stored(tmp_path, runs), "tas", scenario="ssp370")
    assert constants(found) == [expected]
    assert any("another level" in str(w.message) for w in recwarn) == (len(expected) == 1)


def test_cmip7_brands(tmp_path):
    brands = {"tavg-h2m-hxy-u": 290, "tmax-h2m-hxy-u": 300}
    runs = [
        run(value, year, experiment_id=experiment, branding_suffix=brand, mip_era="CMIP7")
        for brand, value in brands.items()
        for experiment, year in YEARS.items()
    ]
    with pytest.warns(xeea.XeeaWarning, match="left out: it is tas_tmax-h2m-hxy-u"):
        means = xeea.open_archive(stored(tmp_path, runs), "tas", scenario="ssp370")
    assert constants(means) == [[290]]
    with quietly():
        found = xeea.open_archive(tmp_path, "tas_tmax-h2m-hxy-u", scenario="ssp370")
    assert constants(found, "tas_tmax-h2m-hxy-u") == [[300]] and found["M"].sizes["time"] == 730


@pytest.mark.parametrize(
    "facet, labels",
    [
        ("version_realization", ["v1-r1", "v1-r2"]),
        ("driving_source_id", ["GCM", "other"]),
        ("driving_variant_label", ["r1i1p1f1", "r2i1p1f1"]),
    ],
)
def test_cordex_runs(tmp_path, facet, labels):
    facets = {"source_id": "RCM", "domain_id": "EUR-12", "driving_source_id": "GCM"}
    runs = [
        run(300 + number, year)
        .drop_attrs(deep=False)
        .assign_attrs(facets | {facet: label, "driving_experiment_id": experiment})
        for number, label in enumerate(labels)
        for experiment, year in YEARS.items()
    ]
    with quietly():
        found = xeea.open_archive(stored(tmp_path, runs), "tas", scenario="ssp370")
    assert constants(found) == [[300], [301]]
    assert all(data.sizes["time"] == 730 for data in found.values())


def test_physics_variants_are_not_pooled_silently(tmp_path):
    runs = [run(300 + p, variant_label=f"r1i1p{p}f1") for p in (1, 3)]
    with quietly():
        found = xeea.open_archive(stored(tmp_path, runs), "tas", scenario="historical")
    assert constants(found) == [[301], [303]]
    assert len(found) == 2 or "physics" in found.report.to_csv()


def test_the_past_of_a_scenario(tmp_path):
    runs = [
        run(300),
        run(301, experiment_id="esm-hist"),
        run(301, 2015, experiment_id="esm-ssp585", parent_experiment_id="esm-hist"),
    ]
    with quietly():
        own = xeea.open_archive(stored(tmp_path, runs), "tas", scenario="esm-ssp585")
        named = xeea.open_archive(tmp_path, "tas", scenario="esm-ssp585", past="historical")
    assert constants(own) == [[301]] and own["M"].sizes["time"] == 730
    assert constants(named) == [[300, 301]]


def test_versions_are_compared_as_numbers(tmp_path):
    stored(tmp_path, [run(310, version="v10"), run(309, version="v9")])
    with quietly():
        found = xeea.open_archive(tmp_path, "tas", scenario="historical")
    assert constants(found) == [[310]] and "1.nc" in found.report.to_csv()


def test_two_tables_are_not_interleaved(tmp_path):
    runs = [run(300 + h, freq=f"{h}h", table_id=f"{h}hr", frequency=f"{h}hr") for h in (3, 6)]
    with quietly():
        found = xeea.open_archive(stored(tmp_path, runs), "tas", scenario="historical")
    assert constants(found) in ([[303]], [[306]]) and len(found.report) == 1


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_urls_and_trees(tmp_path):
    run(300).to_zarr("memory://cmip6/M/tas", mode="w", zarr_format=2)
    run(300).to_zarr(tmp_path / "tas.zarr", zarr_format=2)
    key = "CMIP.I.M.historical.r1i1p1f1.day.tas.gn./data/tas_day_M_historical_r1i1p1f1_gn.nc"
    tree = xr.DataTree.from_dict({"M/historical": run(300)})
    for given in "memory://cmip6/M/tas", (tmp_path / "tas.zarr").as_uri(), {key: run(300)}, tree:
        with no_compute():
            found = xeea.open_archive(given, "tas", scenario="historical")
        assert constants(found) == [[300]]


def test_padding_does_not_beat_values():
    def joined(*runs):
        members = pd.Index(["r1i1p1f1", "r2i1p1f1"], name="member_id")
        return xr.concat(runs, members, join="outer", data_vars="all")

    both = xr.concat([run(300), run(300, 2015)], "time")
    future = [run(300, year, experiment_id="ssp370") for year in (2015, 2016)]
    given = {"h": joined(run(300), both), "s": joined(xr.concat(future, "time"), future[1])}
    with quietly():
        found = xeea.open_archive(given, "tas", scenario="ssp370")["M"].tas.eea.block_maxima()
    assert found.sizes["time"] == 3 and (found == 300).all()


def test_absolute_times_and_truncated_files(tmp_path):
    data = run(300)
    stamps = data.time.dt.strftime("%Y%m%d.5").values.astype(float)
    data.assign_coords(time=("time", stamps, {"units": "day as %Y%m%d.%f"})).to_netcdf(
        tmp_path / "a.nc"
    )
    assert (
        xeea.open_archive(tmp_path, "tas", scenario="historical")["M"].time.dt.year == 2014
    ).all()
    data.to_netcdf(tmp_path / "b.nc", format="NETCDF3_64BIT_DATA", engine="netcdf4")
    os.truncate(tmp_path / "b.nc", (tmp_path / "b.nc").stat().st_size - 1000)
    with pytest.raises(ValueError, match="b.nc.*truncated"):
        xeea.open_archive(tmp_path, "tas", scenario="historical")


def test_two_variables_of_one_file(tmp_path):
    stored(tmp_path, [run(300).assign(run(250, name="tasmin"))])
    opened = (
        xeea.open_archive(tmp_path, n, scenario="historical")["M"][n] for n in ("tas", "tasmin")
    )
    assert [float(x) for x in dask.compute(*(one.mean() for one in opened))] == [300, 250]


def test_files_with_strings_can_be_opened_again_and_again(tmp_path):
    stored(tmp_path, [run(300).assign(run(250, name="tasmin")).assign_coords(label="text")])
    code = f"""
import xeea
held = []
for name in ["tas", "tasmin"] * 3:
    held.append(xeea.open_archive({str(tmp_path)!r}, name, scenario="historical")["M"][name])
    print(float(held[-1].mean()))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.split() == ["300.0", "250.0"] * 3, done.stderr


def test_models_of_one_institution_are_a_family(tmp_path):
    owners = {"A": "X", "B": "X", "C": "Y"}
    runs = [run(300, source_id=name, institution_id=owner) for name, owner in owners.items()]
    found = xeea.open_archive(stored(tmp_path, runs), "tas", scenario="historical")
    maxima = xeea.combine({n: data.tas.eea.block_maxima() for n, data in found.items()}, "model")
    assert maxima.family.values.tolist() == ["X", "X", "Y"]


def test_forcings_never_mix_unasked():
    years = {"historical": 2014, "hist-nat": 2014, "ssp245": 2015, "ssp245-nat": 2015}
    runs = {n: run(300 + j, y, experiment_id=n) for j, (n, y) in enumerate(years.items())}
    runs["second"] = run(299, variant_label="r2i1p1f1")
    assert constants(xeea.open_archive(runs, "tas", scenario="hist-nat")) == [[301]]
    assert constants(xeea.open_archive(runs, "tas", scenario="ssp245-nat")) == [[301, 303]]
    with pytest.warns(xeea.XeeaWarning, match="hist-nat to ssp245, whose forcings differ"):
        xeea.open_archive(runs, "tas", scenario="ssp245", past="hist-nat")


def test_a_rerun_replaces_its_run():
    runs = {
        f"{version} {name}": run(
            value, year, driving_model_id="G", rcm_version_id=version, experiment_id=name
        )
        for version, value in (("v9", 300), ("v10", 301))
        for name, year in YEARS.items()
    }
    with pytest.warns(xeea.XeeaWarning, match="it is v9, and v10 is the same run"):
        assert constants(xeea.open_archive(runs, "tas", scenario="ssp370")) == [[301]]


@pytest.mark.parametrize("at", [0, 100, 364])
def test_a_stray_stamp_is_no_branching(at):
    future = run(301, 2015, experiment_id="ssp370")
    stamps = future.time.where(np.arange(365) != at, np.datetime64("2014-01-01"))
    runs = {"past": run(300), "future": future.assign_coords(time=stamps.values)}
    with pytest.warns(xeea.XeeaWarning, match="1 time steps far from all others"):
        assert xeea.open_archive(runs, "tas", scenario="ssp370")["M"].tas.count() == 4 * 729


def test_a_long_header_is_no_truncation(tmp_path):
    data = run(300, freq="MS", history="x" * 4000)
    data.to_netcdf(tmp_path / "a.nc", format="NETCDF3_CLASSIC", unlimited_dims=["time"])
    assert constants(xeea.open_archive(tmp_path, "tas", scenario="historical")) == [[300]]
