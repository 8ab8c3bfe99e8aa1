"""The base class of runners, and the parsing, validation and description of their options."""

import dataclasses
import inspect
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, ClassVar, get_type_hints

from pydantic import ConfigDict, PydanticUserError, TypeAdapter, ValidationError

from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.plugins import get_plugin_source, load_source

if TYPE_CHECKING:
    import numpy as np

    from gaopt._bench.run.objective import Objective

_PYDANTIC_CONFIG = ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True)
_LOWER_BOUND_BRACKETS = {"minimum": "[", "exclusiveMinimum": "("}
_UPPER_BOUND_BRACKETS = {"maximum": "]", "exclusiveMaximum": ")"}


@dataclasses.dataclass(frozen=True)
class Runner(ABC):
    """The base class of optimizers. Write a frozen dataclass with a `name` and a method `search`.

    Its fields are its options, and the first line of its docstring describes it. Limit and describe an option with
    `Annotated[int, pydantic.Field(ge=1, description="...")]`. Set the attributes below without annotations.

    Attributes:
        name: Its name in tables and plots. It is required.
        requires: The modules that `search` imports. They are loaded before the clock starts, and their versions
            are stored.
        extra: The extra of gaopt that installs those modules, if there is one.
        sees_residuals: Whether it reads residuals where a problem has them. Reports mark this advantage.
        needs_residuals: Whether it cannot run without residuals. A problem without them is then "unsupported".
        restarts: Whether `search` is called again when it returns with budget left.
        plans_by_budget: Whether the search depends on the budget, as a cooling schedule does. A table that
            truncates runs at a smaller budget leaves out such a runner.
        tuned_on: The problems or groups on which its design or defaults were chosen. Reports mark this advantage.

    Example:
        >>> import dataclasses, gaopt
        >>> @dataclasses.dataclass(frozen=True)
        ... class Sampler(gaopt.Runner):
        ...     name = "sampler"
        ...     size: int = 10
        ...     def search(self, objective, rng):
        ...         objective.batch(rng.random((self.size, objective.dimension)))
        >>> gaopt.run("na-tl", Sampler(size=5), budget=12).evaluations
        12
    """

    name: ClassVar[str]
    requires: ClassVar[tuple[str, ...]] = ()
    extra: ClassVar[str] = ""
    sees_residuals: ClassVar[bool] = False
    needs_residuals: ClassVar[bool] = False
    restarts: ClassVar[bool] = True
    plans_by_budget: ClassVar[bool] = False
    tuned_on: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        cls.sees_residuals = cls.sees_residuals or cls.needs_residuals

    @abstractmethod
    def search(self, objective: "Objective", rng: "np.random.Generator") -> None:
        """Search the unit cube once, from a fresh start. gaopt keeps the best point.

        Args:
            objective: The problem, which counts each evaluation and raises `RunFinished` when the run is over.
            rng: The source of all random numbers.

        Example:
            >>> import gaopt, numpy as np
            >>> objective = gaopt.Objective(gaopt.Problem.from_residuals("x", abs, [(-1, 4)]), 1000)
            >>> gaopt.runner("least-squares").search(objective, np.random.default_rng(0))
            >>> 0 < objective.evaluations < 1000
            True
        """

    def __reduce_ex__(self, protocol: Any) -> Any:
        # A runner from a plug-in file is pickled with its source, because a worker may not have the file.
        source = get_plugin_source(type(self).__module__)
        if source is None:
            return super().__reduce_ex__(protocol)
        return _rebuild_runner, (*source, type(self).__name__, get_options(self))


def _rebuild_runner(source: str, filename: str, class_name: str, options: dict[str, Any]) -> Runner:
    return getattr(load_source(source, filename), class_name)(**options)


def get_options(runner: Runner) -> dict[str, Any]:
    return {field.name: getattr(runner, field.name) for field in dataclasses.fields(runner) if field.init}


