"""The records of the sublattice kernel: the constant table of a phase, and the workspace of one call.

The site fractions y are those of the sublattices that mix. The energy without its ideal term is a set of
polynomials in y: G, and Tc and the moment of each magnetic term. The outputs are their values, then their first and
second derivatives by the independent fractions. Derivative k of polynomial p is output p + k polynomial_count.
"""

from typing import NamedTuple

from gaopt._alloys.phases.records import MAX_FRACTIONS
from gaopt._core.types import Array
from gaopt._jit.compiler import compiled, inlined
from gaopt._jit.records import IntArray, Record, field, make_allocator, make_reader

MAX_INDEPENDENT = 12
MAX_COEFFICIENTS = 1024
MAX_FUNCTIONS = 64
MAX_DEPTH = 64
MAX_END_MEMBERS = 256
MAX_STARTS = 1024
PROJECTION_CAPACITY = 1 << 12
_MAX_MAGNETIC_TERMS = 3
_MAX_POLYNOMIALS = 1 + 2 * _MAX_MAGNETIC_TERMS
_MAX_OUTPUTS = _MAX_POLYNOMIALS * (1 + MAX_INDEPENDENT + MAX_INDEPENDENT * (MAX_INDEPENDENT + 1) // 2)
#: Indices of polynomials. Magnetic term k has its Tc at CRITICAL + 2 k, and its moment at MOMENT + 2 k.
GIBBS_ENERGY, CRITICAL, MOMENT = range(3)
#: The kinds of basis function of T.
POWER, T_TIMES_LOG, PROGRAM = range(3)
NO_SLOT = -1
#: The index of the monomial 1, and of the starting point that is the random mixture.
CONSTANT_MONOMIAL = RANDOM_MIXTURE = 0


class FunctionRecord(Record):
    """A basis function: T ** `exponent`, T ln T, or the expression in `program[start:stop]`."""

    kind: int
    exponent: int
    start: int
    stop: int


class RangeRecord(Record):
    """A temperature range: `entries[start:stop]` apply below `end` (K)."""

    end: float
    start: int
    stop: int


class EntryRecord(Record):
    """The operation coefficients[target] += factor * functions[function] * values[slot]."""

    factor: float
    target: int = field(dtype="u2")
    function: int = field(dtype="u2")
    slot: int = field(dtype="i2")


class MonomialRecord(Record):
    """The product of an earlier monomial and a variable."""

    parent: int = field(dtype="u2")
    variable: int = field(dtype="u2")


class RowRecord(Record):
    """The summand factor * coefficients[coefficient] * monomials[monomial] of an output."""

    factor: float
    coefficient: int = field(dtype="u2")
    monomial: int = field(dtype="u2")


class StartRecord(Record):
    """A starting point of the search, which is ranked at `y`. A descent from it begins at `initial_y`."""

    atoms: float
    b_atoms: float
    mixing: float  # sum sites y ln y
    line: int  # The number, from 1, of its line between two end members; 0 if it is on none.
    y: Array = field(MAX_FRACTIONS)
    initial_y: Array = field(MAX_FRACTIONS)
    initial_ln_y: Array = field(MAX_FRACTIONS)


class ProjectionRecord(Record):
    """The starting point with index `start`, moved to the composition `x`. That is 0 in an unused record."""

    x: float
    start: int
    y: Array = field(MAX_FRACTIONS)
    ln_y: Array = field(MAX_FRACTIONS)


class TableRecord(Record):
    """The constant description of a phase. Amounts are per formula unit."""

    # Addresses of arrays of the records above.
    functions: int
    ranges: int
    entries: int
    monomials: int
    rows: int
    starts: int
    projections: int  # A hash table that memoizes a function of the table alone.
    # Addresses of float64 arrays.
    program: int
    start_monomials: int  # For each coefficient, the value of its monomial at every starting point.
    coefficient_polynomials: int  # For each coefficient, the index of its polynomial.

    function_count: int
    coefficient_count: int
    monomial_count: int
    start_count: int
    polynomial_count: int
    sublattice_count: int  # Sublattices that mix.
    ordering_count: int
    y_count: int
    fraction_count: int  # Site fractions of all sublattices.
    independent_count: int
    mean_count: int  # Variables that are means over the ordering sublattices.

    fixed_atoms: float  # On the sublattices that do not mix.
    fixed_b_atoms: float
    x_min: float
    x_max: float
    min_atoms: float
    max_entropy: float  # Over R, per atom.

    # For each y: the sites of its sublattice, the atoms on them at y = 1, and its index in `PhaseRecord.fractions`
    # and among the independent variables.
    sites: Array = field(MAX_FRACTIONS)
    atoms: Array = field(MAX_FRACTIONS)
    b_atoms: Array = field(MAX_FRACTIONS)
    fraction_index: IntArray = field(MAX_FRACTIONS, dtype="u1")
    variable_index: IntArray = field(MAX_FRACTIONS, dtype="u1")
    offsets: IntArray = field(MAX_FRACTIONS, dtype="u1")  # Sublattice s has y[offsets[s] : offsets[s + 1]].
    ordering_sublattices: IntArray = field(MAX_FRACTIONS, dtype="u1")
    mean_weights: Array = field(MAX_INDEPENDENT, MAX_INDEPENDENT)
    magnetic_weight: Array = field(_MAX_MAGNETIC_TERMS)
    structure_factor: Array = field(_MAX_MAGNETIC_TERMS)
    antiferromagnetic_factor: Array = field(_MAX_MAGNETIC_TERMS)
    row_ends: IntArray = field(_MAX_OUTPUTS, dtype="u4")


class Workspace(Record):
    """The state of one call. It is allocated on the stack, so no call can depend on an earlier one."""

    temperature: float
    x: float
    slope: float
    atoms: float
    b_atoms: float
    gibbs: float  # Per mole of atoms.
    is_constrained: int  # If set, x is fixed and the slope is a result.
    table: int
    warm_starts: int
    warm_start_mode: int

    y: Array = field(MAX_FRACTIONS)
    ln_y: Array = field(MAX_FRACTIONS)
    previous_ln_y: Array = field(MAX_FRACTIONS)
    best_y: Array = field(MAX_FRACTIONS)
    best_ln_y: Array = field(MAX_FRACTIONS)
    interior_ln_y: Array = field(MAX_FRACTIONS)
    ln_y_step: Array = field(MAX_FRACTIONS)
    surplus: Array = field(MAX_FRACTIONS)  # Atoms of B in excess of x, per site.

    # Search direction k increases y[increased[k]] and decreases y[decreased[k]], the largest on its sublattice.
    largest: IntArray = field(MAX_FRACTIONS, dtype="u1")
    increased: IntArray = field(MAX_FRACTIONS, dtype="u1")
    decreased: IntArray = field(MAX_FRACTIONS, dtype="u1")
    gradient: Array = field(MAX_INDEPENDENT + 1)
    step: Array = field(MAX_INDEPENDENT + 1)
    constraint: Array = field(MAX_INDEPENDENT + 1)  # The gradient of the composition constraint.
    coupling: Array = field(MAX_INDEPENDENT + 1)
    enthalpy_gradient: Array = field(MAX_INDEPENDENT + 1)
    hessian: Array = field(MAX_INDEPENDENT + 1, MAX_INDEPENDENT + 1)

    variables: Array = field(2 * MAX_INDEPENDENT + 1)
    second_derivatives: Array = field(MAX_INDEPENDENT + 1, MAX_INDEPENDENT + 1)
    derivatives: Array = field(MAX_INDEPENDENT + 1)
    outputs: Array = field(_MAX_OUTPUTS)
    functions: Array = field(MAX_FUNCTIONS)
    function_enthalpies: Array = field(MAX_FUNCTIONS)
    stack: Array = field(2 * MAX_DEPTH)
    start_potentials: Array = field(MAX_STARTS)
    start_outputs: Array = field(_MAX_POLYNOMIALS, MAX_STARTS)
    coefficients: Array = field(MAX_COEFFICIENTS)
    enthalpy_coefficients: Array = field(MAX_COEFFICIENTS)
    monomials: Array = field(MAX_COEFFICIENTS)


class Shape(NamedTuple):
    """The counts of a `TableRecord` that limit the loops of a descent."""

    y_count: int
    sublattice_count: int
    independent_count: int
    polynomial_count: int
    mean_count: int
    #: The number of constituents of every sublattice, or 0 if `TableRecord.offsets` must be read.
    sublattice_size: int


#: The most common shape: two sublattices of two constituents, without magnetism. Where it is passed to an inlined
#: function as a constant, the compiler unrolls the loops.
TWO_BINARY_SUBLATTICES = Shape(4, 2, 2, 1, 0, 2)


@compiled
@inlined
def get_shape(table: TableRecord) -> Shape:
    return Shape(
        table.y_count, table.sublattice_count, table.independent_count, table.polynomial_count, table.mean_count, 0
    )


@compiled
@inlined
def has_two_binary_sublattices(table: TableRecord) -> bool:
    return (
        table.y_count == 4 and table.sublattice_count == 2 and table.polynomial_count == 1 and not table.mean_count
    )


@compiled
@inlined
def get_limits(table: TableRecord, shape: Shape, sublattice: int) -> tuple[int, int]:
    """Return the start and the stop of the indices in y of `sublattice`."""
    if shape.sublattice_size:
        return sublattice * shape.sublattice_size, (sublattice + 1) * shape.sublattice_size
    return table.offsets[sublattice], table.offsets[sublattice + 1]


get_table = make_reader(TableRecord)
get_function = make_reader(FunctionRecord)
get_range = make_reader(RangeRecord)
get_entry = make_reader(EntryRecord)
get_monomial = make_reader(MonomialRecord)
get_row = make_reader(RowRecord)
get_start = make_reader(StartRecord)
get_projection = make_reader(ProjectionRecord)
allocate_workspace = make_allocator(Workspace)
