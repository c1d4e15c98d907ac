"""What `extract`, `dump` and `create` share."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import click

from tapeio.cli.options import together
from tapeio.codes.characters import SIX_BIT_CODES
from tapeio.common.errors import TapeError
from tapeio.common.limits import MAX_BLOCK_BYTES, MAX_RECORD_BYTES
from tapeio.decoding.opening import open_tape
from tapeio.image.tape_image import LOOSE, TapeImage
from tapeio.records.reblocking import trimmed
from tapeio.records.recfm import LOOSE_KINDS, RecordFormat

CODE_HELP = f"cp037, cp1047, ascii, ascii-bit7, utf-8, {', '.join(SIX_BIT_CODES)}, and many more"

record_options = together(
    click.option("--file", type=click.IntRange(1), metavar="N", help="Only tape file N. Label files count."),
    click.option("--dataset", metavar="N|NAME", help="Only the data set of this number or name."),
    click.option(
        "--recfm",
        metavar="FORMAT",
        help="The record format: F, FB, V, VB, VS, VBS, U, D or S, with A or M for carriage control; "
        "for a loose file also RDW or FORTRAN, or the form that `tapeio info` names.",
    ),
    click.option(
        "--lrecl",
        type=click.IntRange(1, MAX_RECORD_BYTES),
        metavar="BYTES",
        help="The record length. Alone, on an unlabelled tape, it means FB.",
    ),
    click.option("--code", metavar="NAME", help=f"The character code, instead of detecting it: {CODE_HELP}."),
)
trim_options = together(
    *(
        click.option(
            f"--trim-{side}",
            type=click.IntRange(0, MAX_BLOCK_BYTES),
            default=0,
            metavar="BYTES",
            help=f"Drop so many bytes from the {side} of each block.",
        )
        for side in ("start", "end")
    )
)


def form_of(form: str | None, text: bool, **for_text: object) -> str:
    """What `--as` and `--text` ask for. `for_text` are options that need text, and are refused without it."""
    if text and form not in (None, "text"):
        raise TapeError(f"--text and --as {form} contradict each other; give one of them")
    form = "text" if text else form or "bytes"
    if form != "text" and (given := [name for name, value in for_text.items() if value]):
        raise TapeError(f"--{given[0].replace('_', '-')} applies to text only; give --text too")
    return form


def open_reels(
    stack: contextlib.ExitStack,
    images: Sequence[str],
    container: str | None,
    block_size: int | None,
    recfm: str | None,
    trim_start: int = 0,
    trim_end: int = 0,
) -> list[TapeImage]:
    # Fortran's length words would pass for the framing of a SIMH image.
    if recfm and RecordFormat.parse(recfm).kind in LOOSE_KINDS and not block_size:
        container = container or LOOSE
    tapes = [stack.enter_context(open_tape(image, container, block_size=block_size)) for image in images]
    return [trimmed(tape, trim_start, trim_end) for tape in tapes] if trim_start or trim_end else tapes
