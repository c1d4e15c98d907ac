"""`tapeio info`."""

from __future__ import annotations

from typing import Any

import click

from tapeio.batch.job import Task
from tapeio.cli.console import finish, print_json
from tapeio.cli.format_options import FormatsCommand
from tapeio.cli.many import reading_options, run_many, task_and_run
from tapeio.cli.summary import HEADING, in_a_row, print_summary


@click.command("info", cls=FormatsCommand)
@reading_options
def command(as_json: bool, **arguments: Any) -> None:
    """Tell what an image or a loose file is: container, tracks, labels, files, data sets and findings.

    \b
    Examples:
      tapeio info reel.tap
      tapeio info orbit.l1b.gz --json
      tapeio info archive/ --jobs 4 --catalogue archive.jsonl
    """
    task, run = task_and_run(Task("info"), **arguments)
    if run.is_many(task):
        run_many(task, run, as_json, in_a_row, HEADING)
    summary, findings = task.run(run.inputs)
    (print_json if as_json else print_summary)(summary)
    finish(findings)
