"""The liquid models, one per file, and the lookup of a model by its name or by the path of a user's file."""

import pkgutil
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType

from gaopt._alloys.phases.liquid import Liquid
from gaopt._core.errors import GaoptError, create_unknown_name_error
from gaopt._core.plugins import load_file, reject_missing_suffix


@cache
def get_liquid_models() -> dict[str, type[Liquid]]:
    """Return every direct subclass of `Liquid` in this package, by name."""
    for module in pkgutil.iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")
    models = (model for model in Liquid.__subclasses__() if model.__module__.startswith(__name__))
    return dict(sorted((model.name, model) for model in models))


def load_liquid_model(name: str) -> type[Liquid]:
    """Return the built-in model `name`, or the model in the Python file at the path `name`."""
    if name.lower().endswith(".py"):
        return _extract_model(load_file(Path(name)), name)
    if name not in get_liquid_models():
        reject_missing_suffix(name)
        raise create_unknown_name_error("liquid model", name, get_liquid_models())
    return get_liquid_models()[name]


@cache
def _extract_model(module: ModuleType, path: str) -> type[Liquid]:
    """Return the model that `module` defines, named `path` so that `load_liquid_model` finds it by its name."""
    classes = {value for value in vars(module).values() if isinstance(value, type)}
    models = [model for model in classes if model.__module__ == module.__name__ and issubclass(model, Liquid)]
    if len(models) != 1:
        raise GaoptError(
            f"{path}: it must define exactly one subclass of gaopt.thermo.Liquid, and has {len(models)}."
        )
    (model,) = models
    try:
        model.all_terms()
        model.address()
    except GaoptError as error:
        raise GaoptError(f"{path}: {error}") from error
    return type(model.__name__, (model,), {"name": path, "source_text": vars(module)["__gaopt_source__"]})
