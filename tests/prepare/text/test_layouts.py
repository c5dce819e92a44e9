"""A simulated record, written out in each layout and as each producer does."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import xeea

STAMPS = {
    "YS": [("year", "%Y"), ("Date", "%Y-%m-%d")],
    "MS": [("Year|Month", "%Y|%m"), ("date", "%Y-%m"), ("yyyymm", "%Y%m"), ("Jahr|Monat", "%Y|%b")],
    "D": [
        *(("date", form) for form in ("%Y-%m-%d", "%d.%m.%Y", "%Y%m%d", "%Y-%m-%dT09:00")),
        *(("YEAR|" + day, "%Y|%j") for day in ("DOY", "day", "day_of_year")),
        ("day|month|year", "%d|%m|%Y"),
        ("YYYY|MM|DD", "%Y|%m|%d"),
    ],
    "h": [
        *(("time", form) for form in ("%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%SZ", "%Y%m%d%H")),
        ("Date|Time", "%Y-%m-%d|%H:%M"),
        ("date|hhmm", "%Y%m%d|%H%M"),
        ("year|doy|hour", "%Y|%j|%H"),
        ("year|month|day|hour", "%Y|%m|%d|%H"),
    ],
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("layouts") / "record.txt"

    def read(lines, **options):
        path.write_text("\n".join(lines), "utf-8")
        return xeea.read_series(path, **options)

    return read


@given(
    st.sampled_from([(step, *form) for step, forms in STAMPS.items() for form in forms]),
    st.sampled_from([",", ";", "\t", "  "]),
    st.sampled_from([[""], ["0123"], ["1987", "Oslo"]]),
    st.permutations(["time", "station", "value", "flag"]),
    st.sampled_from(["", "# "]),
    st.sampled_from([("NA", "T"), ("-9999", "0"), ("M", "trace"), ("88.8", "0.0")]),
    st.booleans(),
)
def test_any_layout(read, stamp, delimiter, stations, order, mark, codes, backwards):
    step, heading, form = stamp
    times = pd.date_range("2000-12-31" if step == "h" else "2000-12-01", periods=60, freq=step)
    truth = np.random.default_rng(0).integers(1, 500, (len(stations), 60)) / 10
    truth[:, 3:5] = np.nan, 0
    order = [part for part in order if part != "station" or stations[0]]
    names = {"time": heading, "station": "STATION", "value": "Rain (mm)", "flag": "flag"}
    lines = []
    for station, record in zip(stations, truth, strict=True):
        texts = [*map(str, record[:3]), *codes, *map(str, record[5:])]
        for time, text in zip(times, texts, strict=True):
            row = {"time": time.strftime(form), "station": station, "value": text, "flag": "ok"}
            lines.append("|".join(row[part] for part in order))
    top = ["# Simulated. Missing value: 88.8", mark + "|".join(names[part] for part in order)]
    found = read(line.replace("|", delimiter) for line in top + lines[:: -1 if backwards else 1])
    np.testing.assert_array_equal(found, truth.squeeze())
    np.testing.assert_array_equal(found.time, times.year if step == "YS" else times)
    assert found.units == "mm" and ("station" in found.dims) == (len(stations) > 1)


NCEI = "STATION,DATE,LATITUDE,LONGITUDE,ELEVATION,NAME,"
PLACE = 'ZZC00990011,2001-07-0{},41.5,-93.2,280,"A, B",'
GSOD = NCEI + "TEMP,TEMP_ATTRIBUTES,PRCP,PRCP_ATTRIBUTES,FRSHTT"
FRENCH = "NUM_POSTE;NOM_USUEL;LAT;LON;ALTI;AAAAMMJJ;RR;QRR;TX;QTX"


@pytest.mark.parametrize(
    "top, row, texts, column, units, expected",
    [
        (
            NCEI + "TMIN,TMIN_ATTRIBUTES",
            PLACE + "{}",
            ['-99,",,7"', '611,",X,7"', '5,"H,,7"'],
            None,
            "degC",
            [-9.9, np.nan, 0.5],
        ),
        (
            "",
            "ZZC00990011,2001070{},PRCP,{},7,",
            ["12,,", "900,,O", "0,T,"],
            "prcp",
            "mm",
            [1.2, np.nan, 0],
        ),
        (
            GSOD,
            PLACE + "70,24,{},0",
            ["0.5,G", "99.99, ", "0,I"],
            "PRCP",
            "inch",
            [0.5, np.nan, np.nan],
        ),
        (
            "STATIONS_ID;MESS_DATUM;QN_4; RSK;eor",
            "9871;2001070{};3;{};eor",
            ["1.5", "-999", "0"],
            None,
            "mm",
            [1.5, np.nan, 0],
        ),
        (
            "# STN,YYYYMMDD,   TX,   RH",
            "260,2001070{},250,{}",
            ["-1", "", "12"],
            "RH",
            "mm",
            [0, np.nan, 1.2],
        ),
        (
            "# EV24 = Verdamping (in 0.1 mm) / Evaporation (in 0.1 mm)\n# STN,YYYYMMDD, EV24",
            "260,2001070{},{}",
            ["31", "2", "12"],
            None,
            "mm",
            [3.1, 0.2, 1.2],
        ),
        (
            FRENCH,
            "75114001;PARIS;48.8;2.3;75;2001070{};0.2;1;{}",
            ["25.3;1", "45;2", "9;9"],
            "TX",
            "degC",
            [25.3, np.nan, 9],
        ),
    ],
)
def test_producers(read, top, row, texts, column, units, expected):
    found = read([top, *(row.format(*pair) for pair in enumerate(texts, 1))], column=column)
    np.testing.assert_array_equal(found, expected)
    assert found.units == units and found.time.dt.day.values.tolist() == [1, 2, 3]


def test_hour_24_closes_its_day(read):
    days = pd.date_range("2001-06-01", "2001-07-01")
    rows = [f"260,{day:%Y%m%d},{h},{(h == 24) * day.day}" for day in days for h in range(1, 25)]
    assert read(["# STN,YYYYMMDD,HH,RH", *rows]).eea.block_maxima(months=6)[0] == 3.0


def test_a_frame_says_what_is_missing(read):
    rows = [f" {year}" + " 0.5" * 11 + " -9.90" for year in (2001, 2002)]
    found = read([" 2001 2002", *rows, " -9.9", " Simulated, 1950 to 2000"])
    assert (found.size, found.count()) == (24, 22)


def test_several_tables(read):
    lines = ["year,heat", "2001,30", "2002,31", "Second", "year,rain", "2001,5", "2002,6"]
    assert read(lines, column="rain").values.tolist() == [5, 6]
    with pytest.warns(xeea.XeeaWarning, match="tables from the lines 2, 6"):
        assert read(lines).values.tolist() == [30, 31]


def test_converted_tenths_are_not_divided_again(read):
    with pytest.raises(ValueError, match="has fractions in TMAX"):
        read([NCEI + "TMAX,TMAX_ATTRIBUTES", *(PLACE.format(d) + "25.3," for d in (1, 2))])
