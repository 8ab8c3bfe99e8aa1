"""The exception for invalid input, and helpers that build its messages."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Integral

MAX_LISTED_ERRORS = 30
MAX_LISTED_LINES = 12
MAX_MESSAGE_LENGTH = 500
_MAX_QUOTED_LENGTH = 60


class GaoptError(ValueError):
    """Invalid input. The message names the cause and the fix; the command line prints it and exits with 2.

    Example:
        >>> import gaopt
        >>> try:
        ...     gaopt.runner("powel")
        ... except gaopt.GaoptError as error:
        ...     print(error)
        unknown runner 'powel'. Did you mean powell?
    """


class ErrorCollector:
    """Collects the errors in input files, so that a single GaoptError reports all of them.

    Line 0 stands for a whole file. A message that recurs in one file is reported once, with its line numbers.
    """

    def __init__(self) -> None:
        self._lines: dict[tuple[str, str], set[int]] = {}

    def __bool__(self) -> bool:
        return bool(self._lines)

    def add(self, file: str, line: int, message: str) -> None:
        """Record `message` for `line` of `file`."""
        self._lines.setdefault((file, message), set()).add(line)

    @contextmanager
    def collect_errors(self, file: str, line: int = 0) -> Iterator[None]:
        """Record a GaoptError from the block for `line` of `file`, and continue after the block."""
        try:
            yield
        except GaoptError as error:
            self.add(file, line, str(error))

    def raise_if_any(self) -> None:
        """Raise a GaoptError that lists the recorded errors by file and line, if there are any."""
        if not self:
            return
        file_order: dict[str, int] = {}
        for file, _ in self._lines:
            file_order.setdefault(file, len(file_order))
        errors = sorted(self._lines, key=lambda error: (file_order[error[0]], min(self._lines[error])))
        messages = []
        for file, message in errors[:MAX_LISTED_ERRORS]:
            location = format_location(file, self._lines[file, message])
            text = _truncate_text(message, MAX_MESSAGE_LENGTH)
            messages.append(f"{location}: {text}" if location else text)
        if len(errors) == 1:
            raise GaoptError(messages[0])
        if len(errors) > len(messages):
            messages.append(f"and {len(errors) - len(messages)} more.")
        raise GaoptError("\n  ".join([f"{len(errors)} errors in the data:", *messages]))


def create_unknown_name_error(kind: str, name: str, known: Iterable[str]) -> GaoptError:
    """Return the error for a misspelt `name`. It suggests the closest of `known`, or else lists all of them."""
    by_lower_case = {choice.lower(): choice for choice in known}
    matches = [by_lower_case[match] for match in get_close_matches(name.lower(), by_lower_case, cutoff=0.55)]
    if matches:
        return GaoptError(f"unknown {kind} {name!r}. Did you mean {' or '.join(matches)}?")
    return GaoptError(f"unknown {kind} {name!r}. Known: {', '.join(by_lower_case.values()) or 'none'}.")


def validate_integer(name: str, value: object, minimum: int, maximum: int | None = None) -> int:
    """Return `value` as an int if it is one from `minimum` to `maximum`. The error message calls it `name`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise GaoptError(f"{name} must be a whole number of {minimum} or more, not {value!r}.")
    if maximum is not None and int(value) > maximum:
        raise GaoptError(f"{name} must be at most {maximum:,}.")
    return int(value)


def quote_text(text: object) -> str:
    """Return `text` in quotes, truncated to a length that fits in an error message."""
    return repr(_truncate_text(str(text), _MAX_QUOTED_LENGTH))


def format_location(file: str, lines: Iterable[int], max_lines: int = MAX_LISTED_LINES) -> str:
    """Return a text such as "a.csv, lines 3, 4 and 9 more". Line 0, the whole file, is not listed."""
    numbers = sorted(set(lines) - {0})
    if not numbers:
        return file
    listed = ", ".join(map(str, numbers[:max_lines]))
    if len(numbers) > max_lines:
        listed += f" and {len(numbers) - max_lines} more"
    return f"{file}, {'line' if len(numbers) == 1 else 'lines'} {listed}"


def _truncate_text(text: str, max_length: int) -> str:
    return text if len(text) <= max_length else f"{text[: max_length - 3]}..."
