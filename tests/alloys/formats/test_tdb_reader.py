"""Test the TDB reader against pycalphad, and the writing of changed terms."""

import json
import sys
import time
import warnings

import pytest
from click.testing import CliRunner

from gaopt import GaoptError
from gaopt._alloys.formats.tdb_file import load_tdb_file
from gaopt._alloys.formats.tdb_terms import FunctionConverter
from gaopt._alloys.formats.tdb_writer import format_tdb
from gaopt._cli.main import main
from gaopt.thermo import R, System
from tests.alloys.formats.shipped import DATABASES, compare_energies, read_system

SMALL = """\
$ Made up for these tests.
ELEMENT VA VACUUM 0 0 0 !
ELEMENT AG FCC_A1 107.87 0 0 !
ELEMENT CU FCC_A1 63.546 0 0 !
TYPE_DEFINITION % SEQ * !
FUNCTION MIX 298.15 +24000-2*T; 6000 N !
PHASE LIQUID:L % 1 1 !
CONSTITUENT LIQUID:L :AG,CU: !
PARAMETER G(LIQUID,AG;0) 298.15 +11000-9*T; 6000 N !
PARAMETER G(LIQUID,CU;0) 298.15 +13000-9.5*T; 6000 N !
PARAMETER L(LIQUID,CU,AG;0) 298.15 +15000-1.5*T; 1000 Y +14000-0.5*T; 6000 N ! $ two ranges
PARAMETER L(LIQUID,CU,AG;1) 298.15 -2000; 6000 N !
PHASE FCC_A1 % 2 1 1 !
CONSTITUENT FCC_A1 :AG,CU:VA: !
PARAMETER G(FCC_A1,AG:VA;0) 298.15 +0; 6000 N !
PARAMETER G(FCC_A1,CU:VA;0) 298.15 +0; 6000 N !
PARAMETER L(FCC_A1,AG,CU:VA;0) 298.15 +MIX#; 6000 N !
"""


@pytest.fixture
def load_small(tmp_path):
    def load(suffix="", phases=None, text=SMALL):
        (tmp_path / "small.tdb").write_bytes((text + suffix).encode())
        return System.from_tdb(tmp_path / "small.tdb", ("Ag", "Cu"), phases)

    return load


def mark_slow(*values, id):
    return pytest.param(*values, id=id, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("file", "components"),
    [
        pytest.param("cumg.tdb", "Cu,Mg", id="two free fractions"),
        pytest.param("alcrni.tdb", "Al,Ni", id="triple defects in B2"),
        pytest.param("alcrni.tdb", "Cr,Ni", id="a magnetic gap in an ordered phase"),
        pytest.param("alfe.tdb", "Al,Fe", id="continuous ordering"),
        pytest.param("AuCu-98Sun-LB.tdb", "Au,Cu", id="four sublattices with wildcards and reciprocal terms"),
        pytest.param("TiO-17Yan.tdb", "O,Ti", id="five species in the liquid"),
        pytest.param("issue43.tdb", "Al,Ni", id="a minimum between end members"),
        mark_slow("alni_dupin_2001.tdb", "Al,Ni", id="vacancies"),
        mark_slow("alcfe_b2.tdb", "Al,C", id="vacancies on every sublattice"),
        mark_slow("alcocrni.tdb", "Co,Cr", id="a phase that empties"),
        mark_slow("AlTe-19Shi.tdb", "Al,Te", id="an associate"),
        mark_slow("cfe_broshe.tdb", "C,Fe", id="interstitials and functions of pressure"),
        mark_slow("CoV-20Wan.tdb", "Co,V", id="a phase that never disorders"),
        mark_slow("Al-Fe_sundman2009.tdb", "Al,Fe", id="generated permutations"),
        mark_slow("CrFeNb_Jacob2016.tdb", "Fe,Nb", id="three free fractions"),
        mark_slow("FeNi_deep_branching.tdb", "Fe,Ni", id="magnetism on four sublattices"),
        mark_slow("COST507.tdb", "Cu,Zn", id="a pair out of a large file"),
    ],
)
def test_equilibrium_energy_matches_pycalphad_or_is_lower(file, components):
    # The default liquid of Ti-O is ionic.
    phases = ["LIQUID", "BCC_A2", "HCP_A3"] if components == "O,Ti" else None
    differences = compare_energies(load_tdb_file(DATABASES / file).database, read_system(file, components, phases))
    assert len(differences) > 20 and differences.max() < 1
    assert (abs(differences) < 1).mean() > 0.9


