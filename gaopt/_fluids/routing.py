"""Routes a fit of fluids to its family of models, by the model, the options and the data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

from gaopt._core.domain import FitRequest
from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.fitting import FitTask
from gaopt._fluids.components import Component
from gaopt._fluids.measurements import FluidData, FluidPoint, TernaryPoint
from gaopt._fluids.model import list_binary_models
from gaopt._fluids.tables.read import read_fluid_data


@dataclass(frozen=True)
class _Family:
    """A family of models. Its task is imported on use, and takes a `FitRequest` and a `FluidData`."""

    description: str
    module: str
    class_name: str
    component_counts: tuple[int, ...]
    #: The keyword that only this kind of model has.
    keyword: str


_BINARY = _Family("an activity model", "gaopt._fluids.fit.task", "FluidTask", (2, 3), "vapour")
_TERNARY = replace(_BINARY, module="gaopt._fluids.ternary.task", class_name="TernaryTask")
_CUBIC = _Family("peng-robinson", "gaopt._fluids.cubic.task", "CubicTask", (2, 3), "mixing_rule")
_PURE = _Family("a model of a pure fluid", "gaopt._fluids.pure.task", "PureTask", (1,), "association")
_FAMILIES_BY_MODEL = {"peng-robinson": _CUBIC} | dict.fromkeys(
    ("pc-saft", "antoine", "wagner", "wagner-3-6"), _PURE
)
#: The values of each family's keyword.
CHOICES = {
    "vapour": ("ideal", "virial", "dimer"),
    "mixing_rule": ("van-der-waals", "wong-sandler"),
    "association": ("none", "2B", "4C"),
}


def list_fluid_models() -> list[str]:
    return [*list_binary_models(), *_FAMILIES_BY_MODEL]


def create_fluid_task(request: FitRequest) -> FitTask:
    """Validate the options of `request`, read its data once, and create the task of the family that fits them."""
    if request.for_export:
        raise GaoptError("a TDB file cannot hold an activity model or an equation of state. Leave out --tdb.")
    request = replace(request, options=_validate_choices(request))
    family = _find_requested_family(request)
    data = read_fluid_data(request, family.component_counts if family else (1, 2, 3))
    if len(data.components) == 1:
        family = _PURE
    elif family is None and (reason := find_high_pressure_reason(data)):
        family = _CUBIC
        data = replace(data, notes=[*data.notes, f"An equation of state is fitted, because {reason}."])
    elif family is not _CUBIC:
        family = _TERNARY if len(data.components) == 3 else _BINARY
    return getattr(import_module(family.module), family.class_name)(request, data)


def _validate_choices(request: FitRequest) -> dict[str, Any]:
    """Return the options of `request`, with each of `CHOICES` in its own letter case."""
    options = dict(request.options)
    for keyword in CHOICES.keys() & options.keys():
        spellings = {choice.lower(): choice for choice in CHOICES[keyword]}
        text = str(options[keyword])
        if text.lower() not in spellings:
            raise create_unknown_name_error(keyword.replace("_", " "), text, CHOICES[keyword])
        options[keyword] = spellings[text.lower()]
    return options


def _find_requested_family(request: FitRequest) -> _Family | None:
    """Return the family that the model or a keyword of `request` implies. Raise if they imply different ones."""
    family, cause = None, f"--model {request.model}"
    if request.model is not None:
        family = _FAMILIES_BY_MODEL.get(request.model, _BINARY)
    for owner in (_BINARY, _CUBIC, _PURE):
        if owner.keyword not in request.options:
            continue
        flag = f"--{owner.keyword.replace('_', '-')}"
        if family not in (None, owner):
            raise GaoptError(f"{flag} is for {owner.description}, and does not apply with {cause}. Leave one out.")
        family, cause = owner, flag
    if "association" in request.options and request.model not in (None, "pc-saft"):
        raise GaoptError(f"--association is for pc-saft, and does not apply to {request.model}. Leave it out.")
    return family


def find_high_pressure_reason(data: FluidData[Any]) -> str:
    """Return why an activity model with a virial vapour cannot describe the mixture `data`, or an empty string."""
    points = [point for point in data.points if point.has_gas_phase and not point.is_pure]
    for point in sorted(points, key=lambda point: -point.temperature):
        for component, fraction in zip(data.components, _get_vapour_fractions(point), strict=True):
            limit = component.critical_temperature
            if fraction and limit and point.temperature > limit:
                return f"{component.name} is above its critical temperature of {limit:.4g} K"
    for point in sorted(points, key=lambda point: -point.pressure):
        if point.pressure > _compute_virial_limit(point, data.components):
            return f"{point.pressure / 1e6:.3g} MPa at {point.temperature:.4g} K is too high for a virial vapour"
    return ""


def _get_vapour_fractions(point: FluidPoint | TernaryPoint) -> Sequence[float]:
    """Return the mole fractions of the vapour of `point`, or of its liquid if those were not measured."""
    if isinstance(point, TernaryPoint):
        return point.y or point.x
    y1 = point.x1 if point.y1 is None else point.y1
    return y1, 1 - y1


def _compute_virial_limit(point: FluidPoint | TernaryPoint, components: Sequence[Component]) -> float:
    """Return the pressure up to which the second virial coefficient suffices: (T / 2) sum(y Pc) / sum(y Tc).

    The rule is that of Prausnitz, Lichtenthaler and de Azevedo, Molecular Thermodynamics of Fluid-Phase
    Equilibria, chapter 5. Without critical constants there is no limit, since no cubic equation applies either.
    """
    pressure = temperature = 0.0
    for component, fraction in zip(components, _get_vapour_fractions(point), strict=True):
        if not (component.critical_pressure and component.critical_temperature):
            return float("inf")
        pressure += fraction * component.critical_pressure
        temperature += fraction * component.critical_temperature
    return point.temperature / 2 * pressure / temperature
