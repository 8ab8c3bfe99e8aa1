"""Output files: the overwrite rule, all-or-nothing writes and safe file names.

An existing file is replaced only if it is byte for byte as gaopt wrote it, or if `overwrite` is set. A hidden
manifest beside each output, `.gaopt-KIND`, records the SHA-256 digests that decide this.
"""

import hashlib
import json
import logging
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

from gaopt._core.errors import GaoptError

_MANIFEST_VERSION = 1
_MAX_LISTED_FILES = 5
_IMAGE_SUFFIXES = (".png", ".svg", ".pdf")
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d")
_FILE_SUFFIX = re.compile(r"\.(csv|tsv|txt|dat|md|tex|json|xlsx?|html?|pdf|png|svg|zip|gz|xz)", re.IGNORECASE)
_logger = logging.getLogger("gaopt")


class OverwriteError(GaoptError):
    """An output would replace a file that the overwrite rule protects."""


def make_safe_stem(name: str) -> str:
    """Return `name` if it is valid on every file system, else its letters, a plus sign and its hash."""
    letters = re.sub(r"[^a-z0-9_]+", "-", name.lower())[:40].strip("-")
    if name and letters == name and not _WINDOWS_DEVICE.fullmatch(name):
        return name
    return f"{letters or 'x'}+{hashlib.sha256(name.encode(errors='backslashreplace')).hexdigest()[:10]}"


def check_directory_name(directory: Path) -> None:
    """Reject a new `directory` whose suffix shows that a file was intended."""
    if _FILE_SUFFIX.fullmatch(directory.suffix) and not directory.exists():
        raise GaoptError(
            f"{directory} is the name of a file, but this writes a directory. Leave out {directory.suffix}."
        )


def get_image_format(path: Path) -> str:
    """Return "png", "svg" or "pdf" from the suffix of `path`, and reject any other suffix."""
    if path.suffix.lower() not in _IMAGE_SUFFIXES:
        raise GaoptError(f"{path}: a plot's name must end in .png, .svg or .pdf.")
    return path.suffix.lower().removeprefix(".")


def check_output_file(path: Path, *, overwrite: bool = False, inputs: Iterable[Path] = ()) -> None:
    """Raise if `path` cannot be written, is protected or is one of `inputs`. Call it before a long computation."""
    target = _resolve_link(path)
    check_output_directory(target.parent, _get_file_kind(target), [target.name], overwrite=overwrite, inputs=inputs)


def check_output_directory(
    directory: Path, kind: str, names: Iterable[str], *, overwrite: bool = False, inputs: Iterable[Path] = ()
) -> None:
    """Apply `check_output_file` to the files `names` of the output `kind` in `directory`."""
    unmodified = _find_unmodified_files(directory, kind)
    existing_inputs = [path for path in inputs if os.path.isfile(path)]
    for name in names:
        _check_target(directory, name, is_replaceable=overwrite or name in unmodified)
        path = directory / name
        if not overwrite and path.exists() and any(path.samefile(source) for source in existing_inputs):
            raise OverwriteError(
                f"{path} is in the way: it is also an input. Nothing was written. Choose another name, or pass "
                "--overwrite (overwrite=True) to replace it."
            )


def write_file(path: Path, content: bytes, *, overwrite: bool = False) -> None:
    """Write `content` to `path` atomically, under the overwrite rule."""
    with write_atomically(overwrite=overwrite) as transaction:
        transaction.add_file(path, content)


