"""The runner of an external optimizer, and gaopt's side of the line protocol (docs/reference/protocol.md)."""

import json
from contextlib import suppress
from dataclasses import field, make_dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar

from gaopt._bench.run.external.process import ProgramError, ProgramExited, ProgramProcess, start_process
from gaopt._bench.run.external.program import Program, Text
from gaopt._bench.run.runner import Runner, get_options
from gaopt._core.errors import quote_text

if TYPE_CHECKING:
    import numpy as np

    from gaopt._bench.run.objective import Objective

_PROTOCOL_VERSION = 1
_MAX_BATCH_COORDINATES = 10_000_000
# Any language's generator takes a positive 32-bit seed.
_MAX_SEED = 2**31 - 1


class ExternalRunner(Runner):
    """The base class of the runners that `create_runner_class` returns. A search is one process."""

    program: ClassVar[Program]

    def search(self, objective: "Objective", rng: "np.random.Generator") -> None:
        from gaopt._bench.run.objective import RunFinished

        program = self.program
        if changed_files := program.list_changed_files():
            raise ProgramError(
                f"{changed_files[0]} has changed since {program.path.name} was read. If it is an output of the "
                "program, list only the program's code in `files`"
            )
        has_residuals = self.sees_residuals and objective.has_residuals
        header = self._format_header(objective, rng, has_residuals)
        with (
            start_process(program.command, program.path.parent, program.timeout) as process,
            suppress(ProgramExited),
        ):
            process.write_text(header)
            try:
                while objective.remaining:
                    _serve_request(process, objective, has_residuals)
            except RunFinished:
                process.request_exit()
                raise
            process.request_exit()

    def _format_header(self, objective: "Objective", rng: "np.random.Generator", has_residuals: bool) -> str:
        lines = [
            f"gaopt {_PROTOCOL_VERSION}",
            f"dimension {objective.dimension}",
            f"budget {objective.remaining}",
            f"seed {rng.integers(1, _MAX_SEED)}",
            f"residuals {int(has_residuals)}",
            f"start {_format_numbers(objective.start_point(rng).tolist(), ' ')}",
        ]
        for name, value in get_options(self).items():
            lines.append(f"option {name} {int(value) if isinstance(value, bool) else value}")
        return "\n".join([*lines, "begin", ""])

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _rebuild_runner, (self.program, get_options(self))


def create_runner_class(program: Program) -> type[ExternalRunner]:
    """Return the runner class of `program`, with a field for each of its options."""
    return _create_cached_class(program, repr(program.options))  # 1 equals 1.0, but is another type of option.


@cache
def _create_cached_class(program: Program, _option_types: str) -> type[ExternalRunner]:
    fields = [
        (name, Text if isinstance(default, str) else type(default), field(default=default))
        for name, default in program.options
    ]
    namespace = {"program": program, "__doc__": program.description, "__module__": __name__}
    return make_dataclass(
        "ProgramRunner",
        fields,
        bases=(ExternalRunner,),
        namespace=namespace | dict(program.attributes),
        frozen=True,
    )


def _rebuild_runner(program: Program, options: dict[str, Any]) -> Runner:
    return create_runner_class(program)(**options)


def _serve_request(process: ProgramProcess, objective: "Objective", has_residuals: bool) -> None:
    """Read one request of `process`, and write its reply if it has one."""
    line = process.read_line()
    match line.split():
        case [b"evaluate", *words]:
            point = _parse_numbers(line, words, objective.dimension)
            process.suspend_timeout()
            reply = _format_numbers([objective(point)], " ")
        case [b"batch", word]:
            points = _read_batch(process, _parse_numbers(line, [word], 1)[0], objective.dimension)
            process.suspend_timeout()
            reply = _format_numbers(objective.batch(points).tolist(), "\n")
        case [b"residuals", *words]:
            if not has_residuals:
                raise ProgramError(
                    "the program requested residuals after the header `residuals 0`. They need "
                    "`sees_residuals = true` in its runner file, a sum of squares and the least-squares track"
                )
            point = _parse_numbers(line, words, objective.dimension)
            process.suspend_timeout()
            residuals = objective.residuals(point).tolist()
            reply = _format_numbers([len(residuals), *residuals], " ")
        case [b"log", name, word]:
            objective.log(**{name.decode(errors="replace"): _parse_numbers(line, [word], 1)[0]})
            return
        case []:
            return
        case _:
            raise ProgramError(
                f"the program wrote {_quote_line(line)}, which is not `evaluate X...`, `batch COUNT`, "
                "`residuals X...` or `log NAME VALUE`. Write any other output to standard error"
            )
    process.write_text(f"{reply}\n")


def _read_batch(process: ProgramProcess, count: float, dimension: int) -> list[list[float]]:
    max_count = _MAX_BATCH_COORDINATES // dimension
    if not (1 <= count <= max_count and count.is_integer()):
        raise ProgramError(f"the size of a batch must be an integer from 1 to {max_count:,}, got {count:g}")
    points = []
    for _ in range(int(count)):
        line = process.read_line()
        points.append(_parse_numbers(line, line.split(), dimension))
    return points


def _parse_numbers(line: bytes, words: list[bytes], count: int) -> list[float]:
    """Return `words` of `line` as `count` numbers."""
    if len(words) != count:
        raise ProgramError(f"the program wrote {_quote_line(line)}: expected {count} numbers, got {len(words)}")
    try:
        return list(map(float, words))
    except ValueError:
        raise ProgramError(
            f"the program wrote {_quote_line(line)}: write numbers as 0.25 or 2.5e-1, with spaces between them"
        ) from None


def _format_numbers(numbers: list[float], separator: str) -> str:
    """Format `numbers` exactly. More languages parse JSON's `Infinity` and `NaN` than Python's `inf` and `nan`."""
    return json.dumps(numbers)[1:-1].replace(", ", separator)


def _quote_line(line: bytes) -> str:
    return quote_text(line.decode(errors="replace").strip())
