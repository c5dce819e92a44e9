"""Fit every source in every cell."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xeea.analysis import layout
from xeea.analysis.cells import Arrays, Input, Output, cells_of, map_cells
from xeea.analysis.covariates import Covariate, canonical, join_covariates
from xeea.analysis.layout import MEMBER, SOURCE, YEAR, YearUse, described
from xeea.analysis.tiles import Cost
from xeea.conventions.fill_values import FILL_EXAMPLES, is_fill
from xeea.conventions.roles import ROLE_NAMES, check_source_names, labels
from xeea.conventions.units import units_of
from xeea.conventions.years import year_ranges
from xeea.errors import as_list, check_choice, check_integer, check_years, listing, warn
from xeea.prepare.variables import measured
from xeea.stats.bootstrap import Resampling, fit_cells
from xeea.stats.distributions import DISTRIBUTIONS
from xeea.stats.regression import LINKS, Regression
from xeea.stats.status import Status
from xeea.stats.streams import stream_key


class _Plan(NamedTuple):
    regression: Regression
    role: str | None
    names: list[str]
    years: list[int]
    asked: list[bool]
    n_boot: int
    seed: int
    block_length: int
    min_samples: int


def _digest(*parts: Any) -> int:
    return int.from_bytes(hashlib.sha256(repr(parts).encode()).digest()[:4], "little") >> 1


def _resampling(plan: _Plan, name: str, valid: np.ndarray, any_product: np.ndarray) -> Resampling:
    """Products resample the years that any of them has; other sources, their own samples."""
    if plan.role == "product":
        units = np.tile(np.cumsum(any_product, axis=1) - 1, valid.shape[1] // len(plan.years))
        n_units = any_product.sum(axis=1)
    else:
        units, n_units = np.cumsum(valid, axis=1) - 1, valid.sum(axis=1)
    key = stream_key(plan.seed, "resample", name if plan.role == "model" else "")
    return Resampling(plan.n_boot, key, plan.block_length, units, n_units)


def _resampling_id(plan: _Plan, resampling: Resampling, years_drawn: np.ndarray) -> np.ndarray:
    """Equal for two sources in a cell only if their replicates hold the same years."""
    by_year = np.array([_digest(year) for year in plan.years])
    stream = _digest(int(resampling.key), plan.block_length)
    return (years_drawn @ by_year + stream * resampling.n_units) % 2**31


def _fit_tile(plan: _Plan, arrays: Arrays) -> Arrays:
    values, covariates = (arrays[name].astype(np.float64) for name in ("values", "covariates"))
    fill = is_fill(values)
    values[fill] = np.nan
    covariates[is_fill(covariates)] = np.nan
    offered = ~np.isnan(values) & plan.asked
    valid = offered & ~np.isnan(covariates).any(axis=1)
    any_product = np.asarray(valid.any(axis=(1, 2)))
    n_cells, n_sources = values.shape[:2]
    covariates = np.broadcast_to(covariates.swapaxes(0, 1), (covariates.shape[1], *values.shape))

    draws = np.empty((len(plan.regression.parameters), n_cells, n_sources, 1 + plan.n_boot))
    log_likelihood, status, resampling_id = np.empty((3, n_cells, n_sources))
    for j, name in enumerate(plan.names):
        own = np.where(valid[:, j], values[:, j], np.nan).reshape(n_cells, -1)
        resampling = _resampling(plan, name, ~np.isnan(own), any_product)
        draws[:, :, j], log_likelihood[:, j], status[:, j] = fit_cells(
            plan.regression,
            own,
            covariates[:, :, j].reshape(-1, *own.shape),
            resampling,
            plan.min_samples,
        )
        drawn = any_product if plan.role == "product" else np.asarray(valid[:, j].any(axis=1))
        resampling_id[:, j] = _resampling_id(plan, resampling, drawn)
    n_masked, n_samples = (fill & plan.asked).sum(axis=(2, 3)), valid.sum(axis=(2, 3))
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
        "n_without_covariate": offered.sum(axis=(2, 3)) - n_samples,
        "sample": values,
        "resampling_id": resampling_id,
    }


def _outputs(plan: _Plan, data: xr.DataArray) -> dict[str, Output]:
    source: dict[Any, int] = {SOURCE: len(plan.names)}
    parameter = {"parameter": len(plan.regression.parameters)}
    sample = {MEMBER: data.sizes.get(MEMBER, 1), YEAR: len(plan.years)}
    counts = {
        "n_samples": "number of samples fitted",
        "n_failed": "number of replicates that failed",
        "n_masked": "number of infinite or fill values left out",
        "n_without_covariate": "number of samples left out for want of a covariate",
        "resampling_id": "checksum of the resampled years",
    }
    return {
        "params": Output(source | parameter, attrs=described("parameters at covariate 0")),
        "replicates": Output(
            source | {"replicate": plan.n_boot} | parameter,
            attrs=described("bootstrap replicates of the parameters"),
        ),
        "log_likelihood": Output(source, attrs=described("log-likelihood")),
        "aic": Output(source, attrs=described("Akaike's information criterion")),
        "status": Output(source, np.int8, layout.STATUS_ATTRS),
        **{name: Output(source, np.int32, described(text)) for name, text in counts.items()},
        "sample": Output(
            source | sample,
            attrs=described(str(data.attrs.get("long_name", data.name or "value")), units_of(data)),
        ),
    }


def _select_variable(
    data: xr.Dataset | xr.DataArray, variable: str | None, covariate: Any
) -> xr.DataArray:
    if layout.kind_of(data):
        raise ValueError(f"This is already a {layout.kind_of(data)}. Call fit on yearly extremes.")
    if isinstance(data, xr.DataArray):
        if variable not in (None, data.name):
            raise ValueError(f"A DataArray has no variable {variable!r} to choose. Leave it out.")
        return data
    given = covariate if isinstance(covariate, list | tuple) else [covariate]
    covariates = [getattr(one, "name", one) for one in given]
    others = [name for name in measured(data) if name not in covariates]
    if variable is None and len(others) != 1:
        raise ValueError(f"Say which variable to fit; the Dataset has {listing(data.data_vars)}.")
    if variable is not None:
        check_choice("variable", variable, list(data.data_vars))
    return data[variable or others[0]]


def checked_regression(
    link: str,
    distribution: str,
    tail: str,
    estimator: str,
    shape_bounds: tuple[float, float],
    shape_penalty: float | None,
) -> dict[str, Any]:
    """The arguments of `Regression`, but for the covariates' names."""
    check_choice("link", link, LINKS)
    check_choice("distribution", distribution, DISTRIBUTIONS)
    check_choice("tail", tail, ("upper", "lower"))
    check_choice("estimator", estimator, ("mle", "pwm"))
    bounds = np.ravel(shape_bounds)
    if len(bounds) != 2 or bounds.dtype.kind not in "fi" or not -1 <= bounds[0] < bounds[1] <= 10:
        raise ValueError(
            f"shape_bounds must be (lower, upper) with -1 <= lower < upper <= 10, not "
            f"{shape_bounds!r}. Below -1 the likelihood has no maximum."
        )
    if shape_penalty is not None:
        if isinstance(shape_penalty, bool | str) or not 0 < shape_penalty < np.inf:
            raise ValueError(
                f"shape_penalty is a standard deviation, such as 0.2, not {shape_penalty!r}."
            )
        if distribution != "gev" or estimator != "mle":
            raise ValueError("shape_penalty needs distribution='gev' and estimator='mle'.")
    if estimator == "pwm" and link == "shift_scale":
        raise ValueError("estimator='pwm' has no trend in the scale. Use 'mle' with this link.")
    return {
        "link": link,
        "distribution": distribution,
        "tail": tail,
        "estimator": estimator,
        "shape_bounds": (float(bounds[0]), float(bounds[1])),
        "shape_penalty": None if shape_penalty is None else float(shape_penalty),
    }


