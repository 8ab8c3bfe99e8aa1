"""Each public name is described, and its examples are true."""

import doctest
import re
from unittest.mock import patch

import pytest

from gaopt._fluids.model import load_model_classes
from tests.docs.public import MODULES, collect_docstrings, find_omissions, list_public_names
from tests.docs.tutorials import ROOT

EXAMPLES = {name: text for name, text in collect_docstrings().items() if ">>>" in text}


@pytest.mark.parametrize("name", list_public_names())
def test_docstring_describes_arguments_result_and_example(name):
    assert find_omissions(name, list_public_names()[name]) == []


def test_omissions_are_detected():
    def melt(heat: float, mass: float) -> float:
        """Melt it.

        Args:
            heat: In J.
            weight: In kg.
        """

    assert find_omissions("melt", melt) == [
        "melt: mass is not described",
        "melt: weight is described, but is no argument",
        "melt: the result is not described",
        "melt: no example",
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_docstring_example_passes(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example, report = doctest.DocTestParser().get_doctest(EXAMPLES[name], {}, name, None, None), []
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE

    with patch.dict(load_model_classes()):  # A model that an example defines must not stay for other tests.
        outcome = doctest.DocTestRunner(verbose=False, optionflags=flags).run(example, out=report.append)

    assert not outcome.failed, "".join(report)


def test_reference_lists_each_public_name():
    listed = set(
        re.findall(r"`(gaopt(?:\.\w+)+)`", (ROOT / "docs/reference/python.md").read_text(encoding="utf-8"))
    )

    assert set(list_public_names()) <= listed
    assert listed <= {f"{module.__name__}.{name}" for module in MODULES for name in module.__all__}
