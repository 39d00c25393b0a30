"""exp, log and sin to 14 digits, in a form that runs in vector registers, as libm's do not."""

import math

import numpy as np

from sph_stan.engines.gibbs.compiling.jit import inline_kernel, kernel

_LN2, _LN2_HIGH, _LN2_LOW = math.log(2), 0.6931471803691238, 1.9082149292705877e-10
# Added to this, a small whole number sits in the lowest bits with an exponent's bias.
_BIASED = 2.0**52 + 1023
_BIASED_BITS, _ONE_BITS = np.uint64(0x4330000000000000), np.uint64(0x3FF0000000000000)
_ROOT_HALF_BITS, _MANTISSA = np.uint64(0x3FE6A09E667F3BCD), np.uint64(2**52 - 1)
_SHIFT = np.uint64(52)
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(12))
_SINE_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(12))
_ATANH_SERIES = tuple(2 / k for k in range(1, 24, 2))


@kernel
def square(x: float) -> float:
    """Return x * x, for the first fit's sweep: numba compiles a general power for each `** 2`."""
    return x * x


@inline_kernel
def split(x: float) -> tuple[float, float]:
    """Return m near 1 and a whole k with x = m 2^k, for a positive x in the normal range."""
    bits = np.float64(x).view(np.uint64) + (_ONE_BITS - _ROOT_HALF_BITS)
    mantissa = np.uint64((bits & _MANTISSA) + _ROOT_HALF_BITS).view(np.float64)
    return mantissa, np.uint64((bits >> _SHIFT) | _BIASED_BITS).view(np.float64) - _BIASED


@inline_kernel
def _polynomial(c: tuple[float, ...], x: float) -> float:
    """Evaluate a polynomial of twelve coefficients by Estrin's scheme.

    Its products do not wait for each other.
    """
    x2 = x * x
    x4 = x2 * x2
    low = (c[0] + c[1] * x) + x2 * (c[2] + c[3] * x)
    middle = (c[4] + c[5] * x) + x2 * (c[6] + c[7] * x)
    high = (c[8] + c[9] * x) + x2 * (c[10] + c[11] * x)
    return low + x4 * (middle + x4 * high)


@inline_kernel
def log(x: float) -> float:
    mantissa, power = split(x)
    s = (mantissa - 1) / (mantissa + 1)
    return power * _LN2 + s * _polynomial(_ATANH_SERIES, s * s)


@inline_kernel
def sin(x: float) -> float:
    """Return the sine of an x that is within a quarter turn of 0."""
    return x * _polynomial(_SINE_SERIES, x * x)


@inline_kernel
def exp(x: float) -> float:
    """Return exp(x), with x held between -650 and 650."""
    x = x if x > -650.0 else -650.0
    x = x if x < 650.0 else 650.0
    power = np.floor(x * (1 / _LN2) + 0.5)
    total = _polynomial(_EXP_SERIES, x - power * _LN2_HIGH - power * _LN2_LOW)
    return total * np.uint64(np.float64(power + _BIASED).view(np.uint64) << _SHIFT).view(np.float64)
