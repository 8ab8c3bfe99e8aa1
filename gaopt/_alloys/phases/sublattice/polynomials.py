"""Expand a phase's products of site fractions into polynomials.

The variables are the independent site fractions (all but the last on each sublattice), and for an ordered phase
their means over the ordering sublattices.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gaopt._alloys.phases.magnetism import MagneticStructure
from gaopt._alloys.phases.piecewise import Piecewise
from gaopt._alloys.phases.sublattice.model import ANY, Contribution, SublatticeModel, format_constituents
from gaopt._alloys.phases.sublattice.records import CRITICAL, GIBBS_ENERGY, MOMENT
from gaopt._core.errors import GaoptError

#: The indices of the variables that are multiplied, sorted, each repeated as often as its power.
Monomial = tuple[int, ...]
Polynomial = dict[Monomial, float]
#: For each sublattice, the fraction of each constituent.
Fractions = Sequence[dict[str, Polynomial]]


class Product(NamedTuple):
    """A summand of the polynomial with index `target`: `polynomial` times `function` times `parameter`, if any."""

    target: int
    polynomial: Polynomial
    function: Piecewise
    parameter: str


class Expansion:
    """The polynomials of `model`, with G relative to the two functions in `reference`."""

    def __init__(self, model: SublatticeModel, reference: tuple[Piecewise, Piecewise]) -> None:
        self.products: list[Product] = []
        #: The weight and structure of each magnetic term.
        self.magnetic_terms: list[tuple[float, MagneticStructure]] = []
        #: For each variable, its derivatives by the independent fractions.
        self.variables: list[dict[int, float]] = []
        fractions = [self._add_sublattice(names) for names in model.constituents]
        self.independent_count = len(self.variables)
        self._add_model(model, fractions, 1.0)
        if model.disordered:
            self._add_disordered_part(model, model.disordered, fractions)
        for sites, sublattice, y in zip(model.sites, model.species, fractions, strict=True):
            for species in sublattice:
                for atoms, function in zip((species.a_atoms, species.b_atoms), reference, strict=True):
                    amount = _sum_polynomials((-sites * atoms, y[species.name]))
                    self.products.append(Product(GIBBS_ENERGY, amount, function, ""))

    def differentiate(self, polynomial: Polynomial, fraction: int) -> Polynomial:
        """Return the derivative of `polynomial` by the independent fraction with index `fraction`."""
        derivative: Polynomial = {}
        for monomial, factor in polynomial.items():
            for index, variable in enumerate(monomial):
                if slope := self.variables[variable].get(fraction):
                    cofactor = monomial[:index] + monomial[index + 1 :]
                    derivative[cofactor] = derivative.get(cofactor, 0.0) + factor * slope
        return derivative

    def _add_sublattice(
        self, names: Sequence[str], derivatives: Sequence[dict[int, float]] = ()
    ) -> dict[str, Polynomial]:
        """Add a variable for all but the last of `names`, and return the fraction of each."""
        indices = range(len(self.variables), len(self.variables) + len(names) - 1)
        self.variables += derivatives or [{index: 1.0} for index in indices]
        independent: list[Polynomial] = [{(index,): 1.0} for index in indices]
        dependent: Polynomial = {(): 1.0, **{(index,): -1.0 for index in indices}}
        return dict(zip(names, [*independent, dependent], strict=True))

    def _add_disordered_part(
        self, model: SublatticeModel, disordered: SublatticeModel, fractions: Fractions
    ) -> None:
        ordering, names = model.ordering_sublattices, disordered.constituents[0]
        total_sites = sum(model.sites[s] for s in ordering)
        weights: list[dict[int, float]] = [{} for _ in names[:-1]]
        for name, name_weights in zip(names, weights, strict=False):
            for s in ordering:
                [(variable,)] = fractions[s][name]
                name_weights[variable] = model.sites[s] / total_sites
        mean = self._add_sublattice(names, weights)
        others = [y for s, y in enumerate(fractions) if s not in ordering]
        # The ideal terms of G_dis(z) and G_ord(z) cancel, so the entropy is only that of the sublattices.
        self._add_model(disordered, [mean, *others], sum(model.sites) / sum(disordered.sites))
        if not model.never_disorders:
            self._add_model(model, [mean if s in ordering else y for s, y in enumerate(fractions)], -1.0)

    def _add_model(self, model: SublatticeModel, fractions: Fractions, weight: float) -> None:
        targets = {"G": GIBBS_ENERGY}
        terms = [term for term in model.contributions if not term.function.is_zero]
        if model.magnetism and {"TC", "BMAGN"} <= {term.kind for term in terms}:
            offset = 2 * len(self.magnetic_terms)
            targets |= {"TC": CRITICAL + offset, "BMAGN": MOMENT + offset}
            self.magnetic_terms.append((weight, model.magnetism))
        for term in terms:
            if term.kind in targets:
                polynomial: Polynomial = {(): weight if term.kind == "G" else 1.0}
                for factor in _generate_factors(model, term, fractions):
                    polynomial = _multiply_polynomials(polynomial, factor)
                self.products.append(Product(targets[term.kind], polynomial, term.function, term.parameter))


def _generate_factors(model: SublatticeModel, term: Contribution, fractions: Fractions) -> Iterator[Polynomial]:
    """Yield the polynomials whose product is the composition dependence of `term`."""
    mixing = []
    for y, names in zip(fractions, term.constituents, strict=True):
        factors = [y[name] for name in names if name != ANY]
        yield from factors
        if len(factors) > 1:
            mixing.append(factors)
    shape = [len(factors) for factors in mixing]
    if shape == [2]:  # Redlich-Kister
        [(y_i, y_j)] = mixing
        yield from [_sum_polynomials((1, y_i), (-1, y_j))] * term.order
    elif shape == [2, 2] and term.order in (1, 2):  # Reciprocal
        y_i, y_j = mixing[-term.order]
        yield _sum_polynomials((1, y_i), (-1, y_j))
    elif shape == [3] and term.order < 3:  # Muggianu. If only order 0 is given, it applies to all three.
        (factors,), key = mixing, (term.kind, term.constituents)
        if any(other.order and (other.kind, other.constituents) == key for other in model.contributions):
            thirds = ((-1 / 3, factor) for factor in factors)
            yield _sum_polynomials((1, factors[term.order]), (1 / 3, {(): 1.0}), *thirds)
    elif term.order:
        array = format_constituents(term.constituents)
        raise GaoptError(f"{term.kind}({model.name},{array}) has no order {term.order}.")


def _sum_polynomials(*summands: tuple[float, Polynomial]) -> Polynomial:
    """Return the sum of `summands`, each a pair of a weight and a polynomial."""
    total: Polynomial = {}
    for weight, polynomial in summands:
        for monomial, factor in polynomial.items():
            total[monomial] = total.get(monomial, 0.0) + weight * factor
    return {monomial: factor for monomial, factor in total.items() if factor}


def _multiply_polynomials(first: Polynomial, second: Polynomial) -> Polynomial:
    summands = []
    for monomial, weight in first.items():
        summands.append((weight, {tuple(sorted(monomial + other)): factor for other, factor in second.items()}))
    return _sum_polynomials(*summands)
