"""Loading a problem by built-in name, directory or Python file."""

import os
from collections.abc import Iterable
from pathlib import Path

from gaopt._core.catalogue import PROBLEM_FILE, find_builtin_problems, get_problem_groups
from gaopt._core.errors import GaoptError, create_unknown_name_error, validate_integer
from gaopt._core.plugins import load_file, reject_missing_suffix, restrict_plugins, trust_plugins
from gaopt._core.problem import Problem

ProblemLike = str | os.PathLike[str] | Problem


def problem(name: ProblemLike, instance: int | None = None, *, trust: bool = False) -> Problem:
    """Load a problem.

    Args:
        name: A built-in name, a problem directory, a .py file that defines one problem, or a `Problem`.
        instance: 0 is the problem as stated. Any other number gives the same fit with the axes of the unit cube
            permuted and mirrored. The same number gives the same transformation.
        trust: Whether to run a Python file that a problem directory references, although you have not named it.

    Returns:
        The problem.

    Example:
        >>> import gaopt
        >>> stated, instance = gaopt.problem("na-tl"), gaopt.problem("na-tl", instance=3)
        >>> instance(stated.reference.x) == stated(stated.reference.x)
        True
    """
    with trust_plugins(trust):
        loaded = _load_problem(name)
    if instance is None:
        return loaded
    from gaopt._core.instance import create_instance

    return create_instance(loaded, validate_integer("the instance", instance, 0))


def _load_problem(name: ProblemLike) -> Problem:
    if isinstance(name, Problem):
        return name
    if not isinstance(name, str | os.PathLike):
        raise GaoptError(f"a problem is a name, a path or a gaopt.Problem, not {name!r}.")
    builtin_problems = find_builtin_problems()
    path = builtin_problems[name] if isinstance(name, str) and name in builtin_problems else Path(name)
    if path.suffix == ".py":
        return _load_python_problem(path)
    if path.name == PROBLEM_FILE:
        path = path.parent
    if path.is_file():
        raise GaoptError(
            f"{path}: a problem is a directory with {PROBLEM_FILE}, or a .py file. "
            "For a table of measurements, use `gaopt fit`."
        )
    if not path.is_dir():
        reject_missing_suffix(str(name))
        if len(path.parts) > 1:
            raise GaoptError(f"{path}: no such problem directory.")
        if str(name) in get_problem_groups():
            raise GaoptError(
                f"{name} is a group of problems. Name one of {', '.join(get_problem_groups()[str(name)])}."
            )
        raise create_unknown_name_error("problem", str(name), [*builtin_problems, *get_problem_groups()])
    from gaopt._core.file_problem import read_problem_directory

    with restrict_plugins(path / PROBLEM_FILE):
        return read_problem_directory(path)


def load_problems(names: Iterable[ProblemLike]) -> list[Problem]:
    """Load each of `names`, expanding groups and dropping duplicates."""
    return [problem(name) for name in dict.fromkeys(expand_groups(names))]


def expand_groups(names: Iterable[ProblemLike]) -> list[ProblemLike]:
    """Return `names` with each group, including `all`, replaced by its members."""
    groups = get_problem_groups()
    expanded: list[ProblemLike] = []
    for name in names:
        expanded += groups.get(name, [name]) if isinstance(name, str) else [name]
    return expanded


def _load_python_problem(path: Path) -> Problem:
    import cloudpickle

    module = load_file(path)
    problems = {id(value): value for value in vars(module).values() if isinstance(value, Problem)}
    if len(problems) != 1:
        raise GaoptError(f"{path}: it must define exactly one gaopt.Problem at top level, and has {len(problems)}.")
    cloudpickle.register_pickle_by_value(module)  # Workers cannot import it by name.
    return next(iter(problems.values()))
