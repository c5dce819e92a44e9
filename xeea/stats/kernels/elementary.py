"""exp and log on lanes. Calls to libm would stop the likelihood loop from vectorising."""

import math

from xeea.stats.kernels.jit import inlined
from xeea.stats.kernels.lanes import Lanes, add_bits, if_less, shift_bits

EXP_LIMIT = 708.0

# ln 2 in two parts; the first has so few digits that its product with an exponent is exact.
_LN2_HIGH = 0.693145751953125
_LN2_LOW = 1.4286068203094173e-06
_LOG2_E = 1 / math.log(2)
# Adding this rounds to an integer, and leaves that integer plus the exponent bias in the low bits.
_ROUNDER = 1.5 * 2.0**52 + 1023
_TWO_52 = 2.0**52
_SQRT_HALF = math.sqrt(0.5)
_E = tuple(1 / math.factorial(k) for k in range(13))
_L = tuple(2 / (2 * k + 3) for k in range(9))


@inlined
def exp(x: Lanes) -> Lanes:
    """Taylor series after taking out powers of two. Saturates beyond ``EXP_LIMIT``."""
    x = if_less(EXP_LIMIT, x, EXP_LIMIT, x)
    x = if_less(x, -EXP_LIMIT, -EXP_LIMIT, x)
    rounded = x * _LOG2_E + _ROUNDER
    power = rounded - _ROUNDER
    r = x - power * _LN2_HIGH - power * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = _E[1] + _E[2] * r + r2 * (_E[3] + _E[4] * r)
    middle = _E[5] + _E[6] * r + r2 * (_E[7] + _E[8] * r)
    high = _E[9] + _E[10] * r + r2 * (_E[11] + _E[12] * r)
    return (1.0 + r * (low + r4 * (middle + r4 * high))) * shift_bits(rounded, 52)


@inlined
def log(x: Lanes) -> Lanes:
    """The series of 2 artanh((m - 1) / (m + 1)) for the mantissa m. For positive normal floats."""
    exponent = shift_bits(add_bits(x, 1.0, _SQRT_HALF), -52)
    mantissa = add_bits(x, 1.0, shift_bits(exponent, 52))
    power = add_bits(exponent, _TWO_52, 0.0) - (_TWO_52 + 1023)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    s2 = s * s
    s4 = s2 * s2
    s8 = s4 * s4
    low = _L[0] + _L[1] * s2 + s4 * (_L[2] + _L[3] * s2)
    high = _L[4] + _L[5] * s2 + s4 * (_L[6] + _L[7] * s2) + s8 * _L[8]
    return power * (_LN2_HIGH + _LN2_LOW) + s * (2.0 + s2 * (low + s8 * high))
