import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeea
from tests.tools import assert_same, no_compute, quietly, series, status_names

FITTED = ["params", "replicates", "n_samples", "status"]


def fit(data, **options):
    return data.eea.fit(**({"link": "shift", "n_boot": 30} | options))


YEAR_STAMPS = {
    "new year": lambda years: pd.to_datetime([f"{y}-01-01" for y in years]),
    "old year": lambda years: pd.to_datetime([f"{y}-12-31 23:00" for y in years]),
    "noleap": lambda years: [cftime.DatetimeNoLeap(y, 7, 2) for y in years],
    "360_day": lambda years: [cftime.Datetime360Day(y, 12, 30) for y in years],
    "float": lambda years: years + 0.5,
    "text": lambda years: [str(y) for y in years],
}


@pytest.mark.parametrize("stamps", YEAR_STAMPS.values(), ids=YEAR_STAMPS)
def test_any_yearly_stamps_join_by_year(stamps):
    data = series()
    dated = data.x.assign_coords(time=stamps(data.time.values))
    assert_same(fit(dated, covariate=data.gmst.rename(time="year")), fit(data), FITTED, rtol=0)


def test_years_past_2262():
    data = series()
    late = data.assign_coords(
        time=[cftime.DatetimeGregorian(y + 280, 6, 1) for y in data.time.values]
    )
    assert_same(fit(late), fit(data), FITTED, rtol=0)


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.isel(time=np.random.default_rng(0).permutation(60)),
        lambda d: d.transpose("time", "cell", "member"),
        lambda d: d.isel(member=[2, 0, 1]),
        lambda d: d.assign(x=d.x.astype(np.float32)),
        lambda d: d.assign(x=d.x.astype(np.int32)),
        lambda d: d.chunk(time=7, member=1, cell=1),
        lambda d: d.reindex(time=np.arange(1900, 2040)),
        lambda d: d.reindex(member=["a", "aa", "b", "c", "d"]),
        lambda d: d.rename(member="realization", time="year"),
    ],
)
def test_layout_and_padding_change_nothing(change):
    data = series(member=3, cell=2).assign_coords(member=list("abc"))
    data["x"] = (100 * data.x).round().assign_attrs(units="0.01 degC")
    assert_same(fit(change(data)), fit(data), FITTED, rtol=0)


def test_members_are_pooled():
    data = series(member=3)
    flat = series(180).assign(
        x=("time", data.x.values.ravel()), gmst=("time", np.tile(data.gmst, 3))
    )
    assert_same(fit(data), fit(flat), FITTED, rtol=0)
    assert_same(fit(data.rename(member="ens"), dims={"member": "ens"}), fit(flat), FITTED, rtol=0)
    assert fit(data, dims={"member": None}).n_samples.values.tolist() == [60] * 3


def test_covariates_by_model_member_and_cell():
    data = series(model=2, member=2, cell=2).assign_coords(model=["a", "b"], member=[0, 1])
    data["gmst"] = data.gmst * xr.DataArray(
        1 + np.arange(8).reshape(2, 2, 2), dims=["model", "member", "cell"]
    )
    whole = fit(data.x, covariate=data.gmst.isel(model=[1, 0], member=[1, 0]))
    assert_same(whole.sel(model="b", cell=1), fit(data.sel(model="b", cell=1)), FITTED, rtol=1e-12)


def test_products_share_their_years_and_models_do_not():
    twins = xr.concat([series(), series()], "twin", data_vars=["x"]).assign_coords(twin=["a", "b"])
    products, models = (
        fit(twins.rename(twin=dim)).replicates.values for dim in ("product", "model")
    )
    np.testing.assert_array_equal(products[0], products[1])
    assert not np.isclose(models[0], models[1]).all(axis=-1).any()


def test_a_shorter_product_is_resampled_with_the_longer():
    data = series(100)
    both = xeea.combine({"long": data.x, "short": data.x[20:]}, "product")
    shapes = fit(both, covariate=data.gmst, n_boot=300).replicates.sel(parameter="shape")
    assert np.corrcoef(shapes)[0, 1] > 0.6


