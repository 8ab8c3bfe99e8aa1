"""The tables of docs/reference/problems.md. `python -m tests.problems.table` writes them."""

import re
from pathlib import Path

from gaopt._core.catalogue import DATA_FILE, find_builtin_problems, get_problem_groups, load_builtin_descriptions

PAGE = Path(__file__).parents[2] / "docs/reference/problems.md"
HEADER = (
    "| problem | fit | groups | parameters | rows | condition | minima | one descent | notes |\n"
    "|---|---|---|--:|--:|--:|--:|--:|---|\n"
)
TABLE = re.compile(r"(<!-- group (\S+) -->\n\n)(?:\|.*\n)*")


def format_notes(description):
    features = description["features"]
    annotations = {
        f"{description['data']['kind']} data": description["data"]["kind"] != "measured",
        "linear": features["linear"],
        "on a bound": features["on_bound"],
        f"{features['infeasible_share']:.0%} infeasible": features["infeasible_share"] >= 0.01,
        "proven": "proven_gap" in features,
        "unconfirmed": features["families"] < 2,
    }
    return ", ".join(annotation for annotation, applies in annotations.items() if applies)


def format_row(name, group):
    description = load_builtin_descriptions()[name]
    features = description["features"]
    starts = features["descent_starts"]
    cells = [
        f"`{name}`",
        description["title"],
        ", ".join(other for other in description["groups"] if other != group),
        len(description["parameters"]),
        len((find_builtin_problems()[name] / DATA_FILE).read_text(encoding="utf-8").splitlines()) - 1,
        re.sub(r"\+0?", "", f"{features['condition']:.0e}") if features["condition"] < 1e16 else "singular",
        features["minima"],
        f"{round(features['descent_success'] * starts)} of {starts}",
        format_notes(description),
    ]
    return f"| {' | '.join(map(str, cells))} |\n"


def list_systems(names):
    """Return the distinct sets of components. A joint fit of many binaries counts as one system."""
    return {frozenset(load_builtin_descriptions()[name]["components"]) for name in names}


def update_tables(page):
    for group, names in get_problem_groups().items():
        counts = f"| `{group}` | {len(names)} | {len(list_systems(names))} |"
        page, match = re.subn(rf"\| `{group}` \| \d+ \| \d+ \|", counts, page)
        assert match, f"The table of groups lacks `{group}`."
    return TABLE.sub(
        lambda match: match[1] + HEADER + "".join(format_row(n, match[2]) for n in get_problem_groups()[match[2]]),
        page,
    )


if __name__ == "__main__":
    PAGE.write_text(update_tables(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
