"""Draws from a record's exact likelihood times its priors, by importance sampling.

Parameters are the additive ones (shape, location, log scale, trends), and a lane is a proposal.
Proposals come from Student's t, which stands in for the likelihood, times the models' population.
That product is drawn one parameter at a time, so a record far from the models costs no more.
"""

import math
from typing import NamedTuple

import numpy as np

from xeea.stats.kernels.densities import minus_log_density
from xeea.stats.kernels.elementary import exp, log
from xeea.stats.kernels.jit import helper, kernel, merged
from xeea.stats.kernels.lanes import WIDTH, Lanes, absolute, as_lanes, if_less, repeat, sqrt, total
from xeea.stats.kernels.links import reduced_variate
from xeea.stats.kernels.workspace import Problem

FREEDOM = 8  # of the proposals: enough to follow a skewed likelihood, and to waste few
ROUND = 16 * WIDTH
_NEVER = -1e300
_NEGLIGIBLE = 1e-8  # share of the population


class Target(NamedTuple):
    """Arrays that start with the cell."""

    samples: np.ndarray  # (sample, weight or value or covariates); no weight, no sample
    prior_mean: np.ndarray
    prior_precision: np.ndarray
    between: np.ndarray  # the variance of the Earth's parameters about the record's
    population: np.ndarray  # (parameter, normal, weight or mean or variance); no weights, flat
    centre: np.ndarray  # of Student's t
    root: np.ndarray  # the Cholesky factor of its scale, with the parameters as they are drawn


class Points(NamedTuple):
    """Shared by all cells. The last axis runs over the proposals."""

    order: np.ndarray  # in which the parameters are drawn, the warming trend first
    mixing: np.ndarray  # the variance that makes a normal Student's t
    uniform: np.ndarray
    normal: np.ndarray
    own_normal: np.ndarray


class Scratch(NamedTuple):
    lanes: np.ndarray  # the record's parameters, the Earth's, whitened ones; shares of the normals
    proposals: np.ndarray  # (parameter, proposal)
    weights: np.ndarray
    bins: np.ndarray
    ranked: np.ndarray
    starts: np.ndarray


@helper
def _minus_log_likelihood(problem: Problem, samples: np.ndarray, params: Lanes) -> Lanes:
    """Up to a constant; huge where a sample is impossible or the shape out of bounds."""
    first = int(problem.has_shape)
    shape, result = repeat(0.0), repeat(0.0)
    if problem.has_shape:
        shape = if_less(absolute(params[0]), 1e-7, 1e-7, params[0])
        result = if_less(params[0], problem.lowest_shape, -_NEVER, result)
        result = if_less(problem.highest_shape, params[0], -_NEVER, result)
    inverse, precision = 1.0 / shape, problem.sign * exp(0.0 - params[first + 1])
    for i in range(len(samples)):
        if samples[i, 0] > 0.0:
            z, log_scale = reduced_variate(problem, samples, i, params, precision)
            term = minus_log_density(problem.density, z, shape, inverse)
            result += samples[i, 0] * (term + log_scale)
    return result


