"""Return levels with intervals."""

import numpy as np

from xeea.stats.batches import pooled_batches
from xeea.stats.intervals import interval
from xeea.stats.measures import Event
from xeea.stats.question import Options, Question
from xeea.stats.regression import Regression
from xeea.stats.rows import gather_cells, stack_scenarios
from xeea.stats.sources import Sources
from xeea.stats.status import Status
from xeea.stats.synthesis import group_status


def _level_rows(
    regression: Regression,
    options: Options,
    draws: np.ndarray,
    status: np.ndarray,
    climate: np.ndarray,
    event: Event,
) -> dict[str, np.ndarray]:
    assert event.log_exceedance is not None
    levels = regression.level(draws, climate, event.log_exceedance)
    stats, _ = interval(levels, options.confidence, options.interval)
    unasked = np.isnan(stats[0]) & ~np.isnan(draws[0, ..., 0])
    return {
        "return_level": stats.swapaxes(0, 1),
        "status": np.where(unasked, Status.NO_EVENT_VALUE, status),
    }


@np.errstate(all="ignore")
def source_levels(
    regression: Regression, options: Options, sources: Sources, question: Question
) -> dict[str, np.ndarray]:
    """Each source's own levels in the factual climate, (cell, ..., source, scenario)."""
    today = sources.today(None)
    return stack_scenarios(
        [
            _level_rows(
                regression,
                options,
                sources.draws,
                sources.status,
                question.climates(s, today).factual,
                question.event(s, sources),
            )
            for s in range(question.n_scenarios)
        ]
    )


@np.errstate(all="ignore")
def synthesize_levels(
    regression: Regression,
    options: Options,
    products: Sources,
    models: Sources,
    mask: np.ndarray,
    question: Question,
) -> dict[str, np.ndarray]:
    """Return levels in the factual climate, in the rows of `synthesize_cells`."""
    batches = []
    for batch in pooled_batches(regression, options, products, models, mask, question):
        sides = batch.products, batch.models
        draws = np.concatenate([*(side.draws for side in sides), batch.groups.draws], axis=2)
        status = np.hstack([*(side.status for side in sides), group_status(batch)])
        scenarios = [
            _level_rows(
                regression,
                options,
                draws,
                status,
                batch.climates(s)[1].factual,
                batch.question.event(s, batch.products),
            )
            for s in range(question.n_scenarios)
        ]
        batches.append((batch.cells, stack_scenarios(scenarios)))
    return gather_cells(batches)
