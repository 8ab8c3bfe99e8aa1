"""Loading Python files as plug-in modules, and the trust check that precedes it.

A file that the user names in a command or a call is executed, and recorded in the user's trust store. A file that
a study file or a problem directory references is executed only if the store has it, or with `--trust`.
"""

import ast
import hashlib
import linecache
import logging
import os
import sys
import tokenize
import traceback
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from platformdirs import user_data_path

from gaopt._core.errors import GaoptError

TRUST_DIRECTORY_VARIABLE = "GAOPT_TRUST_DIR"


class _TrustPolicy(NamedTuple):
    #: The study file or problem.toml that references the files being loaded; None if the user named them.
    referrer: Path | None = None
    #: Whether `--trust` or `trust=True` was passed.
    trusts_all: bool = False
    #: Whether files that are loaded without a referrer are added to the trust store.
    records_files: bool = True


_DEFAULT_POLICY = _TrustPolicy()
_policy: ContextVar[_TrustPolicy] = ContextVar("trust_policy", default=_DEFAULT_POLICY)
#: The trust keys of this process. They apply even if the store is read-only.
_process_keys: set[Path] = set()


def get_builtin_directory(name: str) -> Path:
    """Return the directory `problems` or `runners`: inside the package in a wheel, next to it in a checkout."""
    package = Path(__file__).parents[1]
    installed = package / "builtin" / name
    return installed if installed.is_dir() else package.parent / name


def trust_plugins(trust: bool = True) -> AbstractContextManager[None]:
    """Return a context in which referenced files are executed and their hashes recorded, if `trust` is true."""
    return _override_policy(trusts_all=trust or _policy.get().trusts_all)


def restrict_plugins(referrer: Path | None) -> AbstractContextManager[None]:
    """Return a context in which `load_file` requires trust, because the file `referrer` chose the paths."""
    return _override_policy(referrer=referrer or _policy.get().referrer)


def skip_trust_recording() -> AbstractContextManager[None]:
    """Return a context for loading built-in files and temporary copies, which are not added to the trust store."""
    return _override_policy(records_files=False)


@contextmanager
def _override_policy(**changes: Any) -> Iterator[None]:
    token = _policy.set(_policy.get()._replace(**changes))
    try:
        yield
    finally:
        _policy.reset(token)


def load_file(path: Path) -> ModuleType:
    """Execute the Python file at `path` as a module, subject to the current trust policy."""
    source, policy = _read_source(path), _policy.get()
    if policy.referrer is not None:
        _require_trust(path, source, policy.referrer, policy.trusts_all)
    elif policy.records_files:
        _record_keys([_get_path_key(path), *_compute_content_keys(path, source)])
    return load_source(source, str(path.resolve()))


def load_builtin_file(path: Path) -> ModuleType:
    """Execute a Python file that is distributed with gaopt, without a trust check."""
    return load_source(_read_source(path), str(path.resolve()))


def require_command_trust(path: Path, command: str, content: bytes) -> None:
    """Apply the trust policy to the runner file at `path`, which starts `command`.

    `content` identifies the file and its program. It is trusted only at `path`, because the program may load
    anything from that directory.
    """
    policy, path_key = _policy.get(), _get_path_key(path)
    content_key = _get_store_entry("command", os.fsencode(path.resolve()) + b"\0" + content)
    if policy.referrer is None:
        _record_keys([path_key])
    elif not (_is_recorded(path_key) or _is_recorded(content_key)):
        if not policy.trusts_all:
            raise GaoptError(
                f"the command {command} of {path} was not run: {policy.referrer} references that file, and you "
                "have not named or trusted this version of it and of its program. It would run with your "
                "permissions. Check it, then repeat the command with --trust (trust=True in Python)."
            )
        logging.getLogger("gaopt").warning("Trusting the command %s of %s.", command, path)
        _record_keys([content_key])


def _read_source(path: Path) -> str:
    try:
        with tokenize.open(path) as file:
            return file.read()
    except (OSError, SyntaxError, UnicodeDecodeError) as error:
        raise GaoptError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}.") from error


def _require_trust(path: Path, source: str, referrer: Path, trusts_all: bool) -> None:
    """Raise GaoptError unless the user has named `path`, has trusted its content, or `trusts_all` is true."""
    content_keys = _compute_content_keys(path, source)
    if _is_recorded(content_keys[0]):
        return
    # The model of a problem directory is loaded from a temporary copy of the file next to `referrer`.
    original = referrer.with_name(path.name)
    if original.is_file() and _read_source(original) == source and not _find_sibling_modules(path, source):
        path = original
    if not _is_recorded(_get_path_key(path)):
        if not trusts_all:
            raise GaoptError(
                f"the Python file {path} was not run: {referrer} references it, and you have not named or trusted "
                "this version of it. It would run with your permissions. Read it, then repeat the command with "
                "--trust (trust=True in Python)."
            )
        logging.getLogger("gaopt").warning("Trusting the Python file %s, which %s references.", path, referrer)
    _record_keys(content_keys)


