"""A whole study in each cell: align the sources, pool them, ask about the event, form the rows."""

import numpy as np

from xeea.stats.fitting.sources import Sources, mean_of_present
from xeea.stats.methods.method import Options
from xeea.stats.model.measures import RATIO, RETURN_PERIOD, Climates, Event
from xeea.stats.model.regression import Regression
from xeea.stats.model.status import Status
from xeea.stats.study.estimates import Estimates, gather_cells, source_estimates, stack_scenarios
from xeea.stats.study.event import share_event
from xeea.stats.study.group_rows import GroupRows, group_rows
from xeea.stats.study.pooled_cells import PooledCells, align_and_pool
from xeea.stats.study.scenarios import Scenarios


@np.errstate(all="ignore")
def synthesize_cells(
    regression: Regression,
    options: Options,
    products: Sources,
    models: Sources,
    mask: np.ndarray,
    scenarios: Scenarios,
) -> dict[str, np.ndarray]:
    """Arrays that start with the cell and, where they depend on it, end with the scenario.

    The rows are the products, the models, and then observations, models and synthesis.
    """
    batches = []
    for study in align_and_pool(regression, options, products, models, mask, scenarios):
        answers = stack_scenarios([answer(study, s) for s in range(scenarios.size)])
        used = (np.asarray(answers.pop(name).any(-1)) for name in ("products_used", "models_used"))
        counts = _counts(study, *used)
        batches.append((study.cells, answers | counts | _description(study, products, models)))
    return gather_cells(batches)


def answer(study: PooledCells, scenario: int) -> dict[str, np.ndarray]:
    """Every row, for one event and one pair of climates."""
    fitting = study.regression, study.options
    given, climates = study.climates(scenario)
    own_event = study.scenarios.event(scenario, study.products)
    products = source_estimates(*fitting, study.products, climates, own_event)
    event = share_event(study, climates.factual, own_event, products)
    products = _with_borrowed_periods(study, climates, products)
    departures = study.departures(scenario, climates.counterfactual)
    asked = event.modelled, event.observed_level, event.why_missing
    own = departures.models if departures else None
    models = source_estimates(study.regression, study.options, study.models, climates, *asked, own)
    rows = group_rows(study, climates, event, products, models, departures)

    masked = study.models.usable & ~study.chosen
    models = models._replace(status=np.where(masked, Status.LEFT_OUT, rows.model_status))
    groups = rows.estimates._replace(extrapolated=_extrapolated(rows, products, models))
    if event.carried:  # the return period is the observations', and so is its uncertainty
        models = models.with_period(np.where(study.models.usable, rows.observed_period, np.nan))
        given_period = np.array([False, True, not event.by_replicate]) & study.chosen[0].any()
        groups = groups.with_period(rows.observed_period, given_period)
    every = Estimates.join(products, models, groups)
    if study.scenarios.is_future(scenario):
        if study.models.names and not study.method.predictive:  # the future is the models' alone
            rows_shown = [*range(every.status.shape[1] - 1), -2]
            every = Estimates(*(array[..., rows_shown] for array in every))
        every = every.turned_round()
    return {
        **every.by_cell(),
        **{name: climate[:, :, 0, 0].T for name, climate in given._asdict().items()},
        **({} if rows.tau is None else {"tau": rows.tau}),
        "n_models": rows.models_used.sum(axis=1),
        "n_baseline_models": departures.n_models if departures else np.zeros(len(study.cells), int),
        "products_used": rows.products_used,
        "models_used": rows.models_used,
    }


def _with_borrowed_periods(
    study: PooledCells, climates: Climates, products: Estimates
) -> Estimates:
    """A product without the event year takes the geometric mean of the others' return periods."""
    lacking = study.products.usable & np.isnan(products.event_level)
    if study.scenarios.event_year is None or not lacking.any():
        return products
    period = mean_of_present(products.measures[0, RETURN_PERIOD], axis=1)[:, None]
    lacking &= (period > 0) & (period < np.inf)
    event = Event(log_exceedance=-period[..., None])
    borrowed = source_estimates(study.regression, study.options, study.products, climates, event)
    status = np.where(
        np.isnan(borrowed.measures[0, RATIO]), borrowed.status, Status.RETURN_PERIOD_BORROWED
    )
    return borrowed._replace(status=status).where(lacking, products)


def _widest(spans: np.ndarray) -> np.ndarray:
    first, last = spans
    return np.stack(
        [np.fmin.reduce(first, 1, initial=np.nan), np.fmax.reduce(last, 1, initial=np.nan)]
    )


def _counts(study: PooledCells, products: np.ndarray, models: np.ndarray) -> dict[str, np.ndarray]:
    """A group counts only the sources that went into it."""
    sizes = [side.n_samples * side.usable for side in (study.products, study.models)]
    totals = (sizes[0] * products).sum(axis=1), (sizes[1] * models).sum(axis=1)
    spans = study.products.span, study.models.span
    observed, modelled = (
        _widest(np.where(used, span, np.nan))
        for used, span in zip((products, models), spans, strict=True)
    )
    years = np.dstack([*spans, observed, modelled, np.where(observed > 0, observed, modelled)])
    return {
        "first_year": years[0],
        "last_year": years[1],
        "n_products": products.sum(axis=1),
        "n_samples": np.column_stack([*sizes, *totals, sum(totals)]),
    }


def _extrapolated(rows: GroupRows, products: Estimates, models: Estimates) -> np.ndarray:
    """(cell, group): whether at least half of a group's sources are."""

    def mostly(flags: np.ndarray, taking_part: np.ndarray) -> np.ndarray:
        return 2 * (flags & taking_part).sum(axis=1) >= np.maximum(taking_part.sum(axis=1), 1)

    flags = products.extrapolated, models.extrapolated
    taking_part = rows.products_used, rows.models_used
    both = mostly(np.hstack(flags), np.hstack(taking_part))
    return np.column_stack([*map(mostly, flags, taking_part), both])


def _description(study: PooledCells, products: Sources, models: Sources) -> dict[str, np.ndarray]:
    """What does not depend on the scenario. ``products`` and ``models`` are at covariate 0."""
    origin = study.alignment.origin[..., None]
    pooled = study.regression.move_origin(study.groups.draws[..., 0], -origin)
    own = [side.draws[..., 0][:, study.cells] for side in (products, models)]
    agreement, regression = study.groups.agreement, study.regression
    variability = agreement[[*range(regression.location), regression.scale]]
    return {
        "params": np.concatenate([*own, pooled], axis=-1).swapaxes(0, 1),
        **study.groups.extras,
        "xi": study.groups.heterogeneity,
        "agreement_p_value": agreement[regression.trends.start],
        # Bonferroni's, over the scale and the shape.
        "variability_agreement_p_value": np.minimum(len(variability) * variability.min(axis=0), 1),
    }
