"""ThermoML records, written here with made-up numbers in the layout of NIST's."""

from pathlib import Path

import pytest

import gaopt
from gaopt._core.decode import MAX_BYTES
from gaopt._core.domain import FitRequest
from gaopt._fit.domains import detect_domain
from gaopt._fluids.tables.read import read_all_systems, read_fluid_data
from gaopt._fluids.thermoml import parse

pytest.importorskip("chemicals")

COMPOUNDS = [("ethyl ethanoate", "C4H8O2"), ("ethanol", "C2H6O"), ("water", "H2O")]
T, P = ("Temperature, K",), ("Pressure, kPa",)
BOILING = ("Boiling temperature at pressure P, K", "Liquid")
X, Y = ("Mole fraction", "Liquid", 1), ("Mole fraction", "Gas", 2)
TWO_LIQUIDS = ("Liquid mixture 1", "Liquid mixture 2")


def format_element(name, *content):
    return f"<{name}>{''.join(map(str, content))}</{name}>"


def format_reference(number):
    return format_element("RegNum", format_element("nOrgNum", number)) if number else ""


def format_condition(kind, last, name, phase="", compound_number=0):
    content = format_element(
        f"{kind}ID", format_element(f"{kind}Type", format_element("eAny", name)), format_reference(compound_number)
    )
    return format_element(kind, content, format_element("PhaseOf", format_element("eVarPhase", phase)), last)


def format_property(number, name, phase="", compound_number=0):
    method = format_element(
        "Property-MethodID",
        format_element("PropertyGroup", format_element("ePropName", name)),
        format_reference(compound_number),
    )
    return format_element(
        "Property",
        format_element("nPropNumber", number),
        method,
        format_element("PropPhaseID", format_element("ePropPhase", phase)),
    )


def format_block(variable, properties, rows, members=(1, 2), phases=("Liquid", "Gas"), constraints=()):
    """Return a data block. Each of `rows` has the value of `variable`, then those of `properties`."""
    parts = [format_element("Component", format_reference(number)) for number in members]
    parts += [format_property(number, *arguments) for number, arguments in enumerate(properties, 1)]
    parts += [format_element("PhaseID", format_element("ePhase", phase)) for phase in phases]
    parts += [
        format_condition("Constraint", format_element("nConstraintValue", value), *arguments)
        for arguments, value in constraints
    ]
    parts.append(format_condition("Variable", format_element("nVarNumber", 1), *variable))
    for first, *values in rows:
        content = [
            format_element("PropertyValue", format_element("nPropNumber", k), format_element("nPropValue", v))
            for k, v in enumerate(values, 1)
        ]
        parts.append(
            format_element(
                "NumValues",
                format_element(
                    "VariableValue", format_element("nVarNumber", 1), format_element("nVarValue", first)
                ),
                *content,
            )
        )
    return format_element("PureOrMixtureData", *parts)


def format_record(*blocks):
    citation = format_element("Citation", format_element("sAuthor", "Test, A."), format_element("yrPubYr", 2000))
    compounds = [
        format_element(
            "Compound",
            format_reference(number),
            format_element("sCommonName", name),
            format_element("sFormulaMolec", formula),
        )
        for number, (name, formula) in enumerate(COMPOUNDS, 1)
    ]
    root = '<DataReport xmlns="http://www.iupac.org/namespaces/ThermoML">'
    return "\n".join(['<?xml version="1.0"?>', root, citation, *compounds, *blocks, "</DataReport>"])


ISOBAR = [
    format_block(X, [BOILING], [(0.2, 346.8), (0.5, 345.0), (0.8, 346.1)], constraints=[(P, 101.3)]),
    format_block(X, [Y], [(0.8, 0.29), (0.2, 0.67)], constraints=[(P, 101.3)]),
    format_block(X, [Y], [(0.5, 0.4)], constraints=[(P, 50)]),
]
TIE_LINES = [
    format_block(T, [("Mass fraction", phase, compound_number)], [(298.15, w)], (1, 3), TWO_LIQUIDS)
    for phase, compound_number, w in zip(TWO_LIQUIDS, (3, 1), (0.03, 0.08), strict=True)
]


@pytest.fixture
def read(tmp_path):
    def read(text, components=None, reader=read_fluid_data):
        (tmp_path / "record.xml").write_text(text, encoding="utf-8")
        return reader(FitRequest(tmp_path / "record.xml", components=components))

    return read


