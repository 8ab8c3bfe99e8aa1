"""`gaopt fit`."""

import math
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gaopt._cli.options import add_data_options, json_option, overwrite_option
from gaopt._cli.output import print_json, print_note, print_series, print_skipped, print_table, print_warning
from gaopt._core.catalogue import PROBLEM_FILE
from gaopt._core.errors import GaoptError
from gaopt._core.reporting import FitReport, ReportSection, SeriesSummary

if TYPE_CHECKING:
    from gaopt import Fit

_MAX_LISTED_CANDIDATES = 4
_MAX_LISTED_CORRELATIONS = 3
_STRONG_CORRELATION = 0.9
_PATH = click.Path(path_type=Path)


@click.command("fit")
@add_data_options
@click.option(
    "--model",
    metavar="NAME",
    help="Alloys: redlich-kister, quasichemical, associate or possr. Liquid mixtures: wilson, nrtl, uniquac or "
    "van-laar. At high pressure: peng-robinson. Pure fluids: pc-saft, antoine, wagner or wagner-3-6. "
    "Electrolytes: pitzer or enrtl. Heat capacities: einstein or debye-einstein."
    "  [default: rank all that suit the data]",
)
@click.option(
    "--order",
    type=int,
    metavar="N",
    help="The order of the model, such as L0 to LN for redlich-kister, or N Einstein terms."
    "  [default: rank the orders]",
)
@click.option("--fix", multiple=True, metavar="NAME=VALUE", help="Fix a parameter at this value, in J, mol and K.")
@click.option("--free", multiple=True, metavar="NAME", help="Fit one more term, such as L0_T, z or dS_Mg2Pb.")
@click.option(
    "--bounds", multiple=True, metavar="NAME=LOW:HIGH", help="Fluids: search a parameter between these limits."
)
@click.option(
    "--compound",
    "compounds",
    multiple=True,
    metavar="NAME[=FORMULA]",
    help="Treat this phase as a compound of fixed composition.",
)
@click.option("--solution", "solutions", multiple=True, metavar="LATTICE", help="Add a solid solution: FCC_A1, ...")
@click.option(
    "--phase",
    "phases",
    multiple=True,
    metavar="NAME=MODEL",
    help='A sublattice phase: "SIGMA=(Ni,V)10(V)4(Ni,V)16".',
)
@click.option("--from", "start_from", type=_PATH, metavar="FILE", help="Start from the assessment in a TDB file.")
@click.option("--objective", metavar="NAME", help="Fluids: the sum of squares, such as relative-pressure.")
@click.option(
    "--vapour", metavar="NAME", help="Activity models: ideal, virial or dimer.  [default: what the data need]"
)
@click.option("--mixing-rule", metavar="NAME", help="Peng-Robinson: van-der-waals or wong-sandler.")
@click.option("--association", metavar="SCHEME", help="PC-SAFT: none, 2B or 4C.")
@click.option(
    "--charges", metavar="Z+,Z-", help="Electrolytes: the charges of the cation and the anion, as in 2,-1."
)
@click.option(
    "--errors",
    type=click.Choice(["weighted", "systematic"]),
    default="weighted",
    show_default=True,
    help="With systematic, each series may have its own offset and slope.",
)
@click.option("--runner", default="auto", show_default=True, help="The optimizer for the global search.")
@click.option("--seed", type=int, default=0, show_default=True, help="The seed of the random numbers.")
@click.option("--budget", type=int, metavar="N", help="Evaluations for the long search of each leading candidate.")
@click.option(
    "--bootstrap", type=int, default=0, metavar="N", help="Add confidence intervals from N fits to resampled data."
)
@click.option("--jobs", type=int, metavar="N", help="Processes for a long fit.  [default: one per core, up to 4]")
@click.option("--tdb", type=_PATH, metavar="FILE", help="Write the fitted system as a TDB file.")
@click.option("--reactions", type=_PATH, metavar="FILE", help="Alloys: write the reactions as .csv or .tex.")
@click.option(
    "--units",
    metavar="UNITS",
    help='Alloys: of the diagram and the reactions: x, at% or wt%, and K or C, as in "wt%,C".  [default: x,K]',
)
@click.option("--out", type=_PATH, metavar="DIR", help="Save the fit as a problem directory.")
@click.option(
    "--plot", type=_PATH, metavar="FILE", help="PNG, SVG or PDF.  [default: NAME-fit.png, here or in DIR]"
)
@click.option("--no-plot", is_flag=True, help="Save no plot.")
@overwrite_option
@json_option
def command(
    data: tuple[str, ...],
    fix: tuple[str, ...],
    bounds: tuple[str, ...],
    compounds: tuple[str, ...],
    no_plot: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Fit a model to your own measurements.

    FILE is a CSV, TSV or xlsx table, a ThermoML file, an ESPEI JSON file or a directory of those.
    Several files are fitted together. The data select the kind of model: an alloy, a pure fluid, a binary or
    ternary mixture, an electrolyte or a heat capacity. `gaopt read FILE` shows how they are read.
    """
    import gaopt
    from gaopt._fit.first_run import compile_fit_in_background

    if no_plot and options["plot"]:
        raise GaoptError("--plot and --no-plot contradict each other. Give one.")
    paths = {key: options[key] for key in ("plot", "tdb", "reactions", "out")}
    replaced = {key for key in ("plot", "tdb", "reactions") if paths[key] and paths[key].is_file()}
    if paths["out"] and (paths["out"] / PROBLEM_FILE).is_file():
        replaced.add("out")
    options |= {"fix": _parse_fixed_values(fix), "bounds": _parse_bounds(bounds)}
    options["compounds"] = _parse_compounds(compounds)
    # During the fit, standard output is redirected, so that a runner's prints do not mix with the result.
    output = sys.stderr if as_json else sys.stdout

    def print_read_series(series: list[SeriesSummary]) -> None:
        with redirect_stdout(output):
            print_series(series)
            click.echo()

    with (
        compile_fit_in_background(data, options["model"], options["jobs"]),
        redirect_stdout(sys.stderr),
        warnings.catch_warnings(action="ignore", category=UserWarning),
    ):
        result = gaopt.fit(data, on_read=print_read_series, **options)
    if not (no_plot or paths["plot"]):
        paths["plot"] = _save_default_plot(result, Path(data[0]), paths["out"])

    report = result.to_dict()
    if as_json:
        print_json(report | {"files": paths})
        for conflict in result.conflicts:
            print_warning(f"conflict: {conflict.message}")
    else:
        _print_fit(report, result.findings)
    _print_diagnostics(result)
    for key, label in (("plot", "Plot:   "), ("tdb", "TDB:    "), ("reactions", "Table:  "), ("out", "Problem:")):
        if paths[key]:
            click.echo(f"{label} {paths[key]}{' (replaced)' if key in replaced else ''}", err=as_json)


def _parse_compounds(assignments: Sequence[str]) -> dict[str, str | None]:
    """Return the formula of each --compound NAME[=FORMULA] by name, or None where it has no formula."""
    formulas: dict[str, str | None] = {}
    for assignment in assignments:
        name, _, formula = (part.strip() for part in assignment.partition("="))
        if name in formulas:
            raise GaoptError(f"--compound names {name} twice. Give it once.")
        formulas[name] = formula or None
    return formulas


def _parse_fixed_values(assignments: Sequence[str]) -> dict[str, float]:
    """Return the value of each --fix NAME=VALUE by name."""
    values: dict[str, float] = {}
    for assignment in assignments:
        name, _, text = (part.strip() for part in assignment.partition("="))
        if name in values:
            raise GaoptError(f"{name} is fixed twice. Give it once.")
        try:
            values[name] = float(text.replace("\u2212", "-"))
        except ValueError:
            raise GaoptError(f"--fix takes NAME=VALUE, such as L1=-2500, not {assignment!r}.") from None
    return values


def _parse_bounds(assignments: Sequence[str]) -> dict[str, tuple[float, float]]:
    """Return the limits of each --bounds NAME=LOW:HIGH by name."""
    bounds: dict[str, tuple[float, float]] = {}
    for assignment in assignments:
        name, _, text = (part.strip() for part in assignment.partition("="))
        if name in bounds:
            raise GaoptError(f"--bounds names {name} twice. Give it once.")
        try:
            lower, upper = map(float, text.replace("\u2212", "-").split(":"))
        except ValueError:
            raise GaoptError(f"--bounds takes NAME=LOW:HIGH, such as g12=-2000:9000, not {assignment!r}.") from None
        bounds[name] = lower, upper
    return bounds


def _save_default_plot(result: "Fit", data_path: Path, directory: Path | None) -> Path | None:
    """Save the plot under a name derived from `data_path`. It was not requested, so a failure is only a warning."""
    from gaopt._fit.files import write_new_plot

    try:
        return write_new_plot(result.plot(), (directory or Path()) / f"{data_path.resolve().stem[:100]}-fit.png")
    except (OSError, GaoptError) as error:
        print_warning(f"the plot was not saved ({getattr(error, 'strerror', error)}). Choose a path with --plot.")
        return None


def _print_fit(report: dict[str, Any], findings: FitReport) -> None:
    """Print `report`, the result of `Fit.to_dict`, with the domain's sections from `findings`."""
    is_weighted = report["errors"] == "weighted"
    objective = "chi-squared" if is_weighted else "-2 ln L"
    if conflicts := report["conflicts"]:
        count = f"{len(conflicts)} conflicts remain" if len(conflicts) > 1 else "1 conflict remains"
        click.secho(f"{count} between the fit's stable phases and the data:", fg="red", bold=True)
        click.echo("".join(f"  - {conflict['message']}\n" for conflict in conflicts))
    model_name = ", ".join(filter(None, (report["model"], report["variant"])))
    is_alloy = all(len(name) <= 2 and name.isalpha() for name in report["components"])
    separator = "-" if is_alloy else " + "
    system_name = separator.join(report["components"])
    click.echo(f"{system_name}: {model_name}; {report['points']} points, {objective} {report['f']:.6g}")
    _print_rounded_table("", ["series", "quantity", "points", "RMS error", "unit"], report["rms"])
    for section in findings.before:
        _print_section(section)
    click.echo()
    _print_parameters(report["parameters"])
    if report["fixed"]:
        click.echo("Fixed: " + ", ".join(f"{name} = {value:g}" for name, value in report["fixed"].items()))
    if report["estimator"] == "bayesian":
        click.echo("Standard errors are those of the posterior: they include the priors and each source's noise.")
    elif is_weighted:
        click.echo(f"Standard errors are scaled to the scatter: variances times {report['variance_scale']:.3g}.")
    else:
        click.echo("Standard errors include each series' shift and tilt, as estimated from the data.")
    _print_correlations(report["correlations"])
    for section in findings.after:
        _print_section(section)
    if report["series"]:
        header = ["series", "quantity", "points", "scatter", "shift", "+/-", "tilt", "+/-", "unit"]
        _print_rounded_table("Each series above the fit: shift + tilt (x - its mean x)", header, report["series"])
    if len(report["candidates"]) > 1:
        criterion = "-2 ln evidence" if report["estimator"] == "bayesian" else "AICc"
        _print_candidates(report["candidates"], objective, criterion)
    click.echo()


def _print_section(section: ReportSection) -> None:
    click.echo(f"\n{section.title}" if section.title else "")
    if section.rows:
        print_table(section.header, section.rows)
    for line in section.lines:
        click.echo(line)


def _print_rounded_table(title: str, header: list[str], records: list[dict[str, Any]]) -> None:
    rows = [list(map(_round_to_three_digits, record.values())) for record in records]
    _print_section(ReportSection(title, header, rows))


def _print_candidates(candidates: list[dict[str, Any]], objective: str, criterion: str) -> None:
    """Print the first few of the ranked `candidates`, and the best of each model."""
    header = ["model", "variant", "parameters", objective, f"{criterion} - first"]
    has_conflicts = any(candidate["conflicts"] for candidate in candidates)
    if has_conflicts:
        header.append("conflicts")
    rows, listed_models = [], set()
    for index, candidate in enumerate(candidates):
        if index >= _MAX_LISTED_CANDIDATES and candidate["model"] in listed_models:
            continue
        listed_models.add(candidate["model"])
        aicc_difference = round(candidate["aicc"] - candidates[0]["aicc"], 1)
        row = [candidate["model"], candidate["variant"], len(candidate["free"]), candidate["f"], aicc_difference]
        if has_conflicts:
            row.append(candidate["conflicts"])
        rows.append(row)
    _print_section(ReportSection("", header, rows))
    if len(rows) < len(candidates):
        click.echo(f"and {len(candidates) - len(rows)} more, which --json lists")


def _print_parameters(parameters: dict[str, dict[str, Any]]) -> None:
    interval_titles = {"interval": "95% interval"}
    if any(estimate["bootstrap"] for estimate in parameters.values()):
        interval_titles["bootstrap"] = "95% by bootstrap"
    rows = []
    for name, estimate in parameters.items():
        intervals = ["{:.5g} to {:.5g}".format(*estimate[key]) for key in interval_titles]
        stderr = _round_to_three_digits(estimate["stderr"])
        rows.append((name, estimate["value"], stderr, *intervals, estimate["unit"]))
    print_table(["parameter", "value", "stderr", *interval_titles.values(), "unit"], rows)


def _print_correlations(matrix: dict[str, dict[str, float]]) -> None:
    pairs = [(a, b) for a, b in combinations(matrix, 2) if abs(matrix[a][b]) > _STRONG_CORRELATION]
    pairs.sort(key=lambda pair: -abs(matrix[pair[0]][pair[1]]))
    if pairs:
        listed = "; ".join(f"{a} and {b} {matrix[a][b]:.3f}" for a, b in pairs[:_MAX_LISTED_CORRELATIONS])
        click.echo(f"Strongest correlations: {listed}.")
    elif len(matrix) > 1:
        click.echo(f"No correlation is beyond {_STRONG_CORRELATION}.")


def _print_diagnostics(result: "Fit") -> None:
    print_skipped(result.skipped)
    for message in result.notes:
        print_note(f"note: {message}")
    for message in result.warnings:
        print_warning(message)


def _round_to_three_digits(value: Any) -> Any:
    return float(f"{value:.3g}") if isinstance(value, float) and math.isfinite(value) else value
