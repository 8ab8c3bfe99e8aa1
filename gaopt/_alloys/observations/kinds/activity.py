"""A component's activity, or its activity coefficient. Both are fitted as logarithms."""

from gaopt._alloys.observations.energy_kind import PartialKind
from gaopt._core.units import R


def _get_logarithm_coefficients(temperature: float) -> tuple[float, float]:
    """Return the coefficients of the partial G and H in ln a = G / RT."""
    return 1 / (R * temperature), 0.0


KINDS = (
    PartialKind(
        name="activity",
        label="activity",
        unit="",
        sigma=0.05,
        aliases=("a", "act", "acr", "activities"),
        part="gibbs",
        coefficients=_get_logarithm_coefficients,
        needs_temperature=True,
        is_logarithmic=True,
    ),
    PartialKind(
        name="activity_coefficient",
        label="activity coefficient",
        unit="",
        sigma=0.05,
        aliases=("gamma", "activitycoeff", "activitycoef"),
        part="gibbs",
        coefficients=_get_logarithm_coefficients,
        needs_temperature=True,
        is_logarithmic=True,
        is_excess=True,
    ),
)
