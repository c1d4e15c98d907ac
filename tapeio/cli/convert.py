"""`tapeio convert`."""

from __future__ import annotations

import os
from functools import partial
from typing import Any

import click

from tapeio.api.convert import CHUNK_SIZES, COMPRESSIONS, convert
from tapeio.cli.console import counts_of, finish, print_json, progress, say
from tapeio.cli.many import Entry, is_many, print_many
from tapeio.cli.options import (
    allow_loss_option,
    force_option,
    input_options,
    json_option,
    many_options,
    to_option,
)
from tapeio.cli.slips import require_folder_name


@click.command("convert")
@click.argument("paths", metavar="IN OUT", nargs=-1, required=True)
@click.option("-o", "--output", metavar="OUT", help="The output, instead of the last argument.")
@to_option
@allow_loss_option
@click.option(
    "--parity",
    type=click.Choice(["odd", "even", "strip"], case_sensitive=False),
    help="Give 7-track frames this parity in bit 6, or strip it.",
)
@click.option(
    "--description", metavar="TEXT", help="Start a SIMH image with this text, as a description record."
)
@click.option(
    "--chunk-size",
    type=click.IntRange(CHUNK_SIZES[0], CHUNK_SIZES[-1]),
    metavar="BYTES",
    help="The longest AWS or HET chunk (65535).",
)
@click.option("--compression", type=click.Choice(COMPRESSIONS), help="How HET blocks are compressed (zlib).")
@force_option
@input_options
@many_options
@json_option
def command(paths: tuple[str, ...], output: str | None, as_json: bool, **options: Any) -> None:
    """Write a tape in another container, and prove it by reading it back.

    Every block, tape mark and bad flag is kept. What the new container cannot hold is refused, unless --allow-loss.
    If IN is a folder, or several images with -o, OUT is a folder that gets an image for each.

    \b
    Examples:
      tapeio convert reel.tap reel.aws
      tapeio convert reel.tap.gz reel.img --to tpc
      tapeio convert seven-track.tap reel.bcd --parity odd
      tapeio convert dd-files/ reel.tap --block-size 6440
      tapeio convert tapes/ converted/ --to aws
    """
    images = list(paths)
    if output is None:
        if len(images) != 2:
            raise click.UsageError("Give one input and one output, or name the output with -o.")
        output = images.pop()
    if is_many(images, output, options["block_size"]):
        require_folder_name(output)
        print_many(convert, images, output, options, partial(_in_a_line, output), as_json)
    with progress("Converting") as advance:
        result = convert(images[0], output, progress=advance, **options)
    if as_json:
        print_json(result)
    else:
        say(f"Wrote {output} as {result['container']} and read it back: {counts_of(result)}.")
    finish(result["findings"].objects)


def _in_a_line(folder: str, entry: Entry) -> str:
    return f"{os.path.join(folder, os.path.basename(entry['output']))}, {counts_of(entry)}"