def test_al_ni_reactions_match_pycalphad():
    """pycalphad's mapping gives the same temperatures: see tests/benchmarks/test_diagrams.py."""
    reactions = read_system("alni_dupin_2001.tdb", "Ni-Al").diagram().reactions
    assert [(reaction.kind, round(reaction.temperature)) for reaction in reactions if reaction.kind != "pure"] == [
        ("peritectoid", 914),
        ("eutectic", 915),
        ("peritectic", 1124),
        ("peritectic", 1401),
        ("eutectic", 1642),
        ("peritectic", 1643),
        ("congruent", 1953),
    ]


def test_odd_terms_use_sorted_constituents_and_ranges_are_extrapolated(load_small):
    liquid = load_small().liquid
    assert liquid.excess_gibbs(0.25, 100) == pytest.approx(0.25 * 0.75 * (14850 - 2000 * 0.5))
    assert liquid.enthalpy(0.5, 7000) == pytest.approx(14000 / 4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("L(LIQUID,CU,AG;1)", "L(LIQUID,CV,AG;1)", "line 12: LIQUID .* defines CV"),
        ("AG,CU:VA;0", "AG,CU:VAC;0", "line 17: FCC_A1 .* defines VAC"),
        ("PARAMETER G(LIQUID,AG;0)", "$", "line 7: LIQUID .* no G for AG"),
        (":VA: !", ":VA: !\nCONST FCC :AG:VA: !", "line 15: .* CONSTITUENT command differs from that on line 14"),
        ("PHASE FCC_A1 % 2 1 1 !", "PHASE FCC_A1 % 2 1 1 !\nPHASE FCC_A1 % 2 2 1 !", "line 14: .* PHASE command"),
        ("-2000;", "-2 000;", "line 12: .* an operator between any two terms"),
    ],
)
def test_statement_that_would_be_dropped_is_rejected(load_small, old, new, message):
    with pytest.raises(GaoptError, match=message):
        load_small(text=SMALL.replace(old, new))


@pytest.mark.parametrize(
    "suffix",
    ["CONST LIQUID : AG, CU : !", *(f"PARA L(LIQUID,AG,{name};0) 1 +9000; 6000 N !" for name in ("NI", "AGCU2"))],
)
def test_repetition_and_parameter_of_removed_species_have_no_effect(load_small, suffix):
    assert load_small(suffix).equilibrium(0.5, 2000).gibbs == load_small().equilibrium(0.5, 2000).gibbs


def test_only_selected_phases_are_stable(load_small):
    system = load_small(phases=["fcc_a1"])
    assert system.phases == ["FCC_A1"] and system.equilibrium(0.5, 3000).phases == ("FCC_A1",)
    (critical,) = system.diagram(300, 2000).reactions
    assert critical.temperature == pytest.approx(24000 / (2 * R + 2), abs=0.5)


@pytest.mark.parametrize(
    ("suffix", "message"),
    [
        ("PARAMETER L(SIGMA,AG,CU:VA;1) 298.15 +5; 6000 N !", "parameters of SIGMA are not used"),
        ("PARAMETER TC(FCC_A1,AG:VA;0) 298.15 +5; 6000 N !", "no TYPE_DEFINITION makes it magnetic"),
        ("PHASE X % 1 1 !\nCONSTITUENT X :AG: !", "X has no G for AG"),
        ("PHASE GAS:G % 1 1 !\nCONSTITUENT GAS:G :AG,CU: !", "left out GAS: it is a gas"),
    ],
)
def test_ignored_statement_gives_warning(load_small, suffix, message):
    with pytest.warns(UserWarning, match=message):
        load_small(suffix)


