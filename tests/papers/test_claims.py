import math

import numpy as np
import pytest

from gaopt._papers.reproduction import Claim, Correction, compare_row, compute_rounding_limits, summarize_claims


@pytest.mark.parametrize(
    ("computed", "correction", "status"),
    [
        (1.001, None, "agrees"),
        (1.0011, None, "differs"),
        (math.nan, None, "differs"),
        (1.0, Correction("unnecessary", printed=5.0), "agrees"),
        (2.0, Correction("fixes the value", printed=2.0), "misprint"),
        (2.0, Correction("fixes an input", computed=1.0), "misprint"),
        (2.0, Correction("does not fix", printed=3.0), "differs"),
    ],
)
def test_status_follows_from_the_tolerance(computed, correction, status):
    assert Claim("value", 1.0, computed, 0.001, correction=correction).status == status


def test_scaled_error_is_relative_to_the_tolerance():
    assert Claim("value", 1.0, 1.003, 0.002).scaled_error == pytest.approx(1.5)


def test_rounding_limits_of_a_line_through_two_points():
    # The intercept is the first value, and the slope the difference over 2.
    assert compute_rounding_limits(np.array([[1.0, 0.0], [1.0, 2.0]]), [0.1, 0.3]) == pytest.approx([0.1, 0.2])


def test_summary_shows_the_worst_agreeing_value_and_hides_no_failure():
    claims = compare_row("row", "abcdefg", [0.0] * 7, [0.1, 0.9, 5, 0.2, 0.3, 0.4, 7], 1.0)
    assert [title for title, _ in summarize_claims(claims)] == ["row, b (worst of 5)", "row, c", "row, g"]
