"""The run of a command over many tapes, and the options that `info`, `verify` and `decode` share."""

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
from tapeio.batch.inputs import distinct_labels, expand, holds_tapes, is_document
from tapeio.batch.job import Job, OutputTask, Result, Task, Work
from tapeio.cli.console import note, print_findings, print_json, progress, say
from tapeio.cli.format_options import format_options
from tapeio.cli.options import input_options, jobs_option, json_option, layout_option, together
from tapeio.cli.slips import folder_name_checked
from tapeio.common.errors import TapeError
from tapeio.common.findings import Finding, Findings
from tapeio.common.text import plural, printable
from tapeio.decoding.contents import Contents
from tapeio.disk.output import check_output, output_folder
from tapeio.disk.source import is_standard_input

# What `task_and_run` takes, and `--json`.
reading_options = together(
    click.argument("inputs", metavar="INPUT...", nargs=-1, required=True),
    input_options,
    format_options,
    layout_option,
    jobs_option,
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
    jobs: int | None = None
    scheduler: str | None = None
    catalogue: str | None = None

    def is_many(self, task: Task) -> bool:
        folder = has_folder(self.inputs, task.block_size)
        return bool(len(self.inputs) > 1 or folder or self.jobs or self.scheduler or self.catalogue)

    def files(self, task: Task) -> list[str]:
        """The inputs with their folders expanded. The catalogue, the layout and the output folder are no inputs."""
        paths = expand(self.inputs, folders_are_tapes=bool(task.block_size), but=task.folder)
        own = {
            os.path.abspath(each)
            for each in (self.catalogue, task.layout)
            if each and each not in self.inputs
        }
        paths = [path for path in paths if os.path.abspath(path) not in own]
        if not paths:
            raise TapeError(f"there are no files in {', '.join(self.inputs)}; check the path")
        return paths


def has_folder(inputs: Sequence[str], block_size: int | None) -> bool:
    """Whether an input is a folder of tapes. With a block size, a folder is one tape from dd."""
    return not block_size and any(map(holds_tapes, inputs))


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


def run_each(
    command: str,
    inputs: Sequence[str],
    folder: str | None,
    work: Work,
    describe: Callable[[Result], str],
    *,
    suffix: str = "",
    block_size: int | None = None,
    jobs: int | None = None,
    as_json: bool = False,
) -> NoReturn:
    """Call `work(image, output)` for every input, with an output in `folder` that is named after the input."""
    task = OutputTask(command, block_size=block_size, folder=folder or "", work=work, suffix=suffix)
    run_many(task, BatchRun(inputs, jobs), as_json, describe)


def run_many(
    task: Task, run: BatchRun, as_json: bool, describe: Callable[[Result], str], heading: str = ""
) -> NoReturn:
    """Run the task on every input, with a line for each as it finishes, and a summary."""
    if any(map(is_standard_input, run.inputs)):
        raise TapeError("standard input cannot be one of many inputs; give - alone, or save it to a file")
    lines = _Lines(run.files(task), None if as_json else describe, heading)
    folder = task.folder or "."
    # A worker may have another current folder.
    task = replace(task, folder=os.path.abspath(folder), layout=task.layout and os.path.abspath(task.layout))
    Contents([], task.chosen_format(), task.options)  # a wrong name is told once, not for each input
    paths = list(lines.names)
    results: dict[str, Result] = {}
    tally: Counter[str] = Counter()
    documents = 0
    with folder_name_checked(folder), output_folder(folder), progress(plural(len(paths), "input")) as advance:
        for result, skipped in _results(task, run, paths):
            path = result["input"]
            tally.update(done=result["status"] == "done" and not skipped, skipped=skipped)
            tally.update(failed=result["status"] != "done", with_errors=bool(result.get("errors")))
            if "unrecognised" in result:
                tally["unrecognised"] += 1
                documents += lines.names[path] not in run.inputs and is_document(path)
            advance(tally["done"] + tally["skipped"] + tally["failed"], len(paths))
            lines.print(result, skipped)
            if as_json:
                results[path] = result | {"skipped": skipped}
    if as_json:
        print_json({"summary": {"inputs": len(paths), **tally}, "inputs": [results[path] for path in paths]})
    lines.print_summary(tally)
    troubled = tally["failed"] > documents or tally["with_errors"]
    raise click.exceptions.Exit(2 if tally["failed"] == len(paths) else 1 if troubled else 0)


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


class _Lines:
    """A line for each input, in columns if there is a heading. Without `describe`, only standard error is written."""

    def __init__(self, paths: Sequence[str], describe: Callable[[Result], str] | None, heading: str) -> None:
        self.names = {os.path.abspath(path): path for path in paths}
        self._describe, self._heading = describe, heading
        self._width = max(len(printable(name)) for name in [*paths, "input"]) if heading else 0
        self._verdicts: Counter[str] = Counter()
        self._advice: dict[str, str] = {}

    def print(self, result: Result, skipped: bool) -> None:
        name = self.names[result["input"]]
        if outcome := result.get("unrecognised"):
            self._verdicts[outcome] += 1
            self._advice[outcome] = result["error"].rpartition("; ")[2]
        elif result["status"] != "done":
            note(result["error"].replace(result["input"], name))
            outcome = "failed"
        elif skipped:
            outcome = "skipped, finished before"
        else:
            print_findings(Findings(Finding(**finding) for finding in result["findings"]), name)
            outcome = self._describe(result) if self._describe else ""
        if self._heading:
            self._say("input", self._heading)
            self._heading = ""
        self._say(name, outcome + (f", {plural(result['errors'], 'error')}" if result.get("errors") else ""))

    def _say(self, name: str, text: str) -> None:
        if self._describe:
            say(f"{printable(name):{self._width}}  {text}".rstrip() if self._width else f"{name}: {text}")

    def print_summary(self, tally: Counter[str]) -> None:
        apart = "".join(f", {count:,} {verdict}" for verdict, count in self._verdicts.items())
        if self._describe:
            say(
                f"{plural(len(self.names), 'input')}: {tally['done']:,} done, "
                f"{tally['skipped']:,} skipped as finished, "
                f"{tally['failed'] - tally['unrecognised']:,} failed{apart}; "
                f"{tally['with_errors']:,} with error findings."
            )
        for advice in dict.fromkeys(self._advice.values()):
            verdicts = " or ".join(repr(verdict) for verdict, its in self._advice.items() if its == advice)
            note(f"where it says {verdicts}: {advice}")