def _years_asked(
    years: np.ndarray, period: tuple[int, int] | None, exclude_years: int | Iterable[int] | None
) -> np.ndarray:
    first, last = (years[0], years[-1]) if period is None else check_years("period", period)
    excluded = as_list(exclude_years)
    if unknown := [year for year in excluded if year not in years.tolist()]:
        raise ValueError(
            f"exclude_years names {listing(unknown)}, but the data have {year_ranges(years)}."
        )
    asked = (first <= years) & (years <= last) & ~np.isin(years, excluded)
    if not asked.any():
        raise ValueError(
            f"No year is left to fit: the data have {year_ranges(years)}. Check period={period} "
            "and exclude_years."
        )
    return asked


def _report_left_out(fitted: xr.Dataset, lacking_years: np.ndarray) -> None:
    lazy = fitted.n_samples.chunks is not None
    n_left_out = 0 if lazy else int(fitted.n_without_covariate.sum())
    if n_left_out or (lazy and lacking_years.size):
        which = f"the years {year_ranges(lacking_years)}" if lacking_years.size else "some years"
        warn(
            f"The covariate lacks {which} of the data. They are left out of the fit, and counted "
            "in n_without_covariate."
        )
    if not lazy and fitted.n_masked.any():
        warn(
            f"The data hold {int(fitted.n_masked.sum())} {FILL_EXAMPLES}. They are left out of "
            "the fit, and counted in n_masked."
        )


