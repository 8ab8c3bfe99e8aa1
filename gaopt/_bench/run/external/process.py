"""The process of an external optimizer: its streams, its timeout, and its end with all its descendants."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, cast

_MAX_LINE_BYTES = 1_000_000
#: Standard error is forwarded up to this size in each search, and this much of its end is quoted after a failure.
_MAX_FORWARDED_BYTES, _QUOTED_BYTES = 100_000, 300
_POLL_SECONDS = 0.05
#: The time that a program has to exit, after one of its streams is closed.
_EXIT_SECONDS = 0.5
# Kills the process group $1 once its input closes, which also happens when gaopt itself is killed.
_GUARD_SCRIPT = 'read -r line; kill -s KILL -- "-$1"'


class ProgramError(Exception):
    """The external program has failed, or has broken the protocol."""


class ProgramExited(Exception):
    """The external program has ended its search with exit code 0."""


class ProgramProcess:
    """Line-based access to a running program, which a watchdog thread kills `timeout` seconds after a reply."""

    def __init__(self, process: "subprocess.Popen[bytes]", timeout: float) -> None:
        self._process, self._timeout = process, timeout
        self._input, self._output = cast(IO[bytes], process.stdin), cast(IO[bytes], process.stdout)
        self._deadline = time.monotonic() + timeout
        self._has_timed_out = False
        self._error_tail = b""
        self._is_closed = threading.Event()
        self._watchdog = threading.Thread(target=self._enforce_timeout, daemon=True)
        self._error_reader = threading.Thread(target=self._forward_errors, args=[process.stderr], daemon=True)
        self._watchdog.start()
        self._error_reader.start()

    def read_line(self) -> bytes:
        """Return the next line of the program's standard output."""
        line = self._output.readline(_MAX_LINE_BYTES)
        if len(line) == _MAX_LINE_BYTES:
            raise ProgramError(f"the program wrote a line of {_MAX_LINE_BYTES:,} bytes or more")
        if not line.endswith(b"\n"):
            raise self._create_exit_error("output")
        return line

    def suspend_timeout(self) -> None:
        """Stop the timeout until the next `write_text`, so that a slow objective does not count towards it."""
        self._deadline = float("inf")

    def write_text(self, text: str) -> None:
        """Restart the timeout, and write `text` to the program's standard input."""
        self._deadline = time.monotonic() + self._timeout
        try:
            self._input.write(text.encode())
            self._input.flush()
        except OSError:
            raise self._create_exit_error("input") from None

    def request_exit(self) -> None:
        """Close the program's standard input, and give it a short time to exit."""
        with suppress(OSError, subprocess.TimeoutExpired):
            self._input.close()
            self._process.wait(_EXIT_SECONDS)

    def close(self) -> None:
        """Kill the program and its process group, and release the streams and threads."""
        self._kill_group()
        self._is_closed.set()
        self._process.wait()
        self._watchdog.join()
        self._error_reader.join(_EXIT_SECONDS)
        self._output.close()
        with suppress(OSError):
            self._input.close()

    def _kill_group(self) -> None:
        with suppress(OSError):
            if sys.platform == "win32":
                self._process.kill()
            else:
                os.killpg(self._process.pid, signal.SIGKILL)

    def _enforce_timeout(self) -> None:
        """Kill the group at the deadline, or after the program exits, since a descendant may hold its streams."""
        while not self._is_closed.wait(_POLL_SECONDS):
            self._has_timed_out = time.monotonic() > self._deadline
            if self._has_timed_out or self._process.poll() is not None:
                self._kill_group()
                return

    def _forward_errors(self, stream: IO[bytes]) -> None:
        byte_count = 0
        with stream:
            while chunk := os.read(stream.fileno(), _MAX_FORWARDED_BYTES):
                self._error_tail = (self._error_tail + chunk)[-_QUOTED_BYTES:]
                if byte_count < _MAX_FORWARDED_BYTES:
                    with suppress(OSError, ValueError):  # gaopt's own standard error is closed.
                        sys.stderr.write(chunk.decode(errors="replace"))
                byte_count += len(chunk)

    def _create_exit_error(self, stream_name: str) -> Exception:
        """Return the exception that explains why the standard stream `stream_name` has closed."""
        try:
            code = self._process.wait(_EXIT_SECONDS if stream_name == "input" else self._timeout)
        except subprocess.TimeoutExpired:
            return ProgramError(f"the program closed its standard {stream_name} but did not exit")
        if self._has_timed_out:
            reason = (
                f"requested no evaluation within its timeout of {self._timeout:g} s, and was killed. It must flush "
                "its standard output after each request, and read each reply. If it is only slow, raise `timeout`"
            )
        elif code == 0:
            return ProgramExited()
        elif code < 0:
            reason = f"ended with signal {-code} ({signal.strsignal(-code)})"
        else:
            reason = f"ended with exit code {code}"
        self._kill_group()
        self._error_reader.join(_EXIT_SECONDS)
        if tail := self._error_tail.decode(errors="replace").strip():
            reason += f". Its standard error ends with {tail!r}"
        return ProgramError(f"the program {reason}")


@contextmanager
def start_process(command: Sequence[str], directory: Path, timeout: float) -> Iterator[ProgramProcess]:
    """Run `command` in `directory` during the block, without a shell and in a process group of its own."""
    pipe = subprocess.PIPE
    with ExitStack() as stack:
        try:
            child = subprocess.Popen(
                command, cwd=directory, stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True
            )
        except OSError as error:
            raise ProgramError(f"{command[0]} cannot be started: {error.strerror}") from None
        process = ProgramProcess(child, timeout)
        stack.callback(process.close)
        if sys.platform != "win32":
            guard_command = ["/bin/sh", "-c", _GUARD_SCRIPT, "gaopt-guard", str(child.pid)]
            devnull = subprocess.DEVNULL
            stack.enter_context(
                subprocess.Popen(guard_command, stdin=pipe, stdout=devnull, stderr=devnull, start_new_session=True)
            )
        yield process
