"""Exports, read back by the programs that they are for."""

import json
import re
import shutil
import subprocess

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import regionmask
import shapely
import xarray as xr

from tests.tools import series

POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}


def run(*command):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert not re.sub(r".*skipped variable station!\n", "", done.stderr)  # CDO has no text
    return done.stdout


def attribute(data, **asked):
    fit = data.eea.fit("x", link="shift", n_boot=50)
    return fit.eea.attribute(**({"return_period": 10} | (asked or {"warming": 1})))


@pytest.fixture(scope="module", params=["regular", "rotated"])
def gridded(request, tmp_path_factory):
    data = series(x_=3, y_=2)
    data.x[0, 0] = np.nan
    if request.param == "regular":
        data = data.rename(x_="lon", y_="lat").assign_coords(lon=[0.0, 1, 2], lat=[40.0, 41])
    else:
        axes = {"rlon": ([0.0, 1, 2], "grid_longitude"), "rlat": ([0.0, 1], "grid_latitude")}
        data = data.rename(x_="rlon", y_="rlat").assign_coords(
            {n: (n, v, {"standard_name": s, "units": "degrees"}) for n, (v, s) in axes.items()}
        )
        to_degrees = pyproj.Transformer.from_crs(pyproj.CRS.from_cf(POLE), 4326, always_xy=True)
        lon, lat = to_degrees.transform(*np.meshgrid(data.rlon, data.rlat, indexing="ij"))
        data = data.assign_coords(lon=(tuple(axes), lon), lat=(tuple(axes), lat))
        data = data.assign(rotated_pole=((), 0, POLE))
        data.x.attrs["grid_mapping"] = "rotated_pole"
    result, path = attribute(data), tmp_path_factory.mktemp("export") / "map.nc"
    result.eea.export(path)
    return request.param, result.intensity_change.isel(source=0).sel(stat="lower").T.values, path


def test_cdo_reads_the_grid_and_the_values(gridded):
    kind, expected, path = gridded
    grid = run("cdo", "-s", "griddes", path)
    assert ("rotated_latitude_longitude" if kind == "rotated" else "lonlat") in grid
    text = run(
        "cdo", "-s", "outputf,%.9g", "-setmisstoc,-5", "-selname,intensity_change_lower", path
    )
    np.testing.assert_allclose(
        np.array(text.split(), float), np.nan_to_num(expected, nan=-5).ravel()
    )


def test_gdal_sees_one_labelled_band(gridded):
    kind, expected, path = gridded
    info = json.loads(run("gdalinfo", "-json", "-mm", f'NETCDF:"{path}":intensity_change_lower'))
    (band,) = info["bands"]
    assert info["size"] == [3, 2] and info["geoTransform"][:2] == [-0.5, 1]
    assert "lower bound of the 95% interval" in band["metadata"][""]["long_name"]
    assert band["computedMax"] == pytest.approx(np.nanmax(expected), abs=1e-3)
    assert kind == "regular" or "Pole rotation" in info["coordinateSystem"]["wkt"]


def test_netcdf_has_the_cells_alone(gridded):
    _, expected, path = gridded
    np.testing.assert_array_equal(xr.load_dataset(path).intensity_change_lower, expected)


def test_regions_and_named_climates(tmp_path):
    data = series(lat=2, lon=2).assign_coords(lat=[0.0, 1], lon=[0.0, 1])
    boxes = [shapely.box(-0.5, -0.5, 0.5, 1.5), shapely.box(0.5, -0.5, 1.5, 1.5)]
    regions = regionmask.Regions(boxes, names=["=West", "Öst"], abbrevs=["W", "E"])
    climates = {"1 °C cooler": {"warming": 1}, "ice age": {"warming": 60}}
    result = attribute(data.eea.regional_mean(regions), climates=climates)
    expected = result.probability_ratio.isel(source=0).sel(stat="estimate")
    for name in "a.csv", "a.geojson":
        result.eea.export(tmp_path / name)
    table, frame = pd.read_csv(tmp_path / "a.csv"), geopandas.read_file(tmp_path / "a.geojson")
    for one in table, frame:
        np.testing.assert_allclose(
            one.probability_ratio_1_C_cooler, expected.sel(climate="1 °C cooler")
        )
    assert np.isinf(table.probability_ratio_ice_age).all()
    assert frame.probability_ratio_ice_age_is_infinite.all()
    assert [*table.names] == ["'=West", "Öst"] and [*frame.names] == regions.names
    assert shapely.equals(frame.geometry.values, boxes).all()


