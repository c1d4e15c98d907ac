"""`tapeio merge`."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby

import click

from tapeio.cli.console import finish, print_json, print_table, say
from tapeio.cli.options import allow_loss_option, container_option, force_option, json_option, to_option
from tapeio.common.text import plural
from tapeio.decoding.opening import open_tape
from tapeio.disk.output import check_output
from tapeio.image.writing import container_for, write
from tapeio.recovery.merge import Merge, Origin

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
def command(
    images: tuple[str, ...],
    output: str,
    parity: bool | None,
    to: str | None,
    allow_loss: bool,
    force: bool,
    container: str | None,
    as_json: bool,
) -> None:
    """Make the best tape out of several reads of one reel, and say where each block came from.

    The reads are aligned, though blocks be missing or split in some. A good copy of a block is taken where there
    is one. Otherwise the copies of equal length vote byte by byte, and the block stays flagged.

    \b
    Examples:
      tapeio merge first.tap second.tap -o best.tap
      tapeio merge pass1.tap pass2.tap pass3.aws -o best.tap --json
    """
    target = container_for(output, to)
    check_output(output, force=force, inputs=images)
    with contextlib.ExitStack() as stack:
        tapes = [stack.enter_context(open_tape(image, container)) for image in images]
        merge, inputs = Merge(tapes, parity), [path for tape in tapes for path in tape.paths]
        losses = write(output, merge.items(), target, force=force, allow_loss=allow_loss, inputs=inputs)
    merge.findings.extend(losses)
    origins = list(merge.origins())
    bad, size = sum(origin.bad for origin in origins), sum(origin.length for origin in origins)
    if as_json:
        result = {
            "output": output,
            "container": target,
            "inputs": images,
            "blocks": len(origins),
            "bad_blocks": bad,
            "tape_marks": merge.tape_marks,
            "data_bytes": size,
            "parity": merge.parity,
            "methods": Counter(origin.method for origin in origins),
            "origins": [origin.as_dict() for origin in origins],
            "findings": merge.findings.as_dicts(),
        }
        print_json(result)
    else:
        print_table(("file", "blocks", "taken as", "from"), _stretches(origins, images))
        blocks = f"{plural(len(origins), 'block')} ({bad:,} bad)"
        say(f"{output}: {blocks}, {plural(merge.tape_marks, 'tape mark')}, {plural(size, 'byte')}")
    finish(merge.findings)


def _stretches(origins: Sequence[Origin], names: Sequence[str]) -> Iterator[tuple[int, str, str, str]]:
    """A row for each run of blocks that came the same way."""

    def way(origin: Origin) -> tuple[int, str, str]:
        inputs = sorted({source.input for source in origin.sources})
        return origin.file, _METHODS[origin.method], ", ".join(names[number - 1] for number in inputs)

    for (file, method, sources), group in groupby(origins, way):
        first, *rest = (origin.block for origin in group)
        yield file, f"{first}-{rest[-1]}" if rest else str(first), method, sources
