"""`tapeio report`."""

from __future__ import annotations

from typing import Any

import click

from tapeio.api.report import report
from tapeio.cli.format_options import FormatsCommand, format_keywords, format_options
from tapeio.cli.options import force_option, input_options, json_option, layout_option, many_options
from tapeio.cli.pages import print_page


@click.command("report", cls=FormatsCommand)
@click.argument("inputs", metavar="IMAGE...", nargs=-1, required=True)
@click.option(
    "-o", "--output", required=True, metavar="HTML", help="The page to write; for many images, the folder."
)
@click.option("--title", metavar="TEXT", help="A heading, instead of the image's name.")
@layout_option
@many_options
@force_option
@json_option
@input_options
@format_options
def command(inputs: tuple[str, ...], output: str, as_json: bool, **options: Any) -> None:
    """Write one HTML page about a reel.

    It has a map of files, block sizes, tape marks and damage, the findings, the labels, and quick looks at the data.
    The page needs no other file and no network.

    \b
    Examples:
      tapeio report reel.tap -o reel.html
      tapeio report reel.tap --title "Box 12, reel 3" -o reel.html
      tapeio report tapes/ -o pages/
    """
    print_page(report, inputs, output, format_keywords(options), as_json)
