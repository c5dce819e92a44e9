"""Return levels of a fit, or of its parameter-level synthesis."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from xeea.analysis.inputs.pooling import (
    ModelMask,
    pooling_inputs,
    read_study,
    recorded_options,
    study_rows,
    warn_of_default,
)
from xeea.analysis.inputs.request import Asker, Climate, Values, read_request
from xeea.analysis.inputs.stored_fit import Reader, StoredFit
from xeea.analysis.inputs.study import Readers, read_both
from xeea.analysis.lazy.cells import Output, map_cells
from xeea.analysis.lazy.graph import Arrays
from xeea.analysis.lazy.tiles import Cost
from xeea.analysis.outputs import results
from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import SOURCE, described
from xeea.errors import check_choice
from xeea.stats.methods import METHODS
from xeea.stats.methods.method import Options
from xeea.stats.model.regression import Regression
from xeea.stats.study.return_levels import source_levels, synthesize_levels


def _own_tile(
    regression: Regression, options: Options, read: Reader, ask: Asker, arrays: Arrays
) -> Arrays:
    found = source_levels(regression, options, read(arrays), ask(arrays))
    return found | {"return_level": found["return_level"].swapaxes(1, 2)}


def _pooled_tile(
    regression: Regression,
    options: Options,
    readers: Readers,
    ask: Asker,
    rows: list[int],
    arrays: Arrays,
) -> Arrays:
    found = synthesize_levels(
        regression, options, *read_both(readers, arrays), arrays["mask"], ask(arrays)
    )
    levels = found["return_level"].swapaxes(1, 2)
    return {"return_level": levels[:, rows], "status": found["status"][:, rows]}


def return_levels(
    data: xr.Dataset,
    models: xr.Dataset | None,
    return_period: Values,
    covariate: Climate | None,
    options: Options,
    use_models: ModelMask | None,
    families: Mapping[str, str] | None,
    method_given: bool,
    baseline: tuple[int, int] | None,
) -> xr.Dataset:
    """See `xeea.accessor.Accessor.return_levels`."""
    pooled = method_given or any(x is not None for x in (models, use_models, families, baseline))
    study = read_study(data, models, options, families) if pooled else None
    fit = study.first if study else StoredFit.read(data)
    renamed = {"factual": "climate", "covariate": "climate"}
    request = read_request(
        fit,
        {"return_period": return_period},
        covariate,
        {},
        renamed,
        varies_by=study.models if study else fit,
        baseline=baseline,
    )
    if study:
        pooling = [name for name, method in METHODS.items() if method.pools_parameters]
        check_choice("For return levels, method", options.method, pooling)
        numbered = study_rows(study, options)
        inputs, cost = pooling_inputs(study, options, request, use_models)
        arguments = study.readers(), request.asker, [*numbered.values()]
        function = partial(_pooled_tile, study.regression, options, *arguments)
        rows, recorded = [*numbered], recorded_options(study, options, inputs)
        if not method_given:
            warn_of_default(study)
    else:
        inputs, cost = fit.inputs("") | request.inputs, Cost(len(fit.names) * fit.n_boot)
        function = partial(_own_tile, fit.regression, options, fit.reader(""), request.asker)
        rows = [(name, fit.role or "product") for name in fit.names]
        recorded = {"confidence": options.confidence, "interval": options.interval}
    outputs = {
        "return_level": Output(
            {SOURCE: len(rows), "stat": 3, **request.scenarios},
            attrs=described("return level", fit.units),
        ),
        "status": Output({SOURCE: len(rows), **request.scenarios}, np.int8, layout.STATUS_ATTRS),
    }
    levels = map_cells("return-levels", function, inputs, outputs, fit.cells, cost)
    return results.label(levels, "table of return levels", fit, rows, request, recorded)
