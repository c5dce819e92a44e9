"""The compiled loops over cells: full fits, refits to resamples and to simulations, and scores.

Samples are ragged: cell c has columns ``starts[c]`` to ``starts[c + 1]`` of ``data``, whose first
row is the standardised values and whose others are the covariates.
"""

import math
from typing import NamedTuple

import numpy as np

from xeea.stats.kernels.densities import draw_variates
from xeea.stats.kernels.elementary import exp
from xeea.stats.kernels.jit import helper, inlined, keep_small, kernel, merged
from xeea.stats.kernels.lanes import WIDTH, Lanes, as_lanes, repeat
from xeea.stats.kernels.likelihood import evaluate
from xeea.stats.kernels.moments import match_moments, start_from_variance
from xeea.stats.kernels.solver import copy, minimise
from xeea.stats.kernels.streams import draw_counts
from xeea.stats.kernels.workspace import (
    COVARIATE,
    TREND,
    VALUE,
    WEIGHT,
    Problem,
    Workspace,
)

# Short records can have one maximum inside the bounds and a better one on them.
_SHAPE_STARTS = (0.5, 0.0, 1.0, 0.25, 0.75)
# With this many samples, a maximum at a shape this far inside the bounds is the only one.
_LONG, _WELL_INSIDE = 100, 0.4


class Resamples(NamedTuple):
    """For each replicate, the distinct samples that it holds and how often."""

    samples: np.ndarray
    counts: np.ndarray
    lengths: np.ndarray


@inlined
def _pad(rows: np.ndarray, k: int, length: int) -> int:
    """Fill the last lanes with weightless copies of a real sample. Returns the number of lanes."""
    n = (length + WIDTH - 1) // WIDTH
    for i in range(length, n * WIDTH):
        rows[VALUE, i], rows[WEIGHT, i] = rows[VALUE, 0], 0.0
        for c in range(k):
            rows[COVARIATE + c, i] = rows[COVARIATE + c, 0]
    return n


@helper
def load(data: np.ndarray, start: int, stop: int, rows: np.ndarray) -> int:
    """Put samples in the workspace with weight one. Returns the number of lanes."""
    keep_small()
    k = len(data) - 1
    for i in range(stop - start):
        rows[VALUE, i], rows[WEIGHT, i] = data[0, start + i], 1.0
        for c in range(k):
            rows[COVARIATE + c, i] = data[1 + c, start + i]
    return _pad(rows, k, stop - start)


@merged
def _search(
    problem: Problem, work: Workspace, n: int, count: float, start: np.ndarray, best: np.ndarray
) -> None:
    """Put the best of the minima reached from several shapes in ``best``."""
    theta, last = work.theta, problem.n_params - 1
    low, high = problem.lowest_shape, problem.highest_shape
    n_over_scale = TREND + problem.n_additive
    smallest = math.inf
    for fraction in _SHAPE_STARTS:
        copy(start, theta)
        if problem.has_shape:
            theta[last] = low * (1 - fraction) + high * fraction
        elif smallest < math.inf:
            return
        converged = False
        for stage in range(3):  # with the shape held, then free, then once more to polish
            for _ in range(200):  # widen the scale until every sample has a fair density
                if evaluate(problem, work.rows, n, count, theta, work.sums) < 10.0 * count:
                    break
                for a in range(n_over_scale):
                    theta[a] *= 0.8
            bounds = (theta[last], theta[last]) if stage == 0 else (low, high)
            converged = minimise(problem, work, n, count, bounds[0], bounds[1])
        value = evaluate(problem, work.rows, n, count, theta, work.sums)
        value += 0.5 * problem.shape_penalty * theta[last] ** 2
        if converged and value < smallest - 1e-8:
            smallest = value
            copy(theta, best)


