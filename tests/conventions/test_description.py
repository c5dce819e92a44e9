"""What is understood, whence, and what is doubted. All data are simulated."""

import dask.array
import numpy as np
import pandas as pd
import pint
import pytest
import regionmask
import xarray as xr
from shapely import box

import xeea
from tests.tools import no_compute, series

MONTHS = pd.date_range("2001", "2004", freq="MS")


def monthly(values=2.0, name="pr", **attrs):
    return xr.DataArray(values * np.ones(36), {"time": MONTHS[:-1]}, name=name, attrs=attrs)


def bounded(data, stamps, start=MONTHS[:-1], end=MONTHS[1:]):
    bounds = ("time", "nv"), np.c_[start, end]
    return data.assign_coords(time=stamps).to_dataset().assign(time_bnds=bounds)


def test_each_fact_says_whence_it_came():
    data = bounded(monthly(units="mm", cell_methods="time: sum", valid_min=0.0), MONTHS[1:])
    text = data.eea.describe()
    for line in "ends its step [file: time bounds]", "amount [file: cell_methods]", "below 0":
        assert line in text and "assumed" not in text
    told = data.eea.declare(stamps="start", kind="level", units="cm", missing=7).pr.eea.describe()
    assert told.count("[argument]") == 4 and "starts its step" in told and "7; below 0" in told
    assert "assumed   Each monthly step of pr starts" in monthly(units="mm").eea.describe()


