"""Convert laboratory readings to activities. Units are SI, and an activity refers to the pure component."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from gaopt._alloys.elements import ATOMIC_MASS, parse_formula
from gaopt._core.errors import GaoptError
from gaopt._core.types import Array
from gaopt._core.units import R

FARADAY = 96485.33212  # C/mol


def knudsen_activity(
    mass_loss: ArrayLike,
    temperature: ArrayLike,
    *,
    species: str,
    orifice_area: ArrayLike,
    pure_pressure: ArrayLike,
    clausing: ArrayLike = 1.0,
) -> Array:
    """Return the activity from the mass loss of a Knudsen cell: Srikanth and Jacob, eq. 1.

    Args:
        mass_loss: The rate of mass loss, in kg/s.
        temperature: In K.
        species: The one gas that effuses, such as "Ba" or "Sb4".
        orifice_area: In m^2.
        pure_pressure: That gas's pressure over the pure component at the same temperature, Pa.
        clausing: The Clausing factor: the fraction of the molecules entering the orifice that pass through it.

    Returns:
        The activity of the element that evaporates.

    Example:
        >>> from gaopt.thermo import knudsen_activity
        >>> knudsen_activity([1e-8], 1373, species="Ba", orifice_area=1e-6, pure_pressure=550).round(3)
        array([0.013])
    """
    atoms = parse_formula(species)
    if len(atoms) > 1:
        raise GaoptError(f"species must be a gas of one element, such as Ba or Sb4, not {species!r}.")
    [(element, count)] = atoms.items()
    mass_loss, temperature, orifice_area, pure_pressure, clausing = _validate_positive(
        mass_loss=mass_loss,
        temperature=temperature,
        orifice_area=orifice_area,
        pure_pressure=pure_pressure,
        clausing=clausing,
    )
    if (clausing > 1).any():
        raise GaoptError(f"clausing, the Clausing factor, cannot exceed 1, got {clausing.max():g}.")
    molar_mass = 1e-3 * count * ATOMIC_MASS[element]
    pressure = mass_loss / (clausing * orifice_area) * np.sqrt(2 * np.pi * R * temperature / molar_mass)
    return (pressure / pure_pressure) ** (1 / count)


def isopiestic_activity(
    temperature: ArrayLike, reservoir_temperature: ArrayLike, vapour_pressure: Callable[[Array], ArrayLike]
) -> Array:
    """Return the activity from an isopiestic experiment with a monatomic vapour: Srikanth and Jacob, eq. 2.

    Args:
        temperature: The temperature of the alloy, in K.
        reservoir_temperature: The lower temperature of the reservoir of the pure component, in K.
        vapour_pressure: The pure component's vapour pressure as a function of T, in any unit.

    Returns:
        The activity of the element that evaporates.

    Example:
        >>> from gaopt.thermo import isopiestic_activity
        >>> isopiestic_activity([1373], 1304.65, lambda T: 10 ** (9.196 - 8867 / T)).round(3)
        array([0.459])
    """
    if not callable(vapour_pressure):
        raise GaoptError(f"vapour_pressure must be a function of temperature, not {vapour_pressure!r}.")
    alloy, reservoir = _validate_positive(temperature=temperature, reservoir_temperature=reservoir_temperature)
    if (reservoir > alloy).any():
        raise GaoptError(
            f"the reservoir is hotter than the alloy, by {(reservoir - alloy).max():g} K, which gives an activity "
            "above 1. Check whether temperature and reservoir_temperature are swapped."
        )
    [reservoir_pressure] = _validate_positive(vapour_pressure=vapour_pressure(reservoir))
    [saturation_pressure] = _validate_positive(vapour_pressure=vapour_pressure(alloy))
    return reservoir_pressure / saturation_pressure


def emf_activity(emf: ArrayLike, temperature: ArrayLike, *, charge: float) -> Array:
    """Return the activity from the voltage of the cell pure metal | its ions | alloy: Popescu and Taloi, eq. 11.

    Args:
        emf: The alloy's potential minus the pure metal's, V.
        temperature: In K.
        charge: The charge number of the metal's ion.

    Returns:
        The metal's activity.

    Example:
        >>> from gaopt.thermo import emf_activity
        >>> emf_activity([0.02], 1000, charge=3).round(3)
        array([0.498])
    """
    volts, temperature, electrons = _validate_finite(emf=emf, temperature=temperature, charge=charge)
    _validate_positive(temperature=temperature, charge=electrons)
    if (volts < 0).any():
        raise GaoptError(
            f"a negative emf, {volts.min():g} V, gives an activity above 1. "
            "Give the alloy's potential minus the pure metal's."
        )
    activity = np.exp(-electrons * FARADAY * volts / (R * temperature))
    if (activity < 1e-30).any():
        raise GaoptError(f"an emf of {volts.max():g} V gives an activity below 1e-30. Give volts, not millivolts.")
    return activity


def gibbs_duhem(x: ArrayLike, activity: ArrayLike) -> Array:
    """Return one component's activities from the other's, at one temperature.

    This is Srikanth and Jacob's eq. 4, with alpha = ln gamma / (1 - x)^2 a shape-preserving cubic through the
    points. It is extended to x = 0 along the line through the first two, so they should be dilute.

    Args:
        x: The mole fractions of the component that was measured.
        activity: Its activity at each.

    Returns:
        The other component's activity at each.

    Example:
        >>> from gaopt.thermo import gibbs_duhem
        >>> gibbs_duhem([0.092, 0.187, 0.261], [5.42e-4, 3.90e-3, 0.014]).round(2)
        array([0.85, 0.62, 0.43])
    """
    from scipy.interpolate import PchipInterpolator

    fractions, activities = _validate_positive(x=x, activity=activity)
    if np.ndim(x) != 1 or np.shape(x) != np.shape(activity) or (fractions >= 1).any():
        raise GaoptError(f"x must be a list of mole fractions below 1, with an activity for each, got {x!r:.60}.")
    alpha = np.log(activities / fractions) / (1 - fractions) ** 2
    knots, knot_indices = np.unique(fractions, return_inverse=True)
    if len(knots) < 2:
        raise GaoptError(f"x must have at least two different compositions, got {knots.tolist()}.")
    mean = np.bincount(knot_indices, alpha) / np.bincount(knot_indices)
    slope = (mean[1] - mean[0]) / (knots[1] - knots[0])
    dilute_part = knots[0] * (mean[0] - 0.5 * slope * knots[0])
    integral = dilute_part + PchipInterpolator(knots, mean).antiderivative()(fractions)
    return (1 - fractions) * np.exp(integral - mean[knot_indices] * fractions * (1 - fractions))


def _validate_finite(**arguments: ArrayLike) -> list[Array]:
    """Return the keyword `arguments` as finite arrays of a common shape, or raise GaoptError."""
    try:
        arrays = np.broadcast_arrays(*(np.asarray(value, dtype=float) for value in arguments.values()))
    except (TypeError, ValueError) as error:
        raise GaoptError(f"{', '.join(arguments)}: give numbers, or lists of them of one length.") from error
    for name, array in zip(arguments, arrays, strict=True):
        if not np.isfinite(array).all():
            raise GaoptError(f"{name} must be finite. Leave out the missing readings.")
    return list(arrays)


def _validate_positive(**arguments: ArrayLike) -> list[Array]:
    """Return the keyword `arguments` as finite, positive arrays of a common shape, or raise GaoptError."""
    arrays = _validate_finite(**arguments)
    for name, array in zip(arguments, arrays, strict=True):
        if (array <= 0).any():
            raise GaoptError(f"{name} must be above 0, not {array.min():g}.")
    return arrays
