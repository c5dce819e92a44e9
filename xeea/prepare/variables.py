"""Which variables of a Dataset are data, and not bounds, grid mappings or text."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import xarray as xr

from xeea.conventions import grids
from xeea.conventions.intake import intake
from xeea.conventions.roles import find_time
from xeea.errors import listing, warn


def bounds_of(data: xr.Dataset, name: Hashable) -> xr.Variable | None:
    said = data[name].attrs | data[name].encoding
    names = said.get("bounds"), f"{name}_bnds", f"{name}_bounds"
    found = next((data.variables[n] for n in names if n in data.variables), None)
    return (
        found.transpose(name, ...)
        if found is not None and found.ndim == 2 and name in found.dims
        else None
    )


def measured(data: xr.Dataset, along: Iterable[Hashable] = (), what: str = "") -> xr.Dataset:
    """The numeric variables with all the dimensions ``along``. With ``what``, text is named."""
    bounds = {(c.attrs | c.encoding).get("bounds") for c in data.coords.values()}
    names = [
        name
        for name, array in data.data_vars.items()
        if array.ndim and set(along) <= set(array.dims)
        if name not in bounds and not str(name).endswith(("bnds", "bounds"))
    ]
    skipped = [name for name in names if data[name].dtype.kind not in "fiub"]
    if skipped and what:
        warn(f"{what} has {listing(skipped)}, which holds no numbers and is left out.")
    return data[[name for name in names if name not in skipped]]


def each_variable(
    given: Any, function: Callable[..., xr.DataArray], *arguments: Any, spatial: bool = False
) -> Any:
    """Reduce a DataArray, or each variable of a Dataset or DataTree, in time or in space.

    A function in time also gets the time bounds, if there are any.
    """
    if isinstance(given, xr.DataTree):
        reduced_nodes = {
            node.relative_to(given): each_variable(
                node.to_dataset(), function, *arguments, spatial=spatial
            )
            if node.data_vars
            else xr.Dataset(attrs=node.attrs)
            for node in given.subtree
        }
        return xr.DataTree.from_dict(reduced_nodes)
    data = intake(given, "The data")
    if isinstance(data, xr.DataArray):
        return function(data, *arguments)
    if spatial:
        along = {dim for place in grids.require_lat_lon(data, "The data") for dim in place.dims}
    else:
        along = {find_time(data, "The data")}
        arguments = (*arguments, bounds_of(data, *along))
    variables = measured(data, along, "The Dataset")
    reduced = {name: function(array, *arguments) for name, array in variables.items()}
    if not reduced:
        raise ValueError(f"The Dataset has no variable along {listing(along)}.")
    kept = data if spatial else measured(data)  # a mean in space keeps the bounds in time
    others = {n: v for n, v in kept.items() if v.ndim and not along & set(v.dims)}
    return xr.Dataset(reduced | others, attrs=data.attrs)
