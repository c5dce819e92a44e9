"""Real data against R and against a separate implementation."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeea
from examples import france_2019, iberia_rain
from tests.tools import no_compute, quietly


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


def test_france_recipe(shared, gmst):
    with no_compute():
        observations, models = france_2019.load(shared / "data/france-heat")
    paris = {"lat": [48.75], "lon": [2.25]}
    # The separate implementation's return period shows that it smoothed GISTEMP as KNMI does.
    observations = observations.assign(gmst=gmst)
    result = france_2019.attribute(observations.sel(paris), models.sel(paris)).squeeze().compute()
    synthesis = result.sel(source="synthesis")
    assert result.n_models == 29 and result.agreement_p_value < 0.01
    assert round(float(synthesis.return_period[0])) == 48
    assert round(float(result.intensity_change.sel(source="ERA5")[0]), 1) == 5.4
    # Seeds explain the gaps in the bounds. The ratio's estimate also moves by several per cent
    # with what the recipe leaves open, such as which runs make a model's GMST (docs/validation.md).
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
