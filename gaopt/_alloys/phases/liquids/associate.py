"""The associated solution of A, B and A_mB_n: Srikanth and Jacob, eqs. 8 to 13.

With equal volumes, eq. 8 is the regular solution of the three species in mole fractions.

As the associate forms, the volume fractions phi move along a straight line, from no association (s = 0) to complete
association (s = 1), where A or B is used up. The curvature of G has the sign of a convex function of s that is +inf
at both ends. G therefore has at most two minima, one on each side of the interval where that function is negative.
The unknown is u = ln(s / (1 - s)). Concentrations c are phi / V.
"""

import math
from itertools import product
from typing import NamedTuple

from gaopt._alloys.phases.liquid import Liquid, Variant
from gaopt._alloys.phases.records import ENTHALPY
from gaopt._alloys.phases.series import with_temperature
from gaopt._core.errors import GaoptError
from gaopt._core.parameter import Parameter
from gaopt._core.types import Array
from gaopt._core.units import R
from gaopt._jit.compiler import compiled
from gaopt._jit.roots import UNBOUNDED, Bracket, make_root_finder
from gaopt._thermo.stability import Tangent

_INFINITE_DILUTION = 1e-100
_TOLERANCE = 1e-7  # Of the last step in u.
_CANDIDATE_STOICHIOMETRIES = ((1, 1), (2, 1), (1, 2), (3, 1), (1, 3), (3, 2), (2, 3))
#: The indices of `Associate.terms` in `values`.
_M, _N, _V1, _V2, _V3, _G, _G_T, _V12, _V12_T, _V13, _V13_T, _V23, _V23_T = range(13)


class _PerSpecies(NamedTuple):
    """A quantity for each of A, B and the associate."""

    a: float
    b: float
    ab: float


class _Interactions(NamedTuple):
    """The pair energies w, scaled so that n1 phi2 v12 = V c1 c2 w12."""

    w12: float
    w13: float
    w23: float


class _Path(NamedTuple):
    """The line of volume fractions from `start` (s = 0) to `end` (s = 1) at one composition."""

    m: float
    n: float
    volumes: _PerSpecies
    start: _PerSpecies
    end: _PerSpecies
    direction: _PerSpecies  # end - start


class _Reaction(NamedTuple):
    """The affinity along `path`: its logarithmic part plus `constant` + `linear` s + `quadratic` s^2."""

    path: _Path
    constant: float
    linear: float
    quadratic: float


class _Speciation(NamedTuple):
    """The volume fractions at one u. Slopes are derivatives with respect to u."""

    phi: _PerSpecies
    ln_phi: _PerSpecies
    ln_phi_slope: _PerSpecies
    s_slope: float


@compiled
def _build_path(values: Array, x_a: float, x_b: float) -> _Path:
    m, n, v1, v2, v3 = values[_M], values[_N], values[_V1], values[_V2], values[_V3]
    max_amount = min(x_a / m, x_b / n)
    excess_a, excess_b = max(x_a * n - x_b * m, 0.0) / n, max(x_b * m - x_a * n, 0.0) / m
    start_scale, end_scale = 1 / (x_a * v1 + x_b * v2), 1 / (excess_a * v1 + excess_b * v2 + max_amount * v3)
    start = _PerSpecies(x_a * v1 * start_scale, x_b * v2 * start_scale, 0.0)
    end = _PerSpecies(excess_a * v1 * end_scale, excess_b * v2 * end_scale, max_amount * v3 * end_scale)
    return _Path(m, n, _PerSpecies(v1, v2, v3), start, end, _PerSpecies(end.a - start.a, end.b - start.b, end.ab))


@compiled
def _compute_concentrations(path: _Path, phi: _PerSpecies) -> _PerSpecies:
    return _PerSpecies(phi.a / path.volumes.a, phi.b / path.volumes.b, phi.ab / path.volumes.ab)


@compiled
def _sum_interactions(w: _Interactions, c: _PerSpecies, d: _PerSpecies) -> float:
    """Return the symmetric bilinear form of `w` for `c` and `d`."""
    return w.w12 * (c.a * d.b + c.b * d.a) + w.w13 * (c.a * d.ab + c.ab * d.a) + w.w23 * (c.b * d.ab + c.ab * d.b)


@compiled
def _compute_partials(path: _Path, w: _Interactions, c: _PerSpecies, per_volume: float) -> _PerSpecies:
    """Return each species' interaction energy with `c`, minus its volume times `per_volume`."""
    return _PerSpecies(
        w.w12 * c.b + w.w13 * c.ab - path.volumes.a * per_volume,
        w.w12 * c.a + w.w23 * c.ab - path.volumes.b * per_volume,
        w.w13 * c.a + w.w23 * c.b - path.volumes.ab * per_volume,
    )


@compiled
def _compute_change(path: _Path, quantity: _PerSpecies) -> float:
    """Return the change of `quantity` in the reaction m A + n B = A_mB_n."""
    return quantity.ab - path.m * quantity.a - path.n * quantity.b


