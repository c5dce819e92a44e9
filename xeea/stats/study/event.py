"""The third step of a study: the one event that the groups' rows speak of."""

from typing import NamedTuple

import numpy as np

from xeea.stats.fitting.intervals import interval
from xeea.stats.fitting.sources import mean_of_present
from xeea.stats.methods.method import OBSERVATIONS
from xeea.stats.model.measures import RETURN_PERIOD, Event
from xeea.stats.model.status import Status
from xeea.stats.study.estimates import Estimates
from xeea.stats.study.pooled_cells import PooledCells

_CERTAIN = -1e-12  # a log probability


class SharedEvent(NamedTuple):
    observed: Event
    modelled: Event
    observed_level: np.ndarray | None  # the scale of the models' absolute changes
    carried: bool  # whether its probability comes from the observations
    why_missing: np.ndarray
    by_replicate: Event | None = None  # the observations' probabilities, if each has its own


def _cannot_be_carried(log_exceedance: np.ndarray) -> np.ndarray:
    """An impossible or a certain event has no level that a model could call its own."""
    return (log_exceedance == -np.inf) | (log_exceedance > _CERTAIN)


def _by_replicate(
    study: PooledCells, factual: np.ndarray, event: Event, why: np.ndarray
) -> SharedEvent:
    """The event is a level. Only single models get it by one return period, the record's median."""
    year, record, level = study.scenarios.event_year, study.groups.record, event.level
    if year is not None and record is not None:
        level = study.products.in_year(record, year)[:, None, None]
    assert level is not None
    # Without observations a level means nothing, since the models' own is biased.
    level = np.where(study.products.usable[0].any(), level, np.nan)
    log_exceedance = study.regression.log_exceedance(
        study.group_draws(OBSERVATIONS), factual, level
    )
    asked = ~np.isnan(log_exceedance[..., 0])
    carried = np.where(_cannot_be_carried(log_exceedance), np.nan, log_exceedance)
    typical = interval(carried, study.options.confidence, "posterior")[0][0, ..., None]
    each = np.where(np.isnan(typical), np.nan, np.minimum(log_exceedance[..., 1:], _CERTAIN))
    return SharedEvent(
        Event(level),
        Event(log_exceedance=typical),
        level,
        True,
        np.where(asked & np.isnan(typical[..., 0]), Status.EVENT_OUTSIDE_SUPPORT, why),
        Event(log_exceedance=np.concatenate([typical, each], axis=-1)),
    )


def share_event(
    study: PooledCells, factual: np.ndarray, event: Event, products: Estimates
) -> SharedEvent:
    """Bias correction carries the event to the models by its observed probability."""
    regression, corrected = study.regression, study.options.bias_correction
    params = study.groups.draws[:, :, OBSERVATIONS, None, :1]
    why = study.group_status()[:, OBSERVATIONS, None]
    explained = ~study.products.usable.any(axis=1, keepdims=True) & (why != Status.LEFT_OUT)
    why = np.where(explained, why, Status.NO_EVENT_VALUE)
    if event.level is None:
        assert event.log_exceedance is not None
        level = regression.level(params, factual, event.log_exceedance)
        return SharedEvent(event, event, level if corrected else None, False, why)

    if study.method.own_return_period:
        return _by_replicate(study, factual, event, why)

    level, of_a_year = event.level, study.scenarios.event_year is not None
    if of_a_year:
        level = mean_of_present(products.event_level, axis=1)[:, None, None]
        log_exceedance = -mean_of_present(products.measures[0, RETURN_PERIOD], 1)[:, None, None]
    else:
        log_exceedance = regression.log_exceedance(params, factual, level)
    if not corrected:
        return SharedEvent(Event(level), Event(level), None, False, why)

    beyond = _cannot_be_carried(log_exceedance)
    why = np.where(beyond[..., 0], Status.EVENT_OUTSIDE_SUPPORT, why)
    log_exceedance = np.where(beyond, np.nan, log_exceedance)
    if of_a_year and study.products.usable[0].sum() > 1:
        level = regression.level(params, factual, log_exceedance)
    return SharedEvent(Event(level), Event(log_exceedance=log_exceedance), level, True, why)
