"""Read one of ESPEI's JSON files: its tags, its points with their lines, and their uncertainties."""

import json
import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from gaopt._alloys.elements import is_symbol, parse_binary
from gaopt._alloys.formats import espei_points as points
from gaopt._alloys.formats.espei_points import InvalidPoint, Point
from gaopt._alloys.formats.espei_schema import (
    VACANCY,
    ActivityDataset,
    BaseDataset,
    DatasetHeader,
    EquilibriumDataset,
    PhaseModels,
    ThermochemicalDataset,
    UnsupportedDataError,
    validate_document,
)
from gaopt._alloys.measurements import Measurement
from gaopt._alloys.observations.registry import get_kind
from gaopt._alloys.tables.builder import Basis, DatasetBuilder, RawMeasurement
from gaopt._core.errors import GaoptError, quote_text
from gaopt._core.units import R

#: ESPEI's default standard deviations, in J/mol and J/(mol K). That of an activity is of RT ln a.
_DEFAULT_SIGMAS = {"enthalpy": 500.0, "entropy": 0.2, "gibbs": 500.0}
_EXCLUDED_KEY = "excluded_model_contributions"
#: The tags of ESPEI's manual, which apply if no input file defines any.
_DEFAULT_TAGS = {"dft": {_EXCLUDED_KEY: ["idmix", "mag"]}}
#: Limits of the search for an input file: parent directories, files in each, and bytes in each file.
_MAX_PARENTS, _MAX_INPUT_FILES, _MAX_INPUT_BYTES = 7, 20, 20_000
_JSON_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"|[][{}\n]|[^][{}",:\s]+')


class _MissingOptionError(GaoptError):
    """An option is needed to interpret a file. Unlike other errors, it stops the reading of a directory."""


