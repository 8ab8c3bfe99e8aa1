"""The statistical model that a domain gives to the Bayesian estimator. docs/background/estimator.md explains it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gaopt._core.problem import Parameter
from gaopt._core.types import Array

Indices = NDArray[np.intp]
#: In `ResidualLayout.sources`, a residual that is a condition or a prior, and no measurement.
NO_SOURCE = -1


class Prior(NamedTuple):
    """A parameter's prior. Its centre is `mean`, plus the sum of each of `slopes` times the parameter so named."""

    mean: float
    sigma: float
    slopes: tuple[tuple[str, float], ...] = ()


class ResidualLayout(NamedTuple):
    """The constant properties of a model's residuals, which are sorted by `owners`."""

    #: The row of the latent variables on which each depends. Every row owns at least one two-sided residual.
    owners: Indices
    #: Residuals with one number share one Student-t term of the likelihood.
    blocks: Indices
    #: The degrees of freedom of that term.
    tail_parameters: Array
    #: Residuals with one number share a noise scale, which is shrunk toward that of their `quantities`.
    sources: Indices
    quantities: Indices
    #: The stated standard deviation, and that which the model's tolerance adds, as a multiple of the tolerance.
    sigmas: Array
    tolerance_factors: Array
    #: Whether a negative value counts as 0.
    is_one_sided: NDArray[np.bool_]


class Linearization(NamedTuple):
    """Unweighted residuals, and their derivatives with respect to the parameters and their own latent variables."""

    residuals: Array
    jacobian: Array
    latent_jacobian: Array


class StatisticalModel(ABC):
    """Residuals that depend on parameters `x` with priors, and on independent rows of latent variables."""

    parameters: Sequence[Parameter]
    priors: Sequence[Prior]
    #: The Student-t degrees of freedom of the priors.
    prior_tail: float
    layout: ResidualLayout
    #: The start of each latent variable, its typical change, and its bounds. Each has a row for each owner.
    initial_latents: Array
    latent_scales: Array
    latent_bounds: tuple[Array, Array]
    #: The decreasing tolerances with which the model's conditions are enforced, in its own unit.
    tolerances: Sequence[float]
    #: Groups of parameters that are reported at their default if the data are consistent with it, in that order.
    removable_terms: Sequence[Sequence[str]] = ()
    #: The work of one `linearize`, in residuals of the cheapest kind. It limits restarts and sampling.
    cost: int

    @abstractmethod
    def linearize(self, x: Array, latents: Array) -> Linearization:
        """Return the residuals and their derivatives."""

    @abstractmethod
    def check_stability(self, state: "ModelState") -> "tuple[float, StatisticalModel | None]":
        """Return -2 ln of the prior odds of what is unsupported in `state`, and a model that would exclude it.

        That model has further owners, appended. It is None if there is nothing more to try.
        """


@dataclass(frozen=True, eq=False)
class ModelState:
    """The immutable state that each stage of the estimator maps to the next."""

    model: StatisticalModel
    x: Array
    latents: Array
    linearization: Linearization
    #: The factor on the stated standard deviations of each source.
    source_scales: Array
    #: The standard deviation of each residual, with its source's scale and the tolerance.
    sigmas: Array
    #: Whether each parameter is fitted. The others are at their default.
    is_free: NDArray[np.bool_]
    #: -2 ln of the posterior density, without the terms that depend on `sigmas` alone.
    objective: float

    @property
    def standardized_residuals(self) -> Array:
        residuals = self.linearization.residuals / self.sigmas
        return np.where(self.model.layout.is_one_sided, np.maximum(residuals, 0.0), residuals)

    @property
    def block_residuals(self) -> Array:
        """For each residual, the Euclidean norm of the standardized residuals of its block."""
        blocks = self.model.layout.blocks
        return np.sqrt(np.bincount(blocks, self.standardized_residuals**2))[blocks]

    @property
    def values(self) -> dict[str, float]:
        return dict(zip((parameter.name for parameter in self.model.parameters), self.x.tolist(), strict=True))
