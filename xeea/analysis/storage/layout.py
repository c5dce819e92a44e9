"""The names and attributes of stored fits and results (docs/file-format.md)."""

import json
from collections.abc import Hashable, Iterable
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xeea.analysis.storage import checksum
from xeea.conventions import grids
from xeea.conventions.description import ASSUMED
from xeea.conventions.roles import labels
from xeea.errors import listing, warn
from xeea.stats.model.status import Status
from xeea.version import FORMAT_VERSION, __version__

SOURCE, YEAR, MEMBER = "source", "sample_year", "sample_member"
CLIMATE, WORLD = "climate", "world"
WORLDS = ["factual", "counterfactual"]
BASELINE = "baseline_years"  # a coordinate, such as "1850-1900"; empty for a climate on the line
WARNINGS = "xeea_warnings"  # an attribute, with a line for each that a save gave
ERROR_AXES = "error_axes"  # a variable of fits that draw on other cells
POOLING = "spatial_pooling"  # their attribute, which is one of these two
NEIGHBOURS, TYPICAL = "neighbours", "typical cell"
STATS = ["estimate", "lower", "upper"]
FIT_OPTIONS = (
    *("variable", "covariates", "link", "distribution", "tail", "estimator", "period"),
    *("excluded_years", "shape_bounds", "shape_penalty", "n_boot", "block_length", "seed"),
    *("min_samples", "block_index", "block_months", "block_days", ASSUMED),
    *(POOLING, "pooled_parameters", "pooling_distance"),
)
_RESERVED = {
    *(SOURCE, YEAR, MEMBER, "stat", "parameter", "other_parameter", "replicate", "covariate"),
    *("group", "measure", "criterion", "status", "params", "sample"),
}
_OF_ALL_ROWS = (
    *("agreement_p_value", "variability_agreement_p_value"),
    *("n_models", "n_products", "n_baseline_models"),
)
_MADE_BY = {
    "fit": "data.eea.fit(...)",
    "result": "fit.eea.synthesize(...) or fit.eea.attribute(...)",
    "climate evaluation": "xeea.evaluate_climate(...)",
    "model evaluation": "model_fit.eea.evaluate(...)",
    "cross-validation": "model_fit.eea.cross_validate(...)",
}


class YearUse(IntEnum):
    FITTED = 0
    NOT_ASKED_FOR = 1
    NO_COVARIATE = 2


def flag_attrs(long_name: str, flags: type[IntEnum]) -> dict[str, Any]:
    return {
        "long_name": long_name,
        "flag_values": np.array(list(flags), np.int8),
        "flag_meanings": " ".join(flag.name.lower() for flag in flags),
    }


STATUS_ATTRS = flag_attrs("status", Status)


def described(long_name: str, units: str = "") -> dict[str, str]:
    return {"long_name": long_name} | ({"units": units} if units else {})


def stamp(kind: str) -> dict[str, Any]:
    return {
        "Conventions": "CF-1.10",
        "xeea_kind": kind,
        "xeea_format_version": FORMAT_VERSION,
        "xeea_version": __version__,
    }


def covariate_units(data: xr.Dataset) -> dict[str, str]:
    """By name, the warming covariate first. Format 1 has no units, and only its own order."""
    names = labels(data, "covariate")
    if "covariates" not in data.attrs:
        return dict.fromkeys(names, "")
    recorded = json.loads(data.attrs["covariates"])
    units = json.loads(data.attrs["covariate_units"])
    same = sorted(recorded) == sorted(names)  # or else the user has renamed them
    return dict(zip(recorded if same else names, units + [""] * len(names), strict=False))


def kind_of(data: Any) -> str | None:
    return data.attrs.get("xeea_kind") if isinstance(data, xr.Dataset) else None


