import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.tools import (
    MEASURES,
    assert_same,
    no_compute,
    quietly,
    status_names,
    with_aerosols,
    within_sampling_error,
)

YEARS = (1850, 1900)
DATA = with_aerosols()
THEN = float(DATA.gmst.sel(time=slice(*YEARS)).mean())
WARMING = float(DATA.gmst.sel(time=2024)) - THEN
ASKED = {"return_period": 20, "warming": WARMING, "method": "ppar"}
BY_ROW = [*MEASURES, "expected_probability", "departure"]


def fitted(models=DATA, earth=None, link="shift", **options):
    earth = with_aerosols([1], seed=1) if earth is None else earth
    record = earth.isel(model=0, member=0, drop=True).sel(time=slice(1940, 2024))
    return (
        record.eea.fit("x", link=link, n_boot=400, **options),
        models.eea.fit("x", link=link, n_boot=0, **options),
    )


@pytest.fixture(scope="module")
def fits():
    return fitted()


@pytest.mark.parametrize(
    ("link", "distribution", "tail"),
    [
        ("shift", "gev", "upper"),
        ("shift", "normal", "lower"),
        ("shift", "gumbel", "upper"),
        ("shift_scale", "normal", "upper"),
        ("scale", "gev", "lower"),
        ("scale", "lognormal", "upper"),
    ],
)
def test_the_true_change_is_covered_where_the_line_misses_it(link, distribution, tail):
    sides = with_aerosols([3] * 8, 3, cell=30), with_aerosols([1], 3, seed=1, cell=30)
    observed, modelled = fitted(*sides, link, distribution=distribution, tail=tail)
    asked = ASKED | {"return_period": 2}  # where a trend in the scale plays no part
    since, line = (observed.eea.synthesize(modelled, baseline=b, **asked) for b in (YEARS, None))
    name, true = "intensity_change", 1.5 * WARMING
    if link == "scale":
        name, true = "relative_intensity_change", 100 * true / 30.4
    estimate, lower, upper = since[name].sel(source="synthesis").values
    covered = (lower < true) & (true < upper)
    assert covered.all() or within_sampling_error(covered, 0.95)
    assert estimate.mean() == pytest.approx(true, rel=0.12)
    assert line[name].sel(source="observations", stat="lower").mean() > true
    assert (since.n_baseline_models == 8).all()


def test_a_models_own_change_is_that_of_its_years(fits):
    observed, modelled = fitted(distribution="normal")
    result = observed.eea.synthesize(modelled, baseline=YEARS, **ASKED).sel(
        source=DATA.model.values
    )
    now, then = (
        DATA.sel(time=slice(*span)).mean(["member", "time"]) for span in [(2015, 2033), YEARS]
    )
    per_kelvin = (now.x - then.x) / (now.gmst - then.gmst)
    estimate, lower, upper = result.intensity_change.values.T / WARMING
    np.testing.assert_allclose(estimate, per_kelvin, rtol=1e-6)
    scatter = float(DATA.x.std("member", ddof=1).mean())
    error = scatter * (1 / 190 + 1 / 510) ** 0.5 / float(now.gmst - then.gmst)
    assert 1 < (upper - lower).mean() / (3.92 * error) < 1.2  # the dip counts as noise


def test_only_the_counterfactual_of_models_and_synthesis_moves(fits):
    asked = {"event": 2020, "warming": 1.0, "method": "ppar"}
    since, line = (fits[0].eea.synthesize(fits[1], baseline=b, **asked) for b in (YEARS, None))
    assert "departure" not in line and "baseline" not in line.attrs
    xr.testing.assert_equal(since.return_period.variable, line.return_period.variable)
    assert_same(*(x.sel(world="factual") for x in (since, line)), ["expected_probability"])
    assert_same(*(x.sel(source=["data", "observations"]) for x in (since, line)))
    assert since.departure.sel(source="observations").isnull().all()
    gap = (line.intensity_change - since.intensity_change - since.departure).sel(stat="estimate")
    assert abs(gap).max() < 0.03
    words = since.eea.summary().statement
    assert words["synthesis"].startswith("Since 1850-1900 (1 °C cooler)")
    assert "the fitted line, and not the climate of 1850-1900" in words["observations"]
    assert "1850-1900" not in line.eea.summary().statement.sum()


