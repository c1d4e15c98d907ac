"""A command over many inputs: telling when it is one, and printing the driver's work."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

import click

from tapeio.batch.inputs import PassedOver, holds_tapes
from tapeio.cli.console import note, print_findings, print_json, progress, say
from tapeio.cli.options import FOR_DRIVER
from tapeio.cli.slips import folder_name_checked
from tapeio.common.findings import Finding, Findings
from tapeio.common.text import plural, printable

Entry = Mapping[str, Any]
Describe = Callable[[Entry], str]
_MOST_NAMED = 10


def driver_options() -> dict[str, Any]:
    """Those of `--jobs`, `--scheduler` and `--catalogue` that were given."""
    given = click.get_current_context().meta.get(FOR_DRIVER, {})
    return {name: value for name, value in given.items() if value}


def is_many(
    inputs: Sequence[str], output: str | None, block_size: int | None, *, reels: bool = False
) -> bool:
    """Whether the inputs are a run of the driver, rather than one call of the command's function.

    With `reels`, several images are one set of reels. `--jobs` says only how fast to work, so it has no say in this.
    """
    given = driver_options()
    if given.keys() - {"jobs"} or any(holds_tapes(path, block_size) for path in inputs):
        return True
    if len(inputs) > 1 and reels and given:
        note("the images are read as the reels of one set; if they are separate tapes, give --each")
    return len(inputs) > 1 and not reels


def print_many(
    function: Callable[..., Any],
    inputs: Sequence[str],
    folder: str | None,
    keywords: Mapping[str, Any],
    describe: Describe,
    as_json: bool = False,
    heading: str = "",
) -> NoReturn:
    """Run the function on every input, with a line for each, and leave with the exit status."""
    from tapeio.batch.driver import Run

    run = Run(function, inputs, folder, keywords, **driver_options())
    lines = _Lines(run.names, None if as_json else describe, heading)
    entries = []
    with folder_name_checked(folder or "."), progress(plural(len(run.names), "input")) as advance:
        for entry in run.entries(advance, note):
            lines.print(entry)
            if as_json:
                entries.append(entry)
    if as_json:
        print_json(run.result(entries))
    lines.print_summary(tally := run.tally, run.passed_over)
    troubled = tally["failed"] > tally["unrecognised"] or tally["unread"] or tally["with_errors"]
    raise click.exceptions.Exit(2 if tally["failed"] == len(run.names) else 1 if troubled else 0)


class _Lines:
    """A line for each input, in columns if there is a heading. Without `describe`, only standard error is written."""

    def __init__(self, names: Mapping[str, str], describe: Describe | None, heading: str) -> None:
        self._names = names
        self._describe, self._heading = describe, heading
        self._width = max(len(printable(name)) for name in [*names.values(), "input"]) if heading else 0
        self._verdicts: Counter[str] = Counter()
        self._examples: dict[str, str] = {}
        self._skipped = "skipped as finished"

    def print(self, entry: Entry) -> None:
        name = self._names[entry["input"]]
        error = entry.get("error", "").replace(entry["input"], name)
        if outcome := entry.get("unrecognised"):
            self._verdicts[outcome] += 1
            self._examples.setdefault(outcome, error)
        elif entry["status"] != "done":
            note(error)
            outcome = "failed"
        elif entry["skipped"] and entry["command"] == "verify":
            outcome = self._skipped = "read again and unchanged"
        elif entry["skipped"]:
            outcome = "skipped, finished before"
        else:
            print_findings(Findings(Finding(**finding) for finding in entry["findings"]), name)
            outcome = self._describe(entry) if self._describe else ""
        if self._heading:
            self._say("input", self._heading)
            self._heading = ""
        self._say(name, outcome + (f", {plural(entry['errors'], 'error')}" if entry.get("errors") else ""))

    def _say(self, name: str, text: str) -> None:
        if self._describe:
            say(f"{printable(name):{self._width}}  {text}".rstrip() if self._width else f"{name}: {text}")

    def print_summary(self, tally: Counter[str], passed_over: Sequence[PassedOver]) -> None:
        apart = "".join(f", {count:,} {verdict}" for verdict, count in self._verdicts.items())
        if self._describe:
            say(
                f"{plural(len(self._names), 'input')}: {tally['done']:,} done, "
                f"{tally['skipped']:,} {self._skipped}, "
                f"{tally['failed'] - tally['unrecognised']:,} failed{apart}; "
                f"{tally['with_errors']:,} with error findings."
            )
            if reasons := Counter(each.reason for each in passed_over):
                counts = ", ".join(f"{count:,} {reason}" for reason, count in reasons.items())
                say(f"{plural(len(passed_over), 'file')} passed over ({counts}); --json lists them.")
        for each in [each for each in passed_over if each.may_hold_data][:_MOST_NAMED]:
            note(
                f"{each.path} may hold data, but is {each.reason} and was not read; name it as an input, or move it"
            )
        for error in self._examples.values():
            note(error)
