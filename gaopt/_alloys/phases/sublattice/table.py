"""Build the table that the kernel reads from a `SublatticeModel`. No phase needs its own compilation.

The table holds the phase's polynomials, and the starting points of the search for its global minimum.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import accumulate, chain, combinations, pairwise, permutations, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from gaopt._alloys.phases.piecewise import T_LOG_T, Piecewise, compute_stack_depth, encode_expression
from gaopt._alloys.phases.records import MAX_FRACTIONS, MAX_VALUES, SUBLATTICE_SIGNATURE, PhaseRecord
from gaopt._alloys.phases.sublattice import records
from gaopt._alloys.phases.sublattice.kernel import solve_phase
from gaopt._alloys.phases.sublattice.model import Constituents, Species, SublatticeModel
from gaopt._alloys.phases.sublattice.polynomials import Expansion, Monomial
from gaopt._alloys.phases.sublattice.records import MAX_STARTS
from gaopt._core.errors import GaoptError
from gaopt._core.types import Array
from gaopt._jit.compiler import compile_to_address

#: G per mole of atoms falls without bound as a phase empties, so it must retain this fraction of its atoms.
_MIN_OCCUPANCY = 0.3
_ROUNDING_ERROR = 1e-13
#: A coefficient is identified by the index of its polynomial and by its monomial.
_Coefficient = tuple[int, Monomial]

#: The minimum fraction of a constituent at the start of a descent, from an end member and from a point of a line.
_END_MEMBER_MIN_FRACTION, _LINE_MIN_FRACTION = 0.015, 0.0003
#: For a phase with one independent fraction, and for the disordered state of an ordered phase.
_FINE_GRID = (0.002, 0.03, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97, 0.998)
_COARSE_GRID = (0.002, 0.04, 0.15, 0.32, 0.5, 0.68, 0.85, 0.96, 0.998)

#: For each sublattice that mixes, the index of its only constituent, or of the two that replace each other.
_Occupancy = tuple[tuple[int, ...], ...]


def pack_sublattice(
    record: PhaseRecord, model: SublatticeModel, values: Mapping[str, float], reference: tuple[Piecewise, Piecewise]
) -> None:
    """Fill `record` for `model` with the parameter `values`. `reference` has G of the two pure liquids."""
    record["table"] = build_table(model, reference).address
    record["kernel"] = compile_to_address(solve_phase, SUBLATTICE_SIGNATURE)
    record["values"][: len(model.parameters)] = [values[name] for name in model.parameters]
    x_min, x_max = record["x_min"], record["x_max"] = model.composition_range
    if x_max - x_min < 1e-12:
        record["x"] = x_min


@cache
def build_table(model: SublatticeModel, reference: tuple[Piecewise, Piecewise]) -> "Table":
    """Return the table of `model`. It has no parameter values, so all systems with this phase share it."""
    _tables.append(Table(model, reference))
    return _tables[-1]


#: Tables are never freed, because phase records refer to them by address.
_tables: list["Table"] = []


def check_size(name: str, constituents: Constituents) -> None:
    """Raise GaoptError if the phase `name` with `constituents` is too large for the kernel."""
    _check_count(name, "constituents", sum(map(len, constituents)), MAX_FRACTIONS)
    _check_count(
        name, "free site fractions", sum(len(names) - 1 for names in constituents), records.MAX_INDEPENDENT
    )
    _check_count(name, "end members", math.prod(map(len, constituents)), records.MAX_END_MEMBERS)


def _check_count(name: str, description: str, count: int, max_count: int) -> None:
    if count > max_count:
        raise GaoptError(f"{name} has {count} {description}; a sublattice phase may have {max_count}.")


class Table:
    """The owner of a `TableRecord`, at `address`, and of the arrays that it points to."""

    def __init__(self, model: SublatticeModel, reference: tuple[Piecewise, Piecewise]) -> None:
        check_size(model.name, model.constituents)
        _check_count(model.name, "free parameters", len(model.parameters), MAX_VALUES)
        self._model = model
        self._mixing = [s for s, sublattice in enumerate(model.species) if len(sublattice) > 1]
        header = np.zeros(1, records.TableRecord.dtype)
        self._arrays, (self._header,) = [header], header
        self.address: int = header.ctypes.data
        self._expansion = Expansion(model, reference)
        self._pack_fractions()
        self._pack_limits()
        coefficients = self._pack_coefficients()
        self._pack_polynomials(coefficients)
        self._pack_starts(coefficients)

    def _attach_array(self, field: str, rows: Any, dtype: DTypeLike | None = None) -> None:
        self._arrays.append(np.ascontiguousarray(rows, dtype))
        self._header[field] = self._arrays[-1].ctypes.data

    def _set_fields(self, **fields: float | list[Any]) -> None:
        for name, value in fields.items():
            if isinstance(value, list):
                self._header[name][: len(value)] = value
            else:
                self._header[name] = value

    def _pack_fractions(self) -> None:
        model, expansion = self._model, self._expansion
        mixing: list[tuple[float, Species]] = []
        fixed: list[tuple[float, Species]] = []
        fraction_indices = []
        for sites, sublattice in zip(model.sites, model.species, strict=True):
            for species in sublattice:
                if len(sublattice) > 1:
                    fraction_indices.append(len(mixing) + len(fixed))
                    mixing.append((sites, species))
                else:
                    fixed.append((sites, species))
        offsets = list(accumulate((len(model.species[s]) for s in self._mixing), initial=0))
        independent = [i for i in range(len(mixing)) if i + 1 not in offsets]
        ordering = [s for s in model.ordering_sublattices if s in self._mixing and not model.never_disorders]
        means, magnetic = expansion.variables[expansion.independent_count :], expansion.magnetic_terms
        self._set_fields(
            sites=[sites for sites, _ in mixing],
            atoms=[sites * species.atoms for sites, species in mixing],
            b_atoms=[sites * species.b_atoms for sites, species in mixing],
            fixed_atoms=sum(sites * species.atoms for sites, species in fixed),
            fixed_b_atoms=sum(sites * species.b_atoms for sites, species in fixed),
            fraction_index=fraction_indices,
            # The last fraction of each sublattice maps to an extra variable, by which all derivatives are 0.
            variable_index=[
                independent.index(i) if i in independent else len(independent) for i in range(len(mixing))
            ],
            offsets=offsets,
            ordering_sublattices=[self._mixing.index(s) for s in ordering],
            magnetic_weight=[weight for weight, _ in magnetic],
            structure_factor=[structure.factor for _, structure in magnetic],
            antiferromagnetic_factor=[structure.antiferromagnetic_factor for _, structure in magnetic],
            y_count=len(mixing),
            fraction_count=len(mixing) + len(fixed),
            sublattice_count=len(self._mixing),
            ordering_count=len(ordering),
            independent_count=expansion.independent_count,
            mean_count=len(means),
            polynomial_count=1 + 2 * len(magnetic),
        )
        for row, weights in zip(self._header["mean_weights"], means, strict=False):
            row[list(weights)] = list(weights.values())

    def _pack_limits(self) -> None:
        model, header = self._model, self._header
        header["x_min"], header["x_max"] = model.composition_range
        atoms = [a_atoms + b_atoms for _, a_atoms, b_atoms in model.end_members()]
        # Interstitial sites are normally empty, so only sublattices with the constituents of the first one count.
        host_sites = [sites for s, sites in enumerate(model.sites) if model.species[s] == model.species[0]]
        atoms_per_site = max(species.atoms for species in model.species[0])
        host_atoms = sum(sites * atoms_per_site for sites in host_sites)
        header["min_atoms"] = 0.0 if min(atoms) else _MIN_OCCUPANCY * (host_atoms or max(atoms))
        entropy = sum(model.sites[s] * math.log(len(model.species[s])) for s in self._mixing)
        header["max_entropy"] = entropy / min(filter(None, atoms))

    def _pack_coefficients(self) -> list[_Coefficient]:
        """Pack each nonzero coefficient as a sum of basis functions of T, and return those coefficients."""
        products = self._expansion.products
        slots = {"": records.NO_SLOT} | {name: slot for slot, name in enumerate(self._model.parameters)}
        ends = sorted(set().union(*(summand.function.ends for summand in products)))
        rows: dict[_Coefficient, int] = {}
        columns: dict[tuple[int, Any, int], int] = {}  # By temperature range, basis function and slot.
        amounts, factors = [], []
        for index, summand in enumerate(products):
            for monomial, amount in summand.polynomial.items():
                amounts.append((rows.setdefault((summand.target, monomial), len(rows)), index, amount))
            for range_index, end in enumerate(ends):
                for key, factor in summand.function.get_terms_below(end).items():
                    column = columns.setdefault((range_index, key, slots[summand.parameter]), len(columns))
                    factors.append((index, column, factor))
        left = _build_matrix(amounts, len(rows), len(products))
        right = _build_matrix(factors, len(products), len(columns))
        sums = left @ right
        sums[abs(sums) <= _ROUNDING_ERROR * (abs(left) @ abs(right))] = 0.0
        nonzero_rows = np.flatnonzero(sums.any(axis=1))
        functions: dict[Any, int] = {}
        entries: list[list[tuple[float, int, int, int]]] = [[] for _ in ends]
        for (range_index, key, slot), values in zip(columns, sums[nonzero_rows].T.tolist(), strict=True):
            for target, factor in enumerate(values):
                if factor:
                    entries[range_index].append((factor, target, functions.setdefault(key, len(functions)), slot))
        limits = pairwise(accumulate(map(len, entries), initial=0))
        ranges = [(end, start, stop) for end, (start, stop) in zip(ends, limits, strict=True)]
        self._attach_array("ranges", ranges, records.RangeRecord.dtype)
        self._attach_array("entries", list(chain.from_iterable(entries)), records.EntryRecord.dtype)
        self._pack_basis_functions(list(functions))
        self._header["coefficient_count"] = len(nonzero_rows)
        coefficients = list(rows)
        return [coefficients[row] for row in nonzero_rows]

    def _pack_basis_functions(self, keys: list[Any]) -> None:
        name = self._model.name
        _check_count(name, "different functions of T", len(keys), records.MAX_FUNCTIONS)
        functions, program = [], [0.0]
        for key in keys:
            if isinstance(key, tuple):
                _check_count(name, "levels of brackets in a function", compute_stack_depth(key), records.MAX_DEPTH)
                start = len(program)
                program += encode_expression(key)
                functions.append((records.PROGRAM, 0, start, len(program)))
            else:
                functions.append((records.T_TIMES_LOG, 0, 0, 0) if key == T_LOG_T else (records.POWER, key, 0, 0))
        self._attach_array("functions", functions, records.FunctionRecord.dtype)
        self._attach_array("program", program, float)
        self._header["function_count"] = len(keys)

    def _pack_polynomials(self, coefficients: list[_Coefficient]) -> None:
        name, expansion, stride = self._model.name, self._expansion, int(self._header["polynomial_count"])
        _check_count(name, "terms when multiplied out", len(coefficients), records.MAX_COEFFICIENTS)
        indices: dict[Monomial, int] = {(): records.CONSTANT_MONOMIAL}
        monomials = [(0, 0)]

        def register_monomial(monomial: Monomial) -> int:
            if monomial not in indices:
                monomials.append((register_monomial(monomial[:-1]), monomial[-1]))
                indices[monomial] = len(indices)
            return indices[monomial]

        outputs: list[list[tuple[float, int, int]]] = [[] for _ in range(len(self._header["row_ends"]))]
        for coefficient, (target, monomial) in enumerate(coefficients):
            gradient = [expansion.differentiate({monomial: 1.0}, i) for i in range(expansion.independent_count)]
            hessian = []
            for i, derivative in enumerate(gradient):
                hessian += [expansion.differentiate(derivative, j) for j in range(i + 1)]
            for k, polynomial in enumerate([{monomial: 1.0}, *gradient, *hessian]):
                for key, factor in polynomial.items():
                    outputs[target + k * stride].append((factor, coefficient, register_monomial(key)))
        _check_count(name, "terms when multiplied out", len(monomials), records.MAX_COEFFICIENTS)
        self._set_fields(row_ends=list(accumulate(map(len, outputs))), monomial_count=len(monomials))
        self._attach_array("rows", list(chain.from_iterable(outputs)), records.RowRecord.dtype)
        self._attach_array("monomials", monomials, records.MonomialRecord.dtype)

    def _pack_starts(self, coefficients: list[_Coefficient]) -> None:
        header, sizes = self._header, [len(self._model.species[s]) for s in self._mixing]
        ordering = header["ordering_sublattices"][: header["ordering_count"]].tolist()
        points = generate_starts(sizes, self._find_symmetries(sizes), ordering)
        starts, count = np.zeros(len(points), records.StartRecord.dtype), header["y_count"]
        starts["y"][:, :count], starts["initial_y"][:, :count], starts["line"] = zip(*points, strict=True)
        starts["initial_ln_y"][:, :count] = np.log(starts["initial_y"][:, :count])
        starts["atoms"] = header["fixed_atoms"] + starts["y"] @ header["atoms"]
        starts["b_atoms"] = header["fixed_b_atoms"] + starts["y"] @ header["b_atoms"]
        starts["mixing"] = (starts["y"] * np.log(starts["y"].clip(1e-300))) @ header["sites"]
        starts = starts[starts["atoms"] > header["min_atoms"]]
        self._attach_array("starts", starts)
        header["start_count"] = len(starts)
        self._attach_array("projections", np.zeros(records.PROJECTION_CAPACITY, records.ProjectionRecord.dtype))
        is_independent = header["variable_index"][:count] < header["independent_count"]
        variables = self._compute_variables(starts["y"][:, :count].T[is_independent])
        values = [_evaluate_monomial(monomial, variables, len(starts)) for _, monomial in coefficients]
        self._attach_array("start_monomials", values, float)
        self._attach_array("coefficient_polynomials", [target for target, _ in coefficients], float)

    def _compute_variables(self, independent: Array) -> list[Any]:
        """Return each variable's values at the points that are the columns of `independent`."""
        variables = []
        for weights in self._expansion.variables:
            variables.append(sum(weight * independent[i] for i, weight in weights.items()))
        return variables

    def _find_symmetries(self, sizes: list[int]) -> list[tuple[int, ...]]:
        """Return the permutations of the sublattices that leave G unchanged for any parameter values.

        The test is numerical: each distinct term gets a random weight, and G is compared at one random state.
        """
        identity = tuple(range(len(sizes)))
        if len(sizes) > 4:
            return [identity]
        kinds = [(self._model.sites[s], self._model.species[s]) for s in self._mixing]
        candidates = [order for order in permutations(identity) if [kinds[s] for s in order] == kinds]
        if len(candidates) == 1:
            return candidates
        generator = np.random.default_rng(0)
        ys = [generator.dirichlet(np.ones(size))[:-1] for size in sizes]
        states = [np.concatenate([ys[s] for s in order]) for order in candidates]
        variables = self._compute_variables(np.array(states).T)
        weights: dict[Any, float] = defaultdict(generator.random)
        totals = np.zeros(len(candidates))
        for summand in self._expansion.products:
            terms = summand.polynomial.items()
            values = sum(factor * _evaluate_monomial(key, variables, len(candidates)) for key, factor in terms)
            totals += weights[summand.target, summand.function, summand.parameter] * values
        return [order for order, total in zip(candidates, totals, strict=True) if abs(total - totals[0]) < 1e-11]


