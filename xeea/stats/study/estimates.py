"""Rows of a result: each source's measures with their intervals and status."""

from typing import NamedTuple

import numpy as np

from xeea.stats.fitting.intervals import expectation, interval, sign_p_value
from xeea.stats.fitting.sources import Sources
from xeea.stats.methods import PREDICTIVE_METHOD
from xeea.stats.methods.method import Options
from xeea.stats.model.measures import (
    CHANGE,
    RATIO,
    RETURN_PERIOD,
    Climates,
    Event,
    attribution_measures,
)
from xeea.stats.model.regression import Regression
from xeea.stats.model.status import Status
from xeea.stats.study.pooled_cells import in_batches
from xeea.stats.study.scenarios import Scenarios


class Estimates(NamedTuple):
    """Every array ends in the axes (cell, source)."""

    measures: np.ndarray  # (stat, measure, ...), on the scale of the synthesis
    event_level: np.ndarray
    p_value: np.ndarray
    n_undefined: np.ndarray
    extrapolated: np.ndarray
    status: np.ndarray
    expected: np.ndarray  # logs of the mean probability in both climates, and of their ratio
    ruled_out: np.ndarray  # (climate, ...): the share of replicates with a probability of 0
    departure: np.ndarray  # (stat, ...) of the counterfactual; NaN if that is the line

    @classmethod
    def plain(cls, measures: np.ndarray, p_value: np.ndarray, status: np.ndarray) -> "Estimates":
        """Of rows that have no replicates."""
        none, unknown = np.zeros(status.shape, int), np.full((3, *status.shape), np.nan)
        return cls(
            measures, unknown[0], p_value, none, none > 0, status, unknown, unknown[:2], unknown
        )

    @classmethod
    def join(cls, *parts: "Estimates") -> "Estimates":
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))

    def with_period(self, period: np.ndarray, where: np.ndarray | bool = True) -> "Estimates":
        """With the log return period (stat, cell, source) of another row."""
        measures = self.measures.copy()
        measures[:, RETURN_PERIOD] = np.where(where, period, measures[:, RETURN_PERIOD])
        return self._replace(measures=measures)

    def where(self, keep: np.ndarray, other: "Estimates") -> "Estimates":
        return Estimates(*(np.where(keep, *pair) for pair in zip(self, other, strict=True)))

    def turned_round(self) -> "Estimates":
        """Today was the factual climate and the future the other: give the future over today."""
        expected = np.stack([*self.expected[:2], -self.expected[2]])
        turned = self._replace(measures=-self.measures[[0, 2, 1]], expected=expected)
        return turned.with_period(self.measures[:, RETURN_PERIOD])

    def by_cell(self) -> dict[str, np.ndarray]:
        return {name: np.moveaxis(array, -2, 0) for name, array in self._asdict().items()}


def estimate_measures(
    regression: Regression,
    options: Options,
    draws: np.ndarray,
    fit_status: np.ndarray,
    climates: Climates,
    event: Event,
    observed_level: np.ndarray | None = None,
    why_no_event: np.ndarray | int = Status.NO_EVENT_VALUE,
    departure: np.ndarray | None = None,
) -> Estimates:
    """Evaluate ``draws`` (parameter, cell, source, draw). A ``departure`` of NaN is none."""
    displacement = None if departure is None else np.nan_to_num(departure)
    measures, level, other = attribution_measures(
        regression, draws, climates, event, observed_level, displacement
    )
    stats, undefined = interval(measures, options.confidence, options.interval)
    stats[:, RETURN_PERIOD] = np.maximum(stats[:, RETURN_PERIOD], 0.0)
    usable = ~np.isnan(draws[0, ..., 0])
    stats[:, :, ~usable] = np.nan
    undefined_ratio = np.isnan(stats[0, RATIO])
    status = np.select(
        [
            ~usable,
            np.isnan(climates.factual + climates.counterfactual).any(axis=0)[..., 0],
            np.isnan(level[..., 0]),
            undefined_ratio,
            np.isnan(stats[1, RATIO]) & (draws.shape[-1] > 1),
        ],
        [
            fit_status,
            Status.NO_EVENT_VALUE,
            why_no_event,
            Status.EVENT_OUTSIDE_SUPPORT,
            Status.TOO_FEW_REPLICATES,
        ],
        fit_status,
    )
    p_value = np.where(undefined_ratio, np.nan, sign_p_value(measures[CHANGE, ..., 1:]))
    rows = Estimates.plain(stats, p_value, status)._replace(
        event_level=np.where(usable, level[..., 0], np.nan), n_undefined=undefined[RATIO] * usable
    )
    if departure is not None:
        rows = rows._replace(departure=interval(departure, options.confidence, options.interval)[0])
    if options.method == PREDICTIVE_METHOD:
        both = np.stack([-measures[RETURN_PERIOD, ..., 1:], other[..., 1:]])
        means, ruled_out = expectation(both)
        rows = rows._replace(expected=np.stack([*means, means[0] - means[1]]), ruled_out=ruled_out)
    return rows


def source_estimates(
    regression: Regression,
    options: Options,
    sources: Sources,
    climates: Climates,
    event: Event,
    observed_level: np.ndarray | None = None,
    why_no_event: np.ndarray | int = Status.NO_EVENT_VALUE,
    departure: np.ndarray | None = None,
) -> Estimates:
    """The sources' own measures."""
    rows = estimate_measures(
        regression,
        options,
        sources.draws,
        sources.status,
        climates,
        event,
        observed_level,
        why_no_event,
        departure,
    )
    far = sources.far_outside_range(*(climate[..., 0] for climate in climates))
    return rows._replace(extrapolated=far & sources.usable)


def stack_scenarios(scenarios: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {name: np.stack([one[name] for one in scenarios], axis=-1) for name in scenarios[0]}


def gather_cells(
    batches: list[tuple[np.ndarray, dict[str, np.ndarray]]],
) -> dict[str, np.ndarray]:
    """Put the results of batches back in the order of their cells."""
    order = np.argsort(np.concatenate([cells for cells, _ in batches]))
    return {
        name: np.concatenate([arrays[name] for _, arrays in batches])[order]
        for name in batches[0][1]
    }


@np.errstate(all="ignore")
def attribute_cells(
    regression: Regression, options: Options, sources: Sources, scenarios: Scenarios
) -> dict[str, np.ndarray]:
    """Each source's own measures, as arrays (cell, ..., source, scenario)."""
    batches = []
    for cells in in_batches(np.arange(len(sources.status)), sources):
        some, asked = sources.select(cells), scenarios.select(cells)
        today, answers = asked.own_today(some), []
        for scenario in range(scenarios.size):
            climates = asked.climates(scenario, today)
            rows = source_estimates(
                regression, options, some, climates, asked.event(scenario, some)
            )
            rows = rows.turned_round() if scenarios.is_future(scenario) else rows
            both = {name: c[..., 0].swapaxes(0, 1) for name, c in climates._asdict().items()}
            answers.append(rows.by_cell() | both)
        batches.append((cells, stack_scenarios(answers)))
    return gather_cells(batches)