def fit(
    holder: xr.Dataset | xr.DataArray,
    variable: str | None,
    covariate: Covariate | Sequence[Covariate],
    choices: dict[str, Any],
    *,
    period: tuple[int, int] | None,
    exclude_years: int | Iterable[int] | None,
    n_boot: int,
    block_length: int,
    seed: int,
    min_samples: int,
    dims: Mapping[str, str | None] | None,
) -> xr.Dataset:
    """See `xeea.accessor.Accessor.fit`. ``choices`` come from `checked_regression`."""
    dims = dict(dims or {})
    given = _select_variable(holder, variable, covariate)
    layout.check_free_names(set(given.dims) - set(dims.values()), "The data")
    given = given.drop_vars({SOURCE, "status", "sample"} - set(given.dims), errors="ignore")
    data, role, source_dim = canonical(given, "The data", "data.eea.block_maxima()", dims)
    cells_of(data, set())  # refuses an empty selection
    cells = cells_of(data, {SOURCE, MEMBER, YEAR, *(set(ROLE_NAMES["member"]) - set(data.dims))})
    names = labels(data, SOURCE) if source_dim else [""]
    check_source_names(names)
    years = data[YEAR].values
    asked = _years_asked(years, period, exclude_years)
    covariates, lacks = join_covariates(holder, covariate, data, cells, dims)
    if lacks[asked].all():
        raise ValueError(
            f"The covariate has none of the years to fit ({year_ranges(years[asked])}). Check its "
            "time axis."
        )
    plan = _Plan(
        Regression(covariates=tuple(labels(covariates, "covariate")), **choices),
        role,
        names,
        years.tolist(),
        asked.tolist(),
        check_integer("n_boot", n_boot, 0),
        check_integer("seed", seed, 0),
        check_integer("block_length", block_length, 1),
        check_integer("min_samples", min_samples, 1),
    )
    if 4 * (plan.block_length - 1) > asked.sum():
        raise ValueError(
            f"block_length={block_length} leaves too few blocks in {asked.sum()} years to resample."
            f" Use at most {asked.sum() // 4 + 1}."
        )
    per_source = data.sizes.get(MEMBER, 1) * int(asked.sum())
    fitted = map_cells(
        "fit",
        partial(_fit_tile, plan),
        {
            "values": Input(data, (SOURCE, MEMBER, YEAR)),
            "covariates": Input(covariates, ("covariate", SOURCE, MEMBER, YEAR)),
        },
        _outputs(plan, data),
        cells,
        Cost(len(names) * per_source * (plan.n_boot + 50), 5.0 * per_source * plan.n_boot),
    )
    _report_left_out(fitted, years[asked & lacks])

    use = np.select([lacks, ~asked], [YearUse.NO_COVARIATE, YearUse.NOT_ASKED_FOR]).astype(np.int8)
    together = _digest(sorted(names), plan.seed, plan.block_length) if len(names) > 1 else -1
    joint_id = np.full(len(names), together, np.int32)
    fitted = fitted.assign(
        covariate_values=covariates.assign_attrs(described("covariates")),
        year_use=(YEAR, use, layout.flag_attrs("use of each year", YearUse)),
        joint_fit_id=(
            SOURCE,
            joint_id,
            described("checksum of the sources fitted together, or -1"),
        ),
    ).assign_coords({"parameter": plan.regression.parameters, YEAR: years})
    by_source = {name: c.variable for name, c in data.coords.items() if c.dims == (SOURCE,)}
    fitted = fitted.assign_coords(by_source | {SOURCE: names})
    if SOURCE not in data.dims:
        fitted = fitted.isel({SOURCE: 0}, drop=source_dim is None)
    if source_dim:
        fitted = fitted.rename({SOURCE: source_dim})
    optional = {
        "source_role": role,
        "source_dim": source_dim,
        "units": units_of(data),
        "block_index": data.attrs.get("block_index"),
        "excluded_years": " ".join(map(str, as_list(exclude_years))),
    }
    fitted.attrs = {
        **layout.stamp("fit"),
        "variable": str(data.name or "value"),
        **{name: value for name, value in (choices | optional).items() if value},
        "shape_bounds": list(plan.regression.shape_bounds),
        "period": years[asked][[0, -1]].tolist(),
        "cell_dims": ",".join(map(str, cells.dims)),
        **{name: getattr(plan, name) for name in ("n_boot", "seed", "block_length", "min_samples")},
    }
    return fitted
