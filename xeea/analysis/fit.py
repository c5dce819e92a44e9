"""Check the arguments of a fit, run it over the map, and label it."""

import json
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from xeea.analysis.inputs.covariates import Covariate, canonical, join_covariates
from xeea.analysis.lazy.cells import Input, cells_of, in_blocks, map_cells
from xeea.analysis.lazy.tiles import Cost
from xeea.analysis.outputs.fit_tile import Plan, digest, fit_tile, outputs
from xeea.analysis.storage import checksum, layout
from xeea.analysis.storage.layout import MEMBER, SOURCE, YEAR, YearUse, described
from xeea.conventions import grids
from xeea.conventions.description import assumptions
from xeea.conventions.intake import intake, measured
from xeea.conventions.kinds import Kind
from xeea.conventions.masks import FILL_EXAMPLES, Mask, without_fill
from xeea.conventions.meaning import holds_minima, meaning_of
from xeea.conventions.periods import year_ranges
from xeea.conventions.roles import ROLE_NAMES, check_source_names, labels
from xeea.conventions.units import units_of
from xeea.errors import as_list, check_choice, check_integer, check_seed, check_years, listing, warn
from xeea.stats.model.distributions import DISTRIBUTIONS
from xeea.stats.model.links import LINKS
from xeea.stats.model.regression import Regression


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
    bounds = np.ravel(as_list(shape_bounds, "shape_bounds"))
    if len(bounds) != 2 or bounds.dtype.kind not in "fi" or not -1 <= bounds[0] < bounds[1] <= 10:
        raise ValueError(
            f"shape_bounds must be (lower, upper) with -1 <= lower < upper <= 10, not "
            f"{shape_bounds!r}. Below -1 the likelihood has no maximum."
        )
    if shape_penalty is not None:
        if isinstance(shape_penalty, bool | str) or not 1e-8 <= shape_penalty < 1e300:
            raise ValueError(
                f"shape_penalty is a standard deviation from 1e-8 up, such as 0.2, not"
                f" {shape_penalty!r}."
            )
        if not DISTRIBUTIONS[distribution].has_shape or estimator != "mle":
            raise ValueError("shape_penalty needs distribution='gev' and estimator='mle'.")
    if estimator == "pwm" and not LINKS[link].keeps_form:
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
    years: np.ndarray, period: tuple[int, int] | None, excluded: list[int]
) -> np.ndarray:
    first, last = (years[0], years[-1]) if period is None else check_years("period", period)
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


def _in_parts(
    data: xr.DataArray, cells: xr.DataArray, inside: slice
) -> tuple[xr.DataArray, list[Any]]:
    """The years to fit, and all years in parts, of which only those asked for are ever read."""
    spans = slice(inside.start), inside, slice(inside.stop, None)
    parts = [
        in_blocks(data.variable, cells.dims, **{YEAR: span})
        for span in spans
        if range(data.sizes[YEAR])[span]
    ]
    return xr.DataArray(parts[bool(inside.start)]), [part.data for part in parts]


def _sample(data: xr.DataArray, cells: xr.DataArray, parts: list[Any]) -> xr.Variable:
    """The data as a fit keeps them."""
    if parts:
        meta = without_fill(np.empty((0,) * data.ndim, data.dtype))
        each = [part.map_blocks(without_fill, meta=meta) for part in parts]
        kept = dask.array.concatenate(each, data.dims.index(YEAR))
    else:
        kept = without_fill(given := data.values)
        kept = kept.copy("K") if kept is given else kept
    about = described(str(data.attrs.get("long_name", data.name or "value")), units_of(data))
    about |= {name: data.attrs[name] for name in ["cell_methods"] if name in data.attrs}
    about |= dict(zip(["grid_mapping"], map(str, grids.grid_mappings(cells)), strict=False))
    lacking = [dim for dim in (SOURCE, MEMBER) if dim not in data.dims]
    sample = xr.Variable(data.dims, kept, about).set_dims([*lacking, *data.dims])
    return sample.transpose(SOURCE, MEMBER, YEAR, *cells.dims)


