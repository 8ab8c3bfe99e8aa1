import json

import pytest

from gaopt._alloys.objective.rows import get_sigma
from gaopt._alloys.tables.read import read_data
from gaopt._core.errors import GaoptError

COMMON = {"components": ["CU", "MG", "VA"], "phases": ["LIQUID"], "reference": "made up"}
MIXING = COMMON | {
    "output": "HM_MIX",
    "conditions": {"P": 101325, "T": [1100, 1200]},
    "solver": {
        "sublattice_site_ratios": [1],
        "sublattice_configurations": [[["CU", "MG"]], [["MG", "CU"]]],
        "sublattice_occupancies": [[[0.75, 0.25]], [[0.6, 0.4]]],
    },
    "values": [[[-1, -2], [-3, -4]]],
}
ACTIVITY = COMMON | {
    "output": "ACR_MG",
    "conditions": {"P": 101325, "T": 1200, "X_CU": [0.9, 0]},
    "reference_state": {"phases": ["LIQUID"], "conditions": {"P": 101325, "T": 1200, "X_CU": 0}},
    "values": [[[0.01, 1]]],
}


@pytest.fixture
def read(tmp_path):
    def read(*documents, **options):
        for number, document in enumerate(documents):
            (tmp_path / f"{number}.json").write_text(json.dumps(document, indent=1))
        return read_data(tmp_path, **options)

    return read


def summarize_rows(data):
    return [(row.quantity, row.of, row.x, row.temperature, row.value) for row in data.measurements]


def test_grid_values_map_to_temperatures_configurations_and_lines(read, tmp_path):
    data = read(MIXING)
    assert [row[2:] for row in summarize_rows(data)] == [
        (0.25, 1100, -1),
        (0.6, 1100, -2),
        (0.25, 1200, -3),
        (0.6, 1200, -4),
    ]
    assert {(row.series, row.source, row.of) for row in data.measurements} == {("made up", "made up", "")}
    lines = (tmp_path / "0.json").read_text().splitlines()
    assert [float(lines[row.line - 1].strip(" ,")) for row in data.measurements] == [-1, -2, -3, -4]


def test_composition_excludes_vacancies(read):
    solver = {
        "sublattice_site_ratios": [1, 3],
        "sublattice_configurations": [[["CU", "MG"], "VA"]],
        "sublattice_occupancies": [[[0.75, 0.25], 1]],
    }
    data = read(MIXING | {"phases": ["BCC_A2"], "solver": solver, "values": [[[5], [6]]]})
    assert summarize_rows(data)[0] == ("enthalpy_mix", "BCC_A2", 0.25, 1100, 5)


def create_formation_dataset(
    phase, ratios, configurations, values, occupancies=None, temperatures=298, **overrides
):
    solver = {"sublattice_site_ratios": ratios, "sublattice_configurations": configurations}
    solver |= {"sublattice_occupancies": occupancies}
    fields = {"output": "HM_FORM", "phases": [phase], "conditions": {"P": 1e5, "T": temperatures}}
    return COMMON | fields | {"solver": solver, "values": [values]} | overrides


def test_end_members_and_mixtures_keep_their_site_fractions(read):
    states = [["MG", "CU"], ["CU", ["CU", "MG"]]], [[30, -15]], [[1, 1], [1, [0.25, 0.75]]]
    data = read(create_formation_dataset("LAVES_C15", [2, 1], *states))
    assert [(row.sites, row.x) for row in data.measurements] == [
        ("Mg : Cu", pytest.approx(2 / 3)),
        ("Cu : Cu=0.25 Mg=0.75", 0.25),
    ]


def test_single_element_end_member_keeps_site_fractions(read):
    (row,) = read(create_formation_dataset("B2", [0.5, 0.5, 1], [["CU", "VA", "VA"]], [[3e4]])).measurements
    assert (row.x, row.sites) == (0, "Cu : Va : Va")


