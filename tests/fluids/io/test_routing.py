"""Which family of models a fit goes to, and the options that select or constrain it."""

from types import SimpleNamespace

import pytest
from click.testing import CliRunner

import gaopt
from gaopt._cli.main import main
from gaopt._core.domain import FitRequest
from gaopt._fluids import routing

TABLES = {
    "ethanol": "T (K),P (kPa)\n351.4,101.3",
    "ethanol,water": "T (K),P (kPa),x1,y1\n359.6,101.3,0.1,0.44\n354.7,101.3,0.3,0.575\n352.3,101.3,0.6,0.7",
    "methane,benzene": "T (K),P (kPa),x1,y1\n313,1000,0.02,0.97",
    "butane,ethanol": "T (K),P (MPa),x1,y1\n423,3.5,0.6,0.75",
    "water,propionic acid": "T (K),P (MPa),x1,y1\n483,1.9,0.9,0.93",
    "water,ethanol,toluene": "T (K),x1',x2',x1'',x2''\n298,0.9,0.09,0.01,0.05",
    "hydrogen,nitrogen,methane": "T (K),P (MPa),x1,x2,y1,y2\n110,3,0.02,0.3,0.8,0.17",
}


@pytest.fixture
def route(read_files, monkeypatch):
    """Return a function that gives the name of the task's class, without creating the task."""
    names = "FluidTask", "TernaryTask", "CubicTask", "PureTask"
    module = SimpleNamespace(**{name: lambda request, data, name=name: name for name in names})
    monkeypatch.setattr(routing, "import_module", lambda name: module)

    def route(components, model=None, **options):
        return read_files(TABLES[components], components, routing.create_fluid_task, model=model, options=options)

    return route


@pytest.mark.parametrize(
    ("components", "arguments", "expected"),
    [
        ("ethanol", {}, "PureTask"),
        ("ethanol", {"association": "2b"}, "PureTask"),
        ("ethanol,water", {}, "FluidTask"),
        ("ethanol,water", {"model": "peng-robinson"}, "CubicTask"),
        ("ethanol,water", {"mixing_rule": "wong-sandler"}, "CubicTask"),
        ("methane,benzene", {}, "CubicTask"),
        ("butane,ethanol", {}, "CubicTask"),
        ("butane,ethanol", {"model": "nrtl"}, "FluidTask"),
        ("butane,ethanol", {"vapour": "virial"}, "FluidTask"),
        ("water,propionic acid", {}, "FluidTask"),
        ("water,ethanol,toluene", {}, "TernaryTask"),
        ("water,ethanol,toluene", {"model": "uniquac"}, "TernaryTask"),
        ("hydrogen,nitrogen,methane", {}, "CubicTask"),
    ],
)
def test_family_follows_from_the_model_the_options_and_the_data(route, components, arguments, expected):
    assert route(components, **arguments) == expected


@pytest.mark.parametrize(
    ("components", "arguments", "message"),
    [
        ("ethanol", {"model": "nrtl"}, "for a mixture of two or three"),
        ("ethanol", {"model": "antoine", "association": "2B"}, "--association is for pc-saft"),
        ("ethanol,water", {"model": "pc-saft"}, "for a pure substance"),
        ("ethanol,water", {"association": "4C"}, "for a pure substance"),
        ("ethanol,water", {"model": "peng-robinson", "vapour": "ideal"}, "--vapour is for an activity model"),
        ("ethanol,water", {"vapour": "ideal", "mixing_rule": "wong-sandler"}, "does not apply with --vapour"),
        ("ethanol,water", {"vapour": "viral"}, "virial"),
    ],
)
def test_option_of_another_family_is_rejected(route, components, arguments, message):
    with pytest.raises(gaopt.GaoptError, match=message):
        route(components, **arguments)


def test_bounds_replace_those_of_the_named_parameters():
    request = FitRequest(None, bounds={"alpha": (0.1, 0.4), "alpha13": (0.2, 0.3), "g12": (0, 5)})
    parameters = [gaopt.Parameter(name, -1, 1) for name in ("alpha12", "alpha13", "g12", "g21")]
    limits = [(parameter.lower, parameter.upper) for parameter in request.apply_bounds(parameters)]
    assert limits == [(0.1, 0.4), (0.2, 0.3), (0, 5), (-1, 1)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--bounds g12=5", "NAME=LOW:HIGH"),
        ("--bounds g12=5:1", "the lower first"),
        ("--bounds g12=0:inf", "finite"),
        ("--bounds g12=0:1 --bounds g12=0:2", "twice"),
        ("--bounds g12=0:1 --fix g12=0", "both fixed and bounded"),
        ("--bounds k12=0:1 --model wilson", "k12, which is not fitted"),
        ("--bounds L0=0:1 --model redlich-kister", "bounds is for"),
        ("--vapour ideal --model redlich-kister", "vapour is for fluids"),
    ],
)
def test_invalid_option_exits_with_its_cause(tmp_path, arguments, message):
    (tmp_path / "data.csv").write_text(TABLES["ethanol,water"])
    command = [
        "fit",
        str(tmp_path / "data.csv"),
        "--components",
        "ethanol,water",
        "--jobs",
        "1",
        *arguments.split(),
    ]
    result = CliRunner().invoke(main, command, catch_exceptions=False)
    assert result.exit_code == 2 and message in result.stderr
