"""Fit every recovery case, and print how much of its grid is wrong: `python -m tests.alloys.fit.survey [SEED]`."""

import sys
import time

from tests.alloys.fit import assessed, recovery


def survey(names, load, seed):
    right = {False: 0, True: 0}
    for name in names:
        table, truth = load(name)
        for boundaries_only in right:
            start_time = time.process_time()
            fit = recovery.fit_case(table, truth, boundaries_only, seed=seed)
            seconds, wrong = time.process_time() - start_time, recovery.compute_error_fraction(fit.system, truth)
            right[boundaries_only] += wrong <= recovery.MAX_ERROR_FRACTION
            rows, kinds = "boundaries" if boundaries_only else "all rows", [item.kind for item in fit.conflicts]
            print(f"{name:6} {rows:10} {wrong:6.1%} wrong {seconds:5.1f} s", *kinds, flush=True)
    print(f"Right, of {len(names)}: {right[False]} with all rows, {right[True]} from boundaries alone.\n")


def compiled(load):
    def case(name):
        table, truth = load(name)
        return recovery.simulate_three_sources(table), truth

    return case


if __name__ == "__main__":
    seed = int(sys.argv[1]) if len(sys.argv) > 1 else 0
    survey(sorted(path.stem for path in recovery.CASES.glob("*.csv")), recovery.load_case, seed)
    survey(sorted(assessed.SYSTEMS), assessed.case, seed)
    print("As three sources would report them:")
    survey(sorted(path.stem for path in recovery.CASES.glob("*.csv")), compiled(recovery.load_case), seed)
    survey(sorted(assessed.SYSTEMS), compiled(assessed.case), seed)
