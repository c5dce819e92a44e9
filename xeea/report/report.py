"""Put a study on a page: its finding, its figure, what could be wrong, and then all else."""

import warnings
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

from xeea.analysis.inputs.stored_fit import StoredFit
from xeea.analysis.outputs import words
from xeea.analysis.outputs.climates import covariates_of
from xeea.analysis.outputs.facts import Facts, Question, change_of, facts_of
from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import CLIMATE, SOURCE
from xeea.analysis.storage.paths import checked_path, replacing
from xeea.conventions import grids
from xeea.conventions.roles import GROUP_ROWS, labels
from xeea.errors import listing
from xeea.plot import style
from xeea.plot.places import Places
from xeea.report import figures, tables, typical
from xeea.report.explorer import explorer, offered
from xeea.report.page import render
from xeea.stats.methods import METHODS
from xeea.stats.model.status import Status

_MOST_SCENARIOS, _MOST_LISTED = 8, 500


def _scenarios(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """By their labels. Of a long curve, evenly spaced points."""
    dims = layout.scenario_dims(result)
    every, found = [*np.ndindex(*(result.sizes[dim] for dim in dims))], {}
    count = len(every) if dims == [CLIMATE] else _MOST_SCENARIOS
    for number in np.unique(np.linspace(0, len(every) - 1, count).round().astype(int)):
        at = dict(zip(dims, every[number], strict=True))
        values = {dim: result[dim].values[at[dim]] for dim in dims}
        parts = (
            f"{str(dim).replace('_', ' ')} " * (dim != CLIMATE) + str(value).removesuffix(".0")
            for dim, value in values.items()
        )
        found[", ".join(parts)] = result.isel(at)
    return found


@dataclass
class _Study:
    """A result in memory. Its places are numbered in the order of ``dims``."""

    result: xr.Dataset
    fits: dict[str, xr.Dataset]

    def __post_init__(self) -> None:
        self.names, self.scenarios = labels(self.result, SOURCE), _scenarios(self.result)
        self.source = "synthesis" if "synthesis" in self.names else self.names[0]
        self.first, self.dims = next(iter(self.scenarios.values())), layout.cell_dims(self.result)
        try:
            self.places = Places(self.first, self.dims) if self.dims else None
        except ValueError:  # they have no positions, or more dimensions than a map
            self.places = None
        self.dims = [d for d in self.places.dims if d in self.dims] if self.places else self.dims
        with_data = (self.first.status != Status.NO_DATA).any(SOURCE).transpose(*self.dims)
        self.inside, self.kept = with_data, np.flatnonzero(with_data)
        if self.places:
            self.places.frame_on(with_data.values.ravel())

    def row(self, one: xr.Dataset) -> xr.Dataset:
        return one.isel({SOURCE: self.names.index(self.source)})

    def facts(self, one: xr.Dataset) -> Iterator[Facts]:
        """Of the places that are in the study."""
        rows = zip(facts_of(self.row(one), self.dims), self.inside.values.ravel(), strict=True)
        return (facts for facts, is_inside in rows if is_inside)

    @cached_property
    def place_names(self) -> list[str] | None:
        """Of the kept places, unless a position is all that they have."""
        coords = self.first.coords
        named = [
            n
            for n in ("names", "name", "station_name")
            if n in coords and [*coords[n].dims] == self.dims
        ]
        is_grid = self.places and self.places.corners is not None
        if not named and (is_grid or not self.dims):
            return None
        at = np.unravel_index(self.kept, self.inside.shape)
        texts = [
            np.array(
                labels(self.first, str(n)) if n in coords else range(self.first.sizes[n]), str
            )[index]
            for n, index in zip(named[:1] or self.dims, at, strict=True)
        ]
        return [", ".join(own) for own in zip(*texts, strict=True)]

    def name_of(self, number: int) -> str:
        if self.place_names and number in self.kept:
            return self.place_names[np.searchsorted(self.kept, number)]
        return self.places.position(number) if self.places else "the chosen place"

    def choose(self, place: Mapping[str, Any] | None) -> int:
        """The user's place, or the one whose change in intensity is the median."""
        if place is None:
            change = change_of(self.row(self.first)).sel(stat="estimate").transpose(*self.dims)
            known = np.argsort(change.values.ravel())[: int(change.count())]
            return int(known[len(known) // 2] if known.size else [*self.kept, 0][0])
        numbers = self.inside.copy(data=np.arange(self.inside.size).reshape(self.inside.shape))
        for dim, label in place.items() if self.dims else ():
            numbers = numbers.sel(
                {dim: label}, "nearest" if numbers[dim].dtype.kind == "f" else None
            )
        if numbers.size != 1:
            raise ValueError(f"place must choose one cell, along each of {self.dims}.")
        return int(numbers.item())


def _on_cells(fit: xr.Dataset, what: str, result: xr.Dataset) -> xr.Dataset:
    fit = grids.adopt_grid_names(layout.unstacked(layout.require(fit, "fit", what)), result)
    shared = [dim for dim in layout.cell_dims(result) if dim in fit.dims]
    return grids.match_cells(fit, result, shared, what, "the result")


def _typical(study: _Study) -> tuple[list[Facts], list[str]]:
    """For each scenario, if the fits of all sources are given; and why not, if they still fail."""
    roles = set(labels(study.result, "role"))
    needed = {"observations": "product", "models": "model"}
    given = [study.fits.get(what) for what, role in needed.items() if {what, role} & roles]
    if not (study.places and given and study.kept.size) or any(fit is None for fit in given):
        return [], []
    if study.result.attrs.get(layout.POOLING) == layout.TYPICAL:
        return [], []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # the study itself has given them
            fits = [typical.typical_fit(fit, study.inside) for fit in given if fit is not None]
            return [
                typical.typical_facts(one, study.source, fits) for one in study.scenarios.values()
            ], []
    except ValueError as error:
        return [], [f"There is no finding for a typical place. {error}"]


def _finding(study: _Study, rows: list[Facts]) -> dict[str, Any]:
    """A paragraph for each scenario, what is said once below them, and the spread over places."""
    source = study.source * (study.source != "synthesis" and len(study.names) > 1)
    spreads = [
        f"{words.capitalised(source)}. " * bool(source)
        + words.over_places(Question.of(study.row(one)), study.facts(one))
        for one in (study.scenarios.values() if study.dims else ())
    ]
    asked, found = Question.of(study.first), [words.finding(facts) for facts in rows]
    if not rows:
        return {"findings": spreads, "below": words.subject(asked), "spreads": []}
    shared = [s for s in found[0][1:] if len(found) > 1 and all(s in own for own in found)]
    findings = []
    for label, own in zip(study.scenarios, found, strict=True):
        lead = words.capitalised(", ".join(filter(None, [label, source])))
        findings.append(" ".join([f"{lead}."] * bool(lead) + [s for s in own if s not in shared]))
    shared.append(words.subject(asked))
    if study.dims and asked.return_period is None:
        shared.append("The typical place is asked about one as rare as it is in the median place.")
    return {"findings": findings, "below": " ".join(shared), "spreads": spreads}


def _warnings(study: _Study, leading: list[Facts]) -> list[str]:
    result, total = study.result, max(len(study.kept), 1)
    found = words.warnings(zip(*map(study.facts, study.scenarios.values()), strict=True))
    doubts = {text: None for row in leading for text, _ in words.caveats(row)}
    found += [f"{text}, for the typical place." for text in doubts if text not in " ".join(found)]
    statuses = result.status.where(study.inside | (not study.dims), 0)
    for status in list(Status)[1:]:
        having = (statuses == status).any(layout.scenario_dims(result))
        by_source = dict(zip(study.names, having.transpose(SOURCE, ...).values, strict=True))
        own = [n for n, flags in by_source.items() if flags.any() and n not in GROUP_ROWS]
        # A group's status is worth a word only where no source of it has that status.
        if names := own or [n for n in [study.source] if by_source[n].any()]:
            count = np.any([by_source[name] for name in names], axis=0).sum()
            text = f"{words.capitalised(words.status_text(status))}{words.in_places(count, total)}"
            found.append(f"{text}: {listing(names, 6)}.")
    found += result.attrs.get(layout.WARNINGS, "").splitlines()
    any_row = next(facts_of(study.row(study.first).isel(dict.fromkeys(study.dims, 0))))
    return [*found, *words.assumptions(any_row)]


def _methods(result: xr.Dataset) -> str:
    attrs, method = result.attrs, METHODS.get(result.attrs.get("method", ""))
    covariates = " and ".join(covariate.title for covariate in covariates_of(result))
    pooling = f"Sources are combined by {method.title}" if method else "Each source stands alone"
    return (
        f"Yearly values follow the distribution '{attrs['distribution']}', with the link "
        f"'{attrs['link']}' to {covariates}. {pooling}, and intervals are at the "
        f"{style.percent(attrs['confidence'])} level."
    )


def _one_place(study: _Study, number: int, evaluation: xr.Dataset | None) -> dict[str, Any]:
    at: dict[Hashable, Any] = dict(
        zip(study.dims, np.unravel_index(number, study.inside.shape), strict=True)
    )
    fits = {}
    for what, fit in study.fits.items():
        fit = fit.isel(at, missing_dims="ignore")
        fits[what] = layout.one_place(fit, "A report", [StoredFit.read(fit).source_dim]).compute()
    if evaluation is not None:
        evaluation = layout.require(evaluation, "model evaluation", "evaluation")
        evaluation = evaluation.isel(at, missing_dims="ignore")
    elif len(fits) == 2 and fits["observations"].sizes["replicate"] > 20:
        evaluation = fits["models"].eea.evaluate(fits["observations"])
    stored = [
        replace(StoredFit.read(fit, unnamed="model"), role="model")
        if what == "models"
        else StoredFit.read(fit)
        for what, fit in fits.items()
    ]
    index, here = pd.Index(study.names, name="Source"), study.first.isel(at)
    return {
        "at": f" at {study.name_of(number)}" if at else "",
        "sources": {
            n: tables.measures(one.isel(at), SOURCE, index) for n, one in study.scenarios.items()
        },
        "parameters": tables.parameters(here, stored, evaluation),
        "figures": [
            *figures.of_sources(
                study.result.isel(at), here, next(iter(study.scenarios)), study.source
            ),
            *(figures.of_fit(fits["observations"], here) if "observations" in fits else ()),
        ],
    }


def _all_places(study: _Study, number: int) -> dict[str, Any]:
    parts: dict[str, Any] = {"explorer": None, "limit": "", "places": {}, "maps": []}
    if not (study.dims and study.kept.size):
        return parts
    if study.places:
        parts["maps"] = [*figures.maps(study.scenarios, study.source)]
    if study.place_names and len(study.dims) == 1 and len(study.kept) <= _MOST_LISTED:
        index = pd.Index(study.place_names, name="Place")
        listed = {
            label: one.isel({study.dims[0]: study.kept}) for label, one in study.scenarios.items()
        }
        parts["places"] = {
            n: tables.measures(study.row(one), study.dims[0], index) for n, one in listed.items()
        }
        parts["maps"] += figures.of_places(listed, study.source)
    sources, count, parts["limit"] = offered(
        len(study.kept), study.names, study.source, len(study.scenarios)
    )
    if count:
        rows = {SOURCE: [study.names.index(name) for name in sources]}
        scenarios = {label: one.isel(rows) for label, one in [*study.scenarios.items()][:count]}
        where = study.places, study.dims, study.kept, study.place_names
        parts["explorer"] = explorer(scenarios, study.source, *where, number)
    return parts


def _parts(study: _Study, title: str | None, place: Any, evaluation: Any) -> dict[str, Any]:
    number, (rows, why_not) = study.choose(place), _typical(study)
    if not study.dims:
        rows = [next(facts_of(study.row(one))) for one in study.scenarios.values()]
    parts = _one_place(study, number, evaluation) | _all_places(study, number)
    maps, others = parts.pop("maps"), parts["figures"]
    return parts | {
        "title": title or f"Attribution of {study.result.attrs['long_name']}",
        **_finding(study, rows),
        "leading": maps[:2] or others[:1],
        "more_maps": maps[2:],
        "figures": others if maps else others[1:],
        "has_coasts": bool(study.places),
        "warnings": _warnings(study, rows) + why_not,
        "methods": _methods(study.result),
        "version": study.result.attrs["xeea_version"],
        "options": tables.options(study.result),
    }


def report(
    data: xr.Dataset,
    path: Any,
    observations: xr.Dataset | None,
    models: xr.Dataset | None,
    title: str | None,
    place: Mapping[str, Any] | None,
    evaluation: xr.Dataset | None,
    overwrite: bool,
    storage_options: Mapping[str, Any] | None,
) -> None:
    """See `xeea.accessor.Accessor.report`."""
    result = layout.unstacked(layout.whole_result(data))
    with replacing(checked_path(path, storage_options), overwrite) as draft, plt.ioff():
        result = result.compute()
        given = {"observations": observations, "models": models}
        fits = {
            what: _on_cells(fit, what, result) for what, fit in given.items() if fit is not None
        }
        result = result.squeeze([dim for dim in layout.cell_dims(result) if result.sizes[dim] == 1])
        page = render(_parts(_Study(result, fits), title, place, evaluation))
        draft.write_bytes(page.encode())  # the script's digest must outlast Windows' line ends
