"""Options that several commands share."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, TypeVar

import click

from tapeio.cli.slips import Choice
from tapeio.common.limits import MAX_BLOCK_BYTES
from tapeio.containers import CONTAINERS
from tapeio.image.tape_image import LOOSE

Command = TypeVar("Command", bound=Callable[..., Any])

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
output_file_option = click.option(
    "-O", "--output-file", metavar="FILE", help="Write one data set to this file."
)
force_option = click.option("--force", is_flag=True, help="Replace an output that exists.")
allow_loss_option = click.option(
    "--allow-loss",
    is_flag=True,
    help="Write even what the container cannot hold whole, and report each loss.",
)
container_option = click.option(
    "--container",
    type=Choice([*CONTAINERS, LOOSE]),
    help="Read the input as this container, instead of detecting it.",
)
block_size_option = click.option(
    "--block-size",
    type=click.IntRange(1, MAX_BLOCK_BYTES),
    metavar="BYTES",
    help="The input is what dd leaves (a file, or a folder of one file a tape file), in blocks of this size.",
)
to_option = click.option(
    "--to",
    type=Choice(CONTAINERS),
    help="The container to write. By default the output's extension decides, else it is simh.",
)


def together(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    """One decorator that adds several options, which the help lists in this order."""
    return lambda command: reduce(lambda decorated, option: option(decorated), reversed(options), command)


def _keep_for_driver(ctx: click.Context, option: click.Parameter, value: Any) -> None:
    ctx.meta.setdefault(FOR_DRIVER, {})[option.name] = value


# These are no arguments of a command's function, so they go past it to `tapeio.cli.many`.
FOR_DRIVER = "tapeio.many"
_driver_option = partial(click.option, expose_value=False, callback=_keep_for_driver)
many_options = together(
    _driver_option(
        "--jobs",
        "-j",
        type=click.IntRange(1),
        metavar="N",
        help="Work on N inputs at once, not on one for each core.",
    ),
    _driver_option(
        "--scheduler", metavar="ADDRESS", help="Work on the Dask cluster that has this scheduler."
    ),
    _driver_option(
        "--catalogue",
        metavar="FILE",
        help="List each input in this JSON Lines file, and skip those that it has.",
    ),
)
input_options = together(container_option, block_size_option)
_count_option = partial(click.option, type=click.IntRange(0), metavar="N")
layout_option = together(
    click.option(
        "--layout",
        metavar="FILE",
        help="Read the records by this codebook (.csv), COBOL copybook, or Python file (.py), which is run.",
    ),
    click.option(
        "--fortran-format", metavar="FORMAT", help='Read the records by a FORMAT such as "(I4,F6.2)".'
    ),
    click.option("--names", metavar="A,B", help="The names of the FORMAT's fields."),
    click.option("--code", metavar="NAME", help="A layout's character code, instead of detecting it."),
    click.option("--encoding", metavar="NAME", help="That of a layout or a text file, if it is not Unicode."),
    click.option("--recfm", metavar="FORMAT", help="The record format for a layout, as in `extract`."),
    click.option("--lrecl", type=click.IntRange(1), metavar="BYTES", help="The record length for a layout."),
    _count_option("--trim-start", metavar="BYTES", help="Drop so many from the start of each block."),
    _count_option("--trim-end", metavar="BYTES", help="Drop so many from the end of each block."),
    _count_option("--skip", help="Records or lines to skip at a file's start."),
    _count_option("--skip-end", help="Records or lines to skip at a file's end."),
    _count_option("--rows", type=click.IntRange(1), help="Read only so many rows of each file."),
    click.option("--frame", metavar="NAMES", help="Make a row of each element of these arrays."),
    click.option("--length-field", metavar="NAME", help="This field gives each record's length."),
    click.option(
        "--packing",
        type=Choice(["frames", "packed", "core-dump"]),
        help="6-bit characters and words lie one character to a byte, end to end, or in DEC's five bytes a word.",
    ),
    click.option(
        "--compiler",
        type=Choice(["ibm", "gnucobol"]),
        help="Whose binary numbers a copybook means. By default IBM's.",
    ),
    click.option(
        "--floats", type=Choice(["ibm", "ieee"]), help="The form of a copybook's COMP-1 and COMP-2."
    ),
    click.option("--byte-order", type=Choice(["big", "little"]), help="That of a copybook's binary numbers."),
    click.option(
        "--occurs",
        type=Choice(["moved", "full"]),
        help="Later fields move up after OCCURS DEPENDING ON, or it is stored at full size.",
    ),
    click.option(
        "--occurs-counts",
        metavar="TEXT=N,...",
        help="The count that each text means, where OCCURS depends on a text.",
    ),
    click.option(
        "--descriptor",
        type=Choice(["yes", "no"]),
        help="Whether a copybook starts with the record descriptor word.",
    ),
    click.option(
        "--part-by",
        metavar="FIELD[:VALUE=GROUP,...]",
        help="Give a copybook's records a table for each value of this field.",
    ),
)