@pytest.mark.parametrize(
    ("suffix", "message"),
    [
        ("PARAMETER G(LIQ,AG,CU;1) 298.15 +5; 6000 N !", r"line 18: .*duplicate parameter \(line 12 and 18\)"),
        ("PARAMETER L(FCC_A1,AG:VA;0) 298.15 +5; 6000 N !", "line 18: .*duplicate parameter"),
        ("FUNCTION MIX 298.15 +5; 6000 N !", "line 18: FUNCTION MIX is also defined on line 6"),
        ("PARAMETER L(FCC_A1,AG,CU;1) 298.15 +5; 6000 N !", "line 18: .*must have 2 sublattices"),
        ("PARAMETER G(LIQUID,AG;1) 298.15 +5; 6000 N !", "line 18: .*order must be 0"),
        ("PARAMETER L(LIQIUD,AG,CU;2) 298.15 +5; 6000 N !", "line 18: .*LIQIUD is ambiguous or misspelt"),
        ("PHASE FCC_B % 1 1 !\nPARAMETER L(FCC,AG,CU:VA;1) 298.15 +5; 6000 N !", "line 19: .*FCC is ambiguous"),
        ("PHASE X % 1 1 !\nPARAMETER G(X,AG;0) 298.15 +5; 6000 N !", "line 19: X has parameters but no CONST"),
        ("PHASE X % 1 1\nCONSTITUENT X :AG: !", "line 18: this command does not end in !"),
        ("PARAMETER L(FCC_A1,AG,CU:VA;1) 298.15 +NONE#; 6000 N !", "line 18: .*NONE is not defined"),
        ("FUN A 1 B#; 9 N !\nPARA L(LIQ,AG,CU;2) 1 A#; 9 N !", "line 18: .*B is not defined"),
        ("FUN A 1 B#; 9 N !\nFUN B 1 A#; 9 N !\nPARA L(LIQ,AG,CU;2) 1 A#; 9 N !", "line 18: .*A -> B -> A"),
        ("PARAMETER L(LIQUID,AG,CU;2) 298.15 +LN(500-T); 6000 N !", "line 18: .*no finite value at 1000 K"),
        ("PARAMETER L(LIQUID,AG,CU;2) 298.15 9**9**9**9; 6000 N !", "line 18: .*finite"),
        ("PARAMETER L(LIQUID,AG,CU;2) 298.15 (2*T)**(99*9999999); 6000 N !", "line 18: .*finite"),
        ("PARAMETER L(LIQUID,AG,CU;2) 298.15 T**9**9**9; 6000 N !", "line 18: "),
        ("PARAMETER L(LIQUID,AG,CU;100000) 298.15 +5; 6000 N !", "line 18: .*order above 20"),
        ("PARAMETER THETA(FCC_A1,AG:VA;0) 298.15 +5; 6000 N !", "line 13: FCC_A1 .* the Einstein model"),
        ("PARAMETER GD(LIQUID,AG;0) 298.15 +5; 6000 N !", "line 7: LIQUID .* the two-state model"),
        ("TYPE_DEF % IF (AG) THEN GES A_P_D FCC MAGNETIC -3 0.28 !", "line 18: .*conditional TYPE_DEFINITION"),
    ],
)
def test_file_that_would_give_wrong_diagram_is_rejected_with_line(load_small, suffix, message):
    with pytest.raises(GaoptError, match=f"small.tdb, {message}"):
        load_small(suffix)


def test_invalid_phase_is_ignored_if_not_selected(load_small):
    assert load_small("PARA L(LIQ,AG,CU;2) 1 +NONE#; 9 N !", phases=["FCC_A1"]).phases == ["FCC_A1"]


HELPER = "PHASE HELPER_A %R 1 1 !\nCONST HELP :AG,CU: !\nPARA G(HELP,AG) 1 9; 9 N !\nPARA G(HELP,CU) 1 9; 9 N !\n"


@pytest.mark.parametrize(
    ("commands", "expected"),
    [
        ("DEFAULT_COMMAND REJECT_PHASE HELPER_A !", ["LIQUID", "FCC_A1"]),
        ("default-com rej-ph GAS,H_A !", ["LIQUID", "FCC_A1"]),
        ("DEF_C REJECT PHASES LIQUID:L\n HELPER !", ["FCC_A1"]),
        ("DEF_COM REJ_P * !\nDEF_COM RESTORE_PHASE LIQ FCC !", ["LIQUID", "FCC_A1"]),
        ("DEF_COM REJ_SYS_CONST HELPER_A 1 AG CU !", ["LIQUID", "FCC_A1"]),
        ("TYPE_DEF R IF (AG AND NOT ZN) THEN TDB REJECT_PHASE HELPER !", ["LIQUID", "FCC_A1"]),
        ("DEF_COM REJ_P HELPER !\nTYPE_DEF R IF(AG AND ZN) THEN TDB RESTORE_PH HELPER !", ["LIQUID", "FCC_A1"]),
        ("DEF_COM REJ_P HELP !\nTYPE_DEF R IF(AG OR ZN) THEN TDB RES_PH HELP !", ["LIQUID", "FCC_A1", "HELPER_A"]),
    ],
)
def test_default_commands_select_phases(load_small, commands, expected):
    assert load_small(HELPER + commands).phases == expected
    assert load_small(HELPER + commands.replace("1 AG CU", "1 VA"), phases=["HELPER_A"]).phases == ["HELPER_A"]


