"""Rudnyi's error model in a fit: whitened residuals, maximum-likelihood errors, and each series' offset."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from gaopt._core.file_problem import FileBasedProblem
from gaopt._core.fitting import SystematicErrors
from gaopt._core.types import Array
from gaopt._thermo.series_errors import ERROR_TERMS, compute_deviance


@dataclass(frozen=True)
class SeriesError:
    """How far a series lies above the fit: `shift` at its mean x, and `tilt` for each unit of x beyond."""

    series: str
    quantity: str
    points: int
    scatter: float
    shift: float
    shift_stderr: float
    tilt: float
    tilt_stderr: float
    unit: str


class SeriesModel:
    """`errors` are always the values of `parameters`, the problem's free error parameters."""

    def __init__(self, problem: FileBasedProblem, systematic: SystematicErrors) -> None:
        self._model, self._labels = systematic.model, systematic.labels
        names, series, members = systematic.model
        self.parameters = [parameter for parameter in problem.parameters if parameter.name in names]
        self._values = np.array([problem.spec.fixed.get(name, 0.0) for name in names])
        self._free = [names.index(parameter.name) for parameter in self.parameters]
        self._bounds = np.array([(parameter.lower, parameter.upper) for parameter in self.parameters]).reshape(
            -1, 2
        )
        self._slots = series["slot"] + np.arange(len(ERROR_TERMS))[:, None]
        self._counts, self._square_sums = series["stop"] - series["start"], series["spread"]
        order = np.argsort(members["index"])
        self._series = np.repeat(np.arange(len(series)), self._counts)[order]
        self._offsets = members["offset"][order]

    def create_whitener(self, errors: Array) -> Callable[[Array], Array]:
        """Return the multiplication by D^(-1/2), which makes deviations independent with variance 1."""
        sigma, _, _, shifted, tilted = self._compute_terms(errors)
        shift_factors = ((1 - shifted**-0.5) / self._counts)[self._series]
        tilt_factors = ((1 - tilted**-0.5) / np.maximum(self._square_sums, 1e-300))[self._series] * self._offsets
        sigmas = sigma[self._series]

        def whiten(deviations: Array) -> Array:
            sums, moments = self._sum_by_series(deviations), self._sum_by_series(deviations * self._offsets)
            return (deviations - shift_factors * sums[self._series] - tilt_factors * moments[self._series]) / sigmas

        return whiten

    def maximize_likelihood(self, deviations: Array, start: Array | None) -> Array:
        """Return the most likely errors. It also starts afresh, since a term near 0 in `start` has no gradient."""
        if not self._free:
            return np.empty(0)
        groups = self._slots[0] // len(ERROR_TERMS)
        default_start = np.ones(len(self._values))
        variances = np.bincount(groups, self._sum_by_series(deviations**2)) / np.bincount(groups, self._counts)
        default_start[:: len(ERROR_TERMS)] = np.sqrt(variances + 1e-300)
        results = [
            minimize(
                self._compute_deviance,
                np.log(np.clip(guess, *self._bounds.T)),
                (deviations,),
                "L-BFGS-B",
                jac=True,
                bounds=np.log(self._bounds),
                options={"ftol": 1e-13, "gtol": 1e-6},
            )
            for guess in (default_start[self._free], start)
            if guess is not None
        ]
        return np.clip(np.exp(min(results, key=lambda result: result.fun).x), *self._bounds.T)

    def predict_offsets(self, deviations: Array, errors: Array) -> list[SeriesError]:
        """Return best linear unbiased predictions, with their standard errors for the fitted curve."""
        sigma, shift, tilt, shifted, tilted = self._compute_terms(errors)
        columns = (
            sigma,
            -(shift**2) * self._sum_by_series(deviations) / shifted + 0.0,
            sigma * shift / np.sqrt(shifted),
            -(tilt**2) * self._sum_by_series(deviations * self._offsets) / tilted + 0.0,
            sigma * tilt / np.sqrt(tilted),
        )
        return [
            SeriesError(name, quantity, int(count), *numbers, unit=unit)  # type: ignore[misc]
            for (name, quantity, unit), count, numbers in zip(
                self._labels, self._counts, np.transpose(columns).tolist(), strict=True
            )
        ]

    def _merge_fixed(self, errors: Array) -> Array:
        values = self._values.copy()
        values[self._free] = errors
        return values

    def _compute_terms(self, errors: Array) -> tuple[Array, Array, Array, Array, Array]:
        sigma, shift, tilt = self._merge_fixed(errors)[self._slots]
        return sigma, shift, tilt, 1 + shift**2 * self._counts, 1 + tilt**2 * self._square_sums

    def _sum_by_series(self, values: Array) -> Array:
        return np.bincount(self._series, values).astype(float)

    def _compute_deviance(self, logs: Array, deviations: Array) -> tuple[float, Array]:
        gradient = np.zeros(len(self._values))
        value = compute_deviance(
            self._merge_fixed(np.exp(logs)), self._model.series, self._model.members, deviations, gradient
        )
        return value, gradient[self._free]