def read_espei(text: str, file: str, builder: DatasetBuilder, *, in_directory: bool = False) -> None:
    """Add the data in the JSON `text` of `file` to `builder`. In a directory, invalid data are skipped."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    report_error = builder.skip if in_directory else builder.errors.add
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        cause = getattr(error, "msg", "it is nested too deeply, or a number is too long")
        report_error(file, getattr(error, "lineno", 0), f"is not valid JSON ({cause}). Correct it.")
        return
    try:
        if isinstance(document, dict) and {"output", "values"} & document.keys():
            _read_dataset(_apply_tags(document, file, builder), text, file, builder, in_directory)
        elif isinstance(document, dict) and isinstance(document.get("phases"), dict) and document["phases"]:
            models = validate_document(PhaseModels, document)
            builder.models += points.iterate_declared_models(models, _get_components(models, builder))
        elif in_directory:
            raise UnsupportedDataError("it is not an ESPEI dataset.")
        else:
            raise GaoptError("is not an ESPEI dataset, which has 'output' and 'values'. Give a dataset or a table.")
    except UnsupportedDataError as reason:
        builder.skip(file, 0, str(reason))
    except _MissingOptionError:
        raise
    except GaoptError as error:
        report_error(file, 0, str(error))


def _read_dataset(
    document: dict[str, Any], text: str, file: str, builder: DatasetBuilder, in_directory: bool
) -> None:
    """Add the points of `document`, which was parsed from `text`, to `builder`."""
    header = validate_document(DatasetHeader, document)
    if header.disabled:
        raise UnsupportedDataError("it is marked as disabled.")
    components = _get_components(header, builder)
    dataset, all_points = _parse_points(header.output, document, components, file, builder)
    if not all_points:
        raise UnsupportedDataError("it has no values.")
    weights = _get_weights(dataset, len(all_points))
    uncertainties = _get_uncertainties(dataset, len(all_points), file, builder)
    for element in components:
        builder.register_element(element, file, 0)
    if "weights" in document:
        builder.add_note(file, "'weights' has no effect, in ESPEI or here. The key is 'weight'.")
    lines = _find_value_lines(text, depth=1 if isinstance(dataset, EquilibriumDataset) else 3)
    if len(lines) != len(all_points):
        lines = [1] * len(all_points)
    point_counts = Counter(lines)
    source = " ".join((header.reference or "").split())
    labels: dict[str, Any] = {"series": source or PurePath(file).stem, "source": source, "file": file}
    for index, (point, line, weight) in enumerate(zip(all_points, lines, weights, strict=True)):
        point = _validate_point(point, components) if weight else "its weight is 0."
        if isinstance(point, str):
            report = builder.errors.add if isinstance(point, InvalidPoint) and not in_directory else builder.skip
            report(file, line, f"point {index + 1}: {point}" if point_counts[line] > 1 else str(point))
            continue
        for row in point:
            row = replace(row, uncertainty=_compute_sigma(row, weight, uncertainties[index]), line=line, **labels)
            builder.raw_measurements.append(RawMeasurement(row, Basis(components[1])))


def _validate_point(point: Point, components: tuple[str, str]) -> Point:
    """Return `point`, or the first error in its measurements."""
    for row in () if isinstance(point, str) else point:
        kind = get_kind(row)
        for message in kind.find_errors(row):
            return InvalidPoint(message)
        expected = kind.get_pure_element_value(row, components)
        if kind.is_logarithmic and expected is not None and (expected == 0) != (row.value == 0):
            return InvalidPoint(
                f"the activity of {row.of} in pure {components[row.x == 1]} is {expected}, not {row.value:g}. "
                "Check which element the composition is of."
            )
    return point


def _get_components(header: DatasetHeader | PhaseModels, builder: DatasetBuilder) -> tuple[str, str]:
    """Return the two elements of `header`, which must be those of `builder` if it has any."""
    names = sorted(set(header.components) - {VACANCY, "/-"})
    if len(names) != 2 or not all(map(is_symbol, names)):
        raise UnsupportedDataError(f"its components, {quote_text('-'.join(names))}, are not two elements.")
    components = parse_binary(names)
    if builder.components not in (None, components):
        raise UnsupportedDataError(f"it is about another system, {'-'.join(components)}.")
    return components


def _parse_points(
    output: str, document: dict[str, Any], components: tuple[str, str], file: str, builder: DatasetBuilder
) -> tuple[BaseDataset, list[Point]]:
    """Return `document` in the schema of its `output`, and a point for each of its values."""
    elements = components[0].upper(), components[1].upper()
    if output == "ZPF":
        equilibria = validate_document(EquilibriumDataset, document)
        return equilibria, list(points.parse_equilibria(equilibria, elements))
    if output.startswith("ACR_"):
        activities = validate_document(ActivityDataset, document)
        if len(activities.phases) > 1 and not points.get_activity_phases(activities):
            builder.add_note(file, "the activities refer to the liquid, and the alloys are taken to be liquid too.")
        return activities, list(points.parse_activities(activities, elements))
    if output.startswith("CPM"):
        raise UnsupportedDataError("heat capacities are not fitted: the models' terms are linear in T.")
    if output not in points.OUTPUTS:
        raise UnsupportedDataError(
            f"gaopt fits {', '.join(points.OUTPUTS)}, ACR and ZPF, not {quote_text(output)}."
        )
    dataset = validate_document(ThermochemicalDataset, document)
    if len(dataset.phases) != 1:
        if dataset.solver:
            raise GaoptError(f"{output} must name one phase, not {len(dataset.phases)}. Correct 'phases'.")
        raise UnsupportedDataError(f"{output} of an alloy of several phases is not fitted.")
    if unsupported := set(dataset.excluded_model_contributions) - {"IDMIX", "MAG"}:
        names = quote_text(", ".join(sorted(unsupported)))
        raise UnsupportedDataError(f"it excludes {names}; gaopt can leave out idmix and mag.")
    parsed = list(points.parse_thermochemistry(dataset, elements, lambda: _excludes_ideal_mixing(dataset, builder)))
    converted = [points.convert_from_ser(point, components) for point in parsed] if "_FORM" in output else parsed
    if converted != parsed:
        builder.add_note(
            file,
            f"{output} is relative to the elements' phases at 298.15 K (SER). Its values are converted, with "
            "SGTE's functions, to the solids that are stable at their temperature.",
        )
    has_measurements = any(isinstance(point, list) for point in parsed)
    if dataset.solver and not points.is_liquid(dataset.phases[0]) and has_measurements:
        builder.models.append(points.infer_model(dataset.phases[0], dataset.solver))
    return dataset, converted


def _excludes_ideal_mixing(dataset: ThermochemicalDataset, builder: DatasetBuilder) -> bool:
    if "IDMIX" in dataset.excluded_model_contributions:
        return True
    if builder.sm_mix is None:
        raise _MissingOptionError(
            f"does not say whether {dataset.output} includes the ideal entropy of mixing. "
            'Give sm_mix="total" (--sm-mix total) if it does, and sm_mix="excess" (--sm-mix excess) if not.'
        )
    return builder.sm_mix == "excess"


def _broadcast_to_points(value: Any, dataset: BaseDataset, point_count: int) -> list[float]:
    """Return a number for each point from a scalar or array `value`, or NaNs if its shape or type is wrong."""
    try:
        grid: Any = np.empty(point_count)
        if not isinstance(dataset, EquilibriumDataset):
            grid = grid.reshape(len(dataset.conditions["P"]), len(dataset.conditions["T"]), -1)
        return np.broadcast_to(np.asarray(value, dtype=float), grid.shape).ravel().tolist()
    except (TypeError, ValueError, OverflowError):
        return [math.nan] * point_count


def _get_weights(dataset: BaseDataset, point_count: int) -> list[float]:
    weights = _broadcast_to_points(1 if dataset.weight is None else dataset.weight, dataset, point_count)
    if not all(weight == 0 or 1e-100 < weight < 1e100 for weight in weights):
        raise GaoptError(
            f"'weight' must be a number of 0 or more, or one for each value, got {dataset.weight!r:.60}."
        )
    return weights


def _get_uncertainties(
    dataset: BaseDataset, point_count: int, file: str, builder: DatasetBuilder
) -> list[float | None]:
    """Return each point's value of the key "uncertainty", which some files have although ESPEI ignores it."""
    if dataset.uncertainty is None:
        return [None] * point_count
    values = _broadcast_to_points(dataset.uncertainty, dataset, point_count)
    if isinstance(dataset, EquilibriumDataset) or not all(0 < value < math.inf for value in values):
        builder.add_note(file, "'uncertainty' is not used: it must be a number above 0 for each measured property.")
        return [None] * point_count
    return [*values]


