"""`tapeio merge`."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import click

from tapeio.api.merge import MergedBlock, MergeResult, merge
from tapeio.cli.console import finish, print_json, print_table, say
from tapeio.cli.options import allow_loss_option, container_option, force_option, json_option, to_option
from tapeio.common.text import plural

_METHODS = {
    "good": "good copy",
    "majority": "commonest good copy",
    "tie": "one of good copies that differ",
    "vote": "vote among bad copies",
    "bad": "bad copy",
}


@click.command("merge", short_help="Make the best tape out of several reads of one reel.")
@click.argument("images", nargs=-1, required=True, metavar="A B...")
@click.option("-o", "--output", required=True, metavar="OUT", help="The image to write.")
@click.option(
    "--parity/--no-parity",
    default=None,
    help="Whether bit 6 of each byte is a 7-track parity bit. By default the bytes decide.",
)
@to_option
@allow_loss_option
@force_option
@container_option
@json_option
def command(images: tuple[str, ...], output: str, as_json: bool, **keywords: Any) -> None:
    """Make the best tape out of several reads of one reel, and say where each block came from.

    The reads are aligned, though blocks be missing or split in some. A good copy of a block is taken where there
    is one. Otherwise the copies of equal length vote byte by byte, and the block stays flagged.

    \b
    Examples:
      tapeio merge first.tap second.tap -o best.tap
      tapeio merge pass1.tap pass2.tap pass3.aws -o best.tap --json
    """
    result = merge(images, output, brief=not as_json, **keywords)
    if as_json:
        print_json(result)
    else:
        print_table(("file", "blocks", "taken as", "from"), _rows(result))
        blocks = f"{plural(result['blocks'], 'block')} ({result['bad_blocks']:,} bad)"
        marks, size = plural(result["tape_marks"], "tape mark"), plural(result["data_bytes"], "byte")
        say(f"{output}: {blocks}, {marks}, {size}")
    finish(result["findings"].objects)


def _rows(result: MergeResult) -> Iterator[tuple[int, str, str, str]]:
    """A row for each run of blocks that came the same way."""

    def way(origin: MergedBlock) -> tuple[int, str, str]:
        numbers = sorted({source["input"] for source in origin["sources"]})
        names = ", ".join(result["inputs"][number - 1] for number in numbers)
        return origin["file"], _METHODS[origin["method"]], names

    for (file, method, sources), group in groupby(result["origins"], way):
        first, *rest = (origin["block"] for origin in group)
        yield file, f"{first}-{rest[-1]}" if rest else str(first), method, sources
