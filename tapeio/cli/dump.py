"""`tapeio dump`."""

from __future__ import annotations

import contextlib
import json
import re
import sys
from collections.abc import Iterable, Iterator
from typing import Any

import click

from tapeio.cli.console import finish
from tapeio.cli.options import input_options, json_option
from tapeio.cli.record_options import open_reels, record_options, trim_options
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.text import plural
from tapeio.records.logical import reel_findings
from tapeio.views.byte_lines import VIEWS
from tapeio.views.dumping import DumpItem, Selection, dump_items


def _numbers(context: click.Context, option: click.Parameter, text: str | None) -> range | None:
    if text is None:
        return None
    match = re.fullmatch(r"([0-9]{1,15})(?:(-)([0-9]{1,15})?)?", text.strip())
    numbers = (
        range(int(match[1]), int(match[3] or (2**62 if match[2] else match[1])) + 1) if match else range(0)
    )
    if not numbers or not numbers.start:
        raise click.BadParameter("give a number from 1, or a range such as 3-7 or 3-")
    return numbers


@click.command("dump")
@click.argument("image")
@click.option(
    "--as",
    "view",
    type=click.Choice(VIEWS, case_sensitive=False),
    help="Show hex (the default), octal, text, big-endian integers, IBM floats, or words of so many bits in octal.",
)
@click.option("--hex", "short", flag_value="hex", help="Short for --as hex.")
@click.option("--octal", "short", flag_value="octal", help="Short for --as octal.")
@click.option("--text", "short", flag_value="text", help="Short for --as text.")
@click.option("--block", callback=_numbers, metavar="N[-M]", help="Only these blocks of each file.")
@click.option(
    "--records", is_flag=True, help="Show logical records, not blocks. --recfm and --lrecl imply it."
)
@click.option("--record", callback=_numbers, metavar="N[-M]", help="Only these records of each data set.")
@click.option("--skip", type=click.IntRange(0), default=0, metavar="BYTES", help="Start so far into each.")
@click.option(
    "--bytes", "most", type=click.IntRange(0), metavar="BYTES", help="Show at most so much of each."
)
@record_options
@trim_options
@input_options
@json_option
def command(
    image: str,
    view: str | None,
    short: str | None,
    block: range | None,
    records: bool,
    record: range | None,
    skip: int,
    most: int | None,
    file: int | None,
    dataset: str | None,
    recfm: str | None,
    lrecl: int | None,
    code: str | None,
    trim_start: int,
    trim_end: int,
    container: str | None,
    block_size: int | None,
    as_json: bool,
) -> None:
    """Show blocks or records as hex, octal, text or numbers.

    \b
    Examples:
      tapeio dump reel.tap --bytes 64
      tapeio dump reel.tap --file 2 --block 1-3 --octal
      tapeio dump reel.tap --dataset 1 --records --text
      tapeio dump reel.tap --file 2 --record 7 --skip 8 --as ibm32
    """
    if view and short and view != short:
        raise TapeError(f"--{short} and --as {view} contradict each other; give one of them")
    as_records = bool(records or record or recfm or lrecl)
    selection = Selection(file, dataset, block, as_records, record, recfm, lrecl)
    with contextlib.ExitStack() as stack:
        (tape,) = open_reels(stack, [image], container, block_size, recfm, trim_start, trim_end)
        findings = reel_findings([tape])
        found = dump_items(tape, selection, view or short or "hex", code, findings)
        shown = slice(skip, None if most is None else skip + most)
        lines = _json_lines(found, shown, findings) if as_json else _lines(found, shown)
        sys.stdout.writelines(f"{line}\n" for line in lines)
    finish(findings)


def _lines(found: Iterable[DumpItem], shown: slice) -> Iterator[str]:
    for data, number, view in found:
        if data is None:
            yield "tape mark" if number == 1 else plural(number, "tape mark")
            continue
        record = f"record {number}, " if number else ""
        yield f"{record}{data.place}: {plural(len(data), 'byte')}{', BAD' if data.bad else ''}"
        yield from view.lines(data[shown], shown.start)


def _json_lines(found: Iterable[DumpItem], shown: slice, findings: Findings) -> Iterator[str]:
    """One document, written as it is made, since a tape may be larger than memory."""
    yield '{"items": ['
    for index, (data, number, view) in enumerate(found):
        item: dict[str, Any] = {"tape_marks": number}
        if data is not None:
            item = {**data.place._asdict(), "record": number or None, "length": len(data), "bad": data.bad}
            item |= view.value(data[shown])
        yield ("," if index else " ") + json.dumps(item)
    yield f'], "findings": {json.dumps(findings.as_dicts())}}}'
