"""Intervals with outward rounding over NumPy arrays, and their derivatives. NaN means that no enclosure is known.

Arithmetic is correctly rounded (IEEE 754), so one unit in the last place covers it. NumPy's exp and log are
assumed accurate to 16 units, which far exceeds their error.
"""

import numpy as np

ULP = 2.0**-52
TINY = 1e-300  # Covers underflow.


def round_outward(low, high, units=1):
    return Interval(low - (abs(low) * (units * ULP) + TINY), high + (abs(high) * (units * ULP) + TINY))


class Number:
    """The operators that are derived from +, unary -, * and `invert`."""

    __array_ufunc__ = None  # Makes array * interval call `__rmul__`.

    def __radd__(self, other):
        return self + other

    def __sub__(self, other):
        return self + -other

    def __rsub__(self, other):
        return -self + other

    def __rmul__(self, other):
        return self * other

    def __truediv__(self, other):
        return self * (other if isinstance(other, Number) else Interval(other)).invert()

    def __rtruediv__(self, other):
        return self.invert() * other


class Interval(Number):
    def __init__(self, low, high=None):
        self.low = np.asarray(low, float)
        self.high = self.low if high is None else np.asarray(high, float)

    def __getitem__(self, index):
        return Interval(self.low[index], self.high[index])

    @property
    def midpoint(self):
        return 0.5 * self.low + 0.5 * self.high

    @property
    def mignitude(self):
        """The minimum absolute value."""
        return np.maximum(np.maximum(self.low, -self.high), 0.0)

    @property
    def magnitude(self):
        return np.maximum(abs(self.low), abs(self.high))

    def __neg__(self):
        return Interval(-self.high, -self.low)

    def __add__(self, other):
        if isinstance(other, Dual):
            return NotImplemented
        other = other if isinstance(other, Interval) else Interval(other)
        return round_outward(self.low + other.low, self.high + other.high)

    def __mul__(self, other):
        if isinstance(other, Dual):
            return NotImplemented
        other = other if isinstance(other, Interval) else Interval(other)
        a, b = self.low * other.low, self.high * other.low
        low, high = np.minimum(a, b), np.maximum(a, b)
        if other.high is not other.low:
            a, b = self.low * other.high, self.high * other.high
            low, high = np.minimum(low, np.minimum(a, b)), np.maximum(high, np.maximum(a, b))
        return round_outward(low, high)

    def __and__(self, other):
        """Intersect two enclosures of the same number."""
        return Interval(np.fmax(self.low, other.low), np.fmin(self.high, other.high))

    def invert(self):
        numerator = np.where(self.mignitude > 0, 1.0, np.nan)
        return round_outward(numerator / self.high, numerator / self.low)

    def square(self):
        return round_outward(self.mignitude**2, self.magnitude**2)

    def sqrt(self):
        return round_outward(np.sqrt(self.low), np.sqrt(self.high))

    def exp(self):
        return round_outward(np.exp(self.low), np.exp(self.high), 16)

    def log(self):
        return round_outward(np.log(self.low), np.log(self.high), 16)

    def sum(self, axis):
        """Sum along `axis`. In any order, the error of n terms is below n units of the sum of their magnitudes."""
        error_bound = self.magnitude.sum(axis) * (self.low.shape[axis] * ULP)
        return round_outward(self.low.sum(axis) - error_bound, self.high.sum(axis) + error_bound)


class Dual(Number):
    """An interval with enclosures of its derivatives, which have an additional first axis."""

    def __init__(self, value, derivatives):
        self.value, self.derivatives = value, derivatives

    def __neg__(self):
        return Dual(-self.value, -self.derivatives)

    def __add__(self, other):
        if isinstance(other, Dual):
            return Dual(self.value + other.value, self.derivatives + other.derivatives)
        return Dual(self.value + other, self.derivatives)

    def __mul__(self, other):
        if isinstance(other, Dual):
            return Dual(self.value * other.value, self.derivatives * other.value + other.derivatives * self.value)
        return Dual(self.value * other, self.derivatives * other)

    def invert(self):
        reciprocal = self.value.invert()
        return Dual(reciprocal, self.derivatives * -reciprocal.square())

    def square(self):
        return Dual(self.value.square(), self.derivatives * (self.value * 2))

    def sqrt(self):
        root = self.value.sqrt()
        return Dual(root, self.derivatives * (root * 2).invert())

    def exp(self):
        power = self.value.exp()
        return Dual(power, self.derivatives * power)

    def log(self):
        return Dual(self.value.log(), self.derivatives * self.value.invert())


def concatenate(parts):
    """Concatenate intervals or duals of the shape (boxes, rows) along the rows."""
    if isinstance(parts[0], Dual):
        derivatives = []
        for part in parts:
            low, high = part.derivatives.low, part.derivatives.high
            shape = (len(low), *part.value.low.shape)
            derivatives.append(Interval(np.broadcast_to(low, shape), np.broadcast_to(high, shape)))
        return Dual(concatenate([part.value for part in parts]), concatenate(derivatives))
    return Interval(np.concatenate([p.low for p in parts], -1), np.concatenate([p.high for p in parts], -1))


def where(condition, first, second):
    return Interval(np.where(condition, first.low, second.low), np.where(condition, first.high, second.high))
