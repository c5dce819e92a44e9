import io
import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
import regionmask
import shapely
import xarray as xr
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from shapely import box

import xeea
from tests import plain
from tests.tools import quietly, series
from xeea.plot import style
from xeea.plot.trend import loess

ASKED = {"return_period": 20, "warming": 1.3}
DARKEST_RED = to_hex(plt.colormaps["RdBu_r"](1.0))


def texts(items):
    return [item.get_text() for item in items]


def colours_at(ax, points):
    ax.figure.canvas.draw()
    image = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    return [to_hex(image[int(y), int(x)] / 255) for x, y in ax.transData.transform(points)]


@pytest.fixture
def painted(grid_result):
    """Ratios of 10, 1/10 and infinity in the south; 1, undefined and missing in the north."""
    result = grid_result.copy(deep=True)
    result.probability_ratio[:] = [[10, 0.1, np.inf], [1, np.nan, np.nan]]
    result.status[:] = [[0, 0, 0], [0, 7, 1]]
    result.agreement_p_value[:] = [[0.01, 1, 1], [1, 1, 1]]
    return result.assign_attrs(units="K", long_name="simulated heat")


@pytest.mark.parametrize(
    "arrange",
    [
        lambda r: r,
        lambda r: r.isel(lat=[1, 0]).transpose().chunk(lon=1),
        lambda r: r.assign_coords(lon=r.lon % 360).sortby("lon"),
        lambda r: r.rename(lat="y", lon="x").pipe(
            lambda d: d.assign_coords(lat=d.y + 0 * d.x, lon=0 * d.y + d.x)
        ),
    ],
)
def test_every_kind_of_cell_is_told_apart_in_its_place(painted, arrange):
    ax = arrange(painted).eea.plot.map(hatch=False, limit=10)
    more, less, *special = colours_at(
        ax, [(lon + 1, lat + 1) for lat in (40, 45) for lon in (-5, 0, 5)]
    )
    assert more[1:3] > more[5:] and less[1:3] < less[5:]  # red, and blue
    assert special == [DARKEST_RED, "#f7f6f6", "#f0e442", "#d9d9d9"]
    assert {"1/10", "1", "10"} <= set(texts(ax.figure.axes[-1].get_yticklabels()))
    assert texts(ax.figure.legends[0].texts) == [
        "infinite",
        "undefined",
        "missing",
        "observations and models disagree",
    ]
    (marks,) = (layer for layer in ax.collections if layer.get_label() == "disagreement")
    np.testing.assert_allclose(marks.get_offsets(), [[-5, 40]], atol=0.1)


def test_hatching_covers_just_what_is_not_significant(painted):
    (hatched,) = painted.eea.plot.map().patches
    assert hatched.get_path().get_extents().bounds == (-7.5, 42.5, 5, 5)
    painted.p_value[:] = [[0.5, 0.001, 0.001], [0.001, np.nan, np.nan]]
    assert painted.eea.plot.map(hatch="fdr").patches[0].get_path().get_extents().bounds == (
        -7.5,
        37.5,
        5,
        5,
    )


def test_panels_on_given_axes(grid_result):
    given = plt.subplots(1, 3)[1]
    axes = grid_result.eea.plot.map(
        "relative_intensity_change", panels="stat", source="models", ax=given
    )
    assert list(axes) == list(given) and axes[0].get_title() == "Models, lower 95% bound"
    expected = grid_result.relative_intensity_change.sel(source="models", stat="upper")
    np.testing.assert_array_equal(axes[2].collections[0].get_array(), expected)
    assert axes[0].figure.axes[-1].get_ylabel() == "Relative intensity change (%)"


def test_regions_are_filled_after_a_round_trip(grid_study, tmp_path):
    regions = regionmask.Regions([box(-7, 38, -1, 46), box(1, 38, 7, 46)])
    fits = [
        data.eea.regional_mean(regions).eea.fit(link="scale", n_boot=50) for data in grid_study[:2]
    ]
    fits[0].eea.synthesize(fits[1], method="ppar", **ASKED).eea.save(tmp_path / "regions.zarr")
    result = xr.load_dataset(tmp_path / "regions.zarr")
    result.probability_ratio[..., 1] = np.inf
    west, between, east = colours_at(result.eea.plot.map(hatch=False), [(-6, 39), (0, 39), (6, 39)])
    assert (between, east) == ("#ffffff", to_hex(plt.colormaps["GnBu"](1.0))) and west not in (
        between,
        east,
    )


def test_stations(painted):
    stations = painted.isel(
        lat=xr.Variable("station", [0, 0, 1]), lon=xr.Variable("station", [1, 2, 2])
    )
    stations.status[..., 2] = 2
    assert colours_at(stations.eea.plot.map(coastlines=False), [(5, 40), (5, 45), (0, 45)]) == [
        DARKEST_RED,
        "#d9d9d9",
        "#ffffff",
    ]


