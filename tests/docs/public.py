"""The public names, and what their docstrings lack. `python -m tests.docs.public` lists that."""

import ast
import inspect
import re
import textwrap
from functools import cached_property

import gaopt

MODULES = (gaopt, gaopt.thermo, gaopt.fluids, gaopt.correlations)
# Users get these from a function, and never call the class.
_NOT_CONSTRUCTED_BY_USERS = (gaopt.Descent, gaopt.Fit, gaopt.Problem, gaopt.Result, gaopt.Study)


def list_public_names():
    """Return each class and function under its first public name."""
    results = {}
    for module in MODULES:
        for name in module.__all__:
            if callable(value := getattr(module, name)):
                results.setdefault(value, f"{module.__name__}.{name}")
    return {name: value for value, name in results.items()}


def list_members(cls):
    """Return the public methods and properties of a class, with those that it inherits within gaopt."""
    names = {name for base in _list_project_bases(cls) for name in vars(base) if not name.startswith("_")}
    if any("__call__" in vars(base) for base in _list_project_bases(cls)):
        names.add("__call__")
    results = {name: getattr(cls, name) for name in sorted(names)}
    return {
        name: value
        for name, value in results.items()
        if inspect.isfunction(value) or inspect.ismethod(value) or isinstance(value, property | cached_property)
    }


def collect_docstrings():
    """Return each public docstring once, under one of its names."""
    results = {}
    for name, value in list_public_names().items():
        class_members = list_members(value) if inspect.isclass(value) else {}
        for label, item in {name: value, **{f"{name}.{key}": item for key, item in class_members.items()}}.items():
            results.setdefault(inspect.getdoc(item) or "", label)
    for module in MODULES:
        results[module.__doc__] = module.__name__
    return {label: text for text, label in results.items()}


def find_omissions(name, value):
    """Return what the docstrings of a public class or function lack."""
    if not inspect.isclass(value):
        return _find_function_omissions(name, value)
    text = inspect.cleandoc(value.__doc__ or "")
    if not text or text.startswith(f"{value.__name__}("):  # A dataclass is given its signature for one.
        return [f"{name}: no docstring"]
    class_members = list_members(value)
    described = {
        entry
        for base in _list_project_bases(value)
        for entry in _parse_entries(inspect.getdoc(base) or "", "Args|Attributes")
    }
    expected = _list_attributes(value) - set(class_members)
    if value not in _NOT_CONSTRUCTED_BY_USERS and not issubclass(value, Exception):
        expected |= _list_arguments(value)
    results = [f"{name}: {item} is not described" for item in sorted(expected - described)]
    results += [f"{name}: no example"] * (">>>" not in text)
    bases = [base for base in value.__mro__[1:] if base in list_public_names().values()]
    inherited = {(key, inspect.getdoc(item)) for base in bases for key, item in list_members(base).items()}
    for key, member in class_members.items():
        if (key, inspect.getdoc(member)) in inherited:
            continue  # It is reported with the base class.
        if isinstance(member, property | cached_property):
            results += [f"{name}.{key}: no docstring"] * (not inspect.getdoc(member))
        else:
            results += _find_function_omissions(f"{name}.{key}", member)
    return results


def _find_function_omissions(name, function):
    text = inspect.getdoc(function)
    if not text:
        return [f"{name}: no docstring"]
    arguments, described = _list_arguments(function), _parse_entries(text, "Args")
    results = [f"{name}: {item} is not described" for item in sorted(arguments - described)]
    results += [f"{name}: {item} is described, but is no argument" for item in sorted(described - arguments)]
    has_result = inspect.signature(function).return_annotation not in (None, "None")
    if has_result and not re.search(r"^(Returns|Yields):$", text, re.MULTILINE):
        results.append(f"{name}: the result is not described")
    return results + [f"{name}: no example"] * (">>>" not in text)


def _list_arguments(function):
    return {name for name in inspect.signature(function).parameters if name != "self" and name[0] != "_"}


def _parse_entries(text, headings):
    sections = re.findall(rf"^(?:{headings}):\n((?:    .*\n?)+)", text, re.MULTILINE)
    return set(re.findall(r"^    \**(\w+): \S", "\n".join(sections), re.MULTILINE))


def _list_project_bases(cls):
    return [base for base in cls.__mro__ if base.__module__.startswith(("gaopt.", "tests."))]


def _list_attributes(cls):
    """Return the fields, class attributes, and whatever a method assigns to `self`."""
    results = set()
    for base in _list_project_bases(cls):
        body = ast.parse(textwrap.dedent(inspect.getsource(base))).body[0]
        for statement in body.body:
            if isinstance(statement, ast.Assign | ast.AnnAssign):
                results |= {node.id for node in _find_assignments(statement) if isinstance(node, ast.Name)}
        results |= {
            node.attr
            for node in _find_assignments(body)
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "self"
        }
    return {name for name in results if not name.startswith("_")}


def _find_assignments(tree):
    return [node for node in ast.walk(tree) if isinstance(getattr(node, "ctx", None), ast.Store)]


if __name__ == "__main__":
    print("\n".join(line for name, value in list_public_names().items() for line in find_omissions(name, value)))
