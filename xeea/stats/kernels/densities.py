"""Densities of the reduced variate z: their derivatives, L-moments and random variates."""

import math

import numpy as np

from xeea.stats.kernels.elementary import exp, log
from xeea.stats.kernels.jit import inlined
from xeea.stats.kernels.lanes import Lanes, absolute, as_lanes, if_less, repeat, total
from xeea.stats.kernels.streams import uniform
from xeea.stats.kernels.workspace import (
    BY_Z,
    BY_Z_SHAPE,
    BY_Z_Z,
    GUMBEL_VARIATE,
    REDUCED,
    WEIGHT,
    Problem,
)

GEV, GUMBEL, NORMAL = range(3)

_LN2, _LN3 = math.log(2), math.log(3)
_SMALL_SHAPE = 2e-3
_SERIES_RADIUS = 0.02
_SERIES = tuple((-1) ** k * (k + 1) * (k + 2) / (k + 3) for k in range(8, -1, -1))
_LOG_SQRT_2PI = math.log(2 * math.pi) / 2


@inlined
def gumbel_variates(rows: Lanes, n: int, shape: float) -> bool:
    """Fill in y = log(1 + shape z) / shape. False if a sample lies outside the support."""
    outside = repeat(0.0)
    inverse = 1.0 / shape
    for i in range(n):
        t = 1.0 + shape * rows[REDUCED, i]
        outside = if_less(1e-300, t, outside, 1.0)
        rows[GUMBEL_VARIATE, i] = log(t) * inverse
    return total(outside) == 0.0


@inlined
def with_shape(rows: Lanes, n: int, shape: float) -> tuple[float, float, float]:
    """Differentiate (1 + shape) y + exp(-y). Returns its sum, and two derivatives by shape."""
    value = by_shape = by_shape_shape = repeat(0.0)
    inverse = 1.0 / shape
    for i in range(n):
        z, y, weight = rows[REDUCED, i], rows[GUMBEL_VARIATE, i], rows[WEIGHT, i]
        r = 1.0 / (1.0 + shape * z)
        zr = z * r
        dy = (zr - y) * inverse
        ddy = (zr * zr + 2.0 * dy) * -inverse
        if abs(shape) < _SMALL_SHAPE:
            # The quotients above cancel; the same relations run backwards from a series do not.
            u = shape * z
            series = repeat(0.0)
            for coefficient in _SERIES:
                series = series * u + coefficient
            ddy = if_less(absolute(u), _SERIES_RADIUS, series * z * z * z, ddy)
            dy = if_less(absolute(u), _SERIES_RADIUS, -0.5 * (zr * zr + shape * ddy), dy)
            y = if_less(absolute(u), _SERIES_RADIUS, zr - shape * dy, y)
        e = exp(0.0 - y)
        by_y = (1.0 + shape) - e
        by_y_shape = 1.0 + e * dy
        value += weight * ((1.0 + shape) * y + e)
        by_shape += weight * (y + by_y * dy)
        by_shape_shape += weight * (dy + dy * by_y_shape + by_y * ddy)
        weighted = weight * r
        rows[BY_Z, i] = weighted * by_y
        rows[BY_Z_Z, i] = weighted * r * (e - shape * by_y)
        rows[BY_Z_SHAPE, i] = weighted * (by_y_shape - by_y * zr)
    return total(value), total(by_shape), total(by_shape_shape)


@inlined
def without_shape(density: int, rows: Lanes, n: int) -> float:
    value = repeat(0.0)
    for i in range(n):
        z, weight = rows[REDUCED, i], rows[WEIGHT, i]
        if density == GUMBEL:
            e = exp(0.0 - z)
            value += weight * (z + e)
            rows[BY_Z, i] = weight * (1.0 - e)
            rows[BY_Z_Z, i] = weight * e
        else:
            value += weight * (0.5 * z * z + _LOG_SQRT_2PI)
            rows[BY_Z, i] = weight * z
            rows[BY_Z_Z, i] = weight
    return total(value)


@inlined
def minus_log_density(density: int, z: Lanes, shape: Lanes, inverse_shape: Lanes) -> Lanes:
    """Up to a constant, and huge outside the support. A GEV's ``shape`` must not be zero."""
    if density == NORMAL:
        return 0.5 * z * z
    if density == GUMBEL:
        return z + exp(0.0 - z)
    t = 1.0 + shape * z
    y = log(t) * inverse_shape
    return if_less(1e-300, t, (1.0 + shape) * y + exp(0.0 - y), 1e300)


@inlined
def _shape_from_skewness(skewness: float) -> float:
    """Solve (3^shape - 1) / (2^shape - 1) = (3 + skewness) / 2 by Newton's method on its log."""
    target = math.log((3 + skewness) / 2)
    shape = 0.1
    for _ in range(50):
        if abs(shape) < 1e-6:
            slope = (_LN3 - _LN2) / 2
            value = math.log(_LN3 / _LN2) + slope * shape
        else:
            three, two = math.expm1(shape * _LN3), math.expm1(shape * _LN2)
            value = math.log(three / two)
            slope = _LN3 * (1 + 1 / three) - _LN2 * (1 + 1 / two)
        step = (target - value) / slope
        shape += step
        if abs(step) < 1e-10 or shape < -10.0:
            break
    return shape


@inlined
def from_l_moments(
    problem: Problem, mean: float, spread: float, third: float
) -> tuple[float, float, float]:
    """The location, scale and shape that have these first three L-moments."""
    if problem.density == NORMAL:
        return mean, spread * math.sqrt(math.pi), 0.0
    shape = 0.0
    if problem.density == GEV:
        shape = _shape_from_skewness(max(third / spread, -0.999))
        shape = min(max(shape, problem.lowest_shape), problem.highest_shape)
    if abs(shape) < 1e-8:
        scale = spread / _LN2
        return mean - np.euler_gamma * scale, scale, shape
    gamma = math.gamma(1 - min(shape, 0.999))  # the mean is infinite from shape 1
    scale = spread * shape / (gamma * math.expm1(shape * _LN2))
    return mean - scale * (gamma - 1) / shape, scale, shape


@inlined
def draw_variates(density: int, key: np.uint64, first: int, length: int, out: np.ndarray) -> None:
    """Standard normal or Gumbel variates; the padding repeats the first."""
    if density == NORMAL:
        for i in range(length):
            radius = math.sqrt(-2.0 * math.log(uniform(key, 2 * (first + i))))
            out[i] = radius * math.cos(2.0 * math.pi * uniform(key, 2 * (first + i) + 1))
    else:
        lanes = as_lanes(out)
        for i in range(len(out)):
            out[i] = uniform(key, first + i)
        for _ in range(2):
            for i in range(len(lanes)):
                lanes[i] = 0.0 - log(lanes[i])
    for i in range(length, len(out)):
        out[i] = out[0]
