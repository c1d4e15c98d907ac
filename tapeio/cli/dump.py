"""`tapeio dump`."""

from __future__ import annotations

import json
import re
import sys
from typing import Any

import click

from tapeio.api.dump import dump
from tapeio.cli.console import finish
from tapeio.cli.options import input_options, json_option
from tapeio.cli.record_options import record_options, trim_options
from tapeio.common.errors import TapeError
from tapeio.views.byte_lines import VIEWS
from tapeio.views.dumping import DumpPart

_JSON_START = '{"items": [\n'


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
    "--bytes", "max_bytes", type=click.IntRange(0), metavar="BYTES", help="Show at most so much of each."
)
@record_options
@trim_options
@input_options
@json_option
def command(image: str, view: str | None, short: str | None, as_json: bool, **keywords: Any) -> None:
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
    started = False

    def print_part(part: DumpPart) -> None:
        """The JSON is printed as it is made, since a tape may be larger than memory."""
        nonlocal started
        if as_json:
            lines = "\n,".join(map(json.dumps, part.items()))
            sys.stdout.write(("," if started else f"{_JSON_START} ") + lines + "\n")
        else:
            sys.stdout.writelines(part.text())
        started = True

    findings = dump(image, view or short or "hex", on_part=print_part, **keywords)["findings"]
    if as_json:
        sys.stdout.write(("" if started else _JSON_START) + f'], "findings": {json.dumps(findings)}}}\n')
    finish(findings.objects)
