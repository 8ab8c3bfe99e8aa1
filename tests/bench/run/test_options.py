from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal

import pytest
from pydantic import Field

import gaopt
from gaopt import GaoptError
from gaopt._bench.run.runner import describe_options, format_label, parse_assignments


@dataclass(frozen=True)
class Tunable(gaopt.Runner):
    name = "tunable"
    size: Annotated[int | None, Field(ge=2, description="how many")] = 10
    rate: Annotated[float, Field(gt=0, le=1)] = 0.5
    warm_start: bool = False
    polish: Literal["none", "full"] = "full"
    window: tuple[float, float] = (0.0, 1.0)
    level: Literal[1, 2] = 1
    hook: Callable[[], None] | None = None

    def search(self, objective, rng): ...


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("size", "20", 20),
        ("size", "1e3", 1000),
        ("size", "None", None),
        ("rate", "1e-3", 0.001),
        ("warm-start", "true", True),
        ("polish", "none", "none"),
        ("window", "[0.25,1]", (0.25, 1.0)),
        ("level", "2", 2),
    ],
)
def test_text_is_converted_to_the_declared_type(key, text, value):
    result = getattr(gaopt.runner(Tunable, **{key: text}), key.replace("-", "_"))
    assert (result, type(result)) == (value, type(value))


@pytest.mark.parametrize(
    ("key", "value", "reason"),
    [
        ("size", "many", "integer"),
        ("size", 2.5, "integer"),
        ("size", "1", "greater than or equal to 2"),
        ("rate", "nan", "finite"),
        ("rate", "none", "number"),
        ("polish", "half", "'none' or 'full'"),
    ],
)
def test_invalid_value_error_names_option_and_constraint(key, value, reason):
    with pytest.raises(GaoptError, match=f"option {key} of tunable cannot be .*{reason}"):
        gaopt.runner(Tunable, **{key: value})


def test_unknown_option_error_suggests_closest_match():
    with pytest.raises(GaoptError, match="Did you mean size"):
        gaopt.runner(Tunable, sise=3)


def test_runner_instance_is_validated():
    with pytest.raises(GaoptError, match="option rate"):
        gaopt.runner(Tunable(rate=2))
    assert gaopt.runner(Tunable(size=3), rate=1) == Tunable(size=3, rate=1.0)


@pytest.mark.parametrize("text", ["size", "=3", ""])
def test_assignment_requires_key_and_equals_sign(text):
    with pytest.raises(GaoptError, match="KEY=VALUE"):
        parse_assignments([text])


def test_label_round_trips():
    runner = gaopt.runner("ga", xtol=1e-7, population=12, tournament=3)
    assert format_label(runner) == "ga:population=12:xtol=1e-07"
    assert gaopt.runner(format_label(runner)) == runner


def test_option_descriptions_include_bounds():
    described = {option["name"]: option for option in describe_options(Tunable())}
    assert described["size"] == {
        "name": "size",
        "type": "integer in [2, inf)|none",
        "default": 10,
        "description": "how many",
    }
    assert (described["rate"]["type"], described["polish"]["type"]) == ("number in (0, 1]", "none|full")
