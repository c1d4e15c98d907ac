"""`tapeio convert`."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

import click

from tapeio.batch.convert import CHUNK_SIZES, COMPRESSIONS, Conversion
from tapeio.cli.console import counts_of, finish, print_json, progress, say
from tapeio.cli.many import has_folder, run_each
from tapeio.cli.options import (
    allow_loss_option,
    force_option,
    input_options,
    jobs_option,
    json_option,
    to_option,
)
from tapeio.common.errors import TapeError
from tapeio.containers import CONTAINERS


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
@jobs_option
@json_option
def command(
    paths: tuple[str, ...], output: str | None, jobs: int | None, as_json: bool, **options: Any
) -> None:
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
    conversion = Conversion(**options)
    if len(images) > 1 or has_folder(images, conversion.block_size):
        _convert_each(conversion, images, output, jobs, as_json)
    with progress("Converting") as advance:
        result, findings = conversion.run(images[0], output, advance)
    if as_json:
        print_json(result)
    else:
        say(f"Wrote {output} as {result['container']} and read it back: {counts_of(result)}.")
    finish(findings)


def _convert_each(
    conversion: Conversion, images: list[str], folder: str, jobs: int | None, as_json: bool
) -> None:
    suffix = os.path.splitext(folder)[1].lower()
    if not os.path.isdir(folder) and any(suffix in each.extensions for each in CONTAINERS.values()):
        raise TapeError(
            f"{folder} names one image, but there are many inputs; name a folder, "
            "or give --block-size if the input is a folder of one tape's files from dd"
        )
    target = CONTAINERS[conversion.to or "simh"]
    conversion.write_options(target.name)  # a wrong option is told once, not for each input
    run_each(
        "convert",
        images,
        folder,
        replace(conversion, to=target.name).run,
        lambda result: f"{os.path.join(folder, os.path.basename(result['output']))}, {counts_of(result)}",
        suffix=next(iter(target.extensions), ".tap"),
        block_size=conversion.block_size,
        jobs=jobs,
        as_json=as_json,
    )
