"""The perfect-model test: a model plays the Earth, and each of its members the observed record."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xeea.stats.fitting.bootstrap import Resampling, fit_cells, fit_without_resampling
from xeea.stats.fitting.sources import Sources
from xeea.stats.kernels.streams import stream_key
from xeea.stats.methods import METHODS
from xeea.stats.methods.method import Options
from xeea.stats.model.measures import (
    CHANGE,
    RATIO,
    RELATIVE_CHANGE,
    Climates,
    Event,
    attribution_measures,
)
from xeea.stats.model.regression import Regression
from xeea.stats.model.status import Status
from xeea.stats.study.estimates import attribute_cells
from xeea.stats.study.pooled_cells import align_and_pool
from xeea.stats.study.scenarios import Scenarios
from xeea.stats.study.synthesis import answer

RECORD_ALONE = "observations"
LOG_RATIO_CAP = np.log(1e4)  # so that an infinite bound has a score
_RECORDS_AT_ONCE = 16
_LEAST_YEARS = 20


class Design(NamedTuple):
    methods: tuple[str, ...]
    return_period: float
    warming: float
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


def _intervals(
    regression: Regression,
    design: Design,
    method: str,
    records: Sources,
    models: Sources,
    questions: list[Scenarios],
) -> np.ndarray:
    """(measure, stat, record)."""
    options = Options(method, confidence=design.confidence, seed=design.seed)
    found = np.empty((2, len(records.status), 3, 3 + regression.is_relative))
    if method == RECORD_ALONE:
        for rows, asked in zip(found, questions, strict=True):
            rows[:] = attribute_cells(regression, options, records, asked)["measures"][..., 0, 0]
    else:
        if METHODS[method].approximate_models:
            models = replace(models, draws=models.draws[..., :1])
        every = np.ones(models.status.shape, bool)
        for study in align_and_pool(regression, options, records, models, every, questions[0]):
            for rows, asked in zip(found, questions, strict=True):
                asking = study._replace(scenarios=asked.select(study.cells))
                rows[study.cells] = answer(asking, 0)["measures"][..., -1]
    return _scored(*found.transpose(0, 3, 2, 1))


def _as_records(
    regression: Regression, design: Design, earth: Sources, cells: np.ndarray, members: np.ndarray
) -> Sources:
    """Each member fitted alone, as a cell of one product."""
    values = np.where(earth.used[cells, 0, members], earth.values[cells, 0, members], np.nan)
    covariates = earth.covariates[:, cells, 0, np.minimum(members, earth.covariates.shape[3] - 1)]
    key = stream_key(design.seed, "record", *earth.names)
    resampling = Resampling.of_samples(~np.isnan(values), design.n_boot, key, 1)
    fits = fit_cells(regression, values, covariates, resampling, _LEAST_YEARS)
    return replace(
        earth.select(cells),
        draws=fits.draws[:, :, None],
        status=fits.status[:, None],
        values=values[:, None, None],
        used=~np.isnan(values[:, None, None]),
        covariates=covariates[:, :, None, None],
    )


def _truth(
    regression: Regression, design: Design, earth: Sources
) -> tuple[np.ndarray, list[Scenarios]]:
    """From all members: the true measures (measure, cell), and both questions."""
    values = np.where(earth.used, earth.values, np.nan)[:, 0]
    covariates = np.broadcast_to(earth.covariates[:, :, 0], (len(earth.covariates), *values.shape))
    flat = len(values), -1
    params = fit_without_resampling(
        regression, values.reshape(flat), covariates.reshape(len(covariates), *flat)
    )
    today = earth.today(None)[..., 0]
    past = np.vstack([today[0] - design.warming, *today[1:]])
    event = Event(log_exceedance=-np.log(design.return_period))
    measures, level = attribution_measures(regression, params, Climates(today, past), event)
    each = np.ones((len(level), 1))
    climates = {("factual", c): value[:, None] for c, value in enumerate(today)}
    climates["warming", 0] = design.warming * each
    events = {"return_period": design.return_period * each, "threshold": level[:, None]}
    questions = [Scenarios(None, {(name, 0): v} | climates) for name, v in events.items()]
    return _scored(measures, measures), questions


@np.errstate(all="ignore")
def cross_validate_cells(
    regression: Regression, design: Design, models: Sources
) -> dict[str, np.ndarray]:
    """Means over the records, as arrays (cell, method, measure)."""
    first, last = design.period
    shortened = models.in_years((first <= models.years) & (models.years <= last))
    least = np.maximum(shortened.used_years.sum(axis=-1, keepdims=True) / 2, _LEAST_YEARS)
    long_enough = shortened.member_sizes >= least
    has_others = models.usable @ (models.families[:, None] != models.families)
    plays = (long_enough.sum(axis=2) >= design.min_members) & models.usable & has_others
    is_record = plays[..., None] & long_enough & (long_enough.cumsum(axis=2) <= design.max_records)

    totals = np.zeros((4, len(plays), len(design.methods), 3 + regression.is_relative))
    for j in np.flatnonzero(plays.any(axis=0)):
        earth = shortened.select(slice(None), np.array([j]))
        others = models.select(slice(None), np.flatnonzero(models.families != models.families[j]))
        truth, questions = _truth(regression, design, earth)
        pairs = np.argwhere(is_record[:, j])
        for some in np.split(pairs, range(_RECORDS_AT_ONCE, len(pairs), _RECORDS_AT_ONCE)):
            cells, members = some.T
            records = _as_records(regression, design, earth, cells, members)
            sides = records, others.select(cells), [asked.select(cells) for asked in questions]
            for number, method in enumerate(design.methods):
                _, lower, upper = _intervals(regression, design, method, *sides).swapaxes(0, 1)
                miss = np.maximum(np.maximum(lower - truth[:, cells], truth[:, cells] - upper), 0)
                width = np.where(np.isnan(miss), np.nan, upper - lower)
                score = width + 2 / (1 - design.confidence) * miss
                for total, term in zip(totals, (miss >= 0, miss == 0, score, width), strict=True):
                    np.add.at(total[:, number], cells, np.where(np.isnan(miss), 0.0, term).T)
    n_records = is_record.sum(axis=(1, 2))
    return {
        **dict(zip(("coverage", "interval_score", "width"), totals[1:] / totals[0], strict=True)),
        "n_undefined": n_records[:, None, None] - totals[0],
        "n_records": n_records,
        "n_earths": plays.sum(axis=1),
        "status": np.select(
            [~models.usable.any(axis=1), n_records == 0], [Status.NO_DATA, Status.TOO_FEW_MEMBERS]
        ),
    }
