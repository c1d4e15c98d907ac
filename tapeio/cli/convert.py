"""`tapeio convert`."""

from __future__ import annotations

from typing import Any

import click

from tapeio.cli.console import finish, print_written, progress
from tapeio.cli.options import allow_loss_option, force_option, input_options, json_option, to_option
from tapeio.common.errors import TapeError
from tapeio.containers import container_named
from tapeio.containers.base import WriteOptions
from tapeio.decoding.opening import open_tape
from tapeio.image.writing import container_for
from tapeio.recovery.convert import convert


@click.command("convert")
@click.argument("image", metavar="IN")
@click.argument("output", metavar="OUT")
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
    type=click.IntRange(4096, 65535),
    metavar="BYTES",
    help="The longest AWS or HET chunk (65535).",
)
@click.option(
    "--compression", type=click.Choice(["zlib", "bzip2"]), help="How HET blocks are compressed (zlib)."
)
@force_option
@input_options
@json_option
def command(
    image: str,
    output: str,
    to: str | None,
    chunk_size: int | None,
    compression: str | None,
    container: str | None,
    block_size: int | None,
    as_json: bool,
    **choices: Any,
) -> None:
    """Write a tape in another container, and prove it by reading it back.

    Every block, tape mark and bad flag is kept. What the new container cannot hold is refused, unless --allow-loss.

    \b
    Examples:
      tapeio convert reel.tap reel.aws
      tapeio convert reel.tap.gz reel.img --to tpc
      tapeio convert seven-track.tap reel.bcd --parity odd
      tapeio convert dd-files/ reel.tap --block-size 6440
    """
    target = container_named(container_for(output, to))
    options = _write_options(target.name, chunk_size, compression)
    with open_tape(image, container, block_size=block_size) as tape, progress("Converting") as advance:
        written = convert(tape, output, target, options=options, advance=advance, **choices)
    tape.findings.extend(written.findings)
    print_written(output, written._replace(findings=tape.findings), as_json)
    finish(tape.findings)


def _write_options(target: str, chunk_size: int | None, compression: str | None) -> WriteOptions | None:
    if chunk_size and target not in ("aws", "het"):
        raise TapeError(f"--chunk-size is for aws and het, not {target}; leave it out")
    if compression and target != "het":
        raise TapeError(f"--compression is for het, not {target}; leave it out, or give --to het")
    given: dict[str, Any] = {"chunk_size": chunk_size, "compression": compression}
    given = {name: value for name, value in given.items() if value}
    return WriteOptions(**given) if given else None