def test_blocks_are_joined_and_substances_matched_by_identity(read):
    data = read(format_record(*ISOBAR), "ethyl acetate,ethyl alcohol")
    assert [(p.x1, p.y1, p.temperature, p.pressure) for p in data.points] == [
        (0.2, 0.33, 346.8, 101300),
        (0.5, None, 345.0, 101300),
        (0.8, 0.71, 346.1, 101300),
    ]
    assert [(row.line, row.reason) for row in data.skipped] == [(9, "the record gives no T for this point.")]
    assert [p.x1 for p in read(format_record(*ISOBAR), "ethanol,141-78-6").points] == [0.8, 0.5, 0.2]


def test_mass_fraction_blocks_are_joined_into_tie_lines(read):
    (point,) = read(format_record(*TIE_LINES)).points
    expected = [w / 88.105 / (w / 88.105 + (1 - w) / 18.015) for w in (0.08, 0.97)]
    assert (point.quantity, [point.x1, point.y1]) == ("lle", pytest.approx(expected, rel=1e-4))


def test_cloud_points_and_enthalpies_are_read(read):
    cloud = format_block(
        X, [("Liquid-liquid equilibrium temperature, K",)], [(0.3, 310)], constraints=[(P, 101)], phases=[]
    )
    enthalpy = ("Excess molar enthalpy (molar enthalpy of mixing), kJ/mol", "Liquid")
    both = format_block(
        X, [enthalpy, ("Speed of sound, m/s",)], [(0.5, 1.2, 1100)], phases=["Liquid"], constraints=[(T, 298.15)]
    )
    data = read(format_record(cloud, both))
    assert [(p.quantity, p.temperature, p.value) for p in data.points] == [
        ("cloud_point", 310, None),
        ("enthalpy_excess", 298.15, 1200),
    ]
    assert [row.reason.partition(" of ethyl")[0] for row in data.skipped] == ["speed of sound"]


def test_binaries_and_skipped_blocks_are_listed(read):
    viscosity = format_block(X, [("Viscosity, Pa*s",)], [(0.2, 0.001)], constraints=[(T, 300)])
    solid = format_block(T, [X], [(200, 0.3)], phases=["Liquid", "Crystal of intercomponent compound 1"])
    text = format_record(*ISOBAR[:2], *TIE_LINES, viscosity, solid)
    with pytest.raises(gaopt.GaoptError, match=r'2 binary mixtures(?s:.*)"ethyl ethanoate \+ water"'):
        read(text)
    with pytest.raises(gaopt.GaoptError, match=r"The files have ethyl ethanoate \+ ethanol; ethyl"):
        read(text, "ethanol,water")
    summary = read(text, reader=read_all_systems)
    assert [(series.quantity, series.points) for series in summary.series] == [("vle", 3), ("lle", 1)]
    assert ["only phase" in summary.skipped[0].reason, "Crystal" in summary.skipped[1].reason] == [True] * 2
    with pytest.raises(gaopt.GaoptError, match=r"nothing can be fitted.*only phase"):
        read(format_record(viscosity))


NESTED_ENTITIES = '<!ENTITY a0 "ha">' + "".join(f'<!ENTITY a{k + 1} "{f"&a{k};" * 10}">' for k in range(9))


def test_entities_are_never_expanded(read, tmp_path):
    (tmp_path / "other.txt").write_text("text of another file")
    external_entity = f'<!ENTITY a9 SYSTEM "{(tmp_path / "other.txt").as_uri()}">'
    for entities in (NESTED_ENTITIES, external_entity):
        with pytest.raises(gaopt.GaoptError, match="declares a document type or entities"):
            read(f'<?xml version="1.0"?><!DOCTYPE DataReport [{entities}]><DataReport>&a9;</DataReport>')


