"""Combine observations and models, for the past or for a further warming."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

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
from xeea.analysis.inputs.request import Asker, Climate, Request, read_request
from xeea.analysis.inputs.study import Readers, Study, read_both
from xeea.analysis.lazy.cells import Output, map_cells
from xeea.analysis.lazy.graph import Arrays
from xeea.analysis.outputs import results
from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import SOURCE, WORLD, WORLDS, described
from xeea.conventions.roles import text_of
from xeea.stats.methods import METHODS
from xeea.stats.methods.method import Options
from xeea.stats.model.regression import Regression
from xeea.stats.study.synthesis import synthesize_cells


def _synthesize_tile(
    regression: Regression,
    options: Options,
    readers: Readers,
    ask: Asker,
    rows: list[int],
    arrays: Arrays,
) -> Arrays:
    found = synthesize_cells(
        regression, options, *read_both(readers, arrays), arrays["mask"], ask(arrays)
    )
    found["params"] = found["params"][:, :, rows].swapaxes(1, 2)
    return results.present(found, rows)


def _outputs(study: Study, options: Options, n_rows: int, request: Request) -> dict[str, Output]:
    fit, d = study.first, len(study.regression.parameters)
    outputs = results.row_outputs(fit, n_rows, request)
    outputs |= results.climate_outputs(fit, request, by_source=False)
    by_scenario = not METHODS[options.method].pools_parameters
    outputs["n_models"] = Output(request.scenarios, np.int32, described("number of models used"))
    outputs["n_products"] = Output({}, np.int32, described("number of products used"))
    outputs["agreement_p_value"] = Output(
        {}, attrs=described("p-value for the same warming trend in observations and models")
    )
    outputs["variability_agreement_p_value"] = Output(
        {}, attrs=described("p-value for the same scale and shape in observations and models")
    )
    if METHODS[options.method].predictive:
        layout.check_free_names([*fit.cells.dims, *request.scenarios], "The study", [WORLD])
        outputs |= results.predictive_outputs(fit, n_rows, request)
    for name, meaning in METHODS[options.method].extras.items():
        outputs[name] = (
            Output({}, attrs=described(meaning, "1"))
            if isinstance(meaning, str)
            else Output({}, np.int8, layout.flag_attrs(name.replace("_", " "), meaning))
        )
    if by_scenario:
        core: dict[Hashable, int] = {"group": 2, "measure": len(results.measure_names(fit))}
        text = "standard deviation between sources, on the scale of the synthesis"
        return outputs | {"tau": Output(core | request.scenarios, attrs=described(text))}
    square: dict[Hashable, int] = {"group": 2, "parameter": d, "other_parameter": d}
    return outputs | {
        "params": Output(
            {SOURCE: n_rows, "parameter": d}, attrs=described("parameters at covariate 0")
        ),
        "xi": Output(square, attrs=described("covariance between sources")),
    }


def _by_row(places: list[int | None], values: np.ndarray) -> np.ndarray:
    return np.array(["" if j is None else text_of(values[j]) for j in places], object)


def _model_labels(study: Study, rows: list[tuple[str, str]]) -> dict[Hashable, Any]:
    """The models' own text coordinates, such as their family, by which figures can group them."""
    found = {}
    for name, coord in study.models.data.coords.items() if study.models else ():
        if (
            study.models
            and coord.dims == (SOURCE,)
            and coord.dtype.kind in "OSUT"
            and name not in (SOURCE, "role")
        ):
            places = {model: j for j, model in enumerate(study.models.names)}
            spread = partial(_by_row, [places.get(source) for source, _ in rows])
            if coord.chunks is None:
                found[name] = SOURCE, spread(coord.values).tolist()
            else:
                whole = coord.data.rechunk(-1)
                found[name] = (
                    SOURCE,
                    whole.map_blocks(
                        spread, chunks=(len(rows),), dtype=object, meta=np.empty(0, object)
                    ),
                )
    return found


def synthesize(
    data: xr.Dataset,
    models: xr.Dataset | None,
    events: Mapping[str, Any],
    factual: Climate | None,
    changes: Mapping[str, Any],
    options: Options,
    use_models: ModelMask | None,
    families: Mapping[str, str] | None,
    method_given: bool,
    baseline: tuple[int, int] | None = None,
) -> xr.Dataset:
    """See `xeea.accessor.Accessor.synthesize` and ``project``."""
    study = read_study(data, models, options, families)
    request = read_request(
        study.first, events, factual, changes, varies_by=study.models, baseline=baseline
    )
    if ("future", 0) in request.asker.keys and study.models is None:
        raise ValueError(
            "The future comes from models. Call observations_fit.eea.project(model_fit, ...)."
        )
    if study.products is None and "threshold" in request.attrs and options.bias_correction:
        raise ValueError(
            "Bias correction needs observations to give the threshold its probability. Pass "
            "return_period, or call synthesize on the observations' fit; the paper's methods also "
            "take bias_correction=False."
        )
    rows = study_rows(study, options, future="further_warming" in changes)
    inputs, cost = pooling_inputs(study, options, request, use_models)
    arguments = study.regression, options, study.readers(), request.asker, [*rows.values()]
    result = map_cells(
        "synthesize",
        partial(_synthesize_tile, *arguments),
        inputs,
        _outputs(study, options, len(rows), request),
        study.first.cells,
        cost,
    )
    names = {
        **({WORLD: WORLDS} if "share_ruled_out" in result else {}),
        "group": ["observations", "models"],
        "measure": list(results.measure_names(study.first)),
        **dict.fromkeys(["parameter", "other_parameter"], study.regression.parameters),
    }
    result = result.assign_coords({dim: names[dim] for dim in names if dim in result.dims})
    result = result.assign_coords(_model_labels(study, [*rows]))
    if not method_given:
        warn_of_default(study)
    return results.label(
        result, "result", study.first, [*rows], request, recorded_options(study, options, inputs)
    )
