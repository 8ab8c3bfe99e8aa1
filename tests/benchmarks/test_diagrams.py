"""Whole diagrams of published databases, against pycalphad's mapping. Both begin with the parsed file."""

import subprocess
import sys
from importlib.resources import files

import numpy as np
import pytest

from gaopt._alloys.phases.sublattice.table import build_table
from gaopt.thermo import System
from tests.benchmarks.timing import get_cpu_seconds, measure_call_seconds

pycalphad = pytest.importorskip("pycalphad")
DATABASES = files("pycalphad") / "tests/databases"
#: The file, the components, the phases of the assessment, the highest temperature, and the three-phase reactions.
SYSTEMS = {
    "cu-mg": ("COST507.tdb", ("Cu", "Mg"), ["LIQUID", "FCC_A1", "HCP_A3", "LAVES_C15", "CUMG2"], 1500, 3),
    "al-ni": ("alni_dupin_2001.tdb", ("Al", "Ni"), None, 2100, 6),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_diagram_against_pycalphad(track_time, benchmark, name):
    from pycalphad import variables as v
    from pycalphad.mapping import TielineStrategy

    file, components, phases, high, invariants = SYSTEMS[name]
    database, species = pycalphad.Database(str(DATABASES / file)), [*map(str.upper, components), "VA"]

    def compute_diagram():
        build_table.cache_clear()  # Each side builds its models anew.
        return System.from_tdb(DATABASES / file, components, phases).diagram(300, high)

    temperatures = [entry.temperature for entry in track_time(compute_diagram).reactions if len(entry.phases) == 3]
    assert len(temperatures) == invariants
    if benchmark.disabled:
        return
    before, started = (
        measure_call_seconds(compute_diagram, 3),
        get_cpu_seconds(),
    )  # Theirs takes long enough to be timed once.
    conditions = {v.N: 1, v.P: 101325, v.T: (300, high, 10), v.X(species[1]): (0, 1, 0.02)}
    strategy = TielineStrategy(database, species, phases or list(database.phases), conditions)
    strategy.do_map()
    peer_seconds, seconds = get_cpu_seconds() - started, (before + measure_call_seconds(compute_diagram, 3)) / 2
    benchmark.extra_info |= {
        "times_faster": peer_seconds / seconds,
        "seconds": seconds,
        "their_seconds": peer_seconds,
    }
    assert peer_seconds >= 10 * seconds
    peer_temperatures = [
        entry.ylim[0] for entry in strategy.get_invariant_data(v.X(species[1]), v.T) if np.ptp(entry.xlim) > 1e-3
    ]
    assert peer_temperatures and all(
        min(abs(entry - other) for other in temperatures) < 0.1 for entry in peer_temperatures
    )


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the memory from /proc")
def test_memory_of_the_command(benchmark, tmp_path):
    """With the largest of the files, and all its phases."""
    script = (
        "import sys; from gaopt._cli.main import main\n"
        "try: main(sys.argv[1:])\n"
        "finally: print(next(line for line in open('/proc/self/status') if 'VmHWM' in line))"
    )
    arguments = ["diagram", DATABASES / "COST507.tdb", "--components", "Cu,Mg", "--plot", tmp_path / "cu-mg.png"]
    command = [sys.executable, "-c", script, *arguments]
    process = benchmark.pedantic(subprocess.run, [command], {"capture_output": True, "text": True, "check": True})
    benchmark.extra_info["megabytes"] = int(process.stdout.split()[-2]) / 1000
    assert "eutectic" in process.stdout and benchmark.extra_info["megabytes"] < 1000
