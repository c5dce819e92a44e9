"""A fit whose cells have borrowed their shape and trends from those around them."""

from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr

from xeea.analysis.inputs.alone import from_samples, normals_of, places_of, streams_of
from xeea.analysis.inputs.stored_fit import Reader, StoredFit
from xeea.analysis.lazy.cells import Input, Output, map_cells
from xeea.analysis.lazy.graph import Arrays
from xeea.analysis.lazy.tiles import Cost
from xeea.analysis.outputs.derived import as_arrays, derived_outputs
from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import SOURCE, YEAR, described
from xeea.conventions import grids
from xeea.errors import check_number
from xeea.stats.fitting.derived import alone, with_borrowed
from xeea.stats.fitting.neighbours import Alone, Borrowed, borrow, pooled_parameters
from xeea.stats.model.regression import Regression
from xeea.stats.model.status import Status

_POOLED = "pooled parameter"


def _summarise(read: Reader, min_samples: int, arrays: Arrays) -> Arrays:
    found, at = (
        alone(read.regression, read.samples(arrays), min_samples),
        pooled_parameters(read.regression),
    )
    return {name: part[:, :, at] for name, part in found._asdict().items()}


def _borrow_maps(
    regression: Regression,
    distance: float | None,
    n_axes: int,
    lat: Any,
    lon: Any,
    *own: np.ndarray,
) -> Any:
    """Each map along the leading axes, such as a source's, on its own."""
    points, shape = grids.unit_vectors(lat, lon).reshape(-1, 3), own[0].shape
    found, n_leading = np.empty((len(Borrowed._fields), *shape)), len(shape) - n_axes - 1
    for index in np.ndindex(shape[:n_leading]):
        flat = (part[index].reshape(len(points), *part.shape[n_leading + n_axes :]) for part in own)
        found[:, *index] = np.reshape(
            borrow(regression, points, Alone(*flat), distance), (-1, *shape[n_leading:])
        )
    return tuple(found)


def _pool_tile(read: Reader, seed: int, streams: tuple[str, ...], arrays: Arrays) -> Arrays:
    own, at = read(arrays), pooled_parameters(read.regression)
    borrowed = Borrowed(*(arrays[name] for name in Borrowed._fields))
    normal = read.regression.mirror[at, None] * normals_of(
        seed, streams, len(at), own.draws.shape[-1] - 1
    )
    found, gain = with_borrowed(read.regression, own, borrowed, normal)
    distance = np.zeros(gain.shape)
    distance[..., at] = np.nan_to_num(borrowed.distance) + 0.0
    is_inside = ~np.isin(found.draws[0, ..., 0], read.regression.shape_bounds)
    return as_arrays(found) | {
        "status": np.where(
            (own.status == Status.SHAPE_ON_BOUND) & is_inside, Status.OK, own.status
        ),
        "pooling_distance": np.where(own.usable[..., None], distance, np.nan),
        "pooling_gain": gain,
    }


def pool_neighbours(data: xr.Dataset, distance: float | None) -> xr.Dataset:
    """See `xeea.accessor.Accessor.pool_neighbours`."""
    fit = StoredFit.read(data)
    if fit.data.attrs.get(layout.POOLING):
        raise ValueError(
            "This fit is pooled already, and would count its neighbours twice. Call "
            "pool_neighbours on the fit of cells alone."
        )
    distance = None if distance is None else check_number("distance (km)", distance, 0, 40_000)
    lat, lon = xr.broadcast(*places_of(fit, "pool_neighbours"))
    names = [fit.regression.parameters[at] for at in pooled_parameters(fit.regression)]
    core = {SOURCE: len(fit.names), _POOLED: len(names)}
    outputs = dict.fromkeys(Alone._fields, Output(core))
    outputs["influence"] = Output(core | {YEAR: fit.data.sizes[YEAR]}, np.float32)
    own = from_samples("pool_neighbours", fit, _summarise, outputs).reset_coords(drop=True)
    whole = dict.fromkeys([*lat.dims, _POOLED, YEAR], -1)
    with dask.config.set({"array.rechunk.method": "tasks"}):
        arrays = [
            one.chunk({dim: whole.get(dim, 1) for dim in one.dims}) if one.chunks else one
            for one in (lat, lon, *own.values())
        ]
    borrowed = xr.apply_ufunc(
        partial(_borrow_maps, fit.regression, distance, lat.ndim),
        *arrays,
        input_core_dims=[[dim for dim in whole if dim in one.dims] for one in arrays],
        output_core_dims=[[*lat.dims, _POOLED]] * len(Borrowed._fields),
        dask="parallelized",
        output_dtypes=[float] * len(Borrowed._fields),
    )
    inputs = {n: Input(one, (*core,)) for n, one in zip(Borrowed._fields, borrowed, strict=True)}
    by_parameter = {SOURCE: len(fit.names), "parameter": len(fit.regression.parameters)}
    pooled = map_cells(
        "pool",
        partial(_pool_tile, fit.reader(""), *streams_of(fit)),
        fit.inputs("") | inputs,
        derived_outputs(fit)
        | {
            "pooling_distance": Output(by_parameter, attrs=described("distance of pooling", "km")),
            "pooling_gain": Output(
                by_parameter, attrs=described("variance alone over pooled", "1")
            ),
        },
        fit.cells,
        Cost(len(fit.names) * fit.n_boot + 10 * fit.samples_per_cell),
    )
    pooled = fit.with_own_source_dim(pooled).assign_coords(parameter=fit.regression.parameters)
    return data.assign({name: pooled[name] for name in pooled}).assign_attrs(
        {layout.POOLING: layout.NEIGHBOURS, "pooled_parameters": " ".join(names)},
        pooling_distance="chosen from the data" if distance is None else f"{distance:g} km",
    )