def test_phase_model_uses_commonest_site_ratios_unless_declared(read):
    files = [([2, 1], [["CU", "MG"]]), ([2, 1], [["MG", "MG"]]), ([1, 2], [["CU", "CU"]])]
    documents = [create_formation_dataset("LAVES_C15", *entry, [[-1]]) for entry in files]
    (model,) = read(*documents).models
    assert (model.name, model.sites, model.constituents) == ("LAVES_C15", (2, 1), (("Cu", "Mg"), ("Mg",)))
    declared = {"sublattice_model": [["CU", "MG"], ["MG", "CU", "VA"]], "sublattice_site_ratios": [16, 8]}
    (model,) = read(*documents, {"components": ["CU", "MG", "VA"], "phases": {"LAVES_C15": declared}}).models
    assert (model.sites, model.constituents) == ((16, 8), (("Cu", "Mg"), ("Cu", "Mg", "Va")))


def test_only_enthalpies_are_fitted_at_0_kelvin(read):
    table = create_formation_dataset("CUMG2", [1, 2], [["CU", "MG"]], [[-9], [-8], [-7]], temperatures=[0, 50, 300])
    data = read(table, table | {"output": "SM_FORM"}, table | {"output": "CPM_FORM"})
    assert [(row.quantity, row.temperature) for row in data.measurements] == [
        ("enthalpy_formation", 0),
        ("enthalpy_formation", 300),
        ("entropy_formation", 300),
    ]
    assert len(data.skipped) == 4


def test_calculated_curve_is_subsampled(read):
    temperatures = list(range(300, 1301, 10))
    data = read(create_formation_dataset("CUMG2", [1, 2], [["CU", "MG"]], [[-9]] * 101, temperatures=temperatures))
    assert [row.temperature for row in data.measurements] == [300, 550, 800, 1050, 1300]
    assert len(data.skipped) == 96


def test_excluded_contributions_are_read_from_keys_and_tags(read, tmp_path):
    def read_entropy(**keys):
        entropy = create_formation_dataset(
            "BCC_A2", [1], [[["CU", "MG"]]], [[1]], [[[0.5, 0.5]]], output="SM_FORM", **keys
        )
        data = read(entropy, sm_mix="total")
        return data.measurements[0].without, data.measurements[0].uncertainty, " ".join(data.notes)

    assert read_entropy() == ("", 0.2, "")
    assert read_entropy(excluded_model_contributions=["mag"])[0] == "magnetic"
    assert read_entropy(tags=["dft"])[0] == "magnetic ideal"
    assert "manual" in read_entropy(tags=["dft"])[2]
    assert "no effect" in read_entropy(tags=["rough"])[2]
    tags = "  tags:\n    dft:\n      excluded_model_contributions: [idmix]\n    rough:\n      weight: 0.1\n"
    (tmp_path / "run.yaml").write_text(f"system:\n  datasets: .\n{tags}")
    assert read_entropy(tags=["dft", "rough"]) == ("ideal", pytest.approx(2), "")
    assert read_entropy(tags=["dft"], excluded_model_contributions=["mag"])[0] == "magnetic ideal"


@pytest.mark.parametrize(
    ("phases", "reference", "expected"),
    [
        (["LIQUID", "FCC_A1", "HCP_A3"], "LIQUID", ("", "")),  # All that may form, as ESPEI's manual asks.
        (["LIQUID"], "HCP_A3", ("", "HCP_A3")),
        (["FCC_A1", "HCP_A3"], "HCP_A3", ("FCC_A1+HCP_A3", "HCP_A3")),
    ],
)
def test_activity_phases_and_reference_state_are_read(read, phases, reference, expected):
    row = read(create_activity_dataset(reference) | {"phases": phases}).measurements[0]
    assert (row.phase, row.reference, row.value) == (*expected, 0.01)


