"""Loading a runner by built-in name, entry point or path."""

import inspect
import os
import re
import warnings
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from gaopt._bench.run.external.program import is_runner_file, read_program
from gaopt._bench.run.external.runner import create_runner_class
from gaopt._bench.run.runner import (
    Runner,
    configure_runner,
    describe_runner,
    get_options,
    parse_assignments,
    reject_repeated_option,
)
from gaopt._core.catalogue import find_builtin_problems
from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.plugins import get_builtin_directory, load_builtin_file, load_file, reject_missing_suffix

ENTRY_POINT_GROUP = "gaopt.runners"
_OPTION_SEPARATOR = re.compile(r":(?=[\w-]+(?:=|$))")
_FILE_AND_NAME = re.compile(r"(.+\.(?:py|toml))(?:@(.+))?")
RunnerLike = str | os.PathLike[str] | Runner | type[Runner]


def runner(name: RunnerLike, /, **options: Any) -> Runner:
    """Load a runner, and set and check its options.

    Args:
        name: A built-in or installed runner, `file.py`, `file.py@name` where the file has several, `file.toml`
            for an external program, or a `Runner` or its class. Options may follow a name: `ga:population=100`.
        **options: The runner's options. Text is converted to each one's type.

    Returns:
        The runner.

    Example:
        >>> import gaopt
        >>> gaopt.runner("ga:population=100").population
        100
    """
    if isinstance(name, Runner):
        return configure_runner(_validate_runner_class(type(name)), get_options(name) | options)
    if isinstance(name, type):
        return configure_runner(_validate_runner_class(name), options)
    if not isinstance(name, str | os.PathLike):
        raise GaoptError(f"a runner is a name, a path or a gaopt.Runner, not {name!r}.")
    base, merged_options = split_options(os.fspath(name), options)
    return configure_runner(load_runner_class(base), merged_options)


