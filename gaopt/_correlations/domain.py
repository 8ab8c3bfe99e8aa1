"""The domain of explicit formulas."""

from typing import TYPE_CHECKING, Any

from gaopt._core.domain import Domain, FitRequest
from gaopt._core.errors import GaoptError
from gaopt._core.reporting import DatasetSummary
from gaopt._core.types import Array
from gaopt._correlations import table
from gaopt._correlations.problem import CorrelationProblem, CorrelationSpec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gaopt._core.fitting import FitTask


class Correlations(Domain):
    schema = CorrelationSpec
    keywords = frozenset({"bounds", "charges", "objective"})

    def create_problem(self, spec: CorrelationSpec, data: str, data_file: str) -> CorrelationProblem:
        return CorrelationProblem(spec, table.read_problem_table(data, data_file))

    def plot_fit(self, problem: Any, x: Array, confidence_axes: Array | None = None, title: str = "") -> "Figure":
        from gaopt._correlations.plots import plot_fit

        return plot_fit(problem, x, confidence_axes, title)

    def list_models(self) -> list[str]:
        return ["einstein", "debye-einstein", "pitzer", "enrtl"]

    def matches_request(self, request: FitRequest) -> bool:
        try:
            return table.has_correlation_columns(request)
        except GaoptError:  # The reader of the chosen domain reports it.
            return False

    def read_data(self, request: FitRequest) -> DatasetSummary:
        points, state = table.read_measurements(request)
        series = table.summarize_series(points)
        salts = list(dict.fromkeys(point.salt for point in points if point.salt))
        return DatasetSummary(
            salts if len(salts) == 1 else (), series, state.skipped, state.notes, table.format_tidy_csv(points)
        )

    def create_task(self, request: FitRequest) -> "FitTask":
        from gaopt._correlations.task import create_task

        return create_task(request)


DOMAIN = Correlations()
