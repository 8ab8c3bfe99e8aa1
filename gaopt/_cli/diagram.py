"""`gaopt diagram`."""

from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gaopt._cli.options import json_option, overwrite_option
from gaopt._cli.output import print_json, print_note, print_table
from gaopt._core.errors import GaoptError

if TYPE_CHECKING:
    from gaopt._alloys.equilibrium.system import System
    from gaopt._alloys.objective.fitting import FittingProblem


@click.command("diagram")
@click.argument("name", metavar="PROBLEM|FILE.tdb")
@click.option("--components", metavar="A,B", help="The pair to take from a TDB file that holds more elements.")
@click.option("--phases", metavar="A,B,...", help="The phases to take from a TDB file.  [default: all]")
@click.option("--low", type=float, help="Lowest temperature, in the unit of --units.")
@click.option("--high", type=float, help="Highest temperature, in the unit of --units.")
@click.option(
    "--units",
    "unit_names",
    metavar="UNITS",
    help='Of the plot and the printed table: x, at% or wt%, and K or C, as in "wt%,C".  [default: x,K]',
)
@click.option(
    "--plot", type=click.Path(path_type=Path), help="PNG, SVG or PDF.  [default: results/NAME-diagram.png]"
)
@click.option("--tdb", type=click.Path(path_type=Path), help="Also write the phases as a TDB file.")
@overwrite_option
@json_option
def command(
    name: str,
    components: str | None,
    phases: str | None,
    low: float | None,
    high: float | None,
    unit_names: str | None,
    plot: Path | None,
    tdb: Path | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Draw the phase diagram of a TDB file or a problem's best known fit, and list its reactions."""
    from gaopt._alloys.formats.tdb_writer import format_tdb
    from gaopt._alloys.plots.diagram import plot_diagram
    from gaopt._alloys.units import parse_units
    from gaopt._core.files import make_safe_stem, write_atomically
    from gaopt._core.style import use_default_style
    from gaopt._fit.files import check_output_paths, render_figure

    path, units = Path(name), parse_units(unit_names)
    check_output_paths(None, tdb, plot, overwrite=overwrite, inputs=[path])
    if path.suffix.lower() == ".tdb" or (components and path.is_file()):
        system, measurements = _load_database(path, components, phases), []
        title = f"{path.stem}-{'-'.join(system.components).lower()}"
    elif components or phases:
        raise GaoptError(f"--components and --phases are for a TDB file, and {name} is not one.")
    else:
        alloy_problem = _load_solved_problem(name)
        system, measurements, title = alloy_problem.system(), list(alloy_problem.measurements), alloy_problem.name
    plot = plot or _find_replaceable_path(Path("results") / f"{make_safe_stem(title)}-diagram.png")
    low, high = (None if limit is None else limit + units.temperature_offset for limit in (low, high))
    diagram = system.diagram(low, high)
    with use_default_style(), write_atomically(overwrite=overwrite) as transaction:
        if tdb:
            transaction.add_file(tdb, format_tdb(system).encode())
        transaction.add_file(plot, render_figure(plot_diagram(diagram, measurements, units), plot))

    if as_json:
        report: dict[str, Any] = {"problem": title, "components": system.components, "phases": system.phases}
        report |= {"low": diagram.low, "high": diagram.high}
        report |= {"reactions": list(map(asdict, diagram.reactions)), "gaps": list(map(asdict, diagram.gaps))}
        print_json(report | {"plot": plot})
    else:
        rows = []
        for reaction in diagram.reactions:
            values = [units.convert_composition(x, system.components) for x in reaction.compositions]
            states = [f"{phase} {value:.4g}" for phase, value in zip(reaction.phases, values, strict=True)]
            temperature = round(units.convert_temperature(reaction.temperature), 2)
            rows.append((reaction.kind, temperature, ", ".join(states)))
        label = units.format_composition_label(system.components)
        print_table(("reaction", f"T ({units.temperature})", f"phases and their {label}"), rows)
    if measurements and not system.solids:
        print_note("This problem models the liquid alone: the diagram has the pure solids, and no compounds.")
    print_note(f"Saved {plot}")


def _find_replaceable_path(default_path: Path) -> Path:
    """Return the first numbered variant of `default_path` that the overwrite rule allows."""
    from gaopt._core.files import OverwriteError, check_output_file
    from gaopt._fit.files import iterate_numbered_paths

    for path in iterate_numbered_paths(default_path):
        with suppress(OverwriteError):
            check_output_file(path)
            break
    return path


def _load_database(path: Path, components: str | None, phases: str | None) -> "System":
    """Load `components` and `phases` from the TDB file `path`. A binary file needs no `components`."""
    from gaopt._alloys.equilibrium.system import System
    from gaopt._alloys.formats.tdb_file import read_element_symbols

    if components is None and len(elements := read_element_symbols(path)) != 2:
        raise GaoptError(f"{path} holds {', '.join(elements) or 'no element'}. Choose two with --components A,B.")
    return System.from_tdb(path, elements if components is None else components, phases)


def _load_solved_problem(name: str) -> "FittingProblem":
    """Load the alloy problem `name`, which must have reference parameters."""
    from gaopt._alloys.objective.fitting import FittingProblem
    from gaopt._core.loader import problem

    alloy_problem = problem(name)
    if not isinstance(alloy_problem, FittingProblem):
        raise GaoptError(f"{alloy_problem.name} is not a problem directory of an alloy, so it has no phases.")
    if alloy_problem.reference is None or alloy_problem.reference.x is None:
        raise GaoptError(
            f"{alloy_problem.name} has no best known parameters to draw. "
            "Add them to problem.toml as reference.x, or save a fit with gaopt fit --out."
        )
    return alloy_problem
