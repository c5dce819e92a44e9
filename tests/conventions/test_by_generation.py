"""One simulated truth, written out in every convention. Each route must give its answer back."""

import functools
import tempfile
import warnings
from datetime import timedelta
from pathlib import Path

import cftime
import numpy as np
import regionmask
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st
from shapely import box

import xeea

LAT, LON, YEARS = [-45.0, 45.0], [60.0, 180.0, 300.0], [2003, 2004]
GLOBE = regionmask.Regions([box(-180, -90, 180, 90)])
# Each unit's values, from millimetres in a step of so many days or from degC.
AMOUNTS = {"mm": 1, "m": 1e-3, "kg m-2": 1, "inches": 1 / 25.4, "0.1 mm": 10}
RATES = {"mm/day": 1, "kg m**-2 s**-1": 1 / 86400, "mm h-1": 1 / 24, "mm/3hr": 1 / 8}
TEMPERATURES = {"degC": (1, 0), "K": (1, 273.15), "°F": (1.8, 32), "kelvin @ 273.15": (1, 0)}
MORE = 2 if settings.default.max_examples < 100 else 1


@functools.cache
def truth(calendar):
    """The edges of three-hour steps; and rain and temperature by step, in all but the last cell."""
    first, last = (cftime.datetime(y, 1, 1, calendar=calendar) for y in (YEARS[0], YEARS[-1] + 1))
    hours = np.arange(0, 24 * (last - first).days + 1, 3)
    edges = cftime.num2date(hours, f"hours since {YEARS[0]}-01-01", calendar)
    rng, shape = np.random.default_rng(0), (len(hours) - 1, 2, 3)
    cycle = 12 * np.cos(hours[:-1, None, None] / 1390)
    return edges, rng.gamma(0.5, 2, shape), 12 - cycle + rng.normal(0, 3, shape)


