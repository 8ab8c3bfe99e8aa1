"""Reading a user's file as bytes, text or TOML, within limits on its size and nesting depth."""

import math
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from gaopt._core.errors import GaoptError

MAX_BYTES = 20_000_000
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")

MAX_DEPTH = 32
_KEY_PART = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+"""
# tomllib's time and memory grow with the square of a dotted key's length, so long keys are rejected before parsing.
_LONG_KEY = re.compile(rf"(?:^|[\[{{,])[ \t]*+(?:{_KEY_PART}\.[ \t]*+){{{MAX_DEPTH}}}", re.MULTILINE)


def read_file_text(path: str | os.PathLike[str]) -> str:
    """Return the text of the file at `path`. A GaoptError names the file and the error."""
    try:
        return decode(read_bytes(Path(path)))[0]
    except GaoptError as error:
        raise GaoptError(f"{path}: {error}") from None


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise GaoptError("there is no such file. Check the path.") from None
    except (OSError, ValueError) as error:
        raise GaoptError(f"cannot be read: {getattr(error, 'strerror', error)}. Check the path.") from None
    check_size(len(content))
    return content


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise GaoptError(f"is larger than the limit of {MAX_BYTES // 10**6} MB. Keep only the measurements to fit.")


def decode(content: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """Return the text of `content`, and whether Windows-1252 was assumed. `encoding` replaces that code page."""
    from charset_normalizer import from_bytes

    # The library scores "ΔH" as less plausible than its Windows-1252 mojibake, so valid Unicode takes precedence
    # over its ranking, and no text is rejected for its score.
    preferred = ["utf_8", "utf_32", "utf_16"]
    last_resort = ["utf_16_le", "utf_16_be"]
    candidates = [*preferred, encoding or "cp1252", *last_resort]
    matches = from_bytes(content, cp_isolation=candidates, threshold=math.inf, preemptive_behaviour=False)
    for match in sorted(matches, key=lambda match: (match.encoding in last_resort) - (match.encoding in preferred)):
        text = str(match)
        # Almost any bytes are valid UTF-16 without a byte order mark, but only text has line breaks.
        if not _CONTROL_CHARACTER.search(text) and (match.encoding not in last_resort or "\n" in text):
            return text.lstrip("\ufeff").rstrip("\x1a"), encoding is None and match.encoding == "cp1252"
    if encoding:
        raise GaoptError(f"cannot be read as {encoding!r}. Correct --encoding, or save it as UTF-8.")
    raise GaoptError("is not a text file in Unicode or Windows-1252. Save it as UTF-8, or give --encoding.")


def parse_toml(text: str, file: str, hint: str = "") -> dict[str, Any]:
    """Parse `text`. An error message names `file`, and ends with `hint` if the syntax is invalid."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if match := _LONG_KEY.search(text):
        raise _create_depth_error(f"{file}, line {text.count(chr(10), 0, match.start()) + 1}")
    try:
        content = tomllib.loads(text)
    except RecursionError:
        raise _create_depth_error(file) from None
    except ValueError as error:  # Python also raises it for an integer of thousands of digits.
        advice = " Replace its no-break spaces with plain ones." if "\xa0" in text else ""
        raise GaoptError(f"{file}: this is not valid TOML. {error}.{advice} {hint}".rstrip()) from None
    containers: list[Any] = [content]
    for _ in range(MAX_DEPTH + 1):
        children: list[Any] = []
        for container in containers:
            children += container.values() if isinstance(container, dict) else container
        containers = [child for child in children if isinstance(child, dict | list)]
    if containers:
        raise _create_depth_error(file)
    return content


def _create_depth_error(location: str) -> GaoptError:
    return GaoptError(
        f"{location}: its lists or tables are nested more than {MAX_DEPTH} deep. Remove the extra levels."
    )
