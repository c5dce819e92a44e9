import numpy as np
import pytest
import xarray as xr

import xeea
from tests.simulated_archive import run
from tests.tools import no_compute, quietly


@pytest.mark.parametrize(
    ("gistemp", "knmi", "last"),
    [
        ("gmst/GLB.Ts+dSST.csv", "gmst/knmi_gistemp_smoothed.dat", 2021),
        ("france-heat/Xo/GMST_GISTEMP_tas_year_1880-2024.nc", "iberia-rain/ts-obs/gmst.dat", 2023),
    ],
)
def test_gistemp_smoothed_is_knmis(shared, gistemp, knmi, last):
    path = shared / "data" / gistemp
    with quietly():
        found = xeea.gmst(xr.load_dataset(path) if path.suffix == ".nc" else xeea.read_series(path))
        gap = abs(found - xeea.read_series(shared / "data" / knmi)).sel(time=slice(1882, last))
    # Releases differ by about 0.01; a window one year off would differ by 0.03 on average.
    assert gap.size > 130 and gap.max() < 0.025 and gap.mean() < 0.008


def test_a_field_is_weighted_by_area_and_smoothed():
    lat = np.arange(-87.5, 90, 5)
    tas = xr.concat([run("tas", 1951, 1990, seed=s, lat=lat).tas for s in (0, 1)], "member").astype(
        float
    )
    tas = tas + tas.lat**2 * tas.time.dt.year / 1e5
    monthly = tas.weighted(np.cos(np.radians(tas.lat))).mean(["lat", "lon"])
    yearly = (monthly * tas.time.dt.days_in_month / 365).groupby("time.year").sum()
    anomaly = yearly - yearly.sel(year=slice(1951, 1980)).mean("year")
    with no_compute():
        found = xeea.gmst(tas.chunk(time=50, lat=9))
    assert found.dims == ("member", "time") and found.name == "gmst"
    np.testing.assert_allclose(
        found, anomaly.rolling(year=4, center=True, min_periods=1).mean(), atol=1e-9
    )
    np.testing.assert_allclose(
        found.sel(time=1970), anomaly.sel(year=slice(1968, 1971)).mean("year"), atol=1e-9
    )
    np.testing.assert_allclose(xeea.gmst(tas, baseline=None, smooth=None), yearly)


def test_incomplete_years_are_nan_and_late_members_borrow_a_baseline():
    tas = run("tas", 1951, 1990).tas[:-3]
    found = xeea.gmst(xr.concat([tas, tas.where(tas.time.dt.year > 1982)], "member"), smooth=1)
    assert found[:, -1].isnull().all() and found[1].count() == 7
    np.testing.assert_allclose(found[1, -5:], found[0, -5:])


def test_mistakes():
    tas = run("tas", 1990, 2000).tas
    with pytest.raises(ValueError, match="1990-2000, which miss the baseline"):
        xeea.gmst(tas)
    with pytest.raises(ValueError, match="is in 'mm'"):
        xeea.gmst(tas.assign_attrs(units="mm"))
    with pytest.warns(xeea.XeeaWarning, match="of the globe"):
        xeea.gmst(tas.assign_coords(lat=[40, 50]), baseline=None)
