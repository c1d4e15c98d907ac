"""`tapeio capture`."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import click

from tapeio.capture import CaptureOptions, Progress, capture
from tapeio.capture.options import DEFAULT_MAX_ERRORS
from tapeio.cli import console
from tapeio.cli.console import finish, note, print_json, say
from tapeio.cli.options import force_option, input_options, json_option, together
from tapeio.common.errors import TapeError
from tapeio.common.limits import MAX_BLOCK_BYTES
from tapeio.common.text import plural
from tapeio.drives import DriveOptions
from tapeio.drives.emulated.faults import FORMS
from tapeio.drives.unix.mtio import DENSITY_CODES
from tapeio.image.writing import container_for

_ENDINGS = {
    "blank": "read to the end of the data",
    "marks": "stopped at the tape marks",
    "errors": "stopped, as the drive kept failing",
    "": "not read to its end",
}
_POSITIVE = click.IntRange(min=1)

fault_option = click.option(
    "--fault",
    "faults",
    multiple=True,
    metavar="FAULT",
    help=f"Give the emulated drive a fault: {FORMS}. Repeatable.",
)
baud_option = click.option(
    "--baud", type=_POSITIVE, metavar="N", help="The serial port's speed.  [default: 115200]"
)
density_option = click.option(
    "--density", type=click.Choice(sorted(DENSITY_CODES)), help="Select this density, in bits per inch."
)
link_options = together(
    click.option("--rsh", metavar="COMMAND", help="The remote shell.  [default: $TAPEIO_RSH, or ssh]"),
    click.option(
        "--rmt-command", metavar="COMMAND", help="The rmt on the remote machine.  [default: /etc/rmt]"
    ),
    baud_option,
    click.option(
        "--timeout",
        type=click.FloatRange(0, 10**6, min_open=True),
        metavar="SECONDS",
        help="Give a link up after this much silence.",
    ),
)


@click.command("capture", short_help="Read a reel to a SIMH image.")
@click.argument("drive")
@click.argument("out")
@click.option(
    "--retries",
    type=click.IntRange(min=0),
    default=0,
    metavar="N",
    help="Read a bad block up to N more times. None by default, because shuttling harms tape.",
)
@click.option(
    "--stop-after-marks",
    type=_POSITIVE,
    metavar="N",
    help="Stop at N tape marks in a row, for a reel that would run off. By default, read on to blank tape.",
)
@click.option(
    "--max-errors",
    type=_POSITIVE,
    default=DEFAULT_MAX_ERRORS,
    show_default=True,
    metavar="N",
    help="Stop after N bad blocks with no good one between.",
)
@click.option("--resume", is_flag=True, help="Go on with a capture that was stopped.")
@click.option("--retry-bad", is_flag=True, help="Make a later pass over only the bad blocks of OUT.")
@click.option(
    "--note", "words", metavar="TEXT", help="Keep these words in the journal: the reel's label, say."
)
@density_option
@click.option(
    "--sg", is_flag=True, help="Read through SG_IO, for the cause of each error and a bad block's bytes."
)
@click.option(
    "--buffer-size",
    type=click.IntRange(1, MAX_BLOCK_BYTES),
    metavar="BYTES",
    help="How much to ask for in a read, at first. A longer block is read again.",
)
@link_options
@click.option(
    "--stream", is_flag=True, help="Let the Pertec controller read ahead, to keep a streaming drive moving."
)
@click.option("--card-file", metavar="NAME", help="The name of the image on the Pertec console's card.")
@fault_option
@input_options
@force_option
@json_option
def command(
    drive: str,
    out: str,
    retries: int,
    stop_after_marks: int | None,
    max_errors: int,
    resume: bool,
    retry_bad: bool,
    words: str | None,
    force: bool,
    as_json: bool,
    **drive_options: Any,
) -> None:
    """Read the reel in DRIVE to the SIMH image OUT, with a journal in OUT.journal.

    DRIVE is /dev/nst0, host:/dev/nst0, pertec:PORT, pertec-console:PORT or image:PATH. The tape is never written
    to. An unreadable block keeps its place as a bad record. If the capture stops, the image so far is sound.

    \b
    Examples:
      tapeio capture /dev/nst0 reel.tap --density 1600
      tapeio capture /dev/nst0 reel.tap --resume
      tapeio capture /dev/nst0 reel.tap --retry-bad --retries 3 --sg
      tapeio capture oldvax:/dev/nst0 reel.tap --stop-after-marks 2
      tapeio capture image:reel.aws trial.tap --fault flaky:1:2
    """
    if (named := container_for(out)) != "simh":
        note(
            f"{out} will be a SIMH image, whatever its name; `tapeio convert` makes {named} of it afterwards"
        )
    options = CaptureOptions(retries, stop_after_marks, max_errors, resume, retry_bad, force, words)
    with drive_progress() as progress:
        result = capture(drive, out, options, DriveOptions(**drive_options), progress)
    if as_json:
        print_json(result.as_dict())
    else:
        blocks = f"{plural(result.blocks, 'block')} ({result.bad_blocks:,} bad)"
        sizes = f"{blocks}, {plural(result.tape_marks, 'tape mark')}, {plural(result.data_bytes, 'byte')}"
        say(f"{result.image}: {sizes}; {_ENDINGS[result.ending]}")
        if retry_bad or result.recovered_blocks:
            say(f"recovered {plural(result.recovered_blocks, 'block')}")
        say(f"SHA-256 of the file: {result.sha256}")
    finish(result.findings)


@contextlib.contextmanager
def drive_progress() -> Iterator[Callable[[Progress], None]]:
    """Show how far work on a drive has come, while it goes on and in the error if it is cut short."""
    try:
        with console.progress("") as show:
            yield lambda progress: show(progress.data_bytes, None, _line(progress))
    except (TapeError, KeyboardInterrupt) as error:
        raise TapeError(". ".join([str(error) or "interrupted", *getattr(error, "__notes__", ())])) from error


def _line(progress: Progress) -> str:
    counts = f"{plural(progress.blocks, 'block')}, {progress.bad_blocks:,} bad, {plural(progress.data_bytes, 'byte')}"
    return f"file {progress.file:,}: {counts}" + (f"; {progress.activity}" if progress.activity else "")