def test_cells_share_draws_and_seeds_change_them():
    data = series().assign(x=lambda d: d.x + xr.DataArray([0, 5], dims="cell"))
    replicates = fit(data).replicates.sel(parameter="shape")
    np.testing.assert_allclose(replicates[:, 0], replicates[:, 1], atol=1e-9)
    assert not np.allclose(fit(data, seed=1).replicates.sel(parameter="shape"), replicates)


@pytest.mark.parametrize("lazy", [False, True])
def test_bad_cells_get_a_status_and_spare_their_neighbours(lazy):
    clean = series(cell=8)
    clean["gmst"] = clean.gmst.broadcast_like(clean.x).copy()
    data = clean.copy(deep=True)
    data.x[1], data.x[2, 10:], data.x[3], data.x[4, 5], data.gmst[5] = np.nan, np.nan, 7.0, 0.0, 0.3
    data.x[6] = 3 * np.exp(0.1 * data.gmst[6])
    found = fit(data.chunk(cell=3) if lazy else data, link="scale").compute()
    assert status_names(found) == [
        *("ok", "no_data", "too_few_samples", "constant", "non_positive"),
        *("constant_or_collinear_covariate", "not_converged", "ok"),
    ]
    assert found.params.isel(cell=slice(1, 7)).isnull().all()
    assert_same(found.isel(cell=[0, 7]), fit(clean, link="scale").isel(cell=[0, 7]), FITTED, rtol=0)


def test_collinear_covariates():
    data = series().assign(other=lambda d: 3 - 2 * d.gmst)
    assert status_names(fit(data, covariate=["gmst", "other"])) == "constant_or_collinear_covariate"


@pytest.mark.parametrize("fill", [1e20, 9.96921e36, -999.9, -9999, np.inf, -np.inf])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_fill_values_are_masked_and_flagged(fill, dtype):
    data = series().assign(x=lambda d: d.x.astype(dtype))
    filled = data.assign(x=data.x.where(data.time != 1990, fill))
    with pytest.warns(xeea.XeeaWarning, match="1 infinite or fill values"):
        found = fit(filled)
    assert_same(found, fit(data.drop_sel(time=1990)), FITTED[:3], rtol=0)
    assert status_names(fit(filled.chunk())) == status_names(found) == "fill_values_masked"


@pytest.mark.parametrize("lazy", [False, True])
def test_years_without_covariate_are_reported(lazy):
    data = series().chunk() if lazy else series()
    with no_compute(), pytest.warns(xeea.XeeaWarning, match="lacks the years 1965-1969, 2024"):
        found = fit(data.x, covariate=data.gmst[5:-1])
    assert (found.n_samples, found.n_without_covariate) == (54, 6)
    with no_compute(), pytest.raises(ValueError, match="lacks the event year 2024"):
        found.eea.attribute(event=2024, warming=1)


def test_period_and_excluded_years_can_still_be_attributed():
    data = series()
    short = fit(data.sel(time=slice(1970, 2023)))
    expected = short.eea.attribute(threshold=float(data.x[-1]), factual=1.2, warming=1)
    for options in {"period": (1970, 2023)}, {"period": (1970, 2030), "exclude_years": 2024}:
        assert_same(fit(data, **options), short, FITTED, rtol=0)
        assert_same(fit(data, **options).eea.attribute(event=2024, warming=1), expected)


@pytest.mark.parametrize("link", ["shift", "scale"])
@pytest.mark.parametrize("baseline", [14.0, 287.15])
@pytest.mark.parametrize("corrected", [True, False])
def test_absolute_gmst_gives_the_same_measures(link, baseline, corrected):
    first, second = (
        fit(series().assign(gmst=lambda d, b=b: d.gmst + b), link=link).eea.synthesize(
            event=2020, warming=1, bias_correction=corrected
        )
        for b in (0, baseline)
    )
    assert_same(first, second)


def test_an_origin_that_overflows_is_flagged():
    data = series().assign(gmst=lambda d: d.gmst + 1e5)
    assert status_names(fit(data, link="scale")) == "covariate_origin_too_far"


