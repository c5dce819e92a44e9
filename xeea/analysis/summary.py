"""A result for one place, as a table and in words."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from xeea.analysis.cross_validate import overall
from xeea.analysis.outputs.results import MEASURES
from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import SOURCE, STATS
from xeea.conventions.roles import labels
from xeea.stats.model.status import Status

DISAGREEMENT_LEVEL = 0.05


def _figures(value: float, digits: int) -> str:
    if math.isinf(value):
        return "infinity" if value > 0 else "-infinity"
    rounded = float(f"{value:.{digits}g}") + 0.0
    return f"{rounded:,.0f}" if 1000 <= abs(rounded) < 1e9 else f"{rounded:g}"


def _factor(value: float, down: bool = False) -> str:
    """A factor above one: one figure from ten up, and never so few that it becomes one."""
    if math.isinf(value):
        return _figures(value, 1)
    digits = (
        1
        if value >= 10
        else 2
        if value >= 1.1
        else min(1 - math.floor(math.log10(max(value - 1, 1e-9))), 9)
    )
    unit = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
    return _figures(math.floor(value / unit + 1e-9) * unit if down else value, digits)


def _span(row: np.ndarray) -> str:
    return f"{_figures(row[1], 2)} to {_figures(row[2], 2)}"


def _likelihood(row: np.ndarray) -> str:
    estimate, lower, upper = row
    if np.isnan(row).any():
        return f"a probability ratio of {_figures(estimate, 2)}, with no interval to judge it by"
    if not (min(lower, estimate) > 1 or max(upper, estimate) < 1):
        return f"no detectable change in likelihood (ratio {_figures(estimate, 2)}, {_span(row)})"
    with np.errstate(divide="ignore"):
        factor, least = (estimate, lower) if lower > 1 else (1 / estimate, 1 / upper)
    words = "times as likely" if lower > 1 else "times less likely"
    if math.isinf(factor):
        claim = (
            "possible only with the warming" if lower > 1 else "no longer possible with the warming"
        )
        return (
            claim
            if math.isinf(least)
            else f"{claim} (at least {_factor(least, down=True)} {words})"
        )
    return f"about {_factor(factor)} {words} (at least {_factor(min(least, factor), down=True)})"


def _intensity(row: np.ndarray, units: str) -> str:
    units = units if units in ("%", "") else f" {units}"
    if np.isnan(row).any():
        return f"a change in intensity of {_figures(row[0], 2)}{units}, with no interval"
    if not (row.min() > 0 or row.max() < 0):
        return f"no detectable change in intensity ({_figures(row[0], 2)}{units}, {_span(row)})"
    size, direction = (row, "higher") if row[0] > 0 else (-row[[0, 2, 1]], "lower")
    return f"about {_figures(size[0], 2)}{units} {direction} ({_span(size)})"


def _takes_the_period_as_given(row: xr.Dataset) -> bool:
    """With bias correction, models learn of an event or a threshold only its return period."""
    carried = row.attrs.get("bias_correction") and {"event", "threshold"} & set(row.attrs)
    from_models = row.role.item() in ("model", "models", "synthesis") and row.get("n_models", 0) > 0
    return bool(carried and from_models)


def _statement(row: xr.Dataset) -> str:
    ratio, status = row.probability_ratio.values, Status(int(row.status)).name.lower()
    if np.isnan(ratio[0]):
        return f"No estimate: {status.replace('_', ' ')}."
    change = row.get("relative_intensity_change", row.intensity_change)
    text = f"{_likelihood(ratio)}; {_intensity(change.values, change.attrs.get('units', ''))}."
    lead = "With further warming: " if "further_warming" in row.attrs else "With the warming: "
    if _takes_the_period_as_given(row):
        years = _figures(float(row.return_period[0]), 2)
        text += f" The ratio takes a return period of {years} years as given."
    agreement = float(row.get("agreement_p_value", np.nan))
    if agreement < DISAGREEMENT_LEVEL and row.role.item() in (
        "observations",
        "models",
        "synthesis",
    ):
        text += f" Observations and models disagree on the trend (p = {agreement:.1g})."
    if row.extrapolated:
        text += " This extrapolates far beyond the climates fitted."
    return lead + text


def _as_plain_text(name: str) -> str:
    """A spreadsheet would run an exported name that starts like a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name


def summary(data: xr.Dataset) -> pd.DataFrame:
    """See `xeea.accessor.Accessor.summary`."""
    if layout.kind_of(data) == "cross-validation":
        return overall(data).reset_coords(drop=True).to_dataframe(["measure", "method"])
    result = layout.one_place(layout.whole_result(data), "summary", keep=(SOURCE, "stat"))
    result = result.drop_vars(["params", "xi", "tau"], errors="ignore").compute()
    columns = {}
    for name in (name for name in MEASURES if name in result):
        for stat, suffix in zip(STATS, ("", "_lower", "_upper"), strict=True):
            columns[name + suffix] = result[name].sel(stat=stat).values
    rows = [result.isel({SOURCE: j}) for j in range(result.sizes[SOURCE])]
    return pd.DataFrame(
        columns
        | {
            "n_samples": result.n_samples.values,
            "status": [Status(int(row.status)).name.lower() for row in rows],
            "statement": [_statement(row) for row in rows],
        },
        index=pd.Index(map(_as_plain_text, labels(result, SOURCE)), name=SOURCE),
    )
