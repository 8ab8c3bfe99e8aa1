"""The domain of liquid mixtures, and the detection of its data from a file's parsed headers and titles."""

import re
from typing import TYPE_CHECKING, Any

from gaopt._core.domain import Domain, FitRequest
from gaopt._core.errors import GaoptError
from gaopt._core.fitting import FitTask
from gaopt._core.reporting import DatasetSummary
from gaopt._core.types import Array
from gaopt._fluids.measurements import CLOUD_POINT, DEW_POINT, GAMMA_INFINITE, LIQUID_DENSITY
from gaopt._fluids.problem import FluidProblem, FluidSpec
from gaopt._fluids.routing import CHOICES, create_fluid_task, list_fluid_models
from gaopt._fluids.tables.aspen import is_aspen_header
from gaopt._fluids.tables.headers import DEW_PRESSURE
from gaopt._fluids.tables.read import read_all_systems
from gaopt._fluids.tables.sources import list_records, list_sources
from gaopt._fluids.tables.tidy import read_problem_table
from gaopt._fluids.tables.vocabulary import SubstanceMatcher, split_subject
from gaopt._tables.cells.numerals import is_numeric
from gaopt._tables.cells.sheet import Row, Sheet
from gaopt._tables.sources import sample_sheets
from gaopt._tables.state import ReaderState

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_CELLS = 30
_EQUILIBRIUM_KEYWORDS = re.compile(r"(?<![^\W_])(?:vll?e|lle)(?![^\W_])|vapou?r\W{1,3}liquid", re.IGNORECASE)
_COMPOSITION_HEADER = re.compile(r"(?i)solubility|fraction|[xyw][_( ]|.*%")
_ORGANIC_NAME = re.compile(r"(?i)[a-z]{2}(?:anol|ane|ene|one|oate|acetate|ycol| acid)(?![^\W_])")
#: Substances of the databank that are also solutes in alloys, or their protective gases.
_ELEMENTS = frozenset({"hydrogen", "nitrogen", "oxygen", "argon", "helium-4", "neon", "sulfur", "chlorine"})


class Fluids(Domain):
    schema = FluidSpec
    keywords = frozenset({"constants", "objective", "bounds", *CHOICES})

    def create_problem(self, spec: FluidSpec, data: str, data_file: str) -> FluidProblem:
        return FluidProblem(spec, read_problem_table(data, data_file, spec.list_components()))

    def plot_fit(
        self, problem: FluidProblem, x: Array, confidence_axes: Array | None = None, title: str = ""
    ) -> "Figure":
        from gaopt._fluids.plots import plot_fit

        return plot_fit(problem, x, confidence_axes, title)

    def list_models(self) -> list[str]:
        return list_fluid_models()

    def matches_request(self, request: FitRequest) -> bool:
        return request.components is not None or _has_fluid_data(request)

    def compile_ahead(self, model: str | None) -> None:
        from gaopt._fluids.components import Component, VapourPressure
        from gaopt._fluids.mixture import Mixture

        components = [Component(name, vapour_pressure=VapourPressure(A=23.0, B=-4000.0)) for name in "AB"]
        mixture = Mixture(components, "van-laar", {})
        mixture.bubble_temperature(0.5, 1e5, one_liquid=True)
        mixture.bubble_pressure(0.5, 300.0)

    def read_data(self, request: FitRequest) -> DatasetSummary:
        return read_all_systems(request)

    def create_task(self, request: FitRequest) -> FitTask:
        return create_fluid_task(request)


DOMAIN = Fluids()


def _has_fluid_data(request: FitRequest) -> bool:
    """Return whether a source of `request` is a ThermoML record or a table on a liquid mixture."""
    matcher = SubstanceMatcher(())
    for source in list_sources(request.data):
        try:
            if list_records(source) or _is_fluid_table(source, request, matcher):
                return True
        except GaoptError:  # The reader of the chosen domain reports it.
            continue
    return False


def _is_fluid_table(source: Any, request: FitRequest, matcher: SubstanceMatcher) -> bool:
    state = ReaderState(vocabulary=matcher.vocabulary, columns=request.columns, encoding=request.encoding)
    return any(_is_fluid_sheet(sheet, state, matcher) for sheet in sample_sheets(source, state))


def _is_fluid_sheet(sheet: Sheet, state: ReaderState, matcher: SubstanceMatcher) -> bool:
    text_rows = [row for row in sheet.rows if sum(map(is_numeric, row.cells)) < 2]
    captions = [sheet.series, *(row.text for row in text_rows)]
    if any(map(_EQUILIBRIUM_KEYWORDS.search, captions)) or any(map(is_aspen_header, text_rows)):
        return True
    has_mixture_caption = any(len(set(matcher.find_names(caption)) - _ELEMENTS) > 1 for caption in captions)
    return any(_is_fluid_header(row, has_mixture_caption, state, matcher) for row in text_rows)


def _is_fluid_header(row: Row, has_mixture_caption: bool, state: ReaderState, matcher: SubstanceMatcher) -> bool:
    """Return whether `row` has a column that a table on an alloy does not."""
    cells = [cell for cell in row.cells[:_MAX_CELLS] if isinstance(cell, str) and cell and not is_numeric(cell)]
    columns = [state.grammar.parse_header(cell) for cell in cells]
    quantities = {column.quantity for column in columns if column.of not in _ELEMENTS}
    if quantities & {CLOUD_POINT, DEW_POINT, DEW_PRESSURE}:
        return True
    is_fully_parsed = all(column.role for column in columns)
    pure_quantities = {"temperature", "pressure", LIQUID_DENSITY, GAMMA_INFINITE}
    if is_fully_parsed and {"temperature"} < quantities - {""} <= pure_quantities:
        return True
    if "x" in quantities and "y" in quantities and not quantities.isdisjoint({"temperature", "pressure"}):
        return True
    for cell, column in zip(cells, columns, strict=True):
        if column.is_fraction and has_mixture_caption:
            return True
        if split_subject(column.of)[0] and column.quantity and (is_fully_parsed or "pressure" in quantities):
            return True
        is_composition = column.is_fraction or (not row.is_comment and _COMPOSITION_HEADER.match(cell))
        if (
            is_composition
            and len(cells) > 1
            and (set(matcher.find_names(cell)) - _ELEMENTS or _ORGANIC_NAME.search(cell))
        ):
            return True
    return False
