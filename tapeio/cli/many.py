"""What `info`, `verify` and `decode` share: their options, and the run over many tapes."""

from __future__ import annotations

import contextlib
import os
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn

import click

from tapeio.batch import runners
from tapeio.batch.catalogue import Catalogue
from tapeio.batch.inputs import distinct_labels, expand
from tapeio.batch.job import Job, Result, Task
from tapeio.cli.console import note, print_findings, print_json, progress, say
from tapeio.cli.format_options import format_options
from tapeio.cli.options import input_options, json_option, layout_option, together
from tapeio.common.errors import TapeError
from tapeio.common.findings import Finding, Findings
from tapeio.common.text import plural
from tapeio.decoding.contents import Contents
from tapeio.disk.output import check_output, output_folder

# What `task_and_run` takes, and `--json`.
reading_options = together(
    click.argument("inputs", metavar="INPUT...", nargs=-1, required=True),
    input_options,
    format_options,
    layout_option,
    click.option("--jobs", "-j", type=click.IntRange(1), metavar="N", help="Work on N inputs at once."),
    click.option("--scheduler", metavar="ADDRESS", help="Work on the Dask cluster that has this scheduler."),
    click.option(
        "--catalogue",
        metavar="FILE",
        help="List each input in this JSON Lines file, and skip those that it has.",
    ),
    json_option,
)


@dataclass(frozen=True)
class BatchRun:
    """The inputs, and how to share out the work."""

    inputs: Sequence[str]
    jobs: int | None
    scheduler: str | None
    catalogue: str | None

    def is_many(self, task: Task) -> bool:
        folder = os.path.isdir(self.inputs[0]) and not task.block_size
        return bool(len(self.inputs) > 1 or folder or self.jobs or self.scheduler or self.catalogue)

    def files(self, task: Task) -> list[str]:
        """The inputs with their folders expanded. A catalogue that lies in such a folder is no input."""
        paths = expand(self.inputs, folders_are_tapes=bool(task.block_size))
        if self.catalogue and self.catalogue not in self.inputs:
            paths = [path for path in paths if os.path.abspath(path) != os.path.abspath(self.catalogue)]
        if not paths:
            raise TapeError(f"there are no files in {', '.join(self.inputs)}; check the path")
        return paths


def task_and_run(
    task: Task,
    *,
    inputs: Sequence[str],
    container: str | None,
    block_size: int | None,
    format_name: str | None,
    layout: str | None,
    jobs: int | None,
    scheduler: str | None,
    catalogue: str | None,
    **options: Any,
) -> tuple[Task, BatchRun]:
    if jobs and scheduler:
        raise TapeError("--jobs and --scheduler were both given; give one of them")
    given = {name: value for name, value in options.items() if value not in (None, False)}
    task = replace(
        task, container=container, block_size=block_size, format=format_name, layout=layout, options=given
    )
    return task, BatchRun(inputs, jobs, scheduler, catalogue)


def run_many(task: Task, run: BatchRun, as_json: bool, describe: Callable[[Result], str]) -> NoReturn:
    """Run the task on every input, with a line for each as it finishes, and a summary."""
    shown = {os.path.abspath(path): path for path in run.files(task)}
    # A worker may have another current folder.
    task = replace(
        task, folder=os.path.abspath(task.folder), layout=task.layout and os.path.abspath(task.layout)
    )
    Contents([], task.chosen_format(), task.options)  # a wrong name is told once, not for each input
    results: dict[str, Result] = {}
    tally: Counter[str] = Counter()
    with output_folder(task.folder), progress(f"{plural(len(shown), 'input')}") as advance:
        for result, skipped in _results(task, run, list(shown)):
            tally.update(done=result["status"] == "done" and not skipped, skipped=skipped)
            tally.update(failed=result["status"] != "done", with_errors=bool(result.get("errors")))
            advance(tally["done"] + tally["skipped"] + tally["failed"], len(shown))
            _report(result, shown[result["input"]], skipped, None if as_json else describe)
            if as_json:
                results[result["input"]] = result | {"skipped": skipped}
    if as_json:
        print_json({"summary": {"inputs": len(shown), **tally}, "inputs": [results[path] for path in shown]})
    else:
        say(
            f"{plural(len(shown), 'input')}: {tally['done']:,} done, {tally['skipped']:,} skipped as finished, "
            f"{tally['failed']:,} failed; {tally['with_errors']:,} with error findings."
        )
    raise click.exceptions.Exit(
        2 if tally["failed"] == len(shown) else 1 if tally["failed"] or tally["with_errors"] else 0
    )


def _results(task: Task, run: BatchRun, paths: list[str]) -> Iterator[tuple[Result, bool]]:
    """Each input's entry, and whether it comes from an earlier run."""
    catalogue = None
    if run.catalogue:
        check_output(run.catalogue, force=True, inputs=run.inputs)
        catalogue = Catalogue(Path(run.catalogue), task)
    labels = distinct_labels(paths, catalogue.labels() if catalogue else {})
    jobs = []
    for path in paths:
        if catalogue and not task.force and (entry := catalogue.finished(path)):
            yield entry, True
        else:
            jobs.append(Job(task, path, labels[path], checksum=catalogue is not None))
    if not jobs:
        return
    with contextlib.closing(_runner(jobs, run)) as results:
        for result in results:
            if catalogue:
                catalogue.add(result)
            yield result, False
    if catalogue:
        catalogue.rewrite()


def _runner(jobs: Sequence[Job], run: BatchRun) -> Generator[Result, None, None]:
    if run.scheduler:
        yield from runners.on_cluster(jobs, run.scheduler, note)
    elif run.jobs and run.jobs > 1:
        yield from runners.in_local_processes(jobs, run.jobs)
    else:
        yield from map(Job.run, jobs)


def _report(result: Result, name: str, skipped: bool, describe: Callable[[Result], str] | None) -> None:
    if result["status"] != "done":
        note(result["error"])
        outcome = "failed"
    elif skipped:
        outcome = "skipped, finished before"
    else:
        print_findings(Findings(Finding(**finding) for finding in result["findings"]), name)
        outcome = describe(result) if describe else ""
    if describe:
        say(f"{name}: {outcome}" + (f", {plural(result['errors'], 'error')}" if result.get("errors") else ""))