@pytest.mark.parametrize("turn", [0, 360])
def test_coasts_and_borders_need_no_download(grid_result, turn):
    result = grid_result.assign_coords(lon=grid_result.lon + turn)

    def drawn(**options):
        layers = result.eea.plot.map(**options).collections
        lines = [
            one
            for layer in layers
            if isinstance(layer, LineCollection)
            for one in layer.get_segments()
        ]
        return shapely.MultiLineString(
            [line - [360 * (line[:, :1].mean() > 180), 0] for line in lines]
        )

    barcelona, andorra, madrid = shapely.distance(
        drawn(), shapely.points([(2.2, 41.4), (1.7, 42.5), (-3.7, 40.4)])
    )
    assert barcelona < 0.1 and andorra < 0.1 and madrid > 2 and drawn(coastlines=False).is_empty


def test_the_frame_is_on_the_cells_with_data(grid_result):
    ax = grid_result.where(grid_result.lon > -1).eea.plot.map()
    assert ax.get_xlim() == (-2.5, 7.5)


def test_forest_of_forty_models_is_readable():
    observations, models, _ = xeea.simulate(link="shift", ensemble_sizes=[1] * 40)
    models["model"] = [r"$\oops$ <b>", *models.model.values[1:]]
    fits = [data.eea.fit(link="shift", n_boot=100) for data in (observations, models)]
    hpar, wwa = (
        fits[0].eea.synthesize(fits[1], method=method, **ASKED) for method in ("hpar", "wwa")
    )
    ax = hpar.eea.plot.forest(others=[wwa])
    ax.figure.savefig(io.BytesIO())  # mathtext would refuse the name
    ticks = ax.get_yticklabels()
    boxes = [tick.get_window_extent() for tick in ticks]
    assert len(ticks) == 45 and not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))
    assert texts(ticks)[0] == "product 1 (75)" and texts(ax.get_legend().texts) == ["hPar", "WWA"]
    assert sum("*" in text for text in texts(ticks)) == (wwa.status == 12).sum() > 0
    upper = [*hpar.probability_ratio[:, 2].values, *wwa.probability_ratio[[2, -2, -1], 2].values]
    arrows = [
        line
        for line in ax.lines
        if line.get_marker() == ">" and line.get_markerfacecolor() != "white"
    ]
    assert len(arrows) == np.isinf(upper).sum()


@pytest.mark.parametrize(
    ("asked", "x", "label"),
    [
        (
            {"return_period": 20, "warming": [0, 0.5, 1.0], "factual": 1.0},
            [0, 0.5, 1],
            "Past warming (°C)",
        ),
        ({"threshold": [25, 15, 20], "warming": 1}, [15, 20, 25], "Threshold (mm day-1)"),
        ({"return_period": [2, 10, 50], "warming": 1}, [2, 10, 50], "Return period (years)"),
    ],
)
def test_curves(fits, asked, x, label):
    result = fits[0].eea.synthesize(fits[1], method="gpar", **asked)
    ax = result.eea.plot.curve()
    assert (ax.get_xlabel(), ax.lines[0].get_xdata().tolist(), len(ax.collections)) == (label, x, 1)
    (given,) = (value for value in asked.values() if isinstance(value, list))
    estimates = result.probability_ratio.sel(source="synthesis")[0].values
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), estimates[np.argsort(given)])


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_figures_of_a_fit(tail):
    sign = 1 if tail == "upper" else -1
    data = series()
    fit = data.assign(x=sign * data.x).chunk().eea.fit(link="shift", tail=tail, n_boot=50)
    params = data.eea.fit(link="shift", n_boot=0).params.values
    moved = np.sort(data.x + params[3] * (1.2 - data.gmst))

    factual, points, counterfactual, _, event = fit.eea.plot.return_levels(
        event=2024, warming=1
    ).lines
    for line, g in (factual, 1.2), (counterfactual, 0.2):
        np.testing.assert_allclose(
            sign * line.get_ydata(),
            plain.distribution(params, g, "shift").isf(1 / line.get_xdata()),
        )
    np.testing.assert_allclose(sign * points.get_ydata(), moved)
    assert sign * event.get_ydata()[0] == data.x[-1]
    median = fit.eea.plot.trend(x="year").lines[1]
    np.testing.assert_allclose(
        sign * median.get_ydata(), plain.distribution(params, data.gmst.values, "shift").median()
    )
    expected = plain.distribution(params, 1.2, "shift").ppf(np.arange(1, 61) / 61)
    np.testing.assert_allclose(
        sign * fit.eea.plot.qq().lines[1].get_xydata(), np.c_[expected, moved]
    )


