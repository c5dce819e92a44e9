"""The perfect-model test: a model plays the Earth, and each of its members the observed record."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xeea.stats.fitting.bootstrap import Resampling, fit_cells
from xeea.stats.fitting.sources import Sources, last_where
from xeea.stats.kernels.streams import stream_key
from xeea.stats.methods import PREDICTIVE_METHOD
from xeea.stats.methods.departure import has_windows, windows
from xeea.stats.methods.method import SYNTHESIS, Options
from xeea.stats.model.measures import CHANGE, RATIO, RELATIVE_CHANGE, Climates, Event
from xeea.stats.model.regression import Regression
from xeea.stats.model.status import Status
from xeea.stats.study.estimates import attribute_cells
from xeea.stats.study.held_out import HeldOut
from xeea.stats.study.pooled_cells import PooledCells, align_and_pool
from xeea.stats.study.scenarios import Scenarios
from xeea.stats.study.synthesis import answer

RECORD_ALONE = "observations"
LINE = f"{PREDICTIVE_METHOD}_line"  # without the baseline that it is judged by
LOG_RATIO_CAP = np.log(1e4)  # so that an infinite bound has a score
_RECORDS_AT_ONCE = 16
_LEAST_YEARS = 20


class Design(NamedTuple):
    methods: tuple[str, ...]
    return_period: float
    warming: float | None
    baseline: tuple[int, int] | None
    count_periods: tuple[float, ...]
    period: tuple[int, int]
    min_members: int
    max_records: int
    n_boot: int
    confidence: float
    seed: int


def _scored(measures: np.ndarray, at_threshold: np.ndarray) -> np.ndarray:
    """(measure, ...): both ratios on capped logs, the change, and the change in per cent."""
    ratios = np.clip([measures[RATIO], at_threshold[RATIO]], -LOG_RATIO_CAP, LOG_RATIO_CAP)
    return np.stack([*ratios, measures[CHANGE], *(100 * np.expm1(measures[RELATIVE_CHANGE:]))])


def _question(
    event: str, values: np.ndarray | float, climates: Climates, baseline: tuple[int, int] | None
) -> Scenarios:
    each = np.ones((climates.factual.shape[1], 1))
    arrays = {(event, 0): each * np.reshape(values, (-1, 1)), ("baseline", 0): each}
    for name, climate in climates._asdict().items():
        arrays |= {(name, c): value[:, None] for c, value in enumerate(climate)}
    return Scenarios(None, arrays, baselines=(baseline,) if baseline else ())


def _expected_counts(
    study: PooledCells, asked: Scenarios, held_out: HeldOut, periods: np.ndarray
) -> np.ndarray:
    """(world, record, period), by the probabilities that a posterior expects."""
    study = study._replace(scenarios=asked.select(study.cells))
    climates, draws = study.climates(0)[1], study.group_draws(SYNTHESIS)
    past = draws
    if departures := study.departures(0, climates.counterfactual):
        past = study.regression.displaced(draws, departures.groups[:, SYNTHESIS, None])
    own = held_out._replace(
        values=held_out.values[study.cells], worlds=held_out.worlds[:, study.cells]
    )
    worlds = enumerate(zip((draws, past), climates, strict=True))
    return np.stack([own.rarer_than(periods, w, x[..., 1:], climate) for w, (x, climate) in worlds])


def _judge(
    design: Design,
    name: str,
    records: Sources,
    models: Sources,
    held_out: HeldOut,
    climates: Climates,
    threshold: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """A method's intervals (measure, stat, record), and counts (world, record, period)."""
    regression, n, periods = held_out.regression, len(threshold), np.array(design.count_periods)
    options = Options(
        PREDICTIVE_METHOD if name == LINE else name, confidence=design.confidence, seed=design.seed
    )
    predictive = options.method == PREDICTIVE_METHOD
    baseline = design.baseline if name == PREDICTIVE_METHOD else None
    now, then = held_out.climates
    seen_in = Climates(now, then if design.baseline else now)  # an answer needs both
    counted = [_question("return_period", years, seen_in, baseline) for years in periods]
    questions = [
        _question("return_period", design.return_period, climates, baseline),
        _question("threshold", threshold, climates, baseline),
        *([] if predictive else counted),
    ]
    found = np.empty((len(questions), n, 3, 3 + regression.is_relative))
    levels, counts = np.empty((len(questions), n)), np.empty((2, n, len(periods)))
    if name == RECORD_ALONE:
        for q, asked in enumerate(questions):
            rows = attribute_cells(regression, options, records, asked)
            found[q], levels[q] = rows["measures"][..., 0, 0], rows["event_level"][:, 0, 0]
    else:
        models = replace(models, draws=models.draws[..., :1]) if predictive else models
        every = np.ones(models.status.shape, bool)
        for study in align_and_pool(regression, options, records, models, every, questions[0]):
            for q, asked in enumerate(questions):
                rows = answer(study._replace(scenarios=asked.select(study.cells)), 0)
                found[q, study.cells] = rows["measures"][..., -1]
                # A synthesis of measures has no level of its own, and takes the record's.
                record, synthesis = rows["event_level"][:, [0, -1]].T
                levels[q, study.cells] = np.where(np.isnan(synthesis), record, synthesis)
            if predictive:
                counts[:, study.cells] = _expected_counts(study, counted[0], held_out, periods)
    if not predictive:
        today, change = levels[2:].T, found[2:, :, 0, CHANGE].T
        counts = held_out.beyond_levels(np.stack([today, today - change]))
    return _scored(*found[:2].transpose(0, 3, 2, 1)), counts


