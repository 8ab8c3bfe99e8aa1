"""What a run depends on: the source code of its runner and problem, the library versions and the hardware.

Source hashes include the user modules that the code imports, and ignore comments, docstrings and formatting. They
are computed without executing any code. Anything else (data files, environment variables, binaries) is detected by
`replay`.
"""

import ast
import hashlib
import inspect
import json
import os
import platform
import re
import sys
import sysconfig
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from importlib.machinery import PathFinder
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

from gaopt._bench.run.external.runner import ExternalRunner
from gaopt._bench.run.runner import Runner, get_options
from gaopt._core.plugins import get_plugin_source
from gaopt._core.version import __version__

_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))
_HASH_LENGTH = 16
_MAX_LISTED_PARTS = 5
#: The key of a plug-in's own file. Keys are stored in studies, so they must not change.
_PLUGIN_FILE_KEY = "its file"

_LIBRARIES = ("numpy", "scipy", "numba", "deap", "pygmo")
HARDWARE_KEYS = ("system", "processor", "cores")


class SourceHashes(NamedTuple):
    #: The hash of each file, module or definition, by a description that an error message can quote.
    parts: dict[str, str]
    #: The installed packages that the code imports. A study records their versions.
    libraries: frozenset[str] = frozenset()


class _ParsedSource(NamedTuple):
    digest: str
    imports: tuple[str, ...]
    variables: frozenset[str]


def hash_json(value: Any) -> str:
    """Return the SHA-256 hash of the JSON form of `value`."""
    return hashlib.sha256(json.dumps(value, default=to_json_value).encode()).hexdigest()


def to_json_value(value: Any) -> Any:
    """Convert a `value` that JSON cannot represent to one that is identical in every process."""
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    return value.tolist() if hasattr(value, "tolist") else re.sub(" at 0x[0-9a-fA-F]+", "", str(value))


def describe_source_change(old: Mapping[str, str], new: Mapping[str, str]) -> str:
    """Name the parts whose hashes differ between `old` and `new`, or return "".

    A part that only one of them has is not a change: the code that imports it would differ too.
    """
    changed = [part for part in new if part in old and old[part] != new[part]]
    return f"its code: {', '.join(changed[:_MAX_LISTED_PARTS])}" if changed else ""


def differ_only_in_comments(old: Mapping[str, str], new: Mapping[str, str]) -> bool:
    """Return whether the files of two problem directories differ, but only in a model's comments or formatting."""
    if old == new or old.keys() != new.keys():
        return False
    for name, text in new.items():
        is_same_code = is_python_file(name) and _parse_source(old[name]).digest == _parse_source(text).digest
        if old[name] != text and not is_same_code:
            return False
    return True


def is_python_file(name: str) -> bool:
    return name.lower().endswith(".py")


def hash_runner_sources(runner: Runner) -> SourceHashes:
    """Hash the class of `runner`, the functions among its options, and its `requires` modules."""
    if isinstance(runner, ExternalRunner):
        return SourceHashes(runner.program.hashes)
    hasher = _SourceHasher(user_package=type(runner).__module__.partition(".")[0])
    for value in (type(runner), *get_options(runner).values()):
        hasher.add_object(value)
    for module in runner.requires:
        hasher.add_module(module, Path())
    parts, libraries = hasher.get_hashes()
    return SourceHashes(parts | {"its class name": type(runner).__name__}, libraries)


def hash_problem_sources(function: Any, files: Mapping[str, str]) -> SourceHashes:
    """Hash a problem's `function` (or None), and the modules that a model among its `files` imports."""
    hasher = _SourceHasher()
    hasher.add_object(function)
    for name, text in files.items():
        if is_python_file(name):  # The problem's fingerprint covers this file itself.
            hasher.add_imports(_parse_source(text), Path())
    return hasher.get_hashes()


