"""Runs the compiled models and equilibria on arrays of any shape."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gaopt._core.types import Array
from gaopt._fluids.batch import (
    CAPACITY,
    SINGLE,
    Batch,
    Kernel,
    call_on_batch,
    compile_kernel,
    pad_to_capacity,
    run_model,
    set_liquids,
)
from gaopt._fluids.components import Pair
from gaopt._fluids.equilibrium import (
    compute_bubble_pressures,
    convert_to_fraction,
    create_fine_grid,
    find_splits,
    solve_bubble_temperatures,
    update_vapour_pressures,
)
from gaopt._fluids.model import ActivityModel, create_batch, pack_terms
from gaopt._fluids.observations.dew_point import INITIAL_ABS_U, solve_dew_pressures
from gaopt._jit.compiler import compiled
from gaopt._jit.records import RecordArray

_FINE_GRID = create_fine_grid()
_INITIAL_TEMPERATURE = 350.0  # K
#: A dew point is solved no closer than this to a pure vapour.
_MIN_VAPOUR_FRACTION = 1e-13


class _ThreePhasePoint(NamedTuple):
    """The temperature (K) and y1 at which all overall x1 from `poor` to `rich` boil at `pressure` (Pa)."""

    pressure: float
    poor: float
    rich: float
    temperature: float
    y1: float


class EquilibriumSolver:
    """Computes properties and equilibria of one mixture. Each call copies the batch, so it is thread-safe."""

    def __init__(self, model: ActivityModel, pair: Pair, parameters: Mapping[str, float], vapour: str) -> None:
        self._terms = pack_terms(model, parameters, [pair])
        self._model, self._pair, self._vapour = model, pair, vapour
        self._batches = create_batch(model, pair)
        self._can_split = model.can_split

    @cached_property
    def _vapour_batches(self) -> RecordArray:
        """The batch with the vapour, whose kernels a liquid alone does not need."""
        return create_batch(self._model, self._pair, self._vapour)

    def compute_liquid_properties(self, x: Array, temperature: Array) -> Array:
        """Return ln gamma1, ln gamma2 and the excess enthalpy (J/mol) along the first axis."""
        return self._run_kernel(_compute_properties, ("ln_gamma1", "ln_gamma2", "enthalpy"), x, temperature)

    def find_splits(self, temperature: float) -> list[tuple[float, float]]:
        """Return x1 of the poor and the rich liquid of each split at `temperature` (K)."""
        if not self._can_split:
            return []
        grids = _FINE_GRID.copy()
        split_count = _find_splits(self._terms, self._batches.copy(), temperature, grids)
        poor, rich = (grids[name][SINGLE, :split_count].tolist() for name in ("poor_u", "rich_u"))
        return list(zip(map(convert_to_fraction, poor), map(convert_to_fraction, rich), strict=True))

    def compute_bubble_pressure(self, x: Array, temperature: Array, one_liquid: bool) -> Array:
        """Return P (Pa) and y1 along the first axis. Unless `one_liquid`, a split boils as its two liquids do."""
        liquid_x = x if one_liquid else self._move_to_poor_ends(x, temperature)
        return self._run_kernel(_compute_pressures, ("P", "y"), liquid_x, temperature)

    def solve_bubble_temperature(self, x: Array, pressure: Array, one_liquid: bool) -> Array:
        """Return T (K) and y1 along the first axis. Unless `one_liquid`, a split boils at its three-phase point."""
        initial = np.full(x.shape, _INITIAL_TEMPERATURE)
        result = self._run_kernel(solve_bubble_temperatures, ("T", "y"), x, initial, measured_P=pressure)
        if one_liquid:
            return result
        temperatures, y1 = result.reshape(2, -1)
        solved: list[_ThreePhasePoint] = []
        for i in np.flatnonzero(self._move_to_poor_ends(x.ravel(), temperatures) != x.ravel()):
            x1, p = float(x.flat[i]), float(pressure.flat[i])
            matches = [point for point in solved if point.pressure == p and point.poor <= x1 <= point.rich]
            if matches:
                temperatures[i], y1[i] = matches[0].temperature, matches[0].y1
                continue
            temperatures[i], y1[i] = self._solve_three_phase_point(x1, p, temperatures[i])
            if np.isfinite(temperatures[i]):
                for poor, rich in self.find_splits(temperatures[i]):
                    if poor <= x1 <= rich:
                        solved.append(_ThreePhasePoint(p, poor, rich, temperatures[i], y1[i]))
        return result

    def solve_dew_pressure(self, y: Array, temperature: Array) -> Array:
        """Return P (Pa) and x1 of the first drop along the first axis."""
        targets = np.clip(y, _MIN_VAPOUR_FRACTION, 1 - _MIN_VAPOUR_FRACTION)
        solutions = []
        for u in (-INITIAL_ABS_U, INITIAL_ABS_U):
            inputs = {"measured_y": targets, "u": np.full(y.shape, u)}
            solutions.append(self._run_kernel(_compute_dew_pressures, ("P", "x"), y, temperature, **inputs))
        first, second = solutions
        pressure, x1 = np.where(first[0] <= second[0], first, second)
        return np.array([pressure, np.where(y * (1 - y) == 0, y, x1)])

    def solve_dew_temperature(self, y: Array, pressure: Array) -> Array:
        """Return T (K) and x1 of the first drop along the first axis, or NaN where there is no dew point."""
        from scipy.optimize.elementwise import bracket_root, find_root

        def compute_error(temperature: Array, y1: Array, target: Array) -> Array:
            return np.log(self.solve_dew_pressure(*np.broadcast_arrays(y1, temperature))[0] / target)

        initial, _ = self.solve_bubble_temperature(y, pressure, one_liquid=True)
        with np.errstate(all="ignore"):
            bracket = bracket_root(
                compute_error, initial - 1, initial + 30, xmin=1.0, args=(y, pressure), maxiter=6
            )
            root = find_root(compute_error, bracket.bracket, args=(y, pressure), tolerances={"xatol": 1e-10})
        temperature = np.where(root.success, root.x, np.nan)
        return np.array([temperature, np.where(root.success, self.solve_dew_pressure(y, temperature)[1], np.nan)])

    def _solve_three_phase_point(self, x1: float, pressure: float, initial: float) -> tuple[float, float]:
        """Return T and y1 at which overall `x1` boils at `pressure`, near the temperature `initial`, or NaN."""
        from scipy.optimize import brentq

        def compute_error(temperature: float) -> float:
            calculated, _ = self.compute_bubble_pressure(np.array(x1), np.array(temperature), one_liquid=False)
            return calculated - pressure

        for half_width in (0.03, 0.1, 0.3):
            lower, upper = initial * (1 - half_width), initial * (1 + half_width)
            if compute_error(lower) < 0 < compute_error(upper):
                temperature = brentq(lambda t: np.nan_to_num(compute_error(t)), lower, upper, xtol=1e-10)
                _, y1 = self.compute_bubble_pressure(np.array(x1), np.array(temperature), one_liquid=False)
                return temperature, y1
        return np.nan, np.nan

    def _move_to_poor_ends(self, x: Array, temperature: Array) -> Array:
        """Return `x` with each value inside a split replaced by that split's poor end."""
        result = x.copy()
        for t in np.unique(temperature[np.isfinite(temperature)]).tolist():
            for poor, rich in self.find_splits(t):
                result[(temperature == t) & (poor < x) & (x < rich)] = poor
        return result

    def _run_kernel(
        self, kernel: Kernel, outputs: tuple[str, ...], x: Array, temperature: Array, **inputs: Array
    ) -> Array:
        """Run `kernel` on the liquids in batches, and return the fields named in `outputs` along the first axis.

        `inputs` are further fields of the batch, each with the shape of `x`.
        """
        batches = (self._batches if kernel is _compute_properties else self._vapour_batches).copy()
        result, flat_x, flat_temperature = np.empty((len(outputs), x.size)), x.ravel(), temperature.ravel()
        flat_inputs = {name: values.ravel() for name, values in inputs.items()}
        for start in range(0, x.size, CAPACITY):
            chunk = slice(start, start + CAPACITY)
            set_liquids(batches, flat_x[chunk], flat_temperature[chunk])
            for name, values in flat_inputs.items():
                batches[name] = pad_to_capacity(values[chunk])
            call_on_batch(compile_kernel(kernel), self._terms, batches)
            result[:, chunk] = [batches[name][SINGLE, : len(flat_x[chunk])] for name in outputs]
        return result.reshape(len(outputs), *x.shape)


@compiled
def _find_splits(terms: Array, batches: RecordArray, temperature: float, grids: RecordArray) -> int:
    return find_splits(terms, batches[SINGLE], temperature, grids[SINGLE])


def _compute_properties(terms: Array, batch: Batch) -> None:
    batch.needs_enthalpy = 1
    run_model(terms, batch)


def _compute_pressures(terms: Array, batch: Batch) -> None:
    update_vapour_pressures(terms, batch)
    compute_bubble_pressures(terms, batch)


def _compute_dew_pressures(terms: Array, batch: Batch) -> None:
    update_vapour_pressures(terms, batch)
    solve_dew_pressures(terms, batch)
