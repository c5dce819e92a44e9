"""Combine observations and models, for the past or for a further warming."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xeea.analysis import results
from xeea.analysis.cells import Arrays, Input, Output, map_cells
from xeea.analysis.layout import SOURCE, described
from xeea.analysis.request import Asker, Climate, Request, read_request
from xeea.analysis.study import Readers, Study, read_both
from xeea.analysis.tiles import Cost
from xeea.conventions import grids
from xeea.conventions.roles import ROLE_NAMES, labels
from xeea.errors import as_list, check_choice, listing, warn
from xeea.stats.measures import RETURN_PERIOD
from xeea.stats.question import PARAMETER_LEVEL, Options
from xeea.stats.regression import Regression
from xeea.stats.synthesis import synthesize_cells

ModelMask = xr.DataArray | Iterable[str]


def study_rows(study: Study, future: bool = False) -> dict[tuple[str, str], int]:
    """Each row's name and role, and its number in the output of `synthesize_cells`."""

    products, models = (fit.names if fit else [] for fit in study)
    first_group = len(products) + len(models)
    rows: dict[tuple[str, str], int] = {}
    if products and not future:
        rows |= {(name, "product"): j for j, name in enumerate(products)}
        rows["observations", "observations"] = first_group
    if models:
        rows |= {(name, "model"): len(products) + j for j, name in enumerate(models)}
        rows["models", "models"] = first_group + 1
    rows["synthesis", "synthesis"] = first_group + (1 if future else 2)
    return rows


def _model_mask(study: Study, use_models: ModelMask | None) -> xr.DataArray:
    names = study.models.names if study.models else []
    if use_models is None:
        return xr.DataArray(np.ones(max(len(names), 1), bool), dims=SOURCE)
    if study.models is None:
        raise ValueError("use_models needs models. Pass their fit, or leave it out.")
    if not isinstance(use_models, xr.DataArray | xr.Dataset):
        wanted = as_list(use_models)
        for name in wanted:
            check_choice("A model in use_models", name, names)
        return xr.DataArray(np.isin(names, wanted), dims=SOURCE)
    candidates = (study.models.source_dim, *ROLE_NAMES["model"], SOURCE)
    if isinstance(use_models, xr.Dataset) or use_models.dtype != bool:
        raise ValueError(
            "use_models must be a list of names or a DataArray of True and False, such as "
            "model_fit.eea.evaluate(observations_fit).accepted."
        )
    mask, cells = grids.adopt_grid_names(use_models, study.first.cells), study.first.cells
    if dim := next((dim for dim in candidates if dim in mask.dims), None):
        own = labels(mask, dim)
        if lacking := [name for name in names if name not in own]:
            raise ValueError(f"use_models says nothing of {listing(lacking)}. Give every model.")
        mask = mask.isel({dim: [own.index(name) for name in names]}) if own != names else mask
        mask = mask.drop_vars(dim, errors="ignore").rename({dim: SOURCE})
    if extra := set(mask.dims) - {SOURCE, *cells.dims}:
        raise ValueError(
            f"use_models varies along {listing(extra)}. Reduce it to models and cells."
        )
    shared = [dim for dim in mask.dims if dim != SOURCE]
    return grids.match_cells(mask, cells, shared, "use_models", "the fit")


def check_replicates(study: Study, options: Options) -> None:
    """Weights come from the replicates' covariance, so there must be enough of them."""
    n_boot, d = study.first.n_boot, len(study.regression.parameters)
    needed = d * (len(study.products.names) if study.products else 1) + 1
    several = sum(len(fit.names) for fit in study if fit) > 1
    if (several or options.method not in PARAMETER_LEVEL) and n_boot < needed:
        raise ValueError(
            f"Weighting these sources needs at least {needed} replicates, but the fit has "
            f"n_boot={n_boot}. Fit with n_boot=1000, or call attribute for point estimates."
        )


def pooling_inputs(
    study: Study, options: Options, request: Request, use_models: ModelMask | None
) -> tuple[dict[str, Input], Cost]:
    check_replicates(study, options)
    mask = _model_mask(study, use_models)
    if study.models:
        count = len(study.models.names)
        if mask.dims == (SOURCE,) and mask.chunks is None:
            count = int(mask.sum())
        if count < 5:
            warn(
                f"With fewer than five models ({count}), the heterogeneity between models is "
                "poorly known and the intervals may be too narrow."
            )
    n_sources = sum(len(fit.names) for fit in study if fit)
    work = 5 * (n_sources + 3) * math.prod(request.scenarios.values())
    if study.models and options.method == "hpar":
        work += study.models.samples_per_cell
    inputs = study.inputs() | request.inputs | {"mask": Input(mask, (SOURCE,))}
    return inputs, Cost(work * study.first.n_boot)


def _synthesize_tile(
    regression: Regression,
    options: Options,
    readers: Readers,
    ask: Asker,
    rows: list[int],
    future: bool,
    arrays: Arrays,
) -> Arrays:
    found = synthesize_cells(
        regression, options, *read_both(readers, arrays), arrays["mask"], ask(arrays)
    )
    if future:  # today was the factual climate, and the future the other: turn the changes round
        changes = np.arange(found["measures"].shape[2]) != RETURN_PERIOD
        found["measures"][:, :, changes] = -found["measures"][:, [0, 2, 1]][:, :, changes]
    found["params"] = found["params"][:, :, rows].swapaxes(1, 2)
    return results.present(found, rows)


def _outputs(study: Study, options: Options, n_rows: int, request: Request) -> dict[str, Output]:
    fit, d = study.first, len(study.regression.parameters)
    outputs = results.row_outputs(fit, n_rows, request)
    outputs |= results.climate_outputs(fit, request, by_source=False)
    by_scenario = options.method not in PARAMETER_LEVEL  # a measure can be undefined for a model
    outputs["n_models"] = Output(request.scenarios, np.int32, described("number of models used"))
    outputs["n_products"] = Output({}, np.int32, described("number of products used"))
    outputs["agreement_p_value"] = Output(
        {}, attrs=described("p-value for the same warming trend in observations and models")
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


def synthesize(
    data: xr.Dataset,
    models: xr.Dataset | None,
    events: Mapping[str, Any],
    factual: Climate | None,
    changes: Mapping[str, Any],
    options: Options,
    use_models: ModelMask | None,
) -> xr.Dataset:
    """See `xeea.accessor.Accessor.synthesize` and ``project``."""
    study, future = Study.read(data, models), "further_warming" in changes
    if future and study.models is None:
        raise ValueError(
            "The future comes from models. Call observations_fit.eea.project(model_fit, ...)."
        )
    request = read_request(study.first, events, factual, changes)
    if study.products is None and "threshold" in request.attrs and options.bias_correction:
        raise ValueError(
            "Bias correction needs observations to give the threshold its probability. Pass "
            "return_period, or bias_correction=False, or call synthesize on the observations' fit."
        )
    rows = study_rows(study, future)
    inputs, cost = pooling_inputs(study, options, request, use_models)
    arguments = study.regression, options, study.readers(), request.asker, [*rows.values()], future
    result = map_cells(
        "synthesize",
        partial(_synthesize_tile, *arguments),
        inputs,
        _outputs(study, options, len(rows), request),
        study.first.cells,
        cost,
    )
    names = {
        "group": ["observations", "models"],
        "measure": list(results.measure_names(study.first)),
        **dict.fromkeys(["parameter", "other_parameter"], study.regression.parameters),
    }
    result = result.assign_coords({dim: names[dim] for dim in names if dim in result.dims})
    return results.label(result, "result", study.first, [*rows], request, asdict(options))
