"""Join covariates to the data by year, source, member and cell."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xeea.analysis.storage.layout import MEMBER, SOURCE, YEAR
from xeea.conventions import grids
from xeea.conventions.description import Description, assumptions
from xeea.conventions.intake import intake
from xeea.conventions.roles import (
    MEMBER_LABEL,
    ROLE_NAMES,
    find_role,
    find_time,
    labels,
    sort_members,
    with_source_labels,
)
from xeea.conventions.units import units_of
from xeea.errors import listing, warn

Covariate = str | xr.DataArray


class Canonical(NamedTuple):
    """An array whose dimensions of time, members and sources have the stored names."""

    array: xr.DataArray
    role: str | None  # of the sources
    source_dim: str | None


def canonical(
    array: xr.DataArray,
    what: str,
    reducer: str,
    dims: Mapping[str, str | None],
    sentinels: bool = True,
) -> Canonical:
    time = find_time(array, what, dims)
    member, product, model = (find_role(array, r, dims) for r in ("member", "product", "model"))
    if product and model:
        raise ValueError(
            f"{what} has both {product!r} and {model!r} dimensions. Fit observations and models "
            "apart, then call observations_fit.eea.synthesize(model_fit, ...)."
        )
    if array.dtype.kind not in "fiu":
        raise ValueError(f"{what} must hold numbers, not {array.dtype}. Convert it with astype.")
    array = Description(array, time, what).yearly(reducer, sentinels)
    array = sort_members(array, member) if member else array
    role, source = ("product", product) if product else ("model", model) if model else (None, None)
    array = with_source_labels(array, source, role) if source else array
    for scalar_role in () if source else ("model", "product"):
        for name in set(ROLE_NAMES[scalar_role]) & (set(array.coords) - set(array.dims)):
            if array[name].ndim == 0:
                role, source = scalar_role, name
    renamed = {time: YEAR, member: MEMBER, source: SOURCE}
    return Canonical(array.rename({k: v for k, v in renamed.items() if k}), role, source)


def _look_up(data: xr.Dataset | xr.DataArray, covariate: Covariate) -> xr.DataArray:
    if isinstance(covariate, xr.DataArray | pd.Series):
        return intake(covariate, "The covariate")
    if not isinstance(covariate, str):
        raise TypeError(
            "covariate must be a name, a DataArray or a list of them, not a "
            f"{type(covariate).__name__}. From a Dataset, pass one variable."
        )
    available = data.variables if isinstance(data, xr.Dataset) else data.coords
    if covariate not in available:
        raise ValueError(
            f"There is no covariate {covariate!r} in the data, only {listing(available)}. Pass "
            "its name, or the series itself: covariate=xeea.gmst(...)."
        )
    return data[covariate]


def _member_labels(array: xr.DataArray, like: xr.DataArray) -> np.ndarray:
    """(source, member), with '' for padding."""
    own = array[MEMBER_LABEL if MEMBER_LABEL in array.coords else MEMBER].variable
    sizes = {SOURCE: like.sizes.get(SOURCE, 1), MEMBER: array.sizes[MEMBER]}
    return own.set_dims(sizes).transpose(SOURCE, MEMBER).values.astype(str)


def _match_members(covariate: xr.DataArray, data: xr.DataArray, what: str) -> xr.DataArray:
    if MEMBER not in data.dims:
        raise ValueError(f"{what} has members but the data have none. Average it over them.")
    own, wanted = _member_labels(covariate, data), _member_labels(data, data)
    same = wanted[:, :, None] == own[:, None, :]
    found, position = same.any(axis=-1), same.argmax(axis=-1)
    covariate = covariate.drop_vars([MEMBER, MEMBER_LABEL], errors="ignore")
    if own.shape == wanted.shape and (own == wanted).all():
        return covariate
    lacking = sorted(set(wanted[~found]) - {""})
    if not (found & (wanted != "")).any():
        raise ValueError(f"{what} has none of the data's members. Label the members of both alike.")
    if lacking:
        warn(
            f"{what} lacks members that the data have ({listing(lacking)}); they are left out. "
            "To use them, average it over its members."
        )
    by_source = [
        covariate.isel({SOURCE: j}, missing_dims="ignore", drop=True)
        .isel({MEMBER: position[j]})
        .where(xr.Variable(MEMBER, found[j]))
        for j in range(len(found))
    ]
    return xr.concat(by_source, SOURCE) if SOURCE in data.dims else by_source[0]


def _align(
    covariate: xr.DataArray,
    data: xr.DataArray,
    cells: xr.DataArray,
    what: str,
    dims: Mapping[str, str | None],
) -> tuple[xr.DataArray, np.ndarray]:
    """The covariate on the data's labels, and which of the data's years it is known to lack."""
    own_dims = {role: dim for role, dim in dims.items() if dim is None or dim in covariate.dims}
    covariate = canonical(covariate, what, "xeea.gmst or a yearly mean", own_dims).array
    attrs, covariate = covariate.attrs, grids.adopt_grid_names(covariate, cells)
    if SOURCE in covariate.dims and SOURCE in data.coords and SOURCE not in data.dims:
        covariate = covariate.sel({SOURCE: data[SOURCE].item()})
    extra = set(covariate.dims) - set(data.dims) - {MEMBER}
    if extra:
        shown = listing("product or model" if dim == SOURCE else dim for dim in extra)
        raise ValueError(
            f"{what} varies along {shown}, which the data lack. Select or average it there "
            "(xeea.gmst averages a global field)."
        )
    shared: list[Hashable] = [dim for dim in cells.dims if dim in covariate.dims]
    covariate = grids.match_cells(covariate, cells, shared, what, "the data")
    if SOURCE in covariate.dims:
        own, wanted = labels(covariate, SOURCE), labels(data, SOURCE)
        if lacking := [name for name in wanted if name not in own]:
            if len(lacking) == len(wanted):
                raise ValueError(
                    f"{what} is for {listing(own)}, not {listing(wanted)}. Rename them."
                )
            warn(f"{what} is missing for {listing(lacking)}, which will not be fitted.")
        covariate = covariate.assign_coords({SOURCE: own}).reindex({SOURCE: wanted})
    if MEMBER in covariate.dims:
        covariate = _match_members(covariate, data, what)
    lacks = ~np.isin(data[YEAR].values, covariate[YEAR].values)
    covariate = covariate.astype(np.float64).reindex({YEAR: data[YEAR].values})
    if covariate.chunks is None:
        lacks = covariate.isnull().all([dim for dim in covariate.dims if dim != YEAR]).values
    return xr.DataArray(covariate.variable, attrs=attrs), lacks


def join_covariates(
    holder: xr.Dataset | xr.DataArray,
    covariates: Covariate | Sequence[Covariate],
    data: xr.DataArray,
    cells: xr.DataArray,
    dims: Mapping[str, str | None],
) -> tuple[xr.DataArray, list[str], np.ndarray]:
    """All covariates along a dimension ``covariate``, their units, and the years that one lacks.

    The array's attributes say what was assumed of them.
    """
    given = covariates if isinstance(covariates, list | tuple) else [covariates]
    if not given:
        raise ValueError("covariate is empty. Pass at least the warming covariate, such as GMST.")
    arrays = [_look_up(holder, one) for one in given]  # type: ignore[arg-type]
    names = [str(a.name or f"covariate{i or ''}") for i, a in enumerate(arrays)]
    if len(set(names)) < len(names):
        raise ValueError(
            f"Two covariates have the same name among {listing(names)}. Pass each once (twice "
            "would be collinear), or rename one."
        )
    aligned, lacks = zip(
        *(
            _align(array, data, cells, f"The covariate {name!r}", dims)
            for array, name in zip(arrays, names, strict=True)
        ),
        strict=True,
    )
    joined = xr.concat(xr.broadcast(*aligned), "covariate").assign_coords(covariate=names)
    assumed = assumptions(*(array.attrs for array in aligned))
    return (
        joined.drop_attrs().drop_encoding().assign_attrs(assumed),
        [units_of(a) for a in arrays],
        np.any(lacks, axis=0),
    )
