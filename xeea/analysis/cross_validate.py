"""The perfect-model test on the user's own ensemble."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xeea.analysis.inputs.baseline import check_models
from xeea.analysis.inputs.stored_fit import Reader, StoredFit
from xeea.analysis.lazy.cells import Output, map_cells
from xeea.analysis.lazy.graph import Arrays
from xeea.analysis.lazy.tiles import Cost
from xeea.analysis.outputs.results import measure_names
from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import MEMBER, WORLD, WORLDS, YEAR, described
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
from xeea.stats.study.cross_validation import LINE, RECORD_ALONE, Design, cross_validate_cells

AT_THRESHOLD = "probability_ratio_at_threshold"
PERIOD = "count_period"
_LEAST_REPLICATES = 20


def _tile(regression: Regression, design: Design, read: Reader, arrays: Arrays) -> Arrays:
    return cross_validate_cells(regression, design, read(arrays))


def _methods(asked: str | Sequence[str] | None, fit: StoredFit, baseline: bool) -> tuple[str, ...]:
    every = [*METHODS, RECORD_ALONE]
    every[1:1] = [LINE] * baseline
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
    warming: float | None,
    baseline: tuple[int, int] | None,
    count_periods: float | Sequence[float],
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
    fit.check_own("cross_validate")
    if fit.role != "model" or len(fit.names) < 2:
        raise ValueError("The perfect-model test needs the fit of two or more models.")
    years = fit.data[YEAR].values
    if warming is None and baseline is None:
        raise ValueError(
            "Say what to judge by: baseline=(1850, 1900) for the change since those years, or "
            "warming for a fitted line."
        )
    periods = [check_number("A count period", years, 1.001) for years in as_list(count_periods)]
    if not periods:
        raise ValueError("count_periods is empty. Pass return periods, such as (20, 100, 1000).")
    design = Design(
        _methods(methods, fit, baseline is not None),
        check_number("return_period", return_period, 1.001),
        check_number("warming", warming) if baseline is None else None,
        None if baseline is None else check_years("baseline", baseline),
        tuple(dict.fromkeys(periods)),
        check_years("period", years[[0, -1]] if period is None else period),
        check_integer("min_members", min_members, 2),
        check_integer("max_records", max_records, 1),
        fit.n_boot if fit.n_boot >= _LEAST_REPLICATES else 1000,
        check_fraction("confidence", confidence, 0.95),
        check_seed(seed),
    )
    if design.baseline:
        check_models(fit, design.baseline, min(design.period[1], int(years[-1])))
    also = f", half of the baseline {design.baseline}," * bool(design.baseline)
    no_earth = ValueError(
        f"No model has {min_members} members with 20 years in {design.period}{also} and "
        "another family beside it, so none can play the Earth. Add members, or lower "
        "min_members and accept a noisier truth."
    )
    if fit.data.sizes[MEMBER] < min_members:
        raise no_earth
    ratio, _, *changes = measure_names(fit)
    labels: dict[str, list[Any]] = {
        "method": list(design.methods),
        "measure": [ratio, AT_THRESHOLD, *changes],
    }
    labels |= {WORLD: WORLDS, PERIOD: list(design.count_periods)}
    layout.check_free_names(fit.cells.dims, "The fit", labels)
    core, counted = (
        {dim: len(labels[dim]) for dim in dims}
        for dims in (["method", "measure"], ["method", WORLD, PERIOD])
    )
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
            "error": Output(core, attrs=described(f"mean estimate less the truth{scale}")),
            "seen": Output(counted, np.int64, described("other members' years beyond the level")),
            "promised": Output(counted, attrs=described("as many as its probability promised")),
            "seen_over_promised": Output(counted, attrs=described("seen over promised", "1")),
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
    recorded = {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in design._asdict().items()
        if value is not None
    } | {"methods": " ".join(design.methods)}
    return scores.assign_coords(labels).assign_attrs(layout.stamp("cross-validation") | recorded)


def overall(data: xr.Dataset) -> xr.Dataset:
    """The scores of all cells together, each record counting once."""
    scores = layout.require(data, "cross-validation", "The Dataset").compute()
    cells = scores.n_records.dims
    count = (scores.n_records - scores.n_undefined).fillna(0)
    if not count.any():
        raise ValueError(
            f"In no cell has a model the {scores.attrs['min_members']} members that it needs to "
            "play the Earth. Add members, or lower min_members."
        )
    means = scores[["coverage", "interval_score", "width"]].weighted(count).mean(cells)
    means = means.assign(n_records=count.sum(cells), n_undefined=scores.n_undefined.sum(cells))
    return _along(means, "measure", "method").assign_attrs(scores.attrs)


def overall_counts(data: xr.Dataset) -> xr.Dataset:
    """``seen`` and ``promised`` in all cells together."""
    test = layout.require(data, "cross-validation", "The Dataset")
    if "seen" not in test:
        raise ValueError("This cross-validation has no counts. Run cross_validate again.")
    counts = test[["seen", "promised"]].sum(test.n_records.dims).compute()
    return _along(counts, WORLD, "method", PERIOD).assign_attrs(test.attrs)


def _along(data: xr.Dataset, *dims: str) -> xr.Dataset:
    """Also those that the user selected away."""
    return data.expand_dims([dim for dim in dims if dim not in data.dims]).transpose(*dims)
