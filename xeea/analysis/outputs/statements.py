"""A row of a result as the sentences that a report would print."""

import math

import numpy as np
import xarray as xr

from xeea.analysis.outputs.climates import (
    Contrast,
    baseline_of,
    covariates_of,
    is_future,
    stays_the_line,
)
from xeea.analysis.outputs.results import too_few_replicates
from xeea.conventions.roles import GROUP_ROWS, text_of
from xeea.conventions.units import for_reading
from xeea.stats.methods import METHODS
from xeea.stats.model.status import Status

DISAGREEMENT_LEVEL = 0.05


def figures(value: float, digits: int) -> str:
    if math.isinf(value):
        return "infinity" if value > 0 else "-infinity"
    rounded = float(f"{value:.{digits}g}") + 0.0
    return f"{rounded:,.0f}" if 1000 <= abs(rounded) < 1e9 else f"{rounded:g}"


def _factor(value: float, down: bool = False) -> str:
    """A factor above one: one figure from ten up, and never so few that it becomes one."""
    if math.isinf(value):
        return figures(value, 1)
    digits = (
        1
        if value >= 10
        else 2
        if value >= 1.1
        else min(1 - math.floor(math.log10(max(value - 1, 1e-9))), 9)
    )
    unit = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
    return figures(math.floor(value / unit + 1e-9) * unit if down else value, digits)


def _span(row: np.ndarray) -> str:
    return f"{figures(row[1], 2)} to {figures(row[2], 2)}"


def _likelihood(row: np.ndarray, cause: str | None, future: bool) -> str:
    estimate, lower, upper = row
    if np.isnan(row).any():
        return f"a probability ratio of {figures(estimate, 2)}, with no interval to judge it by"
    if not (min(lower, estimate) > 1 or max(upper, estimate) < 1):
        return f"no detectable change in likelihood (ratio {figures(estimate, 2)}, {_span(row)})"
    with np.errstate(divide="ignore"):
        factor, least = (estimate, lower) if lower > 1 else (1 / estimate, 1 / upper)
    words = "times as likely" if lower > 1 else "times less likely"
    if math.isinf(factor):
        if cause:
            claim = f"{'possible only' if lower > 1 else 'no longer possible'} with {cause}"
        else:
            claim = (
                "impossible today" if (lower > 1) == future else "impossible in the other climate"
            )
        # Only a bound that is infinite too makes the claim a fact.
        if math.isinf(least):
            return claim
        return f"at least {_factor(least, down=True)} {words}, and perhaps {claim}"
    return f"about {_factor(factor)} {words} (at least {_factor(min(least, factor), down=True)})"


def _intensity(row: np.ndarray, units: str) -> str:
    units = units if units in ("%", "") else f" {for_reading(units)}"
    if np.isnan(row).any():
        return f"a change in intensity of {figures(row[0], 2)}{units}, with no interval"
    if not (row.min() > 0 or row.max() < 0):
        return f"no detectable change in intensity ({figures(row[0], 2)}{units}, {_span(row)})"
    size, direction = (row, "higher") if row[0] > 0 else (-row[[0, 2, 1]], "lower")
    return f"about {figures(size[0], 2)}{units} {direction} ({_span(size)})"


def _takes_the_period_as_given(row: xr.Dataset, role: str) -> bool:
    """With bias correction, models learn of an event or a threshold only its return period."""
    method = METHODS.get(row.attrs.get("method", ""))
    if method is None or not {"event", "threshold"} & set(row.attrs):
        return False
    roles = ("model",) if method.own_return_period else ("model", "models", "synthesis")
    return bool(row.attrs["bias_correction"] and role in roles and row.get("n_models", 0) > 0)


def interval_is_for(result: xr.Dataset) -> str:
    """Which question the interval of a synthesis with models answers."""
    method = METHODS[result.attrs["method"]]
    if method.predictive:
        return "The interval is for the real world, taken to resemble one more model."
    if method.spans_models:
        return "The interval spans the spread of the models, as one for the real world must."
    return "The interval is for the mean of the models, not for the real world."


def statement(row: xr.Dataset) -> str:
    ratio, status = row.probability_ratio.values, Status(int(row.status))
    change = row.get("relative_intensity_change", row.intensity_change)
    why = status.name.lower().replace("_", " ")
    if np.isnan(ratio[0]) and np.isnan(change.values[0]):
        return f"No estimate: {why}."
    role, contrast = text_of(row.role.item()), Contrast.of(row)
    likelihood = f"no probability ratio ({why})"
    if not np.isnan(ratio[0]):
        likelihood = _likelihood(ratio, contrast.cause, is_future(row))
    intensity = _intensity(change.values, change.attrs.get("units", ""))
    text = f"{contrast.lead}: {likelihood}; {intensity}."
    if row.attrs["confidence"] != 0.95:
        text += f" Bounds are those of the {100 * row.attrs['confidence']:g}% interval."
    if row.return_period.values[0] == np.inf:
        text += " By the best estimate the event is impossible today."
    if role == "synthesis" and row.get("n_products", 1) == 0:
        text += " There are no observations here, so this is from the models alone."
    if stays_the_line(row):
        text += f" This follows the fitted line, and not the climate of {baseline_of(row)}."
    if _takes_the_period_as_given(row, role) or status == Status.RETURN_PERIOD_BORROWED:
        years = figures(float(row.return_period[0]), 2)
        text += f" The ratio takes a return period of {years} years as given."
    if role in GROUP_ROWS[1:] and row.get("n_models", 0) > 0:
        text += f" {interval_is_for(row)}"
    agreement = float(row.get("agreement_p_value", np.nan))
    if agreement < DISAGREEMENT_LEVEL and role in GROUP_ROWS:
        first, *others = covariates_of(row)
        which = f" with {first.title}" * bool(others)
        text += f" Observations and models disagree on the trend{which} (p = {agreement:.1g})."
    variability = float(row.get("variability_agreement_p_value", np.nan))
    if variability < DISAGREEMENT_LEVEL and role in GROUP_ROWS:
        text += f" Observations and models differ in variability (p = {variability:.1g})."
    if too_few_replicates(row.attrs["n_boot"], row.attrs["confidence"]):
        text += f" The interval is too narrow, with only {row.attrs['n_boot']} replicates."
    if status == Status.LEFT_OUT:
        text += " This source is left out of the synthesis."
    if row.extrapolated:
        text += " This extrapolates far beyond the climates fitted."
    return text
