"""Which variables of a Dataset are data, and not bounds or grid mappings."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import xarray as xr

from xeea.conventions import grids
from xeea.conventions.roles import find_time
from xeea.errors import listing


def measured(data: xr.Dataset, along: Iterable[Hashable] = ()) -> xr.Dataset:
    """The data variables that have all the dimensions ``along``, with their places."""
    data = data.set_coords([*(grids.find_lat_lon(data) or []), *grids.grid_mappings(data)])
    bounds = {coord.attrs.get("bounds") for coord in data.coords.values()}
    names = [
        name
        for name, array in data.data_vars.items()
        if array.ndim and set(along) <= set(array.dims)
        if name not in bounds and not str(name).endswith(("bnds", "bounds"))
    ]
    return data[names]


def each_variable(
    data: xr.Dataset | xr.DataArray,
    function: Callable[..., xr.DataArray],
    *arguments: Any,
    spatial: bool = False,
) -> Any:
    """Reduce a DataArray, or a Dataset's variables in time (or, if ``spatial``, in space)."""
    if isinstance(data, xr.DataArray):
        return function(data, *arguments)
    along: set[Hashable] = (
        {find_time(data, "The data")}
        if not spatial
        else {dim for place in grids.require_lat_lon(data, "The data") for dim in place.dims}
    )
    reduced = {name: function(array, *arguments) for name, array in measured(data, along).items()}
    if not reduced:
        raise ValueError(f"The Dataset has no variable along {listing(along)}.")
    others = {n: v for n, v in measured(data).items() if not along & set(v.dims)}
    return xr.Dataset(reduced | others, attrs=data.attrs)
