"""The one way in for data: plain arrays, with time and place where later steps look for them."""

from collections.abc import Hashable, Iterable
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from xeea.conventions import grids
from xeea.conventions.periods import VALID_TIMES, with_periods
from xeea.conventions.roles import ROLE_NAMES, Labelled, says
from xeea.errors import listing, warn


def leaves(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    """The nodes that hold data, by path, each with the attributes of those above it."""
    found = {}
    for node in tree.subtree:
        if node.data_vars:
            attrs = {k: v for one in (*node.parents[::-1], node) for k, v in one.attrs.items()}
            found[node.relative_to(tree).lstrip("./") or str(node.name)] = (
                node.to_dataset().assign_attrs(attrs)
            )
    return found


def _local_times(stamps: pd.DatetimeIndex) -> np.ndarray:
    """By the local clock; in standard time if summer time would repeat an hour."""
    local = stamps.tz_localize(None)
    if local.is_unique or not stamps.is_unique:
        return local.to_numpy()
    utc = stamps.tz_convert("UTC").tz_localize(None)
    return (utc + (local - utc).min()).to_numpy()


def _plain(variable: xr.Variable) -> xr.Variable:
    """``variable`` itself, if it needs no change."""
    index = variable.to_index() if isinstance(variable, xr.IndexVariable) else None
    if isinstance(index, pd.PeriodIndex):
        return xr.Variable(variable.dims, index.to_timestamp().to_numpy(), variable.attrs)
    if not isinstance(variable.dtype, np.dtype):  # one of pandas' extension types
        values = pd.Index(variable.data)
        if isinstance(values, pd.DatetimeIndex):
            return xr.Variable(variable.dims, _local_times(values), variable.attrs)
        numeric = pd.api.types.is_numeric_dtype(values.dtype)
        kind = None if numeric and not values.hasnans else float if numeric else object
        plain = values.to_numpy(kind, na_value=np.nan) if values.hasnans else values.to_numpy(kind)
        return xr.Variable(variable.dims, plain, variable.attrs)
    quantity: Any = variable._data  # .data would read a whole file
    if hasattr(quantity, "magnitude"):
        attrs = variable.attrs | {"units": f"{quantity.units:D}".replace("delta_", "")}
        attrs |= (
            {"units_metadata": "temperature: difference"}
            if "delta_" in f"{quantity.units:D}"
            else {}
        )
        return xr.Variable(variable.dims, quantity.magnitude, attrs)
    return variable


def plain_arrays(data: Labelled) -> Labelled:
    """Without extension types, time zones or pint quantities."""
    coords = {n: _plain(v) for n, v in data.coords.variables.items()}
    changed = {n: v for n, v in coords.items() if v is not data.coords.variables[n]}
    data = data.assign_coords(changed) if changed else data
    if isinstance(data, xr.Dataset):
        return data.assign({n: _plain(data.variables[n]) for n in data.data_vars})
    variable = _plain(data.variable)
    return (
        data if variable is data.variable else xr.DataArray(variable, data.coords, name=data.name)
    )


def _on_valid_times(data: Labelled, what: str) -> Labelled:
    """cfgrib gives the start of a forecast and the step into it, which add up to the time."""
    named = {c.attrs.get("standard_name"): name for name, c in data.coords.items()}
    start, step = named.get("forecast_reference_time", "time"), named.get("forecast_period", "step")
    if not {start, step} <= set(data.coords) or (data[start].dtype.kind, data[step].dtype.kind) != (
        "M",
        "m",
    ):
        return data
    valid = data[start].variable + data[step].variable
    if valid.ndim == 0 or valid.chunks is not None:
        return data
    old: list[Hashable] = [
        n for n, c in data.coords.items() if set(c.dims) & set(valid.dims) or n in (start, step)
    ]
    data = data.drop_vars({*old, "valid_time"}, errors="ignore")
    if valid.ndim == 2:
        if data.chunksizes.get(valid.dims[1]):
            data = data.chunk({valid.dims[1]: -1})
        data = data.stack(valid_time=valid.dims, create_index=False)
    stamps = valid.values.ravel()
    if len(np.unique(stamps)) < len(stamps):
        raise ValueError(
            f"{what} has forecasts whose steps overlap in time. Select steps that follow on from "
            f"one forecast to the next, with .isel({step}=slice(1, ...))."
        )
    data = data.rename({"valid_time" if valid.ndim == 2 else valid.dims[0]: "time"})
    return data.assign_coords(time=("time", stamps, {VALID_TIMES: 1}))


def _with_time(data: Labelled, what: str) -> Labelled:
    """Give the name ``time`` to the dimension that its coordinate says is time."""
    if any(name in data.dims and name in data.coords for name in ROLE_NAMES["time"]):
        return data
    dated = [name for name, coord in data.coords.items() if coord.ndim == 1 and says(coord, "time")]
    dated = [name for name in dated if name in data.dims] or dated
    said = [n for n in dated if data[n].attrs.get("standard_name") == "time" or n == "valid_time"]
    if not (dated := said or dated):
        return data
    if len(dated) > 1:
        raise ValueError(f"{what} has several time axes: {listing(dated)}. Rename one to 'time'.")
    name, dim = dated[0], data[dated[0]].dims[0]
    if data[name].chunks is not None:
        raise ValueError(
            f"{what} has its times in {name!r}, which is lazy. Call data[{name!r}].load()."
        )
    stamps = xr.Variable("time", data[name].values, data[name].attrs, data[name].encoding)
    stamps.attrs |= {VALID_TIMES: 1} if name == "valid_time" else {}
    data = data.drop_vars({name, dim, "time"}, errors="ignore")
    return (data if dim == "time" else data.rename({dim: "time"})).assign_coords(time=stamps)


def _unmoved(name: Hashable, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    if not np.allclose(first, last, 0, grids.SAME_PLACE, equal_nan=True):
        raise ValueError(f"The coordinate {name!r} changes in time. Put the data on a fixed grid.")
    return first


def _with_places(data: Labelled, time: str) -> Labelled:
    """Latitude and longitude as coordinates in degrees, with no time dimension."""
    places: tuple[Any, ...] = grids.find_lat_lon(data) or ()
    if isinstance(data, xr.Dataset):
        data = data.set_coords([*places, *grids.grid_mappings(data)])
    for name, direction in zip(places, ("north", "east"), strict=False):
        given = place = data[name].variable
        if time in place.dims:
            ends = place.isel({time: 0}), place.isel({time: -1})
            place = xr.apply_ufunc(
                partial(_unmoved, name),
                *ends,
                dask="parallelized",
                output_dtypes=[place.dtype],
            )
            place.attrs = given.attrs
        if str(given.attrs.get("units", "")).lower() in ("rad", "radian", "radians"):
            attrs = given.attrs | {"units": f"degrees_{direction}"}
            place = xr.Variable(place.dims, np.degrees(place.data), attrs)
        data = data if place is given else data.assign_coords({name: place})
    return data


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


def intake(data: Any, what: str, time: str | None = None, stamps: str | None = None) -> Any:
    """A Dataset or DataArray as `Description` needs it. ``time`` names that dimension by hand."""
    if isinstance(data, xr.DataTree):
        if len(nodes := leaves(data)) != 1:
            raise ValueError(
                f"{what} is a DataTree with data in {listing(nodes)}. Choose one node, or stack "
                "them with xeea.combine(tree, 'model')."
            )
        (data,) = nodes.values()
    if isinstance(data, pd.Series | pd.DataFrame):
        data = data.rename_axis(data.index.name or "time") if data.index.nlevels == 1 else data
        data = data.to_xarray()
    if not isinstance(data, xr.Dataset | xr.DataArray):
        raise TypeError(f"{what} is a {type(data).__name__}. Pass a Dataset or DataArray.")
    plain = plain_arrays(cast(Any, data))
    if time is None:
        plain = _with_time(_on_valid_times(plain, what), what)
        time = next((name for name in ROLE_NAMES["time"] if name in plain.dims), "time")
    plain = _with_places(plain, time)
    return with_periods(plain, time, stamps, what) if time in plain.indexes else plain