@pytest.mark.parametrize(
    ("original", "replacement"),
    [
        ("(LIQUID,", "(LIQ,"),
        ("(LIQUID,", "(LIQUID:L,"),
        ("(FCC_A1,", "(F_A,"),
        ("+15000-1.5*T; 1000", "+1.5D4-15.d-1*T; 1.0D+03"),
        ("; 6000 N", ";,, N"),
        (") 298.15", ") ,,"),
        ("!\n", "!\0\0\n"),
        (" 298.15 ", " \x00298.15\0 "),
        ("N !\nPARAMETER", "N ! PARAMETER"),
        ("N !\n", "N ! Parameter from Smith (1990)!\n"),
        ("G(FCC_A1", "L(FCC_A1"),
        (" -2000", "\xa0\u22122000"),
        ("PHASE FCC_A1", "$PHASE FCC % 1 1 !\nPARAMETER G(FCC,AG;0) 298.15 -9999; 6000 N !\nPHASE FCC_A1"),
    ],
)
def test_syntax_variant_is_read_and_updated_like_plain_file(load_small, original, replacement):
    changes = {"L0": 16000, "L1": -1000, "L2": 700, "MIX_T": -3}
    with warnings.catch_warnings(action="error"):
        variant = load_small(text=SMALL.replace(original, replacement))
    updated = load_small(text=format_tdb(variant.with_parameters(changes)))
    for actual, expected in [(variant, load_small()), (updated, load_small().with_parameters(changes))]:
        for temperature in (600, 1500):
            expected_gibbs = expected.equilibrium(0.3, temperature).gibbs
            assert actual.equilibrium(0.3, temperature).gibbs == pytest.approx(expected_gibbs, abs=1e-6)


def test_infinite_upper_limit_is_extrapolated():
    """pycalphad 0.13 represents an open limit by SymEngine's infinity."""
    symengine = pytest.importorskip("symengine")
    t = symengine.Symbol("T")
    expression = symengine.Piecewise((1.0 * t, t < 500.0), (2.0 * t, t < symengine.oo), (3.0, t < 9.0), (0, True))
    assert FunctionConverter({}).convert_expression(expression)[""](400.0) == 400


def test_comment_lines_take_linear_time(load_small):
    load_small()
    comments = "$ a comment\n" * 20_000
    start = time.process_time()
    assert format_tdb(load_small(text=comments + SMALL + comments).with_parameters({"L0": 1}))
    assert time.process_time() - start < 2


def test_solid_that_never_melts_gives_warning(load_small):
    system = load_small("PHASE X % 2 1 1 !\nCONSTITUENT X :AG:CU: !\nPARAMETER G(X,AG:CU;0) 298.15 -60*T; 6000 N !")
    with pytest.warns(UserWarning, match="X never melts"):
        system.diagram()


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_valid_file_gives_no_warning(load_small, newline):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        system = load_small(text="\ufeff" + SMALL.lower().replace("made", "mäde").replace("\n", newline))
    assert system.equilibrium(0.3, 800).gibbs == load_small().equilibrium(0.3, 800).gibbs