def test_climates_and_return_levels_tell_the_same(fits):
    observed, modelled = fits
    since, line = (observed.eea.synthesize(modelled, baseline=b, **ASKED) for b in (YEARS, None))
    climates = {
        "then": {"warming": WARMING},
        "line": {"warming": WARMING, "baseline": None},
        "dip": {"warming": 1.0, "baseline": (1961, 1980)},
        "future": {"further_warming": 1.0},
    }
    named = observed.eea.synthesize(
        modelled, return_period=20, climates=climates, baseline=YEARS, method="ppar"
    )
    assert list(named.baseline_years) == ["1850-1900", "", "1961-1980", ""]
    assert_same(named.sel(climate="then"), since, BY_ROW)
    assert_same(named.sel(climate="line"), line)
    departures = named.departure.sel(source="synthesis", stat="estimate")
    assert departures.sel(climate="dip") < -0.8 and departures.sel(climate="future").isnull()
    words = named.eea.summary().statement.xs("synthesis", level="source")
    assert [text[:10] for text in words] == ["Since 1850", "With the w", "Since 1961", "With furth"]

    found = observed.eea.return_levels(
        20, covariate=THEN, baseline=YEARS, models=modelled, method="ppar"
    ).return_level
    levels = found.sel(stat="estimate")
    rows = since.sel(source=["data", "model 0", "synthesis"], stat="estimate")
    gaps = abs(levels.sel(source=rows.source) - (rows.event_level - rows.intensity_change))
    # The synthesis' estimates are medians, which subtract only to a part of their doubt.
    assert (gaps < [1e-9, 1e-9, 0.1 * np.ptp(found.values[-1])]).all()


def test_models_without_the_years_inform_the_trend_alone(fits):
    late = DATA.x.where((DATA.time >= 1940) | DATA.model.isin(DATA.model[:3]))
    faster = late + 3 * DATA.gmst * ~DATA.model.isin(DATA.model[:3])
    alike, apart = (
        fits[0].eea.synthesize(fitted(DATA.assign(x=x))[1], baseline=YEARS, **ASKED)
        for x in (late, faster)
    )
    assert (alike.n_models, alike.n_baseline_models) == (8, 3)
    change = [x.intensity_change.sel(source="models", stat="estimate") for x in (alike, apart)]
    assert change[0] == pytest.approx(1.5 * WARMING, abs=0.2) and change[1] > change[0] + 1
    assert alike.departure.sel(source="model 7").isnull().all()
    assert "fitted line" in alike.eea.summary().statement["model 7"]


def test_lazy_maps_give_the_same_and_a_cell_without_the_years_a_status(tmp_path):
    models, earth = with_aerosols([2] * 4, cell=3), with_aerosols([1], seed=1, cell=3)
    models.x[1, 2:, :, :60] = np.nan
    observed, modelled = fitted(models, earth)
    eager = observed.eea.synthesize(modelled, baseline=YEARS, **ASKED)
    with no_compute():
        sides = fitted(models.chunk(cell=1), earth.chunk(cell=2))
        lazy = sides[0].eea.synthesize(sides[1], baseline=YEARS, **ASKED)
    lazy.eea.save(tmp_path / "a.nc", progress=False)
    stored = xr.load_dataset(tmp_path / "a.nc")
    assert_same(stored, eager, BY_ROW)
    pd.testing.assert_frame_equal(stored.eea.summary(), eager.eea.summary())
    assert status_names(eager.sel(source="synthesis")) == ["ok", "too_few_baseline_models", "ok"]
    assert eager.intensity_change.sel(source="synthesis", cell=1).isnull().all()
    assert list(eager.n_baseline_models) == [4, 2, 4]
    levels = observed.eea.return_levels(
        9, covariate=0, baseline=YEARS, models=modelled, method="ppar"
    )
    assert status_names(levels.sel(source="synthesis"))[1] == "too_few_baseline_models"