@functools.cache
def cuts(calendar, step):
    """Where among the three-hour steps each longer one starts."""
    key = {
        "3h": lambda t: t,
        "6h": lambda t: (t.dayofyr, t.hour // 6),
        "day": lambda t: t.day,
        "month": lambda t: t.month,
        "year": lambda t: t.year,
    }[step]
    keys = [key(edge) for edge in truth(calendar)[0]]
    return np.flatnonzero([True, *map(lambda a, b: a != b, keys[1:], keys)])


def reduced(calendar, step, is_rain):
    at, values = cuts(calendar, step), truth(calendar)[2 - is_rain]
    return np.add.reduceat(values, at[:-1]) / (1 if is_rain else np.diff(at)[:, None, None])


@st.composite
def forms(draw):
    def pick(*options):
        return draw(st.sampled_from(options))

    step = pick("day", "month", "6h", "3h")
    special = {"month": ["mean amount", "per month"], "day": []}.get(step, ["running"])
    kind = pick("level", "amount", "rate", *special)
    stamp = "end" if kind == "running" else pick("start", "middle", "end")
    told = {"start": ["nothing", "argument"], "middle": ["nothing"], "end": ["argument"]}[stamp]
    return {
        "step": step,
        "kind": kind,
        "stamp": stamp,
        "told": pick("bounds", "bounds, declared", *told, *["lost"] * (kind != "running")),
        "calendar": pick("proleptic_gregorian", "noleap", "360_day", "standard", "all_leap"),
        "units": pick(*{"level": TEMPERATURES, "rate": RATES}.get(kind, AMOUNTS)),
        "packing": pick(None, "i2", "i2 decoded", "unsigned", "unsigned decoded"),
        "mask": pick("_FillValue", "missing_value", "valid_range", "valid_max", "undeclared"),
        "names": pick(("time", "lat", "lon"), ("valid_time", "latitude", "longitude"), "tyx"),
        "chunk": pick(None, 1000, 365),
        "turned": draw(st.booleans()),
    }


def stored(values, packing, mask):
    """With the last cell missing."""
    attrs, code, top = {}, {"undeclared": -9999.0}.get(mask, 7e7), 6e7
    if packing:
        is_unsigned = "unsigned" in packing and mask != "undeclared"
        step, start = np.ptp(values) / 60000, -30000 * (not is_unsigned)
        attrs = {"scale_factor": step, "add_offset": values.min() - start * step}
        attrs |= {"_Unsigned": "true"} if is_unsigned else {}
        values = np.round((values - attrs["add_offset"]) / step)
        code, top = -32767 if mask == "undeclared" else start + 61000, start + 60000
    values = np.where(np.arange(6).reshape(2, 3) == 5, code, values)
    low = 0 if "_Unsigned" in attrs else -30000
    code, low, top = np.array([code, low, top]).astype("i2" if packing else float)
    said = {"valid_range": np.array([low, top]), "valid_max": top}.get(mask, code)
    attrs |= {} if mask == "undeclared" else {mask: said}
    return values.astype(int).astype("i2") if packing else values, attrs


def written(step, kind, stamp, told, calendar, units, packing, mask, names, chunk, turned):
    at, edges = cuts(calendar, step), truth(calendar)[0]
    start, end, days = edges[at[:-1]], edges[at[1:]], np.diff(at)[:, None, None] / 8
    values, methods = reduced(calendar, step, kind != "level"), "area: time: mean"
    if kind == "level":
        values = values * TEMPERATURES[units][0] + TEMPERATURES[units][1]
    elif kind == "rate":
        values = values / days * RATES[units]
    else:
        values, methods = values * AMOUNTS[units], "time: sum (interval: 1 hour)"
    if kind == "mean amount":
        values, methods = values / days, "time: sum within days time: mean over days"
    if kind == "running":
        n = round(1 / days[0].item())
        values = values.reshape(-1, n, 2, 3).cumsum(axis=1).reshape(-1, 2, 3)
        start = np.repeat(start[::n], n)
    values, attrs = stored(values, packing, mask)
    attrs |= {"units": units + " per month" * (kind == "per month"), "cell_methods": methods}
    stamps = {"start": start, "end": end, "middle": start + (end - start) / 2}[stamp]
    bounds = np.column_stack([start, end])
    if calendar == "proleptic_gregorian":
        stamps, bounds = (
            (np.datetime64(f"{YEARS[0]}") + (t - edges[0]).astype("m8[s]"))
            for t in (stamps, bounds)
        )
    (time, lat, lon), is_bounded = names, "bounds" in told or told == "lost"
    coords = {
        time: (time, stamps, {"bounds": "edges"} if is_bounded else {}),
        lat: (lat, LAT, {"units": "degrees_north"}),
        lon: (lon, LON, {"standard_name": "longitude"}),
    }
    data = xr.Dataset({"v": ((time, lat, lon), values, attrs)}, coords)
    data = xr.decode_cf(data, decode_times=False) if "decoded" in str(packing) else data
    data = data.assign(edges=((time, "nv"), bounds)) if is_bounded else data
    data = data.transpose(lon, time, ...) if turned else data
    return data.chunk({time: chunk}) if chunk else data


def as_given(data, form):
    if form["told"] == "argument":
        running = "running" if form["kind"] == "running" else None
        return data.v.eea.declare(stamps=form["stamp"], statistic=running)
    if form["told"] == "bounds, declared":
        return data.eea.declare().v
    return data.v if form["told"] == "lost" else data


def through_an_archive(data):
    data = data.assign_attrs(source_id="M", experiment_id="historical")
    return xeea.open_archive({"run": data}, "v", scenario="historical")["M"].isel(member=0)


def from_a_file(data, folder):
    data.assign_attrs(source_id="M", experiment_id="historical").to_netcdf(Path(folder) / "a.nc")
    return xeea.open_archive(folder, "v", scenario="historical")["M"].isel(member=0)


def variable(data):
    return data.v if isinstance(data, xr.Dataset) else data


ROUTES = "plain", "space first", "time first", "first", "second", "archive", "file", "gmst", "saved"


HOURS = {
    **{"step": "6h", "kind": "amount", "stamp": "start", "told": "bounds", "calendar": "noleap"},
    **{"units": "mm", "packing": None, "mask": "_FillValue", "names": "tyx"},
    **{"chunk": None, "turned": False},
}


@example(HOURS, "first", False, HOURS | {"stamp": "middle", "chunk": 1000})
@example(HOURS | {"stamp": "middle", "told": "nothing"}, "first", True, HOURS | {"stamp": "end"})
@example(HOURS | {"stamp": "end", "chunk": 1000}, "file", True, HOURS)
@settings(max_examples=MORE * settings.default.max_examples)
@given(forms(), st.sampled_from(ROUTES), st.booleans(), forms())
def test_every_route_gives_the_truth(form, route, extremes, other):
    is_rain, calendar = form["kind"] != "level", form["calendar"]
    route = "plain" if route == "gmst" and is_rain else route
    if route in ("file", "saved") and form["packing"] == "unsigned decoded":
        form = form | {"packing": "unsigned"}  # which xarray would write without its _Unsigned
    extremes = extremes and form["step"] != "month" and route != "gmst"
    expected = reduced(calendar, "year", is_rain)
    if extremes:
        daily = reduced(calendar, "day", is_rain)
        daily = daily.reshape(-1, 6)[:, :5].mean(axis=1) if route == "space first" else daily
        expected = np.maximum.reduceat(daily, cuts(calendar, "year")[:-1] // 8)
    if route in ("space first", "time first", "gmst") and expected.ndim > 1:
        expected = expected.reshape(-1, 6)[:, :5].mean(axis=1)
    elif expected.ndim > 1:
        expected = np.where(np.arange(6).reshape(2, 3) == 5, np.nan, expected)

    def yearly(data):
        how = {"how": "sum"} if is_rain else {}
        return data.eea.block_maxima() if extremes else data.eea.block_means(**how)

    with warnings.catch_warnings(record=True) as caught, tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("always", xeea.XeeaWarning)
        warnings.simplefilter("ignore", xr.SerializationWarning)
        whole = written(**form)
        data = as_given(whole, form)
        if route in ("first", "second"):
            shared = {key: form[key] for key in ("step", "calendar", "names")}
            is_alike = (other["kind"] != "level") == is_rain and other["step"] == form["step"]
            is_alike &= "running" not in (form["kind"], other["kind"])  # whose steps may differ
            other = (other if is_alike and other["told"] != "lost" else form) | shared
            pair = {"a": data, "b": as_given(written(**other), other)}
            pair = {name: pair[name] for name in ("ab" if route == "first" else "ba")}
            data = xeea.combine(pair, "product").sel(product="a")
        elif route in ("archive", "file"):
            data = data if isinstance(data, xr.Dataset) else data.to_dataset()
            data = through_an_archive(data) if route == "archive" else from_a_file(data, folder)
        elif route == "saved":
            data.to_netcdf(path := Path(folder) / "saved.nc")
            data = xr.load_dataset(path)
        if route == "gmst":
            found = xeea.gmst(data, baseline=None, smooth=None, max_missing=0.2)
        elif route == "space first":
            found = yearly(variable(data.eea.regional_mean(GLOBE))).isel(region=0)
        elif route == "time first":
            found = yearly(data).eea.regional_mean(GLOBE).isel(region=0)
        else:
            found = yearly(data).transpose("time", *form["names"][1:])
        units = "degC" if not is_rain else "mm/day" if extremes else "mm"
        found = variable(found).reindex(time=YEARS)
        like = found.drop_attrs(deep=False).assign_attrs(units=units)
        found = xeea.combine({"a": like, "b": found}, "product").sel(product="b").values
    said = {str(w.message) for w in caught if w.category is xeea.XeeaWarning}
    if form["told"] == "lost" and any("time bounds that are not here" in text for text in said):
        assert form["stamp"] != "middle"
        if form["stamp"] == "end":
            return
    assert [text for text in said if "fill values" not in text and "not here" not in text] == []
    np.testing.assert_allclose(found, expected, rtol=2e-3 if form["packing"] else 1e-9)


@given(
    st.sampled_from(["start", "middle", "end"]),
    st.sampled_from(["noleap", "360_day", "standard"]),
    st.sampled_from([1, 7, 10]),
    st.sampled_from([(False, False), (True, False), (False, True), (True, True)]),
    st.sampled_from(["member", "number", "ens"]),
)
def test_a_yearly_value_meets_its_own_covariate(stamp, calendar, month, options, member):
    (lazy, combined), years = options, np.arange(1981, 2011)
    month = 1 if stamp == "middle" else month
    end = np.array([cftime.datetime(y + (month == 1), month, 1, calendar=calendar) for y in years])
    start = np.array([t.replace(year=t.year - 1) for t in end])
    stamps = {"start": start, "end": end, "middle": start + timedelta(180)}[stamp]
    rng = np.random.default_rng(0)
    index = xr.DataArray(rng.normal(size=40), {"time": np.arange(1976, 2016)}, name="index")
    values = 2 * index.sel(time=years).values + rng.normal(0, 3, (2, 30))
    data = xr.Dataset(
        {"x": ((member, "time"), values), "time_bnds": (("time", "nv"), np.c_[start, end])},
        {"time": stamps, member: (member, [0, 1], {"standard_name": "realization"})},
    )
    data = data.chunk() if lazy else data
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*across New Year")
        data = xeea.combine({"A": data}, "model") if combined else data
        fit = data.eea.fit("x", covariate=index, link="shift", distribution="normal", n_boot=0)
    expected = np.polyfit(np.tile(index.sel(time=years), 2), values.ravel(), 1)[0]
    np.testing.assert_allclose(fit.params.sel(parameter="trend_index"), expected, rtol=1e-6)