@contextmanager
def stage_file(path: Path, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary path with the suffix of `path`, then move that file to `path` under the overwrite rule."""
    target = _resolve_link(path)
    with stage_directory(target.parent, _get_file_kind(target), overwrite=overwrite) as staging_directory:
        temporary = staging_directory / path.name
        yield temporary
        temporary.replace(staging_directory / target.name)


@contextmanager
def stage_directory(directory: Path, kind: str, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield an empty directory, then move all of its files into `directory` under the overwrite rule, or none.

    Unmodified files of an earlier output of the same `kind` are removed if the new output no longer has them.
    """
    with write_atomically(overwrite=overwrite) as transaction:
        yield transaction.stage_directory(directory, kind)


@contextmanager
def write_atomically(*, overwrite: bool = False) -> Iterator["OutputTransaction"]:
    """Yield a transaction and commit it. After any error, every output is as it was before."""
    with ExitStack() as cleanup:
        transaction = OutputTransaction(overwrite, cleanup)
        yield transaction
        transaction.commit()


@dataclass
class _StagedOutput:
    directory: Path
    kind: str
    #: The new files, and the files that they replace until the transaction ends.
    staging_directory: Path
    backup_directory: Path
    names: list[str] = field(default_factory=list)
    stale_names: list[str] = field(default_factory=list)


class OutputTransaction:
    """Files and directories that are written together. Create one with `write_atomically`."""

    def __init__(self, overwrite: bool, cleanup: ExitStack) -> None:
        self._overwrite = overwrite
        self._cleanup = cleanup
        self._outputs: list[_StagedOutput] = []

    def add_file(self, path: Path, content: bytes) -> None:
        """Stage `content` for `path`. A symbolic link stays a link, and its target is written."""
        target = _resolve_link(path)
        with _name_failed_file(path):
            (self.stage_directory(target.parent, _get_file_kind(target)) / target.name).write_bytes(content)

    def add_directory(self, directory: Path, kind: str, contents: Mapping[str, bytes]) -> None:
        """Stage `contents`, a mapping from file name to bytes, as the output `kind` in `directory`."""
        staging_directory = self.stage_directory(directory, kind)
        for name, content in contents.items():
            with _name_failed_file(directory / name):
                (staging_directory / name).write_bytes(content)

    def stage_directory(self, directory: Path, kind: str) -> Path:
        """Return an empty directory whose files become the output `kind` in `directory`."""
        if directory.exists() and not directory.is_dir():
            raise GaoptError(f"{directory} is a file: give a directory to write into.")
        with _name_failed_file(directory):
            self._create_directory(directory)
            temporary = self._cleanup.enter_context(create_staging_directory(directory))
            output = _StagedOutput(directory, kind, temporary / "new", temporary / "old")
            output.staging_directory.mkdir()
            output.backup_directory.mkdir()
        self._outputs.append(output)
        return output.staging_directory

    def commit(self) -> None:
        """Check every staged file, then move all of them into position and log which were replaced."""
        for output in self._outputs:
            self._prepare_output(output)
        check_distinct_paths(output.directory / name for output in self._outputs for name in output.names)
        messages = [_describe_changes(output) for output in self._outputs]
        with ExitStack() as rollback:
            for output in self._outputs:
                self._install_output(output, rollback)
            rollback.pop_all()
        for message in filter(None, messages):
            _logger.warning(message)

    def _create_directory(self, directory: Path) -> None:
        """Create `directory` and its parents. Those that stay empty are removed when the transaction ends."""
        for path in (*reversed(directory.parents), directory):
            if not path.is_dir():
                path.mkdir(exist_ok=True)
                self._cleanup.callback(_remove_if_empty, path)

    def _prepare_output(self, output: _StagedOutput) -> None:
        """Apply the overwrite rule to `output`, and stage its manifest."""
        directory, staging_directory = output.directory, output.staging_directory
        digests = {}
        for path in sorted(staging_directory.rglob("*")):
            if path.is_file():
                digests[path.relative_to(staging_directory).as_posix()] = _compute_digest(path)
        unmodified = _find_unmodified_files(directory, output.kind)
        for name, digest in digests.items():
            _check_target(
                directory, name, self._overwrite or name in unmodified or _has_digest(directory, name, digest)
            )
        output.names = list(digests)
        # Files of another type stay: a manuscript may use the PDF figures of an earlier report.
        suffixes = {Path(name).suffix for name in digests}
        retained = {name: digest for name, digest in unmodified.items() if Path(name).suffix not in suffixes}
        output.stale_names = sorted(unmodified.keys() - digests.keys() - retained.keys())
        manifest = json.dumps({"version": _MANIFEST_VERSION, "files": retained | digests})
        with _name_failed_file(directory / next(iter(digests), "")):
            (staging_directory / _get_manifest_name(output.kind)).write_text(manifest, encoding="utf-8")

    def _install_output(self, output: _StagedOutput, rollback: ExitStack) -> None:
        """Move the files of `output` into position, and record in `rollback` how to undo each move."""
        for index, name in enumerate((*output.stale_names, *output.names, _get_manifest_name(output.kind))):
            source, target = output.staging_directory / name, output.directory / name
            with _name_failed_file(target):
                self._create_directory(target.parent)
                if target.is_file():
                    backup = target.replace(output.backup_directory / str(index))
                    rollback.callback(backup.replace, target)
                    with suppress(OSError):  # A stale file has no source, and some file systems have no modes.
                        shutil.copymode(backup, source)
                if name not in output.stale_names:
                    source.replace(target)
                    rollback.callback(target.unlink)


def check_distinct_paths(paths: Iterable[Path]) -> None:
    """Raise if two of the output `paths` are the same file."""
    seen = set()
    for path in paths:
        real_path = os.path.normcase(os.path.realpath(path))
        if real_path in seen:
            raise GaoptError(f"{path} is named for two outputs. Give each output its own path.")
        seen.add(real_path)


@contextmanager
def create_staging_directory(directory: Path) -> Iterator[Path]:
    """Yield a temporary directory inside `directory`, so that moving a file out of it is atomic."""
    directory.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=directory, prefix=".gaopt-") as temporary:
        yield Path(temporary)


