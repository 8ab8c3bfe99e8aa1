"""The domain of problems that fit an activity model to three components."""

from typing import TYPE_CHECKING

from gaopt._core.domain import Domain
from gaopt._core.types import Array
from gaopt._fluids.tables.tidy import read_ternary_table
from gaopt._fluids.ternary.problem import TernaryProblem, TernarySpec

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Ternaries(Domain):
    schema = TernarySpec

    def create_problem(self, spec: TernarySpec, data: str, data_file: str) -> TernaryProblem:
        return TernaryProblem(spec, read_ternary_table(data, data_file, spec.list_components()))

    def plot_fit(
        self, problem: TernaryProblem, x: Array, confidence_axes: Array | None = None, title: str = ""
    ) -> "Figure":
        from gaopt._fluids.ternary.plots import plot_fit

        return plot_fit(problem, x, title)


DOMAIN = Ternaries()