def _get_path_key(path: Path) -> Path:
    """Return the key that trusts every later version of the file at `path`."""
    return _get_store_entry("path", os.fsencode(path.resolve()))


def _compute_content_keys(path: Path, source: str) -> list[Path]:
    """Return the keys that trust `source` anywhere: with its sibling modules, and without any.

    A plug-in may add its own directory to sys.path, so a copy next to different modules is different code.
    """
    content = source.encode(errors="backslashreplace")
    siblings = repr(sorted(_find_sibling_modules(path, source).items())).encode()
    return [_get_store_entry("content", content + b"\0" + modules) for modules in (siblings, b"[]")]


def _find_sibling_modules(path: Path, source: str) -> dict[str, bytes]:
    """Return the content of each module in the directory of `path` that `source` imports, at any depth."""
    directory = path.resolve().parent
    modules: dict[str, bytes] = {}
    pending: list[str | bytes] = [source]
    while pending:
        for package in _list_imported_packages(pending.pop()) - {"gaopt"}:
            for file in [directory / f"{package}.py", *(directory / package).rglob("*.py")]:
                name = file.relative_to(directory).as_posix()
                if name not in modules and file.is_file():
                    modules[name] = file.read_bytes()
                    pending.append(modules[name])
    return modules


def _list_imported_packages(source: str | bytes) -> set[str]:
    names = []
    with suppress(SyntaxError, ValueError):  # Executing the file reports the error with its line.
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module:
                names.append(node.module)
    return {name.partition(".")[0] for name in names}


def _get_store_entry(kind: str, content: bytes) -> Path:
    """Return the path of an entry of the trust store. Entries are empty files, so writers need no lock."""
    directory = os.environ.get(TRUST_DIRECTORY_VARIABLE) or user_data_path("gaopt") / "trusted"
    return Path(directory, f"{kind}-{hashlib.sha256(content).hexdigest()}")


def _is_recorded(key: Path) -> bool:
    return key in _process_keys or os.path.isfile(key)


def _record_keys(keys: list[Path]) -> None:
    for key in set(keys) - _process_keys:
        _process_keys.add(key)
        with suppress(OSError):  # With a read-only home directory, the next process asks for --trust.
            key.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            key.touch()


def load_source(source: str, filename: str) -> ModuleType:
    """Execute `source` as a module. The module retains its source, so that it can be sent to a remote worker."""
    name = "gaopt_plugin_" + hashlib.sha256(f"{filename}\0{source}".encode()).hexdigest()[:16]
    if name in sys.modules:
        return sys.modules[name]
    module = ModuleType(name)
    vars(module).update(__file__=filename, __gaopt_source__=source)
    linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)
    sys.modules[name] = module
    try:
        with _override_policy(referrer=None):  # A file that trusted code names in a call is trusted too.
            exec(compile(source, filename, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == filename]
        line = lines[-1] if lines else getattr(error, "lineno", None) or 1
        reason = error.msg if isinstance(error, SyntaxError) else error
        raise GaoptError(
            f"{filename}, line {line}: {type(error).__name__}: {reason}{_suggest_fix(error, filename)}"
        ) from error
    return module


def _suggest_fix(error: BaseException, filename: str) -> str:
    if isinstance(error, ModuleNotFoundError) and error.name:
        directory = Path(filename).parent
        if (directory / f"{error.name}.py").is_file() or (directory / error.name).is_dir():
            return (
                f". A plug-in's directory is not on sys.path: install the module, or add {directory} to PYTHONPATH."
            )
    if isinstance(error, TypeError) and "non-frozen dataclass" in str(error):
        return ". Write @dataclass(frozen=True), and keep a search's state in local variables."
    return ""


def reject_missing_suffix(name: str) -> None:
    """Raise GaoptError if the unknown `name` is an existing Python file without its .py suffix."""
    if os.path.isfile(f"{name}.py"):
        raise GaoptError(f"{name} is not a built-in name. For your own file, write {name}.py.")


def get_plugin_source(module_name: str) -> tuple[str, str] | None:
    """Return the source and file name of the module `module_name`, or None if `load_source` did not create it."""
    names = vars(sys.modules[module_name]) if module_name in sys.modules else {}
    return (names["__gaopt_source__"], names["__file__"]) if "__gaopt_source__" in names else None
