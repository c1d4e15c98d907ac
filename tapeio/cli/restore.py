"""`tapeio restore`."""

from __future__ import annotations

from typing import Any

import click

from tapeio.api.opening import opened
from tapeio.capture import restore
from tapeio.cli.capture import density_option, drive_progress, fault_option, link_options
from tapeio.cli.console import counts_in_words, finish, print_json, say
from tapeio.cli.options import input_options, json_option
from tapeio.drives import DriveOptions


@click.command("restore", short_help="Write an image to a reel, and read it back.")
@click.argument("image")
@click.argument("drive")
@click.option("--overwrite", is_flag=True, help="Erase a reel that is not blank.")
@click.option(
    "--allow-loss",
    is_flag=True,
    help="Write bad blocks as good ones, cut blocks that are too long for the drive, and report each loss.",
)
@density_option
@link_options
@fault_option
@input_options
@json_option
def command(
    image: str,
    drive: str,
    overwrite: bool,
    allow_loss: bool,
    container: str | None,
    block_size: int | None,
    as_json: bool,
    **drive_options: Any,
) -> None:
    """Write the blocks and tape marks of IMAGE to the reel in DRIVE, then read the reel back and compare.

    DRIVE is /dev/nst0, host:/dev/nst0, pertec:PORT or image:PATH. The reel must be blank, unless --overwrite.

    \b
    Examples:
      tapeio restore boot.tap /dev/nst0 --density 1600
      tapeio restore boot.tap pertec:/dev/ttyACM0 --overwrite
    """
    with opened(image, container, block_size) as tape, drive_progress() as progress:
        options = DriveOptions(**drive_options)
        result = restore(tape, drive, options, overwrite=overwrite, allow_loss=allow_loss, progress=progress)
    if as_json:
        print_json({"image": image, "drive": drive, **result.as_dict()})
    else:
        verdict = "and read it back" if result.verified else "but it DOES NOT READ BACK the same"
        counts = counts_in_words(result.blocks, 0, result.tape_marks, result.data_bytes)
        say(f"Wrote {image} to {drive} {verdict}: {counts}.")
    finish(result.findings)
