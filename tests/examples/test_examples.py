"""The scripts, notebooks and documentation, run as a user would."""

import ast
import html
import inspect
import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
import regionmask
import xarray as xr
from nbclient import NotebookClient

import xeea
from tests.simulated_archive import TREND, quirky_archive, run, write
from tests.tools import no_compute, quietly, status_names
from xeea.accessor import Accessor
from xeea.plot.accessor import Plot

ROOT = Path(__file__).parents[2]


def script(name, *arguments):
    done = subprocess.run(
        [sys.executable, ROOT / "examples" / name, *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert not re.search(r"(Runtime|Numba\w*|Performance|User)Warning", done.stderr), done.stderr
    return done.stdout


def test_simulated_map(tmp_path):
    covered = re.search(r"true ratio in (\d+)%", script("simulated_map.py", tmp_path))
    assert int(covered[1]) >= 90 and (tmp_path / "simulated_map.png").stat().st_size > 10_000
    assert "Simulated heat" in (tmp_path / "simulated_map.html").read_text("utf-8")


def test_france(shared, tmp_path):
    printed = script("france_2019.py", shared / "data/france-heat", tmp_path)
    assert "Since 1850-1900" in printed and "about 3.2 K higher" in printed
    result = xr.load_dataset(tmp_path / "france_2019.nc")
    assert (
        (result.n_baseline_models == 29).all()
        and np.isfinite(result.expected_probability_ratio.sel(source="synthesis")).all()
        and (result.status == 0).all()
        and (tmp_path / "france_2019.png").exists()
    )


def test_iberia(shared, tmp_path):
    statements = script("iberia_rain.py", shared / "data/iberia-rain", tmp_path).splitlines()
    assert "NAO at 0" in statements[1] and statements[3].startswith("With further warming")
    page = html.unescape((tmp_path / "iberia.html").read_text("utf-8"))
    assert all(line.split(". ")[0] in page for line in statements)
    assert len((ROOT / "examples/iberia_rain.py").read_text().splitlines()) <= 50


def test_world(shared, tmp_path):
    assert "France: Since 1850-1900" in script("world_2019.py", shared / "data", tmp_path)
    features = json.loads((tmp_path / "world_2019.geojson").read_text())["features"]
    changes = pd.Series([feature["properties"]["intensity_change"] for feature in features])
    # Land warms faster than the globe's 1.2 K.
    assert changes.count() > 130 and 1.2 < changes.median() < 1.8 and changes.min() > 0
    assert (tmp_path / "world_2019.html").exists() and (tmp_path / "world_2019.png").exists()


def test_usa(shared, tmp_path):
    *sentences, _ = script("usa_rain.py", shared / "data", tmp_path).splitlines()
    assert len(sentences) == 3 and all("typical place" in line for line in sentences)
    assert "% higher" in sentences[2] and (tmp_path / "usa_rain.png").exists()


@pytest.mark.parametrize(
    "name", ["france_2019", "iberia_rain", "world_2019", "usa_rain", "cmip_archive"]
)
def test_a_wrong_folder_gets_one_line(name, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name, str(tmp_path), str(tmp_path / "out")])
    with pytest.raises(SystemExit, match=r"\A.*github\..*\Z"):
        runpy.run_path(ROOT / f"examples/{name}.py", run_name="__main__")


def test_cmip_archive(tmp_path):
    for number, model in enumerate("ABC"):
        for name in "tasmax", "tas":
            for experiment, years in {"historical": (1850, 2014), "ssp585": (2015, 2030)}.items():
                write(tmp_path / "cmip", run(name, *years, seed=number), model, experiment)
    run("tasmax", 1950, 2024, seed=9).to_netcdf(tmp_path / "observed.nc")
    gmst = xeea.gmst(run("tas", 1950, 2024, seed=9)).to_series().rename_axis("year")
    gmst.to_csv(tmp_path / "gmst.csv")
    observations = "--observations", tmp_path / "observed.nc", tmp_path / "gmst.csv"
    script("cmip_archive.py", tmp_path / "cmip", tmp_path / "map.zarr", *observations)
    result = xr.load_dataset(tmp_path / "map.zarr")
    assert (result.n_baseline_models == 3).all() and (tmp_path / "map.png").exists()
    change = result.intensity_change.sel(source="synthesis", stat="estimate")
    assert abs(change.mean() - 1.3 * TREND) < 0.4 and (tmp_path / "map.yearly").is_dir()


def test_canadian_rain_from_daily_values(shared):
    gmst = xeea.gmst(xeea.read_series(shared / "data/gmst/GLB.Ts+dSST.csv"))
    maxima = {}
    for path in (shared / "data/daily-canada").glob("*.nc"):
        daily = xr.open_dataset(path, chunks={"time": 5000}).pr
        with no_compute():
            found = maxima[path.stem.split("_")[0]] = daily.eea.block_maxima(
                4, how="sum", stamps="start"
            )
        table = pd.DataFrame(
            daily.transpose("time", ...).values.astype(float), daily.time.dt.year.values
        )
        expected = (
            table.rolling(4)
            .sum()
            .groupby(level=0)
            .max()
            .where(table.isna().groupby(level=0).mean() <= 0.1)
        )
        np.testing.assert_allclose(found.transpose("time", ...), expected, rtol=1e-9)
    with no_compute(), quietly():
        products = xeea.combine({name: maxima[name] for name in ("ahccd", "nrcan")}, "product")
        fits = [
            data.eea.fit(covariate=gmst, link="scale") for data in (products, maxima["CanESM2"])
        ]
        result = fits[0].eea.synthesize(fits[1], return_period=20, warming=1.2)
    result = result.compute()
    np.testing.assert_allclose(products.sel(product="nrcan"), 86400 * maxima["nrcan"].T)
    assert status_names(result.sel(source="synthesis")) == ["ok"] * 3
    levels = result.event_level.sel(location="Vancouver")
    assert ((levels > 80) & (levels < 250)).all()  # all in the first product's millimetres


def test_ipsl_from_the_archive_to_maps(shared):
    with no_compute():
        tasmax, tas = (
            xeea.open_archive(shared / "data/ipsl-global", name, scenario="ssp585")
            for name in ("tasmax", "tas")
        )
        data = xeea.combine(tasmax, "model").assign(gmst=xeea.combine(xeea.gmst(tas), "model"))
        results = [
            one.eea.fit(link="shift", period=(1950, 2030), n_boot=100).eea.attribute(
                return_period=10, warming=1
            )
            for one in (data, data.eea.regional_mean(regionmask.defined_regions.srex))
        ]
    for result, count in zip(results, (400, 26), strict=True):
        result = result.compute()
        assert (result.n_samples == 2 * 81).all() and 0.7 < result.intensity_change[
            0, 0
        ].median() < 1.6
        assert result.eea.plot.map("intensity_change").collections[0].get_array().count() == count


TWO_STAGES = """
from xeea.execution.running import run
for stage in "First", "Second":
    run(stage, {"a": (abs, -1)}, ["a"], 0)
"""


@pytest.mark.parametrize("name", ["heat_map.ipynb", "regional_rain.ipynb"])
def test_notebooks(name, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    notebook = nbformat.read(ROOT / "examples" / name, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(TWO_STAGES))
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    (line,) = notebook.cells[-1].outputs
    assert line.data["text/plain"].startswith("Second: 100%, in")
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 3
    assert not [output.text for output in outputs if "Warning" in output.get("text", "")]


def simulated_era5(path):
    """Laid out as the Climate Data Store's netCDF. Returns the extremes of 2001, by pandas."""
    hours = pd.date_range("2001", "2002", freq="h", name="valid_time")
    rng = np.random.default_rng(0)
    heat = pd.Series(rng.normal(290, 5, len(hours)), hours)
    rain = pd.Series(rng.gamma(0.2, 1e-3, len(hours)), hours)
    data = xr.Dataset(
        {
            "t2m": heat.to_xarray().assign_attrs(units="K", GRIB_stepType="instant"),
            "tp": rain.to_xarray().assign_attrs(units="m", GRIB_stepType="accum"),
        }
    )
    data.valid_time.attrs["standard_name"] = "time"
    data.expand_dims(latitude=[50.0], longitude=[2.0], axis=[1, 2]).to_netcdf(path)
    return {
        "hottest": heat[:-1].resample("D").max().rolling(3).mean().max(),
        "wettest": rain.values[1:].reshape(365, 24).sum(axis=1).max(),
    }


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [p for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if python_blocks(p)],
    ids=lambda p: p.name,
)
def test_the_code_of_each_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "archive").mkdir()
    names = {}
    for block in python_blocks(page):
        if block.startswith("# On a batch system"):
            assert ast.parse(block).body
            continue
        if "open_archive" in block:
            quirky_archive(tmp_path / "archive")
        expected = simulated_era5(tmp_path / "era5.nc") if "era5.nc" in block else {}
        with quietly():
            exec(block, names)
        for name, values in expected.items():
            np.testing.assert_allclose(names[name].sel(time=2001).squeeze(), values, rtol=1e-6)
    assert "xeea" in names


def test_every_public_name_is_documented_with_an_example():
    functions = [getattr(xeea, name) for name in xeea.__all__ if name != "__version__"]
    methods = [
        member
        for owner in (Accessor, Plot)
        for name, member in vars(owner).items()
        if name[0] != "_"
    ]
    arguments = (ROOT / "docs/api.rst").read_text()
    for member in functions + methods:
        assert ">>>" in member.__doc__, member
        signature = inspect.signature(member).parameters if inspect.isfunction(member) else ()
        explained = arguments if member in vars(Accessor).values() else member.__doc__
        for name in set(signature) - {"self"}:
            assert re.search(rf"^\s*(\w+, )*{name}\b", explained, re.MULTILINE), (member, name)
