"""Check the event and the climates that a user asks for."""

import json
import math
import numbers
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xeea.analysis.inputs.stored_fit import StoredFit
from xeea.analysis.lazy.cells import Input
from xeea.analysis.lazy.graph import Arrays
from xeea.analysis.lazy.tiles import Cost, check_memory
from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import BASELINE, CLIMATE, SOURCE, YEAR, YearUse
from xeea.conventions import grids, units
from xeea.conventions.description import converted, masked
from xeea.conventions.intake import plain_arrays
from xeea.conventions.periods import year_ranges
from xeea.conventions.roles import ROLE_NAMES, labels
from xeea.errors import (
    check_choice,
    check_length,
    check_years,
    exactly_one,
    listing,
    warn,
)
from xeea.stats.study.scenarios import Scenarios

Values = float | Sequence[float] | np.ndarray | xr.DataArray
Climate = Values | str | Mapping[str, Values]

# A dimension cannot share its name with the variable of the result.
_RENAMED = {"return_period": "event_return_period"}
_CHANGES = ("warming", "counterfactual", "further_warming")
_FUTURE, _BASELINE = ("future", 0), ("baseline", 0)
_BYTES_OF_A_ROW = 8 * 14  # of a result, at the least
_CLIMATES_EXAMPLE = "{'pre-industrial': {'warming': 1.3}, 'future': {'further_warming': 1.3}}"


class Asker(NamedTuple):
    """Turns the arrays of one tile into a `Scenarios`."""

    event_year: int | None
    keys: tuple[tuple[str, int], ...]
    check_threshold: bool
    factual_year: int | None
    could_be_a_value: bool  # whether that year was given as a number
    own_factual: tuple[int, ...]
    baselines: tuple[tuple[int, int], ...]

    @property
    def today(self) -> int | None:
        return self.event_year if self.factual_year is None else self.factual_year

    def __call__(self, arrays: Arrays) -> Scenarios:
        found = {key: arrays[f"{key[0]}_{key[1]}"] for key in self.keys}
        if self.check_threshold:
            sample = next(array for name, array in arrays.items() if name.endswith("sample"))
            _warn_of_implausible_threshold(found["threshold", 0], sample.values)
        shape = np.broadcast_shapes(*(array.shape for array in found.values()))
        flat = {key: np.broadcast_to(a, shape).reshape(shape[0], -1) for key, a in found.items()}
        if self.could_be_a_value:
            values = next(a for name, a in arrays.items() if name.endswith("covariate_values"))
            _check_year_is_no_value(self.factual_year or 0, values[:, 0])
        own = {c: arrays[f"own_factual_{c}"] for c in self.own_factual}
        return Scenarios(self.event_year, flat, self.factual_year, own, self.baselines)


def _check_year_is_no_value(year: int, covariate: np.ndarray) -> None:
    low, high = np.fmin.reduce(covariate, axis=None), np.fmax.reduce(covariate, axis=None)
    is_the_year = high - low == covariate.shape[-1] - 1 and low % 1 == 0
    if abs(year - (low + high) / 2) <= high - low and not is_the_year:
        raise ValueError(
            f"factual={year} could be a year or a value of the covariate, which runs from {low:g} "
            f"to {high:g}. Pass '{year}' for the year, or {year}.0 for the value."
        )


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


