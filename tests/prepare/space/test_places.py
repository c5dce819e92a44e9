"""Places as files give them: projected, in radians, repeated, or numbered."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import regionmask
import shapely
import xarray as xr

import xeea

WORLD = xr.DataArray(
    np.zeros((180, 360)), {"lat": np.arange(-89.5, 90), "lon": np.arange(0.5, 360)}
)


@pytest.mark.parametrize("crs, sign", [(3413, 1), (3031, -1)])
def test_a_projected_disc_over_a_pole(crs, sign):
    disc = geopandas.GeoDataFrame(geometry=[shapely.Point(0, 0).buffer(2.2e6, 64)], crs=crs)
    edge = abs(geopandas.GeoSeries([shapely.Point(2.2e6, 0)], crs=crs).to_crs(4326).y[0])
    share = (1 - np.sin(np.radians(80))) / (1 - np.sin(np.radians(edge)))
    found = (WORLD + (sign * WORLD.lat > 80)).eea.regional_mean(disc)
    np.testing.assert_allclose(found, share, rtol=2e-3)


def test_a_projected_box_across_the_date_line():
    box = geopandas.GeoSeries(shapely.points([177, -178], [-19, -16]), crs=4326).to_crs(3832)
    fiji = geopandas.GeoDataFrame(geometry=[shapely.box(*box.total_bounds)], crs=3832)
    np.testing.assert_allclose((WORLD + WORLD.lon).eea.regional_mean(fiji), 179.5, rtol=1e-5)


def test_regions_by_name_and_by_path(tmp_path):
    field, srex = WORLD + WORLD.lat, regionmask.defined_regions.srex
    expected = field.eea.regional_mean(srex)
    np.testing.assert_array_equal(field.eea.regional_mean("srex"), expected)
    for name in "srex.geojson", "srex.shp":
        srex.to_geodataframe().set_crs(4326).to_file(tmp_path / name)
        np.testing.assert_allclose(field.eea.regional_mean(tmp_path / name), expected)
    with pytest.raises(ValueError, match="srex"):
        field.eea.regional_mean("atlantis")


def test_regions_with_two_labels():
    boxes = [shapely.box(0, 0, 1, 1), shapely.box(2, 0, 3, 1)]
    frame = geopandas.GeoDataFrame({"a": ["x", "x"], "b": ["p", "q"]}, geometry=boxes, crs=4326)
    found = (WORLD + WORLD.lon).eea.regional_mean(frame.dissolve(["a", "b"]))
    np.testing.assert_allclose(found, [0.5, 2.5])


def test_a_repeated_longitude_counts_once():
    field = xr.DataArray([[9.0, 1, 1, 1, 9]] * 2, {"lat": [-45, 45], "lon": [0, 90, 180, 270, 360]})
    field = field.expand_dims(time=[2000, 2001])
    np.testing.assert_allclose(xeea.gmst(field, baseline=None, smooth=None), 3)
    globe = regionmask.Regions([shapely.box(-180, -90, 180, 90)])
    np.testing.assert_allclose(field.eea.regional_mean(globe), 3)


def test_coordinates_in_radians():
    k = np.arange(3000) + 0.5
    lat, lon = np.arcsin(1 - k / 1500), (np.pi * (1 + 5**0.5) * k) % (2 * np.pi)
    coords = {
        name: ("ncells", values, {"standard_name": standard, "units": "radian"})
        for name, values, standard in [("clat", lat, "latitude"), ("clon", lon, "longitude")]
    }
    icon = xr.DataArray(np.degrees(lat), coords, "ncells").expand_dims(time=[2000, 2001])
    like = xr.DataArray(np.zeros((2, 1)), {"lat": [1.0, 48.0], "lon": [2.0]})
    found = xeea.combine({"icon": icon}, "model", like=like)
    assert abs(found - like.lat).max() < 3 and found.notnull().all()


def test_coordinates_repeated_at_every_time():
    values = np.random.default_rng(0).normal(290, 4, (365, 3, 3))
    lat, lon = np.meshgrid([40.0, 40.1, 40.2], [5.0, 5.1, 5.2], indexing="ij")
    dims, coords = (
        ("time", "south_north", "west_east"),
        {"time": pd.date_range("2001", periods=365)},
    )
    for name, one, units in ("XLAT", lat, "degree_north"), ("XLONG", lon, "degree_east"):
        coords[name] = dims, np.broadcast_to(one, values.shape), {"units": units}
    maxima = xr.DataArray(values, coords, dims).eea.block_maxima()
    like = xr.DataArray([[0.0]], {"lat": [40.1], "lon": [5.2]})
    assert xeea.combine({"wrf": maxima}, "model", like=like).item() == values[:, 1, 2].max()


def test_long_station_numbers_stay_apart():
    first, second = (
        xr.DataArray([[1.0, 2.0]] * 2, {"time": [2000, 2001], "station": [12345001, other]})
        for other in (12345004, 12345006)
    )
    with pytest.raises(ValueError, match="station"):
        xeea.combine({"a": first, "b": second}, "product")