def test_stations_are_points(tmp_path):
    places = {"station": ["a", "b"], "lat": ("station", [1.0, 2]), "lon": ("station", [350.0, 5])}
    attribute(series(station=2).assign_coords(places)).eea.export(tmp_path / "a.geojson")
    points = geopandas.read_file(tmp_path / "a.geojson").geometry
    assert shapely.get_coordinates(points).tolist() == [[-10, 1], [5, 2]]


def test_cdo_and_gdal_read_stations(tmp_path):
    places = {"station": ["a", "Ö"], "lat": ("station", [1.0, 2]), "lon": ("station", [350.0, 5])}
    result = attribute(series(station=2).assign_coords(places))
    for name in "a.nc", "a.geojson":
        result.eea.export(tmp_path / name)
    text = run("cdo", "-s", "outputtab,nohead,lat,lon,value", "-selname,p_value", tmp_path / "a.nc")
    right = np.column_stack([result.lat, result.lon, result.p_value.squeeze()])
    np.testing.assert_allclose(np.array(text.split(), float).reshape(2, 3), right, rtol=1e-5)
    assert xr.load_dataset(tmp_path / "a.nc").station.values.tolist() == ["a", "Ö"]
    assert "POINT (-10 1)" in run("ogrinfo", "-al", tmp_path / "a.geojson")


def test_refusals_leave_no_file(grid_result, tmp_path):
    for name, source, message in ("a.tif", "synthesis", ".nc"), ("a.nc", "nobody", "observations"):
        with pytest.raises(ValueError, match=message):
            grid_result.eea.export(tmp_path / name, source)
    with pytest.raises(ValueError, match="Select along it"):
        attribute(series(), warming=[1, 2]).eea.export(tmp_path / "a.csv")
    assert not [*tmp_path.iterdir()]


def test_no_column_takes_anothers_name(tmp_path):
    result = attribute(series(), climates={"past": {"warming": 1}, "lower past": {"warming": 0.5}})
    result.eea.export(tmp_path / "a.csv")
    written = pd.read_csv(tmp_path / "a.csv").filter(like="intensity_change")
    np.testing.assert_allclose(np.sort(written, axis=None), np.sort(result.intensity_change, None))


def test_one_region_across_the_date_line_follows_rfc_7946(tmp_path):
    field = series(lat=2, lon=36).assign_coords(lat=[2.5, 7.5], lon=np.arange(5, 360, 10.0))
    regions = regionmask.Regions([shapely.box(170, 0, 190, 10, ccw=False)])
    attribute(field.eea.regional_mean(regions)).isel(region=0).eea.export(tmp_path / "a.geojson")
    (feature,) = json.loads((tmp_path / "a.geojson").read_text())["features"]
    parts = shapely.geometry.shape(feature["geometry"]).geoms
    assert sorted(part.bounds[::2] for part in parts) == [(-180, -170), (170, 180)]
    assert all(part.exterior.is_ccw for part in parts)


def test_stacked_cells_are_saved_and_exported(tmp_path):
    grid = series(lat=2, lon=2).assign_coords(lat=[40.0, 42.0], lon=[10.0, 12.0])
    result = attribute(grid.stack(cell=("lat", "lon")).isel(cell=[0, 1, 3]))
    for name, write in {"a.zarr": result.eea.save, "b.nc": result.eea.export}.items():
        write(tmp_path / name)
        stored = xr.load_dataset(tmp_path / name)
        assert stored.lon.values.tolist() == [10, 12, 12]
        np.testing.assert_array_equal(stored.p_value.squeeze(), result.p_value.squeeze())
