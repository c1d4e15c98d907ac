"""The options that `extract`, `dump` and `create` share."""

from __future__ import annotations

import click

from tapeio.cli.options import together
from tapeio.codes.characters import SIX_BIT_CODES
from tapeio.common.limits import MAX_BLOCK_BYTES, MAX_RECORD_BYTES

CODE_HELP = f"cp037, cp1047, ascii, ascii-bit7, utf-8, {', '.join(SIX_BIT_CODES)}, and many more"

record_options = together(
    click.option("--file", type=click.IntRange(1), metavar="N", help="Only tape file N. Label files count."),
    click.option("--dataset", metavar="N|NAME", help="Only the data set of this number or name."),
    click.option(
        "--recfm",
        metavar="FORMAT",
        help="The record format: F, FB, V, VB, VS, VBS, U, D or S, with A or M for carriage control; "
        "COS or VMS-SEGMENTED; for a loose file also RDW or FORTRAN, or the form that `tapeio info` names.",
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
