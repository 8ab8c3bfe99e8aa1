"""exp and log for compiled loops, accurate to about one unit in the last place.

The C library's functions prevent vectorization. These contain no call and no branch, so loops compile to SIMD code.
"""

import math

import numpy as np

from gaopt._jit.compiler import compiled

# ln 2 in two parts. The product of the first with any exponent is exact (Cody and Waite, 1980).
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_INVERSE_LN2 = 1 / math.log(2)
# Adding this constant rounds a number to an integer, which is then in the low bits of the sum.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_SMALLEST_NORMAL = float(np.finfo(float).tiny)
# The series coefficients of exp(r) by power of r, and of 2 artanh(s) / s by power of s^2.
_E2, _E3, _E4, _E5, _E6, _E7, _E8, _E9, _E10, _E11, _E12, _E13 = (1 / math.factorial(n) for n in range(2, 14))
_L1, _L2, _L3, _L4, _L5, _L6, _L7, _L8, _L9 = (2 / (2 * n + 1) for n in range(1, 10))


@compiled
def exp(x: float) -> float:
    """Return 2^k exp(r) with |r| <= ln 2 / 2, by Taylor's series. It is 0 below -708 and infinite above 709."""
    rounded = x * _INVERSE_LN2 + _ROUNDER
    k = rounded - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = _E2 + _E3 * r + (_E4 + _E5 * r) * r2
    middle = _E6 + _E7 * r + (_E8 + _E9 * r) * r2
    high = _E10 + _E11 * r + (_E12 + _E13 * r) * r2
    series = 1.0 + (r + r2 * (low + (middle + high * r4) * r4))
    result: float = series * np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    result = math.inf if x > 709.0 else result
    return 0.0 if x < -708.0 else result


@compiled
def log(x: float) -> float:
    """Return ln x as k ln 2 + ln m with 1/2 < m^2 < 2, by the series of ln m = 2 artanh((m - 1) / (m + 1))."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    m = np.int64(bits - (exponent << 52)).view(np.float64)
    k = np.int64(exponent + _ROUNDER_BITS).view(np.float64) - _ROUNDER
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    z2 = z * z
    low = _L1 + _L2 * z + (_L3 + _L4 * z) * z2
    high = _L5 + _L6 * z + (_L7 + _L8 * z + _L9 * z2) * z2
    result: float = k * _LN2_HIGH + (2.0 * s + (s * z * (low + high * z2 * z2) + k * _LN2_LOW))
    result = result if x < math.inf else x
    result = -math.inf if x < _SMALLEST_NORMAL else result
    return math.nan if x < 0.0 else result
