"""Results, fits and evaluations as tables."""

import html
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xeea.analysis.cross_validate import overall
from xeea.analysis.inputs.stored_fit import StoredFit
from xeea.analysis.outputs import results
from xeea.analysis.outputs.facts import facts_of
from xeea.analysis.outputs.words import statement, with_interval
from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import MEMBER, SOURCE, STATS, YEAR
from xeea.conventions.roles import labels
from xeea.errors import listing
from xeea.stats.fitting.intervals import interval
from xeea.stats.model.status import Status
from xeea.stats.study.evaluation import Rating

_MOST_ROWS, _MOST_SHOWN = 100_000, 60
_NOT_SHOWN = ("share_ruled_out", "departure", "expected_probability_f", "expected_probability_c")


class Summary(pd.DataFrame):
    """Shows in a notebook with bounds beside their estimates. What is made from it is plain."""

    def _repr_html_(self) -> str:
        shown, columns = self.head(_MOST_SHOWN), {}
        for name in (n for n in shown if n != "statement" and not n.startswith(_NOT_SHOWN)):
            if {f"{name}_lower", f"{name}_upper"} <= set(shown):
                rows = shown[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
                columns[name] = [with_interval(row, 3) for row in rows]
            elif not name.endswith(("_lower", "_upper")):
                columns[name] = shown[name]
        table = pd.DataFrame(columns, shown.index).to_html(float_format="{:.3g}".format)
        leading = self.index.get_level_values(-1) == "synthesis"
        said = self.get("statement", pd.Series(dtype=str))
        notes = [*(said[leading] if len(said) > 1 else said)][:4]
        notes += [f"The first {len(shown)} of {len(self):,} rows."] * (len(self) > len(shown))
        return table + "".join(f"<p>{html.escape(note)}</p>" for note in notes)


def as_plain_text(label: Any) -> Any:
    """A spreadsheet would run an exported name that starts like a formula."""
    dangerous = isinstance(label, str) and label.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{label}" if dangerous else label


def _listed(data: xr.Dataset, last: Hashable) -> tuple[xr.Dataset, list[Hashable]]:
    """In memory, and the dimensions that make the rows."""
    dims = [*layout.listed_dims(data, [last]), last]
    data = layout.one_place(data, "summary", keep=dims)
    if data.status.size > _MOST_ROWS:
        raise ValueError(f"A table of {data.status.size:,} rows is too long. Select first.")
    return data.compute(), dims


def _table(
    columns: Mapping[str, xr.DataArray], like: xr.DataArray, dims: Sequence[Hashable]
) -> pd.DataFrame:
    levels = [
        list(
            map(
                as_plain_text,
                labels(like, str(d)) if like[d].dtype.kind in "OSU" else like[d].values,
            )
        )
        for d in dims
    ]
    index = pd.MultiIndex.from_product(levels, names=dims)
    flat = {
        n: c.variable.set_dims({d: like.sizes[d] for d in dims}).values.ravel()
        for n, c in columns.items()
    }
    return pd.DataFrame(flat, index if len(dims) > 1 else index.get_level_values(0))


def _in_words(flags: xr.DataArray, kind: Callable[[int], Any]) -> xr.DataArray:
    return flags.copy(
        data=np.vectorize(lambda flag: kind(int(flag)).name.lower(), [object])(flags.values)
    )


def _of_result(data: xr.Dataset) -> pd.DataFrame:
    whole = layout.whole_result(data).drop_vars(["params", "xi", "tau"], errors="ignore")
    result, dims = _listed(whole, SOURCE)
    columns = results.columns(result)
    columns |= {"n_samples": result.n_samples, "status": _in_words(result.status, Status)}
    sentences = [*map(statement, facts_of(result, dims))]
    return _table(columns, result.status, dims).assign(statement=sentences)


def _fit_by_source(data: xr.Dataset) -> tuple[xr.Dataset, list[Hashable]]:
    fit = StoredFit.read(data).data
    return _listed(fit.assign(status=fit.status.fillna(Status.NO_DATA.value)), SOURCE)


def _of_fit(data: xr.Dataset) -> pd.DataFrame:
    fit, dims = _fit_by_source(data.drop_vars("joint_fit_id", errors="ignore"))
    params = fit.params.transpose("parameter", ...)
    replicates = fit.replicates.transpose(*params.dims, ...).values
    rows = interval(np.concatenate([params.values[..., None], replicates], -1), 0.95, "percentile")
    bounds = xr.DataArray(rows[0], {"stat": list(STATS)}, ("stat", *params.dims))
    columns: dict[str, xr.DataArray] = {}
    for number, name in enumerate(labels(fit, "parameter")):
        columns |= results.by_stat(name, bounds.isel(parameter=number))
    columns |= {name: fit[name] for name in ("n_samples", "log_likelihood", "aic")}
    return _table(columns | {"status": _in_words(fit.status, Status)}, fit.status, dims)


def _of_evaluation(data: xr.Dataset) -> pd.DataFrame:
    dim = next(
        (d for d in (data.attrs.get("source_dim"), "model", "source_id") if d in data.dims), None
    )
    rated = data if dim else data.drop_vars("model", errors="ignore").expand_dims(model=["model"])
    names = [
        name for name in rated if not str(name).endswith(("seasonal_cycle", "spatial_pattern"))
    ]
    rated, dims = _listed(rated[names].assign(status=rated.rating), dim or "model")
    columns = {"rating": _in_words(rated.rating, Rating), "accepted": rated.accepted}
    for criterion in labels(rated, "criterion"):
        one, name = rated.sel(criterion=criterion), criterion.replace(" ", "_")
        columns[f"{name}_rating"] = _in_words(one.criterion_rating, Rating)
        if "modelled" in one and one.observed.notnull().any():
            columns |= results.by_stat(name, one.modelled) | results.by_stat(
                f"observed_{name}", one.observed
            )
        columns |= {
            f"{name}_{score}": one[score]
            for score in ("correlation", "spread_ratio")
            if score in one
        }
    return _table(columns, rated.rating, dims)


def _of_cross_validation(data: xr.Dataset) -> pd.DataFrame:
    return overall(data).reset_coords(drop=True).to_dataframe(["measure", "method"])


_TABLES = {
    "fit": _of_fit,
    "model evaluation": _of_evaluation,
    "climate evaluation": _of_evaluation,
    "cross-validation": _of_cross_validation,
}


def summary(data: xr.Dataset) -> pd.DataFrame:
    """See `xeea.accessor.Accessor.summary`."""
    return Summary(_TABLES.get(layout.kind_of(data) or "", _of_result)(data))


def compare_fits(fits: Mapping[str, xr.Dataset]) -> pd.DataFrame:
    """Compare candidate fits of the same data by Akaike's information criterion.

    Parameters
    ----------
    fits : mapping of str to xarray.Dataset
        Fits by name, for one place or for stations or regions. They may differ in link,
        distribution and covariates, and need no replicates.

    Returns
    -------
    pandas.DataFrame
        By source and candidate: ``aic``, ``delta_aic`` above the best, and Akaike's ``weight``.

    Examples
    --------
    >>> rain = xeea.simulate().observations
    >>> fits = {d: rain.eea.fit(link="scale", distribution=d, n_boot=0) for d in ("gev", "normal")}
    >>> xeea.compare_fits(fits).delta_aic["product 1"].idxmin()
    'gev'
    """
    if not isinstance(fits, Mapping) or isinstance(fits, xr.Dataset) or not fits:
        raise ValueError("Pass the fits as a dictionary by name, such as {'with NAO': fit}.")
    tables, samples = {}, {}
    for name, given in fits.items():
        fit, dims = _fit_by_source(
            layout.require(given, "fit", repr(name)).isel(replicate=slice(0))
        )
        used = (fit.year_use == 0) & fit.covariate_values.notnull().all("covariate")
        sample = fit["sample"].where(used).transpose(*dims, MEMBER, YEAR).dropna(YEAR, how="all")
        samples[name] = sample.reset_coords(drop=True)
        columns = {"n_parameters": xr.DataArray(fit.sizes["parameter"])}
        columns |= {n: fit[n] for n in ("n_samples", "log_likelihood", "aic")}
        tables[as_plain_text(str(name))] = _table(columns, fit.status, dims)
    first = next(iter(samples))
    if unlike := [name for name, sample in samples.items() if not sample.equals(samples[first])]:
        raise ValueError(
            f"{listing(unlike)} was fitted to other samples than {first!r}, so their AICs cannot "
            "be compared. Fit all to the same data, with a period that every covariate covers."
        )
    table = pd.concat(tables, names=["candidate"]).reorder_levels([*dims, "candidate"])
    table = table.iloc[np.arange(len(table)).reshape(len(tables), -1).T.ravel()]
    table["delta_aic"] = table.aic - table.aic.groupby(level=dims).transform("min")
    likelihood = np.exp(-table.delta_aic / 2)
    return table.assign(weight=likelihood / likelihood.groupby(level=dims).transform("sum"))
