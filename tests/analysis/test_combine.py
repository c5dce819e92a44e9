import os
import subprocess
import sys

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeea
from tests.tools import assert_same, no_compute, quietly, series, status_names


def field(lat, lon):
    """Each value spells out its own place."""
    data = xr.Dataset(
        coords={"time": [2000, 2001], "lat": np.array(lat, float), "lon": np.array(lon, float)}
    )
    return (0 * data.time + 1000 * data.lat + data.lon % 360).rename("x")


def rotated_grid():
    rlat, rlon = np.radians(
        np.meshgrid(np.arange(-10, 10.1, 1), np.arange(-12, 12.1, 1), indexing="ij")
    )
    x, y, z, tilt = (
        np.cos(rlat) * np.cos(rlon),
        np.cos(rlat) * np.sin(rlon),
        np.sin(rlat),
        np.radians(50),
    )
    lat = np.degrees(np.arcsin(x * np.sin(tilt) + z * np.cos(tilt)))
    lon = np.degrees(np.arctan2(y, x * np.cos(tilt) - z * np.sin(tilt))) + 5
    dims = "rlat", "rlon"
    return xr.DataArray(
        np.arange(lat.size, dtype=float).reshape(lat.shape),
        {"lat": (dims, lat), "lon": (dims, lon % 360)},
        dims,
    )


def test_ragged_years_members_and_calendars():
    first = series(30, member=2).assign_coords(member=["r1", "r2"])
    second = series(40, run=1, seed=1).assign_coords(run=["r7"], height=2.0).rename(time="year")
    third = series(25, seed=2).assign_coords(
        time=[cftime.DatetimeNoLeap(y, 12, 31) for y in range(1990, 2015)]
    )
    with no_compute():
        combined = xeea.combine(
            {"a": first.chunk(), "b": second, "c": third.chunk(time=5)}, "model"
        )
    assert combined.x.count(["member", "time"]).values.tolist() == [60, 40, 25]
    assert combined.member_label.values.tolist() == [["r1", "r2"], ["r7", ""], ["", ""]]
    fit = combined.eea.fit(link="shift", n_boot=20)
    for name, alone in zip("abc", (first, second, third), strict=True):
        assert_same(
            fit.sel(model=name),
            alone.assign_coords(model=name).eea.fit(link="shift", n_boot=20),
            ["params", "replicates"],
            rtol=0,
        )


def test_data_and_gmst_combined_apart_pair_by_member_label():
    data = {
        "a": series(member=3).assign_coords(member=["r1", "r2", "r3"]),
        "b": series(member=2).assign_coords(member=["s1", "s2"]),
    }
    data = {
        name: d.assign(gmst=d.gmst * xr.DataArray(np.arange(1, d.member.size + 1), dims="member"))
        for name, d in data.items()
    }
    gmst = xeea.combine(
        {name: d.gmst.isel(member=slice(1, None)) for name, d in data.items()}, "model"
    )
    with pytest.warns(xeea.XeeaWarning) as warned:
        fit = xeea.combine({name: d.x for name, d in data.items()}, "model").eea.fit(
            covariate=gmst, link="shift", n_boot=0
        )
    assert "lacks members that the data have ('r1', 's1')" in str(warned[0].message)
    for name, d in data.items():
        assert_same(
            fit.sel(model=name),
            d.isel(member=slice(1, None)).eea.fit(link="shift", n_boot=0),
            ["params"],
        )


@pytest.mark.parametrize(
    ("target", "units", "value"),
    [
        *[("K", units, 10 - 273.15) for units in ("degC", "°C", "Celsius", "deg C", "C")],
        ("degC", "Kelvin", 283.15),
        ("degC", "degF", 50),
        *[
            ("mm/day", units, 10 / 86400)
            for units in ("mm s-1", "kg m-2 s-1", "kg m**-2 s**-1", "kg/m2/s")
        ],
        *[("mm/day", units, 10) for units in ("mm d-1", "mm", "kg m-2", "")],
        ("mm/day", "m", 0.01),
        ("", "K", 10),
    ],
)
def test_units_are_converted(target, units, value):
    sources = {
        u + name: xr.DataArray([v, -999.9], {"time": [1, 2]}, attrs={"units": u})
        for name, u, v in [("a", target, 10), ("b", units, value)]
    }
    with pytest.warns(xeea.XeeaWarning, match="fill values"):
        np.testing.assert_allclose(xeea.combine(sources, "product"), [[10, np.nan]] * 2, rtol=1e-12)