@merged
def _from_one_start(problem: Problem, work: Workspace, n: int, count: float) -> bool:
    """Put the minimum in ``work.theta``. False if it is not surely the best one."""
    low, high, theta = problem.lowest_shape, problem.highest_shape, work.theta
    if not (low < 0.0 < high and start_from_variance(problem, work, n, count)):
        return False
    for _ in range(2):  # once more, to polish
        inside = evaluate(problem, work.rows, n, count, theta, work.sums) < math.inf
        if not (inside and minimise(problem, work, n, count, low, high)):
            return False
    shape = theta[problem.n_params - 1]
    return not problem.has_shape or low + _WELL_INSIDE < shape < high - _WELL_INSIDE


@merged
def _tabulate(
    key: np.uint64, block_length: int, units: np.ndarray, unit_counts: np.ndarray, table: Resamples
) -> None:
    for replicate in range(len(table.lengths)):
        draw_counts(key, replicate, block_length, unit_counts)
        length = 0
        for i in range(len(units)):
            table.samples[replicate, length] = i
            table.counts[replicate, length] = unit_counts[units[i]]
            length += unit_counts[units[i]] > 0
        table.lengths[replicate] = length


@merged
def _load_resample(
    data: np.ndarray,
    start: int,
    table: Resamples,
    replicate: int,
    terms: np.ndarray,
    work: Workspace,
) -> tuple[int, float]:
    """Load a resample, and add up its samples' ``terms``, which saves its first pass."""
    rows, length = work.rows, table.lengths[replicate]
    samples, counts = table.samples[replicate], table.counts[replicate]
    values, first_covariate = data[0, start:], data[1, start:]
    sums, lanes = as_lanes(work.sums), as_lanes(terms)
    count = 0
    low = high = repeat(0.0)
    for j in range(length):
        i, weight = samples[j], float(counts[j])
        rows[VALUE, j], rows[COVARIATE, j], rows[WEIGHT, j] = values[i], first_covariate[i], weight
        count += counts[j]
        low += weight * lanes[i, 0]
        high += weight * lanes[i, 1]
    sums[0], sums[1] = low, high
    for c in range(1, len(data) - 1):
        for j in range(length):
            rows[COVARIATE + c, j] = data[1 + c, start + samples[j]]
    for part in range(2, len(sums)):
        low = repeat(0.0)
        for j in range(length):
            low += float(counts[j]) * lanes[samples[j], part]
        sums[part] = low
    return _pad(rows, len(data) - 1, length), float(count)


@kernel
def fit_and_resample(
    problem: Problem,
    data: np.ndarray,
    starts: np.ndarray,
    units: np.ndarray,
    n_units: np.ndarray,
    new_pattern: np.ndarray,
    key: np.uint64,
    block_length: int,
    work: Workspace,
    table: Resamples,
    unit_counts: np.ndarray,
    terms: np.ndarray,
    estimates: np.ndarray,
    objectives: np.ndarray,
) -> None:
    """Fill ``estimates[cell]`` with the full fit and then its replicates. Failures are skipped.

    A resample draws ``n_units[cell]`` units; ``units`` says to which each sample belongs. Draws
    are tabulated anew only in cells where ``new_pattern`` says that these differ from the last.
    """
    low, high, p = problem.lowest_shape, problem.highest_shape, problem.n_params
    for cell in range(len(estimates)):
        start, stop, full = starts[cell], starts[cell + 1], estimates[cell, 0]
        if new_pattern[cell]:
            _tabulate(key, block_length, units[start:stop], unit_counts[: n_units[cell]], table)
        n, count = load(data, start, stop, work.rows), float(stop - start)
        if problem.by_moments or count < _LONG or not _from_one_start(problem, work, n, count):
            if not match_moments(problem, work, n, count):
                continue
            if problem.by_moments:
                copy(work.theta, full)
            else:
                copy(work.theta, terms[0])
                _search(problem, work, n, count, terms[0, :p], full)
        else:
            copy(work.theta, full)
        if math.isnan(full[0]):
            continue
        objectives[cell] = evaluate(problem, work.rows, n, count, full, work.sums)

        for i in range(stop - start if len(table.lengths) else 0):
            load(data, start + i, start + i + 1, work.rows)
            evaluate(problem, work.rows, np.int64(1), 1.0, full, terms[i])
        for replicate in range(len(table.lengths)):
            n, count = _load_resample(data, start, table, replicate, terms, work)
            if table.lengths[replicate] <= p:
                continue
            if problem.by_moments:
                found = match_moments(problem, work, n, count)
            else:
                copy(full, work.theta)
                found = minimise(problem, work, n, count, low, high)
            if found:
                copy(work.theta, estimates[cell, 1 + replicate])