def test_mistakes(grid_result, grid_fits):
    cell = grid_result.isel(lat=0, lon=0)
    with quietly():
        empty = series(10).eea.fit(link="shift")
    for action, message in [
        (lambda: grid_result.eea.plot.forest(), r"Select first, with .sel\(lat=..., lon=...\)"),
        (lambda: grid_result.eea.plot.map("ratio"), "Choose from 'probability_ratio'"),
        (lambda: grid_result.drop_vars("lat").eea.plot.map(), "A map needs places"),
        (lambda: grid_result.sel(stat="lower").eea.plot.map(), "Do not select along 'stat'"),
        (lambda: grid_fits[0].eea.plot.map(), "must be a result, but it is a fit"),
        (lambda: grid_fits[0].isel(lat=0, lon=0).eea.plot.qq(), "Choose a source"),
        (lambda: cell.eea.plot.curve(), "Pass a list to synthesize"),
        (lambda: empty.eea.plot.trend(), "too few samples"),
    ]:
        with pytest.raises(ValueError, match=message):
            action()


@pytest.mark.parametrize("low", [1e-6, 1e-4, 2e-3, 0.3])
@pytest.mark.parametrize("high", [30, 9e3, 2e5, 5e7])
def test_ratio_labels_do_not_collide(low, high):
    ax = style.new_axes(None, (4.8, 2))
    ax.set(xscale="log", xlim=(low, high))
    style.label_as_ratios(ax.xaxis, low, high)
    ax.figure.canvas.draw()
    boxes = [tick.get_window_extent() for tick in ax.get_xticklabels()]
    assert len(boxes) >= 3 and not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))


def test_changes_of_one_sign_get_the_whole_scale_and_rain_its_palette(grid_result):
    result = grid_result.copy(deep=True)
    result.intensity_change[:] = [[2, 2.2, 2.4], [2.6, 2.8, 3]]
    region = regionmask.Regions([box(-3, 39, 3, 44)])
    ax = result.eea.plot.map("intensity_change", outline=region)
    assert ax.collections[0].get_clim() == pytest.approx((2, 3), abs=0.11)
    assert [c.get_label() for c in ax.collections].count("outline") == 1
    result.intensity_change[:] = [[-3, 0, 3]] * 2
    dry, wet = colours_at(result.eea.plot.map("intensity_change"), [(-4, 41), (6, 41)])
    assert dry[1:3] > dry[5:] and wet[1:3] < wet[5:]  # brown, and blue-green


def test_labels_fit_and_keep_their_units():
    data = series(lat=2, lon=2).assign_coords(lat=[0.0, 1], lon=[0.0, 1])
    data.x.attrs["long_name"] = "the yearly maximum of a very long name " * 8
    fit = data.eea.fit(link="shift", n_boot=50)
    result, one = fit.eea.attribute(event=2024, warming=1.3), fit.isel(lat=0, lon=0).eea.plot
    of_fit = [one.trend(event=2024), one.return_levels(event=2024, warming=1.3), one.qq()]
    for ax in *of_fit, result.eea.plot.map(), result.isel(lat=0, lon=0).eea.plot.forest():
        ax.figure.canvas.draw()
        drawn, page = ax.figure.get_tightbbox(), ax.figure.bbox_inches.padded(0.01)
        assert page.contains(*drawn.min) and page.contains(*drawn.max) and ax.get_title() != "data"
    assert all("(°C)" in ax.get_ylabel() for ax in of_fit)
    years = result.return_period.isel(lat=0, lon=0, source=0, stat=0).item()
    today, past, _ = texts(of_fit[1].get_legend().texts)
    assert today == f"2024: 1 in {years:.2g} years" and past.startswith("1.3 °C cooler: 1 in")


def test_loess_is_a_weighted_line_at_each_point():
    x = np.random.default_rng(0).uniform(size=41)
    reach = np.sort(abs(x - 0.4))[30]
    weights = np.clip(1 - (abs(x - 0.4) / reach) ** 3, 0, 1) ** 3
    line = np.polyfit(x, np.sin(5 * x), 1, w=weights**0.5)
    np.testing.assert_allclose(loess(x, np.sin(5 * x), np.array([0.4])), np.polyval(line, 0.4))


def test_forests_by_group_and_compact(grid_result):
    cell = grid_result.isel(lat=0, lon=0)
    groups = {f"model {n}": "odd" if n % 2 else "even" for n in range(1, 6)}
    rows = [
        t.split(" (")[0] for t in texts(cell.eea.plot.forest(group_by=groups).get_yticklabels())
    ]
    assert rows[3:10] == ["odd", "model 1", "model 3", "model 5", "even", "model 2", "model 4"]
    compact = texts(cell.eea.plot.forest(compact=True).get_yticklabels())
    assert compact == ["Observations", "Models", "Synthesis"]