def fit(
    holder: xr.Dataset | xr.DataArray,
    variable: str | None,
    covariate: Covariate | Sequence[Covariate],
    choices: dict[str, Any],
    *,
    tail_given: bool,
    period: tuple[int, int] | None,
    exclude_years: int | Iterable[int] | None,
    n_boot: int,
    block_length: int,
    seed: int,
    min_samples: int,
    dims: Mapping[str, str | None] | None,
    stamps: str | None,
) -> xr.Dataset:
    """See `xeea.accessor.Accessor.fit`. ``choices`` come from `checked_regression`."""
    dims = dict(dims or {})
    holder = (
        holder if layout.kind_of(holder) else intake(holder, "The data", dims.get("time"), stamps)
    )
    given = _select_variable(holder, variable, covariate)
    layout.check_free_names(set(given.dims) - set(dims.values()), "The data")
    given = given.drop_vars({SOURCE, "status", "sample"} - set(given.dims), errors="ignore")
    # Each tile masks the sentinels itself, to count them in its cells.
    data, role, source_dim = canonical(given, "The data", "data.eea.block_maxima()", dims, False)
    cells_of(data, set())  # refuses an empty selection
    cells = cells_of(data, {SOURCE, MEMBER, YEAR, *(set(ROLE_NAMES["member"]) - set(data.dims))})
    names = labels(data, SOURCE) if source_dim else [""]
    check_source_names(names)
    years = data[YEAR].values
    excluded = as_list(exclude_years, "exclude_years")
    asked = _years_asked(years, period, excluded)
    covariates, covariate_units, lacks = join_covariates(holder, covariate, data, cells, dims)
    if lacks[asked].all():
        raise ValueError(
            f"The covariate has none of the years to fit ({year_ranges(years[asked])}). Check its "
            "time axis."
        )
    if not tail_given and holds_minima(data.attrs):
        warn(
            "The data are minima, but the fit is of the upper tail, so its events are high "
            "values. For cold or drought pass tail='lower'; if this is meant, pass tail='upper'."
        )
    regression = Regression(covariates=tuple(labels(covariates, "covariate")), **choices)
    defining = {
        **choices,
        **meaning_of(data.attrs),
        "units": units_of(data),
        "covariates": json.dumps(regression.covariates),
        "covariate_units": json.dumps(covariate_units),
    }
    inside = slice(asked.argmax(), len(asked) - asked[::-1].argmax())
    plan = Plan(
        regression,
        checksum.definition(defining),
        role,
        names,
        years[inside].tolist(),
        asked[inside].tolist(),
        check_integer("n_boot", n_boot, 0),
        check_seed(seed),
        check_integer("block_length", block_length, 1),
        check_integer("min_samples", min_samples, 1),
        Mask(possible=Kind.of(data.attrs, data.name).possible),
    )
    if 4 * (plan.block_length - 1) > asked.sum():
        raise ValueError(
            f"block_length={block_length} leaves too few blocks in {asked.sum()} years to resample."
            f" Use at most {asked.sum() // 4 + 1}."
        )
    per_source = data.sizes.get(MEMBER, 1) * int(asked.sum())
    if covariates.chunks is not None:
        covariates = covariates.copy(data=in_blocks(covariates.variable, cells.dims).data)
    lazy = data.chunks is not None or covariates.chunks is not None
    values, parts = _in_parts(data, cells, inside) if lazy else (data.isel({YEAR: inside}), [])
    fitted = map_cells(
        "fit",
        partial(fit_tile, plan),
        {
            "values": Input(values, (SOURCE, MEMBER, YEAR), ragged=True),
            "covariates": Input(
                covariates.isel({YEAR: inside}), ("covariate", SOURCE, MEMBER, YEAR)
            ),
        },
        outputs(plan),
        cells,
        Cost(len(names) * per_source * (plan.n_boot + 50), 5.0 * per_source * plan.n_boot),
    )
    _report_left_out(fitted, years[asked & lacks])

    use = np.select([lacks, ~asked], [YearUse.NO_COVARIATE, YearUse.NOT_ASKED_FOR]).astype(np.int8)
    together = digest(sorted(names), plan.seed, plan.block_length) if len(names) > 1 else -1
    joint_id = np.full(len(names), together, np.int32)
    fitted = fitted.assign(
        sample=_sample(data, cells, parts),
        covariate_values=covariates.drop_attrs(deep=False).assign_attrs(described("covariates")),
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
        "excluded_years": " ".join(map(str, excluded)),
        **assumptions(data.attrs, covariates.attrs),
    }
    fitted.attrs = {
        **layout.stamp("fit"),
        "variable": str(data.name or "value"),
        **{name: value for name, value in (defining | optional).items() if value},
        "shape_bounds": list(plan.regression.shape_bounds),
        "period": years[asked][[0, -1]].tolist(),
        "cell_dims": ",".join(map(str, cells.dims)),
        **{name: getattr(plan, name) for name in ("n_boot", "seed", "block_length", "min_samples")},
    }
    return fitted