@inlined
def _load_simulation(shape: float, variates: Lanes, given: Lanes, rows: Lanes) -> None:
    for i in range(len(variates)):
        reduced = variates[i]
        if abs(shape) > 1e-8:
            reduced = (exp(shape * reduced) - 1.0) * (1.0 / shape)
        rows[VALUE, i] = given[0, i] + given[1, i] * reduced
    for c in range(len(given) - 2):
        for i in range(len(variates)):
            rows[COVARIATE + c, i] = given[2 + c, i]


@kernel
def simulate_and_refit(
    problem: Problem,
    given: np.ndarray,
    length: int,
    truth: np.ndarray,
    key: np.uint64,
    work: Workspace,
    variates: np.ndarray,
    estimates: np.ndarray,
    simulated: np.ndarray,
) -> None:
    """Fill ``estimates[cell]`` with fits to simulated samples. Failures are skipped.

    ``given[cell]`` holds the location, the scale and the covariates of ``length`` samples, padded.
    Cells share their variates. Samples are kept in as many rows as ``simulated[cell]`` has.
    """
    n, count = len(variates) // WIDTH, float(length)
    low, high = problem.lowest_shape, problem.highest_shape
    for i in range(len(variates)):
        work.rows[WEIGHT, i] = i < length
    for refit in range(estimates.shape[1]):
        draw_variates(problem.density, key, refit * length, length, variates)
        for cell in range(len(estimates)):
            shape = truth[cell, -1] if problem.has_shape else 0.0
            _load_simulation(shape, as_lanes(variates), as_lanes(given[cell]), as_lanes(work.rows))
            for i in range(length if refit < simulated.shape[1] else 0):
                simulated[cell, refit, i] = work.rows[VALUE, i]
            if problem.by_moments:
                found = match_moments(problem, work, n, count)
            else:
                copy(truth[cell], work.theta)
                found = evaluate(problem, work.rows, n, count, work.theta, work.sums) < math.inf
                found = found and minimise(problem, work, n, count, low, high)
            if found:
                copy(work.theta, estimates[cell, refit])


@kernel
def member_sums(
    problem: Problem,
    values: np.ndarray,
    used: np.ndarray,
    owners: np.ndarray,
    covariates: np.ndarray,
    theta: np.ndarray,
    work: Workspace,
    out: np.ndarray,
) -> None:
    """Fill ``out[cell, run]`` as `evaluate` fills its sums; NaN outside the support.

    ``values`` are (cell, run, year). ``owners`` give each run's source and member, by which
    ``covariates`` are (covariate, cell, source, member, year).
    """
    rows, k = work.rows, len(covariates)
    for cell in range(len(values)):
        for run in range(values.shape[1]):
            source, member, length = owners[0, run], owners[1, run], 0
            for year in range(values.shape[2]):
                if used[cell, run, year]:
                    rows[VALUE, length], rows[WEIGHT, length] = values[cell, run, year], 1.0
                    for c in range(k):
                        rows[COVARIATE + c, length] = covariates[c, cell, source, member, year]
                    length += 1
            if length:
                n, own = _pad(rows, k, length), theta[cell, source]
                inside = evaluate(problem, rows, n, float(length), own, work.sums) < math.inf
                for a in range(out.shape[2]):
                    out[cell, run, a] = work.sums[a] if inside else math.nan