def _as_array(
    name: str, values: Any, fit: StoredFit, renamed: Mapping[str, str], c: int
) -> xr.DataArray:
    check_length(name, values)
    if isinstance(values, pd.Series) and values.index.name in fit.cells.dims:
        values = xr.DataArray(values)
    if hasattr(values, "magnitude"):
        values = xr.DataArray(values, dims=[name][: np.ndim(values)])
    if not isinstance(values, xr.DataArray):
        plain = np.asarray(values)
        if plain.ndim > 1 or plain.dtype.kind not in "fiu":
            raise ValueError(f"{name} must be a number, a list or a DataArray, not {values!r}.")
        values = xr.DataArray(plain, dims=[name][: plain.ndim])
        if not np.isfinite(plain).all():
            raise ValueError(f"{name} must be finite, not {plain}.")
    array = grids.adopt_grid_names(masked(plain_arrays(values), name, sentinels=False), fit.cells)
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
        array = converted(array, fit.kind, "The threshold", "the data are")
    elif name in ("factual", *_CHANGES):
        covariate, unit = [*layout.covariate_units(fit.data).items()][c]
        if not units.same_size(units.units_of(array), unit):
            raise ValueError(
                f"{name} is in {units.units_of(array)!r} but the covariate {covariate!r} in "
                f"{unit!r}. Convert it."
            )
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
    if fit.data.attrs.get(layout.POOLING) == layout.TYPICAL:
        raise ValueError(
            f"A typical cell has no value of its own in {event}. Pass return_period, and "
            f"factual={event} for that year's climate."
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
    if isinstance(climate, pd.Series) and all(key in covariates for key in climate.index):
        climate = climate.to_dict()
    if not isinstance(climate, Mapping):
        return {0: climate}
    if not climate:
        raise ValueError(f"{name} is empty. Name at least one of {listing(covariates)}.")
    for key in climate:
        check_choice(f"A covariate in {name}", key, covariates)
    return {covariates.index(key): values for key, values in climate.items()}


def _as_year(factual: Any, fit: StoredFit) -> int | None:
    """Text, or a whole number from 1000 up. A smaller one, or a float, is a covariate's value."""
    if isinstance(factual, xr.DataArray) and factual.ndim == 0 and factual.chunks is None:
        factual = factual.item()
    is_number = isinstance(factual, numbers.Integral) and int(factual) >= 1000
    if not (is_number or (isinstance(factual, str) and factual.isdigit())):
        return None
    years, use = fit.data[YEAR].values, fit.data.year_use
    known = int(factual) in years.tolist()
    if known and use.chunks is None:
        known = not (use.sel({YEAR: int(factual)}) == YearUse.NO_COVARIATE).all()
    if not known:
        raise ValueError(
            f"factual={factual!r} is a year, but the fit has no covariate for it (its years are "
            f"{year_ranges(years)}). For a value of the covariate pass a float."
        )
    return int(factual)


def _by_source(values: Any, fit: StoredFit, sources: StoredFit | None) -> xr.DataArray | None:
    """``values`` along the sources, by their names, if it varies by them."""
    if sources is None:
        return None
    if isinstance(values, Mapping | pd.Series) and set(values.keys()) & set(sources.names):
        values = xr.DataArray([*dict(values).values()], {SOURCE: [*values.keys()]})
    names = sources.source_dim, SOURCE, *ROLE_NAMES[sources.role or "product"]
    dim = next((d for d in names if isinstance(values, xr.DataArray) and d in values.dims), None)
    if dim is None:
        return None
    own = labels(values, dim)
    if lacking := [name for name in sources.names if name not in own]:
        raise ValueError(f"factual says nothing of {listing(lacking)}. Give it for every one.")
    values = grids.adopt_grid_names(values, fit.cells).drop_vars(dim)
    values = values.isel({dim: [own.index(name) for name in sources.names]}).rename({dim: SOURCE})
    if extra := set(values.dims) - {SOURCE, *fit.cells.dims}:
        raise ValueError(f"factual varies by source, so it cannot along {listing(extra)} too.")
    shared = [d for d in values.dims if d != SOURCE]
    return grids.match_cells(values, fit.cells, shared, "factual", "the fit").astype(np.float64)


def _named_climates(
    climates: Any, fit: StoredFit, n_rows: int, baseline: Any, baselines: list[tuple[int, int]]
) -> dict[tuple[str, int], Any]:
    """As arrays along one labelled dimension, which change nothing where a climate is silent.

    ``baseline`` is for every past climate that names none. ``baselines`` gathers them all.
    """
    if not isinstance(climates, Mapping) or not climates:
        raise ValueError(f"climates must name each climate, as in {_CLIMATES_EXAMPLE}.")
    check_memory(_BYTES_OF_A_ROW * n_rows * len(climates), Cost(), 0)
    given: dict[tuple[str, int], dict[int, Any]] = defaultdict(dict)
    for number, (label, changes) in enumerate(climates.items()):
        if not isinstance(changes, Mapping) or not set(changes) - {"baseline"}:
            raise ValueError(
                f"The climate {label!r} must say what differs, as in {_CLIMATES_EXAMPLE}."
            )
        changed: list[int] = []
        for name, climate in changes.items():
            check_choice(f"An argument of the climate {label!r}", name, [*_CHANGES, "baseline"])
            for c, values in _by_covariate(name, climate, fit).items() if name in _CHANGES else ():
                plain = isinstance(values, float) and math.isfinite(values)
                given[name, c][number] = values if plain else _as_array(name, values, fit, {}, c)
                if mark := {"counterfactual": ("sets", c), "further_warming": _FUTURE}.get(name):
                    given[mark][number] = 1.0
                changed.append(c)
        if len(set(changed)) < len(changed) or {"warming", "further_warming"} <= set(changes):
            raise ValueError(
                f"The climate {label!r} changes a covariate twice, or is past and future."
            )
        is_past = 0 in changed and "further_warming" not in changes
        if (years := changes.get("baseline", baseline if is_past else None)) is not None:
            given[_BASELINE][number] = _numbered(years, is_past, baselines)
    index = pd.Index([str(label) for label in climates], dtype=object, name=CLIMATE)
    stacked = {}
    for key, arrays in given.items():
        parts = [arrays.get(number, 0.0) for number in range(len(index))]
        if all(isinstance(part, float) for part in parts):
            stacked[key] = xr.DataArray(parts, [index])
        else:
            alike = xr.broadcast(*(xr.DataArray(part).reset_coords(drop=True) for part in parts))
            stacked[key] = xr.concat(alike, index).drop_attrs()
    return stacked


def _numbered(years: Any, is_past: bool, baselines: list[tuple[int, int]]) -> float:
    """A baseline's place in ``baselines``, counted from 1. A new one is added."""
    baseline = check_years("baseline", years)
    if not is_past:
        raise ValueError(
            f"baseline={baseline} needs a past climate that says how much cooler the globe was "
            "then: warming, counterfactual, or in return_levels covariate."
        )
    if baseline not in baselines:
        baselines.append(baseline)
    return baselines.index(baseline) + 1.0


def read_request(
    fit: StoredFit,
    events: Mapping[str, Any],
    factual: Climate | None,
    changes: Mapping[str, Any],
    renamed: Mapping[str, str] = _RENAMED,
    varies_by: StoredFit | None = None,
    baseline: Any = None,
) -> Request:
    """One of ``events`` must be given, and one of ``changes`` if there are any.

    ``factual`` may differ between the sources of ``varies_by``.
    """
    kind = exactly_one(**events)
    given = {(kind, 0): events[kind]} if kind != "event" else {}
    attrs: dict[str, Any] = {}
    own: dict[int, xr.DataArray] = {}
    if (year := _as_year(factual, fit)) is not None:
        attrs["factual_year"] = year
    elif (by_source := _by_source(factual, fit, varies_by)) is not None:
        own[0] = by_source
    elif factual is not None:
        for c, values in _by_covariate("factual", factual, fit).items():
            if (by_source := _by_source(values, fit, varies_by)) is not None:
                own[c] = by_source
            else:
                given["factual", c] = values
    attrs |= {"factual": "array"} if own else {}
    if kind == "event":
        n_given = sum(name == "factual" for name, _ in given) + len(own) * (varies_by is fit)
        needs_covariate = year is None and n_given < len(fit.regression.covariates)
        attrs["event"] = _check_event_year(events[kind], fit, needs_covariate)
    change = exactly_one(**changes) if changes else None
    baselines: list[tuple[int, int]] = []
    if change == "climates":
        layout.check_free_names(fit.cells.dims, "The fit", [CLIMATE])
        n_rows = len(fit.names) + 2 * (varies_by is not fit)  # at least
        given |= _named_climates(changes[change], fit, n_rows, baseline, baselines)
        attrs["climates"] = json.dumps(changes[change], default=lambda _: "array")
    elif change:
        given |= {(change, c): v for c, v in _by_covariate(change, changes[change], fit).items()}
        given |= {_FUTURE: 1.0} if change == "further_warming" else {}
    if baseline is not None:
        if _BASELINE not in given:
            is_past = change != "climates" and (change or "factual", 0) in given
            given[_BASELINE] = _numbered(baseline, is_past, baselines)
        attrs["baseline"] = list(check_years("baseline", baseline))

    arrays = {(name, c): _as_array(name, v, fit, renamed, c) for (name, c), v in given.items()}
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
        if name == "future" and array.ndim:
            coords["is_future"] = array.variable.astype(bool)
        if name == "baseline":
            spans = np.array(["", *(f"{first}-{last}" for first, last in baselines)], object)
            coords[BASELINE] = array.variable.copy(data=np.array(spans[array.astype(int)], object))
        if name in ("future", "baseline") or (change == "climates" and CLIMATE in new):
            continue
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
    inputs |= {f"own_factual_{c}": Input(array, (SOURCE,)) for c, array in own.items()}
    as_number = year is not None and not isinstance(factual, str)
    asker = Asker(
        attrs.get("event"), (*arrays,), check_later, year, as_number, (*own,), (*baselines,)
    )
    return Request(asker, inputs, scenarios, coords, attrs)
