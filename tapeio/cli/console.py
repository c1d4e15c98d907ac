"""What commands print: results on standard output, findings and progress on standard error."""

from __future__ import annotations

import contextlib
import errno
import json
import os
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, groupby, islice
from operator import itemgetter
from typing import Any, NoReturn, Protocol

import click

from tapeio.common.findings import Findings
from tapeio.common.text import plural, printable

_SHOWN_PER_CODE = 10
_COLOURS = {"error": "red", "warning": "yellow", "info": "cyan"}
_PROGRESS_DELAY_SECONDS = 0.5
_LOG_SECONDS = 10
_PIECES_AT_ONCE = 10_000


def drop_output(descriptor: int) -> None:
    """Point a standard stream at the null device, so that Python's last flush of it, at exit, cannot fail."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)


def is_closed_pipe(error: OSError) -> bool:
    """Whether a write failed because its reader has gone. Windows calls that an invalid argument."""
    if sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename:
        return True
    return isinstance(error, BrokenPipeError)


def _echo(text: str, err: bool = False, end: bool = True, **style: Any) -> None:
    """Print a line. If its reader has gone, the work still goes on to its true exit status."""
    try:
        click.echo(click.style(text, **style) if style else text, err=err, nl=end)
    except OSError as error:
        if not is_closed_pipe(error):
            raise
        drop_output(2 if err else 1)


def say(text: str = "") -> None:
    """Print one line of results. Control characters are shown as escapes."""
    _echo(printable(text))


def note(text: str) -> None:
    """Print one line that is no result, on standard error."""
    _echo(f"tapeio: {printable(text)}", err=True)


def print_json(result: Any) -> None:
    # A long listing is printed as it is encoded, since its text would take more memory than its values.
    pieces = json.JSONEncoder(indent=2).iterencode(result)
    while text := "".join(islice(pieces, _PIECES_AT_ONCE)):
        _echo(text, end=False)
    _echo("")


def print_table(
    headings: Sequence[str], rows: Iterable[Any], values: Callable[[Any], Sequence[object]] = list
) -> None:
    """Print aligned columns, whole numbers to the right. No cell is wrapped or cut, so the lines can be searched.

    `values` gives a row's cells. They are not kept, so a long table takes no more memory.
    """
    table, widths, numeric = (
        rows if isinstance(rows, list) else list(rows),
        [*map(len, headings)],
        [False] * len(headings),
    )
    for row in table:
        for column, value in enumerate(values(row)):
            widths[column] = max(widths[column], len(_cell(value)))
            numeric[column] |= type(value) is int
    for line in chain([headings], ([*map(_cell, values(row))] for row in table)):
        cells = zip(line, widths, numeric, strict=True)
        text = "  ".join(cell.rjust(width) if right else cell.ljust(width) for cell, width, right in cells)
        _echo(text.rstrip(), bold=line is headings)


def _cell(value: object) -> str:
    if value is None:
        return ""
    return f"{value:,}" if type(value) is int else printable(str(value))


def counts_in_words(blocks: int, bad_blocks: int, tape_marks: int, data_bytes: int) -> str:
    bad = f" ({bad_blocks:,} bad)" if bad_blocks else ""
    return f"{plural(blocks, 'block')}{bad}, {plural(tape_marks, 'tape mark')}, {plural(data_bytes, 'byte')}"


def counts_of(result: Mapping[str, Any]) -> str:
    return counts_in_words(*(result[key] for key in ("blocks", "bad_blocks", "tape_marks", "data_bytes")))


def like_neighbours(
    rows: Iterable[Mapping[str, Any]], number: str, facts: Callable[[Mapping[str, Any]], Any]
) -> Iterator[tuple[int, int, Any]]:
    """Group neighbouring rows that say the same, so that files 3 to 9 can be printed as one line.

    `number` is the key that numbers the rows. Each group gives its first number, its last, and the shared facts.
    """
    keyed = ((row[number] - index, facts(row), row[number]) for index, row in enumerate(rows))
    for (_, shared), group in groupby(keyed, itemgetter(0, 1)):
        numbers = [each for *_, each in group]
        yield numbers[0], numbers[-1], shared


def print_findings(findings: Findings, source: str = "") -> None:
    """Print the first few findings of each kind, and count the rest."""
    prefix = f"{source}: " if source else ""
    seen: Counter[str] = Counter()
    for finding in findings:
        seen[finding.code] += 1
        if seen[finding.code] <= _SHOWN_PER_CODE:
            _echo(printable(f"{prefix}{finding}"), fg=_COLOURS[finding.severity], err=True)
    if any(count > _SHOWN_PER_CODE for count in seen.values()):
        totals = (
            f"{plural(findings.total('error'), 'error')} and {plural(findings.total('warning'), 'warning')}"
        )
        note = (
            f"{prefix}{totals} in all; the first {_SHOWN_PER_CODE} of each kind are shown, --json lists more"
        )
        _echo(printable(note), err=True)


def finish(findings: Findings) -> NoReturn:
    """Print the findings and leave: with status 1 if one is an error, else 0."""
    print_findings(findings)
    raise click.exceptions.Exit(1 if findings.has_errors else 0)


class ShowProgress(Protocol):
    def __call__(self, done: float, total: float | None, status: str = "") -> None: ...


@contextlib.contextmanager
def progress(description: str) -> Iterator[ShowProgress]:
    """A function to call with the work done and the total. A bar shows on a terminal once the work has proved long.

    Work that has no total, such as reading a reel, passes a `status` to show in the bar's place. Where standard
    error is no terminal, that status is logged now and then.
    """
    on_terminal = sys.stderr.isatty()
    due = time.monotonic() + (_PROGRESS_DELAY_SECONDS if on_terminal else _LOG_SECONDS)
    bar = None

    def update(done: float, total: float | None, status: str = "") -> None:
        nonlocal bar, due
        # A drive's status shows at once, since a rewind may give no other sign for minutes.
        if time.monotonic() < due and not (on_terminal and status):
            return
        if not on_terminal:
            due = time.monotonic() + _LOG_SECONDS
            if status:
                with contextlib.suppress(OSError):  # a log that was closed must not stop a tape
                    click.echo(printable(status), err=True)
            return
        if bar is None:
            from rich.console import Console
            from rich.progress import Progress, TextColumn

            meter = () if status else Progress.get_default_columns()[1:]
            text = TextColumn("{task.description}", markup=False)
            bar = Progress(text, *meter, console=Console(stderr=True), transient=True, redirect_stdout=False)
            bar.add_task(printable(status or description))
            bar.start()
        bar.update(bar.task_ids[0], description=printable(status or description), completed=done, total=total)

    try:
        yield update
    finally:
        if bar is not None:
            bar.stop()
