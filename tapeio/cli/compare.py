"""`tapeio compare`."""

from __future__ import annotations

from typing import Any

import click

from tapeio.api.compare import compare
from tapeio.cli.console import counts_of, print_findings, print_json, say
from tapeio.cli.options import input_options, json_option
from tapeio.common.text import plural

_SHOWN = 20


@click.command("compare")
@click.argument("first", metavar="A")
@click.argument("second", metavar="B")
@click.option("--ignore-parity", is_flag=True, help="Compare only the six data bits of 7-track frames.")
@input_options
@json_option
def command(first: str, second: str, as_json: bool, **keywords: Any) -> None:
    """Tell whether two images hold the same blocks, flags and tape marks, whatever their containers.

    The exit status is 0 if they do and 1 if not. --container and --block-size apply to whichever image does not
    show its container, or else to both.

    \b
    Examples:
      tapeio compare reel.tap reel.aws
      tapeio compare reel.bcd reel.tap --ignore-parity
    """
    result = compare(first, second, **keywords)
    if as_json:
        print_json(result)
    elif total := result["difference_count"]:
        shown = f"; the first {_SHOWN}" if total > _SHOWN else ""
        say(f"The tapes differ at {plural(total, 'place')}{shown}:")
        for difference in result["differences"].objects[:_SHOWN]:
            say(f"  {difference.place}: {difference.message}")
        if result["only_parity"]:
            say("They differ only in bit 6, the parity of 7-track frames; try --ignore-parity.")
    else:
        say(f"The tapes are the same: {counts_of(result['tapes'][0])}.")
    for tape in result["tapes"]:
        print_findings(tape["findings"].objects, tape["input"])
    raise click.exceptions.Exit(0 if result["equal"] else 1)