class _SourceHasher:
    """Collects source hashes. `user_package` is treated as user code even if it is installed."""

    def __init__(self, user_package: str = "") -> None:
        self._user_package = user_package
        self._parts: dict[str, str] = {}
        self._libraries: set[str] = set()
        self._visited_modules = {"__main__"}
        self._visited_objects: dict[int, Any] = {}

    def get_hashes(self) -> SourceHashes:
        parts = {part: digest[:_HASH_LENGTH] for part, digest in self._parts.items()}
        return SourceHashes(parts, frozenset(self._libraries))

    def add_object(self, value: Any) -> None:
        """Add the source of a module, class, function or callable wrapper, or of the class of any other `value`."""
        if id(value) in self._visited_objects:
            return
        self._visited_objects[id(value)] = value
        if isinstance(value, ModuleType):
            self.add_module(value.__name__, Path())
        elif isinstance(value, partial):
            self.add_object(value.func)
        elif isinstance(value, MethodType):
            self.add_object(value.__self__)
        elif isinstance(value, FunctionType):
            self._add_function(value)
        elif isinstance(value, type):
            self._add_class(value)
        else:
            self.add_object(type(value))
        if callable(value) and not isinstance(value, type):
            self.add_object(inspect.getattr_static(value, "__wrapped__", None))

    def add_imports(self, source: _ParsedSource, directory: Path) -> None:
        for name in source.imports:
            self.add_module(name, directory)

    def add_module(self, name: str, directory: Path) -> None:
        """Add the user module `name`, its parent packages and their imports.

        `directory` holds the importing file, which may add it to sys.path only at run time.
        """
        pending = [(name, directory)]
        while pending:
            for module, path in self._find_user_modules(*pending.pop()):
                if module in self._visited_modules:
                    continue
                self._visited_modules.add(module)
                package = module if path.stem == "__init__" else module.rpartition(".")[0]
                with suppress(OSError):
                    source = _parse_source(path.read_bytes(), package)
                    self._parts[f"the module {module}"] = source.digest
                    pending += [(imported, path.parent) for imported in source.imports]

    def _add_class(self, cls: type) -> None:
        for base in cls.__mro__:
            self._add_defining_file(base.__module__)
            if base.__module__ == "__main__":
                for member in vars(base).values():
                    if callable(member):
                        self.add_object(member)

    def _add_function(self, function: FunctionType) -> None:
        """Add the file of `function`. In a script or notebook, add only its definition and what that references."""
        module = function.__globals__.get("__name__", "")
        self._add_defining_file(module)
        if module != "__main__" or function.__name__ == "<lambda>":  # A lambda's source is its whole line.
            return
        with suppress(OSError):  # Code from exec() or the interactive prompt has no source.
            source = _parse_source(textwrap.dedent(inspect.getsource(function)))
            self._parts[f"the function {function.__qualname__}"] = source.digest
            self.add_imports(source, Path(function.__code__.co_filename).parent)
            for name in sorted(source.variables & function.__globals__.keys()):
                self.add_object(function.__globals__[name])

    def _add_defining_file(self, module: str) -> None:
        if plugin := get_plugin_source(module):
            text, filename = plugin
            if module not in self._visited_modules:
                self._visited_modules.add(module)
                source = _parse_source(text)
                key = f"the file {Path(filename).name}" if _PLUGIN_FILE_KEY in self._parts else _PLUGIN_FILE_KEY
                self._parts[key] = source.digest
                self.add_imports(source, Path(filename).parent)
        elif module and module not in self._visited_modules:
            self.add_module(module, Path())

    def _find_user_modules(self, name: str, directory: Path) -> Iterator[tuple[str, Path]]:
        """Yield the name and file of the module `name` and of its parent packages, if they are user code."""
        module, *submodules = name.split(".")
        package = module
        if package == "gaopt":
            return
        try:
            spec = find_spec(package) or PathFinder.find_spec(package, [str(directory)])
        except (ImportError, ValueError):
            return
        while spec:
            if spec.has_location and spec.origin:
                if not self._is_user_file(package, Path(spec.origin)):
                    return
                yield module, Path(spec.origin)
            if not (submodules and spec.submodule_search_locations):
                return
            # A dotted name would make a namespace package look up its parent in sys.modules.
            spec = PathFinder.find_spec(submodules[0], list(spec.submodule_search_locations))
            module += f".{submodules.pop(0)}"

    def _is_user_file(self, package: str, path: Path) -> bool:
        if package == self._user_package:
            return True
        if {"site-packages", "dist-packages"}.intersection(path.parts):
            self._libraries.add(package)
            return False
        return not (package in sys.stdlib_module_names and path.is_relative_to(_STANDARD_LIBRARY))