@pytest.mark.parametrize(
    ("file", "components", "phases", "message"),
    [
        ("cuo.tdb", "Cu,O", ["IONIC_LIQ"], "IONIC_LIQ cannot be used: it is an ionic liquid"),
        ("WC-22He-3g.tdb", "C,W", None, "LIQUID cannot be used.*two-state"),
        ("alnipt.tdb", "Al,Pt", None, r"line \d+: LIQUID cannot be used: the function VX45 is not defined"),
        ("pbsn.tdb", "Pb,Zn", None, "has no Zn. Its elements are: Pb, Sn"),
        ("pbsn.tdb", "Pb,Sn", ["FCC"], "FCC_A1"),
        ("missing.tdb", "Pb,Sn", None, "missing.tdb"),
    ],
)
def test_invalid_components_phases_and_paths_are_rejected(file, components, phases, message):
    with pytest.raises(GaoptError, match=message):
        read_system(file, components, phases)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a TDB file"),
        ("x,T\n0.5,1000\n", "not a TDB file"),
        (SMALL.replace("-2000;", "-2000 +* 3;"), "line 12: cannot be read as TDB"),
        (SMALL.replace("PHASE FCC_A1", "FHASE FCC_A1"), "line 13: cannot be read as TDB"),
        (SMALL.replace(":AG,CU:VA:", ":AG,ZN:VA:"), "line 14: .*'ZN' is used, but no ELEMENT"),
        (SMALL[:-8], "line 17"),
    ],
    ids=["empty", "a table", "an expression", "a keyword", "a constituent", "cut short"],
)
def test_unparsable_file_gives_single_line_error(load_small, text, message):
    with pytest.raises(GaoptError, match=message) as caught:
        load_small(text=text)
    assert "small.tdb" in str(caught.value) and "\n" not in str(caught.value)


def test_missing_pycalphad_error_names_extra(load_small, monkeypatch):
    monkeypatch.setitem(sys.modules, "pycalphad", None)
    with pytest.raises(GaoptError, match=r"gaopt\[tdb\]"):
        load_small()


def test_update_rewrites_only_changed_terms(load_small):
    changed = load_small().with_parameters({"L0": 16000, "L1_T": 0.25, "MIX_T": -3, "L2": 700})
    lines = format_tdb(changed).splitlines()
    assert [line.split()[1] for line in SMALL.splitlines() if line not in lines] == [
        "MIX",
        "L(LIQUID,CU,AG;0)",
        "L(LIQUID,CU,AG;1)",
    ]
    reloaded = load_small(text="\n".join(lines))
    for temperature in (600, 1500):
        assert reloaded.equilibrium(0.3, temperature).gibbs == pytest.approx(
            changed.equilibrium(0.3, temperature).gibbs
        )
    assert reloaded.liquid.enthalpy(0.5, 1500) == pytest.approx(15000 / 4)  # The second range rises with the first.


@pytest.mark.parametrize(
    ("file", "components"),
    [("alni_dupin_2001.tdb", "Al,Ni"), ("AuCu-98Sun-LB.tdb", "Au,Cu"), ("CoV-20Wan.tdb", "Co,V")],
)
def test_default_terms_of_published_file_round_trip(file, components, tmp_path):
    system = read_system(file, components)
    terms = [phase.terms[term] for phase in (system.liquid.phase, *system.solids) for term in phase.usual_terms()]
    changed = system.with_parameters({term.name: 1.03 * term.default for term in terms})
    (tmp_path / file).write_text(format_tdb(changed), encoding="utf-8")
    reloaded = read_system(tmp_path / file, components)
    for point in [(x, temperature) for x in (0.1, 0.3, 0.5, 0.75) for temperature in (500, 1100, 2200)]:
        assert reloaded.equilibrium(*point).gibbs == pytest.approx(changed.equilibrium(*point).gibbs, abs=1e-3)
        assert abs(system.equilibrium(*point).gibbs - changed.equilibrium(*point).gibbs) > 1


def test_diagram_command_lists_reactions_and_saves_plot(tmp_path):
    def run(*arguments):
        return CliRunner().invoke(main, ["diagram", *map(str, arguments), "--plot", str(tmp_path / "it.svg")])

    result = run(DATABASES / "alcrni.tdb", "--components", "ni,cr", "--phases", "LIQUID,FCC_A1,BCC_A2", "--json")
    report = json.loads(result.stdout)
    assert report["components"] == ["Cr", "Ni"] and set(report["phases"]) == {"LIQUID", "FCC_A1", "BCC_A2"}
    assert [
        round(reaction["temperature"]) for reaction in report["reactions"] if reaction["kind"] == "eutectic"
    ] == [1618]
    assert "BCC_A2" in (tmp_path / "it.svg").read_text(encoding="utf-8")
    assert "454.56" in run(DATABASES / "pbsn.tdb").stdout
    for arguments, message in [
        ([DATABASES / "alcrni.tdb"], "holds Al, Cr, Ni"),
        (["cu-mg", "--phases", "A"], "TDB"),
    ]:
        result = run(*arguments)
        assert result.exit_code == 2 and message in result.stderr
