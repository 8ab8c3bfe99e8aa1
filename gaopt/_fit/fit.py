"""`gaopt.fit`: from measurements to parameters with their errors."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from numbers import Real
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from gaopt._bench.run import loader as runner_loader
from gaopt._core.domain import FitRequest
from gaopt._core.errors import GaoptError, create_unknown_name_error, validate_integer
from gaopt._core.files import write_atomically
from gaopt._core.fitting import FitTask, parse_names
from gaopt._core.reporting import SeriesSummary
from gaopt._fit import files
from gaopt._fit.bayesian import fit_with_priors
from gaopt._fit.domains import detect_domain
from gaopt._fit.least_squares import fit_least_squares
from gaopt._fit.result import Estimate, Fit, PathLike
from gaopt._fit.search import Search
from gaopt._fit.solution import Solution
from gaopt._fit.steps import Steps
from gaopt._tables.options import parse_pressure, parse_temperature

_ERRORS = ("weighted", "systematic")
_MAX_ORDER, _MAX_BUDGET, _MAX_JOBS = 62, 10_000_000, 32
_MIN_SAMPLES, _MAX_SAMPLES = 20, 100_000


def fit(
    data: Any,
    *,
    model: str | None = None,
    order: int | None = None,
    fix: Mapping[str, float] | None = None,
    free: Iterable[str] = (),
    bounds: Mapping[str, tuple[float, float]] | None = None,
    compounds: Mapping[str, str | None] | Iterable[str] = (),
    solutions: Iterable[str] = (),
    phases: Mapping[str, str] | Iterable[str] = (),
    start_from: PathLike | None = None,
    constants: Any = None,
    objective: str | None = None,
    vapour: str | None = None,
    mixing_rule: str | None = None,
    association: str | None = None,
    charges: str | Iterable[int] | None = None,
    errors: str = "weighted",
    components: Iterable[str] | None = None,
    temperature: float | str | None = None,
    pressure: float | str | None = None,
    columns: Any = None,
    sm_mix: str | None = None,
    encoding: str | None = None,
    runner: runner_loader.RunnerLike = "auto",
    seed: int = 0,
    budget: int | None = None,
    bootstrap: int = 0,
    jobs: int | None = None,
    tdb: PathLike | None = None,
    out: PathLike | None = None,
    plot: PathLike | None = None,
    reactions: PathLike | None = None,
    units: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
    on_read: Callable[[list[SeriesSummary]], object] | None = None,
) -> Fit:
    """Fit a model to measurements on a binary alloy or a fluid. The keywords are the options of `gaopt fit`.

    Args:
        data: A path or a DataFrame, or a list of them.
        model: The model's name. With None, all that suit the data are fitted and ranked.
        order: The highest term of the model's series, at most 62. With None, the orders are ranked.
        fix: Parameters to fix, with their values in J, mol and K.
        free: Further terms to fit, such as "L0_T".
        bounds: Fluids: the lower and upper bound of fitted parameters, such as {"g12": (0, 9000)}.
        compounds: Alloys: phases that are line compounds, or a mapping from each to its formula.
        solutions: Alloys: lattices to add as solid solutions, such as "FCC_A1".
        phases: Alloys: sublattice phases, such as "SIGMA=(Ni,V)10(V)4(Ni,V)16".
        start_from: Alloys: a TDB file whose assessment is the start.
        constants: Fluids: a file of the pure components' constants.
        objective: Fluids: the name of the sum of squares.
        vapour: Activity models: "ideal", "virial" or "dimer". By default it follows from the data.
        mixing_rule: Peng-Robinson: "van-der-waals" or "wong-sandler".
        association: PC-SAFT: the association scheme, "none", "2B" or "4C".
        charges: Electrolytes: the charges of the cation and the anion, such as (2, -1).
        errors: "weighted", or for alloys "systematic", which gives each series a shift and a tilt.
        components: The two elements or the one to three substances, where the files do not name them.
        temperature: For rows that give none: a number in K, or a text with a unit, such as "25 C".
        pressure: Fluids: for rows that give none: a number in Pa, or a text with a unit, such as "1 atm".
        columns: What headers mean, as a mapping from a header to one that gaopt knows.
        sm_mix: Alloys: whether ESPEI's SM_MIX is the "total" or the "excess" entropy.
        encoding: The code page of files that are not Unicode.
        runner: The optimizer for the global search.
        seed: The same seed gives the same fit.
        budget: Evaluations for the long search of each leading candidate, at most 10,000,000.
        bootstrap: Refits for percentile intervals: 0, or 20 to 100,000.
        jobs: Processes for a long fit; by default one a core, up to 4. The result does not depend on it.
        tdb: A TDB file to write.
        out: A problem directory to write.
        plot: A PNG, SVG or PDF file to write.
        reactions: Alloys: a CSV or LaTeX (.tex) file to write the calculated and measured reactions in.
        units: Alloys: of the diagram and the reactions, such as "wt%,C". By default mole fractions and K.
        overwrite: Whether to replace output files that gaopt did not write, or that were edited.
        progress: Whether a long fit shows a progress bar, in a terminal or a notebook.
        on_read: Called with a summary of each series, once the data are read and before they are fitted.

    Returns:
        The best candidate's fit. No file is written unless it is named.

    Example:
        >>> import gaopt, pandas as pd
        >>> data = pd.DataFrame({"x_Sn": [0.2, 0.4, 0.6, 0.8], "dH (J/mol)": [1590, 2410, 2390, 1610]})
        >>> result = gaopt.fit(data, components="Al,Sn", model="redlich-kister", order=0)
        >>> round(result.parameters["L0"].value)
        10000
    """
    order = None if order is None else _validate_range("the order", order, 0, _MAX_ORDER)
    budget = None if budget is None else _validate_range("the budget", budget, 1, _MAX_BUDGET)
    seed = validate_integer("the seed", seed, 0)
    jobs = None if jobs is None else _validate_range("the number of jobs", jobs, 1, _MAX_JOBS)
    if bootstrap:
        _validate_range("the number of bootstrap samples", bootstrap, _MIN_SAMPLES, _MAX_SAMPLES)
    if errors not in _ERRORS:
        raise create_unknown_name_error("kind of errors", str(errors), _ERRORS)
    free_names = tuple(parse_names("free", free))
    options: dict[str, Any] = {
        "compounds": compounds,
        "solutions": solutions,
        "phases": phases,
        "start_from": start_from,
    }
    options |= {"constants": constants, "objective": objective, "sm_mix": sm_mix}
    options |= {"reactions": reactions, "units": units}
    options |= {"vapour": vapour, "mixing_rule": mixing_rule, "association": association, "charges": charges}
    request = FitRequest(
        list(data) if isinstance(data, Iterator) else data,
        model,
        order,
        _validate_fixed_values({} if fix is None else fix, free_names),
        free_names,
        tuple(components) if isinstance(components, Iterator) else components,
        None if temperature is None else parse_temperature(temperature),
        encoding,
        columns,
        pressure=None if pressure is None else parse_pressure(pressure),
        bounds=_validate_bounds({} if bounds is None else bounds, fix or {}),
        for_export=tdb is not None,
        options={key: value for key, value in options.items() if _is_specified(value)}
        | ({} if errors == "weighted" else {"errors": errors}),
    )
    domain, optimizer = detect_domain(request), runner_loader.runner(runner)
    out, tdb, plot, table = (None if path is None else Path(path) for path in (out, tdb, plot, reactions))
    files.check_output_paths(out, tdb, plot, overwrite=overwrite, inputs=request.list_input_paths(), table=table)

    task = domain.create_task(request)
    _check_bounded_names(request, task)
    if on_read:
        on_read(task.summarize_series())
    # The matrices are small: BLAS's threads only wait for each other.
    with threadpool_limits(1), closing(Steps(progress, jobs)) as steps:
        fit_candidates = fit_with_priors if task.is_bayesian else fit_least_squares
        result = _create_fit(task, fit_candidates(Search(task, optimizer, seed, budget), steps, bootstrap))

    for message in (*(f"conflict: {conflict.message}" for conflict in result.conflicts), *result.warnings):
        warnings.warn(message, stacklevel=2)
    if result.skipped:
        warnings.warn(f"not fitted: {len(result.skipped)} rows or files, which `skipped` lists.", stacklevel=2)
    with write_atomically(overwrite=overwrite) as transaction:
        if out is not None:
            result._stage_problem(transaction, out)  # noqa: SLF001 - internal to this package.
        if tdb is not None:
            transaction.add_file(tdb, result.tdb().encode())
        if table is not None:
            result._stage_reactions(transaction, table, None)  # noqa: SLF001 - likewise.
        if plot is not None:
            transaction.add_file(plot, files.render_figure(result.plot(), plot))
    return result


def _validate_range(name: str, value: object, minimum: int, maximum: int) -> int:
    number = validate_integer(name, value, minimum)
    if number > maximum:
        raise GaoptError(f"{name} can be at most {maximum:,}, not {number:,}. Give a smaller one.")
    return number


def _is_specified(value: object) -> bool:
    return value is not None and not (isinstance(value, tuple | list | dict | set) and not value)


def _validate_fixed_values(fix: Mapping[str, float], free: tuple[str, ...]) -> dict[str, float]:
    if not isinstance(fix, Mapping):
        raise GaoptError(f'fix takes names with their values, such as {{"L1": 0}}, not {fix!r}.')
    for name, value in zip(parse_names("fix", fix), fix.values(), strict=True):
        if not isinstance(value, Real) or not math.isfinite(value):
            raise GaoptError(f"{name} must be fixed at a finite number, not {value!r}.")
        if name in free:
            raise GaoptError(f"{name} is both fixed and free. Remove one of the two.")
    return {name.strip(): float(value) for name, value in fix.items()}


def _validate_bounds(bounds: Mapping[str, Any], fix: Mapping[str, float]) -> dict[str, tuple[float, float]]:
    if not isinstance(bounds, Mapping):
        raise GaoptError(f'bounds takes names with their limits, such as {{"g12": (0, 9000)}}, not {bounds!r}.')
    validated = {}
    for name, limits in zip(parse_names("bounds", bounds), bounds.values(), strict=True):
        numbers = list(limits) if isinstance(limits, Iterable) else []
        is_pair = len(numbers) == 2 and all(isinstance(number, Real) for number in numbers)
        if not (is_pair and 0 < numbers[1] - numbers[0] < math.inf):
            raise GaoptError(f"the bounds of {name} must be two finite numbers, the lower first, not {limits!r}.")
        if name in fix:
            raise GaoptError(f"{name} is both fixed and bounded. Remove one of the two.")
        validated[name] = float(numbers[0]), float(numbers[1])
    return validated


def _check_bounded_names(request: FitRequest, task: FitTask) -> None:
    """Raise a GaoptError if `request.bounds` names a parameter that no candidate of `task` fits."""
    if not request.bounds:
        return
    free_names: dict[str, None] = {}
    for model in task.models:
        for candidate in task.list_candidates(model):
            free_names |= dict.fromkeys(candidate.free)
    for name in sorted(request.bounds.keys() - set(map(request.find_bounds_name, free_names))):
        raise GaoptError(
            f"bounds names {name}, which is not fitted. The fitted parameters are {', '.join(free_names)}; "
            "--free adds a further term."
        )


def _create_fit(task: FitTask, solution: Solution) -> Fit:
    fitted, parameters = solution.fitted, {}
    units = {parameter.name: parameter.unit for parameter in fitted.problem.parameters}
    for name, stderr in zip(solution.names, solution.covariance.stderr.tolist(), strict=True):
        if name in fitted.candidate.free:
            value, half_width = fitted.values[name], solution.interval_factor * stderr
            interval = value - half_width, value + half_width
            # Refits never move a parameter that has no effect, which would look like certainty.
            percentiles = interval if solution.bootstrap and math.isinf(stderr) else solution.bootstrap.get(name)
            parameters[name] = Estimate(value, stderr, units[name], interval, percentiles)
    conflicts = tuple(conflict for conflict in solution.conflicts if not conflict.is_soft)
    soft_messages = [conflict.message for conflict in solution.conflicts if conflict.is_soft]
    report = task.build_report(fitted, conflicts)
    return Fit(
        model=fitted.candidate.model,
        variant=fitted.candidate.label,
        components=task.components,
        points=task.points,
        f=solution.candidates[0]["f"],
        aicc=solution.candidates[0]["aicc"],
        parameters=parameters,
        fixed=dict(fitted.problem.spec.fixed),
        skipped=tuple(task.skipped),
        warnings=(*solution.warnings, *report.warnings),
        notes=(*task.notes, *soft_messages, *solution.notes, *report.notes),
        conflicts=conflicts,
        _task=task,
        _solution=solution,
        _report=report,
    )
