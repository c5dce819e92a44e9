import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import xeea
from tests.tools import series


def statement(result, ratio, change=(5.0, 1.0, 9.0), **others):
    cell = result.isel(lat=0, lon=0).copy(deep=True).assign({"agreement_p_value": 0.5} | others)
    cell.probability_ratio.values[:], cell.relative_intensity_change.values[:] = np.array(
        [ratio, change]
    )[:, None]
    return cell.sel(source="synthesis").eea.summary().statement.item()


@pytest.mark.parametrize(
    ("ratio", "words"),
    [
        ((52.3, 23.9, 500), "about 50 times as likely (at least 20)"),
        ((1.37, 1.004, 2), "about 1.4 times as likely (at least 1.004)"),
        ((2844, 1.99, np.inf), "about 3,000 times as likely (at least 1.9)"),
        ((0.2, 0.01, 0.5), "about 5 times less likely (at least 2)"),
        ((np.inf, 12.6, np.inf), "at least 10 times as likely, and perhaps possible only with"),
        ((0, 0, 0), "no longer possible with the warming, in at least 97.5% of"),
        ((1.37, 0.98, 2), "no detectable change in likelihood (ratio 1.4, 0.98 to 2)"),
        ((3, np.nan, np.nan), "no interval"),
    ],
)
def test_wording(grid_result, ratio, words):
    assert words in statement(grid_result, ratio)


@given(st.lists(st.floats(-8, 8) | st.sampled_from([np.inf, -np.inf, 0.0]), min_size=3, max_size=3))
def test_no_claim_beyond_the_interval(grid_result, logs):
    lower, estimate, upper = sorted(logs)
    ratio = np.exp([estimate, lower, upper])
    text = statement(grid_result, ratio, (estimate, lower, upper))
    assert ("no detectable change in likelihood" in text) == (ratio[1] <= 1 <= ratio[2])
    assert ("no detectable change in intensity" in text) == (lower <= 0 <= upper)
    for least in re.findall(r"at least ([\d.,]+)", text):
        assert 1 <= float(least.replace(",", "")) <= np.exp(max(lower, -upper)) * (1 + 1e-8)


@pytest.mark.parametrize("method", ["gpar", "mwwa"])
def test_a_return_period_taken_as_given_is_mentioned(fits, method):
    def rows(models=fits[1], **asked):
        table = fits[0].eea.synthesize(models, warming=1.3, method=method, **asked).eea.summary()
        given = f"return period of {float(f'{table.return_period.iloc[-1]:.2g}'):g} years as given"
        return set(table.index[table.statement.str.contains(given)])

    assert rows(threshold=20) == rows(event=2024) == {*fits[1].model.values, "models", "synthesis"}
    assert not rows(return_period=20) | rows(threshold=20, bias_correction=False)
    assert not rows(None, threshold=20)


def test_the_table_and_names_that_look_like_formulas(grid_result):
    cell = grid_result.isel(lat=0, lon=[1])
    table = cell.assign_coords(source=["=1+1", "<b>", *cell.source.values[2:]]).eea.summary()
    np.testing.assert_array_equal(
        table.intensity_change_upper, cell.intensity_change.sel(stat="upper").squeeze()
    )
    assert "\n'=1+1," in table.to_csv() and "<b>" not in table.to_html()
    with pytest.raises(ValueError, match="Select first"):
        grid_result.eea.summary()


def test_a_fit_as_a_table(fits):
    fit, table = fits[0], fits[0].eea.summary()
    shape = fit.sel(parameter="shape")
    np.testing.assert_array_equal(table["shape"], shape.params)
    np.testing.assert_allclose(
        table.shape_lower, shape.replicates.quantile(0.025, "replicate"), atol=0.01
    )
    assert table.n_samples.to_dict() == {"product 1": 75, "product 2": 50}


def test_candidates_are_compared_by_aic():
    data = series()
    fits = {d: data.eea.fit(link="shift", distribution=d, n_boot=0) for d in ("gev", "normal")}
    table = xeea.compare_fits(fits).droplevel(0)
    line = stats.linregress(data.gmst, data.x)
    residuals = data.x - line.intercept - line.slope * data.gmst
    aic = 6 - 2 * stats.norm.logpdf(residuals, 0, residuals.std()).sum()
    assert table.aic["normal"] == pytest.approx(aic) and table.delta_aic.min() == 0
    assert table.weight["normal"] == pytest.approx(1 / (1 + np.exp((aic - table.aic["gev"]) / 2)))
    shorter = data.eea.fit(link="shift", period=(1980, 2024), n_boot=0)
    with pytest.raises(ValueError, match="other samples"):
        xeea.compare_fits(fits | {"shorter": shorter})


def test_a_notebook_shows_a_short_table(grid_result):
    table = grid_result.isel(lat=0, lon=0).eea.summary()
    shown = table._repr_html_()
    assert "_lower" not in shown and f"{table.probability_ratio_lower.iloc[0]:.3g} to" in shown
    assert shown.count("With the warming") == 1 and type(table.iloc[:2]) is pd.DataFrame
