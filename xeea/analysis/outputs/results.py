"""The variables and attributes that attribution results have in common."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xeea.analysis.inputs.request import Request
from xeea.analysis.inputs.stored_fit import StoredFit
from xeea.analysis.lazy.cells import Output
from xeea.analysis.lazy.graph import Arrays
from xeea.analysis.storage import checksum, layout
from xeea.analysis.storage.layout import SOURCE, STATS, WORLD, described
from xeea.conventions.roles import labels
from xeea.errors import warn

MEASURES = ("probability_ratio", "return_period", "intensity_change", "relative_intensity_change")
SCALES: tuple[Any, ...] = (np.exp, np.exp, np.asarray, lambda logs: 100 * np.expm1(logs))
# pPar's, which have no interval.
EXPECTED = ("expected_probability", "expected_probability_ratio", "share_ruled_out")
BY_WORLD = EXPECTED[::2]
SUFFIXES = dict(zip(STATS, ("", "_lower", "_upper"), strict=True))
_BY_ROW = (
    *("event_level", "p_value", "n_samples", "first_year", "last_year", "n_undefined"),
    *("extrapolated", "status"),
)


def measure_names(fit: StoredFit) -> tuple[str, ...]:
    return MEASURES[: 3 + fit.regression.is_relative]


def by_stat(name: str, rows: xr.DataArray) -> dict[str, xr.DataArray]:
    return {name + suffix: rows.sel(stat=stat) for stat, suffix in SUFFIXES.items()}


def columns(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """The measures with no dimension for bounds or worlds, but these in their names and titles."""
    found: dict[str, xr.DataArray] = {}
    interval = f"bound of the {100 * result.attrs['confidence']:g}% interval"
    for name in (name for name in (*MEASURES, *EXPECTED, "departure") if name in result):
        array = result[name]
        parts = {name: (array, "")}
        if "stat" in array.dims:
            notes = "", f", lower {interval}", f", upper {interval}"
            parts = {
                n: (one, note)
                for (n, one), note in zip(by_stat(name, array).items(), notes, strict=True)
            }
        elif name in BY_WORLD:
            array = array if WORLD in array.dims else array.expand_dims(WORLD)
            worlds = labels(array, WORLD)
            parts = {
                f"{name}_{w}": (array.isel({WORLD: j}), f", {w}") for j, w in enumerate(worlds)
            }
        title = array.attrs.get("long_name", name)
        found |= {n: one.assign_attrs(long_name=title + note) for n, (one, note) in parts.items()}
    return found


def too_few_replicates(n_boot: int, confidence: float) -> bool:
    """The range of n draws holds (n - 1) / (n + 1) of their distribution."""
    return n_boot > 0 and n_boot - 1 < confidence * (n_boot + 1)


def row_outputs(fit: StoredFit, n_rows: int, request: Request) -> dict[str, Output]:
    rows: dict[Hashable, int] = {SOURCE: n_rows, **request.scenarios}
    stats: dict[Hashable, int] = {SOURCE: n_rows, "stat": 3, **request.scenarios}
    units = dict(zip(MEASURES, ("1", "years", fit.units, "%"), strict=True))
    return {
        **{
            name: Output(stats, attrs=described(name.replace("_", " "), units[name]))
            for name in measure_names(fit)
        },
        "status": Output(rows, np.int8, layout.STATUS_ATTRS),
        "p_value": Output(rows, attrs=described("two-sided p-value for no change")),
        "n_samples": Output({SOURCE: n_rows}, np.int32, described("number of samples used")),
        "first_year": Output({SOURCE: n_rows}, np.float32, described("first year used")),
        "last_year": Output({SOURCE: n_rows}, np.float32, described("last year used")),
        "event_level": Output(rows, attrs=described("level of the event", fit.units)),
        "n_undefined": Output(rows, np.int32, described("replicates with no probability ratio")),
        "extrapolated": Output(rows, bool, described("a climate is far outside those fitted")),
    }


def predictive_outputs(fit: StoredFit, n_rows: int, request: Request) -> dict[str, Output]:
    rows: dict[Hashable, int] = {SOURCE: n_rows, **request.scenarios}
    worlds: dict[Hashable, int] = {SOURCE: n_rows, WORLD: 2, **request.scenarios}
    ruled_out = described("share of replicates that rule the event out", "1")
    outputs = {
        "expected_probability": Output(worlds, attrs=described("expected yearly probability", "1")),
        "expected_probability_ratio": Output(
            rows, attrs=described("ratio of expected probabilities", "1")
        ),
        "share_ruled_out": Output(worlds, attrs=ruled_out),
    }
    if not request.asker.baselines:
        return outputs
    units = "%" if fit.regression.is_relative else fit.units
    return outputs | {
        "departure": Output(
            {SOURCE: n_rows, "stat": 3, **request.scenarios},
            attrs=described("departure of the baseline from the line", units),
        ),
        "n_baseline_models": Output(
            request.scenarios, np.int32, described("number of models that inform the departure")
        ),
    }


def climate_outputs(fit: StoredFit, request: Request, by_source: bool) -> dict[str, Output]:
    core: dict[Hashable, int] = {"covariate": len(fit.regression.covariates)}
    core |= {SOURCE: len(fit.names)} if by_source else {}
    return {
        f"{climate}_covariate": Output(
            core | request.scenarios, attrs=described(f"{climate} climate")
        )
        for climate in ("factual", "counterfactual")
    }


@np.errstate(over="ignore")
def present(arrays: Arrays, rows: list[int]) -> Arrays:
    """From the scale of the synthesis to the user's, keeping ``rows``."""
    measures = arrays["measures"][:, :, :, rows].transpose(2, 0, 3, 1, 4)
    expected, ruled_out, departure = (
        arrays[name][:, :, rows].swapaxes(1, 2) for name in ("expected", "ruled_out", "departure")
    )
    return {
        **arrays,
        "expected_probability": np.exp(expected[:, :, :2]),
        "expected_probability_ratio": np.exp(expected[:, :, 2]),
        "share_ruled_out": ruled_out,
        "departure": SCALES[len(measures) - 1](departure),  # as the last of the changes
        **{name: scale(m) for name, scale, m in zip(MEASURES, SCALES, measures, strict=False)},
        **{name: arrays[name][:, rows] for name in _BY_ROW},
        **{f"{c}_covariate": arrays[c] for c in ("factual", "counterfactual")},
    }


