"""What every call that pools sources needs: the models to use, the rows, and the cost."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xeea.analysis.inputs.baseline import check_baselines
from xeea.analysis.inputs.request import Request
from xeea.analysis.inputs.study import Study
from xeea.analysis.lazy.cells import Input
from xeea.analysis.lazy.tiles import Cost
from xeea.analysis.storage.layout import FIT_OPTIONS, SOURCE, WARNINGS
from xeea.conventions import grids
from xeea.conventions.roles import ROLE_NAMES, labels
from xeea.errors import as_list, check_choice, check_flag, listing, warn, warn_once
from xeea.stats.methods import DEFAULT_METHOD, METHODS, PREDICTIVE_METHOD
from xeea.stats.methods.method import Options

ModelMask = xr.DataArray | Iterable[str] | Mapping[str, bool]


def read_study(
    first: Any, second: Any, options: Options, families: Mapping[str, str] | None
) -> Study:
    """With the models as the method needs them."""
    method = METHODS[options.method]
    study = Study.read(first, second, paired=not method.approximate_models)
    if families is not None and not (method.predictive and study.models):
        raise ValueError(
            f"families needs models and method={PREDICTIVE_METHOD!r}; other methods take every "
            "model as independent. Leave it out, or choose one of each family with use_models."
        )
    if study.models and method.approximate_models:
        return study._replace(models=study.models.without_replicates().with_families(families))
    return study


def warn_of_default(study: Study) -> None:
    if study.models:
        warn_once(
            f"method is left out, so it is {DEFAULT_METHOD!r}, whose interval is for the mean of "
            "the models and often misses the real world. For an interval for the real world pass "
            f"method={PREDICTIVE_METHOD!r}; to keep these numbers, pass method={DEFAULT_METHOD!r}."
        )


def study_rows(study: Study, options: Options, future: bool = False) -> dict[tuple[str, str], int]:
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
    models_alone = future and not METHODS[options.method].predictive
    rows["synthesis", "synthesis"] = first_group + (1 if models_alone else 2)
    return rows


def _model_mask(study: Study, use_models: ModelMask | None) -> xr.DataArray:
    names = study.models.names if study.models else []
    if use_models is None:
        return xr.DataArray(np.ones(max(len(names), 1), bool), dims=SOURCE)
    if study.models is None:
        raise ValueError("use_models needs models. Pass their fit, or leave it out.")
    if (
        isinstance(use_models, dict | pd.Series)
        and np.asarray([*dict(use_models).values()]).dtype.kind in "bifu"
    ):
        flags = dict(use_models)
        for name, flag in flags.items():
            check_choice("A model in use_models", name, names)
            check_flag(f"use_models[{name!r}]", flag)
        use_models = xr.DataArray(np.array([*flags.values()], bool), {SOURCE: [*flags]})
    if not isinstance(use_models, xr.DataArray | xr.Dataset):
        wanted = as_list(use_models, "use_models")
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


def recorded_options(study: Study, options: Options, inputs: dict[str, Input]) -> dict[str, Any]:
    """The method's options, the models used, and how they were fitted."""
    recorded = asdict(options)
    if study.models:
        mask = inputs["mask"].array
        if mask.dims != (SOURCE,) or mask.chunks is not None:
            recorded["use_models"] = "array"
        elif not mask.all():
            recorded["use_models"] = json.dumps(np.array(study.models.names)[mask.values].tolist())
        attrs = study.models.data.attrs
        said = "\n".join(fit.data.attrs.get(WARNINGS, "") for fit in study if fit).splitlines()
        recorded |= {WARNINGS: "\n".join(dict.fromkeys(filter(None, said)))} if any(said) else {}
        recorded |= {f"model_fit_{name}": attrs[name] for name in FIT_OPTIONS if name in attrs}
    return recorded


def check_replicates(study: Study, options: Options) -> None:
    """Weights come from the replicates' covariance, so there must be enough of them."""
    n_boot, d = study.first.n_boot, len(study.regression.parameters)
    needed = d * (len(study.products.names) if study.products else 1) + 1
    method, several = METHODS[options.method], sum(len(fit.names) for fit in study if fit) > 1
    if method.approximate_models and not study.products:
        return
    if (several or method.predictive or not method.pools_parameters) and n_boot < needed:
        raise ValueError(
            f"Weighting these sources needs at least {needed} replicates, but the fit has "
            f"n_boot={n_boot}. Fit with n_boot=1000, or call attribute for point estimates."
        )


def pooling_inputs(
    study: Study, options: Options, request: Request, use_models: ModelMask | None
) -> tuple[dict[str, Input], Cost]:
    check_baselines(study, options.method, request.asker.baselines, request.asker.today)
    check_replicates(study, options)
    mask = _model_mask(study, use_models)
    if study.models and not METHODS[options.method].predictive:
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
    if study.models and METHODS[options.method].refits_models:
        work += study.models.samples_per_cell
    inputs = (
        study.inputs(request.asker.event_year) | request.inputs | {"mask": Input(mask, (SOURCE,))}
    )
    return inputs, Cost(work * (study.first.n_boot or 1000))
