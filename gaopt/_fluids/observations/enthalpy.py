"""The residual of an excess enthalpy."""

from gaopt._core.types import Array
from gaopt._fluids.batch import Batch, run_model
from gaopt._fluids.observations import Observation

_ENTHALPY = 0


def _compare_enthalpies(terms: Array, batch: Batch) -> None:
    batch.needs_enthalpy = 1
    run_model(terms, batch)
    for i in range(batch.size):
        batch.residuals[_ENTHALPY, i] = batch.enthalpy[i] - batch.measured_enthalpy[i]


EXCESS_ENTHALPY = Observation(_compare_enthalpies, ("enthalpy",))
