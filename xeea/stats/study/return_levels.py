"""Return levels with intervals."""

import numpy as np

from xeea.errors import warn
from xeea.stats.fitting.intervals import interval
from xeea.stats.fitting.sources import Sources, mean_of_present
from xeea.stats.methods import PREDICTIVE_METHOD
from xeea.stats.methods.method import Options
from xeea.stats.model.measures import Event
from xeea.stats.model.regression import Regression
from xeea.stats.model.status import Status
from xeea.stats.study.baseline import Departures
from xeea.stats.study.estimates import gather_cells, stack_scenarios
from xeea.stats.study.pooled_cells import PooledCells, align_and_pool
from xeea.stats.study.scenarios import Scenarios

Rows = tuple[Options, np.ndarray, np.ndarray]  # with their draws and status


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
    regression: Regression, options: Options, sources: Sources, scenarios: Scenarios
) -> dict[str, np.ndarray]:
    """Each source's own levels in the factual climate, (cell, ..., source, scenario)."""
    today = scenarios.own_today(sources)
    return stack_scenarios(
        [
            _level_rows(
                regression,
                options,
                sources.draws,
                sources.status,
                scenarios.climates(s, today).factual,
                scenarios.event(s, sources),
            )
            for s in range(scenarios.size)
        ]
    )


def _at_baseline(
    regression: Regression, parts: list[Rows], departures: Departures | None
) -> list[Rows]:
    """Of the products, the models and the groups. The observations stay the line."""
    if departures is None:
        return parts
    products, (options, draws, status), (group_options, pooled, group_status) = parts
    pooled, group_status = departures.only_known(slice(None), pooled, group_status)
    return [
        products,
        (options, regression.displaced(draws, np.nan_to_num(departures.models)), status),
        (
            group_options,
            regression.displaced(pooled, np.nan_to_num(departures.groups)),
            group_status,
        ),
    ]


def _warn_of_unlike_products(study: PooledCells) -> None:
    """The paper's weights let a gap in location leak into the other parameters."""
    regression, draws = study.regression, study.products.draws
    if study.method.predictive or draws.shape[2] < 2 or draws.shape[3] < 3:
        return
    location = draws[regression.location]
    gaps = location[:, :, None] - location[:, None]
    noise = mean_of_present((gaps[..., 1:] - gaps[..., :1]) ** 2, axis=-1) ** 0.5
    least = np.maximum(4 * noise, draws[regression.scale, :, :, :1] / 2)
    if (abs(gaps[..., 0]) > least).any():
        warn(
            f"The products differ in their mean, which {study.method.title} can turn into a level "
            "outside both the observations' and the models' rows. Align the products first, or "
            f"pass method={PREDICTIVE_METHOD!r}."
        )


@np.errstate(all="ignore")
def synthesize_levels(
    regression: Regression,
    options: Options,
    products: Sources,
    models: Sources,
    mask: np.ndarray,
    scenarios: Scenarios,
) -> dict[str, np.ndarray]:
    """Return levels in the factual climate, in the rows of `synthesize_cells`."""
    batches = []
    for study in align_and_pool(regression, options, products, models, mask, scenarios):
        _warn_of_unlike_products(study)
        parts = [(options, side.draws, side.status) for side in (study.products, study.models)]
        pooled = study.groups.with_level_error(regression)
        parts.append((study.method.interval(options), pooled, study.group_status()))
        levels = []
        for s in range(scenarios.size):
            asked = study.climates(s)[1].factual, study.scenarios.event(s, study.products)
            moved = _at_baseline(regression, parts, study.departures(s, asked[0]))
            rows = [_level_rows(regression, *part, *asked) for part in moved]
            levels.append({name: np.concatenate([r[name] for r in rows], -1) for name in rows[0]})
        batches.append((study.cells, stack_scenarios(levels)))
    return gather_cells(batches)
