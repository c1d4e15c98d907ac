"""`tapeio compare`."""

from __future__ import annotations

import click

from tapeio.cli.console import counts_in_words, print_findings, print_json, say
from tapeio.cli.options import input_options, json_option
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.text import plural
from tapeio.decoding.opening import open_tape
from tapeio.image.compare import differences
from tapeio.image.tape_image import TapeImage
from tapeio.records.tracks import frames_of

_SHOWN = 20


@click.command("compare")
@click.argument("first", metavar="A")
@click.argument("second", metavar="B")
@click.option("--ignore-parity", is_flag=True, help="Compare only the six data bits of 7-track frames.")
@input_options
@json_option
def command(
    first: str, second: str, ignore_parity: bool, container: str | None, block_size: int | None, as_json: bool
) -> None:
    """Tell whether two images hold the same blocks, flags and tape marks, whatever their containers.

    The exit status is 0 if they do and 1 if not. --container and --block-size apply to whichever image does not
    show its container, or else to both.

    \b
    Examples:
      tapeio compare reel.tap reel.aws
      tapeio compare reel.bcd reel.tap --ignore-parity
    """
    a, b = _open_both((first, second), container, block_size)
    with a, b:
        found = Findings(differences(a.pieces(), b.pieces(), (first, second), ignore_parity=ignore_parity))
        total = found.total("error")
        only_parity = bool(total) and not ignore_parity and _differ_only_in_parity(a, b)
    if as_json:
        findings = [finding | {"input": tape.name} for tape in (a, b) for finding in tape.findings.as_dicts()]
        print_json(
            {
                "equal": not total,
                "difference_count": total,
                "only_parity": only_parity,
                "differences": found.as_dicts(),
                "findings": findings,
            }
        )
    elif total:
        say(
            f"The tapes differ at {plural(total, 'place')}"
            + (f"; the first {_SHOWN}:" if total > _SHOWN else ":")
        )
        for difference in found[:_SHOWN]:
            say(f"  {difference.place}: {difference.message}")
        if only_parity:
            say("They differ only in bit 6, the parity of 7-track frames; try --ignore-parity.")
    else:
        say(
            f"The tapes are the same: {counts_in_words(len(a.blocks), a.bad_blocks, a.tape_marks, a.data_bytes)}."
        )
    for tape in (a, b):
        print_findings(tape.findings, tape.name)
    raise click.exceptions.Exit(1 if total else 0)


def _differ_only_in_parity(a: TapeImage, b: TapeImage) -> bool:
    seven_track = frames_of(a).tracks == frames_of(b).tracks == 7
    return seven_track and not any(differences(a.pieces(), b.pieces(), ("", ""), ignore_parity=True))


def _open_both(paths: tuple[str, str], container: str | None, block_size: int | None) -> list[TapeImage]:
    if container is None and block_size is None:
        return [open_tape(path) for path in paths]
    detected = [_detected(path) for path in paths]
    if all(detected):
        detected = [None, None]
    return [
        tape or open_tape(path, container, block_size=block_size)
        for path, tape in zip(paths, detected, strict=True)
    ]


def _detected(path: str) -> TapeImage | None:
    try:
        tape = open_tape(path)
    except TapeError:
        return None
    return None if tape.loose else tape