def format_label(runner: Runner) -> str:
    """Return the name with each non-default option, in the syntax of `-r`: `ga:population=10`."""
    fields = {field.name: field for field in dataclasses.fields(runner)}
    changed = [
        f"{key}={value}" for key, value in get_options(runner).items() if not _is_default(value, fields[key])
    ]
    return ":".join([runner.name, *changed])


def _is_default(value: Any, field: dataclasses.Field[Any]) -> bool:
    if getattr(value, "ndim", 0):  # Arrays compare element by element.
        default = field.default_factory() if callable(field.default_factory) else field.default
        return getattr(default, "shape", None) == value.shape and bool((value == default).all())
    return bool(value == field.default)


def get_summary(runner: Runner | type[Runner]) -> str:
    """Return the first line of the docstring of `runner`."""
    return get_documentation(runner).partition("\n")[0]


def get_documentation(runner: Runner | type[Runner]) -> str:
    runner_class = runner if isinstance(runner, type) else type(runner)
    text = inspect.cleandoc(runner_class.__doc__ or "")
    # A dataclass without a docstring gets its signature as one.
    return "" if text.startswith(f"{runner_class.__name__}(") else text


def describe_runner(runner_class: type[Runner]) -> dict[str, Any]:
    """Return the attributes of `runner_class` as JSON, without importing its libraries."""
    packages = [module.partition(".")[0] for module in runner_class.requires]
    missing = [package for package in packages if not (sys.modules.get(package) or find_spec(package))]
    unavailable = None
    if missing:
        unavailable = f"{missing[0]} is not installed: {_describe_installation(missing[0], runner_class.extra)}"
    return {
        "name": runner_class.name,
        "summary": get_summary(runner_class),
        "requires": packages,
        "sees_residuals": runner_class.sees_residuals,
        "needs_residuals": runner_class.needs_residuals,
        "restarts": runner_class.restarts,
        "tuned_on": list(runner_class.tuned_on),
        "unavailable": unavailable,
    }


def import_requirements(runner: Runner) -> None:
    """Import the `requires` modules of `runner`, or raise GaoptError with installation advice."""
    for module in runner.requires:
        try:
            import_module(module)
        except ImportError as error:
            package = module.partition(".")[0]
            advice = _describe_installation(package, runner.extra)
            raise GaoptError(
                f"runner {runner.name} needs {package}, which cannot be imported ({error}): {advice}."
            ) from error


def _describe_installation(package: str, extra: str) -> str:
    if package == "pygmo":
        return "pip has it only for Linux on x86-64 or ARM64; elsewhere use `conda install -c conda-forge pygmo`"
    return f'in the source directory of gaopt, run pip install ".[{extra}]"' if extra else "install it"


def parse_assignments(assignments: Iterable[str]) -> dict[str, str]:
    """Parse KEY=VALUE strings. A repeated key is an error."""
    options: dict[str, str] = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise GaoptError(f"{assignment!r} must be written KEY=VALUE.")
        reject_repeated_option(key.strip(), options)
        options[key.strip()] = value.strip()
    return options


def reject_repeated_option(key: str, options: Mapping[str, Any]) -> None:
    """Raise GaoptError if `options` already sets `key`. Hyphens and underscores in a key are equivalent."""
    for other_key, value in options.items():
        if other_key.replace("-", "_") == key.replace("-", "_"):
            raise GaoptError(
                f"option {key} is set twice (first to {value}). Set it once. To compare two values, name the "
                f"runner twice, as in -r NAME:{key}=1,NAME:{key}=2."
            )