def _as_records(
    regression: Regression, design: Design, earth: Sources, members: np.ndarray
) -> Sources:
    """One member in each cell, fitted alone, as a product."""
    cells = np.arange(len(members))
    values = np.where(earth.used[cells, 0, members], earth.values[cells, 0, members], np.nan)
    covariates = earth.covariates[:, cells, 0, np.minimum(members, earth.covariates.shape[3] - 1)]
    key = stream_key(design.seed, "record", *earth.names)
    resampling = Resampling.of_samples(~np.isnan(values), design.n_boot, key, 1)
    fits = fit_cells(regression, values, covariates, resampling, _LEAST_YEARS)
    return replace(
        earth.with_samples(values[:, None, None], ~np.isnan(values[:, None, None])),
        draws=fits.draws[:, :, None],
        status=fits.status[:, None],
        covariates=covariates[:, :, None, None],
        block_length=1,
    )


def _trials(
    regression: Regression, design: Design, earth: Sources, members: np.ndarray, models: Sources
) -> tuple[np.ndarray, np.ndarray]:
    """Terms to add up by (record, method): of scores by measure, of counts by world and period."""
    first, last = design.period
    shortened = earth.in_years((first <= earth.years) & (earth.years <= last))
    today = earth.years[last_where(shortened.used_years[:, 0])]
    held_out = HeldOut.of(regression, earth, members, today, design.baseline)
    event = Event(log_exceedance=-np.log(design.return_period))
    if design.baseline:
        climates, truth = held_out.climates, held_out.step(event)
    else:
        now = shortened.today(None)[..., 0]
        climates = Climates(now, np.vstack([now[0] - design.warming, *now[1:]]))
        truth = held_out.line(design.period, climates, event)
    records = _as_records(regression, design, shortened, members)
    true = _scored(truth.measures, truth.measures)
    promised = held_out.worlds.sum(axis=-1)[..., None] / np.array(design.count_periods)
    scores, counts = [], []
    for name in design.methods:
        intervals, seen = _judge(design, name, records, models, held_out, climates, truth.level)
        estimate, lower, upper = intervals.swapaxes(0, 1)
        miss = np.maximum(np.maximum(lower - true, true - upper), 0)
        score = upper - lower + 2 / (1 - design.confidence) * miss
        terms = miss >= 0, miss == 0, score, upper - lower, estimate - true
        scores.append(np.where(np.isnan(miss), 0.0, terms))
        counts.append(np.where(np.isnan(seen), 0.0, [seen, promised]))
    return np.transpose(scores, (3, 1, 0, 2)), np.transpose(counts, (3, 1, 0, 2, 4))


def _records(design: Design, models: Sources) -> np.ndarray:
    """(cell, model, member): which play the record."""
    first, last = design.period
    shortened = models.in_years((first <= models.years) & (models.years <= last))
    least = np.maximum(shortened.used_years.sum(axis=-1, keepdims=True) / 2, _LEAST_YEARS)
    able = models.runs.padded(shortened.run_sizes, 0) >= least
    if design.baseline:
        today = models.years[last_where(shortened.used_years)][..., None]
        present = models.used & windows(models.years, design.baseline, today)
        able &= has_windows(present, design.baseline)
    has_others = models.usable @ (models.families[:, None] != models.families)
    plays = (able.sum(axis=2) >= design.min_members) & models.usable & has_others
    return np.asarray(plays[..., None] & able & (able.cumsum(axis=2) <= design.max_records))


@np.errstate(all="ignore")
def cross_validate_cells(
    regression: Regression, design: Design, models: Sources
) -> dict[str, np.ndarray]:
    """Means (cell, method, measure) and counts (cell, method, world, period) over the records."""
    is_record = _records(design, models)
    sizes = len(is_record), len(design.methods)
    totals = np.zeros((sizes[0], 5, sizes[1], 3 + regression.is_relative))
    counts = np.zeros((sizes[0], 2, sizes[1], 2, len(design.count_periods)))
    for j in np.flatnonzero(is_record.any(axis=(0, 2))):
        earth = models.select(slice(None), np.array([j]))
        others = models.select(slice(None), np.flatnonzero(models.families != models.families[j]))
        pairs = np.argwhere(is_record[:, j])
        for some in np.split(pairs, range(_RECORDS_AT_ONCE, len(pairs), _RECORDS_AT_ONCE)):
            cells, members = some.T
            terms = _trials(regression, design, earth.select(cells), members, others.select(cells))
            np.add.at(totals, cells, terms[0])
            np.add.at(counts, cells, terms[1])
    n_records = is_record.sum(axis=(1, 2))
    means = (totals[:, 1:] / totals[:, :1]).swapaxes(0, 1)
    return {
        **dict(zip(("coverage", "interval_score", "width", "error"), means, strict=True)),
        "seen": counts[:, 0],
        "promised": counts[:, 1],
        "seen_over_promised": counts[:, 0] / counts[:, 1],
        "n_undefined": n_records[:, None, None] - totals[:, 0],
        "n_records": n_records,
        "n_earths": is_record.any(axis=2).sum(axis=1),
        "status": np.select(
            [~models.usable.any(axis=1), n_records == 0], [Status.NO_DATA, Status.TOO_FEW_MEMBERS]
        ),
    }
