"""`tapeio report`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from tapeio.cli.console import finish, say
from tapeio.cli.format_options import format_options
from tapeio.cli.options import force_option, input_options, layout_option
from tapeio.decoding.contents import Contents
from tapeio.disk.output import check_output, output_file
from tapeio.export.datasets import Request
from tapeio.inspection.summary import require_recognised, summarise


@click.command("report")
@click.argument("image")
@click.option("-o", "--output", required=True, metavar="HTML", help="The page to write.")
@click.option("--title", metavar="TEXT", help="A heading, instead of the image's name.")
@layout_option
@force_option
@input_options
@format_options
def command(
    image: str,
    output: str,
    title: str | None,
    layout: str | None,
    force: bool,
    container: str | None,
    block_size: int | None,
    format_name: str | None,
    **options: Any,
) -> None:
    """Write one HTML page about a reel.

    It has a map of files, block sizes, tape marks and damage, the findings, the labels, and quick looks at the data.
    The page needs no other file and no network.

    \b
    Examples:
      tapeio report reel.tap -o reel.html
      tapeio report reel.tap --title "Box 12, reel 3" -o reel.html
    """
    from tapeio.views.report import report_html

    request = Request(image, format_name, layout, container, block_size, options)
    with request.open() as tape:
        inputs = [*tape.paths, Path(layout)] if layout else tape.paths
        check_output(output, force=force, inputs=inputs)
        format = request.chosen_format()
        summary = summarise(tape, format, options, thorough=True)
        require_recognised(tape, summary)
        datasets = list(Contents([tape], format, options)) if summary["datasets"] else []
        page = report_html(tape, summary, datasets, title)
        with output_file(output, force=force, inputs=inputs) as file:
            file.write(page.encode())
    say(output)
    finish(tape.findings)