def test_an_anomaly_is_not_offset():
    kelvin = xeea.gmst(series().gmst, baseline=(1970, 1990))
    celsius = kelvin.drop_attrs().assign_attrs(units="Celsius")
    np.testing.assert_allclose(xeea.combine({"a": celsius, "b": kelvin}, "model"), [kelvin, kelvin])


GLOBAL = field(np.arange(-85, 90, 10), np.arange(0, 360, 10))
VARIANTS = {
    "plain": lambda d: d,
    "descending": lambda d: d.sortby("lat", ascending=False),
    "signed": lambda d: d.assign_coords(lon=(d.lon + 180) % 360 - 180).sortby("lon"),
    "long names": lambda d: d.rename(lat="latitude", lon="longitude"),
    "nav": lambda d: d.rename(lat="nav_lat", lon="nav_lon"),
    "cf": lambda d: d.assign_coords(
        lat=d.lat.assign_attrs(units="degrees_north"),
        lon=d.lon.assign_attrs(standard_name="longitude"),
    ).rename(lat="j", lon="i"),
    "rounded": lambda d: d.assign_coords(lat=d.lat * (1 + 2e-7)),
    "chunked": lambda d: d.chunk(lat=5, lon=7),
}


@pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS)
def test_any_convention_gives_the_same_cells(variant):
    with no_compute():
        near = xeea.combine(
            {"m": variant(GLOBAL)}, "model", like=field([52, 50, -89], [-178, -6, -4, 5, 176])
        )
        same = xeea.combine({"a": GLOBAL, "b": variant(GLOBAL)}, "model")
    np.testing.assert_array_equal(near[0], field([55, 55, -85], [180, 350, 0, 10, 180]))
    np.testing.assert_array_equal(same[1], same[0])


@pytest.mark.parametrize("lon", [[350, 0, 10], [170, 180, -170]])
def test_beyond_a_regional_domain_is_nan(lon):
    like = field([0, 44, 75], np.array([-30, -11, 4, 30, 180]) + lon[1])
    found = xeea.combine({"m": field([40, 50], lon)}, "model", like=like)[0, 0]
    assert found.notnull().values.tolist() == [[0] * 5, [0, 1, 1, 0, 0], [0] * 5]
    assert (
        xeea.combine({"m": field([40, 50], lon)}, "model", like=like, max_distance=500)[
            0, 0
        ].count()
        == 1
    )


@pytest.mark.parametrize("lazy", ["nothing", "values", "places too"])
def test_rotated_grids_take_the_nearest_cell_on_the_sphere(lazy):
    source, like = rotated_grid(), field([10, 43, 50, 57], [-8, 5, 19, 100])
    data = source.expand_dims(time=[2000])
    data = data if lazy == "nothing" else data.chunk(rlat=8)
    data = data.assign_coords(source.coords) if lazy == "values" else data
    with no_compute():
        found = xeea.combine({"m": data}, "model", like=like).squeeze()
        back = xeea.combine(
            {"m": GLOBAL if lazy == "nothing" else GLOBAL.chunk()}, "model", like=data
        )
    lat, lon, own_lat, own_lon = map(
        np.radians, (like.lat, like.lon, source.lat.variable, source.lon.variable)
    )
    own_lat, own_lon = xr.DataArray(own_lat), xr.DataArray(own_lon)
    cosine = np.sin(lat) * np.sin(own_lat) + np.cos(lat) * np.cos(own_lat) * np.cos(lon - own_lon)
    expected = (
        cosine.stack(cell=source.dims).argmax("cell").where((like.lat > 10) & (like.lon < 100))
    )
    np.testing.assert_array_equal(found.transpose("lat", "lon"), expected.transpose("lat", "lon"))
    assert back.dims[-2:] == source.dims and (abs((back / 1000).round() - back.lat) <= 5.001).all()