def split_options(name: str, options: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """Return `name` without its `:key=value` suffixes, and those merged with `options`. No key may be in both."""
    base, *assignments = _OPTION_SEPARATOR.split(name)
    inline_options = parse_assignments(assignments)
    for key in options:
        reject_repeated_option(key, inline_options)
    return base, {**inline_options, **options}


def load_runners(names: Iterable[RunnerLike]) -> list[Runner]:
    """Load each of `names`, expanding `all` to the built-in runners and dropping duplicates."""
    runners: list[Runner] = []
    for name in names:
        for loaded in map(runner, list_available_builtins() if name == "all" else [name]):
            if loaded not in runners:
                runners.append(loaded)
    return runners


def list_available_builtins() -> list[str]:
    """Return the built-in runners whose libraries are installed, and warn about the others."""
    names_by_reason: dict[str | None, list[str]] = {}
    for name, runner_class in load_builtin_runners().items():
        names_by_reason.setdefault(describe_runner(runner_class)["unavailable"], []).append(name)
    available = names_by_reason.pop(None, [])
    if names_by_reason:
        omitted = [f"{', '.join(names)} ({reason})" for reason, names in names_by_reason.items()]
        warnings.warn(f"`all` leaves out {'; '.join(omitted)}.", stacklevel=2)
    return available


@cache
def load_builtin_runners() -> dict[str, type[Runner]]:
    classes: dict[str, type[Runner]] = {}
    for path in get_builtin_directory("runners").glob("*.py"):
        classes |= _load_runner_classes(path)
    return dict(sorted(classes.items()))


def list_runner_names() -> list[str]:
    """Return the names of the built-in runners, then of those that other packages install."""
    return list(dict.fromkeys([*load_builtin_runners(), *sorted(entry_points(group=ENTRY_POINT_GROUP).names)]))


def is_runner_name(name: str) -> bool:
    """Return whether `name` refers to a runner, where it could also refer to a problem."""
    base = _OPTION_SEPARATOR.split(name)[0]
    if match := _FILE_AND_NAME.fullmatch(base):
        if match[1].endswith(".toml"):
            return is_runner_file(Path(match[1]))
        return bool(match[2] or _load_runner_classes(Path(match[1])))
    return base in list_runner_names()


def get_runner_file(name: str) -> str | None:
    """Return the path with which `name` begins if it refers to a Python file or a runner file, else None."""
    match = _FILE_AND_NAME.fullmatch(_OPTION_SEPARATOR.split(name)[0])
    return match[1] if match else None


def load_runner_class(name: str) -> type[Runner]:
    """Load the class for a `name` or path that has no options appended."""
    if name in load_builtin_runners():
        return load_builtin_runners()[name]
    if match := _FILE_AND_NAME.fullmatch(name):
        return _select_runner_class(Path(match[1]), match[2])
    for entry in entry_points(group=ENTRY_POINT_GROUP, name=name):
        try:
            return _validate_runner_class(entry.load())
        except Exception as error:
            raise GaoptError(f"the installed runner {name} ({entry.value}) cannot be loaded: {error}") from error
    if name in find_builtin_problems():
        raise GaoptError(f"{name} is a problem, given where a runner goes. `gaopt list runners` names those.")
    if re.match(r"[\w-]+=", name):
        raise GaoptError(
            f"{name} is an option: join each to its runner by a colon, as in ga:population=10:xtol=0.01."
        )
    reject_missing_suffix(name)
    if len(Path(name).parts) > 1:
        raise GaoptError(
            f"{name}: the path of a runner must end in .py. For a program in another language, give a .toml file "
            'that has a line such as command = ["./optimizer"].'
        )
    raise create_unknown_name_error("runner", name, list_runner_names())


def _select_runner_class(path: Path, name: str | None) -> type[Runner]:
    classes = _load_runner_classes(path)
    if not classes:
        for incomplete_class in _list_runner_subclasses(path)[-1:]:
            _validate_file_class(path, incomplete_class)
        raise GaoptError(f"{path}: it defines no subclass of gaopt.Runner with a `name` and a `search` method.")
    if name is None and len(classes) > 1:
        raise GaoptError(f"{path} defines {', '.join(classes)}. Choose one, as in {path}@{next(iter(classes))}.")
    if name is not None and name not in classes:
        raise create_unknown_name_error(f"runner in {path}", name, classes)
    return classes[name or next(iter(classes))]


def _list_runner_subclasses(path: Path) -> list[type[Runner]]:
    """Return the subclasses of `Runner` that the file at `path` defines, excluding those that it imports."""
    module = load_builtin_file(path) if path.parent == get_builtin_directory("runners") else load_file(path)
    classes = [value for value in vars(module).values() if isinstance(value, type) and issubclass(value, Runner)]
    return [runner_class for runner_class in classes if runner_class.__module__ == module.__name__]


def _load_runner_classes(path: Path) -> dict[str, type[Runner]]:
    """Return the concrete runner classes of the file at `path`, by name."""
    if path.suffix == ".toml":
        external_class = create_runner_class(read_program(path))
        return {external_class.name: external_class}
    classes: dict[str, type[Runner]] = {}
    for runner_class in _list_runner_subclasses(path):
        if inspect.isabstract(runner_class) or not hasattr(runner_class, "name"):
            continue
        _validate_file_class(path, runner_class)
        if (other := classes.setdefault(runner_class.name, runner_class)) is not runner_class:
            raise GaoptError(
                f"{path}: {other.__name__} and {runner_class.__name__} are both called {runner_class.name}. "
                "Give each a `name` of its own."
            )
    return classes


def _validate_file_class(path: Path, runner_class: type[Runner]) -> type[Runner]:
    try:
        return _validate_runner_class(runner_class)
    except GaoptError as error:
        raise GaoptError(f"{path}: {error}") from None


def _validate_runner_class(runner_class: Any) -> type[Runner]:
    if not (isinstance(runner_class, type) and issubclass(runner_class, Runner)):
        raise GaoptError(f"{runner_class!r} is not a subclass of gaopt.Runner.")
    if not isinstance(getattr(runner_class, "name", None), str) or not runner_class.name:
        raise GaoptError(f'{runner_class.__name__} needs a name: add `name = "..."` to the class.')
    if inspect.isabstract(runner_class):
        raise GaoptError(
            f"{runner_class.__name__} needs the method {', '.join(sorted(runner_class.__abstractmethods__))}."
        )
    try:
        inspect.signature(object.__new__(runner_class).search).bind(None, None)
    except TypeError:
        raise GaoptError(
            f"{runner_class.__name__}.search must be written `def search(self, objective, rng)`."
        ) from None
    # A run rebuilds its runner from the fields, so any other constructor argument would be lost.
    constructor = next(base for base in runner_class.__mro__ if "__init__" in vars(base))
    if "__dataclass_fields__" not in vars(constructor):
        raise GaoptError(
            f"{runner_class.__name__} has its own __init__. Declare its options as the fields of a "
            "@dataclass(frozen=True) instead."
        )
    for attribute in ("requires", "tuned_on"):
        names = getattr(runner_class, attribute)
        if not isinstance(names, tuple | list) or not all(isinstance(name, str) for name in names):
            example = names if isinstance(names, str) else "name"
            raise GaoptError(f'{runner_class.__name__}.{attribute} must be a tuple: write ("{example}",).')
    return runner_class