def test_oversized_records_are_rejected(read, monkeypatch):
    with pytest.raises(gaopt.GaoptError, match="limit of 20 MB"):
        read(format_record(" " * MAX_BYTES))
    with pytest.raises(gaopt.GaoptError, match="limit of 1,000 compounds or blocks"):
        read(format_record("<PureOrMixtureData/>" * 1001))
    with pytest.raises(gaopt.GaoptError, match="without data"):
        read(format_record("<a>" * 50_000 + "</a>" * 50_000))
    monkeypatch.setattr(parse, "MAX_ELEMENTS", 1000)
    with pytest.raises(gaopt.GaoptError, match="limit of 1,000 XML elements"):
        read(format_record("<a/>" * 1000))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</DataReport>", "", "not well-formed"),
        ("DataReport", "html", "not ThermoML"),
        ("346.8", "NaN", "line 7 has 'NaN' where a number belongs"),
        ("346.8", "-1", "line 7: Boiling.*above 0"),
        ("0.29", "29", "line 8: a fraction must lie between 0 and 1"),
        ("<Component><RegNum><nOrgNum>2", "<Component><RegNum><nOrgNum>9", "compound '9', which is not listed"),
    ],
)
def test_malformed_record_is_rejected(read, old, new, message):
    with pytest.raises(gaopt.GaoptError, match=message):
        read(format_record(*ISOBAR).replace(old, new))


def format_vapour_block(method):
    """Return the vapour compositions of `ISOBAR`, with the XML `method` in their property."""
    return ISOBAR[1].replace("</ePropName>", f"</ePropName>{method}")


@pytest.mark.parametrize(
    "method",
    [
        format_element("eMethodName", "Calculated by Gibbs-Duhem equation"),
        format_element("sMethodName", "Barker's method"),
        format_element("Prediction", format_element("ePredictionType", "Group contribution")),
    ],
)
def test_calculated_values_are_listed_and_not_fitted(read, method):
    data = read(format_record(ISOBAR[0], format_vapour_block(method)))
    assert [point.y1 for point in data.points] == [None] * 3
    assert ["are calculated" in row.reason for row in data.skipped] == [True]


def test_measured_values_with_a_method_are_fitted(read):
    data = read(
        format_record(
            ISOBAR[0], format_vapour_block(format_element("sMethodName", "Calvet calorimetry and chromatography"))
        )
    )
    assert [point.y1 for point in data.points] == [0.33, None, 0.71]


def format_liquid_blocks(*branches):
    return [
        format_block(T, [("Mole fraction", phase, 1)], rows, (1, 3), TWO_LIQUIDS)
        for phase, rows in zip(TWO_LIQUIDS, branches, strict=True)
    ]


@pytest.mark.parametrize(
    "first_rows", [[(290, 0.925)], [(290, 0.925), (290, 0.0039)], [(290, 0.0039), (290, 0.925)]]
)
def test_replicates_of_one_liquid_are_not_a_tie_line(read, first_rows):
    points = read(format_record(*format_liquid_blocks(first_rows, [(290, 0.922)]))).points
    assert [point.quantity for point in points] == ["cloud_point"] * (len(first_rows) + 1)


def test_near_critical_branches_are_tie_lines(read):
    branches = [[(300 - k, 0.5 + sign * 0.02 * k) for k in range(1, 6)] for sign in (1, -1)]
    assert [point.quantity for point in read(format_record(*format_liquid_blocks(*branches))).points] == ["lle"] * 5


def test_two_phases_named_liquid_are_not_a_bubble_point(read):
    solubility = format_block(T, [X], [(298, 0.015)], (1, 3), ("Liquid", "Liquid"), [(P, 101)])
    assert [point.quantity for point in read(format_record(solubility)).points] == ["cloud_point"]


@pytest.mark.parametrize("step", [1, -1])
def test_rows_on_either_side_of_an_azeotrope_are_not_paired_by_order(read, step):
    def read_pairs(vapours):
        liquid = format_block(T, [X], [(351.4, 0.8), (351.4, 0.98)][::step], constraints=[(P, 101.3)])
        vapour = format_block(
            T, [("Mole fraction", "Gas", 1)], [(351.4, y) for y in vapours], constraints=[(P, 101.3)]
        )
        return {point.x1: point.y1 for point in read(format_record(liquid, vapour)).points if point.has_vapour}

    assert read_pairs([0.978]) == {0.8: None, 0.98: None}
    assert read_pairs([0.978, 0.82]) == {0.8: 0.82, 0.98: 0.978}


@pytest.mark.parametrize("numbering", ["<nCompIndex>{}</nCompIndex>", "<RegNum><nCASRNum>{}</nCASRNum></RegNum>"])
def test_compound_numberings_are_independent(read, numbering):
    numbers = (2, 1) if "nCompIndex" in numbering else (141786, 64175)
    data_block, text = ISOBAR[0], format_record("BLOCK")
    for org_number, number in enumerate(numbers, 1):
        data_block = data_block.replace(format_reference(org_number), numbering.format(number))
        text = text.replace(format_reference(org_number), format_reference(org_number) + numbering.format(number))
    data = read(text.replace("BLOCK", data_block), "ethyl acetate,ethanol")
    assert [point.x1 for point in data.points] == [0.2, 0.5, 0.8]


