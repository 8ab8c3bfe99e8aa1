"""The interface between the core and a domain, such as alloys or fluids."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from gaopt._core.reporting import DatasetSummary
from gaopt._core.types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gaopt._core.file_problem import FileBasedProblem, ProblemSpec
    from gaopt._core.fitting import FitTask

#: A dataclass with the fields `name`, `lower` and `upper`.
Bounded = TypeVar("Bounded", bound=Any)


@dataclass(frozen=True)
class FitRequest:
    """The arguments of `gaopt.fit` that a domain reads. `options` holds the domain-specific keywords."""

    data: Any
    model: str | None = None
    order: int | None = None
    fix: Mapping[str, float] = field(default_factory=dict)
    free: tuple[str, ...] = ()
    components: Iterable[str] | None = None
    temperature: float | None = None
    encoding: str | None = None
    columns: Any = None
    #: Whether the result will be exported as a database, which restricts the models to those it can hold.
    for_export: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)
    #: In Pa, for rows that give none.
    pressure: float | None = None
    #: The user's lower and upper bound of each named parameter.
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def find_bounds_name(self, parameter_name: str) -> str | None:
        """Return the key of `bounds` that applies to `parameter_name`. "alpha" applies to "alpha12" too."""
        names = parameter_name, re.sub(r"[1-3]{2}$", "", parameter_name)
        return next((name for name in names if name in self.bounds), None)

    def apply_bounds(self, parameters: Iterable[Bounded]) -> list[Bounded]:
        """Return `parameters`, with the user's `bounds` in place of their own."""
        bounded = []
        for parameter in parameters:
            if name := self.find_bounds_name(parameter.name):
                lower, upper = self.bounds[name]
                parameter = replace(parameter, lower=lower, upper=upper)
            bounded.append(parameter)
        return bounded

    def list_input_paths(self) -> list[Path]:
        """Return the paths in `data` and `options`, with the CSV files of any directory among them."""
        sources = self.data if isinstance(self.data, list | tuple) else [self.data]
        paths: list[Path] = []
        for source in (*sources, *self.options.values()):
            if isinstance(source, str | os.PathLike):
                path = Path(os.path.expanduser(source))
                paths += path.glob("*.[cC][sS][vV]") if os.path.isdir(path) else [path]
        return paths


class Domain(ABC):
    """A field of thermodynamics: its problem schema, data reader, fitting task and plots."""

    #: The schema of this domain's problem.toml.
    schema: ClassVar[type["ProblemSpec"]]
    #: The keywords of `gaopt.fit` that this domain accepts and others may not: `FitRequest.options`, and "bounds".
    keywords: ClassVar[frozenset[str]] = frozenset()

    @abstractmethod
    def create_problem(self, spec: Any, data: str, data_file: str) -> "FileBasedProblem":
        """Create a problem from `spec` and `data`, the text of data.csv. Error messages name `data_file`."""

    @abstractmethod
    def plot_fit(self, problem: Any, x: Array, confidence_axes: Array | None = None, title: str = "") -> "Figure":
        """Plot the fit `x` over its data. The columns of `confidence_axes` span the confidence region."""

    def list_models(self) -> list[str]:
        """Return the names that `gaopt fit --model` accepts."""
        return []

    def matches_request(self, request: FitRequest) -> bool:
        """Return whether the data or components of `request` belong to this domain. It must not raise."""
        return False

    def compile_ahead(self, model: str | None) -> None:  # noqa: B027 - a domain with few kernels needs nothing.
        """Compile the kernels of a fit's later stages."""

    def read_data(self, request: FitRequest) -> DatasetSummary:
        """Read the data of `request` as `create_task` would, without a model."""
        raise NotImplementedError

    def create_task(self, request: FitRequest) -> "FitTask":
        """Validate the options of `request`, then read its data and create the fitting task."""
        raise NotImplementedError
