"""`tapeio report`."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from tapeio.cli.console import finish, say
from tapeio.cli.format_options import FormatsCommand, format_options
from tapeio.cli.many import has_folder, run_each
from tapeio.cli.options import force_option, input_options, jobs_option, layout_option
from tapeio.common.findings import Findings
from tapeio.decoding.contents import Contents
from tapeio.disk.output import check_output, output_file
from tapeio.export.datasets import Request
from tapeio.inspection.summary import require_recognised, summarise


@click.command("report", cls=FormatsCommand)
@click.argument("images", metavar="IMAGE...", nargs=-1, required=True)
@click.option(
    "-o", "--output", required=True, metavar="HTML", help="The page to write; for many images, the folder."
)
@click.option("--title", metavar="TEXT", help="A heading, instead of the image's name.")
@layout_option
@jobs_option
@force_option
@input_options
@format_options
def command(
    images: tuple[str, ...],
    output: str,
    title: str | None,
    layout: str | None,
    jobs: int | None,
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
      tapeio report tapes/ -o pages/
    """
    work = partial(_report, Request("", format_name, layout, container, block_size, options), title, force)
    if len(images) > 1 or has_folder(images, block_size):
        run_each(
            "report",
            images,
            output,
            work,
            lambda result: os.path.join(output, os.path.basename(result["output"])),
            suffix=".html",
            block_size=block_size,
            jobs=jobs,
        )
    _, findings = work(images[0], output)
    say(output)
    finish(findings)


def _report(
    request: Request, title: str | None, force: bool, image: str, output: str
) -> tuple[dict[str, Any], Findings]:
    from tapeio.views.report import report_html

    request = replace(request, source=image)
    with request.open() as tape:
        inputs = [*tape.paths, Path(request.layout)] if request.layout else tape.paths
        check_output(output, force=force, inputs=inputs)
        format = request.chosen_format()
        summary = summarise(tape, format, request.options, thorough=True)
        require_recognised(tape, summary)
        datasets = list(Contents([tape], format, request.options)) if summary["datasets"] else []
        page = report_html(tape, summary, datasets, title)
        with output_file(output, force=force, inputs=inputs) as file:
            file.write(page.encode())
    return {"output": output}, tape.findings
