"""The schemas of those parts of an ESPEI dataset that gaopt reads."""

from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, Field, ValidationError

from gaopt._core.errors import GaoptError
from gaopt._tables.cells.sheet import normalize_text

_Model = TypeVar("_Model", bound=BaseModel)
_MAX_ERRORS = 3
VACANCY = "VA"


class UnsupportedDataError(Exception):
    """Valid data that gaopt cannot fit. The message is the reason."""


def _ensure_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _normalize_name(value: Any) -> Any:
    return normalize_text(value).upper() if isinstance(value, str) else value


def _normalize_keys(value: Any) -> Any:
    return {_normalize_name(key): entry for key, entry in value.items()} if isinstance(value, dict) else value


def _trim_vertex(value: Any) -> Any:
    # A fourth entry flags a disordered phase, which a composition does not depend on.
    return value[:3] if isinstance(value, list) and len(value) == 4 else value


Name = Annotated[str, BeforeValidator(_normalize_name)]
Number = Annotated[float, Field(allow_inf_nan=False)]
Numbers = Annotated[list[Number], BeforeValidator(_ensure_list)]
Conditions = Annotated[dict[str, Numbers], BeforeValidator(_normalize_keys)]
Vertex = Annotated[tuple[Name, list[Name], list[Number | None]], BeforeValidator(_trim_vertex)]


class DatasetHeader(BaseModel):
    components: list[Name]
    output: Name
    disabled: bool = False
    reference: str | None = None


class BaseDataset(DatasetHeader):
    phases: list[Name]
    conditions: Conditions
    weight: Any = None
    uncertainty: Any = None


class EquilibriumDataset(BaseDataset):
    #: Each is checked as a `PhaseRegion`, so that an invalid entry does not invalidate the file.
    values: list[Any]


class PhaseRegion(BaseModel):
    values: list[Vertex]


class GridDataset(BaseDataset):
    values: list[list[list[Any]]]


class ReferenceState(BaseModel):
    phases: list[Name]
    conditions: Conditions


class ActivityDataset(GridDataset):
    reference_state: ReferenceState


class SolverEntry(BaseModel):
    sublattice_site_ratios: list[Annotated[Number, Field(gt=0)]]
    sublattice_configurations: list[list[Annotated[list[Name], BeforeValidator(_ensure_list)]]]
    sublattice_occupancies: list[list[Numbers]] | None = None


class ThermochemicalDataset(GridDataset):
    solver: SolverEntry | None = None
    excluded_model_contributions: Annotated[list[Name], BeforeValidator(_ensure_list)] = Field(default_factory=list)


class PhaseModel(BaseModel):
    sublattice_model: list[list[Name]]
    sublattice_site_ratios: list[Annotated[Number, Field(gt=0)]]


class PhaseModels(BaseModel):
    components: list[Name]
    phases: dict[Name, PhaseModel]


def validate_document(model: type[_Model], document: Any) -> _Model:
    """Return `document` as an instance of `model`, or raise GaoptError with the first few invalid entries."""
    try:
        return model.model_validate(document)
    except ValidationError as error:
        messages = [
            f"{'.'.join(map(str, detail['loc']))}: {detail['msg'].lower()}"
            for detail in error.errors()[:_MAX_ERRORS]
        ]
        raise GaoptError(
            f"does not follow ESPEI's format ({'; '.join(messages)}). Correct these entries."
        ) from None
