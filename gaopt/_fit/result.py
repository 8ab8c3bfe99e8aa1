"""The result of `gaopt.fit`, and its output files."""

import os
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gaopt._core.errors import GaoptError
from gaopt._core.file_problem import FileBasedProblem, ReferenceSpec
from gaopt._core.files import OutputTransaction, get_image_format, write_atomically, write_file
from gaopt._core.fitting import FitTask
from gaopt._core.problem import Problem
from gaopt._core.reporting import Conflict, FitReport, SeriesRms, SkippedRow
from gaopt._fit import files
from gaopt._fit.reduced_problem import FINE, ReducedProblem
from gaopt._fit.series import SeriesError
from gaopt._fit.solution import Solution

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]
#: A tenth of the gap by which a run may beat a reference without a warning.
_MAX_REFERENCE_GAP = 1e-5


@dataclass(frozen=True)
class Estimate:
    """A fitted parameter.

    Attributes:
        value: The best value, in `unit`.
        stderr: Its standard error; infinite if the data say nothing of it.
        unit: Such as "J/mol".
        interval: The 95% interval: by Student's t, or in a fit with priors by Laplace's approximation.
        bootstrap: The 95% interval from refits, if they were asked for.
    """

    value: float
    stderr: float
    unit: str
    interval: tuple[float, float]
    bootstrap: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `gaopt.fit` returns.

    Attributes:
        model: The name of the chosen model.
        variant: Which of its candidates, such as "order 2".
        components: The names of the components.
        points: The number of measurements that were fitted.
        f: Chi-squared, or with systematic errors -2 ln L up to a constant.
        aicc: The ranking criterion: Akaike's, corrected for few points, or in a fit with priors -2 ln(evidence).
        parameters: Each free parameter's `Estimate`, by name.
        fixed: The parameters that were fixed, with their values.
        skipped: The rows that were read and not fitted, each with `file`, `line` and `reason`.
        warnings: What may be wrong with the fit.
        notes: What it assumes.
        conflicts: Where its stable phases contradict the data: each with `kind`, `message`, `x` and `temperature`.

    Example:
        >>> import gaopt, pandas as pd
        >>> data = pd.DataFrame({"x_Sn": [0.2, 0.4, 0.6, 0.8], "dH (J/mol)": [1590, 2410, 2390, 1610]})
        >>> result = gaopt.fit(data, components="Al,Sn", model="redlich-kister", order=0)
        >>> result.points, result.conflicts, round(float(result.rms.rms[0]))
        (4, (), 10)
        >>> round(float(result.system.liquid.enthalpy(0.5, 1000)))
        2500
    """

    model: str
    variant: str
    components: tuple[str, ...]
    points: int
    f: float
    aicc: float
    parameters: dict[str, Estimate]
    fixed: dict[str, float]
    skipped: tuple[SkippedRow, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    conflicts: tuple[Conflict, ...]
    _task: FitTask
    _solution: Solution
    _report: FitReport

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={item.value:.6g}+/-{item.stderr:.2g}" for name, item in self.parameters.items())
        return f"<Fit of {self._title}: {values}>"

    @cached_property
    def findings(self) -> FitReport:
        """What the domain adds to the printed result, such as an alloy's reactions with their intervals."""
        report, posterior = self._report, self._task.summarize_posterior(self._solution.fitted)
        json = dict(report.json)
        for key, entries in posterior.json.items():
            json[key] = entries | json.get(key, {})
        return FitReport(
            report.warnings,
            report.notes,
            [*report.before, *posterior.before],
            [*report.after, *posterior.after],
            json,
        )

    @property
    def system(self) -> Any:
        """The fitted model: for an alloy a `gaopt.thermo.System`, for a fluid its like in `gaopt.fluids`."""
        return self._task.build_system(self._solution.fitted)

    @cached_property
    def problem(self) -> Problem:
        """The fit as a problem for `gaopt.run` and `gaopt.compare`, with this result as its reference."""
        return self._create_named_problem(self._solution.fitted.problem.name)

    @property
    def rms(self) -> "pd.DataFrame":
        """The root mean square error of each series: `series`, `quantity`, `points`, `rms` and its `unit`."""
        return _create_frame([asdict(record) for record in self._rms], columns=list(SeriesRms.__annotations__))

    @property
    def correlations(self) -> "pd.DataFrame":
        """The correlation coefficient of each pair of parameters."""
        return _create_frame(self._correlations, index=[*self.parameters], columns=[*self.parameters])

    @property
    def candidates(self) -> "pd.DataFrame":
        """Every fitted candidate, the chosen one first. `conflicts` is empty where none were looked for."""
        return _create_frame(self._solution.candidates)

    @property
    def series(self) -> "pd.DataFrame":
        """With systematic errors, each series' shift and tilt in its `unit`; else empty."""
        return _create_frame(
            [asdict(record) for record in self._solution.series], columns=list(SeriesError.__annotations__)
        )

    def phase_probability(self, x: float, temperature: float) -> dict[tuple[str, ...], float]:
        """Compute the posterior probability of each set of stable phases of an alloy.

        Args:
            x: The mole fraction of the second component.
            temperature: In K.

        Returns:
            The fraction of posterior samples with each set, the most probable first. Keys are as in `State.phases`.

        Example:
            >>> import gaopt, pandas as pd
            >>> data = pd.DataFrame({"x_Sn": [0.2, 0.5, 0.8], "dH (J/mol)": [1590, 2510, 1610]})
            >>> result = gaopt.fit(data, components="Al,Sn", model="redlich-kister", order=0)
            >>> result.phase_probability(0.5, 1200)
            {('LIQUID',): 1.0}
        """
        return self._task.compute_phase_probability(self._solution.fitted, x, temperature)

    def to_dict(self) -> dict[str, Any]:
        """Return the whole result as JSON-serializable data.

        Returns:
            What `gaopt fit --json` prints.

        Example:
            >>> import gaopt, pandas as pd
            >>> data = pd.DataFrame({"x_Sn": [0.2, 0.5, 0.8], "dH (J/mol)": [1590, 2510, 1610]})
            >>> result = gaopt.fit(data, components="Al,Sn", model="redlich-kister", order=0)
            >>> result.to_dict()["parameters"]["L0"]["unit"]
            'J/mol'
        """
        names, solution = list(self.parameters), self._solution
        return {
            **{key: getattr(self, key) for key in ("model", "variant", "components", "points", "f", "aicc")},
            "errors": "systematic" if solution.fitted.problem.kind == "likelihood" else "weighted",
            "estimator": "bayesian" if self._task.is_bayesian else "least-squares",
            "variance_scale": solution.variance_scale,
            "conflicts": [conflict.to_dict() for conflict in self.conflicts],
            "rms": [asdict(record) for record in self._rms],
            **self.findings.json,
            "parameters": {name: asdict(estimate) for name, estimate in self.parameters.items()},
            "fixed": self.fixed,
            "correlations": {
                name: dict(zip(names, row, strict=True))
                for name, row in zip(names, self._correlations.tolist(), strict=True)
            },
            "error_model": dict(solution.error_parameters),
            "series": [asdict(record) for record in self._solution.series],
            "candidates": self._solution.candidates,
            "read": [asdict(record) for record in self._task.summarize_series()],
            "skipped": [asdict(record) for record in self.skipped],
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }

    def plot(self, path: PathLike | None = None, *, units: str | None = None, overwrite: bool = False) -> "Figure":
        """Draw the fit over its data, with its 95% band, its residuals and any conflicts.

        Args:
            path: A PNG, SVG or PDF file to save it in.
            units: Alloys: of the diagram, such as "wt%,C". By default those of the fit.
            overwrite: Whether to replace a file that gaopt did not write, or that was edited.

        Returns:
            The Matplotlib figure.

        Example:
            >>> import gaopt, pandas as pd
            >>> data = pd.DataFrame({"x_Sn": [0.2, 0.5, 0.8], "dH (J/mol)": [1590, 2510, 1610]})
            >>> result = gaopt.fit(data, components="Al,Sn", model="redlich-kister", order=0)
            >>> result.plot().get_suptitle()
            'Al-Sn: redlich-kister, order 0'
        """
        if path is not None:
            get_image_format(Path(path))
        if units is not None:
            self._task.check_units(units)
        fitted, covariance = self._solution.fitted, self._solution.covariance
        axes = np.zeros((fitted.problem.dimension, covariance.root.shape[1]))
        is_fitted = [parameter.name in self._solution.names for parameter in fitted.problem.parameters]
        axes[is_fitted] = self._solution.interval_factor * covariance.root
        figure = self._task.plot_fit(fitted, axes, self._title, self.conflicts, units)
        if path is not None:
            write_file(Path(path), files.render_figure(figure, Path(path)), overwrite=overwrite)
        return figure

    def reactions(
        self, path: PathLike | None = None, *, units: str | None = None, overwrite: bool = False
    ) -> "pd.DataFrame":
        """List a fitted alloy's reactions, with their 95% intervals and probabilities, beside the measured ones.

        Args:
            path: A CSV or LaTeX (.tex) file to save them in.
            units: Of compositions and temperatures, such as "wt%,C". By default those of the fit.
            overwrite: Whether to replace a file that gaopt did not write, or that was edited.

        Returns:
            A row for each reaction, from hot to cold, with the columns of the CSV file.

        Example:
            >>> import gaopt, pandas as pd
            >>> data = pd.DataFrame({"Reaction": ["L = (Al) + (Si)"], "T (K)": [850], "at.% Si": [12.2]})
            >>> gaopt.fit(data, model="redlich-kister").reactions().reaction.iloc[-1]
            'LIQUID = Al + Si'
        """
        header, rows = self._task.list_reactions(self._solution.fitted, units)
        if path is not None:
            with write_atomically(overwrite=overwrite) as transaction:
                self._stage_reactions(transaction, Path(path), units)
        return _create_frame(rows, columns=header)

    def tdb(self, path: PathLike | None = None, *, overwrite: bool = False) -> str:
        """Write a fitted alloy as a TDB file, with its conflicts, standard errors and warnings in the header.

        Args:
            path: A file to save it in.
            overwrite: Whether to replace a file that gaopt did not write, or that was edited.

        Returns:
            The file's text.

        Example:
            >>> import gaopt, pandas as pd
            >>> data = pd.DataFrame({"x_Sn": [0.2, 0.5, 0.8], "dH (J/mol)": [1590, 2510, 1610]})
            >>> result = gaopt.fit(data, components="Al,Sn", model="redlich-kister", order=0)
            >>> "PHASE LIQUID" in result.tdb()
            True
        """
        errors = ", ".join(f"{name} {estimate.stderr:.2g}" for name, estimate in self.parameters.items())
        comments = [
            *(f"Conflict: {conflict.message}" for conflict in self.conflicts),
            f"Fitted to {self.points} points. Standard errors: {errors}.",
            *self.notes,
            *(f"Warning: {warning}" for warning in self.warnings),
        ]
        text = self._task.export_model(self._solution.fitted, comments)
        if path is not None:
            write_file(Path(path), text.encode(), overwrite=overwrite)
        return text

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write a problem directory, with this fit as its reference.

        Args:
            folder: Where to write it. The problem is named for it.
            overwrite: Whether to replace a file that gaopt did not write, or that was edited.

        Example:
            >>> import gaopt, pandas as pd
            >>> data = pd.DataFrame({"x_Sn": [0.2, 0.5, 0.8], "dH (J/mol)": [1590, 2510, 1610]})
            >>> result = gaopt.fit(data, components="Al,Sn", model="redlich-kister", order=0)
            >>> import tempfile
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     result.save(f"{folder}/mine")
            ...     gaopt.problem(f"{folder}/mine").points
            3
        """
        with write_atomically(overwrite=overwrite) as transaction:
            self._stage_problem(transaction, Path(folder))

    def _stage_reactions(self, transaction: OutputTransaction, path: Path, units: str | None) -> None:
        transaction.add_file(path, self._task.format_reactions(self._solution.fitted, path, units).encode())

    def _stage_problem(self, transaction: OutputTransaction, directory: Path) -> None:
        name = directory.resolve().name
        if not name.strip():
            raise GaoptError(f"{directory} has no name to give the problem. Choose another directory.")
        contents = {file_name: text.encode() for file_name, text in self._create_named_problem(name).files.items()}
        transaction.add_directory(directory, files.PROBLEM_OUTPUT_KIND, contents)

    @property
    def _title(self) -> str:
        return self._solution.fitted.problem.spec.title

    def _create_named_problem(self, name: str) -> FileBasedProblem:
        fitted = self._solution.fitted
        reference = ReferenceSpec(f=self.f, x=fitted.values)
        if self._task.is_bayesian:  # The problem only approximates the posterior, so a descent checks the estimate.
            reduced = ReducedProblem(fitted.problem)
            minimum = reduced.refine(fitted.x, FINE)
            if reduced.compute_gap(minimum, self.f) > _MAX_REFERENCE_GAP:
                reference = ReferenceSpec(f=minimum.f, x=reduced.get_values(minimum))
        changes = {"name": name, "reference": reference}
        return self._task.replace_spec(fitted.problem, fitted.problem.spec.model_copy(update=changes))

    @property
    def _correlations(self) -> Any:
        indices = [self._solution.names.index(name) for name in self.parameters]
        return self._solution.covariance.correlations[np.ix_(indices, indices)]

    @cached_property
    def _rms(self) -> list[SeriesRms]:
        return self._task.compute_rms(self._solution.fitted)


def _create_frame(table: Any, **labels: Any) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(table, **labels)