def test_pure_vapour_pressures_near_the_mixture_rows_are_read(read):
    pure = format_block(
        T, [("Vapor or sublimation pressure, kPa", "Liquid")], [(280, 2.6), (351.4, 101.1)], members=(2,)
    )
    points = read(format_record(pure, ISOBAR[0])).points
    assert [(point.x1, point.temperature, point.pressure) for point in points[3:]] == [(0, 351.4, 101100)]


def test_uncertainties_are_read_as_standard_uncertainties(read):
    standard = format_element("PropUncertainty", format_element("nStdUncertValue", 0.1))
    expanded = format_element("CombinedUncertainty", format_element("nCombExpandUncertValue", 0.6))
    text = ISOBAR[0].replace("346.8</nPropValue>", f"346.8</nPropValue>{standard}")
    text = text.replace("345.0</nPropValue>", f"345.0</nPropValue>{expanded}")
    assert [point.uncertainty.temperature for point in read(format_record(text)).points] == [0.1, 0.3, None]


@pytest.mark.parametrize("components", [None, "ethyl acetate,ethanol"])
@pytest.mark.parametrize("as_directory", [True, False])
def test_malformed_records_in_an_archive_are_skipped(tmp_path, components, as_directory):
    valid = format_record(*ISOBAR[:2])
    texts = {"10.1016/cut": valid[:-50], "10.1016/negative": valid.replace("346.8", "-1"), "10.1021/valid": valid}
    for name, text in texts.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / f"{name}.xml").write_text(text)
        (tmp_path / f"{name}.json").write_text('{"Citation": {}}')
    request = FitRequest(tmp_path if as_directory else sorted(tmp_path.glob("*/*")), components=components)
    data = detect_domain(request).read_data(request)
    assert [series.points for series in data.series] == [3]
    assert [Path(row.file).name for row in data.skipped] == ["cut.xml", "negative.xml"]


def test_copy_of_a_record_counts_once(tmp_path):
    for name in ("record (1).xml", "record.xml"):
        (tmp_path / name).write_text(format_record(*ISOBAR[:2]))
    request = FitRequest(tmp_path)
    data = detect_domain(request).read_data(request)
    assert [series.points for series in data.series] == [3]
    assert ["is a copy of" in row.reason for row in data.skipped] == [True]


def create_fraction(phase, compound_number, measure="Mole fraction"):
    return measure, phase, compound_number


TERNARY = (1, 2, 3)
TERNARY_TIE_LINES = format_block(
    create_fraction(TWO_LIQUIDS[0], 2),
    [create_fraction(TWO_LIQUIDS[0], 1), create_fraction(TWO_LIQUIDS[1], 1), create_fraction(TWO_LIQUIDS[1], 2)],
    [(0.1, 0.6, 0.02, 0.03), (0.2, 0.9, 0.02, 0.03)],
    TERNARY,
    TWO_LIQUIDS,
    [(T, 298.15)],
)


def test_ternary_tie_lines_are_read_with_edges_from_another_record(tmp_path):
    (tmp_path / "ternary.xml").write_text(format_record(TERNARY_TIE_LINES))
    (tmp_path / "binary.xml").write_text(format_record(*ISOBAR[:2]))
    for components in (None, "ethyl acetate,ethanol,water"):
        data = read_fluid_data(FitRequest(tmp_path, components=components))
        points = sorted(data.points, key=lambda point: point.quantity)
        assert [(point.quantity, point.x, point.y) for point in points[:2]] == [
            ("lle", (0.6, 0.1, 0.3), (0.02, 0.03, 0.95)),
            ("vle", (0.2, 0.8, 0), (0.33, 0.67, 0)),
        ]
        assert ["sum to 1.1" in row.reason for row in data.skipped] == [True]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ((X, 0.2), (create_fraction("Liquid", 2), 0.3)),
        ((X, 0.2), (create_fraction("Liquid", 2, "Mass fraction"), 0.341675)),
        ((X, 0.2), (create_fraction("Liquid", 2, "Solvent: Mole fraction"), 0.375)),
        (
            (create_fraction("Liquid", 1, "Molality, mol/kg"), 8.76112),
            (create_fraction("Liquid", 3, "Solvent: Mass fraction"), 0.394584),
        ),
    ],
)
def test_ternary_blocks_are_joined_on_any_measures_of_composition(read, first, second):
    def format_ternary_block(properties, values):
        return format_block(first[0], properties, [(first[1], *values)], TERNARY, constraints=[(P, 101.3), second])

    vapour = format_ternary_block([create_fraction("Gas", 1), Y], [0.4, 0.35])
    (point,) = read(format_record(format_ternary_block([BOILING], [345.0]), vapour)).points
    assert (point.temperature, point.y) == (345, (0.4, 0.35, 0.25))
    assert point.x == pytest.approx((0.2, 0.3, 0.5), rel=1e-4)


