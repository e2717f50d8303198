"""The command line. Commands import what they need when they run, so that --help is quick."""

import gc
import logging
import signal
import sys
import warnings
from typing import Annotated, Any

import typer

from symbench import __version__, errors
from symbench.cli import analysis, debugging, following, running
from symbench.cli.output import say
from symbench.errors import InputError, SymbenchError, SymbenchWarning, describe_error
from symbench.streams import tolerant

_log = logging.getLogger(__name__)
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
"""With Python's 700, a fifth of a command's start goes on looking for garbage among its imports."""

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _command in (*running.COMMANDS, *following.COMMANDS, *debugging.COMMANDS, *analysis.COMMANDS):
    app.command(_command.__name__.rstrip("_"))(debugging.with_verbose_flag(_command))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"symbench {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
    verbose: debugging.Verbose = False,
) -> None:
    """Benchmarks for optimisation on the symplectic Stiefel manifold.

    Start with: symbench run demo
    """
    debugging.show_log(verbose)


def main() -> None:
    shown: set[str] = set()

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            say(f"warning: {message}")

    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    errors.on_command_line = True
    for number in signal.Signals:
        # These then end a command as Ctrl-C does, which removes its temporary folders.
        if number.name in ("SIGTERM", "SIGHUP") and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)
    warnings.showwarning = show_warning
    warnings.simplefilter("always", SymbenchWarning)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    sys.stderr = tolerant(sys.stderr)
    arguments = sys.argv[1:]
    del sys.argv[1:]  # A plug-in that reads its own arguments must not find ours.
    try:
        app(arguments, prog_name="symbench")
    except Exception as error:
        _log.debug("the command has failed", exc_info=error)
        if isinstance(error, SymbenchError):
            say(f"error: {error}")
        else:
            say(f"error: unexpected {describe_error(error)}. Add -v to see its traceback.")
        sys.exit(2 if isinstance(error, InputError) else 1)
