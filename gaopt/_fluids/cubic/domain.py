"""The domain of problems that fit an equation of state to a mixture."""

from typing import TYPE_CHECKING

from gaopt._core.domain import Domain
from gaopt._core.types import Array
from gaopt._fluids.cubic.problem import CubicProblem, CubicSpec
from gaopt._fluids.tables.tidy import read_problem_table, read_ternary_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Cubic(Domain):
    schema = CubicSpec

    def create_problem(self, spec: CubicSpec, data: str, data_file: str) -> CubicProblem:
        read_table = read_problem_table if len(spec.components) == 2 else read_ternary_table
        return CubicProblem(spec, read_table(data, data_file, spec.list_components()))

    def plot_fit(
        self, problem: CubicProblem, x: Array, confidence_axes: Array | None = None, title: str = ""
    ) -> "Figure":
        from gaopt._fluids.cubic.plots import plot_fit

        return plot_fit(problem, x, confidence_axes, title)


DOMAIN = Cubic()
