import pytest

from gaopt._alloys.elements import parse_binary, parse_formula
from gaopt._core.errors import GaoptError


@pytest.mark.parametrize("components", ["Sn,Al", "al-sn", ["SN", " al"]])
def test_parse_binary_sorts_the_symbols(components):
    assert parse_binary(components) == ("Al", "Sn")


@pytest.mark.parametrize("components", ["Al", "Al,Al", "Al,Sn,Zn", "Al,Xx"])
def test_parse_binary_rejects_invalid_components(components):
    with pytest.raises(GaoptError):
        parse_binary(components)


def test_parse_formula_counts_atoms_of_the_components():
    assert parse_formula("BaCu₁₃") == parse_formula("BACU13", ["Ba", "Cu"]) == {"Ba": 1, "Cu": 13}
    with pytest.raises(GaoptError, match="not a formula"):
        parse_formula("Mg2Pb", ["Mg", "Sn"])
