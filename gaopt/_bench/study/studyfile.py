"""Study files: reading a user's TOML file, and writing the one that reproduces a stored study."""

import json
import os
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomli_w

from gaopt._bench.run import loader as runner_loader
from gaopt._bench.run.result import MAX_EVALUATIONS, TRACKS, validate_track
from gaopt._bench.run.runner import Runner, format_label
from gaopt._bench.study.plan import StudyPlan
from gaopt._bench.study.planner import check_runner_count
from gaopt._bench.study.records import ProblemRecord, StudyRecords
from gaopt._bench.study.request import (
    Budget,
    ProblemSettings,
    StudyRequest,
    to_list,
    validate_seeds,
    validate_timeout,
    validate_tracks,
)
from gaopt._bench.study.store import PUBLISHED, read_problem_record
from gaopt._bench.study.writer import StudyWriter
from gaopt._core.catalogue import find_builtin_problems, get_problem_groups
from gaopt._core.decode import parse_toml, read_file_text
from gaopt._core.errors import GaoptError, create_unknown_name_error, validate_integer
from gaopt._core.plugins import restrict_plugins

STUDY_FILE = "study.toml"
FORMAT = 1
_BUDGET_KEYS = ("budget", "budget_per_parameter")
_KEYS = (
    "format",
    "problems",
    "runners",
    "seeds",
    *_BUDGET_KEYS,
    "timeout",
    "track",
    "options",
    "grid",
    "instances",
    "against",
)
_SYNTAX_HINT = 'Write each entry as `seeds = 10` or `runners = ["ga", "de"]`, with straight quotes, and / in paths.'


def read_study_file(path: Path, overridden_keys: Collection[str] = ()) -> StudyRequest:
    """Read the study file at `path`, whose directory is the base of its relative paths.

    The Python files of `overridden_keys` are not loaded.
    """
    text = read_file_text(path).replace("\r\n", "\n").replace("\r", "\n")
    content = parse_toml(text, str(path), _SYNTAX_HINT)
    with _add_source_location(path, text, "format"):
        _check_format(content.pop("format", None))
    fields: dict[str, Any] = {}
    for key, value in content.items():
        # Problems are not loaded here, and their settings still apply.
        if key in overridden_keys and key != "problems":
            continue
        with _add_source_location(path, text, key), restrict_plugins(path):
            fields |= _parse_key(key, value, path.parent)
            if "budget" in fields and "budget_per_parameter" in fields:
                raise GaoptError("give budget or budget_per_parameter, not both.")
    if "runners" in fields and "grid" not in content:
        with _add_source_location(path, text, "problems"):
            _check_exclusions(fields.get("settings", {}), fields["runners"])
    is_referrer = "problems" in fields and "problems" not in overridden_keys
    return StudyRequest(**fields, problem_referrer=path if is_referrer else None)


def _check_exclusions(settings: dict[Any, ProblemSettings], runners: list[Runner | str]) -> None:
    names = set(runner_loader.load_builtin_runners())
    for runner in runners:
        if isinstance(runner, Runner):
            names |= {runner.name, format_label(runner)}
    for name in sorted({name for entry in settings.values() for name in entry.exclude}):
        if name.partition(":")[0] not in names and name not in names:
            raise create_unknown_name_error("runner to exclude", name, names)


def format_study_file(plan: StudyPlan, writer: StudyWriter) -> str:
    """Return a study file for everything that `writer` stores, so that it can be resumed or rerun."""
    problems, runners, omitted = [], [], []
    records = []
    for row in writer.read_rows("problems"):
        records.append(read_problem_record(row))
        if row["origin"] is None or row["instance"]:
            omitted.append(row["name"])
        else:
            problems.append(_create_problem_entry(row["origin"], records[-1]))
    for row in writer.read_rows("runners"):
        if row["origin"] is None:
            omitted.append(row["label"])
        else:
            runners.append(
                _create_runner_entry(row["origin"], row["name"], row["label"], json.loads(row["options"]))
            )
    content: dict[str, Any] = {
        "format": FORMAT,
        "seeds": _format_seeds(sorted(writer.read_seeds() | {*plan.seeds})),
    }
    if tracks := StudyRecords(tuple(records), (), ()).tracks:
        content["track"] = tracks
    if plan.problems[0].record.instance is None:
        content["instances"] = True
    if plan.timeout:
        content["timeout"] = plan.timeout
    header = f"# To run this study again: gaopt compare {STUDY_FILE} --out DIR\n"
    if omitted:
        header += f"# Left out, as they exist only in Python: {json.dumps(omitted)}\n"
    return header + tomli_w.dumps(content | {"problems": problems, "runners": runners})


