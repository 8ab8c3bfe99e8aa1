"""A benchmark suite of genetic algorithms and global optimizers for thermodynamic parameter fitting.

The names in ``__all__`` and the modules ``gaopt.thermo`` and ``gaopt.fluids`` are public.
Whatever starts with an underscore is not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gaopt._core.version import __version__ as __version__

# Imported on first use, so that `gaopt --help` imports neither NumPy nor Numba.
_EXPORT_MODULES = {
    "Descent": "_bench.run.descent.base",
    "Fit": "_fit.result",
    "GaoptError": "_core.errors",
    "LocalSearch": "_bench.run.descent.local_search",
    "Objective": "_bench.run.objective",
    "Parameter": "_core.parameter",
    "Problem": "_core.problem",
    "Reference": "_core.parameter",
    "Result": "_bench.run.result",
    "RunFinished": "_bench.run.objective",
    "Runner": "_bench.run.runner",
    "Study": "_bench.results",
    "compare": "_bench.compare",
    "compiled": "_jit.compiler",
    "fit": "_fit.fit",
    "open_study": "_bench.results",
    "problem": "_core.loader",
    "record": "_bench.record",
    "run": "_bench.run.execute",
    "runner": "_bench.run.loader",
}
_MODULES = ("correlations", "fluids", "thermo")
__all__ = sorted(_EXPORT_MODULES)

if TYPE_CHECKING:
    from gaopt._bench.compare import compare as compare
    from gaopt._bench.record import record as record
    from gaopt._bench.results import Study as Study
    from gaopt._bench.results import open_study as open_study
    from gaopt._bench.run.descent.base import Descent as Descent
    from gaopt._bench.run.descent.local_search import LocalSearch as LocalSearch
    from gaopt._bench.run.execute import run as run
    from gaopt._bench.run.loader import runner as runner
    from gaopt._bench.run.objective import Objective as Objective
    from gaopt._bench.run.objective import RunFinished as RunFinished
    from gaopt._bench.run.result import Result as Result
    from gaopt._bench.run.runner import Runner as Runner
    from gaopt._core.errors import GaoptError as GaoptError
    from gaopt._core.loader import problem as problem
    from gaopt._core.parameter import Parameter as Parameter
    from gaopt._core.parameter import Reference as Reference
    from gaopt._core.problem import Problem as Problem
    from gaopt._fit.fit import fit as fit
    from gaopt._fit.result import Fit as Fit
    from gaopt._jit.compiler import compiled as compiled


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"gaopt.{name}")
    if name not in _EXPORT_MODULES:
        raise AttributeError(f"module 'gaopt' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"gaopt.{_EXPORT_MODULES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]
