"""A report's tables, as text."""

import json
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xeea.analysis.inputs.stored_fit import StoredFit
from xeea.analysis.outputs.climates import climates_of
from xeea.analysis.outputs.results import MEASURES
from xeea.analysis.outputs.words import capitalised, figures, status_text, with_interval
from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import SOURCE
from xeea.analysis.summary import as_plain_text
from xeea.conventions.description import ASSUMED
from xeea.conventions.roles import labels
from xeea.conventions.units import for_reading
from xeea.plot.one_fit import sources_of
from xeea.stats.fitting.intervals import interval
from xeea.stats.model.regression import Regression

_NO_OPTIONS = (
    "xeea_kind",
    "xeea_fingerprint",
    "scenario_dims",
    "Conventions",
    ASSUMED,
    layout.WARNINGS,
)


def heading(array: xr.DataArray) -> str:
    unit = for_reading(array.attrs.get("units", "1"))
    return capitalised(array.attrs.get("long_name", str(array.name))) + f" ({unit})" * (
        unit not in "1"
    )


def measures(result: xr.Dataset, dim: Hashable, index: pd.Index) -> pd.DataFrame:
    """Of a result that varies only along ``dim``."""
    columns = {
        heading(result[name]): [*map(with_interval, result[name].transpose(dim, "stat").values)]
        for name in MEASURES
        if name in result
    }
    notes = [status_text(status) if status else "" for status in result.status.values]
    return pd.DataFrame(columns | ({"Note": notes} if any(notes) else {}), index)


@np.errstate(all="ignore")
def parameters(here: xr.Dataset, fits: list[StoredFit], ratings: xr.Dataset | None) -> pd.DataFrame:
    """Each source in its own climate of today. Of one place and scenario."""
    names, attrs = labels(here, SOURCE), here.attrs
    today = climates_of(here)[0].reshape(len(here.covariate), -1)
    today = np.broadcast_to(today, (len(today), len(names)))
    rows: dict[str, dict[str, str]] = {name: {} for name in names}
    for name, first, last, count in zip(
        names,
        *(
            here.get(n, np.nan * here.n_samples).values
            for n in ("first_year", "last_year", "n_samples")
        ),
        strict=True,
    ):
        years = f"{first:.0f}-{last:.0f}" if first > 0 and name != "synthesis" else ""
        rows[name] = {"Values": f"{count:,.0f}", "Years": years}
    if "params" in here:
        covariates = tuple(layout.covariate_units(here))
        regression = Regression(attrs["distribution"], attrs["link"], attrs["tail"], covariates)
        given = here.params.sel(parameter=regression.parameters).transpose("parameter", ...)
        moved = regression.move_origin(given.values, today)
        for name, role, own in zip(names, labels(here, "role"), moved.T, strict=True):
            if role != "model" and np.isfinite(own).all():  # a model's today is known to its fit
                rows[name] |= {
                    p: figures(v, 3) for p, v in zip(regression.parameters, own, strict=True)
                }
    for fit in fits:
        sources, year = sources_of(fit), attrs.get("factual_year", attrs.get("event"))
        own_today = sources.today(year)
        for j, name in enumerate(fit.names):
            if name not in rows or not sources.usable[0, j]:
                continue
            at = own_today[:, 0, j] if fit.role == "model" and year else today[:, names.index(name)]
            draws = fit.regression.move_origin(sources.draws[:, 0, j], at[:, None])
            bounds = interval(draws, attrs["confidence"], "percentile")[0].T
            rows[name] |= {
                p: with_interval(row, 3)
                for p, row in zip(fit.regression.parameters, bounds, strict=True)
            }
    rated = {} if ratings is None else ratings.eea.summary().rating
    for name in (name for name in names if as_plain_text(name) in rated):
        rows[name]["Rating"] = rated[as_plain_text(name)].replace("_", " ")
    table = pd.DataFrame.from_dict(rows, "index").reindex(names).rename_axis("Source").fillna("")
    return table.loc[:, (table != "").any()].rename(
        columns=lambda n: capitalised(n.replace("_", " "))
    )


def options(result: xr.Dataset) -> pd.DataFrame:
    found = {
        name: value if isinstance(value, str) else json.dumps(np.asarray(value).tolist())
        for name, value in result.attrs.items()
        if not name.endswith(_NO_OPTIONS)
    }
    for name, coord in result.coords.items():
        if coord.ndim == 1 and coord.dims[0] in layout.scenario_dims(result):
            values = json.dumps(coord.values.tolist(), ensure_ascii=False)
            found[str(name) + " (values)" * (name in found)] = values
    if "family" in result.coords and result.family.dims == (SOURCE,):
        pairs = zip(labels(result, SOURCE), labels(result, "family"), strict=True)
        found["families"] = json.dumps({n: f for n, f in pairs if f}, ensure_ascii=False)
    return pd.DataFrame({"Value": found}).rename_axis("Option")
