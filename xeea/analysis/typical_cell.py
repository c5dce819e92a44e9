"""The mean of a fit over each region: its typical cell, as a fit."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from xeea.analysis.inputs.alone import from_samples, normals_of, places_of, streams_of
from xeea.analysis.inputs.stored_fit import Reader, StoredFit
from xeea.analysis.lazy.cells import Input, Output, cells_of, map_cells
from xeea.analysis.lazy.graph import Arrays
from xeea.analysis.lazy.tiles import Cost
from xeea.analysis.outputs.derived import as_arrays, derived_outputs
from xeea.analysis.storage import checksum, layout
from xeea.analysis.storage.layout import MEMBER, SOURCE, YEAR, described
from xeea.conventions import grids
from xeea.errors import check_number, warn
from xeea.prepare.space.regions import Regions
from xeea.stats.fitting.derived import alone, typical_cell
from xeea.stats.model.regression import Regression
from xeea.stats.model.status import Status


@np.errstate(all="ignore")
def _summarise(n_members: int, read: Reader, min_samples: int, arrays: Arrays) -> Arrays:
    """Terms of sums over cells, which are zero where there is no fit."""
    regression, samples = read.regression, read.samples(arrays)
    own, runs = alone(regression, samples, min_samples), samples.runs
    fitted = np.isfinite(own.influence.sum(axis=(2, 3)))
    values = np.log(runs.values) if regression.is_relative else runs.values
    values = runs.padded(
        np.where(samples.run_used & fitted[:, runs.source, None], values, np.nan), np.nan
    )
    values = np.pad(
        values, [(0, 0), (0, 0), (0, n_members - values.shape[2]), (0, 0)], constant_values=np.nan
    )
    # A cell's level is that of its fit, so that cells whose years differ give the mean no trend.
    level = own.estimate[..., regression.location]
    terms = {"estimate": own.estimate, "influence": own.influence, "level": level}
    return {
        **{name: np.nan_to_num(term.T * fitted.T).T for name, term in terms.items()},
        "fitted": fitted,
        "anomaly": np.nan_to_num(values - level[..., None, None]),
        "present": values == values,
    }


def _sum_over(data: xr.DataArray, weights: sparse.csr_array, space: dict[Any, int]) -> xr.Variable:
    """Each region reads only the box of its own cells."""
    sums = []
    for row in range(weights.shape[0]):
        own = weights[[row]].toarray().reshape(*space.values())
        box = [slice(i.min(), i.max() + 1) if i.size else slice(1) for i in own.nonzero()]
        part = data.variable.isel(dict(zip(space, box, strict=True)))
        sums.append((part * xr.Variable((*space,), own[*box])).sum([*space], skipna=False))
    return xr.Variable.concat(sums, "region")


def _typical_tile(
    regression: Regression,
    definition: int,
    seed: int,
    streams: tuple[str, ...],
    n_boot: int,
    block_length: int,
    arrays: Arrays,
) -> Arrays:
    influence, fitted = arrays["influence"], np.isfinite(arrays["estimate"][..., 0])
    normal = normals_of(seed, streams, influence.shape[-1], n_boot)
    if not fitted.any(axis=1).all():
        warn("Some regions have no cell with a fit, or too few for max_missing. They are NaN.")
    return as_arrays(
        typical_cell(regression, arrays["estimate"], influence, normal, block_length)
    ) | {
        "status": np.where(fitted, Status.OK, Status.NO_DATA),
        "checksum": checksum.checksum(definition, np.zeros(fitted.shape)),
    }


def regional_mean(
    data: xr.Dataset, regions: Any, land_mask: xr.DataArray | None, max_missing: float | None
) -> xr.Dataset:
    """See `xeea.accessor.Accessor.regional_mean`."""
    fit, areas = StoredFit.read(data), Regions.read(regions)
    if fit.data.attrs.get(layout.POOLING) == layout.TYPICAL:
        raise ValueError("This fit is of typical cells already. Pass the fit of the map.")
    places = places_of(fit, "regional_mean")
    if any(place.chunks for place in places) or (land_mask is not None and land_mask.chunks):
        raise ValueError("The fit's places or land_mask are lazy. Load them first, with .load().")
    space = {dim: fit.cells.sizes[dim] for dim in grids.spatial_dims(*places)}
    land = areas.land(land_mask, fit.cells, (*space,))
    weights, on_grid = areas.weights(*places, *land)
    d, sizes = len(fit.regression.parameters), fit.data.sizes
    source, years = {SOURCE: len(fit.names)}, {YEAR: sizes[YEAR]}
    samples = source | {MEMBER: sizes[MEMBER]} | years
    outputs = {
        "estimate": Output(source | {"parameter": d}),
        "influence": Output(source | {"parameter": d} | years),
        "level": Output(source),
        "fitted": Output(source, bool),
        "anomaly": Output(samples, np.float32),
        "present": Output(samples, bool),
    }
    terms = from_samples("regional_mean", fit, partial(_summarise, sizes[MEMBER]), outputs)
    sums = {name: _sum_over(term, weights, space) for name, term in terms.items()}
    share = sums["fitted"] * xr.Variable(
        "region", on_grid / np.maximum(weights.sum(axis=1), 1e-300)
    )
    least = 1 - (1 if max_missing is None else check_number("max_missing", max_missing, 0, 1))
    total = sums["fitted"].where((share > 0) & (share >= least - 1e-9))
    series = sums["level"] / total + sums["anomaly"] / sums["present"].where(sums["present"] > 0)
    series = np.exp(series) if fit.regression.is_relative else series

    kept = fit.data.drop_dims([*space])
    mean = xr.Dataset({n: sums[n] / total for n in ("estimate", "influence")}, areas.coords)
    cells = cells_of(mean.estimate, {SOURCE, "parameter"})
    arguments = fit.regression, fit.definition, *streams_of(fit), fit.n_boot
    found = map_cells(
        "typical",
        partial(_typical_tile, *arguments, int(fit.data.attrs.get("block_length", 1))),
        {name: Input(mean[name], (*outputs[name].core,)) for name in ("estimate", "influence")},
        derived_outputs(fit)
        | {
            "checksum": Output(
                source, np.int32, fit.data.checksum.attrs if "checksum" in fit.data else {}
            )
        },
        cells,
        Cost(),
    )
    covariates = fit.data.covariate_values
    if set(space) & set(covariates.dims):
        every = covariates.broadcast_like(terms.fitted)
        known = _sum_over(every.notnull() & terms.fitted, weights, space)
        covariates = _sum_over(every.fillna(0) * terms.fitted, weights, space) / known.where(
            known > 0
        )
    counts = _sum_over(terms.fitted, sparse.csr_array(weights > 0, dtype=float), space)
    about = {k: v for k, v in fit.data["sample"].attrs.items() if k != "grid_mapping"}
    found = found.assign(
        sample=xr.DataArray(series, attrs=about).transpose(SOURCE, MEMBER, YEAR, ...),
        covariate_values=xr.DataArray(covariates, attrs=fit.data.covariate_values.attrs),
        n_samples=xr.DataArray(
            series.notnull().sum([MEMBER, YEAR]),
            attrs=described("number of samples in the region's mean"),
        ),
        n_cells=xr.DataArray(
            counts.astype(np.int32), attrs=described("number of cells with a fit")
        ),
        covered_share=xr.DataArray(
            share, attrs=described("share of the region that they cover", "1")
        ),
        resampling_id=xr.zeros_like(found.checksum).assign_attrs(fit.data.resampling_id.attrs),
    )
    for name in "log_likelihood", "aic":  # which a mean of fits does not have
        found[name] = xr.full_like(found.checksum, np.nan, float).drop_attrs(deep=False)
    for name in "n_failed", "n_masked", "n_without_covariate":
        found[name] = xr.zeros_like(found.checksum).assign_attrs(long_name=fit.data[name].long_name)
    found = kept.drop_vars(grids.grid_mappings(kept)).assign(found).assign_coords(found.coords)
    attrs = {k: v for k, v in fit.data.attrs.items() if not k.startswith("pool")}
    attrs |= {layout.POOLING: layout.TYPICAL, "cell_dims": ",".join(map(str, cells.dims))}
    return fit.with_own_source_dim(found).drop_attrs(deep=False).assign_attrs(attrs)
