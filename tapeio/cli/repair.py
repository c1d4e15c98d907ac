"""`tapeio repair`."""

from __future__ import annotations

import click

from tapeio.cli.console import finish, print_written, progress, say
from tapeio.cli.options import allow_loss_option, force_option, input_options, json_option, to_option
from tapeio.common.text import plural
from tapeio.containers import container_named
from tapeio.decoding.opening import open_tape
from tapeio.image.writing import container_for
from tapeio.recovery.convert import convert


@click.command("repair")
@click.argument("image", metavar="IN")
@click.argument("output", metavar="OUT")
@to_option
@allow_loss_option
@force_option
@input_options
@json_option
def command(
    image: str,
    output: str,
    to: str | None,
    allow_loss: bool,
    force: bool,
    container: str | None,
    block_size: int | None,
    as_json: bool,
) -> None:
    """Write a well-formed image of all that can be salvaged.

    Bytes whose framing was broken become blocks flagged as bad, so the output needs a container that has the flag:
    simh, e11 or raw. Each finding says what was done at that place.

    \b
    Examples:
      tapeio repair broken.tap mended.tap
      tapeio repair broken.het mended.tap --json
    """
    target = container_named(container_for(output, to))
    with open_tape(image, container, block_size=block_size) as tape, progress("Repairing") as advance:
        written = convert(
            tape, output, target, allow_loss=allow_loss, force=force, rewrite=True, advance=advance
        )
    mended = tape.findings.total("error") - tape.findings.total("error", "bad-block")
    tape.findings.extend(written.findings)
    print_written(output, written._replace(findings=tape.findings), as_json, repairs=mended)
    if not as_json:
        say(
            f"Damage was salvaged at {plural(mended, 'place')}."
            if mended
            else "The framing needed no repair."
        )
    finish(tape.findings)
