"""Put a study's finding, tables, figures, warnings and methods on a page."""

import itertools
import json
from collections.abc import Hashable, Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

from xeea.analysis.inputs.stored_fit import StoredFit
from xeea.analysis.outputs.climates import climates_of, covariates_of
from xeea.analysis.outputs.results import MEASURES
from xeea.analysis.outputs.statements import figures, statement
from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import CLIMATE, SOURCE
from xeea.analysis.storage.paths import checked_path, replacing
from xeea.analysis.summary import as_plain_text
from xeea.conventions import grids
from xeea.conventions.description import ASSUMED
from xeea.conventions.roles import GROUP_ROWS, labels
from xeea.conventions.units import for_reading
from xeea.plot import style
from xeea.report import findings
from xeea.report.findings import with_interval
from xeea.report.page import Page
from xeea.stats.methods import METHODS
from xeea.stats.model.status import Status

_MOST_SCENARIOS, _MOST_PLACES, _MOST_FOREST_ROWS, _MOST_PRODUCTS = 8, 500, 40, 6
_PAPER = (
    "Haufs, Bücher and Schröter, Evidence Synthesis in Probabilistic Extreme Event Attribution: "
    "From Attribution Measures to Model Parameters"
)


def _scenarios(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """By their labels. Of a long curve, evenly spaced points."""
    dims = layout.scenario_dims(result)
    every = list(itertools.product(*(range(result.sizes[dim]) for dim in dims)))
    found = {}
    for at in np.unique(
        np.linspace(0, len(every) - 1, len(every) if dims == [CLIMATE] else _MOST_SCENARIOS).round()
    ):
        one = result.isel(dict(zip(dims, every[int(at)], strict=True)))
        parts = (
            f"{dim} = " * (dim != CLIMATE) + str(result[dim].values[i])
            for dim, i in zip(dims, every[int(at)], strict=True)
        )
        found[", ".join(parts)] = one
    return found


def _choose_place(
    row: xr.Dataset, result: xr.Dataset, place: Mapping[str, Any] | None
) -> dict[Hashable, int]:
    """By position: the user's, or the one whose change in intensity is the median."""
    cells = layout.cell_dims(result)
    numbers = row.status.copy(data=np.arange(row.status.size).reshape(row.status.shape))
    if place is not None:
        for dim, label in place.items():
            numbers = numbers.sel(
                {dim: label}, method="nearest" if numbers[dim].dtype.kind == "f" else None
            )
        if numbers.size != 1:
            raise ValueError(f"place must choose one cell, along each of {cells}.")
        number = numbers.item()
    else:
        change = (
            findings.change_of(row).sel(stat="estimate").transpose(*numbers.dims).values.ravel()
        )
        known = np.flatnonzero(
            row.probability_ratio.sel(stat="estimate").transpose(*numbers.dims).notnull().values
        )
        number = known[np.argsort(change[known])[len(known) // 2]] if known.size else 0
    return dict(
        zip(row.status.dims, map(int, np.unravel_index(number, row.status.shape)), strict=True)
    )


def _place_name(here: xr.Dataset, cells: list[Hashable]) -> str:
    if "names" in here.coords:
        return str(here.names.item())
    return (
        ", ".join(f"{dim} {here[dim].item()}" for dim in cells if dim in here.coords)
        or "the median place"
    )


def _fit_at(
    fit: xr.Dataset | None, what: str, result: xr.Dataset, place: dict[Hashable, int]
) -> xr.Dataset | None:
    if fit is None:
        return None
    fit = grids.adopt_grid_names(layout.require(fit, "fit", what), result)
    shared = [dim for dim in place if dim in fit.dims]
    fit = grids.match_cells(fit, result, shared, what, "the result").isel(
        {d: place[d] for d in shared}
    )
    return layout.one_place(fit, "A report", [StoredFit.read(fit).source_dim]).compute()


def _measure_columns(result: xr.Dataset, dim: Hashable) -> dict[str, list[str]]:
    columns = {}
    for name in (name for name in MEASURES if name in result):
        unit = for_reading(result[name].attrs.get("units", "1"))
        heading = name.replace("_", " ").capitalize() + f" ({unit})" * (unit != "1")
        columns[heading] = [
            with_interval(row) for row in result[name].transpose(dim, "stat").values
        ]
    notes = [
        Status(int(s)).name.lower().replace("_", " ") if s else "" for s in result.status.values
    ]
    return columns | ({"Note": notes} if any(notes) else {})


def _parameter_table(
    here: xr.Dataset, fits: list[tuple[xr.Dataset, str]], ratings: xr.Dataset | None
) -> pd.DataFrame:
    names = labels(here, SOURCE)
    table = pd.DataFrame(
        {"Samples": here.n_samples.values.astype(int)}, pd.Index(names, name="Source")
    )
    cells: dict[str, dict[str, str]] = {}
    for parameter in labels(here, "parameter") if "params" in here else ():
        values = here.params.sel(parameter=parameter).values
        cells[parameter] = {n: figures(v, 3) for n, v in zip(names, values, strict=True) if v == v}
    for fit, unnamed in fits:
        own = fit.eea.summary()
        for parameter in labels(fit, "parameter"):
            rows = own[[parameter, f"{parameter}_lower", f"{parameter}_upper"]].to_numpy()
            by_source = zip(StoredFit.read(fit, unnamed=unnamed).names, rows, strict=True)
            cells.setdefault(parameter, {}).update(
                {name: with_interval(row, 3).replace(" (", "\n(") for name, row in by_source}
            )
    if ratings is not None:
        rated = ratings.eea.summary().rating
        cells["Rating"] = {
            n: rated[as_plain_text(n)].replace("_", " ") for n in names if as_plain_text(n) in rated
        }
    return table.assign(
        **{name.replace("_", " "): table.index.map(by_name) for name, by_name in cells.items()}
    )


def _add_maps(
    page: Page, result: xr.Dataset, source: str, scenarios: dict[str, xr.Dataset]
) -> None:
    row = next(iter(scenarios.values()))
    places = grids.find_lat_lon(row)
    if "region_outline" not in row.coords and not (
        places and row[places[0]].ndim + row[places[1]].ndim
    ):
        return
    if len(layout.cell_dims(row)) > (2 if places else 1):
        return
    page.heading("Maps")
    for label, one in scenarios.items():
        for measure in "probability_ratio", findings.change_of(one).name:
            which = ", ".join(filter(None, [source, label]))
            caption = f"{one[measure].attrs['long_name'].capitalize()}: {which}."
            page.figure(one.eea.plot.map(measure, source=source), caption)
    if {"observations", "models"} <= set(labels(row, SOURCE)):
        page.figure(
            row.eea.plot.map(findings.change_of(row).name, panels="source"),
            "What the observations and the models say apart.",
        )
    if "observations_weight" in row and "observations" in labels(row, SOURCE):
        page.figure(row.eea.plot.map("observations_weight"), "The weight of the observations.")


def _add_fit_figures(page: Page, fit: xr.Dataset, here: xr.Dataset) -> None:
    today, other = (values.reshape(len(values), -1)[:, 0] for values in climates_of(here))
    change = {
        c.name: float(d) for c, d in zip(covariates_of(here), today - other, strict=True) if d == d
    }
    stored = StoredFit.read(fit, unnamed="")
    for name in stored.names[:_MOST_PRODUCTS]:
        own, event = stored.data.sel({SOURCE: name}), here.attrs.get("event")
        if own.params.isnull().any():
            continue
        if event is not None and own["sample"].sel({layout.YEAR: event}).isnull().all():
            event = None
        threshold = here.attrs.get("threshold")
        asked = {
            "event": event,
            "threshold": None if isinstance(threshold, str) else threshold,
            "warming": change or None,
        }
        factual = here.attrs.get("factual_year", here.attrs.get("factual"))
        _, axes = plt.subplots(1, 2, figsize=(10.5, 4.4), layout="constrained")
        fit.eea.plot.trend(source=name or None, event=event, return_periods=[10], ax=axes[0])
        factual = (
            None
            if factual == "array"
            else str(factual)
            if "factual_year" in here.attrs
            else factual
        )
        fit.eea.plot.return_levels(source=name or None, factual=factual, ax=axes[1], **asked)
        page.figure(
            axes,
            f"{name or 'The observations'}: the fitted trend, and return levels in both climates.",
        )


def _add_methods(page: Page, result: xr.Dataset) -> None:
    attrs, method = result.attrs, METHODS.get(result.attrs.get("method", ""))
    covariates = " and ".join(covariate.title for covariate in covariates_of(result))
    pooling = f"Sources are combined by {method.title}" if method else "Each source stands alone"
    page.heading("Methods")
    page.paragraph(
        f"Yearly values follow the distribution '{attrs['distribution']}', with the link "
        f"'{attrs['link']}' to {covariates}. {pooling}, and intervals are at the "
        f"{style.percent(attrs['confidence'])} level. The framework is that of {_PAPER}. The "
        f"options below repeat the study with xeea {attrs['xeea_version']}; those that start with "
        "model_fit are the models', and 'array' stands for values that vary."
    )
    if any(name.endswith(ASSUMED) for name in attrs):
        page.heading("Assumed of the data", 3)
        page.items(result.eea.describe().splitlines())
    hidden = (
        "xeea_kind",
        "xeea_fingerprint",
        "scenario_dims",
        "Conventions",
        ASSUMED,
        f"model_fit_{ASSUMED}",
    )
    options = {
        k: v if isinstance(v, str) else json.dumps(np.asarray(v).tolist())
        for k, v in attrs.items()
        if k not in hidden
    }
    for name, coord in result.coords.items():
        if coord.ndim == 1 and coord.dims[0] in layout.scenario_dims(result):
            options[str(name) + " (values)" * (name in options)] = json.dumps(
                coord.values.tolist(), ensure_ascii=False
            )
    if "family" in result.coords and result.family.dims == (SOURCE,):
        pairs = zip(labels(result, SOURCE), labels(result, "family"), strict=True)
        options["families"] = json.dumps(
            {name: family for name, family in pairs if family}, ensure_ascii=False
        )
    page.table(pd.DataFrame({"Value": options}).rename_axis("Option"))


def _add_places(
    page: Page, result: xr.Dataset, source: str, scenarios: dict[str, xr.Dataset]
) -> None:
    dims = layout.listed_dims(result, [SOURCE, *layout.scenario_dims(result)])
    if dims != layout.cell_dims(result) or len(dims) != 1 or result.sizes[dims[0]] > _MOST_PLACES:
        return
    page.heading("Places")
    for label, one in scenarios.items():
        if label:
            page.heading(label, 3)
        if result.sizes[dims[0]] <= _MOST_FOREST_ROWS:
            page.figure(one.eea.plot.forest(source=source), f"The probability ratio: {source}.")
        row = one.isel({SOURCE: labels(one, SOURCE).index(source)})
        index = pd.Index(
            labels(row, "names" if "names" in row.coords else str(dims[0])), name="Place"
        )
        page.table(pd.DataFrame(_measure_columns(row, dims[0]), index))


def _write_page(
    result: xr.Dataset,
    fits: dict[str, xr.Dataset | None],
    title: str | None,
    place: Any,
    evaluation: Any,
) -> Page:
    names, cells = labels(result, SOURCE), layout.cell_dims(result)
    source = "synthesis" if "synthesis" in names else names[0]
    scenarios = _scenarios(result)
    first = next(iter(scenarios.values()))
    page = Page(title or f"Attribution of {result.attrs['long_name']}")
    page.heading("Finding")
    page.paragraph(findings.the_event(first))
    for label, one in scenarios.items():
        row = one.isel({SOURCE: names.index(source)})
        text = findings.over_places(row) if cells else statement(row)
        lead = ", ".join(filter(None, [label, source * (source != "synthesis" and len(names) > 1)]))
        page.paragraph(f"{lead[:1].upper()}{lead[1:]}. " * bool(lead) + text, finding=True)
    page.heading("Warnings")
    page.items(findings.cautions(result, source) or ["None."])
    if cells:
        _add_maps(page, result, source, scenarios)

    at = _choose_place(first.isel({SOURCE: names.index(source)}), result, place) if cells else {}
    here = result.isel(at)
    observed, modelled = (_fit_at(fit, what, result, at) for what, fit in fits.items())
    ratings: xr.Dataset | None
    if evaluation is not None:
        ratings = layout.require(evaluation, "model evaluation", "evaluation").isel(
            at, missing_dims="ignore"
        )
    else:
        rateable = (
            observed is not None and modelled is not None and observed.sizes["replicate"] > 20
        )
        ratings = modelled.eea.evaluate(observed) if modelled is not None and rateable else None
    page.heading(f"Sources at {_place_name(here, cells)}" if cells else "Sources")
    if cells:
        chosen = "This is the place whose change in intensity is the median. " * (place is None)
        page.paragraph(chosen + statement(first.isel(at | {SOURCE: names.index(source)})))
    for label, one in scenarios.items():
        if label:
            page.heading(label, 3)
        page.table(
            pd.DataFrame(_measure_columns(one.isel(at), SOURCE), pd.Index(names, name="Source")),
            GROUP_ROWS,
        )
    page.heading(
        "Parameters at covariate 0, and ratings"
        if ratings is not None
        else "Parameters at covariate 0",
        3,
    )
    given = [
        (fit, name) for fit, name in ((observed, "data"), (modelled, "model")) if fit is not None
    ]
    page.table(_parameter_table(here, given, ratings), GROUP_ROWS)

    page.heading(f"Figures at {_place_name(here, cells)}" if cells else "Figures")
    varied = [dim for dim in layout.scenario_dims(here) if here.sizes[dim] > 1]
    if varied == [CLIMATE]:
        page.figure(here.eea.plot.forest(), "The probability ratio for each climate.")
    elif len(varied) == 1:
        page.figure(here.eea.plot.curve(source=source), "The probability ratio along the curve.")
    label = next(iter(scenarios))
    for measure in "probability_ratio", findings.change_of(here).name:
        page.figure(
            first.isel(at).eea.plot.forest(measure),
            f"Every source's {here[measure].attrs['long_name']}{f': {label}' * bool(label)}.",
        )
    if observed is not None:
        _add_fit_figures(page, observed, first.isel(at))
    _add_places(page, result, source, scenarios)
    _add_methods(page, result)
    return page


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
    result = layout.whole_result(data)
    with replacing(checked_path(path, storage_options), overwrite) as draft, plt.ioff():
        result = result.compute()
        result = result.squeeze([dim for dim in layout.cell_dims(result) if result.sizes[dim] == 1])
        fits = {"observations": observations, "models": models}
        draft.write_text(_write_page(result, fits, title, place, evaluation).html(), "utf-8")