@contextmanager
def translate_write_errors(path: Path) -> Iterator[None]:
    """Turn an OSError into a GaoptError that names `path`, the output as the user gave it."""
    try:
        yield
    except OSError as error:
        raise GaoptError(
            f"{path} cannot be written ({error.strerror or error}): check the path, its permissions and the free "
            "disk space, or choose another path."
        ) from error


@contextmanager
def _name_failed_file(path: Path) -> Iterator[None]:
    """Make an OSError name `path`. It would name a temporary file, or on a full disk no file at all."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error


def _check_target(directory: Path, name: str, is_replaceable: bool) -> None:
    path = directory / name
    if not _is_inside(directory, name):
        raise GaoptError(f"{path} leads out of {directory}: remove the link, or choose another directory.")
    if os.path.lexists(path) and not path.is_file():
        raise GaoptError(f"{path} is not a file. Give the name of a file to write.")
    parent = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise GaoptError(f"{path} cannot be written: {parent} is not a writable directory. Choose another path.")
    if path.is_file() and path.stat().st_size > 0 and not is_replaceable:
        raise OverwriteError(
            f"{path} is in the way: gaopt did not write it, or it has changed since. Nothing was written. "
            "Move it, choose another name, or pass --overwrite (overwrite=True) to replace it."
        )


def _describe_changes(output: _StagedOutput) -> str:
    """Return a message that lists the existing files that `output` replaces or removes."""
    replaced = [name for name in output.names if (output.directory / name).is_file()]
    lines = []
    for label, names in (("replaced", replaced), ("removed", output.stale_names)):
        listed = [str(output.directory / name) for name in names[:_MAX_LISTED_FILES]]
        if len(names) > len(listed):
            listed.append(f"and {len(names) - len(listed)} more")
        if listed:
            lines.append(f"{label}: {', '.join(listed)}")
    return "\n".join(lines)


def _find_unmodified_files(directory: Path, kind: str) -> dict[str, str]:
    """Return the name and digest of each file of the output `kind` that is still as gaopt wrote it."""
    try:
        manifest = json.loads((directory / _get_manifest_name(kind)).read_text(encoding="utf-8"))
        digests = dict(manifest["files"]) if manifest["version"] == _MANIFEST_VERSION else {}
    except (OSError, ValueError, KeyError, TypeError):
        return {}  # Without a readable manifest, every existing file is protected.
    return {name: digest for name, digest in digests.items() if _has_digest(directory, name, digest)}


def _get_manifest_name(kind: str) -> str:
    return f".gaopt-{kind}"


def _get_file_kind(path: Path) -> str:
    """Return the output kind of a single file: its name, unless that could be a directory's kind or is too long."""
    if path.suffix and len(os.fsencode(path.name)) < 200:
        return path.name
    return make_safe_stem(f"file {path.name}")


def _resolve_link(path: Path) -> Path:
    if os.path.lexists(path) and not path.is_symlink() and not path.is_file():
        raise GaoptError(f"{path} is not a file. Give the name of a file to write.")
    return Path(os.path.realpath(path)) if path.is_symlink() else path


def _remove_if_empty(directory: Path) -> None:
    with suppress(OSError):
        directory.rmdir()


def _is_inside(directory: Path, name: str) -> bool:
    return Path(os.path.realpath(directory / name)).is_relative_to(os.path.realpath(directory))


def _has_digest(directory: Path, name: str, digest: str) -> bool:
    path = directory / name
    return _is_inside(directory, name) and path.is_file() and _compute_digest(path) == digest


def _compute_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
