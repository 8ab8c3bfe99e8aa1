"""Symbolic differentiation for kernels: a model states its potential, and `trace` generates the derivatives' code.

The expressions form a graph that keeps the operations in the order written and shares equal subexpressions
(Griewank and Walther, Evaluating Derivatives, 2008, chapter 3). A computer algebra system would reorder them, so
the last bits of a built-in objective would depend on its version.
"""

# ruff: noqa: SLF001 - the public attributes of an Expression are the fields of a symbolic record.

import inspect
import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from gaopt._jit import elementary
from gaopt._jit.compiler import inlined

#: The source of each operation. An input has its own source instead, such as `terms[3]`.
_TEMPLATES = {
    "add": "{} + {}",
    "subtract": "{} - {}",
    "multiply": "{} * {}",
    "negate": "-{}",
    "reciprocal": "1.0 / {}",
    "exp": "exp({})",
    "log": "log({})",
    "sqrt": "sqrt({})",
    "copy": "{}",
    "less": "{} < {}",
    "select": "{1} if {0} else {2}",
}
#: Python builds a longer tuple by appending to a list, which Numba compiles in quadratic time.
_CHUNK_SIZE = 30


class Expression:
    """A node of the graph: an input, or an operation on other nodes and numbers. It behaves as a number."""

    __slots__ = ("_derivatives", "_graph", "_operands", "_operation")
    __array_ufunc__ = None  # NumPy's scalars then use the reflected operators.

    def __init__(self, graph: dict[Any, "Expression"], operation: str, operands: tuple[Any, ...]) -> None:
        self._graph, self._operation, self._operands = graph, operation, operands
        self._derivatives: dict[Expression, Any] = {}

    def __getitem__(self, index: Any) -> "Expression":
        indices = index if isinstance(index, tuple) else (index,)
        return _create_node(self._graph, "input", f"{self!r}[{', '.join(map(repr, indices))}]")

    def __getattr__(self, name: str) -> "Expression":
        if name.startswith("_"):
            raise AttributeError(name)
        return _create_node(self._graph, "input", f"{self!r}.{name}")

    def __repr__(self) -> str:
        return self._operands[0] if self._operation == "input" else f"<{self._operation}>"

    def __bool__(self) -> bool:
        raise TypeError("a traced function cannot branch on a symbolic value. Use `select`.")

    def __iter__(self) -> Any:
        raise TypeError(f"a traced function does not know the length of {self!r}. Index it in a loop over a range.")

    def __add__(self, other: Any) -> Any:
        return self if _is_constant(other, 0) else _apply("add", self, other)

    def __mul__(self, other: Any) -> Any:
        if _is_constant(other, 0):
            return 0.0
        if _is_constant(other, -1):
            return -self
        return self if _is_constant(other, 1) else _apply("multiply", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> Any:
        return self if _is_constant(other, 0) else _apply("subtract", self, other)

    def __rsub__(self, other: Any) -> Any:
        return -self if _is_constant(other, 0) else _apply("subtract", other, self)

    def __neg__(self) -> Any:
        return self._operands[0] if self._operation == "negate" else _apply("negate", self)

    def __truediv__(self, other: Any) -> Any:
        return self * (1.0 / other)  # Divisions are slow, and a reciprocal is shared with the derivatives.

    def __rtruediv__(self, other: Any) -> Any:
        return _apply("reciprocal", self) * other

    def __pow__(self, exponent: Any) -> Any:
        if isinstance(exponent, Expression) or exponent != int(exponent):
            return exp(exponent * log(self))
        if exponent < 0:
            return (1.0 / self) ** -exponent
        if exponent == 0:
            return 1.0
        root = self ** (exponent // 2)
        return root * root * self if exponent % 2 else root * root

    def __lt__(self, other: Any) -> Any:
        return _apply("less", self, other)

    def __gt__(self, other: Any) -> Any:
        return _apply("less", other, self)


def _is_constant(value: Any, constant: float) -> bool:
    return not isinstance(value, Expression) and value == constant


def _create_node(graph: dict[Any, Expression], operation: str, *operands: Any) -> Expression:
    key = operation, frozenset(operands) if operation in ("add", "multiply") else operands
    if key not in graph:
        graph[key] = Expression(graph, operation, operands)
    return graph[key]


def _apply(operation: str, *operands: Any) -> Expression:
    graph = next(operand for operand in operands if isinstance(operand, Expression))._graph
    return _create_node(graph, operation, *operands)


def exp(x: Any) -> Any:
    """Return the exponential of an expression, a number or an array."""
    return _apply("exp", x) if isinstance(x, Expression) else np.exp(x)


def log(x: Any) -> Any:
    """Return the natural logarithm of an expression, a number or an array."""
    return _apply("log", x) if isinstance(x, Expression) else np.log(x)


def sqrt(x: Any) -> Any:
    """Return the square root of an expression, a number or an array."""
    return _apply("sqrt", x) if isinstance(x, Expression) else np.sqrt(x)


def select(condition: Any, if_true: Any, if_false: Any) -> Any:
    """Return one of two values by `condition`, such as `x < 1`. Both are evaluated; the other may be NaN."""
    if not isinstance(condition, Expression):
        return np.where(condition, if_true, if_false)[()]
    if _is_constant(if_true, 0) and _is_constant(if_false, 0):
        return 0.0
    return _apply("select", condition, if_true, if_false)


def create_variable(value: Expression) -> Expression:
    """Return a distinct node equal to `value`. A derivative with respect to it ignores other uses of `value`."""
    return Expression(value._graph, "copy", (value,))


def differentiate(expression: Any, variable: Expression) -> Any:
    """Return the derivative of `expression` with respect to `variable`, which is an input or any other node.

    Forward mode: it suits few variables, and higher derivatives.
    """

    def get_derivative(value: Any) -> Any:
        return value._derivatives[variable] if isinstance(value, Expression) else 0.0

    for node in _sort_nodes([expression]):
        operands, derivatives = node._operands, node._derivatives
        if node is variable:
            derivatives[variable] = 1.0
        elif variable not in derivatives:
            derivatives[variable] = _apply_chain_rule(node, [get_derivative(operand) for operand in operands])
    return get_derivative(expression)


def compute_gradient(expression: Expression, variables: Iterable[Expression]) -> list[Any]:
    """Return the derivatives of `expression` with respect to `variables`. Reverse mode: it suits many variables."""
    adjoints: dict[Expression, Any] = {expression: 1.0}
    for node in reversed(_sort_nodes([expression])):
        operands = node._operands
        for index, operand in enumerate(operands):
            if isinstance(operand, Expression):
                seeds = [0.0] * len(operands)
                seeds[index] = adjoints[node]
                adjoints[operand] = adjoints.get(operand, 0.0) + _apply_chain_rule(node, seeds)
    return [adjoints.get(variable, 0.0) for variable in variables]


def _apply_chain_rule(node: Expression, derivatives: Sequence[Any]) -> Any:
    """Return the derivative of `node`, given the `derivatives` of its operands."""
    operation, operands = node._operation, node._operands
    match operation:
        case "add":
            return derivatives[0] + derivatives[1]
        case "subtract":
            return derivatives[0] - derivatives[1]
        case "multiply":
            return derivatives[0] * operands[1] + operands[0] * derivatives[1]
        case "negate":
            return -derivatives[0]
        case "reciprocal":
            return -(node * node) * derivatives[0]
        case "exp":
            return node * derivatives[0]
        case "log":
            return derivatives[0] / operands[0]
        case "sqrt":
            return 0.5 / node * derivatives[0]
        case "copy":
            return derivatives[0]
        case "select":
            return select(operands[0], *derivatives[1:])
    return 0.0


def _sort_nodes(roots: Iterable[Any]) -> list[Expression]:
    """Return the nodes that `roots` depend on, each after its operands."""
    ordered: dict[Expression, None] = {}
    stack = [root for root in roots if isinstance(root, Expression)][::-1]
    while stack:
        operands = stack[-1]._operands
        pending = [operand for operand in operands if isinstance(operand, Expression) and operand not in ordered]
        if pending:
            stack += reversed(pending)
        else:
            ordered[stack.pop()] = None
    return list(ordered)


def trace(function: Callable[..., Any]) -> Callable[..., Any]:
    """Run `function` on symbolic arguments, and return a function of straight-line code with the same results.

    An argument may be a number, an array (`terms[3]`, `x[index]`), a record or a named tuple (`state.T`). Loops
    are unrolled, and `select` replaces branches. The result is a number, or a tuple or named tuple of results.
    Kernels can call the returned function. It is inlined, so a loop over it can vectorize; wrap it in a plain
    function to compile it only once. Its source is in the attribute `source`.
    """
    names = list(inspect.signature(function).parameters)
    graph: dict[Any, Expression] = {}
    result = function(*(_create_node(graph, "input", name) for name in names))
    nodes = _sort_nodes(_list_leaves(result))
    generated = _define_function(function, nodes, result, {})
    generated.create_compilable = partial(_define_compilable, function, nodes, result)
    return inlined(generated)


def _list_leaves(result: Any) -> list[Any]:
    if not isinstance(result, tuple | list):
        return [result]
    return [leaf for item in result for leaf in _list_leaves(item)]


def _define_function(
    function: Any,
    nodes: Sequence[Expression],
    result: Any,
    symbols: dict[Expression, str],
    *lines: str,
    **scope: Any,
) -> Any:
    """Return a function like `function`, which computes `nodes`, runs `lines` and returns `result`.

    `symbols` has the source of any other node of `result`, and `scope` further globals.
    """
    scope |= {"__name__": function.__module__, "exp": elementary.exp, "log": elementary.log, "sqrt": math.sqrt}
    scope |= {"inf": math.inf, "nan": math.nan}
    symbols = symbols | {node: f"_{index}" for index, node in enumerate(nodes)}

    def format_value(value: Any) -> str:
        if isinstance(value, tuple | list):
            items = "".join(f"{format_value(item)}, " for item in value)
            if not hasattr(value, "_fields"):
                return f"({items})"
            scope[type(value).__name__] = type(value)
            return f"{type(value).__name__}({items})"
        return symbols[value] if isinstance(value, Expression) else repr(float(value))

    def format_node(node: Expression) -> str:
        if node._operation == "input":
            return repr(node)
        return _TEMPLATES[node._operation].format(*map(format_value, node._operands))

    body = [*(f"{symbols[node]} = {format_node(node)}" for node in nodes), *lines, f"return {format_value(result)}"]
    source = "\n    ".join(
        [f"def {function.__name__}({', '.join(inspect.signature(function).parameters)}):", *body]
    )
    exec(compile(source, f"<traced {function.__name__}>", "exec"), scope)
    generated = scope.pop(function.__name__)
    generated.source, generated.__doc__ = source, function.__doc__
    return generated


def _define_compilable(function: Any, nodes: Sequence[Expression], result: Any) -> Any:
    """Return the form that Numba compiles: it loads the inputs, and leaves all arithmetic to one intrinsic."""
    from gaopt._jit.straight_line import create_program

    inputs = [node for node in nodes if node._operation == "input"]
    operations = [node for node in nodes if node._operation != "input"]
    if not operations:
        return _define_function(function, nodes, result, {})
    indices = {node: index for index, node in enumerate([*inputs, *operations])}
    instructions = []
    for node in operations:
        operands = [indices[item] if isinstance(item, Expression) else float(item) for item in node._operands]
        instructions.append((node._operation, operands))
    returned = {leaf for leaf in _list_leaves(result) if isinstance(leaf, Expression)}
    outputs = [node for node in operations if node in returned]
    symbols = {}
    for index, node in enumerate(outputs):
        symbols[node] = f"_outputs[{index}] != 0.0" if node._operation == "less" else f"_outputs[{index}]"
    used = dict.fromkeys(item for node in operations for item in node._operands if isinstance(item, Expression))
    names = [f"_{index}" if node in used else "0.0" for index, node in enumerate(inputs)]
    chunks = [f"({', '.join(names[start : start + _CHUNK_SIZE])},)" for start in range(0, len(names), _CHUNK_SIZE)]
    call = f"_outputs = _run(({', '.join(chunks)},))"
    program = create_program(instructions, [indices[node] for node in outputs])
    return _define_function(function, inputs, result, symbols, call, _run=program)