@merged
def _pick(
    normals: np.ndarray, mean: Lanes, variance: Lanes, uniform: Lanes, shares: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """One of the population's normals, by how well it explains N(``mean``, ``variance``).

    Returns its mean and variance, and the log of how well they all do.
    """
    widest = len(normals) - 1
    while normals[widest, 0] < _NEGLIGIBLE:
        widest -= 1
    gap = mean - normals[widest, 1]
    least = 0.5 * gap * gap / (variance + normals[widest, 2])  # so that not all can underflow
    evidence = repeat(0.0)
    for k in range(widest + 1):
        shares[k] = evidence
        if normals[k, 0] >= _NEGLIGIBLE:
            gap, precision = mean - normals[k, 1], 1.0 / (variance + normals[k, 2])
            evidence += normals[k, 0] * sqrt(precision) * exp(least - 0.5 * gap * gap * precision)
    centre = spread = repeat(0.0)
    for k in range(widest + 1):
        centre = if_less(shares[k], uniform * evidence, normals[k, 1], centre)
        spread = if_less(shares[k], uniform * evidence, normals[k, 2], spread)
    return centre, spread, log(evidence) - least


@merged
def _propose(
    problem: Problem, target: Target, cell: int, points: Points, v: int, scratch: Scratch
) -> Lanes:
    """Fill in the lanes numbered ``v`` of the proposals. Returns their log weights."""
    d, lanes = problem.n_params, as_lanes(scratch.lanes)
    record, earth, white, shares = lanes[0], lanes[1], lanes[2], lanes[3]
    mixing, root = as_lanes(points.mixing)[v], target.root[cell]
    log_weight = distance = repeat(0.0)
    apart = False
    for b in range(d):
        a = points.order[b]
        mean, variance = repeat(target.centre[cell, a]), mixing * (root[b, b] * root[b, b])
        for before in range(b):
            mean += root[b, before] * white[before]
        between, normals = target.between[cell, a], target.population[cell, a]
        normal, own = as_lanes(points.normal)[a, v], as_lanes(points.own_normal)[a, v]
        if normals[0, 2] > 0.0:
            uniform = as_lanes(points.uniform)[a, v]
            centre, spread, evidence = _pick(normals, mean, variance + between, uniform, shares)
            log_weight += evidence
            kept = (spread + between) / (spread + between + variance)
            record[a] = centre + kept * (mean - centre) + sqrt(kept * variance) * normal
            pull = between / (spread + between)
            earth[a] = record[a] + pull * (centre - record[a]) + sqrt(pull * spread) * own
        else:
            record[a] = mean + sqrt(variance) * normal
            earth[a] = record[a] + math.sqrt(between) * own
        white[b] = (record[a] - mean) * (1.0 / root[b, b])
        distance += white[b] * white[b]
        as_lanes(scratch.proposals)[a, v] = earth[a]
        apart |= between > 0.0
    log_weight += 0.5 * (FREEDOM + d) * log(FREEDOM + distance)
    for a in range(d):
        for b in range(d):
            if target.prior_precision[cell, a, b] != 0.0:
                gap, other = (
                    record[a] - target.prior_mean[cell, a],
                    record[b] - target.prior_mean[cell, b],
                )
                log_weight -= 0.5 * target.prior_precision[cell, a, b] * gap * other
    log_weight -= _minus_log_likelihood(problem, target.samples[cell], record)
    if apart:  # the Earth too must allow what was seen
        allows = _minus_log_likelihood(problem, target.samples[cell], earth)
        log_weight = if_less(allows, 1e100, log_weight, _NEVER)
    return if_less(-1e100, log_weight, log_weight, _NEVER)


@merged
def _resample(sign: float, trend: int, count: int, scratch: Scratch, out: np.ndarray) -> None:
    """Systematically, and in the order of the trend, whose quantiles then take no more noise."""
    values, weights, starts = scratch.proposals[trend], scratch.weights, scratch.starts
    whole = mean = variance = 0.0
    for i in range(count):
        whole += weights[i]
        mean += weights[i] * values[i]
    mean /= whole
    for i in range(count):
        variance += weights[i] * (values[i] - mean) ** 2
    factor, n_bins = sign / (2 * math.sqrt(variance / whole) + 1e-300), len(starts) - 1
    for b in range(len(starts)):
        starts[b] = 0
    for i in range(count):
        z = (values[i] - mean) * factor
        share = 0.5 + 0.5 * z / (1.0 + abs(z))
        scratch.bins[i] = min(int(share * n_bins), n_bins - 1) if share >= 0.0 else 0
        starts[scratch.bins[i] + 1] += 1
    for b in range(n_bins):
        starts[b + 1] += starts[b]
    for i in range(count):
        scratch.ranked[starts[scratch.bins[i]]] = i
        starts[scratch.bins[i]] += 1
    rank, reached = 0, weights[scratch.ranked[0]]
    for draw in range(out.shape[1]):
        while reached < (draw + 0.5) * whole / out.shape[1]:
            rank += 1
            reached += weights[scratch.ranked[rank]]
        for a in range(len(out)):
            out[a, draw] = scratch.proposals[a, scratch.ranked[rank]]


@kernel
def draw(
    problem: Problem,
    target: Target,
    points: Points,
    wanted: float,
    scratch: Scratch,
    out: np.ndarray,
    worth: np.ndarray,
) -> None:
    """Fill ``out[cell]`` (parameter, draw), proposing until that is worth ``wanted`` draws.

    ``worth[cell]`` gets Kish's effective size and the number of proposals.
    """
    weights = as_lanes(scratch.weights)
    for cell in range(len(out)):
        top, first, second, count = _NEVER, 0.0, 1.0, 0
        while count < len(points.mixing) and first * first < wanted * second:
            for v in range(count // WIDTH, (count + ROUND) // WIDTH):
                weights[v] = _propose(problem, target, cell, points, v, scratch)
            before = top
            for i in range(count, count + ROUND):
                top = max(top, scratch.weights[i])
            if top > _NEVER:
                first, second = first * math.exp(before - top), second * math.exp(before - top) ** 2
                for v in range(count // WIDTH, (count + ROUND) // WIDTH):
                    weight = if_less(weights[v], top - 300.0, 0.0, exp(weights[v] - top))
                    first, second = first + total(weight), second + total(weight * weight)
            count += ROUND
        worth[cell, 0], worth[cell, 1] = first * first / second, count
        if first > 0.0:
            for v in range(count // WIDTH):
                weights[v] = if_less(weights[v], top - 300.0, 0.0, exp(weights[v] - top))
            _resample(problem.sign, points.order[0], count, scratch, out[cell])
