"""Station records as published, against a plain reading of each format; and untidy tables."""

import numpy as np
import pandas as pd
import pytest

import xeea
from tests.tools import quietly, series


def known(path, **options):
    with quietly():
        record = xeea.read_series(path, **options)
    values = record.to_series().dropna()
    return record.units, {f"{t.year}{t.month:02}{t.day:02}": v for t, v in values.items()}


@pytest.mark.parametrize(
    "name, units",
    [("TX_STAID000002", "degC"), ("TX_STAID000162", "degC"), ("RR_STAID000162", "mm")],
)
def test_ecad(shared, name, units):
    path = shared / f"data/stations/{name}.txt"
    rows = (line.split(",")[-3:] for line in path.read_text("latin-1").splitlines())
    good = {r[0]: int(r[1]) / 10 for r in rows if r[0].isdigit() and r[-1].strip() == "0"}
    assert len(good) > 2000 and known(path) == (units, pytest.approx(good))


@pytest.mark.parametrize("element, units", [("TMAX", "degC"), ("PRCP", "mm")])
def test_ghcn(shared, element, units):
    path, good = shared / "data/stations/USW00094728.dly", {}
    for line in (line for line in path.read_text().splitlines() if line[17:21] == element):
        for day in range(31):
            field = line.ljust(269)[21 + 8 * day : 29 + 8 * day]
            if int(field[:5]) != -9999 and field[6] == " ":
                good[f"{line[11:17]}{day + 1:02}"] = int(field[:5]) / 10
    assert len(good) > 2000 and known(path, column=element) == (units, pytest.approx(good))
    with pytest.raises(ValueError, match="TMAX"):
        xeea.read_series(path)


def test_the_met_office(shared):
    folder = shared / "data/stations"
    units, rain = known(folder / "HadSWEP_daily_qc.txt")
    assert units.startswith("mm") and (rain["19310102"], rain["19310303"]) == (3.7, 12.73)
    assert min(rain.values()) == 0 and "20181201" not in rain
    units, heat = known(folder / "meantemp_daily_totals.txt")
    assert (units, heat["17720319"], heat["20230403"]) == ("degC", 7.3, 5.6)


@pytest.mark.parametrize(
    "text",
    [
        "# year month day tmax\n2001 7 1 35.5\n2001 7 2 36.5\n",
        "YEAR,MONTH,DAY,TMAX\n2001,7,1,35.5\n2001,7,2,36.5\n",
        "tmax,Date\n35.5,2001-07-01\n36.5,2001-07-02\n",
        "day;tmax;month;year\n1;35,5;July;2001\n2;36,5;Jul;2001\n",
        "date,tmax,remarks\n2001-07-01,35.5,\n2001-07-02,36.5,new screen\n",
        "date,tmax\n,degC\n2001-07-01,35.5\n2001-07-02,36.5\n2001-07-03,inf\n",
    ],
)
def test_untidy_tables(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    with quietly():
        record = xeea.read_series(tmp_path / "a.csv").dropna("time")
    assert record.values.tolist() == [35.5, 36.5]
    assert record.time.dt.strftime("%Y-%m-%d").values.tolist() == ["2001-07-01", "2001-07-02"]


@pytest.mark.parametrize(
    "text, message",
    [
        ("year days rain (mm)\n2001 365 55.5\n2002 365 60.5\n", "column"),
        ("2001 12.5 55.5\n2002 13.5 60.5\n", "column"),
        ("date,tmax\n45292,35.5\n45293,36.5\n", "serial"),
        ("1950,1.5 " * 2000, "10,000"),
        ("\n" * 600_000, "500,000"),
    ],
    ids=range(5),
)
def test_refusals(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        xeea.read_series(tmp_path / "a.csv")


def test_a_table_of_stations_needs_no_glue():
    data = series(station=3)
    table = pd.DataFrame(data.x.values.T, data.time.to_index(), ["Oslo", "Bern", "Rome"])
    fit = xeea.combine(table, "station").eea.fit(covariate=data.gmst, link="shift", n_boot=50)
    result = fit.eea.attribute(return_period=10, warming=1)
    alone = data.isel(station=1).eea.fit(link="shift", n_boot=0)
    np.testing.assert_allclose(
        result.eea.summary().intensity_change["Bern"], alone.params.sel(parameter="trend_gmst")
    )
    ticks = result.eea.plot.forest().get_yticklabels()
    assert [tick.get_text().split()[0] for tick in ticks] == list(table)
