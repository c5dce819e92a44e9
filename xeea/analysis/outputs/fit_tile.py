"""The fit of one tile of cells, and the variables that it makes."""

import functools
import hashlib
from typing import Any, NamedTuple

import numpy as np

from xeea.analysis.lazy.cells import Output
from xeea.analysis.lazy.graph import Arrays
from xeea.analysis.storage import checksum, layout
from xeea.analysis.storage.layout import SOURCE, described
from xeea.conventions.masks import Mask, without_fill
from xeea.conventions.meaning import check_labels
from xeea.errors import listing, warn
from xeea.stats.fitting.bootstrap import Resampling, fit_cells
from xeea.stats.fitting.runs import Runs
from xeea.stats.kernels.streams import stream_key
from xeea.stats.model.regression import Regression
from xeea.stats.model.status import Status


class Plan(NamedTuple):
    regression: Regression
    definition: int
    role: str | None
    names: list[str]
    years: list[int]
    asked: list[bool]
    n_boot: int
    seed: int
    block_length: int
    min_samples: int
    mask: Mask


def digest(*parts: Any) -> int:
    return int.from_bytes(hashlib.sha256(repr(parts).encode()).digest()[:4], "little") >> 1


def _resampling(plan: Plan, name: str, valid: np.ndarray, any_product: np.ndarray) -> Resampling:
    """Products resample the years that any of them has; other sources, their own samples."""
    key = stream_key(plan.seed, "resample", name if plan.role == "model" else "")
    if plan.role != "product":
        return Resampling.of_samples(valid, plan.n_boot, key, plan.block_length)
    units = np.tile(np.cumsum(any_product, axis=1) - 1, valid.shape[1] // len(plan.years))
    return Resampling(plan.n_boot, key, plan.block_length, units, any_product.sum(axis=1))


@functools.lru_cache(8)
def _year_digests(years: tuple[int, ...]) -> np.ndarray:
    return np.array([digest(year) for year in years])


def _resampling_id(plan: Plan, resampling: Resampling, years_drawn: np.ndarray) -> np.ndarray:
    """Equal for two sources in a cell only if their replicates hold the same years."""
    by_year = _year_digests(tuple(plan.years))
    stream = digest(int(resampling.key), plan.block_length)
    return (years_drawn @ by_year + stream * resampling.n_units) % 2**31


@np.errstate(all="ignore")
def _are_near_copies(values: np.ndarray) -> bool:
    """Whether members' changes from year to year go together, in their fullest cell."""
    if values.shape[1] < 2:
        return False
    steps = np.diff(values[(values == values).sum(axis=(1, 2)).argmax()], axis=-1)
    count, squares = (steps == steps).sum(axis=0), np.nansum(steps**2, axis=0)
    correlation = (np.nansum(steps, axis=0) ** 2 - squares).sum() / ((count - 1) * squares).sum()
    return bool(correlation > 0.75 and (count > 1).sum() >= 20)


def fit_tile(plan: Plan, arrays: Arrays) -> Arrays:
    runs: Runs = arrays["values"]
    values, covariates = (
        without_fill(runs.values),
        arrays["covariates"].astype(np.float64).swapaxes(0, 1),
    )
    n_masked = np.zeros(values.shape[:2], int)
    if values is not runs.values:
        n_masked = (np.isnan(values) & ~np.isnan(runs.values) & plan.asked).sum(axis=2)
    quoted = [repr(name) * bool(name) for name in plan.names]
    check_labels(quoted, runs.split(values), plan.mask.possible)
    plan.mask.doubt_each(quoted, runs.split(values))
    offered = ~np.isnan(values) & plan.asked
    covariates = np.broadcast_to(
        covariates, (*covariates.shape[:2], len(plan.names), *covariates.shape[3:])
    )
    valid = offered & runs.of_each(~np.isnan(covariates).any(axis=0))
    any_product, (n_cells, n_sources) = np.asarray(valid.any(axis=1)), covariates.shape[1:3]

    draws = np.empty((len(plan.regression.parameters), n_cells, n_sources, 1 + plan.n_boot))
    log_likelihood, status, resampling_id = np.empty((3, n_cells, n_sources))
    copied, sides = [], zip(plan.names, runs.split(values), runs.split(valid), strict=True)
    for j, (name, given, usable) in enumerate(sides):
        own = np.where(usable, given, np.nan)
        copied += [name or "the data"] * (plan.role != "product" and _are_near_copies(own))
        members = runs.slots(covariates.shape[3])[runs.source == j]
        resampling = _resampling(plan, name, usable.reshape(n_cells, -1), any_product)
        draws[:, :, j], log_likelihood[:, j], status[:, j] = fit_cells(
            plan.regression,
            own.reshape(n_cells, -1),
            covariates[:, :, j, members].reshape(len(covariates), n_cells, -1),
            resampling,
            plan.min_samples,
        )
        drawn = any_product if plan.role == "product" else np.asarray(usable.any(axis=1))
        resampling_id[:, j] = _resampling_id(plan, resampling, drawn)
    if copied:
        warn(
            f"The members of {listing(copied)} share their weather, but are resampled as "
            "independent years, so intervals are too narrow. For an ensemble of observations add "
            "a product dimension, with expand_dims(product=['name']); drop copies of a model run."
        )
    n_masked, n_samples = runs.by_source(n_masked), runs.by_source(valid.sum(axis=2))
    failed = np.isnan(draws[0])
    return {
        "params": draws[..., 0].transpose(1, 2, 0).copy(),
        "replicates": draws[..., 1:].transpose(1, 2, 3, 0),
        "log_likelihood": log_likelihood,
        "aic": 2 * len(draws) - 2 * log_likelihood,
        "n_samples": n_samples,
        "status": np.where(
            (status == Status.OK) & (n_masked > 0), Status.FILL_VALUES_MASKED, status
        ),
        "n_failed": failed[..., 1:].sum(axis=-1) * ~failed[..., 0],
        "n_masked": n_masked,
        "n_without_covariate": runs.by_source(offered.sum(axis=2)) - n_samples,
        "resampling_id": resampling_id,
        "checksum": checksum.checksum(plan.definition, log_likelihood),
    }


def parameter_outputs(n_sources: int, n_parameters: int, n_boot: int) -> dict[str, Output]:
    source, parameter = {SOURCE: n_sources}, {"parameter": n_parameters}
    return {
        "params": Output(source | parameter, attrs=described("parameters at covariate 0")),
        "replicates": Output(
            source | {"replicate": n_boot} | parameter,
            attrs=described("bootstrap replicates of the parameters"),
        ),
        "status": Output(source, np.int8, layout.STATUS_ATTRS),
    }


def outputs(plan: Plan) -> dict[str, Output]:
    source: dict[Any, int] = {SOURCE: len(plan.names)}
    counts = {
        "n_samples": "number of samples fitted",
        "n_failed": "number of replicates that failed",
        "n_masked": "number of infinite or fill values left out",
        "n_without_covariate": "number of samples left out for want of a covariate",
        "resampling_id": "checksum of the resampled years",
        "checksum": "checksum of the attributes that define the fit",
    }
    return {
        **parameter_outputs(len(plan.names), len(plan.regression.parameters), plan.n_boot),
        "log_likelihood": Output(source, attrs=described("log-likelihood")),
        "aic": Output(source, attrs=described("Akaike's information criterion")),
        **{name: Output(source, np.int32, described(text)) for name, text in counts.items()},
    }
