"""The tutorials run, and print what they say."""

import re

import pytest

from tests.docs.tutorials import (
    PICTURES,
    ROOT,
    TUTORIAL_DIRECTORY,
    find_missing_line,
    find_unsupported_figures,
    list_pictures,
    run_tutorial,
)

TUTORIALS = {path.stem: path.read_text(encoding="utf-8") for path in sorted(TUTORIAL_DIRECTORY.glob("*.md"))}


@pytest.mark.slow
@pytest.mark.parametrize("name", TUTORIALS)
def test_tutorial_output_matches_text(name, tmp_path):
    errors = run_tutorial(TUTORIALS[name], tmp_path)

    assert not errors, "\n".join(errors)
    assert list_pictures(TUTORIALS[name])
    assert [
        picture for picture in list_pictures(TUTORIALS[name]) if not (tmp_path / PICTURES[picture]).is_file()
    ] == []


@pytest.mark.parametrize("name", TUTORIALS)
def test_numbers_in_prose_come_from_output_or_data(name):
    tables = set(re.findall(r"examples/[\w-]+\.csv", TUTORIALS[name]))
    data = " ".join((ROOT / path).read_text(encoding="utf-8").replace(",", " ") for path in tables)

    assert find_unsupported_figures(TUTORIALS[name], data) == []


@pytest.mark.parametrize(
    ("quoted", "missing"),
    [
        ("de 10/10 1,204\n...\nSaved", None),
        ("ga   9/10  0.53", None),
        ("ga 9/10 0.55", "ga 9/10 0.55"),
        ("ga 10/10 0.52", "ga 10/10 0.52"),
        ("de 10/10 1,304", "de 10/10 1,304"),
        ("de 10/10 1,204\nSaved", "Saved"),
        ("Saved\n...\nde 10/10 1,204", "de 10/10 1,204"),
    ],
)
def test_wrong_quotation_is_detected(quoted, missing):
    assert find_missing_line(quoted, "--  --\nde  10/10  1,204\nga  9/10  0.52\n\nSaved\n") == missing


def test_wrong_number_is_detected():
    assert find_unsupported_figures("```text\n0.8518 351.34\n```\nIt boils at 351 K, not 353 K, at 0.85.") == [
        "353"
    ]
