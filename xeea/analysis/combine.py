"""Stack products or models, as data or as fits."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xeea.analysis.inputs.conform import conformed
from xeea.analysis.inputs.stored_fit import StoredFit
from xeea.analysis.storage import checksum, layout
from xeea.analysis.storage.layout import MEMBER, SOURCE, YEAR, YearUse
from xeea.conventions.description import assumptions
from xeea.conventions.intake import intake, leaves
from xeea.conventions.roles import FAMILY, PLACE_DIMS, ROLE_NAMES, check_source_names, family_from
from xeea.errors import check_choice
from xeea.prepare.space.regrid import nearest_cells, on_one_grid
from xeea.prepare.stack import concatenate, stack_data
from xeea.stats.model.status import Status

_COUNTS = ("n_samples", "n_failed", "n_masked", "n_without_covariate", "resampling_id", "checksum")
_FILL = {"status": Status.NO_DATA.value, "year_use": YearUse.NOT_ASKED_FOR.value}


def _stack_fits(
    given: dict[str, xr.Dataset], dim: str, role: str | None, like: Any, max_distance: float | None
) -> xr.Dataset:
    fits = {name: StoredFit.read(fit, repr(name)) for name, fit in given.items()}
    first_name, first = next(iter(fits.items()))
    reference = next((fit for fit in fits.values() if fit.units), first)
    attrs = reference.data.attrs | {"source_role": role, "source_dim": dim}
    if role is None:  # places, each with its one source
        attrs = {name: value for name, value in attrs.items() if not name.startswith("source_")}
    for fit in fits.values():
        attrs = fit.meaning | attrs
    attrs |= assumptions(*(fit.data.attrs for fit in fits.values()))
    reference = replace(reference, data=reference.data.assign_attrs(attrs))
    fill, parts = _FILL | dict.fromkeys(_COUNTS, 0), {}
    for name, fit in fits.items():
        if len(fit.names) > 1:
            raise ValueError(f"The fit {name!r} has several sources. Select one for each name.")
        for option in "estimator", "shape_bounds", "shape_penalty":
            if getattr(fit.regression, option) != getattr(first.regression, option):
                raise ValueError(
                    f"{name!r} and {first_name!r} differ in {option}. Fit all with the same."
                )
        if len({one.data.attrs.get(layout.POOLING) for one in (fit, first)}) > 1:
            raise ValueError(
                f"Of {name!r} and {first_name!r}, one draws on other cells in a way that the other "
                "does not. Call pool_neighbours or regional_mean on both, or on their stack."
            )
        data = conformed(fit, reference, repr(name), "another source", paired=True).data
        if "checksum" in data:
            sums = checksum.redefined(data.checksum, fit.definition, checksum.definition(attrs))
        else:  # format 1
            sums = checksum.checksum(checksum.definition(attrs), np.zeros(())) + 0 * data.n_samples
        data = data.assign(checksum=sums.astype(np.int32)).isel({SOURCE: 0}, drop=True)
        parts[name] = data if like is None else nearest_cells(data, like, name, max_distance, fill)
    stacked = concatenate(on_one_grid(parts, {YEAR, MEMBER}), dim, YEAR, MEMBER, fill)
    cells = [str(name) for name in stacked.status.dims if name != dim or role is None]
    periods = [year for fit in fits.values() for year in fit.data.attrs["period"]]
    return stacked.assign_attrs(
        attrs | {"cell_dims": ",".join(cells), "period": [int(min(periods)), int(max(periods))]}
    )


def _has_family(source: xr.Dataset | xr.DataArray) -> bool:
    return FAMILY in source.coords and source[FAMILY].size == 1 and FAMILY not in source.dims


def _families(sources: dict[str, Any]) -> dict[str, Any]:
    """The coordinate, if any source tells its family. One that does not is its own."""
    told = {
        name: source[FAMILY].data.reshape(1) if _has_family(source) else family_from(source.attrs)
        for name, source in sources.items()
    }
    if not any(len(family) for family in told.values()):
        return {}
    parts = [np.array([f or name]) if isinstance(f, str) else f for name, f in told.items()]
    return {FAMILY: np.concatenate(parts)}


def combine(
    sources: Mapping[str, Any],
    dim: str,
    like: xr.Dataset | xr.DataArray | None = None,
    *,
    max_distance: float | None = None,
) -> Any:
    """Stack products or models that differ in years, members, grids and units.

    Years are joined, and what a source lacks is NaN. Values are converted to the units of the
    first source that has any. Nothing lazy is computed.

    Parameters
    ----------
    sources : mapping of str to xarray.Dataset or xarray.DataArray
        Yearly data, or fits, by name; also a DataTree, or a DataFrame with a column for each.
        Combining fits lets a coarse model be fitted once per cell
        of its own grid.
    dim : {"product", "model", "source_id", "station", "region"}
        The new dimension. Stations and regions are analysed each on its own.
    like : xarray.Dataset or xarray.DataArray, optional
        Take each source's nearest cell to every latitude and longitude of ``like``. Without it,
        the sources must share a grid.
    max_distance : float, optional
        In kilometres: places further from a source's nearest cell are NaN. By default this is
        about one of its cells.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        A DataArray if all sources are. Ensembles whose members are labelled differently are
        stacked by position, and keep their labels in ``member_label``. Models get a coordinate
        ``family`` from their own, or from attributes that name a driver or an institution.

    Examples
    --------
    >>> early = xr.DataArray([300.0, 301.0], {"time": [2000, 2001]}, attrs={"units": "K"})
    >>> late = xr.DataArray([28.0, 29.0], {"time": [2001, 2002]}, attrs={"units": "degC"})
    >>> xeea.combine({"early": early, "late": late}, "product").values.round(2)
    array([[300.  , 301.  ,    nan],
           [   nan, 301.15, 302.15]])
    """
    check_choice("dim", dim, (*ROLE_NAMES["product"], *ROLE_NAMES["model"], *PLACE_DIMS))
    if isinstance(sources, xr.DataTree):
        sources = leaves(sources)
    if isinstance(sources, pd.DataFrame):
        sources = {name: column.rename(None) for name, column in sources.items()}
    if not isinstance(sources, Mapping) or not sources:
        raise ValueError("Pass the sources as a dictionary by name, such as {'ERA5': era5}.")
    check_source_names([str(name) for name in sources])
    given = {
        str(name): source if layout.kind_of(source) else intake(source, repr(str(name)))
        for name, source in sources.items()
    }
    like = like if like is None or layout.kind_of(like) else intake(like, "like")
    role = next((role for role, names in ROLE_NAMES.items() if dim in names), None)
    families = _families(given) if role == "model" else {}
    given = {
        name: s.drop_vars(FAMILY, errors="ignore") if _has_family(s) else s
        for name, s in given.items()
    }
    if any(layout.kind_of(source) for source in given.values()):
        stacked: Any = _stack_fits(given, dim, role, like, max_distance)
    else:
        stacked = stack_data(given, dim, like, max_distance)
    return stacked.assign_coords({name: (dim, values) for name, values in families.items()})
