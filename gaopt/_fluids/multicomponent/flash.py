"""The liquid-liquid flash of any number of components: Michelsen, Fluid Phase Equilib. 9 (1982) 1 and 21.

A tangent-plane test from many trial liquids adds one liquid at a time, and Newton's method minimizes the Gibbs
energy of all of them. Ternaries have a compiled equivalent in `ternary/flash.py`.
"""

from itertools import combinations

import numpy as np
from scipy.special import log_softmax

from gaopt._core.types import Array
from gaopt._fluids.multicomponent.properties import LiquidProperties

_TRIALS_PER_COMPONENT, _MAX_ITERATIONS, _MAX_ROUNDS = 16, 100, 12
#: A trial liquid this far below the tangent plane, in RT, is added.
_DISTANCE_TOLERANCE = 1e-8
#: A liquid is dropped below this amount, and merged with another within this difference in mole fraction.
_MIN_AMOUNT, _SAME_LIQUID = 1e-11, 1e-5
_MIN_EIGENVALUE, _ROUNDING_ERROR, _MIN_LN_X = 1e-10, 1e-14, -600.0


class GeneralFlash:
    """The flash of one feed `z` at `temperature` (K). Its arrays hold only the components that are present."""

    def __init__(self, properties: LiquidProperties, z: Array, temperature: float) -> None:
        self._properties, self._temperature = properties, temperature
        self._is_present = z > 0
        self._z = z[self._is_present]

    def solve(self) -> Array | None:
        """Return the amount of each component in each stable liquid, or None if the flash fails."""
        amounts = self._z[None]
        for _ in range(_MAX_ROUNDS):
            mu = self._compute_mu(amounts)[amounts.argmax(axis=0), range(len(self._z))]
            trial, distance = self._find_trial_liquid(mu)
            if not np.isfinite(distance):
                return None
            if distance > -_DISTANCE_TOLERANCE:
                return self._expand(amounts)
            amounts = self._minimize_gibbs(self._add_liquid(amounts, trial))
        return None

    def _expand(self, values: Array) -> Array:
        expanded = np.zeros((len(values), len(self._is_present)))
        expanded[:, self._is_present] = values
        return expanded

    def _compute_mu(self, amounts: Array) -> Array:
        """Return the logarithms of the activities in each liquid."""
        x = amounts / amounts.sum(axis=1, keepdims=True)
        return (
            np.log(x) + self._properties.compute_ln_gamma(self._expand(x), self._temperature)[:, self._is_present]
        )

    def _compute_derivatives(self, x: Array) -> Array:
        matrices = self._properties.compute_ln_gamma_derivatives(self._expand(x), self._temperature)
        return matrices[:, self._is_present][:, :, self._is_present]

    def _compute_gibbs(self, amounts: Array) -> float:
        return float((amounts * self._compute_mu(amounts)).sum())

    def _find_trial_liquid(self, mu: Array) -> tuple[Array, float]:
        """Return the liquid furthest below the tangent plane `mu`, and its distance."""
        count = len(mu)
        samples = np.random.default_rng(0).dirichlet(np.full(count, 0.5), _TRIALS_PER_COMPONENT * count)
        x = np.vstack([np.eye(count), samples]) + 1e-6
        x /= x.sum(axis=1, keepdims=True)
        differences, radius = self._compute_mu(x) - mu, np.full((len(x), 1), 0.5)
        for _ in range(_MAX_ITERATIONS):
            distances, roots = (x * differences).sum(axis=1, keepdims=True), np.sqrt(x)
            if not np.isfinite(distances).all():
                return x[0], np.nan
            derivatives = self._compute_derivatives(x)
            hessians = np.eye(count) + roots[:, :, None] * derivatives * roots[:, None, :]
            scaled = _solve_descent_steps(hessians, roots * (differences - distances))
            norms = np.linalg.norm(scaled, axis=1, keepdims=True)
            if np.minimum(norms, radius).max() < 1e-6:
                break
            # Rounding errors swamp the scaled step of a trace component, for which substitution is exact.
            substitution = distances - differences - np.einsum("kij,kj->ki", derivatives, roots * scaled)
            steps = np.where(x > 1e-8, scaled / roots, substitution) * radius / np.maximum(norms, radius)
            moved = np.exp(np.maximum(log_softmax(np.log(x) + steps, axis=1), _MIN_LN_X))
            moved_differences = self._compute_mu(moved) - mu
            is_lower = (moved * moved_differences).sum(axis=1, keepdims=True) < distances + _ROUNDING_ERROR
            x, differences = np.where(is_lower, moved, x), np.where(is_lower, moved_differences, differences)
            radius = np.where(is_lower, np.minimum(2 * radius, 0.5), np.minimum(norms, radius) / 4)
        distances = (x * differences).sum(axis=1)
        return x[distances.argmin()], float(distances.min())

    def _add_liquid(self, amounts: Array, trial: Array) -> Array:
        """Return `amounts` with enough of `trial` taken from the other liquids to lower the Gibbs energy."""
        gibbs, new_liquid = self._compute_gibbs(amounts), trial * (self._z / trial).min()
        for _ in range(_MAX_ITERATIONS):
            new_liquid = new_liquid / 2
            extended = np.vstack([amounts * (1 - new_liquid / self._z), new_liquid])
            if self._compute_gibbs(extended) < gibbs + _ROUNDING_ERROR:
                break
        return extended

    def _minimize_gibbs(self, amounts: Array) -> Array:
        for _ in range(_MAX_ITERATIONS):
            amounts = _merge_liquids(amounts)
            if len(amounts) == 1:
                break
            steps, gibbs = self._compute_newton_step(amounts), self._compute_gibbs(amounts)
            totals = amounts.sum(axis=1, keepdims=True)
            norm = np.sqrt((amounts / totals * steps**2).sum())
            steps *= 2 / max(norm, 2)
            for _ in range(_MAX_ITERATIONS):
                moved = self._z * np.exp(np.maximum(log_softmax(np.log(amounts) + steps, axis=0), _MIN_LN_X))
                if self._compute_gibbs(moved) < gibbs + _ROUNDING_ERROR:
                    break
                steps /= 3
            amounts = moved
            if norm < 1e-8 and np.abs(steps).max() < 1e-4:
                break
        return _merge_liquids(amounts)

    def _compute_newton_step(self, amounts: Array) -> Array:
        """Return the step in ln `amounts`. The liquid with the most of a component balances that component."""
        count, totals = len(self._z), amounts.sum(axis=1)
        major = amounts.argmax(axis=0)
        phases, components = np.nonzero(np.arange(len(amounts))[:, None] != major)
        variables = np.arange(len(phases))
        basis = np.zeros((*amounts.shape, len(phases)))
        basis[phases, components, variables], basis[major[components], components, variables] = 1.0, -1.0
        blocks = (self._compute_derivatives(amounts / totals[:, None]) - 1) / totals[:, None, None]
        blocks += np.eye(count) / amounts[:, None, :]
        hessian = np.einsum("pia,pij,pjb->ab", basis, blocks, basis)
        gradient = np.einsum("pia,pi->a", basis, self._compute_mu(amounts))
        minor = amounts[phases, components]
        roots = np.sqrt(minor)
        changes = roots * _solve_descent_steps(roots[:, None] * hessian * roots, roots * gradient)
        is_trace = minor < 1e-8 * totals[phases]
        substitution = -gradient - (hessian - np.diag(np.diag(hessian))) @ np.where(is_trace, 0.0, changes)
        return basis @ np.where(is_trace, minor * substitution, changes) / amounts


def _solve_descent_steps(hessians: Array, gradients: Array) -> Array:
    """Return Newton's steps for `hessians` whose eigenvalues are replaced by their absolute values."""
    values, vectors = np.linalg.eigh(hessians)
    coordinates = np.einsum("...ij,...i->...j", vectors, gradients) / np.maximum(np.abs(values), _MIN_EIGENVALUE)
    return -np.einsum("...ij,...j->...i", vectors, coordinates)


def _merge_liquids(amounts: Array) -> Array:
    """Return `amounts` with one liquid merged into another, if it has vanished or has that one's composition."""
    totals = amounts.sum(axis=1)
    x = amounts / totals[:, None]
    for first, second in combinations(np.argsort(-totals), 2):
        if totals[second] < _MIN_AMOUNT or np.abs(x[first] - x[second]).max() < _SAME_LIQUID:
            merged = amounts.copy()
            merged[first] += amounts[second]
            return np.delete(merged, second, axis=0)
    return amounts