def test_activities_across_measured_boundary_include_both_phases(read):
    series = create_activity_dataset("HCP_A3") | {"phases": ["HCP_A3"], "values": [[[0.9, 0.5]]]}
    series["conditions"] = {"P": 1e5, "T": 1200, "X_MG": [0.95, 0.3]}
    region = [["HCP_A3", ["MG"], [0.8]], ["FCC_A1", ["MG"], [None]]]
    solvus = COMMON | {"output": "ZPF", "conditions": {"P": 1e5, "T": 1180}, "values": [region]}
    assert read(series).measurements[0].phase == "HCP_A3"
    assert read(series, solvus).measurements[0].phase == "HCP_A3+FCC_A1"
    far_side = solvus | {"values": [[["HCP_A3", ["MG"], [None]], ["FCC_A1", ["MG"], [0.4]]]]}
    assert read(series, far_side).measurements[0].phase == "HCP_A3+FCC_A1"


def test_duplicate_file_is_skipped(read):
    data = read(MIXING, MIXING | {"reference": "another"})
    assert len(data.measurements) == 4
    assert "0.json" in data.skipped[0].reason


def test_activity_composition_is_converted_to_second_element(read):
    data = read(ACTIVITY)
    assert summarize_rows(data) == [("activity", "Mg", 0.1, 1200, 0.01)]
    assert "by definition" in data.skipped[0].reason


def test_zpf_regions_become_boundaries_tie_lines_and_invariants(read):
    def create_region(**phases):
        return [[phase, ["CU"], [x]] for phase, x in phases.items()]

    values = [
        create_region(LIQUID=0.9, FCC=None),
        create_region(FCC=0.98, LIQUID=0.8),
        create_region(C15=None, FCC=0.97),
    ]
    values += [
        create_region(FCC=0.96, C15=0.7),
        create_region(FCC=0.9, LIQUID=0.75, C15=None),
        create_region(A=0.1, B=0.2, C=0.3),
    ]
    values.append(create_region(FCC=0.5))
    data = read(COMMON | {"output": "ZPF", "conditions": {"P": 1e5, "T": [1, 2, 3, 4, 5, 6, 7]}, "values": values})
    assert summarize_rows(data) == [
        ("liquidus", "FCC", 0.1, None, 1),
        ("liquidus", "FCC", 0.2, None, 2),
        ("solidus", "FCC", 0.02, None, 2),
        ("solvus", "FCC+C15", 0.03, None, 3),
        ("tie_line", "FCC+C15", 0.04, 4, 0.3),
        ("invariant", "FCC+LIQUID+C15", 0.25, None, 5),
        ("invariant", "A+B+C", 0.9, None, 6),
        ("single_phase", "FCC", 0.5, None, 7),
    ]
    assert data.measurements[5].compositions == (0.1, 0.25, None)


def test_mixing_entropy_requires_sm_mix_option(read):
    entropy = MIXING | {"output": "SM_MIX"}
    with pytest.raises(GaoptError, match=r"0\.json.*sm_mix="):
        read(entropy)
    assert read(entropy, sm_mix="total").measurements[0].quantity == "entropy_mix"
    assert read(entropy, sm_mix="excess").measurements[0].quantity == "excess_entropy"
    assert read(entropy | {"excluded_model_contributions": ["idmix"]}).measurements[0].quantity == "excess_entropy"


def test_weight_divides_default_sigma(read):
    data = read(MIXING | {"weight": [[[1, 2], [0, 0.5]]]}, ACTIVITY | {"weight": 2})
    expected = [None, 250, 1000, 0.01 * 250 / (8.314462618 * 1200)]
    assert [row.uncertainty for row in data.measurements] == pytest.approx(expected)
    assert "weight is 0" in data.skipped[0].reason


@pytest.mark.parametrize(
    "document", [MIXING, ACTIVITY, create_formation_dataset("CUMG2", [1, 2], [["CU", "MG"]], [[-9]])]
)
def test_sigma_is_inversely_proportional_to_weight(read, document):
    weights = [0.5, 0.99, 1, 1.01, 4]
    sigmas = [get_sigma(read(document | {"weight": weight}).measurements[0], {}) for weight in weights]
    assert sigmas == pytest.approx([sigmas[2] / weight for weight in weights])


