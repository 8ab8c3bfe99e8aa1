"""The examples of docs/how-to/plugins.md that use other libraries or the descents."""

import re

import pytest

from tests.docs.tutorials import ROOT, run_tutorial

PAGE = (ROOT / "docs/how-to/plugins.md").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("heading", "library"),
    [("Local descents", "gaopt"), ("Ask and tell", "cma"), ("pymoo", "pymoo"), ("IOHexperimenter", "ioh")],
)
def test_example_prints_what_page_states(heading, library, tmp_path):
    pytest.importorskip(library)
    section = re.search(rf"^### {heading}\n(.*?)^##", PAGE, re.MULTILINE | re.DOTALL)[1]
    assert re.search(r"^print\(.*\)  # ", section, re.MULTILINE)
    assert run_tutorial(section, tmp_path) == []
