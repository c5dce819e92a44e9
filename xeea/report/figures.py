"""A report's fixed figures, the most telling first."""

from collections.abc import Iterator

import xarray as xr

from xeea.analysis.inputs.stored_fit import StoredFit
from xeea.analysis.outputs.climates import climates_of, covariates_of
from xeea.analysis.outputs.facts import change_of
from xeea.analysis.outputs.words import capitalised
from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import CLIMATE, SOURCE
from xeea.conventions.roles import labels
from xeea.report.page import Figure

_MOST_FOREST_ROWS, _MOST_PRODUCTS = 40, 6


def _caption(array: xr.DataArray, *which: str) -> str:
    return f"{capitalised(array.attrs['long_name'])}: {', '.join(filter(None, which))}."


def maps(scenarios: dict[str, xr.Dataset], source: str) -> Iterator[Figure]:
    for label, one in scenarios.items():
        for array in one.probability_ratio, change_of(one):
            axes = one.eea.plot.map(array.name, source=source)
            yield Figure.of(axes, _caption(array, source, label))
    label, one = next(iter(scenarios.items()))
    if {"observations", "models"} <= set(labels(one, SOURCE)):
        axes = one.eea.plot.map(change_of(one).name, panels="source")
        yield Figure.of(axes, _caption(change_of(one), "observations and models apart", label))
        if "observations_weight" in one:
            yield Figure.of(one.eea.plot.map("observations_weight"), "The observations' weight.")


def of_places(scenarios: dict[str, xr.Dataset], source: str) -> Iterator[Figure]:
    for label, one in scenarios.items():
        listed = layout.listed_dims(one, [SOURCE])
        if not listed or one.sizes[listed[0]] > _MOST_FOREST_ROWS:
            return
        axes = one.eea.plot.forest(source=source)
        yield Figure.of(axes, _caption(one.probability_ratio, source, label))


def of_sources(every: xr.Dataset, one: xr.Dataset, label: str, source: str) -> Iterator[Figure]:
    """At one place: ``every`` scenario, and then the ``one`` with that label."""
    varied = [dim for dim in layout.scenario_dims(every) if every.sizes[dim] > 1]
    if varied == [CLIMATE]:
        yield Figure.of(every.eea.plot.forest(), "The probability ratio for each climate.")
    elif len(varied) == 1:
        yield Figure.of(every.eea.plot.curve(source=source), "The ratio along the curve.")
    for array in one.probability_ratio, change_of(one):
        yield Figure.of(one.eea.plot.forest(array.name), _caption(array, "every source", label))


def of_fit(fit: xr.Dataset, here: xr.Dataset) -> Iterator[Figure]:
    attrs, stored = here.attrs, StoredFit.read(fit, unnamed="")
    today, other = (values.reshape(len(values), -1)[:, 0] for values in climates_of(here))
    steps = zip(covariates_of(here), today - other, strict=True)
    asked = {
        name: attrs[name]
        for name in ("threshold", "factual")
        if attrs.get(name, "array") != "array"
    }
    asked |= {"factual": str(attrs["factual_year"])} if "factual_year" in attrs else {}
    asked |= {"warming": {c.name: float(step) for c, step in steps if step == step} or None}
    for name in stored.names[:_MOST_PRODUCTS]:
        own, event = stored.data.sel({SOURCE: name}), attrs.get("event")
        if own.params.isnull().any():
            continue
        if event is not None and own["sample"].sel({layout.YEAR: event}).isnull().all():
            event = None
        title, chosen = name or "The observations", {"source": name or None, "event": event}
        yield Figure.of(fit.eea.plot.trend(**chosen, return_periods=[10]), f"{title}: the trend.")
        axes = fit.eea.plot.return_levels(**chosen, **asked)
        yield Figure.of(axes, f"{title}: return levels in both climates, along the fitted line.")
