"""The `tapeio` command. Each subcommand is the `command` of the module of its name, imported when used."""

from __future__ import annotations

import gc
import importlib
import io
import os
import signal
import sys
from typing import Any, NoReturn

import click

from tapeio._version import __version__
from tapeio.cli.console import drop_output, is_closed_pipe, note
from tapeio.cli.slips import pointed_to_decode
from tapeio.common.errors import NO_ROOM, TapeError, cause
from tapeio.common.text import plain_match, suggestion

COMMANDS = (
    "info", "dump", "extract", "unpack", "create", "convert", "verify", "compare",
    "repair", "merge", "capture", "restore", "serve", "decode", "plot", "report",
)  # fmt: skip
_NOT_DONE = 2


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return importlib.import_module(f"tapeio.cli.{cmd_name}").command if cmd_name in COMMANDS else None

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if not ctx.resilient_parsing and not args[0].startswith("-"):
            if (name := plain_match(args[0], COMMANDS)) is None:
                ctx.fail(f"there is no command {args[0]!r}; {suggestion(args[0], COMMANDS)}")
            args = [name, *args[1:]]
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            try:
                return super().invoke(ctx)
            finally:
                sys.stdout.flush()
        except click.UsageError as error:
            raise pointed_to_decode(error) from None
        except TapeError as error:
            _fail(ctx, str(error))
        except OSError as error:
            drop_output(1)
            if is_closed_pipe(error):  # as in `tapeio dump | head`, which is no failure
                ctx.exit(0)
            if error.errno in NO_ROOM and not error.filename:
                # Every other output has reported its own failure by now.
                _fail(
                    ctx, f"cannot write standard output or a temporary file: {cause(error)}; free some space"
                )
            _fail(ctx, f"{error.filename}: {cause(error)}" if error.filename else cause(error))
        except MemoryError:
            _fail(ctx, "out of memory; close other programs or use a larger machine")
        except KeyboardInterrupt:
            _fail(ctx, "interrupted")


def _fail(ctx: click.Context, message: str) -> NoReturn:
    note(message)
    ctx.exit(_NOT_DONE)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120}
)
@click.version_option(__version__, prog_name="tapeio")
def cli() -> None:
    """Capture, convert, salvage and decode 7- and 9-track magnetic tapes.

    Exit status: 0 done; 1 done, but with error findings or a difference; 2 not done.

    \b
    Examples:
      tapeio info reel.tap
      tapeio extract reel.tap --text -o text/
      tapeio decode reel.tap -o netcdf/
    """


def main() -> None:
    # NumPy's linear algebra library takes longer to start its threads than any of our matrix products takes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and no garbage, and collecting among them is a tenth of a short command's time.
    gc.set_threshold(100_000)
    # A plain kill then unwinds like Ctrl-C, and partial outputs are removed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for name in ("stdout", "stderr"):
        if (stream := getattr(sys, name)) is None:  # the shell closed it
            setattr(sys, name, stream := open(os.devnull, "w"))  # noqa: SIM115
        elif name == "stdout" and isinstance(getattr(stream, "buffer", None), io.FileIO):
            # Under PYTHONUNBUFFERED, Python does not notice a write that a full disk cuts short.
            sys.stdout = stream = open(stream.fileno(), "w", 1, stream.encoding, closefd=False)  # noqa: SIM115
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        cli(prog_name="tapeio")
    except OSError as error:  # from printing the help, where click knows only Unix's closed pipe
        if not is_closed_pipe(error):
            raise
        drop_output(1)
    finally:
        gc.freeze()  # so that Python does not collect garbage as it exits
