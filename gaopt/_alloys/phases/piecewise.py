"""Functions of temperature in SGTE's form: for each range of T, a linear combination of basis functions."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gaopt._core.types import Array

#: Any other function of T, in postfix notation: ("T", 2.0, "*", "exp") is exp(2 T).
Expression = tuple[float | str, ...]
#: The coefficient of each basis function, whose key is an integer power of T, T_LOG_T or an Expression.
Terms = Mapping[Any, float]
T_LOG_T = "TlnT"
_LOG_T = ("T", "ln")
_CONSTANT, _LINEAR = 0, 1
_NUMBER, _T, _SUM, _PRODUCT, _POWER, _LOG, _EXP = range(7)
_OPCODES = {"T": _T, "+": _SUM, "*": _PRODUCT, "^": _POWER, "ln": _LOG, "exp": _EXP}


@dataclass(frozen=True)
class Piecewise:
    """A function of T in K. `ranges[i]` applies below `ends[i]`; the first starts at 0, and the last end is inf."""

    ends: tuple[float, ...]
    ranges: tuple[Terms, ...]

    @classmethod
    def linear(cls, enthalpy: float, entropy: float) -> "Piecewise":
        """Create `enthalpy` - T `entropy`."""
        return cls((math.inf,), ({_CONSTANT: enthalpy, _LINEAR: -entropy},))

    @classmethod
    def power(cls, exponent: int, factor: float = 1.0) -> "Piecewise":
        """Create `factor` T ** `exponent`."""
        return cls((math.inf,), ({exponent: factor} if factor else {},))

    @classmethod
    def concatenate(cls, parts: Iterable[tuple[float, "Piecewise"]]) -> "Piecewise":
        """Concatenate `parts`, each a pair of an upper temperature limit and the function up to that limit."""
        ends, ranges, start = [], [], 0.0
        for limit, function in parts:
            for end in [*(end for end in function.ends if start < end < limit), limit]:
                ends.append(end)
                ranges.append(function.get_terms_below(end))
            start = limit
        return cls(tuple(ends), tuple(ranges))

    def __hash__(self) -> int:
        return hash((self.ends, *(frozenset(terms.items()) for terms in self.ranges)))

    def __call__(self, temperature: float) -> float:
        return self._evaluate(temperature, _evaluate_basis)

    def enthalpy(self, temperature: float) -> float:
        """Return G - T dG/dT."""
        return self._evaluate(temperature, _evaluate_basis_enthalpy)

    @property
    def is_zero(self) -> bool:
        return not any(any(terms.values()) for terms in self.ranges)

    def __add__(self, other: "Piecewise") -> "Piecewise":
        return self._combine(other, _add_terms)

    def __mul__(self, other: "Piecewise") -> "Piecewise":
        return self._combine(other, _multiply_terms)

    def __pow__(self, other: "Piecewise") -> "Piecewise":
        return self._combine(other, _exponentiate_terms)

    def __rmul__(self, factor: float) -> "Piecewise":
        return Piecewise(self.ends, tuple(_scale_terms(terms, factor) for terms in self.ranges))

    def __sub__(self, other: "Piecewise") -> "Piecewise":
        return self + -1.0 * other

    def apply(self, function: str) -> "Piecewise":
        """Apply `function`, which is "ln" or "exp"."""
        return Piecewise(self.ends, tuple(_fold((*_to_expression(terms), function)) for terms in self.ranges))

    def get_terms_below(self, temperature: float) -> Terms:
        """Return the terms that apply just below `temperature`."""
        return self.ranges[bisect_right(self.ends, math.nextafter(temperature, 0.0))]

    def _evaluate(self, temperature: float, basis: Callable[[Any, float], float]) -> float:
        terms = self.ranges[bisect_right(self.ends, temperature)]
        return sum(value * basis(key, temperature) for key, value in terms.items())

    def _combine(self, other: "Piecewise", operation: Callable[[Terms, Terms], Terms]) -> "Piecewise":
        ends = tuple(sorted({*self.ends, *other.ends}))
        ranges = (operation(self.get_terms_below(end), other.get_terms_below(end)) for end in ends)
        return Piecewise(ends, tuple(ranges))


ZERO, ONE, TEMPERATURE = Piecewise.power(0, 0.0), Piecewise.power(0), Piecewise.power(1)


def _evaluate_basis(key: Any, temperature: float) -> float:
    if key == T_LOG_T:
        return temperature * math.log(temperature)
    if isinstance(key, tuple):
        value, _ = _evaluate_expression(key, temperature)
        return value
    return temperature**key


def _evaluate_basis_enthalpy(key: Any, temperature: float) -> float:
    if key == T_LOG_T:
        return -temperature
    if isinstance(key, tuple):
        value, slope = _evaluate_expression(key, temperature)
        return value - temperature * slope
    return (1 - key) * temperature**key


def _scale_terms(terms: Terms, factor: float) -> Terms:
    return {key: factor * value for key, value in terms.items()}


def _add_terms(first: Terms, second: Terms) -> Terms:
    total = {key: first.get(key, 0.0) + second.get(key, 0.0) for key in (*first, *second)}
    return {key: value for key, value in total.items() if value}


def _multiply_terms(first: Terms, second: Terms) -> Terms:
    total: dict[Any, float] = {}
    for a, a_value in first.items():
        for b, b_value in second.items():
            if _CONSTANT in (a, b):
                key = b if a == _CONSTANT else a
            elif isinstance(a, int) and isinstance(b, int):
                key = a + b
            elif {a, b} == {_LINEAR, _LOG_T}:
                key = T_LOG_T
            else:
                return {(*_to_expression(first), *_to_expression(second), "*"): 1.0}
            total[key] = total.get(key, 0.0) + a_value * b_value
    return total


def _exponentiate_terms(base: Terms, exponent: Terms) -> Terms:
    constant = exponent.get(_CONSTANT, 0.0)
    if set(exponent) <= {_CONSTANT} and constant == round(constant) and len(base) == 1:
        [(key, value)] = base.items()
        if isinstance(key, int):
            return {key * round(constant): value**constant}
    return _fold((*_to_expression(base), *_to_expression(exponent), "^"))


def _fold(expression: Expression) -> Terms:
    """Return `expression` as terms, folded to a constant if it does not depend on T."""
    if "T" in expression:
        return {expression: 1.0}
    value, _ = _evaluate_expression(expression, 1.0)
    return {_CONSTANT: float(value)}


def _to_expression(terms: Terms) -> Expression:
    tokens: list[float | str] = []
    for index, (key, value) in enumerate(terms.items()):
        special: dict[Any, Expression] = {_CONSTANT: (value,), _LINEAR: ("T",), T_LOG_T: ("T", *_LOG_T, "*")}
        tokens += key if isinstance(key, tuple) else special.get(key) or ("T", float(key), "^")
        if key != _CONSTANT and value != 1:
            tokens += value, "*"
        if index:
            tokens.append("+")
    return tuple(tokens) or (0.0,)


def encode_expression(expression: Expression) -> list[float]:
    """Return the program for `run_program`: an opcode and an operand for each token."""
    program: list[float] = []
    for token in expression:
        program += (_OPCODES[token], 0.0) if isinstance(token, str) else (_NUMBER, token)
    return program


def compute_stack_depth(expression: Expression) -> int:
    """Return the maximum number of values on the stack during the evaluation of `expression`."""
    max_depth = depth = 0
    for token in expression:
        depth += -1 if token in ("+", "*", "^") else token not in ("ln", "exp")
        max_depth = max(max_depth, depth)
    return max_depth


def run_program(
    program: Sequence[float] | Array, start: int, stop: int, temperature: float, stack: list[float] | Array
) -> tuple[float, float]:
    """Return the value of `program[start:stop]` and its derivative by T. Kernels and Python both call it."""
    top = -2
    for i in range(start, stop, 2):
        opcode = program[i]
        if opcode <= _T:
            top += 2
            value, slope = (temperature, 1.0) if opcode == _T else (program[i + 1], 0.0)
        elif opcode == _LOG:
            value, slope = math.log(stack[top]), stack[top + 1] / stack[top]
        elif opcode == _EXP:
            value = math.exp(stack[top])
            slope = value * stack[top + 1]
        else:
            top -= 2
            a, a_slope, b, b_slope = stack[top], stack[top + 1], stack[top + 2], stack[top + 3]
            if opcode == _SUM:
                value, slope = a + b, a_slope + b_slope
            elif opcode == _PRODUCT:
                value, slope = a * b, a * b_slope + b * a_slope
            else:
                value = a**b
                slope = b * a ** (b - 1) * a_slope + (value * math.log(a) * b_slope if b_slope else 0.0)
        stack[top], stack[top + 1] = value, slope
    return stack[top], stack[top + 1]


def _evaluate_expression(expression: Expression, temperature: float) -> tuple[float, float]:
    program = encode_expression(expression)
    return run_program(program, 0, len(program), temperature, [0.0] * len(program))