def test_a_lower_tail_mirrors_an_upper(fits):
    earth = with_aerosols([1], seed=1)
    cold = fitted(DATA.assign(x=-DATA.x), earth.assign(x=-earth.x), tail="lower")
    upper, lower = (a.eea.synthesize(b, baseline=YEARS, **ASKED) for a, b in (fits, cold))
    assert_same(lower, upper, ["probability_ratio", "expected_probability"])


def test_models_alone_have_a_baseline_too(fits):
    result = fits[1].eea.synthesize(factual=2024, baseline=YEARS, **ASKED)
    assert result.intensity_change[-1, 0] == pytest.approx(1.5 * WARMING, abs=0.1)


def test_what_cannot_have_a_baseline_says_what_to_do(fits):
    observed, modelled = fits
    with quietly():
        bootstrapped = DATA.isel(member=[0]).eea.fit(link="shift", n_boot=400)
    late = DATA.chunk().eea.fit(link="shift", period=(1900, 2033), n_boot=0)
    early = DATA.eea.fit(link="shift", period=(1850, 2005), n_boot=0)
    future = {"warming": None, "climates": {"a": {"further_warming": 1}}}
    for models, changed, message in [
        (bootstrapped, {"method": "wwa"}, "method='ppar'"),
        (None, {}, "needs the models' fit"),
        (late, {}, "fitted over 1900.2033. Fit them"),
        (early, {}, "within 9 years of 2024; 0 do"),
        (modelled.isel(model=[0, 1]), {}, "needs 3 models .* 2 do"),
        (modelled, {"baseline": (1991, 2020)}, "must end before"),
        (modelled, {"baseline": 1850}, "a first and a last year"),
        (modelled, future, "needs a past climate"),
    ]:
        with no_compute(), pytest.raises(ValueError, match=message):
            observed.eea.synthesize(models, **ASKED | {"baseline": YEARS} | changed)
    with pytest.raises(ValueError, match="in return_levels covariate"):
        observed.eea.return_levels(20, models=modelled, method="ppar", baseline=YEARS)
    with pytest.raises(ValueError, match="cannot have a baseline"):
        observed.eea.attribute(event=2020, climates={"a": {"warming": 1, "baseline": YEARS}})


def test_the_new_measures_are_drawn_summarised_and_exported(tmp_path):
    places = {"lat": [48.0, 49.0], "lon": [2.0, 3.0]}
    sides = (with_aerosols(n, lat=2, lon=2).assign_coords(places) for n in ([2] * 4, [1]))
    observed, modelled = fitted(*sides)
    result = observed.eea.synthesize(modelled, baseline=YEARS, **ASKED | {"warming": [0.5, 1.2]})
    one_map, one_place = result.isel(warming=1), result.isel(lat=0, lon=0)
    for name in (
        "expected_probability",
        "expected_probability_ratio",
        "share_ruled_out",
        "departure",
    ):
        row = one_map[name].sel(source="synthesis").isel(world=0, stat=0, missing_dims="ignore")
        drawn = one_map.eea.plot.map(name).collections[0].get_array()
        np.testing.assert_allclose(np.sort(drawn, axis=None), np.sort(row, axis=None))
        assert one_place.eea.plot.curve(name).lines[0].get_ydata()[1] == row[0, 0]
        one_place.isel(warming=1).eea.plot.forest(name)
    titles = [ax.get_title() for ax in one_map.eea.plot.map("expected_probability", panels="world")]
    assert titles == ["factual", "counterfactual"]
    one_map.eea.export(tmp_path / "a.nc")
    flat, table = xr.load_dataset(tmp_path / "a.nc"), one_place.isel(warming=1).eea.summary()
    past = one_map.sel(source="synthesis", world="counterfactual")
    for name in "expected_probability", "share_ruled_out":
        np.testing.assert_array_equal(flat[f"{name}_counterfactual"], past[name])
        assert table.loc["synthesis", f"{name}_counterfactual"] == past[name][0, 0]
    assert {"expected_probability_ratio", "departure_lower", "n_baseline_models"} <= set(flat)
