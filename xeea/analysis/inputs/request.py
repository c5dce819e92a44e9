"""Check the event, the climates and the options that a user asks for."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xeea.analysis.inputs.stored_fit import StoredFit
from xeea.analysis.lazy.cells import Arrays, Input
from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import YEAR, YearUse
from xeea.conventions import grids, units
from xeea.conventions.roles import ROLE_NAMES
from xeea.conventions.years import year_ranges
from xeea.errors import (
    check_choice,
    check_flag,
    check_fraction,
    check_integer,
    exactly_one,
    listing,
    warn,
)
from xeea.stats.methods import DEFAULT_METHOD, METHODS
from xeea.stats.methods.measure_level import HETEROGENEITY
from xeea.stats.methods.method import Options
from xeea.stats.study.scenarios import Scenarios

Values = float | Sequence[float] | np.ndarray | xr.DataArray
Climate = Values | Mapping[str, Values]

# A dimension cannot share its name with the variable of the result.
_RENAMED = {"return_period": "event_return_period"}


def checked_options(method: str | None = None, **given: Any) -> Options:
    options = Options(DEFAULT_METHOD if method is None else method, **given)
    check_choice("method", options.method, METHODS)
    check_choice("interval", options.interval, ("percentile", "basic"))
    check_choice("heterogeneity", options.heterogeneity, HETEROGENEITY)
    for name, kept in METHODS[options.method].fixed_options.items():
        if (value := getattr(options, name)) != kept:
            others = [repr(key) for key, one in METHODS.items() if name not in one.fixed_options]
            raise ValueError(
                f"{name}={value!r} means nothing to method={options.method!r}. Leave it out; it "
                f"needs method={' or '.join(others)}."
            )
    if METHODS[options.method].shifts_replicates and options.interval == "basic":
        warn(
            f"interval='basic' reverses the shift by which method={options.method!r} corrects the "
            "models' bias, and so doubles it. Use interval='percentile'."
        )
    return Options(
        options.method,
        check_flag("bias_correction", options.bias_correction),
        check_fraction("confidence", options.confidence, 0.95),
        options.interval,
        check_integer("seed", options.seed, 0),
        options.heterogeneity,
        check_flag("weighted", options.weighted),
    )


class Asker(NamedTuple):
    """Turns the arrays of one tile into a `Scenarios`."""

    event_year: int | None
    keys: tuple[tuple[str, int], ...]
    check_threshold: bool

    def __call__(self, arrays: Arrays) -> Scenarios:
        found = {key: arrays[f"{key[0]}_{key[1]}"] for key in self.keys}
        if self.check_threshold:
            sample = next(array for name, array in arrays.items() if name.endswith("sample"))
            _warn_of_implausible_threshold(found["threshold", 0], sample)
        shape = np.broadcast_shapes(*(array.shape for array in found.values()))
        flat = {key: np.broadcast_to(a, shape).reshape(shape[0], -1) for key, a in found.items()}
        return Scenarios(self.event_year, flat)


def _warn_of_implausible_threshold(threshold: np.ndarray, sample: np.ndarray) -> None:
    low, high = np.fmin.reduce(sample, axis=None), np.fmax.reduce(sample, axis=None)
    reach = 5 * (high - low)
    given = threshold[~np.isnan(threshold)]
    far = (given > high + reach) | (given < low - reach) | ((given > 0) & (given < low / 100))
    if given.size and far.all():
        warn(
            f"The threshold {given[0]:g} is far from the data, which run from {low:g} to {high:g}. "
            "Is it in the data's units? Convert it, or pass a DataArray with a 'units' attribute."
        )


class Request(NamedTuple):
    asker: Asker
    inputs: dict[str, Input]
    scenarios: dict[Hashable, int]  # the new dimensions
    coords: dict[Hashable, Any]
    attrs: dict[str, Any]


def _as_array(name: str, values: Any, fit: StoredFit, renamed: Mapping[str, str]) -> xr.DataArray:
    if not isinstance(values, xr.DataArray):
        plain = np.asarray(values)
        if plain.ndim > 1 or plain.dtype.kind not in "fiu":
            raise ValueError(f"{name} must be a number, a list or a DataArray, not {values!r}.")
        values = xr.DataArray(plain, dims=[name][: plain.ndim])
        if not np.isfinite(plain).all():
            raise ValueError(f"{name} must be finite, not {plain}.")
    array = grids.adopt_grid_names(values, fit.cells)
    array = array.rename({old: new for old, new in renamed.items() if old in array.dims})
    new = [dim for dim in array.dims if dim not in fit.cells.dims]
    layout.check_free_names(new, name)
    places = grids.find_lat_lon(array) or ()
    if clash := [d for d in new if d in (*ROLE_NAMES["product"], *ROLE_NAMES["model"], *places)]:
        raise ValueError(
            f"{name} varies along {listing(clash)}, but it may only vary by the fit's cells or "
            "along a new dimension. Select or average it there."
        )
    if array.size == 0:
        raise ValueError(f"{name} is empty. Pass at least one value.")
    shared = [dim for dim in array.dims if dim not in new]
    array = grids.match_cells(array, fit.cells, shared, name, "the fit")
    if name == "threshold":
        array = units.convert(array, fit.units, "The threshold", "the data are")
    if name == "return_period" and array.chunks is None and (array <= 1).any():
        raise ValueError(
            f"return_period is in years and must exceed 1, not {float(array.min()):g}. For a "
            "probability p, pass 1 / p."
        )
    return array.astype(np.float64)


def _check_event_year(event: Any, fit: StoredFit, needs_covariate: bool) -> int:
    if fit.role == "model":
        raise ValueError(
            "event names a year of the real world, which models do not follow. Pass "
            "return_period, or call observations_fit.eea.synthesize(model_fit, event=...)."
        )
    years = fit.data[YEAR].values
    if np.ndim(event) or isinstance(event, str) or event not in years.tolist():
        raise ValueError(
            f"event={event!r} is not a year of the data, which have {year_ranges(years)}. For a "
            "value, pass threshold instead."
        )
    then = fit.data.sel({YEAR: int(event)})
    # A lone cell gets a status instead, as it would in a map.
    is_map = then["sample"].chunks is None and fit.cells.size > 1
    if is_map and then["sample"].isnull().all() and fit.data["sample"].notnull().any():
        raise ValueError(f"The data have no value in {event}. Pass threshold instead.")
    if (
        needs_covariate
        and then.year_use.chunks is None
        and (then.year_use == YearUse.NO_COVARIATE).all()
    ):
        raise ValueError(
            f"The covariate lacks the event year {event}. Extend it and fit again, or pass its "
            "value as factual."
        )
    return int(event)


def _by_covariate(name: str, climate: Any, fit: StoredFit) -> dict[int, Any]:
    covariates = fit.regression.covariates
    if not isinstance(climate, Mapping):
        return {0: climate}
    if not climate:
        raise ValueError(f"{name} is empty. Name at least one of {listing(covariates)}.")
    for key in climate:
        check_choice(f"A covariate in {name}", key, covariates)
    return {covariates.index(key): values for key, values in climate.items()}


def read_request(
    fit: StoredFit,
    events: Mapping[str, Any],
    factual: Climate | None,
    changes: Mapping[str, Any],
    renamed: Mapping[str, str] = _RENAMED,
) -> Request:
    """One of ``events`` must be given, and one of ``changes`` if there are any."""
    kind = exactly_one(**events)
    climates = {"factual": factual} if factual is not None else {}
    if changes:
        change = exactly_one(**changes)
        climates[change] = changes[change]
    given = {(kind, 0): events[kind]} if kind != "event" else {}
    for name, climate in climates.items():
        given |= {(name, c): v for c, v in _by_covariate(name, climate, fit).items()}
    attrs: dict[str, Any] = {}
    if kind == "event":
        needs_covariate = sum(name == "factual" for name, _ in given) < len(
            fit.regression.covariates
        )
        attrs["event"] = _check_event_year(events[kind], fit, needs_covariate)

    arrays = {key: _as_array(key[0], values, fit, renamed) for key, values in given.items()}
    try:
        xr.align(*arrays.values(), join="exact", exclude=fit.cells.dims, copy=False)
    except ValueError as error:
        raise ValueError(
            f"{listing({name for name, _ in arrays})} share a dimension but not its labels. Give "
            "each a dimension of its own."
        ) from error
    scenarios: dict[Hashable, int] = {}
    coords: dict[Hashable, Any] = {}
    for (name, c), array in arrays.items():
        label = f"{name}_{fit.regression.covariates[c]}" if c else name
        new = [dim for dim in array.dims if dim not in fit.cells.dims]
        scenarios |= {dim: array.sizes[dim] for dim in new}
        coords |= {dim: array[dim].variable for dim in new if dim in array.coords}
        known = array.chunks is None
        attrs[label] = array.item() if known and array.ndim == 0 else "array"
        if known and array.ndim == len(new) == 1:
            values = xr.Variable(new, array.values)
            coords = {new[0]: values, renamed.get(label, label): values} | coords

    check_later = False
    if kind == "threshold":
        threshold, sample = arrays[kind, 0], fit.data["sample"]
        check_later = threshold.chunks is not None or sample.chunks is not None
        if not check_later:
            _warn_of_implausible_threshold(threshold.values, sample.values)
    inputs = {f"{name}_{c}": Input(array, tuple(scenarios)) for (name, c), array in arrays.items()}
    return Request(
        Asker(attrs.get("event"), tuple(arrays), check_later), inputs, scenarios, coords, attrs
    )
