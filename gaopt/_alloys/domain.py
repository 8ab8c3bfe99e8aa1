"""The domain of binary alloys. Every fit imports this module, so its methods import the slow modules on use."""

import re
from typing import TYPE_CHECKING

from gaopt._alloys.elements import is_symbol, parse_binary
from gaopt._alloys.objective.spec import Spec
from gaopt._alloys.phases.liquids import get_liquid_models
from gaopt._alloys.phases.liquids.redlich_kister import RedlichKister
from gaopt._core.domain import Domain, FitRequest
from gaopt._core.errors import GaoptError
from gaopt._core.reporting import DatasetSummary
from gaopt._core.types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gaopt._alloys.fit.task import AlloyTask
    from gaopt._alloys.objective.fitting import FittingProblem

_NOBLE_GASES = ("He", "Ne", "Ar", "Kr", "Xe")


class Alloys(Domain):
    schema = Spec
    keywords = frozenset(
        {"compounds", "solutions", "phases", "start_from", "errors", "sm_mix", "units", "reactions"}
    )

    def create_problem(self, spec: Spec, data: str, data_file: str) -> "FittingProblem":
        from gaopt._alloys.objective.fitting import FittingProblem
        from gaopt._alloys.tables.read import read_text

        dataset = read_text(data, data_file, components=parse_binary(spec.components))
        for row in dataset.skipped:
            reason = row.reason.partition(" If it is one, say")[0]  # --column does not apply to a problem.
            raise GaoptError(f"{row.file}, line {row.line}: {reason} A problem fits every row: remove or fix it.")
        return FittingProblem(spec, dataset)

    def plot_fit(
        self, problem: "FittingProblem", x: Array, confidence_axes: Array | None = None, title: str = ""
    ) -> "Figure":
        from gaopt._alloys.plots.fit import plot_fit

        return plot_fit(problem, x, confidence_axes, title)

    def list_models(self) -> list[str]:
        return list(get_liquid_models())

    def matches_request(self, request: FitRequest) -> bool:
        components = request.components or ()
        if isinstance(components, str):  # The locants of "N,N-dimethylformamide" are not elements.
            components = re.sub(r"\b[NOSP\d]'*(?:,[NOSP\d]'*)+-(?=[A-Za-z(]{3})", "", components)
        names = re.split(r"[,;/+]", components) if isinstance(components, str) else components
        is_pair = isinstance(components, str) and re.fullmatch(
            r"\s*[A-Za-z]{1,2}[\s\u2013-]+[A-Za-z]{1,2}\s*", components
        )
        is_element = [isinstance(name, str) and is_symbol(name) for name in names]
        if any(str(name).strip() in _NOBLE_GASES for name in names):
            return False
        # "Al,Snn" is a misspelt alloy, but "CO,ethanol" and "N,N-dimethylformamide + ethanol" are not alloys.
        is_short = all(re.fullmatch(r"\s*[A-Za-z]{0,3}\s*", str(name)) for name in names)
        return bool(is_pair) or (any(is_element) and ((len(is_element) <= 2 and is_short) or all(is_element)))

    def compile_ahead(self, model: str | None) -> None:
        from gaopt._alloys.equilibrium.system import System

        models = get_liquid_models()
        for name in models:
            if name != RedlichKister.name and model in (None, name):
                models[name].address()
        RedlichKister().enthalpy(0.5, 1000.0)
        System(("Cu", "Ni"), RedlichKister()).diagram(steps=2, warn=False)

    def read_data(self, request: FitRequest) -> DatasetSummary:
        from gaopt._alloys.fit.request import read_dataset
        from gaopt._alloys.tables.output import format_tidy_csv, summarize_dataset

        data = read_dataset(request)
        return DatasetSummary(
            data.components, summarize_dataset(data), data.skipped, data.notes, format_tidy_csv(data)
        )

    def create_task(self, request: FitRequest) -> "AlloyTask":
        from gaopt._alloys.fit.request import create_task

        return create_task(request)


DOMAIN = Alloys()
