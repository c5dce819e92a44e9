import geopandas
import numpy as np
import pytest
import regionmask
import xarray as xr
from shapely import box

import xeea
from tests.analysis.test_combine import GLOBAL, VARIANTS, field, rotated_grid
from tests.tools import no_compute


def band(south, north):
    return np.sin(np.radians(north)) - np.sin(np.radians(south))


def mean_over(data, *bounds, **options):
    return data.eea.regional_mean(regionmask.Regions([box(*bounds)]), **options).values.ravel()[0]


@pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS)
def test_overlap_times_area_in_any_convention(variant):
    data = variant(GLOBAL)
    rows = 1000 * np.average([45, 55], weights=[band(47, 50), band(50, 58)])
    for west in -8, 352:
        assert mean_over(data, west, 47, west + 15, 58) == pytest.approx(
            rows + (3 * 350 + 2 * 10) / 15, rel=1e-6
        )
    assert mean_over(data, 170, 47, 187, 58) == pytest.approx(
        rows + (5 * 170 + 10 * 180 + 2 * 190) / 17, rel=1e-6
    )
    assert mean_over(data, 11, 41, 11.01, 41.01) == pytest.approx(45010)


def test_gaussian_latitudes_cover_the_sphere():
    lat = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(48)[0]))
    data = (
        np.sin(np.radians(field(lat, np.arange(0, 360, 30)) * 0 + xr.DataArray(lat, dims="lat")))
        ** 2
    )
    assert mean_over(data, -180, -90, 180, 90) == pytest.approx(1 / 3, abs=3e-4)


def test_agrees_with_regionmasks_own_fractions():
    data = field(np.arange(-89, 90, 2), np.arange(1, 360, 2))[0] / 1000
    regions = regionmask.defined_regions.srex
    expected = data.weighted(regions.mask_3D_frac_approx(data) * np.cos(np.radians(data.lat))).mean(
        ["lat", "lon"]
    )
    found = data.eea.regional_mean(regions)
    np.testing.assert_allclose(found, expected, atol=0.05)
    assert list(found.abbrevs.values) == list(expected.abbrevs.values)


def test_rotated_grid():
    data = rotated_grid().copy(data=rotated_grid().lat.values)
    with no_compute():
        lazy = data.chunk(rlon=9).eea.regional_mean(regionmask.Regions([box(0, 46, 10, 52)]))
    assert [lazy.values[0], mean_over(data, 0, 46, 10, 52)] == pytest.approx([48.94] * 2, abs=0.03)


@pytest.mark.parametrize("lazy", [False, True])
def test_nan_fill_values_and_sea_are_left_out(lazy):
    data = GLOBAL.chunk(lon=2) if lazy else GLOBAL
    land = xr.ones_like(data[0]).where(data.lon != 10, 0.25).where(data.lon != 20, False)
    assert mean_over(data.where(data.lon != 10), -5, 40, 25, 50) == pytest.approx(45010)
    assert mean_over(data, -5, 40, 25, 50, land_mask=land) == pytest.approx(45002)
    with pytest.warns(xeea.XeeaWarning, match="fill values"):
        assert mean_over(data.where(data.lon != 10, 1e20), -5, 40, 25, 50) == pytest.approx(45010)


def test_geodataframe_in_any_projection_and_lazily():
    frame = geopandas.GeoDataFrame({"name": ["Alps"]}, geometry=[box(6, 44, 16, 48)], crs=4326)
    with no_compute():
        found = GLOBAL.chunk(lat=3).eea.regional_mean(frame.to_crs(3857))
    assert found.names.item() == "Alps" and found[0, 0].values == pytest.approx(45011)


def test_an_empty_mean_is_never_silent():
    data, regions = (
        field([40, 50], [0, 10]),
        regionmask.Regions([box(0, 40, 5, 45), box(90, 0, 99, 9)], names=["in", "out"]),
    )
    for given in data, data.chunk():
        with pytest.warns(xeea.XeeaWarning, match="no cell with values in 'out'"):
            assert given.eea.regional_mean(regions)[0].isnull().values.tolist() == [False, True]
    with pytest.raises(ValueError, match="No region overlaps"):
        data.eea.regional_mean(regions[[1]])
    with pytest.raises(ValueError, match="mask.notnull"):
        data.eea.regional_mean(regions, land_mask=0 * data[0])
    with pytest.raises(TypeError, match="regionmask.Regions or a GeoDataFrame"):
        data.eea.regional_mean(box(0, 0, 1, 1))
