"""The page, as a browser's parser reads it."""

from html.parser import HTMLParser

import matplotlib.pyplot as plt
import pytest

import xeea
from tests.tools import quietly, series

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
        assert statement in page.text
    warnings = page.text.split("Warnings")[1].split("Sources")[0]
    assert "'model 1'" in warnings and "not been peer-reviewed" in warnings
    assert {"417", "Rating", "ppar", "Methods"} <= set(page.texts)


def test_a_lazy_map(grid_result, tmp_path):
    page = report(grid_result.chunk(lon=1), tmp_path, place={"lat": 44, "lon": 1})
    assert "Maps" in page.texts and "Sources at lat 45.0, lon 0.0" in page.texts
    assert "of 6 places" in page.text and "mean of the models" in page.text


def test_warnings_of_disagreement_and_infinite_bounds(tmp_path):
    observations, models, _ = xeea.simulate(
        link="shift", params={"trend_gmst": 6}, model_trend_error=-5
    )
    observed, modelled = (d.eea.fit(link="shift", n_boot=50) for d in (observations, models))
    result = observed.eea.synthesize(modelled, return_period=50, warming=1.3, method="wwa")
    assert "disagree on the trend, with" in report(result, tmp_path).text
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
    assert {"Oslo", "no data", "Sources at station Bern"} <= set(page.texts)


def test_a_failure_keeps_the_old_page(grid_result, tmp_path):
    (tmp_path / "page.html").write_text("old")
    with pytest.raises(ValueError, match="one cell"):
        grid_result.eea.report(tmp_path / "page.html", place={"lat": 40})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