def configure_runner(runner_class: type[Runner], options: Mapping[str, Any]) -> Runner:
    """Create a `runner_class` with `options`, converting text to each option's declared type.

    A value equal to its default is not passed on, so the runner is identical whether or not it was specified.
    """
    adapters = _create_adapters(runner_class)
    fields = {field.name: field for field in dataclasses.fields(runner_class)}
    arguments = {}
    for specified_key, value in options.items():
        key = specified_key.replace("-", "_")
        if key not in adapters:
            _reject_undeclared_option(runner_class, key)
            raise create_unknown_name_error(f"{runner_class.name} option", specified_key, adapters)
        try:
            arguments[key] = value if _is_default(value, fields[key]) else _convert_value(adapters[key], value)
        except ValidationError as error:
            reason = error.errors()[0]["msg"].replace("Input should", "it must")
            raise GaoptError(f"option {key} of {runner_class.name} cannot be {value!r}: {reason}.") from None
    try:
        return runner_class(
            **{key: value for key, value in arguments.items() if not _is_default(value, fields[key])}
        )
    except (TypeError, ValueError) as error:
        raise GaoptError(f"runner {runner_class.name}: {error}") from error


def _reject_undeclared_option(runner_class: type[Runner], key: str) -> None:
    """Raise GaoptError with the fix if `key` is a class attribute that lacks the decorator or an annotation."""
    members = vars(runner_class)
    if key in inspect.get_annotations(runner_class) and "__dataclass_fields__" not in members:
        raise GaoptError(f"to make {key} an option, put @dataclass(frozen=True) above {runner_class.__name__}.")
    if key != "name" and not hasattr(Runner, key) and isinstance(members.get(key), int | float | str):
        example = f"{key}: {type(members[key]).__name__} = {members[key]!r}"
        raise GaoptError(f"to make {key} an option of {runner_class.name}, give it a type: `{example}`.")


def describe_options(runner: Runner) -> list[dict[str, Any]]:
    """Return the name, type, current value and description of each option of `runner`."""
    descriptions = []
    for name, adapter in _create_adapters(type(runner)).items():
        try:
            schema = adapter.json_schema()
        except PydanticUserError:  # The type has no JSON schema, as a function has none.
            schema = {}
        descriptions.append(
            {
                "name": name,
                "type": "|".join(_describe_type(part) for part in schema.get("anyOf", [schema])),
                "default": getattr(runner, name),
                "description": schema.get("description", ""),
            }
        )
    return descriptions


def _describe_type(schema: dict[str, Any]) -> str:
    """Format a JSON `schema` as in `binary|gray` or `number in (0, 1]`."""
    if "enum" in schema:
        return "|".join(map(str, schema["enum"]))
    type_name = schema.get("type", "any").replace("null", "none")
    lower, upper = "(-inf", "inf)"
    for key, bracket in _LOWER_BOUND_BRACKETS.items():
        if key in schema:
            lower = f"{bracket}{schema[key]:g}"
    for key, bracket in _UPPER_BOUND_BRACKETS.items():
        if key in schema:
            upper = f"{schema[key]:g}{bracket}"
    return type_name if (lower, upper) == ("(-inf", "inf)") else f"{type_name} in {lower}, {upper}"


def _convert_value(adapter: TypeAdapter[Any], value: Any) -> Any:
    if isinstance(value, str):
        if value.lower() == "none":
            with suppress(ValidationError):
                return adapter.validate_python(None)
        with suppress(ValidationError):
            return adapter.validate_python(value)
        with suppress(ValidationError):  # 1e3 for an integer, [1,2] for a tuple, 2 for Literal[1, 2].
            return adapter.validate_json(value)
    return adapter.validate_python(value)


@cache
def _create_adapters(runner_class: type[Runner]) -> dict[str, TypeAdapter[Any]]:
    fields = [field.name for field in dataclasses.fields(runner_class) if field.init]
    try:
        hints = get_type_hints(runner_class, include_extras=True)
        return {name: TypeAdapter(hints[name], config=_PYDANTIC_CONFIG) for name in fields}
    except (NameError, TypeError, PydanticUserError) as error:
        raise GaoptError(f"runner {runner_class.name}: the types of its options cannot be read: {error}") from error