def test_what_was_assumed_reaches_the_report(tmp_path):
    time = pd.date_range("1965", "2024-12", freq="MS")
    values = np.random.default_rng(0).gamma(9, 9, len(time))
    rain = xr.DataArray(values, {"time": time}, name="pr", attrs={"units": "mm"})
    totals = xeea.combine({"gauge": rain.eea.block_means(how="sum")}, "product")
    fit = totals.eea.fit(covariate=series().gmst, link="scale", n_boot=40)
    assert "gauge: The values of pr are amounts." in fit.eea.describe()
    fit.eea.attribute(return_period=10, warming=1).eea.report(tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "<li>Assumed of &#39;gauge&#39;: The values of pr are amounts." in page


def test_lazy_bounds_are_read_only_where_stamps_may_lie_on_them():
    unreadable = dask.array.from_delayed(dask.delayed(int)("x"), (36,), float)
    at_end = bounded(monthly(units="K").copy(data=unreadable), MONTHS[1:]).chunk()
    assert at_end.eea.block_means().time.values.tolist() == [2001, 2002, 2003]
    middle = MONTHS[:-1] + pd.Timedelta(days=14)
    untrue = bounded(monthly(units="K"), middle, middle - pd.Timedelta(days=30), middle).chunk()
    with no_compute():
        means = untrue.eea.block_means()
    with pytest.raises(ValueError, match="time_bnds.load"):
        means.compute()


def test_bounds_left_behind_by_a_shift_are_doubted():
    shifted = bounded(monthly(units="K"), MONTHS[:-1] + pd.DateOffset(years=1))
    with pytest.warns(xeea.XeeaWarning, match="bounds far from its stamps"):
        assert shifted.eea.block_means().time[0] == 2002


def test_a_mean_needs_each_of_its_months():
    data = monthly(units="K").drop_isel(time=12)
    with pytest.warns(xeea.XeeaWarning, match="are NaN"):
        assert data.eea.block_means().isnull().values.tolist() == [False, True, False]
    assert data.eea.block_means(max_missing=0.2).notnull().all()
    days = xr.DataArray(np.ones(334), {"time": pd.date_range("2001-02-01", "2001-12-31")})
    with pytest.warns(xeea.XeeaWarning, match="month's worth of days"):
        days.eea.block_means()
    with pytest.raises(ValueError, match="no whole year"):
        xeea.gmst(data[data.time.dt.month > 1], baseline=None)


@pytest.mark.parametrize(
    "name, attrs, is_amount",
    [
        ("zg", {"standard_name": "geopotential_height"}, False),
        ("pr", {"standard_name": "geopotential_height"}, False),
        ("x", {"long_name": "Height of the terrain's snow"}, False),
        ("x", {"long_name": "Rainfall depth"}, True),
        ("depth", {"cell_methods": "time: sum"}, True),
        ("pr", {"cell_methods": "time: sum within days time: maximum over days"}, False),
    ],
)
def test_metadata_outrank_names(name, attrs, is_amount):
    found = monthly(name=name, units="m", **attrs).eea.block_means(months=6)
    assert (found.units, found[0]) == (("m day-1", 2 / 30) if is_amount else ("m", 2))


def test_a_depth_that_says_nothing_is_doubted():
    with pytest.warns(xeea.XeeaWarning, match="amounts or levels"):
        monthly(name="x", units="m").eea.block_means()
    assert monthly(name="x", units="m").eea.declare(kind="level").eea.block_means()[0] == 2


def test_the_wettest_hour_stays_an_hours():
    hours = {"time": pd.date_range("2001", periods=8760, freq="h")}
    amount, rate = (
        xr.DataArray(np.full(8760, 2.0), hours, name="pr", attrs={"units": u})
        for u in ("mm", "mm/h")
    )
    for daily, expected in ("max", 2), ("sum", 48):
        maxima = {d.units: d.eea.block_maxima(daily=daily) for d in (rate, amount)}
        np.testing.assert_allclose(xeea.combine(maxima, "product"), expected)


def test_a_valid_range_left_behind_is_doubted():
    stale = monthly(np.linspace(0, 35, 36), units="mm/day", valid_range=[0.0, 20.0])
    with pytest.warns(xeea.XeeaWarning, match="many values outside its valid range"):
        xeea.combine({"a": stale}, "product")


def test_nines_are_doubted_before_a_mean_hides_them():
    wind = monthly(np.where(np.arange(36) == 5, 999.9, np.linspace(3, 9, 36)), units="knot")
    with pytest.warns(xeea.XeeaWarning, match="values such as 999.9"):
        wind.chunk().eea.block_means().compute()
    assert wind.eea.declare(missing=999.9).eea.block_means(max_missing=0.2)[0] < 9


@pytest.mark.parametrize("lazy", [False, True])
def test_coverage_of_each_step(lazy):
    places = {"time": [2001, 2002, 2003], "lat": [-45.0, 45.0], "lon": np.arange(9.0, 360, 18)}
    covered = np.arange(20) < np.array([20, 8, 1])[:, None, None] + np.zeros((2, 1))
    data = xr.DataArray(np.where(covered, 290.0, np.nan), places, attrs={"units": "K"})
    data, globe = data.chunk() if lazy else data, regionmask.Regions([box(-180, -90, 180, 90)])
    with pytest.warns(xeea.XeeaWarning) as caught:
        assert data.eea.regional_mean(globe).notnull().values.ravel().tolist() == [1, 1, 0]
    assert "5%" in str(caught[0].message) and "40%" in str(caught[1].message)
    assert data.eea.regional_mean(globe, max_missing=1).notnull().all()
    with pytest.warns(xeea.XeeaWarning, match="5% of the globe"):
        assert xeea.gmst(data, baseline=None, smooth=1, max_missing=0.5).count() == 1


def test_the_users_pint_is_left_alone():
    registry = pint.get_application_registry().get()
    monthly(units="furlong/fortnight").eea.block_means()
    assert pint.get_application_registry().get() is registry


@pytest.mark.parametrize(("unit", "per_second"), [("milli", 1e3), ("micro", 1e6), ("nano", 1e9)])
def test_bounds_in_fractions_of_a_second(unit, per_second, tmp_path):
    edges = pd.date_range("2003", "2005", freq="D").values
    seconds = edges.astype("M8[s]").astype(np.int64)
    pairs = np.c_[seconds[:-1], seconds[1:]] * int(per_second)
    values = np.r_[np.ones(364), 50, np.ones(366)]  # on New Year's Eve
    run = xr.Dataset(
        {
            "pr": ("time", values, {"units": "mm/day"}),
            "time_bnds": (("time", "nv"), pairs, {"units": f"{unit}seconds since 1970-01-01"}),
        },
        {"time": edges[1:]},
        {"source_id": "M", "experiment_id": "historical"},
    )
    run.to_netcdf(tmp_path / "a.nc")
    for data in run, xeea.open_archive(tmp_path, "pr", scenario="historical")["M"]:
        assert data.eea.block_maxima().pr.values.ravel().tolist() == [50, 1]
    with pytest.warns(xeea.XeeaWarning, match="cannot be read as times"):
        run.assign(
            time_bnds=run.time_bnds.assign_attrs(units="ticks since then")
        ).eea.block_maxima()
