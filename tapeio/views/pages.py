"""HTML from Jinja2 templates, which escape all text: a `Tape` in a notebook, and the parts that the report shares."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import jinja2

from tapeio.common.findings import Findings
from tapeio.common.text import plural, printable
from tapeio.image.tape_image import TapeImage
from tapeio.inspection.summary import describe_files
from tapeio.views.tape_map import tape_map

_NOTEBOOK_ROWS = 12
_LONGEST_TEXT = 600
_SEVERITIES: tuple[Any, ...] = ("error", "warning", "info")


class PageTable(NamedTuple):
    """The first `rows` of a table that has `total`. Each maps headings to cells, and `noun` says what a row is."""

    rows: Sequence[Mapping[str, Any]]
    total: int
    noun: str

    def columns(self) -> dict[str, bool]:
        """The heading of each column that is not empty, and whether it holds numbers."""
        return {
            heading: any(type(row[heading]) is int for row in self.rows)
            for heading in (self.rows[0] if self.rows else ())
            if any(row[heading] not in (None, "") for row in self.rows)
        }


def _shown(value: object) -> object:
    """Every value that a template prints passes through here, before it is escaped."""
    if hasattr(value, "__html__"):  # escaped already, such as a macro's result
        return value
    text = "" if value is None else f"{value:,}" if type(value) is int else str(value)
    return printable(text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "\N{HORIZONTAL ELLIPSIS}")


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("tapeio.views"),
    autoescape=True,
    finalize=_shown,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
_TEMPLATES.filters["plural"] = plural


def render(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(values)


def files_table(files: Sequence[Mapping[str, Any]], total: int, captions: Mapping[int, str]) -> PageTable:
    def row(file: Mapping[str, Any]) -> dict[str, Any]:
        ends = dict.fromkeys(
            f"{file[end]:,}" for end in ("shortest_block", "longest_block") if file["blocks"]
        )
        return {
            "file": file["number"],
            "blocks": file["blocks"],
            "bad": file["bad_blocks"] or None,
            "bytes": file["data_bytes"],
            "block size": " to ".join(ends),
            "holds": captions.get(file["number"]),
        }

    rows = []
    for holds, group in groupby(map(row, files), lambda each: each["holds"]):
        first, *rest = group
        rows += [first, *({**each, "holds": holds and "the same"} for each in rest)]
    return PageTable(rows, total, "file")


def findings_table(findings: Findings, most_per_code: int, most: int) -> PageTable:
    """Errors first, and a few of each code, so that a flood of one kind hides no other."""
    seen: Counter[str] = Counter()
    rows: list[dict[str, Any]] = []
    for finding in sorted(findings, key=lambda finding: _SEVERITIES.index(finding.severity)):
        seen[finding.code] += 1
        if seen[finding.code] <= most_per_code and len(rows) < most:
            facts = {key: getattr(finding, key) for key in ("severity", "code", "file", "block", "offset")}
            rows.append(facts | {"what was met": finding})
    return PageTable(rows, sum(map(findings.total, _SEVERITIES)), "finding")


def tape_html(tape: TapeImage) -> str:
    """A `Tape` in a notebook. It shows what opening has found, and reads no data."""
    return render(
        "notebook.html",
        name=os.path.basename(tape.name),
        counts=tape.counts_in_words(),
        layers=tape_map(tape, {}),
        files=files_table(describe_files(tape)[:_NOTEBOOK_ROWS], len(tape.files), {}),
        findings=findings_table(tape.findings, 3, _NOTEBOOK_ROWS),
    )