def _compute_sigma(row: Measurement, weight: float, uncertainty: float | None) -> float | None:
    """Return the standard deviation of `row` in its own unit, or None where the default of its kind applies."""
    kind = get_kind(row)
    # For a boundary, ESPEI's standard deviation is of a driving force, which gaopt does not fit.
    sigma = uncertainty or _DEFAULT_SIGMAS.get(kind.part, kind.sigma)
    if kind.is_logarithmic and not uncertainty:
        return row.value * sigma / (R * row.temperature * weight) if row.value > 0 and row.temperature else None
    return None if sigma / weight == kind.sigma and not kind.is_logarithmic else sigma / weight


def _find_value_lines(text: str, depth: int) -> list[int]:
    """Return the line of each entry `depth` lists deep under "values" in the valid JSON `text`."""
    lines: list[int] = []
    line, nesting, is_in_values = 1, 0, False
    for token in _JSON_TOKEN.findall(text):
        if token == "\n":
            line += 1
        elif token in "]}":
            nesting -= 1
        else:
            if nesting == 1 and token.startswith('"'):
                is_in_values = token == '"values"'
            elif is_in_values and nesting == depth + 1:
                lines.append(line)
            nesting += token in "[{"
    return lines


def _apply_tags(document: dict[str, Any], file: str, builder: DatasetBuilder) -> dict[str, Any]:
    """Return `document` with the keys of its tags. As in ESPEI, a list is extended and any other value replaced."""
    tags = document.get("tags") or []
    tags = [tags] if isinstance(tags, str) else tags
    if not isinstance(tags, list) or not all(isinstance(tag, str) for tag in tags):
        raise GaoptError(f"'tags' must be a list of names, not {tags!r:.60}. Correct it.")
    if not tags:
        return document
    definitions = next(_find_tag_definitions(Path(file).absolute()), None)
    for tag in dict.fromkeys(tags):
        keys = (_DEFAULT_TAGS if definitions is None else definitions).get(tag)
        if not isinstance(keys, dict):
            builder.add_note(
                file, f"no ESPEI input file (*.yaml) defines the tag {quote_text(tag)}, so it has no effect."
            )
            continue
        if definitions is None:
            builder.add_note(
                file,
                f"as in ESPEI's manual, the tag {quote_text(tag)} is taken to exclude idmix and mag. "
                "To define it otherwise, put ESPEI's input file (*.yaml) beside the datasets.",
            )
        if isinstance(keys.get(_EXCLUDED_KEY), list) and isinstance(document.get(_EXCLUDED_KEY), list):
            keys = keys | {_EXCLUDED_KEY: document[_EXCLUDED_KEY] + keys[_EXCLUDED_KEY]}
        document = document | {key: keys[key] for key in (_EXCLUDED_KEY, "weight", "disabled") if key in keys}
    return document


def _find_tag_definitions(dataset_path: Path) -> Iterator[dict[str, Any]]:
    """Yield the tags of each input file beside `dataset_path`, or above it if its `datasets` contain the path."""
    import yaml

    for directory in dataset_path.parents[:_MAX_PARENTS]:
        for path in sorted([*directory.glob("*.yaml"), *directory.glob("*.yml")])[:_MAX_INPUT_FILES]:
            with suppress(OSError, ValueError, RecursionError, LookupError, TypeError, yaml.YAMLError):
                if not path.is_file() or path.stat().st_size > _MAX_INPUT_BYTES:
                    continue
                text = path.read_text(encoding="utf-8-sig")
                # Aliases could make a small file expand without limit.
                if any(isinstance(token, yaml.AliasToken) for token in yaml.scan(text)):
                    continue
                system = yaml.safe_load(text)["system"]
                if isinstance(system["tags"], dict) and (
                    directory == dataset_path.parent
                    or dataset_path.resolve().is_relative_to((directory / system["datasets"]).resolve())
                ):
                    yield system["tags"]
