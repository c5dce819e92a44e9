"""Apply a reduction to every variable that holds data."""

from collections.abc import Callable
from functools import partial
from typing import Any

import xarray as xr

from xeea.conventions import grids
from xeea.conventions.intake import intake, measured
from xeea.conventions.roles import find_time
from xeea.errors import listing


def each_variable(
    given: Any,
    function: Callable[..., xr.DataArray],
    *arguments: Any,
    spatial: bool = False,
    stamps: str | None = None,
) -> Any:
    """Reduce a DataArray, or each variable of a Dataset or DataTree, in time or in space."""
    if isinstance(given, xr.DataTree):
        reduce = partial(each_variable, spatial=spatial, stamps=stamps)
        reduced_nodes = {
            node.relative_to(given): reduce(node.to_dataset(), function, *arguments)
            if node.data_vars
            else xr.Dataset(attrs=node.attrs)
            for node in given.subtree
        }
        return xr.DataTree.from_dict(reduced_nodes)
    data = intake(given, "The data", stamps=stamps)
    if isinstance(data, xr.DataArray):
        return function(data, *arguments)
    if spatial:
        along = {dim for place in grids.require_lat_lon(data, "The data") for dim in place.dims}
    else:
        along = {find_time(data, "The data")}
    variables = measured(data, along, "The Dataset")
    reduced = {name: function(array, *arguments) for name, array in variables.items()}
    if not reduced:
        raise ValueError(f"The Dataset has no variable along {listing(along)}.")
    kept = data if spatial else measured(data)  # a mean in space keeps the bounds in time
    others = {n: v for n, v in kept.items() if v.ndim and not along & set(v.dims)}
    return xr.Dataset(reduced | others, attrs=data.attrs)
