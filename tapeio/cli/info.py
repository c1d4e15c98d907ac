"""`tapeio info`."""

from __future__ import annotations

from typing import Any

import click

from tapeio.api.info import info
from tapeio.cli.console import finish, print_json
from tapeio.cli.format_options import FormatsCommand, format_keywords, reading_options
from tapeio.cli.many import is_many, print_many
from tapeio.cli.summary import HEADING, in_a_row, print_summary


@click.command("info", cls=FormatsCommand)
@reading_options
def command(inputs: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Tell what an image or a loose file is: container, tracks, labels, files, data sets and findings.

    \b
    Examples:
      tapeio info reel.tap
      tapeio info orbit.l1b.gz --json
      tapeio info archive/ --jobs 4 --catalogue archive.jsonl
    """
    keywords = format_keywords(options)
    if is_many(inputs, None, options["block_size"]):
        print_many(info, inputs, None, keywords, in_a_row, as_json, HEADING)
    result = info(inputs[0], **keywords)
    (print_json if as_json else print_summary)(result)
    finish(result["findings"].objects)
