"""The kinds of measurement: registry, validation and site fractions."""

import subprocess
import sys
from collections import Counter

import pytest

from gaopt._alloys.measurements import Measurement
from gaopt._alloys.observations.energy_kind import format_sites, parse_sites
from gaopt._alloys.observations.registry import KINDS, get_kind


def test_registry_imports_neither_numpy_numba_nor_pydantic():
    code = (
        "import sys, gaopt._alloys.observations.registry; print({'numpy', 'numba', 'pydantic'} & set(sys.modules))"
    )
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"
    )


def test_header_aliases_are_unique():
    words = Counter(word for kind in KINDS.values() for word in {kind.name.replace("_", ""), *kind.aliases})
    assert max(words.values()) == 1


def test_default_sigmas_match_documentation():
    energies = dict.fromkeys(["enthalpy_mix", "gibbs_mix", "excess_gibbs", "partial_gibbs"], 500)
    others = {"entropy_mix": 0.2, "excess_entropy": 0.2, "entropy_formation": 1, "enthalpy_formation": 1000}
    others |= {"partial_enthalpy": 2000, "activity": 0.05, "activity_coefficient": 0.05, "tie_line": 0.005}
    temperatures = dict.fromkeys(["liquidus", "solidus", "solvus", "critical", "single_phase", "two_phase"], 5)
    expected = energies | others | temperatures | {"invariant": 2, "congruent": 2}
    assert {name: kind.sigma for name, kind in KINDS.items() if not kind.is_derived} == expected


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        (Measurement("enthalpy_mix", 1, 0.5, 0), None),
        (Measurement("enthalpy_formation", 1, of="MU", sites="Cu=0.5 Mg = .5:Va"), None),
        (Measurement("entropy_mix", 1, 0.5, 0), "0 K"),
        (Measurement("liquidus", 0, 0.5, of="Cu"), "0 K"),
        (Measurement("enthalpy_formation", 1, of="MU", sites="Cu=0.5 Mg=0.4"), "sum of 1"),
        (Measurement("enthalpy_formation", 1, of="MU", sites="Cu::Mg"), "sum of 1"),
        (Measurement("enthalpy_mix", 1, 0.5, without="mag"), "magnetic or ideal"),
        (Measurement("liquidus", 900, 0.5, of="Cu", reference="solid"), "reference_state does not apply"),
        (Measurement("invariant", 900, of="A+B+C", compositions=(0.1, 0.2)), "for each phase"),
        (Measurement("invariant", 900, of="A+B+C", compositions=(0.1, None, 20)), "outside 0 to 1"),
        (Measurement("invariant", 900, of="A"), "all three phases"),
        (Measurement("critical", 900, of="LIQUID"), "needs a composition"),
        (Measurement("partial_gibbs", -900, 0.5, of="Cu"), "needs a temperature"),
    ],
)
def test_validation_reports_exactly_the_expected_error(row, expected):
    messages = list(get_kind(row).find_errors(row))
    assert len(messages) == (expected is not None)
    assert expected is None or expected in messages[0]


def test_renaming_changes_phases_but_not_components():
    row = Measurement("activity", 0.1, 0.5, 900, "Cu", phase="a+b", reference="c")
    renamed = get_kind(row).rename_phases(row, str.upper)
    assert (renamed.of, renamed.phase, renamed.reference) == ("Cu", "A+B", "C")


def test_site_fractions_read_back_as_written():
    sublattices = [{"CU": 1 / 3, "MG": 2 / 3}, {"VA": 1.0}, {"CU": 1e-5, "MG": 1 - 1e-5}]
    assert parse_sites(format_sites(sublattices)) == sublattices
