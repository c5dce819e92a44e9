"""A whole study in each cell: every source's row and the three synthesis rows."""

from typing import NamedTuple

import numpy as np

from xeea.stats import measure_level
from xeea.stats.batches import Batch, pooled_batches
from xeea.stats.groups import MODELS, OBSERVATIONS, SYNTHESIS
from xeea.stats.measures import CHANGE, RATIO, RETURN_PERIOD, Climates, Event
from xeea.stats.question import PARAMETER_LEVEL, Options, Question
from xeea.stats.regression import Regression
from xeea.stats.rows import Rows, gather_cells, measure_rows, source_rows, stack_scenarios
from xeea.stats.sources import Sources, mean_of_present
from xeea.stats.status import Status


class _SharedEvent(NamedTuple):
    """The one event that the synthesis rows speak of."""

    observed: Event
    modelled: Event
    observed_level: np.ndarray | None  # the scale of the models' absolute changes
    carried: bool  # whether its probability comes from the observations
    why_missing: np.ndarray


def group_status(batch: Batch) -> np.ndarray:
    """(cell, group). A group of one takes its source's status, an empty one their worst."""
    sides = (batch.products, batch.products.usable), (batch.models, batch.chosen)
    status = np.zeros((len(batch.cells), 3), int)
    for group, (sources, taking_part) in enumerate(sides):
        causes = np.where(sources.usable & ~taking_part, Status.LEFT_OUT, sources.status)
        count = taking_part.sum(axis=1)
        status[:, group] = np.select(
            [count == 0, count == 1],
            [causes.max(axis=1, initial=Status.NO_DATA), (causes * taking_part).sum(axis=1)],
        )
    observed, modelled = (taking_part.any(axis=1) for _, taking_part in sides)
    first = OBSERVATIONS if batch.products.names else MODELS
    status[:, SYNTHESIS] = np.select(
        [observed & modelled, modelled], [Status.OK, status[:, MODELS]], status[:, first]
    )
    return status


def _share_event(
    regression: Regression,
    options: Options,
    batch: Batch,
    factual: np.ndarray,
    event: Event,
    products: Rows,
    observed_status: np.ndarray,
) -> _SharedEvent:
    """Bias correction carries the event to the models by its observed probability."""
    params = batch.groups.draws[:, :, OBSERVATIONS, None, :1]
    why = np.where(batch.products.usable.any(axis=1), Status.NO_EVENT_VALUE, observed_status)
    why = np.where(why == Status.LEFT_OUT, Status.NO_EVENT_VALUE, why)[:, None]
    if event.level is None:
        assert event.log_exceedance is not None
        level = regression.level(params, factual, event.log_exceedance)
        return _SharedEvent(event, event, level if options.bias_correction else None, False, why)

    level = event.level
    if batch.question.event_year is None:
        log_exceedance = regression.log_exceedance(params, factual, level)
    else:
        level = mean_of_present(products.event_level, axis=1)[:, None, None]
        log_exceedance = -mean_of_present(products.measures[0, RETURN_PERIOD], 1)[:, None, None]
    if not options.bias_correction:
        return _SharedEvent(Event(level), Event(level), None, False, why)

    # An impossible or a certain event has no level that a model could call its own.
    beyond = (log_exceedance == -np.inf) | (log_exceedance > -1e-12)
    why = np.where(beyond[..., 0], Status.EVENT_OUTSIDE_SUPPORT, why)
    log_exceedance = np.where(beyond, np.nan, log_exceedance)
    if batch.question.event_year is not None and batch.products.usable[0].sum() > 1:
        level = regression.level(params, factual, log_exceedance)
    return _SharedEvent(Event(level), Event(log_exceedance=log_exceedance), level, True, why)


def _parameter_level_rows(
    regression: Regression,
    options: Options,
    batch: Batch,
    climates: Climates,
    shared: _SharedEvent,
    status: np.ndarray,
    groups: tuple[int, ...],
) -> Rows:
    observed, modelled = batch.products.usable[0].any(), batch.chosen[0].any()
    present = np.array([observed, modelled, observed or modelled])
    status = np.where(
        present & np.isnan(batch.groups.draws[0, ..., 0]), Status.INVALID_SYNTHESIS, status
    )
    events = {
        OBSERVATIONS: (shared.observed, None),
        MODELS: (shared.modelled, shared.observed_level),
        SYNTHESIS: (shared.modelled if modelled else shared.observed, None),
    }
    return Rows.join(
        *(
            measure_rows(
                regression,
                options,
                batch.groups.draws[:, :, group, None],
                status[:, group, None],
                climates,
                *events[group],
                shared.why_missing,
            )
            for group in groups
        )
    )