def test_stations_are_joined_by_name_or_picked_from_a_grid():
    places = {
        "station": ["Oslo", "Rome"],
        "lat": ("station", [59.9, 41.9]),
        "lon": ("station", [10.8, 12.5]),
    }
    stations = xr.DataArray([[1.0, 2.0]], {"time": [2000], **places}, ["time", "station"])
    joined = xeea.combine({"a": stations[:, 1:], "b": stations}, "product").sel(
        station=["Oslo", "Rome"]
    )
    np.testing.assert_array_equal(joined[:, 0], [[np.nan, 2], [1, 2]])
    assert joined.lat.values.tolist() == [59.9, 41.9]
    picked = xeea.combine({"m": GLOBAL.chunk(lat=4)}, "model", like=stations)
    assert picked[0, 0].to_series().to_dict() == {"Oslo": 55010, "Rome": 45010}


@pytest.mark.parametrize("lazy", [False, True])
def test_fits_on_native_grids_equal_fits_on_the_common_one(grid_study, grid_fits, lazy):
    native = {
        str(name): grid_study.models.sel(model=name).dropna("member", how="all")
        for name in grid_study.models.model.values
    }
    native["model 2"] = (
        native["model 2"].isel(time=slice(10, None), lon=[1, 2]).assign_coords(lon=[4.0, 6.0])
    )
    native["model 3"]["value"] = (native["model 3"].value / 86400).assign_attrs(units="kg m-2 s-1")
    native = {name: data.chunk(lon=2) if lazy else data for name, data in native.items()}
    like, options = grid_study.observations, {"link": "scale", "n_boot": 100}
    with no_compute():
        first = xeea.combine(
            {name: data.eea.fit(**options) for name, data in native.items()}, "model", like=like
        )
        second = xeea.combine(native, "model", like=like).eea.fit(**options)
    assert_same(first, second, ["params", "replicates", "log_likelihood", "n_samples", "status"])
    assert status_names(first.sel(model="model 2").isel(lat=0)) == ["no_data", "no_data", "ok"]
    assert_same(
        *(grid_fits[0].eea.synthesize(fit, event=2020, warming=1) for fit in (first, second)),
        rtol=1e-5,
    )


def test_a_missing_variable_is_reported():
    with pytest.warns(xeea.XeeaWarning, match="'b' has no variable 'gmst'"):
        combined = xeea.combine({"a": series(), "b": series()[["x"]]}, "model")
    with quietly():
        assert status_names(combined.eea.fit(link="shift", n_boot=0)) == ["ok", "no_data"]


DAILY = xr.DataArray(np.ones(800), {"time": pd.date_range("2000", periods=800)})


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        (
            {"a": series(), "b": series().x.assign_attrs(units="mm")},
            "'b' is in 'mm' but that of 'a' is in 'degC'",
        ),
        (
            {"a": series().x.assign_attrs(units="m"), "b": series().x.assign_attrs(units="m-1")},
            "same variable",
        ),
        ({"a": GLOBAL, "b": GLOBAL.isel(lat=slice(3))}, "same grid.*like="),
        ({"a": GLOBAL, "b": series().x}, "Pass like="),
        ({"a": DAILY, "b": DAILY.convert_calendar("noleap")}, "block_maxima"),
        (
            {"a": DAILY.eea.block_maxima(4), "b": DAILY.eea.block_maxima(4, how="sum")},
            "same window and how",
        ),
        ({"a": DAILY, "b": DAILY.resample(time="MS").mean()}, "stamps"),
        ({"models": series()}, "called 'models'"),
        ([series()], "dictionary by name"),
    ],
)
def test_mistakes(sources, message):
    with pytest.raises(ValueError, match=message):
        xeea.combine(sources, "model")


def test_unlike_fits_are_refused():
    first, second = (series().eea.fit(link=link, n_boot=0) for link in ("shift", "scale"))
    with pytest.raises(ValueError, match="same link"):
        xeea.combine({"a": first, "b": second}, "model")
    with pytest.raises(ValueError, match="'b' must be a fit"):
        xeea.combine({"a": first, "b": series()}, "model")
    with pytest.raises(ValueError, match="depend on where zero is"):
        xeea.combine({"a": second, "b": second.assign_attrs(units="K")}, "model")


def test_units_load_in_a_process_that_has_set_its_locale():
    code = (
        "import locale; before = locale.setlocale(locale.LC_ALL, ''); "
        "from xeea import combine; assert locale.setlocale(locale.LC_ALL) == before"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"LC_ALL": "C.UTF-8"}, capture_output=True
    )
    assert done.returncode == 0, done.stderr
