"""The last step of a study: the rows of the observations, the models and their synthesis."""

from typing import NamedTuple

import numpy as np

from xeea.stats.methods import measure_level
from xeea.stats.methods.method import MODELS, OBSERVATIONS, SYNTHESIS
from xeea.stats.model.measures import CHANGE, RATIO, RETURN_PERIOD, Climates
from xeea.stats.model.status import Status
from xeea.stats.study.baseline import Departures
from xeea.stats.study.estimates import Estimates, estimate_measures
from xeea.stats.study.event import SharedEvent
from xeea.stats.study.pooled_cells import PooledCells


class GroupRows(NamedTuple):
    estimates: Estimates
    observed_period: np.ndarray  # (stat, cell, 1): the log return period that the models were given
    model_status: np.ndarray
    products_used: np.ndarray  # (cell, product)
    models_used: np.ndarray
    tau: np.ndarray | None = None


def _from_group(
    study: PooledCells,
    climates: Climates,
    event: SharedEvent,
    group: int,
    departures: Departures | None = None,
) -> Estimates:
    observed, modelled = study.products.usable[0].any(), study.chosen[0].any()
    present = (observed, modelled, observed or modelled)[group]
    draws, status = study.group_draws(group), study.group_status()[:, group, None]
    status = np.where(present & np.isnan(draws[0, ..., 0]), Status.INVALID_SYNTHESIS, status)
    departure = None
    if departures and group != OBSERVATIONS:
        departure = departures.groups[:, group, None]
        draws, status = departures.only_known(slice(group, group + 1), draws, status)
    events = event.observed, event.modelled, event.modelled if modelled else event.observed
    if event.by_replicate:
        events = event.observed, event.by_replicate, event.observed
    return estimate_measures(
        study.regression,
        study.method.interval(study.options),
        draws,
        status,
        climates,
        events[group],
        event.observed_level if group == MODELS else None,
        event.why_missing,
        departure,
    )


def _why_undefined(study: PooledCells, products: Estimates, models: Estimates) -> np.ndarray:
    """(cell, group): what kept the sources' ratios from the synthesis."""
    causes = []
    for rows, taking_part in (products, study.products.usable), (models, study.chosen):
        cause = np.where(np.isnan(rows.measures[:, RATIO]).any(0), rows.status, Status.LEFT_OUT)
        causes.append((cause * taking_part).max(axis=1, initial=Status.OK))
    return np.column_stack([*causes, np.where(study.products.usable.any(axis=1), *causes)])


def _from_measures(
    study: PooledCells,
    climates: Climates,
    event: SharedEvent,
    products: Estimates,
    models: Estimates,
) -> GroupRows:
    options, combine = study.options, study.method.combine_measures
    assert combine is not None
    borrowed = products.status == Status.RETURN_PERIOD_BORROWED
    stages = combine(
        products.with_period(np.array(np.nan), borrowed).measures,
        np.where(study.chosen, models.measures, np.nan),
        confidence=options.confidence,
        heterogeneity=options.heterogeneity,
        weighted=options.weighted,
    )
    measures = np.stack(stages[:3], axis=-1)
    measures[:, RETURN_PERIOD] = np.maximum(measures[:, RETURN_PERIOD], 0.0)
    tested = np.where(np.isinf(measures[0, RATIO]), measures[:, CHANGE], measures[:, RATIO])
    p_value = measure_level.p_value(tested, options.confidence)
    cause = _why_undefined(study, products, models)
    status = np.where(np.isnan(measures[0, RATIO]) & (cause != 0), cause, study.group_status())
    tau = np.stack([stages.between_products.T, stages.between_models.T], axis=1)
    period = measures[:, RETURN_PERIOD, :, OBSERVATIONS, None]
    if event.carried:
        assert event.modelled.log_exceedance is not None
        tau[:, MODELS, RETURN_PERIOD] = np.nan
        # Where the event cannot reach the models, the observations must not pass for both.
        stranded = np.isnan(event.modelled.log_exceedance.ravel()) & study.chosen.any(axis=1)
        measures[:, :, stranded, SYNTHESIS] = p_value[stranded, SYNTHESIS] = np.nan
        status[stranded, SYNTHESIS] = event.why_missing[stranded, 0]
        if study.scenarios.event_year is None:
            period = _from_group(study, climates, event, OBSERVATIONS).measures[:, RETURN_PERIOD]

    has_ratio = ~np.isnan(models.measures[:, RATIO]).any(axis=0)
    model_status = np.select(
        [stages.surrogate[RATIO], stages.left_out[RATIO] & has_ratio],
        [Status.SURROGATE_USED, Status.LEFT_OUT],
        models.status,
    )
    estimates = Estimates.plain(measures, p_value, status)
    products_used = ~np.isnan(products.measures[:, RATIO]).any(axis=0)
    return GroupRows(estimates, period, model_status, products_used, ~stages.left_out[RATIO], tau)


def group_rows(
    study: PooledCells,
    climates: Climates,
    event: SharedEvent,
    products: Estimates,
    models: Estimates,
    departures: Departures | None,
) -> GroupRows:
    if not study.method.pools_parameters:
        return _from_measures(study, climates, event, products, models)
    rows = [_from_group(study, climates, event, group, departures) for group in range(3)]
    period = rows[OBSERVATIONS].measures[:, RETURN_PERIOD]
    return GroupRows(
        Estimates.join(*rows), period, models.status, study.products.usable, study.chosen
    )