def _format_seeds(seeds: Sequence[int]) -> int | list[int]:
    return len(seeds) if seeds[-1] == len(seeds) - 1 else list(seeds)


def _create_problem_entry(origin: str, record: ProblemRecord) -> dict[str, Any]:
    entry: dict[str, Any] = {"name": origin, "budget": record.budget}
    if len(set(record.budgets.values())) > 1:
        entry["budget"] = record.budgets
    if record.seeds:
        entry["seeds"] = _format_seeds(record.seeds)
    if record.excluded_runners:
        entry["exclude"] = record.excluded_runners
    return entry


def _create_runner_entry(origin: str, name: str, label: str, options: dict[str, Any]) -> dict[str, Any]:
    """Return the study file entry of a runner.

    An installed runner lists every option, so that an upgrade cannot alter the study. A plug-in file lists only
    non-default options, so that editing a default changes that runner and does not add a second one.
    """
    if "/" in origin:
        origin = f"{origin}@{name}"
        options = {key: value for key, value in options.items() if f":{key}=" in label}
    return {"name": origin, "options": _replace_nulls(options)}


def _replace_nulls(value: Any) -> Any:
    """Replace None by "none" at any depth, because TOML has no null."""
    if isinstance(value, dict):
        return {key: _replace_nulls(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_replace_nulls(item) for item in value]
    return "none" if value is None else value


@contextmanager
def _add_source_location(path: Path, text: str, key: str) -> Iterator[None]:
    """Prefix a GaoptError from the block with `path` and the line of `key` in `text`."""
    try:
        yield
    except GaoptError as error:
        match = re.search(rf"""^[ \t\["']*{re.escape(key)}["' \t]*[=\].]""", text, re.MULTILINE)
        location = str(path)
        if match:
            line = text.count("\n", 0, match.start()) + 1
            location += f", line {line}"
        raise GaoptError(f"{location}: {error}") from error


def _check_format(version: Any) -> None:
    if version is None:
        raise GaoptError(f"a study file must start with `format = {FORMAT}`.")
    if validate_integer("format", version, 1) > FORMAT:
        raise GaoptError(
            f"format {version} is newer than the format {FORMAT} that this gaopt reads: upgrade gaopt."
        )


def _parse_key(key: str, value: Any, directory: Path) -> dict[str, Any]:
    """Validate one top-level entry of a study file in `directory`, and return its `StudyRequest` fields."""
    match key:
        case "budget" | "budget_per_parameter":
            _check_evaluations(key, value)
        case "track":
            value = validate_tracks(value)
        case "grid":
            if not isinstance(value, dict):
                raise GaoptError("grid must be a table, as in `grid = { population = [10, 50, 200] }`.")
        case "seeds":
            value = validate_seeds(value, key)
        case "timeout":
            value = validate_timeout(value)
        case "options":
            value = _validate_options(value)
        case "instances":
            if not isinstance(value, bool):
                raise GaoptError(f"instances must be true or false, not {value!r}.")
        case "against":
            if not isinstance(value, str):
                raise GaoptError(f'against must be "{PUBLISHED}" or the path of a study in quotes, not {value!r}.')
            if value != PUBLISHED:
                value = directory / value
        case "runners":
            entries, value = _parse_entries(key, value, "options"), []
            check_runner_count(len(entries))
            for entry in entries:
                value += _load_entry_runners(entry, directory)
        case "problems":
            entries = _parse_entries(key, value, *_BUDGET_KEYS, "seeds", "exclude")
            groups = get_problem_groups()
            problems = [_resolve_problem(entry["name"], directory, groups) for entry in entries]
            return {key: problems, "settings": _parse_settings(problems, entries, groups)}
        case _:
            raise create_unknown_name_error("key", key, _KEYS)
    return {key: value}


def _check_evaluations(key: str, value: Any) -> None:
    """Validate a number of evaluations, or a table with one for each track."""
    for track, count in value.items() if isinstance(value, dict) else [(TRACKS[0], value)]:
        validate_track(track)
        validate_integer(key, count, 1, MAX_EVALUATIONS)


def _parse_settings(
    problems: list[Any], entries: list[dict[str, Any]], groups: dict[str, list[str]]
) -> dict[Any, ProblemSettings]:
    """Return the settings of each problem. Its own override its group's, and a smaller group's a larger one's.

    Exclusions add up instead.
    """
    specified: dict[Any, dict[str, Any]] = {}
    for problem, entry in zip(problems, entries, strict=True):
        for key, value in _parse_entry_settings(entry).items():
            if specified.setdefault(problem, {}).setdefault(key, value) != value:
                noun = "budgets" if key == "budget" else f"values of {key}"
                raise GaoptError(
                    f"{entry['name']} is listed with two {noun}: keep one, and make another study for the other."
                )
    settings: dict[Any, ProblemSettings] = {}
    for problem in sorted(specified, key=lambda name: -len(groups.get(name, ()))):
        for member in groups.get(problem, [problem]):
            inherited = settings.get(member, ProblemSettings())
            exclude = (*inherited.exclude, *specified[problem].get("exclude", ()))
            settings[member] = replace(replace(inherited, **specified[problem]), exclude=exclude)
    return settings


def _parse_entry_settings(entry: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of `ProblemSettings` that a problem's `entry` specifies."""
    fields: dict[str, Any] = {}
    for key in entry.keys() & _BUDGET_KEYS:
        _check_evaluations(key, entry[key])
        if "budget" in fields:
            raise GaoptError(f"give {entry['name']} a budget or a budget_per_parameter, not both.")
        fields["budget"] = Budget(*map(entry.get, _BUDGET_KEYS))
    if "seeds" in entry:
        fields["seeds"] = validate_seeds(entry["seeds"], "seeds")
    if "exclude" in entry:
        fields["exclude"] = tuple(to_list(entry["exclude"]))
        if not all(isinstance(name, str) for name in fields["exclude"]):
            raise GaoptError(f'exclude of {entry["name"]} must name runners, as in `exclude = ["dfo-ls"]`.')
    return fields


def _parse_entries(key: str, value: Any, *optional_keys: str) -> list[dict[str, Any]]:
    """Normalize the list under `key` to distinct tables that have a name and at most `optional_keys`."""
    items = value if isinstance(value, list) else [value]
    entries = [entry if isinstance(entry, dict) else {"name": entry} for entry in items]
    for entry in entries:
        if not isinstance(entry.get("name"), str) or not entry["name"].strip():
            raise GaoptError(f"each of the {key} must be a name in quotes, or a table with a `name`.")
        for unknown_key in entry.keys() - {"name", *optional_keys}:
            if unknown_key in _KEYS:
                raise GaoptError(f"{unknown_key} is a key of the whole study: move it above the first [[{key}]].")
            raise create_unknown_name_error(f"key of {entry['name']}", unknown_key, ["name", *optional_keys])
    if not entries and key == "problems":  # A study of recorded loops has no runner to name.
        raise GaoptError(f"{key} is empty: name at least one.")
    return list({repr(entry): entry for entry in entries}.values())


def _validate_options(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise GaoptError("options must be a table, as in `options = { population = 10 }`.")
    return value


def _resolve_problem(name: str, directory: Path, groups: Collection[str]) -> str | Path:
    if name in find_builtin_problems() or name in groups:
        return name
    if os.path.exists(directory / name):
        return directory / name
    if "/" in name or name.endswith(".py"):
        raise GaoptError(f"{directory / name}: no such problem. Paths start from the study file's directory.")
    raise create_unknown_name_error("problem", name, [*find_builtin_problems(), *groups])


def _load_entry_runners(entry: dict[str, Any], directory: Path) -> list[Runner | str]:
    name, options = entry["name"], _validate_options(entry.get("options", {}))
    if name == "all" and not options:
        return [name]  # The track decides which runners it includes.
    if file := runner_loader.get_runner_file(name):
        name = f"{directory / file}{name.removeprefix(file)}"
    names = runner_loader.list_available_builtins() if name == "all" else [name]
    return [runner_loader.runner(source, **options) for source in names]
