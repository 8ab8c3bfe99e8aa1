"""What both estimators, least squares and Bayesian, return for the selected candidate."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gaopt._core.errors import GaoptError
from gaopt._core.fitting import Candidate, FitTask, FittedCandidate
from gaopt._core.reporting import Conflict
from gaopt._core.types import Array
from gaopt._fit.series import SeriesError

#: The limits of a 95% interval.
QUANTILES = (0.025, 0.975)
#: A direction this much weaker than the strongest is below the error of finite differences.
_RANK_TOLERANCE = 1e-7
#: A parameter whose whole range moves the residuals by less than this has no effect.
_MIN_EFFECT = 1e-4


@dataclass(frozen=True, eq=False)
class Covariance:
    """The matrix `root @ root.T`, except that the parameters marked `is_unidentifiable` have infinite variance."""

    root: Array
    is_unidentifiable: Array

    @property
    def stderr(self) -> Array:
        return np.where(self.is_unidentifiable, np.inf, np.linalg.norm(self.root, axis=1))

    @property
    def correlations(self) -> Array:
        with np.errstate(invalid="ignore"):
            directions = self.root / np.where(self.is_unidentifiable, np.nan, self.stderr)[:, None]
        return np.clip(directions @ directions.T, -1.0, 1.0)


def invert_normal_matrix(jacobian: Array, span: Array) -> Covariance:
    """Return (J'J)^-1 by singular values, which tolerates a rank deficiency. `span` is each parameter's range."""
    norms = np.linalg.norm(jacobian, axis=0)
    scale = np.where(norms * span > _MIN_EFFECT, 1 / np.maximum(norms, 1e-300), 0.0)
    _, singular_values, directions = np.linalg.svd(np.linalg.qr(jacobian * scale, mode="r"))
    rank = int((singular_values > _RANK_TOLERANCE * max(singular_values[0], 1.0)).sum())
    is_unidentifiable = np.linalg.norm(directions[rank:], axis=0) > 1e-4
    return Covariance(scale[:, None] * directions[:rank].T / singular_values[:rank], is_unidentifiable)


@dataclass(frozen=True, eq=False)
class Solution:
    fitted: FittedCandidate
    #: The parameters that `covariance` describes, in the order of the problem's.
    names: list[str]
    covariance: Covariance
    #: The half-width of a 95% interval, in standard errors.
    interval_factor: float
    variance_scale: float
    #: The result of `describe_candidate` for each candidate, the selected one first.
    candidates: list[dict[str, Any]]
    conflicts: Sequence[Conflict]
    warnings: Sequence[str]
    notes: Sequence[str]
    bootstrap: Mapping[str, tuple[float, float]]
    series: Sequence[SeriesError] = ()
    error_parameters: Mapping[str, float] = field(default_factory=dict)


def describe_candidate(
    fitted: FittedCandidate, f: float, criterion: float, conflicts: Sequence[Conflict] | None
) -> dict[str, Any]:
    """Return a row of `Fit.candidates`. `conflicts` is None if the candidate was not checked."""
    candidate = fitted.candidate
    return {
        "model": candidate.model,
        "variant": candidate.label,
        "free": [name for name in fitted.values if name in candidate.free],
        "f": f,
        "aicc": criterion,
        "conflicts": None if conflicts is None else sum(not conflict.is_soft for conflict in conflicts),
    }


def list_candidates(task: FitTask) -> tuple[list[Candidate], dict[str, GaoptError]]:
    """Return the candidates of all models, and the error of each model that has none."""
    candidates, errors = [], {}
    for model in task.models:
        try:
            candidates += task.list_candidates(model)
        except GaoptError as error:
            errors[model] = error
    return candidates, errors


def describe_omitted_models(errors: Mapping[str, GaoptError], fitted: Sequence[Candidate]) -> Iterator[str]:
    """Yield a note with the first of `errors`, without its location, for each model that is not in `fitted`."""
    for model in errors:
        if all(candidate.model != model for candidate in fitted):
            lines = str(errors[model]).splitlines()
            reason = re.sub(r"^.*?, lines? [\d, ]+( and \d+ more)?: ", "", lines[len(lines) > 1].strip())
            yield f"{model} was not tried: {reason}"


def compute_percentiles(names: Sequence[str], samples: Sequence[Array]) -> dict[str, tuple[float, float]]:
    """Return the 95% percentile interval of each column of `samples`, by name; none if there are no samples."""
    limits = np.quantile(samples, QUANTILES, axis=0).T.tolist() if samples else []
    return {name: (low, high) for name, (low, high) in zip(names, limits, strict=False)}
