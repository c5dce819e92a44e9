"""Each source's own attribution measures."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import xarray as xr

from xeea.analysis.inputs.request import Asker, Climate, read_request
from xeea.analysis.inputs.stored_fit import Reader, StoredFit
from xeea.analysis.lazy.cells import map_cells
from xeea.analysis.lazy.graph import Arrays
from xeea.analysis.lazy.tiles import Cost
from xeea.analysis.outputs import results
from xeea.stats.methods.method import Options
from xeea.stats.model.regression import Regression
from xeea.stats.study.estimates import attribute_cells


def _attribute_tile(
    regression: Regression, options: Options, read: Reader, ask: Asker, arrays: Arrays
) -> Arrays:
    sources = read(arrays)
    found = attribute_cells(regression, options, sources, ask(arrays))
    found["n_samples"] = sources.n_samples * sources.usable
    found["first_year"], found["last_year"] = sources.span
    return results.present(found, list(range(len(read.names))))


def attribute(
    data: xr.Dataset,
    events: Mapping[str, Any],
    factual: Climate | None,
    changes: Mapping[str, Any],
    options: Options,
) -> xr.Dataset:
    """See `xeea.accessor.Accessor.attribute`."""
    fit = StoredFit.read(data)
    request = read_request(fit, events, factual, changes, varies_by=fit)
    if request.asker.baselines:
        raise ValueError(
            "A source's own measures are those of its line, so a climate cannot have a baseline "
            "here. Call observations_fit.eea.synthesize(model_fit, ...)."
        )
    n_rows = len(fit.names)
    result = map_cells(
        "attribute",
        partial(_attribute_tile, fit.regression, options, fit.reader(""), request.asker),
        fit.inputs("", request.asker.event_year) | request.inputs,
        results.row_outputs(fit, n_rows, request) | results.climate_outputs(fit, request, True),
        fit.cells,
        Cost(5 * n_rows * fit.n_boot * math.prod(request.scenarios.values())),
    )
    rows = [(name, fit.role or "product") for name in fit.names]
    recorded = {"confidence": options.confidence, "interval": options.interval}
    return results.label(result, "result", fit, rows, request, recorded)
