"""Small Al-Sn tables, calculated from known parameters that a fit must recover."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from gaopt._cli.main import main

CASES_DIRECTORY = Path(__file__).parent / "cases"
CASES = json.loads((CASES_DIRECTORY / "cases.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_fit_recovers_the_parameters(case):
    result = CliRunner().invoke(
        main, ["fit", str(CASES_DIRECTORY / case["file"]), *case["args"], "--no-plot", "--json"]
    )
    if case["want"] == "refusal":
        assert result.exit_code == 2
        assert f"{case['file']}, line 7: " in result.stderr
        return
    assert result.exit_code == 0, result.stderr
    fit = json.loads(result.stdout)
    assert fit["points"] == case["want"]["points"]
    for name, value in case["want"]["parameters"].items():
        assert fit["parameters"][name]["value"] == pytest.approx(value, rel=5e-3)
