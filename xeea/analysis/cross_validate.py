"""The perfect-model test on the user's own ensemble."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr

from xeea.analysis.inputs.stored_fit import Reader, StoredFit
from xeea.analysis.lazy.cells import Output, map_cells
from xeea.analysis.lazy.graph import Arrays
from xeea.analysis.lazy.tiles import Cost
from xeea.analysis.outputs.results import measure_names
from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import MEMBER, YEAR, described
from xeea.errors import (
    as_list,
    check_choice,
    check_fraction,
    check_integer,
    check_number,
    check_seed,
    check_years,
    listing,
    warn,
)
from xeea.stats.methods import METHODS
from xeea.stats.model.regression import Regression
from xeea.stats.study.cross_validation import RECORD_ALONE, Design, cross_validate_cells

AT_THRESHOLD = "probability_ratio_at_threshold"
_LEAST_REPLICATES = 20


def _tile(regression: Regression, design: Design, read: Reader, arrays: Arrays) -> Arrays:
    return cross_validate_cells(regression, design, read(arrays))


def _methods(asked: str | Sequence[str] | None, fit: StoredFit) -> tuple[str, ...]:
    every = [*METHODS, RECORD_ALONE]
    names = every if asked is None else list(dict.fromkeys(as_list(asked)))
    for name in names or [None]:
        check_choice("A name in methods", name, every)
    bootstrapped = [n for n in names if n in METHODS and not METHODS[n].approximate_models]
    if fit.n_boot >= _LEAST_REPLICATES or not bootstrapped:
        return tuple(names)
    cause = f"{listing(bootstrapped)} need the models' replicates, but n_boot={fit.n_boot}"
    if asked is not None:
        raise ValueError(f"{cause}. Fit with n_boot=1000.")
    warn(f"{cause}. They are left out; to compare them, fit with n_boot=1000.")
    return tuple(name for name in names if name not in bootstrapped)


def cross_validate(
    data: xr.Dataset,
    *,
    return_period: float,
    warming: float,
    methods: str | Sequence[str] | None,
    min_members: int,
    max_records: int,
    period: tuple[int, int] | None,
    families: Mapping[str, str] | None,
    confidence: float,
    seed: int,
) -> xr.Dataset:
    """See `xeea.accessor.Accessor.cross_validate`."""
    fit = StoredFit.read(data).with_families(families)
    if fit.role != "model" or len(fit.names) < 2:
        raise ValueError("The perfect-model test needs the fit of two or more models.")
    years = fit.data[YEAR].values
    design = Design(
        _methods(methods, fit),
        check_number("return_period", return_period, 1.001),
        check_number("warming", warming),
        check_years("period", years[[0, -1]] if period is None else period),
        check_integer("min_members", min_members, 2),
        check_integer("max_records", max_records, 1),
        fit.n_boot if fit.n_boot >= _LEAST_REPLICATES else 1000,
        check_fraction("confidence", confidence, 0.95),
        check_seed(seed),
    )
    no_earth = ValueError(
        f"No model has {min_members} members with 20 years in {design.period} and another family "
        "beside it, so none can play the Earth. Add members, or lower min_members and accept a "
        "noisier truth."
    )
    if fit.data.sizes[MEMBER] < min_members:
        raise no_earth
    ratio, _, *changes = measure_names(fit)
    labels = {"method": list(design.methods), "measure": [ratio, AT_THRESHOLD, *changes]}
    layout.check_free_names(fit.cells.dims, "The fit", ["method"])
    core: dict[Hashable, int] = {dim: len(names) for dim, names in labels.items()}
    scale = "; ratios are on natural logs"
    scores = map_cells(
        "cross-validate",
        partial(_tile, fit.regression, design, fit.reader("")),
        fit.inputs(""),
        {
            "coverage": Output(
                core, attrs=described("share of intervals that hold the truth", "1")
            ),
            "interval_score": Output(core, attrs=described(f"mean interval score{scale}")),
            "width": Output(core, attrs=described(f"mean width of the intervals{scale}")),
            "n_undefined": Output(core, np.int32, described("records left out, with no interval")),
            "n_records": Output({}, np.int32, described("members that played the record")),
            "n_earths": Output({}, np.int32, described("models that played the Earth")),
            "status": Output({}, np.int8, layout.STATUS_ATTRS),
        },
        fit.cells,
        Cost(design.max_records * design.n_boot * fit.samples_per_cell),
    )
    if scores.n_records.chunks is None and not scores.n_records.any():
        raise no_earth
    recorded = design._asdict() | {"methods": " ".join(design.methods), "period": [*design.period]}
    return scores.assign_coords(labels).assign_attrs(layout.stamp("cross-validation") | recorded)


def overall(data: xr.Dataset) -> xr.Dataset:
    """The scores of all cells together, each record counting once."""
    scores = layout.require(data, "cross-validation", "The Dataset")
    scores = scores.expand_dims(
        [d for d in ("method", "measure") if d not in scores.dims]
    ).compute()
    cells = [dim for dim in scores.dims if dim not in ("method", "measure")]
    count = (scores.n_records - scores.n_undefined).fillna(0)
    if not count.any():
        raise ValueError(
            f"In no cell has a model the {scores.attrs['min_members']} members that it needs to "
            "play the Earth. Add members, or lower min_members."
        )
    means = scores[["coverage", "interval_score", "width"]].weighted(count).mean(cells)
    counts = {"n_records": count.sum(cells), "n_undefined": scores.n_undefined.sum(cells)}
    return means.assign(counts).transpose("measure", "method").assign_attrs(scores.attrs)
