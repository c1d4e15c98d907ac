"""`tapeio repair`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import click

from tapeio.api.repair import repair
from tapeio.cli.console import counts_of, finish, print_json, progress, say
from tapeio.cli.many import is_many, print_many
from tapeio.cli.options import (
    allow_loss_option,
    force_option,
    input_options,
    json_option,
    many_options,
    to_option,
)
from tapeio.cli.slips import require_folder_name
from tapeio.common.text import plural


@click.command("repair")
@click.argument("image", metavar="IN")
@click.argument("output", metavar="OUT")
@to_option
@allow_loss_option
@force_option
@input_options
@many_options
@json_option
def command(image: str, output: str, as_json: bool, **keywords: Any) -> None:
    """Write a well-formed image of all that can be salvaged.

    Bytes whose framing was broken become blocks flagged as bad, so the output needs a container that has the flag:
    simh, e11 or raw. Each finding says what was done at that place. If IN is a folder, OUT is a folder that gets an
    image for each.

    \b
    Examples:
      tapeio repair broken.tap mended.tap
      tapeio repair broken.het mended.tap --json
      tapeio repair tapes/ mended/ --jobs 4
    """
    if is_many([image], output, keywords["block_size"]):
        require_folder_name(output)
        print_many(repair, [image], output, keywords, _in_a_line, as_json)
    with progress("Repairing") as advance:
        result = repair(image, output, progress=advance, **keywords)
    if as_json:
        print_json(result)
    else:
        say(f"Wrote {output} as {result['container']} and read it back: {counts_of(result)}.")
        places = plural(result["repairs"], "place")
        say(f"Damage was salvaged at {places}." if result["repairs"] else "The framing needed no repair.")
    finish(result["findings"].objects)


def _in_a_line(result: Mapping[str, Any]) -> str:
    return f"{counts_of(result)}, {plural(result['repairs'], 'repair')}"
