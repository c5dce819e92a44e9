"""Ask a map's question again, of the typical cell of all its places."""

from typing import Any

import numpy as np
import regionmask
import shapely
import xarray as xr

from xeea.analysis.outputs.climates import climates_of
from xeea.analysis.outputs.facts import Facts, Question, facts_of
from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import SOURCE
from xeea.conventions import grids
from xeea.conventions.roles import labels
from xeea.stats.model.status import Status

_EVERYWHERE = regionmask.Regions([shapely.box(-180, -90, 180, 90)])
_OPTIONS = (
    "confidence",
    "interval",
    "method",
    "bias_correction",
    "seed",
    "heterogeneity",
    "weighted",
)


def typical_fit(fit: xr.Dataset, inside: xr.DataArray) -> xr.Dataset:
    """``fit`` is on the cells of ``inside``."""
    if not set(inside.dims) <= set(fit.dims):
        raise ValueError("A fit does not vary over the result's places.")
    places = [*(grids.find_lat_lon(fit) or ()), "region_outline"]
    fit = fit.assign_coords(
        {name: fit[name].compute().variable for name in places if name in fit.coords}
    )
    return fit.eea.regional_mean(_EVERYWHERE, land_mask=inside).isel(region=0, drop=True).compute()


def _median(values: xr.DataArray) -> float:
    known = values.values[~np.isnan(values.values)]
    return float(np.quantile(known, 0.5, method="lower")) if known.size else np.nan


def _climates(row: xr.Dataset, question: Question) -> dict[str, Any]:
    """The arguments that give the median place's climates."""
    names = list(layout.covariate_units(row))
    today, other = ([_median(xr.DataArray(v)) for v in values] for values in climates_of(row))
    steps = {
        n: (b - a) * (1 if question.is_future else -1)
        for n, a, b in zip(names, today, other, strict=True)
    }
    climate: dict[str, Any] = {"further_warming" if question.is_future else "warming": steps}
    if question.baseline:
        climate["baseline"] = tuple(map(int, question.baseline.split("-")))
    by_value = any(name.startswith("factual") for name in row.attrs)
    factual = (
        question.today
        if question.today != "today"
        else dict(zip(names, today, strict=True))
        if by_value
        else None
    )
    return {"factual": factual, "climates": {question.climate: climate}}


def typical_facts(one: xr.Dataset, source: str, fits: list[xr.Dataset]) -> Facts:
    """For one scenario. An event's value is each place's own, so its median rarity is asked."""
    row, attrs = one.sel({SOURCE: source}), one.attrs
    question, roles = Question.of(row), labels(one, "role")
    period = question.return_period or float(
        f"{_median(row.return_period.sel(stat='estimate')):.2g}"
    )
    if not 1 < period < np.inf:
        raise ValueError("In the median place the event has no return period above a year.")
    asked = _climates(row, question) | {name: attrs[name] for name in _OPTIONS if name in attrs}
    if "model" in roles and "method" in attrs:
        status = one.status.isel({SOURCE: [role == "model" for role in roles]})
        cells = layout.cell_dims(one)
        used = 2 * (status == Status.LEFT_OUT).sum(cells) <= (status != Status.NO_DATA).sum(cells)
        asked["use_models"] = dict(zip(labels(status, SOURCE), used.values.tolist(), strict=True))
        if "family" in status.coords and attrs["method"] and "share_ruled_out" in one:
            pairs = zip(labels(status, SOURCE), labels(status, "family"), strict=True)
            asked["families"] = {name: family for name, family in pairs if family}
    call = fits[0].eea.synthesize if "method" in attrs else fits[0].eea.attribute
    found = call(*fits[1:], return_period=period, **asked)
    return next(facts_of(found.sel({SOURCE: source})))
