"""The page in Chromium, from a local file. Any request or console error fails the test."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
import regionmask
import shapely

from tests.tools import series

HOSTILE = '=</script><img src=x onerror="alert(1)">, Öst'
FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
FLAGS += ["--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("there is no chromium")
    with api.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=FLAGS)


@pytest.fixture
def opened(browser):
    faults, pages = [], []

    def open_page(path, **options):
        pages.append(page := browser.new_page(**options))
        page.set_default_timeout(60_000)
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        own = (path.as_uri(), "data:", "blob:")
        page.on("request", lambda asked: asked.url.startswith(own) or faults.append(asked.url))
        page.goto(path.as_uri())
        if options.get("java_script_enabled", True):
            page.wait_for_selector("[data-ready]")
        return page

    yield open_page
    for page in pages:
        page.close()
    assert not faults


@pytest.fixture(scope="module")
def grid_page(grid_result, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "grid.html"
    grid_result.eea.report(path, place={"lat": 40, "lon": -5})
    return path


def go_to(page, text):
    page.fill("#where", text)
    page.press("#where", "Enter")
    return page.inner_text("#name")


def downloaded(page):
    with page.expect_download() as download:
        page.click("#download")
    return pd.read_csv(download.value.path())


def test_a_chosen_cell_shows_the_results_numbers(opened, grid_page, grid_result):
    page = opened(grid_page)
    box = page.locator("#map").bounding_box()
    # Just right of the middle third, in the upper half.
    spot = {"x": box["width"] / 2 + 0.4 * box["height"], "y": 0.25 * box["height"]}
    cell = grid_result.sel(lat=45, lon=5)
    table = cell.eea.summary()
    page.hover("#map", position=spot)
    assert f"ratio: {table.probability_ratio['synthesis']:.3g} (" in page.inner_text("#readout")
    page.click("#map", position=spot)
    assert page.inner_text("#name") == "45°N, 5°E: synthesis"
    assert page.inner_text("#sentence") == table.statement["synthesis"]

    page.select_option("#source", "model 2")
    page.select_option("#measure", "Relative intensity change (%)")
    assert page.inner_text("#sentence") == table.statement["model 2"]
    rows = dict(row.split("\t", 1) for row in page.locator("#forest tbody tr").all_inner_texts())
    shown = [re.findall(r"-?[\d.]+", rows[name]) for name in table.index]
    np.testing.assert_allclose(np.array(shown, float), cell.relative_intensity_change, rtol=6e-3)

    csv = downloaded(page).set_index(["lat", "lon"]).to_xarray()
    right = grid_result.sel(source="model 2", stat="lower").probability_ratio
    np.testing.assert_allclose(csv.probability_ratio_lower, right, rtol=1e-4)
    assert (csv.status == "ok").all() and (csv.source == "model 2").all()


def test_by_keyboard_and_by_position(opened, grid_page):
    page = opened(grid_page)
    for key in "ArrowRight", "+", "ArrowUp", "ArrowUp":
        page.press("#map", key)
    assert page.inner_text("#name").startswith("45°N, 0°E")
    for text in "41, 356", "41N 4W", "4°W, 41°N":
        assert go_to(page, "44 4").startswith("45°N, 5°E") and go_to(page, text)[:9] == "40°N, 5°W"
    assert go_to(page, "0, 0")[:9] == "40°N, 5°W" and "outside" in page.inner_text("#message")


def test_on_a_phone_in_print_and_without_scripts(opened, grid_page):
    phone = opened(
        grid_page, viewport={"width": 360, "height": 740}, has_touch=True, is_mobile=True
    )
    phone.tap("#map", position={"x": 164, "y": 30})
    assert phone.inner_text("#name").startswith("45°N, 0°E")
    assert phone.evaluate("document.documentElement.scrollWidth") == 360
    assert not phone.locator("#fixed img").first.is_visible()
    phone.emulate_media(media="print")
    plain = opened(grid_page, java_script_enabled=False)
    for page in phone, plain:
        assert page.locator("#fixed img").first.is_visible() and page.is_visible(".finding")
        assert not page.is_visible("#download")


@pytest.mark.parametrize("kind", ["regions", "stations", "nowhere"])
def test_names_stay_text(opened, kind, tmp_path):
    names = ["West", HOSTILE]
    data = series(station=2).assign_coords(station=names)
    if kind != "nowhere":
        data = data.assign_coords(lat=("station", [0.0, 1]), lon=("station", [178.0, 182]))
    if kind == "regions":
        boxes = [shapely.box(x, -2, x + 4, 2) for x in (175, 179)]
        data = data.eea.regional_mean(regionmask.Regions(boxes, names=names, abbrevs=["W", "E"]))
    climates = {"past": {"warming": 1}, HOSTILE: {"warming": 0.5}}
    result = data.eea.fit(link="shift", n_boot=40).eea.attribute(threshold=34, climates=climates)
    result.eea.report(tmp_path / "page.html", title=HOSTILE)
    page = opened(tmp_path / "page.html")
    assert go_to(page, "west") == "West: past: data" and page.title() == HOSTILE
    page.select_option("#scenario", index=1)
    assert go_to(page, "ost") == f"{HOSTILE}: {HOSTILE}: data"
    assert page.inner_text("#sentence") == result.eea.summary().statement.iloc[-1]
    assert downloaded(page).place.tolist() == ["West", f"'{HOSTILE}"]
    if kind != "nowhere":
        assert go_to(page, "0, 177")[:4] == "West" and go_to(page, "1, -178.1")[0] == "="
