import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import xeea
from tests.tools import quietly


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("series") / "series.csv"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return xeea.read_series(path, **options)

    return read


@pytest.mark.parametrize(
    ("name", "first", "last"),
    [
        ("GLB.Ts+dSST.csv", (1880, -0.16), (2022, 0.89)),
        (
            "HadCRUT.5.0.1.0.analysis.summary_series.global.annual.csv",
            (1850, -0.41765878),
            (2023, 0.7755153),
        ),
        ("aravg.ann.land_ocean.90S.90N.v5.0.0.202012.asc.txt", (1880, -0.430605), (2020, 0.672329)),
        ("Land_and_Ocean_summary.txt", (1850, -0.463), (2020, 0.939)),
        ("knmi_gistemp_smoothed.dat", (1879, -0.1683333), (2025, 1.150221)),
    ],
)
def test_the_producers_files(shared, name, first, last):
    items = list(xeea.read_series(shared / "data/gmst" / name).to_series().items())
    assert (items[0], items[-1], len(items)) == (first, last, last[0] - first[0] + 1)


def test_warming_levels_are_not_data_but_model_years_are(shared):
    with pytest.warns(xeea.XeeaWarning, match="2040, .* stand for warming levels"):
        observed = xeea.read_series(shared / "data/iberia-rain/ts-obs/gmst.dat")
    assert (observed.time[-1], observed.units) == (2027, "Celsius")
    assert (
        xeea.read_series(
            shared / "data/iberia-rain/ts-highresmip/med-storms_gmst_EC-Earth3P.dat"
        ).time[-1]
        == 2049
    )


def test_twelve_values_a_row(read):
    rows = "\n".join(
        f" {year} " + " ".join(str(month) for month in range(1, 12)) + " -999.9"
        for year in (1990, 1991)
    )
    found = read(f"# tx [Celsius] daily maximum\n{rows}\n# the end\n")
    assert (found.name, found.units, found.size, int(found.count())) == ("tx", "Celsius", 24, 22)
    assert found.sel(time="1991-03").item() == 3


@pytest.mark.parametrize(
    "row",
    [
        "{y}{m:02}{d:02} {v}",
        "{y} {m} {d} {v}",
        "{y}-{m:02}-{d:02},{v}",
        "{d}.{m}.{y};{v}",
        "{m}/{d}/{y} 00:00,{v}",
    ],
)
def test_daily_dates(read, row):
    found = read(
        "\n".join(row.format(y=1990, m=m, d=d, v=m + d / 100) for m in (1, 2) for d in range(1, 20))
    )
    assert found.size == 38 and found.sel(time="1990-02-03") == 2.03


@given(
    st.lists(
        st.one_of(
            st.floats(-900, 900).map(lambda x: round(x, 2)).filter(lambda x: not -100 < x <= -99),
            st.just(np.nan),
        ),
        min_size=2,
        max_size=12,
    ).filter(lambda v: not np.isnan(v).all()),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("  ", ".")]),
    st.sampled_from(
        [[], [["Année", "Température"]], [["Paris 1950-2020"], ["", ""], ["year", "T"]]]
    ),
    st.sampled_from(["", "NA", "***", "-999", "#N/A"]),
    st.booleans(),
)
def test_as_spreadsheets_save_it(read, values, encoding, newline, marks, top, missing, quoted):
    delimiter, decimal = marks
    rows = top + [
        [str(1950 + i), missing if np.isnan(v) else str(v).replace(".", decimal)]
        for i, v in enumerate(values)
    ]
    lines = [
        delimiter.join(f'"{field}"' if quoted else field for field in row)
        for row in [*rows, ["", ""]]
    ]
    found = read(newline.join(lines).encode(encoding))
    np.testing.assert_array_equal(found, values)
    np.testing.assert_array_equal(found.time, 1950 + np.arange(len(values)))


TOKENS = [
    "1990",
    "1991",
    "1992",
    "19900101",
    "1990-13",
    "3/4/1990",
    "1.5",
    "-2,5",
    "7",
    "J-D",
    "x",
    *',;\t \n\n\n"#%.',
    "\0",
    "é",
]


@given(
    st.one_of(st.binary(max_size=40), st.lists(st.sampled_from(TOKENS), max_size=25).map("".join))
)
@example("\t1990")
@example("1991|1992\n1991,")
def test_anything_gives_a_series_or_a_message(read, content):
    try:
        with quietly():
            found = read(content)
    except ValueError as error:
        assert "series.csv" in str(error)
    else:
        assert found.count() > 0 and found.indexes["time"].is_unique


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("year,x\n1990,1.5\n1991,abc\n", "line 3: 'abc' is not a number"),
        ("year,x\n1990,1,5\n1991,2,5\n", "line 2: .*semicolons"),
        ("1990,1,5\n1991,2,5\n", "decimal commas"),
        ('year,x\n1990,"1,234"\n1991,987\n', "decimals or thousands"),
        ("year;x\n1990;1.234\n1991;987,5\n", "decimals or thousands"),
        ("year,x\n1990,1\n1991,2\n1991,3\n1992,3\n", "1991 twice"),
        ("year,x\n1990,1\nmean,1\n", "line 3: 'mean' is not a year"),
        ("year,x\n199O,1\n1991,1\n", "line 2: '199O' is not a year"),
        ("year,a,b\n1990,1,2\n", "several columns.*'a', 'b'"),
        ("01/02/1990,1\n02/02/1990,2\n", "either way round"),
        (b"PK\x03\x04\x00\x00" + bytes(range(200)), "not a text file"),
        ("", "no line with a year"),
    ],
)
def test_ambiguous_files_name_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    "content", ["rain,year\n1234.5,1990\n,1991\n", ",Year,rain\n0,1990,1234.5\n1,1991,\n"]
)
def test_the_years_need_not_come_first(read, content):
    found = read(content)
    assert (found.time.values.tolist(), found[0], found.name) == ([1990, 1991], 1234.5, "rain")


def test_whole_numbers_saved_as_floats(read):
    found = read(
        "year,month,rain\n2018.0,11.0,1.5\n2018.0,12.0,2.5\n2019.0,1.0,3.5\n2019.0,2.0,4\n"
    )
    assert found.time.dt.month.values.tolist() == [11, 12, 1, 2] and found[-1] == 4


def test_choosing_a_column(read):
    assert (
        read("year,a,b [mm]\n1990,1,2\n", column="b [mm]").item()
        == read("1990,1,2\n", column=2).item()
        == 2
    )
