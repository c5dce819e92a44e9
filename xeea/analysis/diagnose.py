"""Maps of how well a fit describes its data."""

from functools import partial

import numpy as np
import xarray as xr

from xeea.analysis.inputs.stored_fit import Reader, StoredFit
from xeea.analysis.lazy.cells import Output, map_cells
from xeea.analysis.lazy.graph import Arrays
from xeea.analysis.lazy.tiles import Cost
from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import SOURCE, described
from xeea.errors import check_integer, check_seed
from xeea.stats.fitting.diagnostics import diagnose_cells
from xeea.stats.model.regression import Regression

_LONG_NAMES = {
    "anderson_darling": "Anderson-Darling statistic",
    "gof_p_value": "goodness-of-fit p-value",
    "autocorrelation": "lag-one autocorrelation of the residuals",
    "autocorrelation_p_value": "two-sided p-value for no autocorrelation",
    "resolution": "step of rounding that the tests allowed for, or 0",
}


def _diagnose_tile(
    regression: Regression, read: Reader, n_simulations: int, seed: int, arrays: Arrays
) -> Arrays:
    return diagnose_cells(regression, read(arrays), n_simulations, seed)


def diagnose(data: xr.Dataset, n_simulations: int, seed: int) -> xr.Dataset:
    """See `xeea.accessor.Accessor.diagnose`."""
    fit = StoredFit.read(data)
    fit.check_own("diagnose")
    n_simulations, seed = (
        check_integer("n_simulations", n_simulations, 19),
        check_seed(seed),
    )
    source = {SOURCE: len(fit.names)}
    outputs = {name: Output(source, attrs=described(text)) for name, text in _LONG_NAMES.items()}
    work = fit.samples_per_cell * n_simulations
    diagnosis = map_cells(
        "diagnose",
        partial(_diagnose_tile, fit.regression, fit.reader(""), n_simulations, seed),
        fit.without_replicates().inputs(""),
        outputs | {"status": Output(source, np.int8, layout.STATUS_ATTRS)},
        fit.cells,
        Cost(5 * work, 64 * work / len(fit.names)),
    )
    attrs = layout.stamp("diagnosis") | {"n_simulations": n_simulations, "seed": seed}
    return fit.with_own_source_dim(diagnosis).assign_attrs(attrs)