def _measure_level_rows(
    options: Options,
    batch: Batch,
    shared: _SharedEvent,
    products: Rows,
    models: Rows,
    status: np.ndarray,
) -> tuple[Rows, dict[str, np.ndarray]]:
    """The three rows, with tau and the number of models used. Flags ``models`` as it goes."""
    stages = measure_level.synthesize_measures(
        products.measures,
        np.where(batch.chosen, models.measures, np.nan),
        confidence=options.confidence,
        modified=options.method == "mwwa",
        heterogeneity=options.heterogeneity,
        weighted=options.weighted,
    )
    measures = np.stack(stages[:3], axis=-1)
    measures[:, RETURN_PERIOD] = np.maximum(measures[:, RETURN_PERIOD], 0.0)
    undefined = np.isnan(measures[0, RATIO])
    tested = np.where(np.isinf(measures[0, RATIO]), measures[:, CHANGE], measures[:, RATIO])
    p_value = measure_level.p_value(tested, options.confidence)

    causes = []
    for rows, taking_part in (products, batch.products.usable), (models, batch.chosen):
        cause = np.where(np.isnan(rows.measures[:, RATIO]).any(0), rows.status, Status.LEFT_OUT)
        causes.append((cause * taking_part).max(axis=1, initial=Status.OK))
    first = np.where(batch.products.usable.any(axis=1), causes[0], causes[1])
    cause = np.column_stack([*causes, first])
    status = np.where(undefined & (cause != Status.OK), cause, status)
    has_ratio = ~np.isnan(models.measures[:, RATIO]).any(axis=0)
    models.status[stages.left_out[RATIO] & has_ratio] = Status.LEFT_OUT
    models.status[stages.surrogate[RATIO]] = Status.SURROGATE_USED
    tau = np.stack([stages.between_products.T, stages.between_models.T], axis=1)
    if shared.carried:
        tau[:, MODELS, RETURN_PERIOD] = np.nan
        # Where the event cannot reach the models, the observations must not pass for both.
        stranded = np.isnan(np.ravel(shared.modelled.log_exceedance)) & batch.chosen.any(axis=1)  # type: ignore[arg-type]
        measures[:, :, stranded, SYNTHESIS] = p_value[stranded, SYNTHESIS] = np.nan
        status[stranded, SYNTHESIS] = shared.why_missing[stranded, 0]
    none = np.zeros(status.shape, int)
    rows = Rows(measures, none * np.nan, p_value, none, none > 0, status)
    return rows, {"tau": tau, "n_models": (~stages.left_out[RATIO]).sum(axis=1)}


def _mostly(flags: np.ndarray, taking_part: np.ndarray) -> np.ndarray:
    return 2 * (flags & taking_part).sum(axis=1) >= np.maximum(taking_part.sum(axis=1), 1)


def _answer(
    regression: Regression, options: Options, batch: Batch, scenario: int
) -> dict[str, np.ndarray]:
    given, climates = batch.climates(scenario)
    event = batch.question.event(scenario, batch.products)
    status = group_status(batch)
    products = source_rows(regression, options, batch.products, climates, event)
    shared = _share_event(
        regression, options, batch, climates.factual, event, products, status[:, OBSERVATIONS]
    )
    models = source_rows(
        regression,
        options,
        batch.models,
        climates,
        shared.modelled,
        shared.observed_level,
        shared.why_missing,
    )
    context = regression, options, batch, climates, shared, status
    if options.method in PARAMETER_LEVEL:
        groups = observed = _parameter_level_rows(*context, (OBSERVATIONS, MODELS, SYNTHESIS))
        arrays = {"n_models": batch.chosen.sum(axis=1)}
    else:
        groups, arrays = _measure_level_rows(options, batch, shared, products, models, status)
        observed = groups
        if shared.carried and batch.question.event_year is None:
            observed = _parameter_level_rows(*context, (OBSERVATIONS,))
    models.status[batch.models.usable & ~batch.chosen] = Status.LEFT_OUT

    if shared.carried:  # the return period is the observations', and so is its uncertainty
        period = observed.measures[:, RETURN_PERIOD, :, OBSERVATIONS, None]
        models.measures[:, RETURN_PERIOD] = np.where(batch.models.usable, period, np.nan)
        if batch.chosen[0].any():
            groups.measures[:, RETURN_PERIOD, :, MODELS:] = period
    flags = products.extrapolated, models.extrapolated
    taking_part = batch.products.usable, batch.chosen
    groups.extrapolated[:] = np.column_stack(
        [*map(_mostly, flags, taking_part), _mostly(np.hstack(flags), np.hstack(taking_part))]
    )
    arrays |= {name: climate[:, :, 0, 0].T for name, climate in given._asdict().items()}
    return arrays | Rows.join(products, models, groups).by_cell()


@np.errstate(all="ignore")
def synthesize_cells(
    regression: Regression,
    options: Options,
    products: Sources,
    models: Sources,
    mask: np.ndarray,
    question: Question,
) -> dict[str, np.ndarray]:
    """Arrays that start with the cell and, where they depend on it, end with the scenario.

    The rows are the products, the models, and then observations, models and synthesis.
    """
    batches = []
    for batch in pooled_batches(regression, options, products, models, mask, question):
        scenarios = range(question.n_scenarios)
        arrays = stack_scenarios([_answer(regression, options, batch, s) for s in scenarios])
        pooled = regression.move_origin(
            batch.groups.draws[..., 0], -batch.alignment.origin[..., None]
        )
        own = [side.draws[..., 0][:, batch.cells] for side in (products, models)]
        arrays["params"] = np.concatenate([*own, pooled], axis=-1).swapaxes(0, 1)
        arrays["xi"] = batch.groups.heterogeneity
        arrays["agreement_p_value"] = batch.groups.agreement_p_value
        arrays["n_products"] = batch.products.usable.sum(axis=1)
        sizes = [side.n_samples * side.usable for side in (batch.products, batch.models)]
        totals = sizes[0].sum(axis=1), (sizes[1] * batch.chosen).sum(axis=1)
        arrays["n_samples"] = np.column_stack([*sizes, *totals, sum(totals)])
        batches.append((batch.cells, arrays))
    return gather_cells(batches)
