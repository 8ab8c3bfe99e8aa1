"""All kinds of measurement, by their name in the column `quantity`."""

import pkgutil
from importlib import import_module

from gaopt._alloys.measurements import Measurement
from gaopt._alloys.observations import kinds
from gaopt._alloys.observations.kind import MeasurementKind


def _discover_kinds() -> dict[str, MeasurementKind]:
    kinds_by_name = {}
    for module in pkgutil.iter_modules(kinds.__path__):
        for kind in import_module(f"{kinds.__name__}.{module.name}").KINDS:
            kinds_by_name[kind.name] = kind
    return dict(sorted(kinds_by_name.items()))


KINDS = _discover_kinds()


def get_kind(row: Measurement) -> MeasurementKind:
    return KINDS[row.quantity]
