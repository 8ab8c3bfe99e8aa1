"""The `gaopt` command. Each subcommand's module imports its heavy libraries inside the function."""

import atexit
import gc
import logging
import warnings
from importlib import import_module
from typing import Any

import click

from gaopt import __version__
from gaopt._cli.output import escape_unencodable_output, print_note, print_warning
from gaopt._core.errors import GaoptError, create_unknown_name_error

_COMMANDS = ("list", "show", "run", "compare", "report", "export", "reproduce", "read", "fit", "diagram", "verify")
#: Importing and compiling create many long-lived objects, which the default threshold would scan too often.
_GC_THRESHOLD = 200_000


def _apply_trust_flag(context: click.Context, _option: click.Parameter, trust: bool) -> None:
    if trust:
        from gaopt._core.plugins import trust_plugins

        context.find_root().with_resource(trust_plugins())


_TRUST_OPTION = click.Option(
    ["--trust"],
    is_flag=True,
    expose_value=False,
    callback=_apply_trust_flag,
    help="Run the Python files that a study or a problem directory references.",
)


class _LazyCommandGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in _COMMANDS:
            raise click.UsageError(str(create_unknown_name_error("command", cmd_name, _COMMANDS)), ctx)
        command = import_module(f"gaopt._cli.{cmd_name}").command
        if _TRUST_OPTION not in command.params:
            command.params.append(_TRUST_OPTION)
        return command

    def main(self, *arguments: Any, **options: Any) -> Any:
        gc.set_threshold(_GC_THRESHOLD)
        atexit.register(gc.freeze)  # The interpreter would scan all objects several times as it exits.
        escape_unencodable_output()
        return super().main(*arguments, **options)

    def invoke(self, ctx: click.Context) -> Any:
        logger, handler = logging.getLogger("gaopt"), logging.StreamHandler()
        logger.addHandler(handler)
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: print_warning(str(message))
                return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except GaoptError as error:
            print_note(f"error: {error}")
        except OSError as error:
            print_note(f"error: {error.filename}: {error.strerror}." if error.filename else f"error: {error}.")
        finally:
            logger.removeHandler(handler)
        raise click.exceptions.Exit(2)


@click.group(
    cls=_LazyCommandGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(__version__, prog_name="gaopt")
def main() -> None:
    """Compare optimizers on thermodynamic fits, and fit your own data."""
