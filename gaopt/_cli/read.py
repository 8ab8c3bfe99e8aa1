"""`gaopt read`."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from gaopt._cli.options import add_data_options, json_option, overwrite_option
from gaopt._cli.output import print_json, print_note, print_series, print_skipped
from gaopt._core.errors import GaoptError


@click.command("read")
@add_data_options
@click.option(
    "--to",
    "output_path",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Write the data as CSV in SI units, one measurement per row.",
)
@overwrite_option
@json_option
def command(output_path: Path | None, overwrite: bool, as_json: bool, **options: Any) -> None:
    """Show how your measurements are read, without fitting them.

    FILE is anything that `gaopt fit` accepts. The output has one line for each series, and lists skipped rows.
    """
    from gaopt._core.domain import FitRequest
    from gaopt._core.files import check_output_file, write_file
    from gaopt._fit.domains import detect_domain
    from gaopt._tables.options import parse_pressure, parse_temperature

    for key, parse in (("temperature", parse_temperature), ("pressure", parse_pressure)):
        if options[key] is not None:
            options[key] = parse(options[key])
    domain_options = {}
    for key in ("sm_mix", "constants"):
        if value := options.pop(key):
            domain_options[key] = value
    request = FitRequest(options=domain_options, **options)
    if output_path is not None:
        if output_path.is_dir() or output_path.suffix.lower() not in (".csv", ".txt", ""):
            raise GaoptError(f"--to takes the name of a CSV file, such as tidy.csv, not {output_path}.")
        check_output_file(output_path, overwrite=overwrite, inputs=request.list_input_paths())
    dataset = detect_domain(request).read_data(request)
    if output_path is not None:
        write_file(output_path, dataset.tidy_csv.encode(), overwrite=overwrite)

    point_count = sum(series.points for series in dataset.series)
    if as_json:
        report = asdict(dataset) | {"points": point_count, "file": output_path}
        del report["tidy_csv"]
        print_json(report)
    else:
        separator = " + " if len(dataset.components) == 2 else "; "
        count = f"{point_count} {'point' if point_count == 1 else 'points'}\n"
        click.echo(": ".join(filter(None, (separator.join(dataset.components), count))))
        print_series(dataset.series)
    print_skipped(dataset.skipped)
    for message in dataset.notes:
        print_note(f"note: {message}")
    if output_path is not None:
        click.echo(f"Tidy table: {output_path}", err=as_json)
