import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.callbacks import Callback
from hypothesis import given
from hypothesis import strategies as st

import xeea
from tests.tools import no_compute


def days(start="2000-01-01", end="2003-12-30", calendar="standard", freq="D", **attrs):
    time = xr.date_range(start, end, freq=freq, calendar=calendar)
    return xr.DataArray(
        np.random.default_rng(0).gamma(2, size=len(time)), {"time": time}, attrs=attrs, name="x"
    )


@given(
    st.sampled_from(["standard", "noleap", "360_day", "all_leap", "julian"]),
    st.integers(1, 12),
    st.sampled_from([None, [6, 7, 8], [12, 1, 2], [10, 11, 12, 1, 2, 3]]),
    st.sampled_from([None, 5, 100, 365, 2000]),
    st.sampled_from([0, 0.03, 0.1]),
    st.sampled_from([("sum", "maxima"), ("mean", "minima")]),
    st.booleans(),
)
def test_against_pandas(calendar, window, months, chunk, missing, reduction, absent):
    every = days("1999-01-01", "2004-12-30", calendar)
    lost = np.random.default_rng(1).random(every.size) < missing
    data = every.where(~lost & every.time.dt.year.isin([2000, 2001, 2002]))
    month, season = pd.Series(data.time.dt.month), months or range(1, 13)
    block = pd.Series(data.time.dt.year) + ((season[0] > season[-1]) & (month >= season[0]))
    values = pd.Series(data.values).where(month.isin(season))
    how, extreme = reduction
    expected = values.rolling(window).agg(how).groupby(block).agg(extreme[:3])
    expected = expected.where(values[month.isin(season)].isna().groupby(block).mean() <= 0.1)

    data = data.dropna("time") if absent else data.sel(time=slice("2000", "2002"))
    with no_compute():
        reduce = getattr((data.chunk(time=chunk) if chunk else data).eea, f"block_{extreme}")
        found = reduce(window, months=months, how=how)
    assert (found.chunks is None) == (chunk is None)
    np.testing.assert_allclose(found.reindex(time=expected.index.values), expected, rtol=1e-12)


def test_daily_chunks_are_held_one_at_a_time():
    data = days(end="2099-12-30").chunk(time=400) + xr.DataArray(np.zeros(100), dims="cell")
    held = []

    def count(key, result, graph, state, worker):
        shapes = [np.shape(v) for v in state["cache"].values() if isinstance(v, np.ndarray)]
        held.append(sum(100 in shape and max(shape) >= 400 for shape in shapes))

    with Callback(posttask=count):
        data.eea.block_maxima(3).compute(scheduler="sync", optimize_graph=False)
    assert max(held) == 1


def test_incomplete_blocks_by_cell_and_an_unfinished_event_year():
    data = days(end="2003-07-31") + xr.DataArray([0, 0], dims="cell")
    data[400:450, 1] = np.nan
    assert data.eea.block_maxima().isnull().values.T.tolist() == [[0, 0, 0, 1], [0, 1, 0, 1]]
    assert data.eea.block_maxima(keep_years=2003)[-1, 0] == data.sel(time="2003").max()
    winters = days().eea.block_maxima(months=[1, 2, 12])
    assert winters.isnull().to_series().to_dict() == {2000: 1, 2001: 0, 2002: 0, 2003: 0, 2004: 1}


@pytest.mark.parametrize("chunk", [None, 7, 1000])
@pytest.mark.parametrize(
    ("attrs", "options", "rule"),
    [
        ({"units": "K"}, {}, "mean"),
        ({"units": "K"}, {"daily": "max"}, "max"),
        ({"units": "K", "cell_methods": "time: maximum"}, {}, "max"),
        ({"units": "m", "long_name": "Total precipitation"}, {}, "sum"),
        ({"units": "kg m-2 s-1"}, {"how": "sum"}, "mean"),
    ],
)
def test_sub_daily_data_become_days_first(chunk, attrs, options, rule):
    data = days(end="2001-12-31 18:00", freq="6h", **attrs)
    data[5] = 25  # its day lacks a step, so it must not count
    expected = (
        getattr(data.resample(time="D"), rule)().drop_isel(time=1).eea.block_maxima(2, **options)
    )
    data = data.drop_isel(time=6)
    xr.testing.assert_allclose(
        (data.chunk(time=chunk) if chunk else data).eea.block_maxima(2, **options), expected
    )


@pytest.mark.parametrize("fill", [1e20, 9.96921e36, np.inf, -999.9])
def test_fill_values_are_never_extremes(fill):
    data = days().astype(np.float32)
    filled, clean = (data.where(data.time != data.time[9], value) for value in (fill, np.nan))
    with pytest.warns(xeea.XeeaWarning, match="fill values"):
        xr.testing.assert_equal(
            filled.chunk(time=99).eea.block_maxima().compute(), clean.eea.block_maxima()
        )
        xr.testing.assert_equal(filled.eea.block_minima(), clean.eea.block_minima())


def test_unsorted_integer_and_dataset_input():
    data = (10 * days(units="mm")).astype(np.int16).assign_attrs(units="mm")
    dataset = xr.Dataset({"x": data[::-1], "time_bnds": data[::-1].expand_dims(bnds=2)})
    assert list(dataset.eea.block_maxima()) == ["x"]
    xr.testing.assert_identical(
        dataset.eea.block_maxima(3).x, data.astype(float).eea.block_maxima(3)
    )


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (days(freq="MS"), {}, "need daily or finer"),
        (days()[[0, 1, 1, *range(2, 50)]], {}, "2000-01-02.* comes twice"),
        (days().assign_coords(time=np.arange(1460)), {}, "need dates"),
        (days(freq="6h", units="m"), {}, "daily='sum'"),
        (days(), {"months": [0, 1]}, "from 1 to 12"),
        (days(), {"max_missing": 10}, "share of days"),
        (days(), {"window": 40, "months": 7}, "Shorten the window"),
        (days(), {"how": "max"}, "Choose from 'mean', 'sum'"),
    ],
)
def test_mistakes(data, options, message):
    with pytest.raises(ValueError, match=message):
        data.eea.block_maxima(**options)
