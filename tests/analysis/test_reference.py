"""Real data against R and against a separate implementation."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeea
from examples import france_2019, iberia_rain
from tests import plain
from tests.tools import MEASURES, no_compute, quietly


@pytest.fixture(scope="module")
def gmst(shared):
    with quietly():
        return xeea.read_series(shared / "data/iberia-rain/ts-obs/gmst.dat").rename("gmst")


@pytest.mark.parametrize("number", range(28))
def test_series_fits_of_rwwa(shared, gmst, number):
    table = pd.read_csv(shared / "reference/series_fits.csv")
    assert len(table) == 28
    row, folder = table.iloc[number], shared / "data/iberia-rain/ts-obs"
    if row.series == "montsouris":
        data = xr.load_dataset(next((shared / "data/france-heat/Yo").glob("*Montsouris*"))).TX3x
    else:
        data = xeea.read_series(folder / f"med-storms_rx1day-ondjfm_n_{row.series}.dat")
    covariates = {"gmst": gmst, "nao": xeea.read_series(folder / "med-storms_nao-djf_era5-stn.dat")}
    with quietly():
        fit = data.eea.fit(
            covariate=[covariates[name] for name in row.covariates.split("+")],
            link=row.link,
            distribution=row.distribution,
            n_boot=0,
        )
    assert fit.n_samples == row.n_samples
    assert -1e-5 < fit.log_likelihood - row.log_likelihood < 1e-4
    expected = row[["shape", "location", "scale", "trend_gmst", "trend_nao"]].dropna()
    assert list(fit.parameter.values) == list(expected.index)
    np.testing.assert_allclose(fit.params, expected.astype(float), rtol=1e-4, atol=1e-4)
    result = fit.eea.attribute(event=row.event, warming=1.3).sel(stat="estimate").squeeze()
    for name, value in row["return_period":].dropna().items():
        assert float(result[name]) == pytest.approx(value, rel=1e-3), name
    assert ("relative_intensity_change" in result) == (row.series != "montsouris")


def test_grid_fits_of_evd(shared, gmst):
    expected = pd.read_csv(shared / "reference/grid_fits.csv").set_index(["lat", "lon"]).to_xarray()
    era5 = xr.open_dataset(
        next((shared / "data/france-heat/Yo").glob("*ERA5*")), drop_variables="time_bnds"
    )
    fit = era5.eea.fit(covariate=gmst, link="shift", n_boot=0)
    gain = fit.log_likelihood - expected.log_likelihood
    assert gain.size == 77 and (gain > -1e-5).all() and (gain < 1e-4).all()
    for name in fit.parameter.values:
        np.testing.assert_allclose(
            fit.params.sel(parameter=name), expected[name], rtol=1e-3, atol=1e-3
        )


@pytest.fixture(scope="module")
def paris(shared, gmst):
    """The two fits of the France recipe in one cell, and hPar's result."""
    with no_compute():
        observations, models = france_2019.load(shared / "data/france-heat")
    # The separate implementation's return period shows that it smoothed GISTEMP as KNMI does.
    models = models.sel(time=slice(1900, 2030))
    sides = (data.sel(lat=48.75, lon=2.25) for data in (observations.assign(gmst=gmst), models))
    era5, cmip = (data.compute().eea.fit("tx3x", link="shift") for data in sides)
    return era5, cmip, era5.eea.synthesize(cmip, event=2019, warming=1.2, method="hpar")


def test_france_is_pooled_by_the_formulas(paris, gmst):
    era5, cmip, result = paris
    product, today = era5.params.values[0], float(gmst.sel(time=2019))
    params = plain.shift_synthesis(
        product,
        np.cov(era5.replicates[0].dropna("replicate").T, ddof=0),
        cmip.params.values,
        plain.pooled_covariances(cmip.replicates.values, cmip.n_samples.values),
    )
    rarity = plain.distribution(product, today, "shift").sf(era5["sample"].sel(sample_year=2019))
    level = plain.distribution(params, today, "shift").isf(rarity.item())
    found = result.sel(source="synthesis", stat="estimate")
    np.testing.assert_allclose(found.params, params, rtol=1e-8)
    expected = [
        np.exp(plain.log_ratio(params, level, today, today - 1.2, "shift")),
        1 / rarity.item(),
        1.2 * params[3],
    ]
    np.testing.assert_allclose([found[name] for name in MEASURES], expected, rtol=1e-7)


def test_france_is_roughly_what_another_preparation_of_the_data_gave(paris):
    """Loose on purpose: the seeds differ, and so does what the recipe leaves open."""
    result = paris[2]
    synthesis = result.sel(source="synthesis")
    assert result.n_models == 29 and result.agreement_p_value < 0.01
    assert round(float(synthesis.return_period[0])) == 48
    assert round(float(result.intensity_change.sel(source="ERA5")[0]), 1) == 5.4
    assert (abs(np.log(synthesis.probability_ratio / [55, 23, 500])) < [0.08, 0.25, 0.45]).all()
    assert (abs(synthesis.intensity_change - [2.24, 1.95, 2.59]) < [0.02, 0.09, 0.06]).all()


def test_iberia_recipe(shared):
    with quietly():
        observations, models = iberia_rain.load(shared / "data/iberia-rain")
        fits = [data.eea.fit("rain", link="scale") for data in (observations, models)]
    result = fits[0].eea.synthesize(fits[1], return_period=10, warming=1.3)
    assert (result.n_products, result.n_models) == (5, 11)
    synthesis, change = result.sel(source="synthesis"), result.relative_intensity_change
    assert (abs(synthesis.probability_ratio - [1.37, 1.0, 2.0]) < [0.03, 0.09, 0.12]).all()
    assert (abs(change.sel(source="synthesis") - [3.8, 0, 8]) < [0.3, 0.9, 1.1]).all()
    assert change.sel(source="observations")[0] == pytest.approx(20, abs=4)
