"""From parameters to attribution measures (the paper's Appendix A)."""

from typing import NamedTuple

import numpy as np

from xeea.stats.model.regression import Regression

# Along the first axis of an array of measures; all but the change are logarithms.
RATIO, RETURN_PERIOD, CHANGE, RELATIVE_CHANGE = range(4)


class Event(NamedTuple):
    """A level gives the paper's PR^(1); a probability in the factual climate gives PR^(2)."""

    level: np.ndarray | None = None
    log_exceedance: np.ndarray | None = None


class Climates(NamedTuple):
    factual: np.ndarray
    counterfactual: np.ndarray


class Measured(NamedTuple):
    measures: np.ndarray
    level: np.ndarray  # of the event
    other_log_exceedance: np.ndarray  # its probability in the counterfactual climate


def attribution_measures(
    regression: Regression,
    params: np.ndarray,
    climates: Climates,
    event: Event,
    observed_level: np.ndarray | None = None,
    departure: np.ndarray | None = None,
) -> Measured:
    """With ``observed_level``, a relative change becomes an absolute one on that scale.

    ``departure`` displaces the counterfactual climate from the line.
    """
    family, shape, sign = regression.family, regression.shape_of(params), regression.sign
    location, scale = regression.location_and_scale(params, climates.factual)
    if event.level is not None:
        level = regression.to_fitted(event.level)
        reduced = sign * (level - location) / scale
        log_exceedance = family.log_survival(reduced, shape)
    else:
        assert event.log_exceedance is not None
        log_exceedance = event.log_exceedance
        reduced = family.level(log_exceedance, shape)
        level = location + sign * scale * reduced
    other = params if departure is None else regression.displaced(params, departure)
    other_location, other_scale = regression.location_and_scale(other, climates.counterfactual)
    other_reduced = sign * (level - other_location) / other_scale

    measures = np.empty((3 + regression.is_relative, *other_reduced.shape))
    other_log_exceedance = family.log_survival(other_reduced, shape)
    measures[RATIO] = log_exceedance - other_log_exceedance
    measures[RETURN_PERIOD] = -log_exceedance
    measures[CHANGE] = location - other_location + sign * (scale - other_scale) * reduced
    level = regression.from_fitted(level)
    if regression.is_relative:
        relative = measures[CHANGE] if regression.on_logs else np.log(scale / other_scale)
        measures[RELATIVE_CHANGE] = np.where(np.isnan(reduced), np.nan, relative)
        size = level
        if observed_level is not None:
            size = np.where(np.isnan(observed_level), level, observed_level)
        measures[CHANGE] = -size * np.expm1(-measures[RELATIVE_CHANGE])
    return Measured(measures, np.broadcast_to(level, other_reduced.shape), other_log_exceedance)
