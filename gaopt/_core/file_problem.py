"""Problem directories of any domain: the common schema of problem.toml, and the problems that they define."""

import re
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Final, Literal, TypeVar

import numpy as np
import tomli_w
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from gaopt._core.catalogue import DATA_FILE, PROBLEM_FILE, load_domain
from gaopt._core.decode import parse_toml, read_file_text
from gaopt._core.differences import IncrementalResiduals
from gaopt._core.errors import GaoptError, create_unknown_name_error, quote_text
from gaopt._core.kernels import PHYSICAL, UNCHECKED, UNIT, Kernels
from gaopt._core.parameter import Parameter, Reference
from gaopt._core.problem import Kind, Problem, UnitCube
from gaopt._core.types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The format that gaopt writes. It also reads the earlier formats.
FORMAT: Final = 3
_SHORT_LIST = re.compile(r'(?<== )\[\n((?: {4}"?[\w.+-]{1,24}"?,\n)+)\]')
Positive = Annotated[float, Field(gt=0)]

_ATTACHMENT_NAME = re.compile(r"\w[\w .+-]{0,99}\.\w{1,8}")


class SpecTable(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Provenance(SpecTable):
    kind: Literal["measured", "calculated", "reconstructed", "unstated"] = "unstated"
    source: str = ""
    licence: str = ""
    caveats: list[str] = []


class ParameterSpec(SpecTable):
    name: str
    lower: float
    upper: float
    unit: str = ""
    scale: Literal["linear", "log"] = "linear"


class ReferenceSpec(SpecTable):
    f: float
    x: dict[str, float] | None = None


class ProblemSpec(SpecTable):
    """The contents of problem.toml. Each domain's subclass adds its models and its objective."""

    format: Literal[1, 2, 3]
    name: str
    domain: str = "alloys"
    title: str = ""
    groups: list[str] = []
    data: Provenance = Provenance()
    fixed: dict[str, float] = {}
    parameters: list[ParameterSpec]
    reference: ReferenceSpec | None = None
    features: dict[str, bool | int | float] = {}
    #: The text of each of `list_attachments`. It is read from the directory, and is not a key of problem.toml.
    attached: dict[str, str] = Field(default={}, exclude=True, repr=False)

    def list_attachments(self) -> list[str]:
        """Return the names of the files that the problem needs besides problem.toml and data.csv."""
        return []


_Spec = TypeVar("_Spec", bound=ProblemSpec)


def format_spec(spec: ProblemSpec) -> str:
    """Return the text of problem.toml for `spec`, in the current format."""
    text = tomli_w.dumps(spec.model_dump(exclude_defaults=True) | {"format": FORMAT})
    # tomli-w gives each item of a list its own line; short names and numbers read better on one.
    return _SHORT_LIST.sub(lambda match: f"[{' '.join(match[1].split()).removesuffix(',')}]", text)


def parse_spec(schema: type[_Spec], text: str, file: str) -> _Spec:
    """Validate the TOML `text` against `schema`. An error message names `file` and the line."""
    table = parse_toml(text, file)
    version = table.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise GaoptError(f"{file}: its format is {version}, and this gaopt reads up to {FORMAT}. Upgrade gaopt.")
    if "attached" in table:
        raise GaoptError(f"{find_source_location(text, file, 'attached')}: unknown key 'attached'. Remove it.")
    try:
        return schema.model_validate(table)
    except ValidationError as error:
        messages = [_format_validation_error(text, file, details) for details in error.errors()]
        raise GaoptError("\n  ".join(messages)) from None


def find_source_location(text: str, file: str, *words: str) -> str:
    """Return "`file`, line N" for the last of `words` that occurs in `text`, each searched after the previous."""
    position = None
    for word in words:
        pattern = re.compile(rf"^[^#\n]*?(?<![\w-]){re.escape(word)}(?![\w-])", re.MULTILINE)
        if match := pattern.search(text, position or 0):
            position = match.start()
    if position is None:
        return file
    line = text.count("\n", 0, position) + 1
    return f"{file}, line {line}"


def _format_validation_error(text: str, file: str, details: Any) -> str:
    """Return the message for `details`, one entry of pydantic's `ValidationError.errors()`."""
    keys = [key for key in details["loc"] if isinstance(key, str)]
    path = "".join(f".{key}" if isinstance(key, str) else f"[{key + 1}]" for key in details["loc"]).lstrip(".")
    location = find_source_location(text, file, *keys[:1], *_get_parameter_name(text, details["loc"]), *keys[1:])
    if details["type"] == "missing":
        addition = "the line `format = 1`" if path == "format" else "it"
        return f"{location}: {path} is missing. Add {addition}."
    if details["type"] == "extra_forbidden":
        known_keys = _collect_keys(SpecTable) - {keys[-1], "attached"}
        return f"{location}: {create_unknown_name_error('key', keys[-1], known_keys)}"
    requirement = details["msg"].replace("Input should", "it should")
    return f"{location}: {path}: {requirement}, not {details['input']!r:.60}."


def _get_parameter_name(text: str, key_path: tuple[Any, ...]) -> list[str]:
    """Return the name of the entry of `parameters` at `key_path` as a list, which is empty if there is none."""
    if key_path[:1] != ("parameters",) or len(key_path) < 2:
        return []
    entry = parse_toml(text, "")["parameters"][key_path[1]]
    return [str(entry["name"])] if isinstance(entry, dict) and "name" in entry else []


def _collect_keys(table: type[SpecTable]) -> set[str]:
    """Return the keys of `table` and of all its subclasses."""
    return set(table.model_fields).union(*map(_collect_keys, table.__subclasses__()))


class FileBasedProblem(Problem):
    """A model and measurements with a compiled objective, which a subclass builds and passes to `_bind_kernels`."""

    def __init__(
        self,
        spec: ProblemSpec,
        parameters: Sequence[Parameter],
        kind: Kind,
        points: int,
        variance_floor: float,
        priors: int = 0,
    ) -> None:
        super().__init__(spec.name, parameters, kind, points, _create_reference(spec), variance_floor)
        self.spec = spec
        for name in spec.fixed.keys() & {parameter.name for parameter in parameters}:
            raise GaoptError(f"parameter {name!r} is both free and fixed. Remove one of the two.")
        if self.points + priors < self.dimension:
            raise GaoptError(f"{self.points} points cannot determine {self.dimension} parameters. Free fewer.")

    @cached_property
    def files(self) -> dict[str, str]:
        """The text of each file of the problem directory, by name."""
        return {PROBLEM_FILE: format_spec(self.spec), DATA_FILE: self._format_data(), **self.spec.attached}

    @cached_property
    def incremental_residuals(self) -> IncrementalResiduals:
        """The evaluator of finite-difference steps."""
        return IncrementalResiduals(self._kernels)

    def unit_cube(self) -> UnitCube:
        # Compile the kernels now, so that no run's time includes it.
        _ = self._point_kernels[UNIT], self._batch_kernels[UNIT]
        return super().unit_cube()

    def describe(self) -> dict[str, Any]:
        """Return the specification and the measurements as JSON-serializable data."""
        description = self.spec.model_dump(mode="json")
        settings = description.pop("objective")
        extra = {"format": FORMAT, "objective": self.kind, "objective_settings": settings, "points": self.points}
        return description | extra | {"measurements": self._describe_measurements()}

    def plot_fit(self, x: ArrayLike, confidence_axes: Array | None = None, title: str = "") -> "Figure":
        """Plot the fit `x` over its data. The columns of `confidence_axes` span the confidence region."""
        return load_domain(self.spec.domain).plot_fit(self, self._validate_point(x), confidence_axes, title)

    def compute_unbounded_residuals(self, x: Array) -> Array:
        """Return the residuals at `x` before any error model. `x` may be out of bounds, for finite differences."""
        return self._evaluate_with_residuals(UNCHECKED, self._validate_point(x))[1]

    @abstractmethod
    def _format_data(self) -> str:
        """Return the text of data.csv."""

    @abstractmethod
    def _describe_measurements(self) -> list[dict[str, Any]]:
        """Return each measurement as JSON-serializable data."""

    def _bind_kernels(self, kernels: Kernels) -> None:
        self._point_kernels, self._batch_kernels = kernels.evaluate_point, kernels.evaluate_batch
        self._scratch = np.empty(kernels.residual_count)
        self._kernels = kernels

    def _get_values_by_name(self, x: ArrayLike | None) -> dict[str, float]:
        """Return the values `x` by parameter name. If `x` is None, return those of the reference."""
        if x is None:
            if self.reference is None or self.reference.x is None:
                raise GaoptError(f"problem {self.name} has no best known parameters: give x.")
            x = self.reference.x
        names = (parameter.name for parameter in self.parameters)
        return dict(zip(names, self._validate_point(x).tolist(), strict=True))

    def _compute_value(self, x: Array) -> float:
        return self._point_kernels[PHYSICAL](x, self._scratch)

    def _compute_unit_value(self, u: Array) -> float:
        return self._point_kernels[UNIT](u, self._scratch)

    def _compute_residuals(self, x: Array) -> Array:
        return self._evaluate_with_residuals(PHYSICAL, x)[1]

    def _compute_unit_residuals(self, u: Array) -> tuple[float, Array]:
        return self._evaluate_with_residuals(UNIT, u)

    def _compute_values(self, rows: Array) -> Array:
        return self._evaluate_rows(PHYSICAL, rows)

    def _compute_unit_values(self, rows: Array) -> Array:
        return self._evaluate_rows(UNIT, rows)

    def _evaluate_with_residuals(self, coordinate_mode: int, point: Array) -> tuple[float, Array]:
        residuals = np.empty_like(self._scratch)
        return self._point_kernels[coordinate_mode](point, residuals), residuals

    def _evaluate_rows(self, coordinate_mode: int, rows: Array) -> Array:
        values = np.empty(len(rows))
        self._batch_kernels[coordinate_mode](rows, self._scratch, values)
        return values


def read_problem_directory(directory: Path) -> FileBasedProblem:
    """Load the problem in `directory`."""
    files = {}
    for name in (PROBLEM_FILE, DATA_FILE):
        if not (directory / name).is_file():
            raise GaoptError(
                f"{directory}: a problem directory holds {PROBLEM_FILE} and {DATA_FILE}, and {name} is missing."
            )
        files[name] = read_file_text(directory / name)
    spec = _parse_domain_spec(files[PROBLEM_FILE], directory)
    for name in spec.list_attachments():
        if (directory / name).is_file():
            files[name] = read_file_text(directory / name)
    return _create_problem(spec, files, directory)


def parse_problem_files(files: Mapping[str, str]) -> FileBasedProblem:
    """Create a problem from `files`, the text of each file by name."""
    return _create_problem(_parse_domain_spec(files[PROBLEM_FILE], Path()), files, Path())


def plot_best_fit(files: Mapping[str, str], parameters: Mapping[str, float]) -> "Figure":
    """Plot the problem that `files` define, at the values `parameters`. It never runs an attached Python file."""
    for name in _parse_domain_spec(files[PROBLEM_FILE], Path()).list_attachments():
        if name.lower().endswith(".py"):
            raise GaoptError(f"the fit is not drawn, since that would run the problem's own code, {name}.")
    problem = parse_problem_files(files)
    if missing := [parameter.name for parameter in problem.parameters if parameter.name not in parameters]:
        raise GaoptError(f"the fit cannot be drawn without a value for {', '.join(missing)}.")
    return problem.plot_fit([parameters[parameter.name] for parameter in problem.parameters])


def _create_problem(spec: ProblemSpec, files: Mapping[str, str], directory: Path) -> FileBasedProblem:
    spec_file, data_file = str(directory / PROBLEM_FILE), str(directory / DATA_FILE)
    text = files[PROBLEM_FILE]
    for name in spec.list_attachments():
        if name not in files:
            location = find_source_location(text, spec_file, name)
            raise GaoptError(f"{location}: {name} is missing. Put it in the problem directory.")
    spec = spec.model_copy(update={"attached": {name: files[name] for name in spec.list_attachments()}})
    try:
        return load_domain(spec.domain).create_problem(spec, files[DATA_FILE], data_file)
    except GaoptError as error:
        raise _add_source_location(error, text, spec_file, data_file) from None


def _parse_domain_spec(text: str, directory: Path) -> ProblemSpec:
    """Parse the problem.toml `text` with the schema of the domain that it names."""
    file = str(directory / PROBLEM_FILE)
    try:
        domain = load_domain(str(parse_toml(text, file).get("domain", ProblemSpec.model_fields["domain"].default)))
    except GaoptError as error:
        raise _add_source_location(error, text, file, file) from None
    spec = parse_spec(domain.schema, text, file)
    for name in spec.list_attachments():
        if not _ATTACHMENT_NAME.fullmatch(name) or name.lower() in (PROBLEM_FILE, DATA_FILE):
            raise GaoptError(
                f"{find_source_location(text, file, name)}: {quote_text(name)} is not the plain name of a separate "
                "file. Put the file in the problem directory, and name it without a path."
            )
    return spec


def _add_source_location(error: GaoptError, text: str, spec_file: str, located_file: str) -> GaoptError:
    """Prefix `error` with the line of `spec_file` that it concerns, unless it already names `located_file`."""
    if located_file in str(error):
        return error
    location = spec_file
    if match := re.search(r"'([^']+)'|parameter (\S+):", str(error)):
        location = find_source_location(text, spec_file, match[1] or match[2])
    return GaoptError(f"{location}: {error}")


def _create_reference(spec: ProblemSpec) -> Reference | None:
    if spec.reference is None:
        return None
    if spec.reference.x is None:
        return Reference(spec.reference.f)
    names = [parameter.name for parameter in spec.parameters]
    if set(names) != spec.reference.x.keys():
        raise GaoptError(f"the reference's x must give exactly the free parameters: {', '.join(names)}.")
    return Reference(spec.reference.f, np.array([spec.reference.x[name] for name in names]))
