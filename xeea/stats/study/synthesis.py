"""A whole study in each cell: align the sources, pool them, ask about the event, form the rows."""

import numpy as np

from xeea.stats.fitting.sources import Sources
from xeea.stats.methods.method import Options
from xeea.stats.model.regression import Regression
from xeea.stats.model.status import Status
from xeea.stats.study.estimates import Estimates, gather_cells, source_estimates, stack_scenarios
from xeea.stats.study.event import share_event
from xeea.stats.study.group_rows import group_rows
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
        batches.append((study.cells, answers | _description(study, products, models)))
    return gather_cells(batches)


def answer(study: PooledCells, scenario: int) -> dict[str, np.ndarray]:
    """Every row, for one event and one pair of climates."""
    fitting = study.regression, study.options
    given, climates = study.climates(scenario)
    own_event = study.scenarios.event(scenario, study.products)
    products = source_estimates(*fitting, study.products, climates, own_event)
    event = share_event(study, climates.factual, own_event, products)
    models = source_estimates(
        *fitting, study.models, climates, event.modelled, event.observed_level, event.why_missing
    )
    rows = group_rows(study, climates, event, products, models)

    masked = study.models.usable & ~study.chosen
    models = models._replace(status=np.where(masked, Status.LEFT_OUT, rows.model_status))
    groups = rows.estimates._replace(extrapolated=_extrapolated(study, products, models))
    if event.carried:  # the return period is the observations', and so is its uncertainty
        models = models.with_period(np.where(study.models.usable, rows.observed_period, np.nan))
        given_period = np.array([False, True, not event.by_replicate]) & study.chosen[0].any()
        groups = groups.with_period(rows.observed_period, given_period)
    return {
        **Estimates.join(products, models, groups).by_cell(),
        **{name: climate[:, :, 0, 0].T for name, climate in given._asdict().items()},
        **({} if rows.tau is None else {"tau": rows.tau}),
        "n_models": rows.models_used.sum(axis=1),
    }


def _extrapolated(study: PooledCells, products: Estimates, models: Estimates) -> np.ndarray:
    """(cell, group): whether at least half of a group's sources are."""

    def mostly(flags: np.ndarray, taking_part: np.ndarray) -> np.ndarray:
        return 2 * (flags & taking_part).sum(axis=1) >= np.maximum(taking_part.sum(axis=1), 1)

    flags = products.extrapolated, models.extrapolated
    taking_part = study.products.usable, study.chosen
    both = mostly(np.hstack(flags), np.hstack(taking_part))
    return np.column_stack([*map(mostly, flags, taking_part), both])


def _description(study: PooledCells, products: Sources, models: Sources) -> dict[str, np.ndarray]:
    """What does not depend on the scenario. ``products`` and ``models`` are at covariate 0."""
    origin = study.alignment.origin[..., None]
    pooled = study.regression.move_origin(study.groups.draws[..., 0], -origin)
    own = [side.draws[..., 0][:, study.cells] for side in (products, models)]
    sizes = [side.n_samples * side.usable for side in (study.products, study.models)]
    totals = sizes[0].sum(axis=1), (sizes[1] * study.chosen).sum(axis=1)
    return {
        "params": np.concatenate([*own, pooled], axis=-1).swapaxes(0, 1),
        **study.groups.extras,
        "xi": study.groups.heterogeneity,
        "agreement_p_value": study.groups.agreement_p_value,
        "n_products": study.products.usable.sum(axis=1),
        "n_samples": np.column_stack([*sizes, *totals, sum(totals)]),
    }
