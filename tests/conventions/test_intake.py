"""Data in the containers that other libraries hand out."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeea
from tests.tools import assert_same, no_compute, series

DAYS = pd.date_range("2001", "2002-12-31", name="time")
VALUES = np.random.default_rng(0).normal(290, 5, 730)
MAXIMA = VALUES.reshape(2, 365).max(axis=1)


@pytest.mark.parametrize(
    "name, attrs", [("valid_time", {"standard_name": "time"}), ("t", {"axis": "T"}), ("DATE", {})]
)
def test_time_is_found_by_its_attributes_or_its_type(name, attrs):
    coords = {name: (name, DAYS, attrs), "expver": (name, ["0001"] * 730), "number": 0}
    data = xr.Dataset({"t2m": (name, VALUES, {"units": "K"})}, coords).chunk(100)
    with no_compute():
        maxima = data.eea.block_maxima()
    np.testing.assert_array_equal(maxima.t2m, MAXIMA)


@pytest.mark.parametrize("zone", ["UTC", "Europe/London", "Pacific/Auckland"])
def test_days_are_those_of_the_time_zone(zone):
    values = np.where(np.arange(730) == 365, 330.0, VALUES)  # on New Year's Day
    record = pd.Series(values, DAYS.tz_localize(zone))
    np.testing.assert_array_equal(record.to_xarray().eea.block_maxima(), [MAXIMA[0], 330])


@pytest.mark.parametrize("dtype", ["Float64", "Int32"])
def test_pandas_extension_types(dtype):
    table = pd.DataFrame({"x": VALUES.round()}, DAYS).astype(dtype)
    table.iloc[3] = pd.NA
    np.testing.assert_array_equal(table.to_xarray().eea.block_maxima().x, MAXIMA.round())


def test_periods_are_times():
    record = pd.Series(VALUES, DAYS.to_period("D"))
    np.testing.assert_array_equal(record.to_xarray().eea.block_maxima(), MAXIMA)
    data = series()
    periods = data.assign_coords(time=pd.period_range("1965", periods=60, freq="Y"))
    assert_same(*(d.eea.fit(link="shift", n_boot=0) for d in (periods, data)), ["params"])


@pytest.mark.parametrize(
    "units, offset, value",
    [("degC", 0, 999.9), ("degC", 0, 99.9), ("mm", 0, 9999.9), ("K", 273, 0)],
)
def test_a_stray_value_is_not_fitted_silently(units, offset, value):
    data = series(cell=3)
    data["x"] = (data.x + offset).astype(np.float32).assign_attrs(units=units)
    data.x[2, 5] = value
    with pytest.warns(xeea.XeeaWarning, match=f"values such as {value} that"):
        data.eea.fit(link="shift", n_boot=0)


def test_nines_among_their_like_are_data():
    data = series()
    data["x"] = (data.x - data.x.max() + 999.9).assign_attrs(units="hPa")
    assert data.eea.fit(link="shift", n_boot=0).n_samples == 60


def test_a_text_variable_is_skipped_by_name():
    table = pd.DataFrame({"PRCP": VALUES, "Q_FLAG": [None] * 729 + ["I"]}, DAYS)
    with pytest.warns(xeea.XeeaWarning, match="Q_FLAG"):
        np.testing.assert_array_equal(table.to_xarray().eea.block_maxima().PRCP, MAXIMA)


def test_a_pint_quantity_keeps_its_units():
    from cf_xarray.units import units

    data = series()
    kelvin = data.x.copy(data=units.Quantity(data.x.values + 273.15, "K")).drop_attrs()
    both = xeea.combine({"plain": data.x, "pint": kelvin}, "product")
    np.testing.assert_allclose(both.sel(product="pint"), data.x)


def test_a_tree_is_a_dictionary_of_sources():
    sources = {name: series(seed=seed) for seed, name in enumerate("AB")}
    fits = [
        xeea.combine(given, "model").eea.fit(link="shift", n_boot=0)
        for given in (sources, xr.DataTree.from_dict(sources))
    ]
    assert_same(*fits, ["params"])
    daily = xr.DataTree.from_dict({"A": xr.Dataset({"x": ("time", VALUES)}, {"time": DAYS})})
    np.testing.assert_array_equal(daily.eea.block_maxima()["A"].x, MAXIMA)
