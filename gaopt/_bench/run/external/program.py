"""Reading a runner file: the TOML file that names an external optimizer's command."""

import hashlib
import keyword
import os
import re
import shlex
import shutil
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from gaopt._bench.run.runner import Runner
from gaopt._core.decode import parse_toml, read_file_text
from gaopt._core.errors import GaoptError, create_unknown_name_error, format_location, quote_text
from gaopt._core.plugins import require_command_trust

OptionValue = bool | int | float | str
#: Text without control characters, which could add a line to the protocol or end an argument.
Text = Annotated[str, Field(pattern=r"^[^\x00-\x1f\x7f]*$")]
_HASH_LENGTH = 16
_OPTION_NAME = re.compile("[a-z][a-z0-9_]*")
_RESERVED_NAMES = {*dir(Runner), "name", "program", "self"}
_COMMAND_EXAMPLE = 'Write the program and each argument apart, as in command = ["julia", "optimizer.jl"].'


class _RunnerFile(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    command: Annotated[list[Text], Field(min_length=1)]
    name: Annotated[str, Field(pattern=r"^\w[\w.+-]*$")] | None = None
    description: str = "An external program."
    files: list[Text] | None = None
    timeout: Annotated[float, Field(gt=0, le=1e6)] = 60.0
    sees_residuals: bool = False
    needs_residuals: bool = False
    restarts: bool = True
    plans_by_budget: bool = False
    tuned_on: list[str] = []
    options: dict[str, Any] = {}


@dataclass(frozen=True)
class Program:
    """The content of a runner file."""

    #: The resolved path of the runner file. The program runs in its directory.
    path: Path
    #: The absolute path of the executable, and its arguments.
    command: tuple[str, ...]
    #: The seconds that the program may take between two evaluations.
    timeout: float
    description: str
    #: The class attributes of its runner.
    attributes: tuple[tuple[str, Any], ...]
    #: The name and default of each option.
    options: tuple[tuple[str, OptionValue], ...]
    #: The command as written, which does not depend on the directory.
    command_text: str
    #: The name as written, path and hash of each file that makes up the program.
    files: tuple[tuple[str, Path, str], ...]

    @property
    def hashes(self) -> dict[str, str]:
        """The hashes by which a study detects a change, by a description that an error message can quote."""
        definition = repr((self.command_text, self.attributes)).encode()
        hashes = {"its runner file": hashlib.sha256(definition).hexdigest()}
        hashes |= {f"the file {name}": digest for name, _, digest in self.files}
        return {part: digest[:_HASH_LENGTH] for part, digest in hashes.items()}

    def list_changed_files(self) -> list[str]:
        """Return the names of the files that have changed since the runner file was read."""
        return [name for name, path, digest in self.files if _hash_file(path) != digest]


def is_runner_file(path: Path) -> bool:
    """Return whether the TOML file at `path` has a `command`."""
    with suppress(GaoptError):
        return "command" in parse_toml(read_file_text(path), str(path))
    return False


def read_program(path: Path) -> Program:
    """Read and validate the runner file at `path`, subject to the current trust policy. Nothing is executed."""
    text = read_file_text(path)
    content = _validate_content(path, text)
    directory = path.resolve().parent
    program_name, *arguments = content.command
    # A name without a directory is looked up on PATH only, as in a shell.
    executable = shutil.which(
        os.path.join(directory, program_name) if os.path.dirname(program_name) else program_name
    )
    if executable is None:
        reason = _describe_missing_program(program_name, directory)
        raise GaoptError(f"{_locate_key(path, text, 'command')}: {reason}")
    executable = os.path.abspath(executable)
    file_names = content.files
    if file_names is None:
        file_names = [argument for argument in arguments if os.path.isfile(directory / argument)]
    paths = {program_name: Path(executable)} | {name: directory / name for name in file_names}
    files = tuple((name, file, _hash_file(file)) for name, file in paths.items())
    for name, _, digest in files:
        if not digest:
            raise GaoptError(
                f"{_locate_key(path, text, 'files')}: the file {quote_text(name)} cannot be read. Paths start from "
                "the runner file's directory."
            )
    attributes = content.model_dump(include={"sees_residuals", "needs_residuals", "restarts", "plans_by_budget"})
    attributes |= {"name": content.name or re.sub(r"[^\w.+-]", "-", path.stem), "tuned_on": tuple(content.tuned_on)}
    command_text = shlex.join(content.command)
    require_command_trust(path, repr(command_text), repr((text, [digest for *_, digest in files])).encode())
    return Program(
        path=path.resolve(),
        command=(executable, *arguments),
        timeout=content.timeout,
        description=content.description,
        attributes=tuple(attributes.items()),
        options=tuple(content.options.items()),
        command_text=command_text,
        files=files,
    )


def _validate_content(path: Path, text: str) -> _RunnerFile:
    table = parse_toml(text, str(path), _COMMAND_EXAMPLE)
    if "command" not in table:
        raise GaoptError(f"{path}: a runner file needs a `command`, above any [options]. {_COMMAND_EXAMPLE}")
    try:
        content = _RunnerFile.model_validate(table)
    except ValidationError as error:
        details = error.errors()[0]
        key = str(details["loc"][0])
        reason = f"{key} cannot be {quote_text(table[key])}: {details['msg'].replace('Input should', 'it must')}."
        if details["type"] == "extra_forbidden":
            reason = str(create_unknown_name_error("key", key, _RunnerFile.model_fields))
        elif key == "command":
            reason += f" {_COMMAND_EXAMPLE}"
        raise GaoptError(f"{_locate_key(path, text, key)}: {reason}") from None
    for key, value in content.options.items():
        location = _locate_key(path, text, key)
        if key in _RESERVED_NAMES or keyword.iskeyword(key):
            raise GaoptError(
                f"{location}: {key} is a reserved name. Rename the option, or move it above [options]."
            )
        if not _OPTION_NAME.fullmatch(key):
            raise GaoptError(f"{location}: name the option {quote_text(key)} with a to z, digits and underscores.")
        if not (isinstance(value, OptionValue) and str(value).isprintable()):
            raise GaoptError(f"{location}: the option {key} must be a number, true, false or one line of text.")
    return content


def _describe_missing_program(name: str, directory: Path) -> str:
    if os.path.isfile(directory / name):
        if os.access(directory / name, os.X_OK):
            return f"{quote_text(name)} is not on PATH. For the file in this directory, write ./{name}."
        return f"{quote_text(name)} is not executable. Run chmod +x on it, or put its interpreter before it."
    if " " in name:
        return f"there is no program {quote_text(name)}. {_COMMAND_EXAMPLE}"
    return f"there is no program {quote_text(name)}. Compile or install it. Paths start from {directory}."


def _locate_key(path: Path, text: str, key: str) -> str:
    """Return `path` with the line of `text` that sets `key`, if there is one."""
    pattern = re.compile(rf"""[\s\["']*{re.escape(key)}["'\s]*[=\]]""")
    lines = [number for number, line in enumerate(text.splitlines(), 1) if pattern.match(line)]
    return format_location(str(path), lines[:1])


def _hash_file(path: Path) -> str:
    """Return the SHA-256 hash of the regular file at `path`, or "" if it cannot be read."""
    with suppress(OSError):
        if path.is_file():
            status = path.stat()
            return _hash_file_version(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return ""


@lru_cache(maxsize=256)
def _hash_file_version(path: Path, *_version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