@lru_cache(maxsize=256)
def _parse_source(text: str | bytes, package: str = "") -> _ParsedSource:
    """Parse Python source. `package` is the base of its relative imports."""
    try:
        tree = ast.parse(text)
    except (SyntaxError, ValueError):  # A compiled extension, or a file that fails when it is executed.
        content = text if isinstance(text, bytes) else text.encode()
        return _ParsedSource(hashlib.sha256(content).hexdigest(), (), frozenset())
    imports: list[str] = []
    variables = set()
    for node in ast.walk(tree):
        for block in ("body", "orelse", "finalbody"):
            if isinstance(statements := getattr(node, block, None), list):
                statements[:] = [statement for statement in statements if not _is_no_op(statement)]
        match node:
            case ast.Name(id=name):
                variables.add(name)
            case ast.Import(names=aliases):
                imports += [alias.name for alias in aliases]
            case ast.ImportFrom(module=module, names=aliases, level=level):
                with suppress(ImportError):
                    base = resolve_name("." * level + (module or ""), package)
                    imports += [base, *(f"{base}.{alias.name}" for alias in aliases)]  # A member can be a module.
            case ast.Call(
                func=ast.Name(id="import_module" | "__import__") | ast.Attribute(attr="import_module"),
                args=[ast.Constant(value=str(name)), *_],
            ):
                imports.append(name)
    digest = hashlib.sha256(ast.unparse(tree).encode(errors="backslashreplace")).hexdigest()
    return _ParsedSource(digest, tuple(imports), frozenset(variables))


def _is_no_op(statement: ast.AST) -> bool:
    is_docstring = isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
    return is_docstring or isinstance(statement, ast.Pass)


def get_core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def describe_environment(modules: Iterable[str]) -> dict[str, str]:
    """Return the hardware, and the versions of gaopt, Python, the core libraries and `modules`."""
    versions = {"gaopt": __version__, "python": platform.python_version()}
    for package in dict.fromkeys([*_LIBRARIES, *sorted(module.partition(".")[0] for module in modules)]):
        try:
            versions[package] = version(package)
        except PackageNotFoundError:
            if module_version := getattr(sys.modules.get(package), "__version__", None):
                versions[package] = str(module_version)
    system = f"{platform.system()} {platform.machine()}"
    return versions | {"system": system, "processor": _get_processor_name(), "cores": str(os.cpu_count())}


def list_environment_differences(environments: Sequence[dict[str, str]], ignored: Sequence[str] = ()) -> list[str]:
    """Describe each key outside `ignored` whose value varies, as in `scipy 1.16.0 and 1.17.0`."""
    values_by_key: dict[str, dict[str, None]] = {}
    for environment in environments:
        for key, value in environment.items():
            if key not in ignored:
                values_by_key.setdefault(key, {})[value] = None
    return [f"{key} {' and '.join(values)}" for key, values in values_by_key.items() if len(values) > 1]


def _get_processor_name() -> str:
    with suppress(OSError):
        if match := re.search(r"^model name\s*: (.+)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE):
            return match[1]
    return platform.processor() or platform.machine()
