"""Convert the expressions of a TDB file to functions of T at 1 atm, and find the terms that can be refitted."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

from gaopt._alloys.measurements import LIQUID
from gaopt._alloys.phases.piecewise import ONE, TEMPERATURE, ZERO, Piecewise
from gaopt._alloys.phases.series import with_temperature
from gaopt._alloys.phases.solids import CRITICAL_TEMPERATURE, INTERACTION, MOMENT
from gaopt._alloys.phases.sublattice.database import Command, DatabaseTerm
from gaopt._alloys.phases.sublattice.model import Contribution, SublatticeModel
from gaopt._alloys.phases.sublattice.phase import (
    find_symmetries,
    format_term_name,
    generate_interaction_arrays,
    list_equivalent_arrays,
)
from gaopt._core.errors import GaoptError
from gaopt._core.parameter import Parameter

#: The value of an expression under the key "", and its derivative with respect to each tracked FUNCTION.
LinearForm = dict[str, Piecewise]
_VARIABLES = {"T": TEMPERATURE, "P": Piecewise.power(0, 101325.0)}
#: Thermo-Calc predefines the gas constant and RT ln(P / 1 bar).
_PREDEFINED = {"R": Piecewise.power(0, 8.31451), "RTLNP": Piecewise.power(1, 8.31451 * math.log(1.01325))}
_MAX_OPERATIONS = 200_000
#: An interaction that the file lacks can be added with an order below this.
_NEW_ORDER_COUNT = 5


class FileParameter(NamedTuple):
    """A PARAMETER of the binary, of the kind G, TC or BMAGN, with its SymEngine expression."""

    command: Command
    expression: Any
    #: Whether it belongs to the binary and not to one element.
    is_mixed: bool
    #: Whether a symmetry option of the phase (:F, :B) generated it from another parameter.
    is_generated: bool
    #: The lines of the statements with its identifier.
    lines: tuple[int, ...] = ()


class FunctionError(GaoptError):
    """An invalid expression in the FUNCTION named `function`, or in the PARAMETER itself if that is ""."""

    def __init__(self, message: str, function: str) -> None:
        super().__init__(message)
        self.function = function


class FunctionConverter:
    """Converts SymEngine expressions. `symbols` maps the name of each FUNCTION to its expression."""

    def __init__(self, symbols: Mapping[str, Any]) -> None:
        self.symbols = symbols
        #: The tracked functions on which some converted expression depends nonlinearly.
        self.nonlinear: set[str] = set()
        self._tracked: set[str] = set()
        self._cache: dict[str, LinearForm] = {}
        self._call_stack: list[str] = []

    def track_binary_functions(self, parameters: list[FileParameter]) -> None:
        """Differentiate with respect to the functions that only the mixed G parameters among `parameters` call."""
        others = [row.expression for row in parameters if not row.is_mixed or row.command.kind != "G"]
        self._tracked = self._find_calls(row.expression for row in parameters) - self._find_calls(others)

    def get_literal_coefficients(self, expression: Any) -> tuple[float, float]:
        """Return the constant and the coefficient of T in the first range, without the functions that it calls."""
        first_range = _split_ranges(expression)[0][1]
        total = ZERO
        for summand in first_range.args if first_range.is_Add else [first_range]:
            if set(map(str, summand.free_symbols)) <= {"T"}:
                total += self.convert_expression(summand)[""]
        return total.ranges[0].get(0, 0.0), total.ranges[0].get(1, 0.0)

    def convert_expression(self, expression: Any) -> LinearForm:
        """Return the linear form of `expression`, or raise FunctionError."""
        if expression.is_Number:
            if not expression.is_real or not math.isfinite(float(expression)):
                raise self._create_error(f"the value {expression} is not a finite real number. Correct it.")
            return {"": Piecewise.power(0, float(expression))}
        if expression.is_Symbol:
            return self._convert_symbol(str(expression))
        node_type = type(expression).__name__
        if node_type == "Piecewise":
            ranges = [(end, self.convert_expression(part)) for end, part in _split_ranges(expression)]
            names = set().union(*(form for _, form in ranges))
            return {name: _join_ranges(ranges, name) for name in names}
        if node_type == "Exp1":
            return {"": math.e * ONE}
        forms = [self.convert_expression(argument) for argument in expression.args]
        if node_type in ("Add", "Mul"):
            return reduce(_add_forms if node_type == "Add" else self._multiply_forms, forms)
        self.nonlinear |= set().union(*forms) - {""}
        if node_type == "Pow" and type(expression.args[0]).__name__ == "Exp1":
            return self._create_form(forms[1][""].apply("exp"))
        if node_type == "Pow":
            return self._create_form(forms[0][""] ** forms[1][""])
        if node_type in ("log", "exp"):
            return self._create_form(forms[0][""].apply("ln" if node_type == "log" else node_type))
        raise self._create_error(f"{str(expression)[:60]} is not made of sums, products, powers, LN and EXP.")

    def _find_calls(self, expressions: Iterable[Any]) -> set[str]:
        """Return the names of the functions that `expressions` call, directly or indirectly."""
        names: set[str] = set()
        pending = list(expressions)
        while pending:
            for name in set(map(str, pending.pop().free_symbols)) - names - _VARIABLES.keys():
                if name in self.symbols:
                    names.add(name)
                    pending.append(self.symbols[name])
        return names

    def _convert_symbol(self, name: str) -> LinearForm:
        if name in _VARIABLES or (name in _PREDEFINED and name not in self.symbols):
            return {"": (_VARIABLES | _PREDEFINED)[name]}
        if name not in self.symbols:
            raise self._create_error(f"the function {name} is not defined. Add a FUNCTION command for it.")
        if name in self._call_stack:
            cycle = " -> ".join([*self._call_stack[self._call_stack.index(name) :], name])
            raise FunctionError(f"the function {name} is circular ({cycle}). Correct it.", name)
        if name not in self._cache:
            self._call_stack.append(name)
            try:
                form = self.convert_expression(self.symbols[name])
            finally:
                self._call_stack.pop()
            self._cache[name] = form | {name: ONE} if name in self._tracked else form
        return self._cache[name]

    def _multiply_forms(self, first: LinearForm, second: LinearForm) -> LinearForm:
        if len(first) > 1 and len(second) > 1:
            self.nonlinear.update({*first, *second} - {""})
        derivatives = {name: first[""] * derivative for name, derivative in second.items() if name}
        derivatives |= {name: derivative * second[""] for name, derivative in first.items() if name}
        return derivatives | self._create_form(first[""] * second[""])

    def _create_form(self, function: Piecewise) -> LinearForm:
        """Return `function` as a form without derivatives, unless it exceeds the limit on its size."""
        for terms in function.ranges:
            if any(isinstance(key, tuple) and len(key) > _MAX_OPERATIONS for key in terms):
                raise self._create_error(f"a function has over {_MAX_OPERATIONS:,} operations when it is expanded.")
        return {"": function}

    def _create_error(self, message: str) -> FunctionError:
        return FunctionError(message, self._call_stack[-1] if self._call_stack else "")


def build_terms(
    phase_name: str,
    model: SublatticeModel,
    parameters: list[FileParameter],
    forms: list[LinearForm],
    converter: FunctionConverter,
    is_ordered: bool,
    is_bcc: bool,
) -> dict[str, DatabaseTerm]:
    """Return the adjustable terms of a phase, by name. `phase_name` is the file's name of `model`.

    Each PARAMETER gives terms, and so does each FUNCTION that only the binary's mixed parameters call. `forms`
    are the converted expressions of `parameters`.
    """
    builder = _TermBuilder(model, find_symmetries(model.sites, model.constituents, is_bcc) if is_ordered else [])
    groups: dict[tuple[Any, ...], list[FileParameter]] = {}
    for parameter in parameters:
        command = parameter.command
        canonical_array = list_equivalent_arrays(command.constituents, builder.permutations)[0]
        group = groups.setdefault((command.kind, canonical_array, command.order, parameter.expression), [])
        if all(command != other.command for other in group):
            group.append(parameter)
    for group in groups.values():
        if group[0].is_mixed or model.name != LIQUID:
            builder.add_parameter(group, converter.get_literal_coefficients(group[0].expression))
    if not builder.permutations:
        for array in generate_interaction_arrays(model.constituents, wildcards=True):
            for order in range(_NEW_ORDER_COUNT):
                builder.add_parameter(
                    [FileParameter(Command("G", phase_name, array, order), None, True, False)], (0.0, 0.0)
                )
    for name in sorted(set().union(*forms) - {""} - converter.nonlinear):
        contributions = []
        for parameter, form in zip(parameters, forms, strict=True):
            if name in form:
                contributions.append(
                    Contribution("G", parameter.command.constituents, parameter.command.order, form[name])
                )
        builder.add_function(name, contributions, converter.get_literal_coefficients(converter.symbols[name]))
    return builder.terms


class _TermBuilder:
    """Collects the terms of `model`. `permutations` are the symmetries of its sublattices, if it is ordered."""

    def __init__(self, model: SublatticeModel, permutations: list[Any]) -> None:
        self.terms: dict[str, DatabaseTerm] = {}
        self.permutations = permutations
        self._model = model
        self._max_atom_count = max(1.0, *(first + second for _, first, second in model.end_members()))

    def add_parameter(self, group: list[FileParameter], coefficients: tuple[float, float]) -> None:
        """Add the terms of a `group` of parameters that are equivalent by symmetry."""
        command = min(group, key=lambda parameter: parameter.is_generated).command
        kind = command.kind
        name = format_term_name(kind, command.constituents, command.order, self._model.constituents)
        contributions = [Contribution(kind, row.command.constituents, row.command.order, ONE) for row in group]
        commands = tuple(row.command for row in group if not row.is_generated)
        suffix = "" if self._model.name == LIQUID else f"_{self._model.name}"
        if kind != "G":
            template = replace(CRITICAL_TEMPERATURE if kind == "TC" else MOMENT, name=name)
            self._add_terms([template], coefficients, contributions, commands, suffix, is_default=False)
            return
        # On unequal sublattices, an ordering term cannot change alone and leave the disordered state an extremum.
        is_default = group[0].is_mixed and len(self.permutations) != 1
        templates = with_temperature(replace(INTERACTION, name=name))
        self._add_terms(templates, coefficients, contributions, commands, suffix, is_default, self._max_atom_count)

    def add_function(self, name: str, contributions: list[Contribution], coefficients: tuple[float, float]) -> None:
        """Add the terms of the FUNCTION `name`. One that is multiplied by a function of T counts as an entropy."""
        templates = list(with_temperature(replace(INTERACTION, name=name)))
        if any(set(terms) - {0} for contribution in contributions for terms in contribution.function.ranges):
            templates = [replace(templates[1], name=name)]
        self._add_terms(templates, coefficients, contributions, (Command("FUNCTION", name),), "", is_default=True)

    def _add_terms(
        self,
        templates: Iterable[Parameter],
        coefficients: tuple[float, float],
        contributions: list[Contribution],
        commands: tuple[Command, ...],
        suffix: str,
        is_default: bool,
        bound_scale: float = 1.0,
    ) -> None:
        """Add the constant and the coefficient of T. With `is_default`, a nonzero one is refitted by default."""
        for power, (template, value) in enumerate(zip(templates, coefficients, strict=False)):
            if power:
                contributions = [term._replace(function=term.function * TEMPERATURE) for term in contributions]
            if template.name in self.terms:
                continue
            bound = max(bound_scale * template.upper, 2 * abs(value))
            parameter = Parameter(
                template.name + suffix,
                -bound,
                bound,
                template.unit,
                phase=self._model.name,
                term=template.name,
                default=value,
            )
            self.terms[template.name] = DatabaseTerm(
                parameter, tuple(contributions), commands, power, is_default and value != 0
            )


def _add_forms(first: LinearForm, second: LinearForm) -> LinearForm:
    return first | second | {name: first[name] + second[name] for name in first.keys() & second.keys()}


def _join_ranges(ranges: list[tuple[float, LinearForm]], name: str) -> Piecewise:
    return Piecewise.concatenate((end, form.get(name, ZERO)) for end, form in ranges)


def _split_ranges(expression: Any) -> list[tuple[float, Any]]:
    """Return the upper limit in K and the expression of each range. The first and the last are extrapolated."""
    if type(expression).__name__ != "Piecewise":
        return [(math.inf, expression)]
    arguments = expression.args[:-2] or expression.args  # pycalphad appends the pair (0, True).
    ranges: list[tuple[float, Any]] = []
    for part, condition in zip(arguments[:-2:2], arguments[1:-2:2], strict=True):
        relations = condition.args if type(condition).__name__ == "And" else [condition]
        bounds = [relation.args[1] for relation in relations if relation.args]
        # An open limit may be SymEngine's infinity, which is not real and cannot be converted to a float.
        limit = min((float(bound) for bound in bounds if bound.is_Number and bound.is_real), default=math.inf)
        if limit < math.inf and (not ranges or limit > ranges[-1][0]):
            ranges.append((limit, part))
    return [*ranges, (math.inf, arguments[-2])]
