"""The domain of problems on one pure substance."""

from typing import TYPE_CHECKING

from gaopt._core.domain import Domain
from gaopt._core.types import Array
from gaopt._fluids.pure.problem import PureProblem, PureSpec
from gaopt._fluids.tables.tidy import read_pure_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PureSubstances(Domain):
    schema = PureSpec

    def create_problem(self, spec: PureSpec, data: str, data_file: str) -> PureProblem:
        return PureProblem(spec, read_pure_table(data, data_file, spec.component))

    def plot_fit(
        self, problem: PureProblem, x: Array, confidence_axes: Array | None = None, title: str = ""
    ) -> "Figure":
        from gaopt._fluids.pure.plots import plot_fit

        return plot_fit(problem, x, confidence_axes, title)


DOMAIN = PureSubstances()
