"""What a time step is. All data are simulated, and pandas gives the right values."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xeea
from tests.tools import no_compute

HOURS = pd.date_range("2001", "2002-12-31 23:00", freq="h", name="time")
HOUR = pd.Timedelta(hours=1)


def rain(times=HOURS):
    rng = np.random.default_rng(0)
    return pd.Series(rng.gamma(0.6, 1.5, len(times)) * (rng.random(len(times)) < 0.15), times)


def wettest(hourly):
    return hourly.resample("D").sum().resample("YS").max().values


def write_grib(path, hourly):
    """As ERA5: forecasts from 06 and 18 UTC, with each hour's amount at the end of its step."""
    import eccodes

    message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
    corners = {"latitudeOfFirst": 50, "latitudeOfLast": 49, "longitudeOfFirst": 2}
    keys = {f"{k}GridPointInDegrees": v for k, v in (corners | {"longitudeOfLast": 3}).items()}
    keys |= {"iDirectionIncrementInDegrees": 1, "jDirectionIncrementInDegrees": 1}
    for key, value in (keys | {"Ni": 2, "Nj": 2, "paramId": 228, "stepType": "accum"}).items():
        eccodes.codes_set(message, key, value)
    with path.open("wb") as file:
        for start, amount in hourly.items():
            issued = (start - 6 * HOUR).floor("12h") + 6 * HOUR
            step = (start - issued) // HOUR
            eccodes.codes_set(message, "dataDate", int(issued.strftime("%Y%m%d")))
            eccodes.codes_set(message, "dataTime", 100 * issued.hour)
            eccodes.codes_set(message, "stepRange", f"{step}-{step + 1}")
            eccodes.codes_set_values(message, np.full(4, amount / 1000))
            eccodes.codes_write(message, file)
    eccodes.codes_release(message)


def test_grib_through_cfgrib(tmp_path):
    hourly = rain(pd.date_range("2001-05-30 18:00", "2001-07-01 05:00", freq="h"))
    hourly[pd.Timestamp("2001-06-30 23:00")] = 50  # stamped in July, and fallen in June
    write_grib(tmp_path / "era5.grib", hourly)
    data = xr.open_dataset(tmp_path / "era5.grib", engine="cfgrib", chunks={}).tp
    assert data.dims == ("time", "step", "latitude", "longitude")
    with no_compute():
        found = data.eea.block_maxima(months=6)
    assert found.sizes == {"time": 1, "latitude": 2, "longitude": 2}
    np.testing.assert_allclose(1000 * found, wettest(hourly.loc["2001-06"])[0], rtol=1e-4)


def test_amounts_stamped_at_the_end():
    hourly = rain()
    data = xr.DataArray(hourly.values, {"time": HOURS + HOUR}, name="pr", attrs={"units": "mm"})
    bounds = xr.Variable(("time", "nv"), np.column_stack([HOURS, HOURS + HOUR]))
    bounded = data.to_dataset().assign(edges=bounds)
    bounded["time"] = bounded.time.assign_attrs(bounds="edges")
    with pytest.warns(xeea.XeeaWarning, match="stamps='end'"):
        grib = data.assign_attrs(GRIB_stepType="accum").eea.block_maxima()
    for found in data.eea.block_maxima(stamps="end"), bounded.eea.block_maxima().pr, grib:
        np.testing.assert_allclose(found, wettest(hourly))


@pytest.mark.parametrize("chunks", [None, 1000])
def test_running_totals(chunks):
    hourly = rain()
    totals = hourly.groupby(HOURS.date).cumsum().values / 1000
    data = xr.DataArray(totals, {"time": HOURS + HOUR}, name="tp", attrs={"units": "m"})
    data = data.chunk(chunks) if chunks else data
    with pytest.raises(ValueError, match="daily='last'"):
        data.eea.block_maxima(stamps="end").compute()
    found = data.eea.block_maxima(daily="last", stamps="end")
    np.testing.assert_allclose(1000 * found, wettest(hourly))


@pytest.mark.parametrize(
    "times",
    [
        HOURS[(HOURS.hour % 3 == 0) | (HOURS.year == 2002)],
        HOURS[(HOURS.hour % 6 == 0) | (HOURS.year == 2001)],
        HOURS.append(pd.DatetimeIndex(["2001-01-15 10:20"], name="time")).sort_values(),
        HOURS[HOURS.hour.isin([6, 12, 18])],
    ],
)
def test_uneven_sampling_keeps_a_constant(times):
    data = xr.DataArray(np.full(len(times), 300.0), {"time": times}, attrs={"units": "K"})
    np.testing.assert_allclose(data.eea.block_maxima(3), [300, 300])


def test_a_few_readings_may_be_missing_and_many_say_why():
    rng = np.random.default_rng(1)
    record, luck = pd.Series(rng.normal(20, 3, len(HOURS)), HOURS), rng.random(len(HOURS))
    kept = record[luck > 0.01]
    found = kept.to_xarray().eea.block_maxima(daily="max")
    np.testing.assert_array_equal(found, kept.resample("YS").max())
    with pytest.warns(xeea.XeeaWarning, match="max_missing"):
        assert record.where(luck > 0.3).to_xarray().eea.block_maxima(daily="max").isnull().all()


@given(st.integers(1, 12), st.integers(1, 12), st.sampled_from(["mean", "sum"]), st.booleans())
def test_means_of_days_and_of_months_agree_with_pandas(first, length, how, lazy):
    days = pd.date_range("1999", "2005-12-31", name="time")
    daily, months = rain(days), [(first - 1 + k) % 12 + 1 for k in range(length)]
    label = days.year + ((days.month >= first) & (first + length > 13))
    inside = days.month.isin(months)
    expected = daily[inside].groupby(label[inside]).agg(how).loc[2000:2005]
    for record in daily, daily.resample("MS").mean():
        data = record.to_xarray().assign_attrs(units="mm/day")
        found = (data.chunk(50) if lazy else data).eea.block_means(months=months, how=how)
        np.testing.assert_allclose(found.sel(time=expected.index), expected)


def test_a_window_of_calendar_days():
    days = pd.date_range("2000-07-01", "2005-06-30", name="time")
    daily, window = rain(days), ("12-20", "03-05")
    parts = [daily[f"{year - 1}-12-20" : f"{year}-03-05"] for year in range(2001, 2006)]
    data = daily.to_xarray()
    np.testing.assert_allclose(data.eea.block_means(days=window), [p.mean() for p in parts])
    np.testing.assert_allclose(
        data.eea.block_maxima(5, days=window), [p.rolling(5).mean().max() for p in parts]
    )
    with pytest.raises(ValueError, match="months.*days|days.*months"):
        data.eea.block_means(days=window, months=1)