def label(
    result: xr.Dataset,
    kind: str,
    fit: StoredFit,
    rows: list[tuple[str, str]],
    request: Request,
    options: dict[str, Any],
) -> xr.Dataset:
    """``rows`` are the name and the role of each source."""
    if too_few_replicates(fit.n_boot, options["confidence"]):
        warn(
            f"n_boot={fit.n_boot} is too few for a {100 * options['confidence']:g}% interval: even "
            "the whole range of the replicates is narrower. Fit with n_boot=1000.",
            UserWarning,
        )
    names, roles = map(list, zip(*rows, strict=True))
    coords = {SOURCE: names, "role": (SOURCE, roles), "stat": STATS} | request.coords
    if "covariate" in result.dims:
        coords["covariate"] = list(fit.regression.covariates)
    private = ("source_role", "source_dim", "cell_dims", "seed")
    inherited = {name: value for name, value in fit.data.attrs.items() if name not in private}
    own = {name: int(v) if isinstance(v, bool) else v for name, v in options.items()}
    result = result.assign_coords(coords).assign_attrs(
        inherited
        | layout.stamp(kind)
        | {"n_boot": fit.n_boot, "fit_seed": fit.data.attrs["seed"]}
        | {"long_name": fit.data["sample"].attrs.get("long_name", "value")}
        | {"scenario_dims": ",".join(map(str, request.scenarios))}
        | request.attrs
        | own
    )
    if kind != "result":
        return result
    cells = result.n_samples.variable.isel({SOURCE: 0})
    question = xr.full_like(cells, checksum.question(result.attrs))
    question.attrs = described("checksum of the attributes that say what was asked")
    return result.assign(checksum=question)