def test_pure_vapour_pressures_and_densities_are_read(read):
    blocks = [
        format_block(T, [("Vapor or sublimation pressure, kPa", "Liquid")], [(298.15, 7.87)], (2,)),
        format_block(T, [("Mass density, kg/m3", "Liquid")], [(298.15, 785.1)], (2,)),
        format_block(T, [("Amount density, mol/m3", "Liquid")], [(298.15, 17230)], (2,), ["Liquid"], [(P, 1e4)]),
        format_block(T, [("Mass density, kg/m3", "Gas")], [(298.15, 0.15)], (2,)),
        format_block(
            T, [("Vapor or sublimation pressure, kPa", "Crystal")], [(150, 1e-6)], (2,), ["Crystal", "Gas"]
        ),
    ]
    data = read(format_record(*blocks))
    assert [(point.quantity, point.pressure, point.value) for point in data.points] == [
        ("vapour_pressure", None, 7870),
        ("liquid_density", None, 785.1),
        ("liquid_density", 1e7, pytest.approx(793.76, rel=1e-4)),
    ]
    assert len(data.skipped) == 2


def test_dew_points_infinite_dilution_and_solids_are_read(read):
    blocks = [
        format_block(Y, [BOILING], [(0.7, 348)], constraints=[(P, 101.3)]),
        format_block(T, [("Activity coefficient", "Liquid", 2)], [(330, 2.4)], constraints=[(X, 1)]),
        format_block(T, [("Activity coefficient", "Liquid", 2)], [(330, 1.2)], constraints=[(X, 0.5)]),
        format_block(T, [X], [(180, 0.3)], phases=["Liquid", "Crystal"]),
    ]
    assert [(p.quantity, p.x1, p.value, p.component_index) for p in read(format_record(*blocks)).points] == [
        ("dew_point", 0.3, None, None),
        ("gamma_infinite", 1, 2.4, 1),
        ("solid_solubility", 0.3, None, 0),
    ]


@pytest.mark.slow
def test_substance_that_only_the_record_knows_can_be_requested(read):
    text = format_record(TERNARY_TIE_LINES).replace("ethyl ethanoate", "1,3-qxzium abcate")
    data = read(text, "water + 1,3-qxzium abcate + ethanol")
    assert data.points[0].x == (0.3, 0.6, 0.1)


@pytest.mark.parametrize(
    ("tag", "count", "message"),
    [("a", 1_100_000, "XML elements"), ("NumValues", 20_001, "rows"), ("Variable", 101, "quantities")],
)
def test_size_is_checked_before_parsing(read, tag, count, message):
    with pytest.raises(gaopt.GaoptError, match=f"limit of [0-9,]+ {message}"):
        read(format_record("<not well formed", f"<{tag}/>" * count))


def test_binary_with_three_liquids_at_one_state_is_skipped(read):
    def format_cloud_points(rows):
        fraction = ("Mole fraction", TWO_LIQUIDS[0], 1)
        return format_block(T, [fraction], rows, phases=TWO_LIQUIDS, constraints=[(P, 101.3)])

    data = read(format_record(*ISOBAR, format_cloud_points([(298.15, x) for x in (0.12, 0.5, 0.88)])))
    assert {point.quantity for point in data.points} == {"vle"}
    assert any("needs a third component" in row.reason for row in data.skipped)
    binodal = format_cloud_points([(298.15, 0.12), (320, 0.5), (298.15, 0.88)])
    assert len(read(format_record(binodal)).points) == 3
