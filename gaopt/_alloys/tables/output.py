"""Output of a Dataset: the tidy table, and a summary of each series."""

from gaopt._alloys.measurements import OPTIONAL_COLUMNS, Dataset
from gaopt._alloys.observations.registry import get_kind
from gaopt._core.reporting import SeriesSummary
from gaopt._tables.output import format_csv, format_number, summarize_points


def format_tidy_csv(dataset: Dataset) -> str:
    """Return `dataset` as CSV text that reads back to exactly the same measurements."""
    fields = [field for field in OPTIONAL_COLUMNS if any(getattr(row, field) for row in dataset.measurements)]
    header = ["series", "source", "quantity", "of", f"x_{dataset.components[1]}", "T_K", "value", "uncertainty"]
    rows = []
    for row in dataset.measurements:
        optional = {field: getattr(row, field) for field in fields}
        if "compositions" in optional:
            optional["compositions"] = " ".join(format_number(x) or "?" for x in row.compositions)
        cells = row.series, row.source, row.quantity, row.of, row.x, row.temperature, row.value, row.uncertainty
        rows.append([*cells, *optional.values()])
    return format_csv([*header, *(OPTIONAL_COLUMNS[field] for field in fields)], rows)


def summarize_dataset(dataset: Dataset) -> list[SeriesSummary]:
    points = []
    for row in dataset.measurements:
        kind = get_kind(row)
        quantity = f"{row.quantity} of {row.of}" if kind.subject == "component" else row.quantity
        points.append((row.series, quantity, kind.unit, row.x, kind.get_temperature(row)))
    return summarize_points(points)
