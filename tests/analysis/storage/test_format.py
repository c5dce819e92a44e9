"""Files that a released xeea wrote, from simulated data. Never regenerate them."""

from pathlib import Path

import pytest
import xarray as xr

from tests.tools import MEASURES, assert_same
from xeea.version import FORMAT_VERSION


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_stored_fits_and_results_still_work(version):
    folder = Path(__file__).parents[2] / "data" / f"format_{version}"
    observations, models, result = (
        xr.load_dataset(folder / f"{name}.nc")
        for name in ("observations_fit", "model_fit", "result")
    )
    assert observations.xeea_format_version == result.xeea_format_version == version
    again = observations.eea.synthesize(models, event=2020, warming=1.3)
    assert set(result.variables) <= set(again.variables)
    assert_same(again, result, [*MEASURES, "params", "status", "agreement_p_value"])

    assert "times as likely" in result.isel(lat=0, lon=1).eea.summary().statement["synthesis"]
    assert result.eea.plot.map().collections[0].get_array().count() == 4
    assert models.eea.evaluate(observations).rating.max() <= 2
    assert observations.eea.diagnose(n_simulations=19).gof_p_value.notnull().all()

    predicted = observations.eea.synthesize(models, event=2020, warming=1.3, method="ppar")
    assert_same(predicted.isel(source=0), result.isel(source=0))
    assert predicted.probability_ratio.sel(source="synthesis").notnull().all()
