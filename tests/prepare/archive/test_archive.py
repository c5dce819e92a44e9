import numpy as np
import pytest
import xarray as xr

import xeea
from tests.simulated_archive import LAT, quirky_archive, run, write
from tests.tools import no_compute, quietly


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return quirky_archive(tmp_path_factory.mktemp("archive"))


@pytest.fixture(scope="module")
def archive(folder):
    with no_compute(), pytest.warns(xeea.XeeaWarning, match="See its .report"):
        return xeea.open_archive(folder, "tasmax", scenario="ssp585")


def test_the_scenario_and_the_latest_version_win(archive):
    expected = xr.concat(
        [run("tasmax", 1950, 2016).sel(time=slice("2014")), run("tasmax", 2015, 2030, seed=1)],
        "time",
    )
    found = archive["A"].tasmax
    assert found.chunks and list(archive) == list("ABCD") and list(archive["A"]) == ["tasmax"]
    xr.testing.assert_equal(
        found.sel(member="r1i1p1f1").reset_coords(drop=True),
        expected.tasmax.reset_coords(drop=True),
    )
    short = found.sel(member="r2i1p1f1").notnull().all(["lat", "lon"])
    np.testing.assert_array_equal(short, found.time.dt.year <= 2014)


def test_nothing_is_counted_twice_and_all_is_reported(archive):
    assert all(data.indexes["time"].is_unique for data in archive.values())
    assert archive["B"].sizes["time"] == 81 * 360
    assert sorted(archive.report.model + " " + archive.report.reason) == [
        "A left out: 5840 time steps that the scenario or a later version has",
        "A left out: 730 time steps that the scenario or a later version has",
        "A used as far as it goes: it has no ssp585 run",
        *["C left out: 1 repeated time steps"] * 2,
    ]


def test_members_and_models_without_gmst_are_reported(folder, archive):
    with no_compute():
        with quietly():
            gmst = xeea.combine(
                xeea.gmst(xeea.open_archive(folder, "tas", scenario="ssp585")), "model"
            )
        maxima = {name: data.eea.block_maxima() for name, data in archive.items()}
        with pytest.warns(xeea.XeeaWarning) as warned:
            fit = xeea.combine(maxima, "model").eea.fit(covariate=gmst, link="shift", n_boot=0)
    assert "missing for 'D'" in str(warned[0].message) and "'r2i1p1f1'" in str(warned[1].message)
    fit = fit.compute()
    assert fit.n_samples[:, 0, 0].values.tolist() == [81, 81, 81, 0]
    np.testing.assert_allclose(fit.params[:3, 3].mean(["lat", "lon"]), 2, atol=0.25)
    np.testing.assert_allclose(fit.params[:3, 1].mean(["lat", "lon"]), 304, atol=1)


def test_globs_lists_zarr_and_intake_agree(tmp_path):
    parts = {"historical": run("tas", 2000, 2014), "ssp245": run("tas", 2015, 2020)}
    paths = [write(tmp_path / "nc", data, "M", name) for name, data in parts.items()]
    catalogue = {}
    for name, data in parts.items():
        data.to_zarr(tmp_path / "zarr" / f"tas_Amon_M_{name}_r1i1p1f1_gn.zarr", zarr_format=2)
        catalogue[f"CMIP.INST.M.{name}.Amon.gn"] = data.chunk().expand_dims(
            member_id=["r1i1p1f1"], dcpp_init_year=[np.nan]
        )
    expected = xeea.open_archive(tmp_path / "nc", "tas", scenario="ssp245")["M"]
    for given in str(tmp_path / "nc/**/*.nc"), paths + paths, tmp_path / "zarr", catalogue:
        with no_compute():
            found = xeea.open_archive(given, "tas", scenario="ssp245")
        xr.testing.assert_identical(found["M"], expected)


@pytest.mark.parametrize(
    ("name", "attrs", "model"),
    [
        ("tas_Amon_CanESM2_{}_r2i1p1_185001-200512.nc", {}, "CanESM2"),
        (
            "{}.nc",
            {
                "model_id": "CanESM2",
                "realization": 2,
                "initialization_method": 1,
                "physics_version": 1,
            },
            "CanESM2",
        ),
        ("tas_EUR-11_MPI-ESM_{}_r2i1p1_RCA4_v1_mon_1970-2005.nc", {}, "MPI-ESM_RCA4"),
        (
            "{}.nc",
            {
                "model_id": "RCA4",
                "driving_model_id": "MPI-ESM",
                "driving_model_ensemble_member": "r2i1p1",
            },
            "MPI-ESM_RCA4",
        ),
    ],
)
def test_cmip5_and_cordex(tmp_path, name, attrs, model):
    for experiment, years in {"historical": (2000, 2005), "rcp85": (2006, 2010)}.items():
        data = run("tas", *years).rename(lat="rlat", lon="rlon")
        data = data.assign(
            lat=data.rlat + 0 * data.rlon, lon=0 * data.rlat + data.rlon, rotated_pole=0
        )
        data.assign_attrs(attrs and attrs | {"experiment_id": experiment}).to_netcdf(
            tmp_path / name.format(experiment)
        )
    found = xeea.open_archive(tmp_path, "tas", scenario="rcp85")[model]
    assert (found.member.item(), found.sizes["time"], found.lat.ndim) == ("r2i1p1", 132, 2)


def test_other_grids_and_frequencies_are_left_out(tmp_path):
    write(tmp_path, run("tasmax", 2000, 2004), "M", "historical")
    write(tmp_path, run("tasmax", 2000, 2001, lat=LAT + 1), "M", "historical", "r2i1p1f1")
    write(tmp_path, run("tas", 2000, 2004).rename(tas="tasmax"), "M", "historical", "r3i1p1f1")
    write(tmp_path, run("tasmax", 2015, 2015), "N", "ssp126")
    with pytest.warns(
        xeea.XeeaWarning, match="monthly, where daily.*another grid.*neither historical"
    ):
        found = xeea.open_archive(tmp_path, "tasmax", scenario="historical")
    assert list(found) == ["M"] and found["M"].sizes["member"] == 1


@pytest.mark.parametrize("damage", ["NETCDF4", "NETCDF3_CLASSIC", "text"])
def test_a_broken_file_is_named(tmp_path, damage):
    path = write(
        tmp_path,
        run("tas", 2000, 2010),
        "M",
        "historical",
        format=damage.replace("text", "NETCDF4"),
    )
    path.write_bytes(b"<html>404</html>" if damage == "text" else path.read_bytes()[:-200])
    with pytest.raises(ValueError, match=f"{path.name} cannot be read"):
        xeea.open_archive(tmp_path, "tas", scenario="historical")


def test_mistakes(folder):
    with pytest.raises(ValueError, match="no variable 'pr', only 'tas', 'tasmax'"):
        xeea.open_archive(folder, "pr", scenario="ssp585")
    with pytest.raises(ValueError, match="Choose from 'historical', 'ssp585'"):
        xeea.open_archive(folder, "tas", scenario="SSP5-8.5")
    with pytest.raises(FileNotFoundError, match="no netCDF file"):
        xeea.open_archive(folder / "nowhere", "tas", scenario="ssp585")
