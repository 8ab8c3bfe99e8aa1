"""The composition series that the Redlich-Kister model, the quasichemical model and solid solutions share.

In a phase's `values`, a series is stored from index `start` on as its number of orders, c0, c0_T, c1, c1_T, ...
"""

from collections.abc import Iterator
from dataclasses import replace

from gaopt._alloys.phases.records import ENTHALPY
from gaopt._core.parameter import Parameter
from gaopt._core.types import Array
from gaopt._jit.compiler import compiled
from gaopt._thermo.stability import Tangent


def with_temperature(term: Parameter, slope: float = 100.0) -> tuple[Parameter, Parameter]:
    """Pair an energy with its temperature coefficient: the energy at T is `name + name_T * T`.

    Args:
        term: The energy, J/mol.
        slope: The bound on the absolute value of the coefficient, J/(mol K).

    Returns:
        The energy and the coefficient.

    Example:
        >>> from gaopt.thermo import Parameter, with_temperature
        >>> with_temperature(Parameter("w", -1e5, 1e5, "J/mol"))[1].name
        'w_T'
    """
    return term, Parameter(f"{term.name}_T", -slope, slope, "J/(mol K)")


def enumerate_series_terms(template: Parameter, start: int, order_count: int) -> Iterator[tuple[int, Parameter]]:
    """Yield the index in `values` and the parameter of each term of the series that is named after `template`."""
    for order in range(order_count):
        pair = with_temperature(replace(template, name=f"{template.name}{order}"))
        yield from enumerate(pair, start + 1 + 2 * order)


def set_series_term(values: Array, start: int, slot: int, value: float) -> None:
    """Set `values[slot]`, and extend the series at `start` to include that term."""
    values[slot] = value
    values[start] = max(values[start], (slot - start + 1) // 2)


@compiled
def evaluate_series(values: Array, start: int, z: float, temperature: float) -> tuple[float, float]:
    """Return sum (c_k + c_k_T T) z^k for the series at `start`, and its derivative with respect to `z`."""
    total = derivative = 0.0
    for k in range(int(values[start]) - 1, -1, -1):
        derivative = derivative * z + total
        total = total * z + values[start + 1 + 2 * k] + values[start + 2 + 2 * k] * temperature
    return total, derivative


def evaluate_redlich_kister(values: Array, x: float, temperature: float, property_flags: int) -> Tangent:
    """Evaluate the Redlich-Kister model, as a `ModelKernel` (Rudnyi, eq. 3; Niculescu et al., eqs. 1 to 3)."""
    x_a = 1.0 - x
    total, slope = evaluate_series(values, 0, x_a - x, temperature)
    mu_a, mu_b = x * x * (total + 2 * x_a * slope), x_a * x_a * (total - 2 * x * slope)
    if property_flags & ENTHALPY:
        total, slope = evaluate_series(values, 0, x_a - x, 0.0)
    return Tangent(mu_a, mu_b, x * x * (total + 2 * x_a * slope), x_a * x_a * (total - 2 * x * slope))
