"""The page, as a browser's parser reads it."""

import re
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest
import regionmask
import shapely

import xeea
from tests.tools import quietly, series
from xeea.report import explorer

HOSTILE = '<script>alert("$x$")</script> & <img src=x>'


class Read(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.texts = set(), [], []
        self.feed(path.read_text("utf-8"))
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href", "srcset")]

    def handle_data(self, data):
        self.texts.append(data)


def report(result, folder, **options):
    result.eea.report(folder / "page.html", **options)
    assert not plt.get_fignums()
    return Read(folder / "page.html")


def test_a_whole_study_with_hostile_names(study, tmp_path):
    observations = study.observations.isel(product=[0]).assign_coords(product=[HOSTILE])
    observations["value"] = observations.value.assign_attrs(long_name=HOSTILE * 5)
    observed = observations.eea.fit(link="scale", n_boot=50)
    modelled = study.models.eea.fit(link="scale", n_boot=0)
    climates = {HOSTILE: {"warming": 1.3}, "future": {"further_warming": 1}}
    kept = modelled.model.values.tolist()[1:]
    result = observed.eea.synthesize(
        modelled, event=2024, climates=climates, method="ppar", use_models=kept, seed=417
    )
    page = report(result, tmp_path, observations=observed, models=modelled, title=HOSTILE)
    assert not page.tags & {"script", "link", "iframe", "a"} and page.texts.count(HOSTILE) > 3
    assert len(page.sources) >= 4 and all(s.startswith("data:image/png") for s in page.sources)
    for statement in result.sel(source="synthesis").eea.summary().statement:
        for sentence in re.split(r"(?<=\.) (?=[A-Z])", statement):
            assert page.text.count(sentence.rstrip(".")) == 1, sentence
    warnings = page.text.split("Warnings")[1].split("Sources")[0]
    assert "'model 1'" in warnings and "not been peer-reviewed" in warnings
    assert {"417", "Rating", "ppar", "Methods"} <= set(page.texts)
    # A GEV's location is the level that is passed with probability 1 - 1/e.
    today = observed.eea.return_levels(
        1 / (1 - np.exp(-1)), covariate=float(observations.gmst.sel(time=2024))
    )
    assert f"{float(today.return_level.sel(stat='estimate').squeeze()):.3g} (" in page.text


def test_a_lazy_map(grid_result, tmp_path):
    page = report(grid_result.chunk(lon=1), tmp_path, place={"lat": 44, "lon": 1})
    assert "Sources at 45°N, 0°" in page.texts and "Of 6 places" in page.text


def test_a_map_leads_with_its_typical_cell_and_leaves_out_the_sea(
    grid_study, tmp_path, monkeypatch
):
    fits = [
        data.assign(value=data.value.where(data.lon > -1)).eea.fit(link="scale", n_boot=n_boot)
        for data, n_boot in zip(grid_study[:2], (100, 0), strict=True)
    ]
    asked = {"return_period": 20, "warming": 1.3, "method": "ppar"}
    result = fits[0].eea.synthesize(fits[1], **asked)
    monkeypatch.setattr(explorer, "MOST_ROWS", 12)
    page = report(result, tmp_path, observations=fits[0], models=fits[1])
    everywhere = regionmask.Regions([shapely.box(-20, 30, 20, 60)])
    first, second = (fit.eea.regional_mean(everywhere).isel(region=0) for fit in fits)
    claim = (
        first.eea.synthesize(second, **asked).eea.summary().statement["synthesis"].split(". ")[0]
    )
    assert page.text.index(claim) < page.text.index("Of 4 places") < page.text.index("Warnings")
    assert "No data" not in page.text and "only observations, models, synthesis" in page.text


def test_past_its_size_the_page_offers_less():
    names = ["ERA5", "observations", *map(str, range(30)), "models", "synthesis"]
    for places, sources, count in (
        (2000, 34, 2),
        (30_000, 3, 2),
        (64_800, 1, 2),
        (150_000, 1, 1),
        (10**6, 0, 0),
    ):
        kept, scenarios, note = explorer.offered(places, names, "synthesis", 2)
        assert (len(kept), scenarios, bool(note)) == (sources, count, places > 2000)


def test_warnings_of_disagreement_and_infinite_bounds(tmp_path):
    observations, models, _ = xeea.simulate(
        link="shift", params={"trend_gmst": 6}, model_trend_error=-5
    )
    observed, modelled = (d.eea.fit(link="shift", n_boot=50) for d in (observations, models))
    result = observed.eea.synthesize(modelled, return_period=50, warming=1.3, method="wwa")
    assert "disagree on the trend (p" in report(result, tmp_path).text
    alone = observed.isel(product=0).eea.attribute(return_period=50, warming=1.3)
    assert "upper bound is infinite" in report(alone, tmp_path).text


@pytest.mark.parametrize("asked", [{"warming": [0.5, 1, 1.5]}, {"warming": 1}])
def test_stations_without_places_or_data(asked, tmp_path):
    data = series(station=2).assign_coords(station=["Oslo", "Bern"])
    data.x[0] = float("nan")
    fit = data.eea.fit(link="shift", n_boot=50)
    with quietly():
        result = fit.eea.attribute(threshold=34, **asked)
    page = report(result, tmp_path, observations=fit)
    assert "Sources at Bern" in page.texts and "Oslo" not in page.text


def test_one_row_of_a_grid_and_a_map_with_nothing(grid_result, tmp_path):
    assert "Of 3 places" in report(grid_result.isel(lat=0), tmp_path).text
    assert "No place has" in report(grid_result.where(grid_result.lat > 90), tmp_path).text


def test_a_failure_keeps_the_old_page(grid_result, tmp_path):
    (tmp_path / "page.html").write_text("old")
    with pytest.raises(ValueError, match="one cell"):
        grid_result.eea.report(tmp_path / "page.html", place={"lat": 40})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
