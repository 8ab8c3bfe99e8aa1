"""The built-in problems and domains. Listing them imports no heavy library."""

import tomllib
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from gaopt._core.errors import create_unknown_name_error
from gaopt._core.plugins import get_builtin_directory

PROBLEM_FILE = "problem.toml"
DATA_FILE = "data.csv"
#: The module that defines each domain's `DOMAIN`. It is imported on first use.
PROBLEM_DOMAINS = {
    "alloys": "gaopt._alloys.domain",
    "correlations": "gaopt._correlations.domain",
    "cubic": "gaopt._fluids.cubic.domain",
    "fluids": "gaopt._fluids.domain",
    "pure": "gaopt._fluids.pure.domain",
    "ternary": "gaopt._fluids.ternary.domain",
}
#: The domains that read users' data. "fluids" passes a fit on to the other domains of its package.
DOMAINS = ("alloys", "fluids", "correlations")
#: The groups that cut across the families of problems.
_SELECTION_GROUPS = frozenset({"all", "core", "papers", "train", "test", "hard"})


def load_domain(name: str) -> Any:
    """Return the `Domain` called `name`. Annotating that type would be a circular import."""
    if name not in PROBLEM_DOMAINS:
        raise create_unknown_name_error("domain", name, PROBLEM_DOMAINS)
    return import_module(PROBLEM_DOMAINS[name]).DOMAIN


@cache
def find_builtin_problems() -> dict[str, Path]:
    """Return the directory of each built-in problem, sorted by name."""
    directories = [file.parent for file in get_builtin_directory("problems").glob(f"*/{PROBLEM_FILE}")]
    return {directory.name: directory for directory in sorted(directories)}


@cache
def load_builtin_descriptions() -> dict[str, dict[str, Any]]:
    """Return the parsed problem.toml of each built-in problem, by name."""
    return {
        name: tomllib.loads((directory / PROBLEM_FILE).read_text(encoding="utf-8"))
        for name, directory in find_builtin_problems().items()
    }


def get_model_names(description: dict[str, Any]) -> dict[str, str]:
    """Return the `model` of each table that has one in `description`, a parsed problem.toml of any domain."""
    model_names = {}
    for key, table in description.items():
        if isinstance(table, dict) and isinstance(table.get("model"), str):
            model_names[key] = table["model"]
    return model_names


def get_family(description: Mapping[str, Any]) -> str:
    """Return the first group of a parsed problem.toml that names a kind of fit, or else its domain."""
    groups = (group for group in description.get("groups", []) if group not in _SELECTION_GROUPS)
    return str(next(groups, description.get("domain", "other")))


def get_problem_groups() -> dict[str, list[str]]:
    """Return the names of the built-in problems in each group, including the group "all"."""
    members = {"all": list(find_builtin_problems())}
    for name, description in load_builtin_descriptions().items():
        for group in description.get("groups", []):
            members.setdefault(group, []).append(name)
    return members


def classify_reference_status(features: Mapping[str, float]) -> str:
    """Return "proven", "unconfirmed" or "best known" for the `features` of a problem.toml."""
    if "proven_gap" in features:
        return "proven"
    return "unconfirmed" if features.get("families", 2) < 2 else "best known"


def describe_reference_status(features: Mapping[str, float]) -> str:
    """Describe how certain a reference is. `proven_gap` bounds by how much any point can beat it."""
    status = classify_reference_status(features)
    if status == "proven":
        return f"proven within a gap of {features['proven_gap']:g}"
    if status == "unconfirmed":
        return "best known, unconfirmed: fewer than two families of method reached it"
    return status