def create_activity_dataset(phase, **conditions):
    return ACTIVITY | {"reference_state": {"phases": [phase], "conditions": {"T": 1200, "X_MG": 1} | conditions}}


@pytest.mark.parametrize(
    ("document", "reason"),
    [
        (MIXING | {"disabled": True}, "disabled"),
        (MIXING | {"output": "CPM_MIX"}, "heat capacities"),
        (MIXING | {"output": "HM"}, "not 'HM'"),
        (MIXING | {"components": ["AL", "CU", "MG"]}, "not two elements"),
        (MIXING | {"components": ["AL", "NI"]}, "another system"),
        (MIXING | {"conditions": {"P": 5e9, "T": [1100, 1200]}}, "pressure"),
        (create_activity_dataset("LIQUID", X_MG=0.5), "pure Mg"),
        (create_activity_dataset("LIQUID", T=1000), "at 1000 K"),
        ({"components": ["CU", "MG"], "phases": {}}, "not an ESPEI dataset"),
    ],
)
def test_unsupported_dataset_is_skipped_with_reason(read, document, reason):
    data = read(MIXING, document, components="Cu-Mg")
    assert len(data.measurements) == 4
    assert data.skipped
    assert all(entry.file.endswith("1.json") and reason in entry.reason for entry in data.skipped)


@pytest.mark.parametrize(
    ("change", "message", "valid_count"),
    [
        ({"values": [[[-1, -2]]]}, "2 temperatures by 2 compositions", 0),
        ({"values": [[["a", -2], [1, 2]]]}, "'a' is not a finite number", 3),
        ({"values": [[[float("nan"), -2], [1, 2]]]}, "not a finite number", 3),
        ({"conditions": {"P": 1e5}}, "no T", 0),
        ({"conditions": {"P": 1e5, "T": [1100, -5]}}, "-5 K", 2),
        ({"weight": -1}, "'weight'", 0),
        ({"tags": 3}, "'tags'", 0),
        ({"solver": MIXING["solver"] | {"sublattice_occupancies": [[[0.7, 0.2]], [[0.6, 0.4]]]}}, "occupancy", 2),
        ({"output": "ZPF", "values": [[["LIQUID", ["MG"], [0.5]]], [["LIQUID", "MG"]]]}, "ESPEI's format", 1),
    ],
)
def test_invalid_data_raise_for_single_file_and_are_skipped_in_directory(
    read, tmp_path, change, message, valid_count
):
    data = read(MIXING | change, ACTIVITY)
    assert len(data.measurements) == 1 + valid_count
    assert message in data.skipped[0].reason
    with pytest.raises(GaoptError, match=rf"0\.json.*{message}"):
        read_data(tmp_path / "0.json")


def test_invalid_json_is_rejected_with_line(tmp_path):
    (tmp_path / "t.json").write_text('{\n"output": "ZPF",\n"values" []}')
    with pytest.raises(GaoptError, match="line 3: is not valid JSON"):
        read_data(tmp_path / "t.json")


@pytest.mark.parametrize(("output", "ser_minus_stable"), [("HM_FORM", -4106), ("SM_FORM", -3.605)])
def test_formation_values_are_relative_to_ser_phases(read, output, ser_minus_stable):
    """Zr turns from hcp (SER) to bcc at 1139 K, with 4106 J/mol and 3.605 J/(mol K) (Dinsdale 1991)."""
    document = create_formation_dataset(
        "CUZR", [1, 1], [["CU", "ZR"]], [[0], [0]], temperatures=[1138, 1140], output=output
    )
    below, above = read(document | {"components": ["CU", "ZR"]}).measurements
    assert below.value == 0
    assert above.value == pytest.approx(0.5 * ser_minus_stable, rel=2e-3)
