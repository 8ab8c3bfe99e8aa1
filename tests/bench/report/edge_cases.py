"""A study with every kind of name and outcome that could break a report or an export."""

import math
from dataclasses import replace

from gaopt._core.problem import Parameter
from tests.bench.analysis.studies import make_problem, make_run, make_runs, make_study

SCRIPT = "<script>document.title='ran'</script>"
FORMULA = "=1+1"
PARENT_PATH = "../x"
MATHTEXT = r"$\frac$ 合金"
RUNNERS = [SCRIPT, FORMULA, PARENT_PATH, MATHTEXT]


def make_edge_case_study():
    unusual_problem = replace(
        make_problem(SCRIPT, reference=None), parameters=(Parameter(FORMULA, -2, 1, unit=SCRIPT),)
    )
    results = [
        *make_runs(PARENT_PATH, SCRIPT, [10, 20]),
        *make_runs(PARENT_PATH, FORMULA, [30, None]),
        *make_runs(PARENT_PATH, PARENT_PATH, ["unsupported"] * 2),
        make_run(PARENT_PATH, MATHTEXT, 0, [], 0, "crashed", message=SCRIPT),
        make_run(PARENT_PATH, MATHTEXT, 1, [(1, math.inf)], message="@SUM(1)"),
        make_run(SCRIPT, PARENT_PATH, 0, [(1, 3.0), (5, -2.0)], parameters={FORMULA: -1.5}),
    ]
    return make_study(results, [unusual_problem], sees_residuals=[PARENT_PATH])


def read_files(directory):
    return {
        path.relative_to(directory).as_posix(): path.read_bytes() for path in directory.rglob("*") if path.is_file()
    }