@compiled
def _compute_excess(path: _Path, w: _Interactions, c: _PerSpecies) -> _PerSpecies:
    """Return mu / RT - ln(phi) - 1 of each species, from eq. 8."""
    return _compute_partials(path, w, c, c.a + c.b + c.ab + 0.5 * _sum_interactions(w, c, c))


@compiled
def _differentiate_excess(path: _Path, w: _Interactions, c: _PerSpecies, dc: _PerSpecies) -> _PerSpecies:
    """Return the derivative of `_compute_excess` in the direction `dc`."""
    return _compute_partials(path, w, dc, dc.a + dc.b + dc.ab + _sum_interactions(w, c, dc))


@compiled
def _find_inflection(start: _PerSpecies, direction: _PerSpecies, weights: _PerSpecies, constant: float) -> float:
    """Return the distance from `start` at which the curvature, sum weights / phi + constant, first vanishes, or 1.

    The curvature is convex, so Newton's method converges from one side. It needs no bracket, and none is known.
    """
    distance = 0.0
    for i in range(len(start)):
        if direction[i] > 0.0:
            distance = max(distance, (weights[i] / -constant - start[i]) / direction[i])
    for _ in range(200):
        curvature, slope = constant, 0.0
        for i in range(len(start)):
            inverse = 1 / (start[i] + distance * direction[i])
            curvature += weights[i] * inverse
            slope -= weights[i] * inverse * inverse * direction[i]
        if slope >= 0.0 or not distance < 1.0:
            return 1.0
        if curvature < -1e-9 * constant:
            break
        distance -= curvature / slope
    return distance


@compiled
def _compute_speciation(path: _Path, u: float) -> _Speciation:
    ratio = math.exp(-abs(u))
    larger = 1 / (1 + ratio)
    s, complement = (larger, ratio * larger) if u > 0 else (ratio * larger, larger)
    start, end, s_slope = path.start, path.end, s * complement
    phi = _PerSpecies(start.a * complement + end.a * s, start.b * complement + end.b * s, end.ab * s)
    ln_associate = math.log(phi.ab) if phi.ab > 1e-300 else math.log(end.ab) + u
    ln_phi_slope = _PerSpecies(s_slope * path.direction.a / phi.a, s_slope * path.direction.b / phi.b, complement)
    return _Speciation(phi, _PerSpecies(math.log(phi.a), math.log(phi.b), ln_associate), ln_phi_slope, s_slope)


@compiled
def _compute_affinity(reaction: _Reaction, u: float) -> tuple[float, float]:
    """Return dG/dn3 over RT, whose root is eq. 13, and its derivative with respect to `u`."""
    path, constant, linear, quadratic = reaction
    species = _compute_speciation(path, u)
    s = species.phi.ab / path.end.ab
    affinity = _compute_change(path, species.ln_phi) + constant + s * (linear + s * quadratic)
    return affinity, _compute_change(path, species.ln_phi_slope) + species.s_slope * (linear + 2 * s * quadratic)


_find_affinity_root = make_root_finder(_compute_affinity)


@compiled
def _compute_monomer_potentials(path: _Path, w: _Interactions, u: float) -> tuple[float, float]:
    """Return mu / RT of A and of B."""
    species = _compute_speciation(path, u)
    excess = _compute_excess(path, w, _compute_concentrations(path, species.phi))
    return species.ln_phi.a + 1 + excess.a, species.ln_phi.b + 1 + excess.b


@compiled
def _find_equilibrium(path: _Path, w: _Interactions, g: float, x_a: float, x_b: float) -> tuple[float, _Reaction]:
    """Return u at the global minimum of G, and the reaction. `w` and `g` are divided by RT."""
    direction = path.direction
    c, dc = _compute_concentrations(path, path.start), _compute_concentrations(path, direction)
    curvature = _sum_interactions(w, dc, dc)
    reaction = _Reaction(
        path,
        _compute_change(path, _compute_excess(path, w, c)) + 1 - path.m - path.n - g,
        _compute_change(path, _differentiate_excess(path, w, c, dc)),
        -0.5 * curvature * _compute_change(path, path.volumes),
    )
    weights = _PerSpecies(direction.a * dc.a, direction.b * dc.b, direction.ab * dc.ab)
    from_start = from_end = 1.0
    # By the Cauchy-Schwarz inequality, sum weights / phi is at least this square, so most cases have no inflection.
    if (math.sqrt(weights.a) + math.sqrt(weights.b) + math.sqrt(weights.ab)) ** 2 + curvature < 0:
        reverse = _PerSpecies(-direction.a, -direction.b, -direction.ab)
        from_start = _find_inflection(path.start, direction, weights, curvature)
        from_end = _find_inflection(path.end, reverse, weights, curvature)
    if from_start + from_end >= 1.0:
        return _find_affinity_root(reaction, 0.0, UNBOUNDED, _TOLERANCE), reaction

    left, right = math.log(from_start / (1 - from_start)), min(math.log((1 - from_end) / from_end), 700.0)
    left_affinity, _ = _compute_affinity(reaction, left)
    right_affinity, _ = _compute_affinity(reaction, right)
    if left_affinity > 0:
        left = _find_affinity_root(reaction, left - 2, Bracket(-math.inf, left), _TOLERANCE)
        if not right_affinity < 0:
            return left, reaction
    right = _find_affinity_root(reaction, right + 2, Bracket(right, math.inf), _TOLERANCE)
    if left_affinity > 0:
        left_a, left_b = _compute_monomer_potentials(path, w, left)
        right_a, right_b = _compute_monomer_potentials(path, w, right)
        if x_a * left_a + x_b * left_b < x_a * right_a + x_b * right_b:
            return left, reaction
    return right, reaction


