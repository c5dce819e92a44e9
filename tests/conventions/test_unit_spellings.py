"""Units as files spell them, labels that cannot be true, and fill values."""

import numpy as np
import pytest
import xarray as xr

import xeea
from tests.tools import series


def yearly(value, units, **attrs):
    return xr.DataArray([value] * 2, {"time": [2000, 2001]}, attrs={"units": units} | attrs)


@pytest.mark.parametrize(
    "value, units, expected, target",
    [
        (30, "degrees Celsius", 303.15, "K"),
        (30, "deg C", 303.15, "K"),
        (300, "0.1 degC", 303.15, "K"),
        (86, "degrees_F", 30, "°C"),
        (303.15, "degrees Kelvin", 30, "Celsius"),
        (1, "mm/3hr", 8, "mm/day"),
        (1, "mm (6 h)-1", 4, "mm d-1"),
        (1e-4, "kg m**-2 s**-1", 8.64, "mm/day"),
        (1e-4, "kg/m2/s", 8.64, "mm per day"),
        (0.02, "m of water equivalent", 20, "mm"),
        (120, "0.1 mm", 12, "mm"),
        (1, "inches", 25.4, "mm"),
        (36, "km/h", 10, "m s-1"),
        (1013, "hPa", 101300, "Pa"),
        (1013, "mb", 1013, "hpa"),
        (30, "K from 273.15", 86, "degF"),
        (1e-4, "kg·m⁻²·s⁻¹", 0.36, "mm.h-1"),
        (8.64, "10^-3 m/d", 1, "1e-4 kg/(m2 s)"),
        (3600, "kt", 1852, "meter second-1"),
        (50, "%", 0.5, "1"),
    ],
)
def test_spellings(value, units, expected, target):
    both = xeea.combine({"a": yearly(expected, target), "b": yearly(value, units)}, "product")
    np.testing.assert_allclose(both, expected, rtol=1e-12)


@pytest.mark.parametrize("units", ["degrees Réaumur", "m/s", "9**9**9", "K/"])
def test_what_cannot_be_converted_is_refused(units):
    with pytest.raises(ValueError, match="correct the 'units'"):
        xeea.combine({"a": yearly(300, "K"), "b": yearly(300, units)}, "product")


@pytest.mark.parametrize(
    "first, second",
    [((30, "degC"), (30, "K")), ((300, "K"), (300, "degC")), ((40, "mm"), (40, "m"))],
)
def test_a_label_that_arithmetic_left_behind(first, second):
    data = series()
    sources = {
        name: (data.x / 32 * mean).assign_attrs(units=units)
        for name, (mean, units) in {"a": first, "b": second}.items()
    }
    with pytest.warns(xeea.XeeaWarning, match="units"):
        xeea.combine(sources, "product").eea.fit(covariate=data.gmst, link="shift", n_boot=0)


@pytest.mark.parametrize("fill", [-99.9, -999, -9999, -32768, 9.96921e36])
def test_usual_fill_values_are_never_data(fill):
    data = series()
    data.x[5] = fill
    with pytest.warns(xeea.XeeaWarning, match="fill values"):
        assert data.eea.fit(link="shift", n_boot=0).n_samples == 59


@pytest.mark.parametrize("name", ["_FillValue", "missing_value"])
def test_declared_fill_values_are_never_data(name):
    data = series()
    data.x[5] = -1
    data.x.attrs[name] = -1
    assert data.eea.fit(link="shift", n_boot=0).n_samples == 59
