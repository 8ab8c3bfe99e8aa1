"""The arguments of a study, and the validation that needs no problem or runner."""

import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import chain, islice
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from gaopt._bench.run.execute import validate_budget
from gaopt._bench.run.loader import (
    RunnerLike,
)
from gaopt._bench.run.result import MAX_SEED, TRACKS, validate_track
from gaopt._core.errors import GaoptError, validate_integer
from gaopt._core.loader import ProblemLike

Problems = ProblemLike | Iterable[ProblemLike]
Runners = RunnerLike | Iterable[RunnerLike]
Seeds = int | str | Iterable[int]
#: One number for all tracks, or a number for each.
Evaluations = int | Mapping[str, int]
DEFAULT_RUNNERS = ("ga", "ga-paper", "powell", "nelder-mead", "de")
_MAX_SEEDS = 100_000
_MAX_TIMEOUT_SECONDS = 1_000_000
_SEED_RANGE = re.compile(r"\s*(-?[0-9]{1,30})(?:\s*-\s*([0-9]{1,30}))?\s*")


class Budget(NamedTuple):
    """A number of evaluations, in total or per parameter. With neither, the budget is unspecified."""

    total: Evaluations | None = None
    per_parameter: Evaluations | None = None

    def get_total(self, dimension: int, track: str | None = None) -> int | None:
        """Return the total in `track` for a problem with `dimension` parameters, or None if unspecified."""
        if self.total is not None and self.per_parameter is not None:
            raise GaoptError(
                f"give a budget ({self.total}) or a budget per parameter ({self.per_parameter}), not both."
            )
        total, per_parameter = (_select_evaluations(value, track) for value in self)
        if per_parameter is not None:
            total = validate_integer("the budget per parameter", per_parameter, 1) * dimension
        return None if total is None else validate_budget(total, dimension)


def _select_evaluations(evaluations: Evaluations | None, track: str | None) -> int | None:
    if not isinstance(evaluations, Mapping):
        return evaluations
    for key in evaluations:
        validate_track(key)
    if track is None:
        raise GaoptError(f"a budget for each track needs a `track`: name {' or '.join(TRACKS)}, or both.")
    return evaluations.get(track)


@dataclass(frozen=True)
class ProblemSettings:
    """What a study file sets for one problem. None stands for the setting of the whole study."""

    budget: Budget | None = None
    seeds: tuple[int, ...] | None = None
    #: The names or labels of the runners that are not run on it.
    exclude: tuple[str, ...] = ()


@dataclass(frozen=True)
class StudyRequest:
    """The arguments of a study. A field that is None comes from the baseline study `against`, or the default."""

    problems: Problems | None = None
    runners: Runners = DEFAULT_RUNNERS
    seeds: Seeds | None = None
    budget: Evaluations | None = None
    budget_per_parameter: Evaluations | None = None
    timeout: float | None = None
    track: str | Iterable[str] | None = None
    #: The settings of individual problems, by their entry in `problems` after groups are expanded.
    settings: Mapping[Any, ProblemSettings] = field(default_factory=dict)
    #: Each runner that has one of these options is run with each of its values.
    grid: Mapping[str, Any] = field(default_factory=dict)
    #: Each option is set on every runner that has it.
    options: Mapping[str, Any] = field(default_factory=dict)
    instances: bool | None = None
    against: str | os.PathLike[str] | None = None
    #: The runners or problems whose stored runs are replaced.
    redo: Any = ()
    #: The study file that named `problems`, whose Python files then require trust.
    problem_referrer: Path | None = None


def to_list(value: Any) -> list[Any]:
    """Return the items of an iterable `value`, or a list of `value` alone. A string or path is one item."""
    is_collection = isinstance(value, Iterable) and not isinstance(value, str | os.PathLike)
    return list(value) if is_collection else [value]


def validate_tracks(tracks: Any) -> tuple[str, ...]:
    """Return the one or several `tracks` in their standard order. None gives an empty tuple."""
    names = set() if tracks is None else set(map(validate_track, to_list(tracks)))
    return tuple(track for track in TRACKS if track in names)


def validate_timeout(seconds: Any) -> float | None:
    if seconds is None or seconds == math.inf:
        return None
    if isinstance(seconds, bool) or not isinstance(seconds, Real) or not 0 < float(seconds) <= _MAX_TIMEOUT_SECONDS:
        raise GaoptError(
            f"the timeout must be a number of seconds above 0 and up to {_MAX_TIMEOUT_SECONDS:,}, not {seconds!r}."
        )
    return float(seconds)


def validate_seeds(seeds: Any, description: str = "the number of seeds") -> tuple[int, ...]:
    """Return `seeds` as a sorted tuple. A single number N means 0 to N - 1; `3,5,10-19` and `7,` are lists."""
    if isinstance(seeds, str):
        seeds = _parse_seeds(seeds)
    if not isinstance(seeds, Iterable):
        return tuple(range(validate_integer(description, seeds, 1, _MAX_SEEDS)))
    values = [validate_integer("a seed", seed, 0, MAX_SEED) for seed in islice(seeds, _MAX_SEEDS + 1)]
    validate_integer(description, len(values), 1, _MAX_SEEDS)
    return tuple(sorted(set(values)))


def _parse_seeds(text: str) -> int | Iterable[int]:
    ranges = []
    for part in text.strip().removesuffix(",").split(","):
        if not (match := _SEED_RANGE.fullmatch(part)) or int(match[2] or match[1]) < int(match[1]):
            raise GaoptError(f"seeds must be a count (10), a range (10-19) or a list (3,5,8), not {text!r:.60}.")
        if "," not in text and not match[2]:
            return int(match[1])
        ranges.append(range(int(match[1]), int(match[2] or match[1]) + 1))
    return chain(*ranges)