@compiled
def _compute_energies(values: Array, temperature: float, scale: float) -> tuple[float, _Interactions]:
    """Return the dissociation energy g and the interactions at `temperature`, multiplied by `scale`."""
    return (values[_G] + values[_G_T] * temperature) * scale, _Interactions(
        (values[_V12] + values[_V12_T] * temperature) * values[_V2] * scale,
        (values[_V13] + values[_V13_T] * temperature) * values[_V3] * scale,
        (values[_V23] + values[_V23_T] * temperature) * values[_V3] * scale,
    )


def _evaluate_associate(values: Array, x: float, temperature: float, property_flags: int) -> Tangent:
    rt = R * temperature
    x_a, x_b = max(1.0 - x, _INFINITE_DILUTION), max(x, _INFINITE_DILUTION)
    path = _build_path(values, x_a, x_b)
    g, w = _compute_energies(values, temperature, 1 / rt)
    u, reaction = _find_equilibrium(path, w, g, x_a, x_b)
    mu_a, mu_b = _compute_monomer_potentials(path, w, u)

    h_a = h_b = 0.0
    if property_flags & ENTHALPY:
        # Gibbs-Helmholtz: the enthalpy at frozen speciation, plus that of the shift in the equilibrium.
        species = _compute_speciation(path, u)
        c = _compute_concentrations(path, species.phi)
        dissociation_enthalpy, enthalpies = _compute_energies(values, 0.0, 1.0)
        frozen = _compute_partials(path, enthalpies, c, 0.5 * _sum_interactions(enthalpies, c, c))
        _, affinity_slope = _compute_affinity(reaction, u)
        shift = (_compute_change(path, frozen) - dissociation_enthalpy) / affinity_slope
        excess_slope = _differentiate_excess(path, w, c, _compute_concentrations(path, path.direction))
        h_a = frozen.a - shift * (species.ln_phi_slope.a + species.s_slope * excess_slope.a)
        h_b = frozen.b - shift * (species.ln_phi_slope.b + species.s_slope * excess_slope.b)
    return Tangent(rt * (mu_a - math.log(x_a)), rt * (mu_b - math.log(x_b)), h_a, h_b)


class Associate(Liquid):
    """A, B and the associate A_mB_n (species 1, 2 and 3), at the global minimum of G in its amount.

    Args:
        **parameters: m and n; g, the Gibbs energy of dissociation of a mole of associate, and the interactions v12,
            v13 and v23, in J/mol; their temperature coefficients g_T, v12_T, ... in J/(mol K); and for volume
            effects V1, V2 and V3, in any common unit.

    Example:
        >>> from gaopt.thermo import Associate
        >>> round(float(Associate(m=1, n=1, g=200000).enthalpy(0.5, 1000)), -2)
        -100000.0
    """

    name = "associate"
    _kernel = _evaluate_associate
    terms = (
        Parameter("m", 1, 10, default=1),
        Parameter("n", 1, 10, default=1),
        *(Parameter(name, 1, 1000, "A^3", default=1) for name in ("V1", "V2", "V3")),
        *with_temperature(Parameter("g", -5e4, 5e5, "J/mol"), slope=200),
        *with_temperature(Parameter("v12", -3e5, 3e5, "J/mol")),
        *with_temperature(Parameter("v13", -3e5, 3e5, "J/mol")),
        *with_temperature(Parameter("v23", -3e5, 3e5, "J/mol")),
    )

    def check(self) -> None:
        for term, value in zip(self.terms, self.values[:_G], strict=False):
            if value <= 0:
                raise GaoptError(f"{term.name} must be above 0, got {value:g}.")
        if len({"V1", "V2", "V3"} & self.parameters.keys()) in (1, 2):
            raise GaoptError("give all of V1, V2 and V3 for volume effects, or none for mole fractions.")

    @classmethod
    def variants(cls, order: int | None) -> list[Variant]:
        combinations = product(_CANDIDATE_STOICHIOMETRIES, [("g", "v12"), ("g", "v12", "v13", "v23")])
        return [Variant(free, {"m": m, "n": n}, f"A{m}B{n}") for (m, n), free in combinations]