def test_point_estimates_only(tmp_path):
    fit(series(cell=2).chunk(), n_boot=0).to_netcdf(tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc", chunks={}) as stored:
        ratio = stored.eea.attribute(return_period=10, warming=1).probability_ratio.compute()
    assert ratio.sel(stat="estimate").notnull().all() and ratio.sel(stat="lower").isnull().all()


def daily(data):
    return data.assign_coords(time=pd.date_range("2000-01-01", periods=60, freq="MS"))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (daily, {}, "12 values a year.*block_maxima"),
        (lambda d: d.isel(time=[0, *range(60)]), {}, "year 1965 twice"),
        (lambda d: d.drop_vars("gmst"), {}, "no covariate 'gmst'.*covariate=xeea.gmst"),
        (lambda d: d.drop_vars("time"), {}, "no coordinate for 'time'"),
        (lambda d: d.rename(time="t"), {}, "no time dimension.*dims="),
        (lambda d: d.isel(time=slice(0)), {}, "empty along 'time'"),
        (lambda d: d.assign(x=d.x.expand_dims(lat=[1.0]).isel(lat=[])), {}, "empty along 'lat'"),
        (lambda d: d.assign(y=d.x), {}, "Say which variable"),
        (lambda d: d.expand_dims(["product", "model"]), {}, "Fit observations and models apart"),
        (lambda d: d.expand_dims(["run", "member"]), {}, "could be the member dimension"),
        (lambda d: d.expand_dims(model=["synthesis"]), {}, "called 'synthesis'"),
        (lambda d: d.expand_dims("source"), {}, "uses the name 'source'"),
        (lambda d: d.assign(gmst=d.gmst.expand_dims(lat=2)), {}, "varies along 'lat'"),
        (lambda d: d.assign(gmst=d.gmst * np.nan), {}, "none of the years"),
        (
            lambda d: d.assign_coords(time=d.time.assign_attrs(units="days since 1850")),
            {},
            "not decoded",
        ),
        (None, {"variable": "X"}, "Did you mean 'x'"),
        (None, {"link": "shfit"}, "Did you mean 'shift'"),
        (None, {"distribution": "GEV"}, "Did you mean 'gev'"),
        (None, {"n_boot": -1}, "n_boot must be a whole number"),
        (None, {"period": (1800, 1850)}, "No year is left.*1965-2024"),
        (None, {"period": 1990}, "first and a last year"),
        (None, {"exclude_years": 2030}, "exclude_years names 2030"),
        (None, {"shape_bounds": (0.5, -0.5)}, "lower < upper"),
        (
            None,
            {"shape_penalty": 0.2, "estimator": "pwm"},
            "needs distribution='gev' and estimator='mle'",
        ),
        (None, {"estimator": "pwm", "link": "shift_scale"}, "Use 'mle'"),
        (None, {"block_length": 40}, "too few blocks"),
        (None, {"dims": {"members": "x"}}, "Did you mean 'member'"),
        (None, {"n_boot": 10**9}, "limit for a task is 2 GiB"),
    ],
)
def test_mistakes_name_the_cause(change, options, message):
    with pytest.raises(ValueError, match=message), quietly():
        fit(change(series()) if change else series(), **options)


@pytest.mark.parametrize("n_boot", [0, 20])
def test_cells_that_share_a_coarse_cell_get_its_fit(n_boot):
    data = series(120, cell=3, member=2)
    shared = [0, 1, 0, 0, 2, 1]
    fit = data.isel(cell=shared).eea.fit(link="shift", n_boot=n_boot)
    xr.testing.assert_identical(fit, data.eea.fit(link="shift", n_boot=n_boot).isel(cell=shared))
    twins = data.isel(cell=[0, 0]).assign(gmst=data.gmst * xr.DataArray([1, 2], dims="cell"))
    trends = twins.eea.fit(link="shift", n_boot=0).params.sel(parameter="trend_gmst")
    np.testing.assert_allclose(trends[0], 2 * trends[1], rtol=1e-5)