def require(data: Any, kind: str, what: str) -> xr.Dataset:
    """``data``, if it is a fit or a result in a format that this release reads."""
    found = kind_of(data)
    if found != kind:
        is_raw = isinstance(data, xr.Dataset | xr.DataArray)
        actual = f"a {found}" if found else "plain data" if is_raw else f"a {type(data).__name__}"
        raise ValueError(
            f"{what} must be a {kind}, but it is {actual}. Pass the whole Dataset that "
            f"{_MADE_BY[kind]} returns, with its attributes."
        )
    if data.attrs["xeea_format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"{what} is in format {data.attrs['xeea_format_version']}, from xeea "
            f"{data.attrs['xeea_version']}; this release reads up to {FORMAT_VERSION}. "
            "Upgrade xeea."
        )
    return data


def check_free_names(names: Iterable[Hashable], what: str, more: Iterable[str] = ()) -> None:
    if taken := _RESERVED.union(more).intersection(names):
        raise ValueError(
            f"{what} uses the name {listing(sorted(taken))}, which xeea needs for its results. "
            "Rename it."
        )


def unstacked(data: xr.Dataset) -> xr.Dataset:
    """Files know no MultiIndex, so its levels become plain coordinates along its dimension."""
    stacked = [d for d in data.dims if isinstance(data.indexes.get(d), pd.MultiIndex)]
    return data.reset_index(stacked) if stacked else data


def scenario_dims(result: xr.Dataset) -> list[Hashable]:
    """The dimensions that array-valued events and climates added, and that are still there."""
    return [
        dim for dim in str(result.attrs.get("scenario_dims", "")).split(",") if dim in result.dims
    ]


def cell_dims(result: xr.Dataset) -> list[Hashable]:
    return [dim for dim in result.status.dims if dim not in (SOURCE, *scenario_dims(result))]


def whole_result(data: Any) -> xr.Dataset:
    """A result with a dimension of sources, and its stats in order."""
    result = require(data, "result", "The Dataset")
    if "stat" not in result.dims or sorted(result.stat.values) != STATS:
        raise ValueError("This needs the estimate and both bounds. Do not select along 'stat'.")
    if "checksum" in result:
        found = result.checksum.values  # NaN and 0 are padding
        if ((abs(found - checksum.question(result.attrs)) > 0.5) & (found != 0)).any():
            warn(
                "These numbers no longer belong to the result's attributes, as after arithmetic, "
                "or xr.concat of results with another method, event or confidence. Sentences and "
                "labels follow the attributes, and may be untrue. Use each result on its own."
            )
        result = result.drop_vars("checksum")
    if result.status.dtype.kind == "f":  # the user has masked cells
        result = result.fillna({"status": Status.NO_DATA.value, "n_samples": 0})
    if SOURCE not in result.dims:
        result = result.expand_dims(SOURCE).assign_coords(
            role=(SOURCE, [result.role.compute().item()])
        )
        shared = [name for name in _OF_ALL_ROWS if name in result]
        result = result.assign({name: result[name].isel({SOURCE: 0}, drop=True) for name in shared})
    return result if list(result.stat.values) == STATS else result.sel(stat=STATS)


def listed_dims(data: xr.Dataset, keep: Iterable[Hashable]) -> list[Hashable]:
    """Those that a table can list, such as stations and climates; a grid's it cannot."""
    places = [data[name] for name in grids.find_lat_lon(data) or ()]
    grid = grids.spatial_dims(*places) if places else ()
    is_grid = len(grid) > 1 or any(place.name in place.dims for place in places)
    return [
        d
        for d in data.status.dims
        if d not in keep and data.sizes[d] > 1 and not (is_grid and d in grid)
    ]


def one_place(data: xr.Dataset, what: str, keep: Iterable[Hashable]) -> xr.Dataset:
    """``data`` if its status varies along nothing but ``keep``."""
    others = [dim for dim in data.status.dims if dim not in keep]
    if several := [dim for dim in others if data.sizes[dim] != 1]:
        example = ", ".join(f"{dim}=..." for dim in several)
        raise ValueError(
            f"{what} shows one place and event, but the data vary along {listing(several)}. "
            f"Select first, with .sel({example})."
        )
    return data.squeeze(others)
