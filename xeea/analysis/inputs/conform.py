"""Bring one fit to the covariates, units and cells of another, if they mean the same."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xeea.analysis.inputs.stored_fit import StoredFit
from xeea.analysis.storage import layout
from xeea.conventions import grids, meaning, units
from xeea.errors import listing, warn
from xeea.stats.model.regression import Regression

_UNNAMED = "covariate"


def _check_same(name: str, here: object, there: object, what: str, other: str) -> None:
    if here != there:
        raise ValueError(
            f"{what} was fitted with {name}={here!r} but {other} with {name}={there!r}. Fit both "
            f"with the same {name}."
        )


def _on_covariates_of(fit: StoredFit, reference: StoredFit, what: str, other: str) -> StoredFit:
    """Matched by name. A lone covariate may have another name, but not another unit."""
    own, wanted = (layout.covariate_units(one.data) for one in (fit, reference))
    data, regression = fit.data, replace(fit.regression, covariates=tuple(wanted))
    pairs = [(name, name) for name in wanted] if own.keys() == wanted.keys() else []
    if len(own) == len(wanted) == 1:
        pairs = list(zip(own, wanted, strict=True))
    elif not pairs:
        _check_same("covariate", list(own), list(wanted), what, other)
    for here, there in pairs:
        if not units.same_size(own[here], wanted[there]):
            raise ValueError(
                f"{what} was fitted on {here!r} in {own[here]!r} but {other} on {there!r} in "
                f"{wanted[there]!r}. Fit both on the same covariate, in the same units."
            )
        if here.lower() != there.lower() and _UNNAMED not in (here, there):
            warn(
                f"{what} was fitted on {here!r} but {other} on {there!r}, and their trends are "
                "pooled as one. If they are the same quantity, give them the same name."
            )
    if len(own) == 1:
        data = data.assign_coords(parameter=regression.parameters, covariate=list(wanted))
    elif list(own) != list(wanted):
        data = data.sel(parameter=regression.parameters, covariate=list(wanted))
    return replace(fit, data=data, regression=regression)


def conformed(
    fit: StoredFit, reference: StoredFit, what: str, other: str, paired: bool
) -> StoredFit:
    """``paired`` says whether the replicates of both go together, one by one."""
    for name in "distribution", "link", "tail":
        here, there = getattr(fit.regression, name), getattr(reference.regression, name)
        _check_same(name, here, there, what, other)
    if paired:
        _check_same("n_boot", fit.n_boot, reference.n_boot, what, other)
    typical = [one.data.attrs.get(layout.POOLING) == layout.TYPICAL for one in (fit, reference)]
    if typical[0] != typical[1]:
        raise ValueError(
            f"{what} and {other} answer different questions: only one is of typical cells. Call "
            "regional_mean on both fits, or on both sets of data before fitting."
        )
    fit = _on_covariates_of(fit, reference, what, other)
    meaning.check_alike(fit.meaning, reference.meaning, what, other)
    factor, offset = fit.kind.conversion(reference.kind, what, f"{other} is")
    if offset and fit.regression.is_relative:
        raise ValueError(
            f"{what} is in {fit.units!r} but {other} in {reference.units!r}, and relative "
            "changes depend on where zero is. Convert the data before fitting."
        )
    if (factor, offset) == (1.0, 0.0):
        return fit
    return replace(
        fit, data=_in_other_units(fit.data, fit.regression, factor, offset, reference.units)
    )


def on_cells_of(fit: StoredFit, reference: StoredFit, what: str, other: str) -> StoredFit:
    """Along a dimension that the fit lacks, it stands for all of the reference's cells."""
    renamed = replace(fit, data=grids.adopt_grid_names(fit.data, reference.cells))
    if not set(renamed.cells.dims) <= set(reference.cells.dims):
        raise ValueError(
            f"{what} and {other} are not on the same grid: their dimensions are "
            f"{listing(fit.cells.dims)} against {listing(reference.cells.dims)}. Select the same "
            "cells of both, or regrid with xeea.combine(..., like=observations)."
        )
    data = grids.match_cells(renamed.data, reference.cells, renamed.cells.dims, what, other)
    return replace(fit, data=data)


def _in_other_units(
    fit: xr.Dataset, regression: Regression, factor: float, offset: float, target: str
) -> xr.Dataset:
    d = len(regression.parameters)
    shift = regression.convert_units(np.zeros(d), factor, offset)
    slope = regression.convert_units(np.ones(d), factor, 0.0) - (shift if regression.on_logs else 0)
    with xr.set_options(keep_attrs=True):
        converted = {
            name: fit[name] * xr.Variable("parameter", slope) + xr.Variable("parameter", shift)
            for name in ("params", "replicates", layout.ERROR_AXES)
            if name in fit
        }
        stretch = fit.n_samples * np.log(factor)
        converted["log_likelihood"] = fit.log_likelihood - stretch.variable
        converted["aic"] = fit.aic + 2 * stretch.variable
        converted["sample"] = (fit["sample"].astype(float) * factor + offset).assign_attrs(
            units=target
        )
    return fit.assign(converted).assign_attrs(units=target)