def _evaluate_monomial(monomial: Monomial, variables: list[Array], point_count: int) -> Any:
    return math.prod((variables[index] for index in monomial), start=np.ones(point_count))


def _build_matrix(cells: list[tuple[int, int, float]], row_count: int, column_count: int) -> Array:
    matrix = np.zeros((row_count, column_count))
    if cells:
        rows, columns, values = zip(*cells, strict=True)
        matrix[rows, columns] = values
    return matrix


class Start(NamedTuple):
    """A starting point, with the fields of `StartRecord`."""

    y: list[float]
    initial_y: list[float]
    line: int = 0


def generate_starts(
    sizes: Sequence[int], symmetries: Sequence[Sequence[int]], ordering: Sequence[int]
) -> list[Start]:
    """Return the random mixture, the end members and points on the lines between them, unique up to `symmetries`.

    `sizes` has the number of constituents of each sublattice. A line may vary several of the `ordering`
    sublattices at once.
    """
    if list(sizes) == [2]:
        return [Start([y, 1 - y], [y, 1 - y]) for y in _FINE_GRID]

    def remove_equivalents(occupancies: Iterable[_Occupancy]) -> list[_Occupancy]:
        representatives = set()
        for occupancy in occupancies:
            representatives.add(min(tuple(occupancy[s] for s in permutation) for permutation in symmetries))
        return sorted(representatives)

    def create_start(occupancy: _Occupancy, position: float, min_fraction: float, line: int) -> Start:
        y = _compute_fractions(sizes, occupancy, position, 0)
        return Start(y, _compute_fractions(sizes, occupancy, position, min_fraction), line)

    mixture: list[float] = []
    for size in sizes:
        mixture += [1 / size] * size
    starts = [Start(mixture, mixture)]
    for member in remove_equivalents(product(*(combinations(range(size), 1) for size in sizes))):
        starts.append(create_start(member, 1, _END_MEMBER_MIN_FRACTION, 0))
    lines = sorted(remove_equivalents(_generate_lines(sizes, ordering)), key=lambda line: -sum(map(len, line)))
    for number, line in enumerate(lines, 1):
        is_disordered = bool(ordering) and all(len(line[s]) == 2 for s in ordering)
        grid = _FINE_GRID if is_disordered else _COARSE_GRID
        if len(starts) + len(grid) <= MAX_STARTS:
            starts += [create_start(line, position, _LINE_MIN_FRACTION, number) for position in grid]
    return starts


def _generate_lines(sizes: Sequence[int], ordering: Sequence[int]) -> Iterator[_Occupancy]:
    groups: list[tuple[int, ...]] = [(s,) for s in range(len(sizes))]
    for count in range(2, len(ordering) + 1):
        groups += combinations(ordering, count)
    for group in groups:
        for pair in combinations(range(sizes[group[0]]), 2):
            choices = [[pair] if s in group else combinations(range(size), 1) for s, size in enumerate(sizes)]
            yield from product(*choices)


def _compute_fractions(
    sizes: Sequence[int], occupancy: _Occupancy, position: float, min_fraction: float
) -> list[float]:
    """Return y at `position`, from 0 to 1, on a line, with `min_fraction` of each constituent that is not on it."""
    y = []
    for size, present in zip(sizes, occupancy, strict=True):
        weights = dict(zip(present, (position, 1 - position) if len(present) == 2 else (1.0,), strict=True))
        remainder = 1 - (size - len(present)) * min_fraction
        y += [remainder * weights[i] if i in weights else min_fraction for i in range(size)]
    return y
