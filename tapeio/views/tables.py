"""The tables that the report and a notebook share. Each lists only so many rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from tapeio.common.findings import Findings
from tapeio.views.markup import Markup, join, table, tag

_ORDER = {"error": 0, "warning": 1, "info": 2}


def files_table(
    files: Sequence[Mapping[str, Any]], total: int, captions: Mapping[int, str], most: int
) -> Markup:
    def sizes(file: Mapping[str, Any]) -> str:
        ends = dict.fromkeys(f"{file[end]:,}" for end in ("shortest_block", "longest_block"))
        return " to ".join(ends) if file["blocks"] else ""

    rows = (
        (
            file["number"], file["blocks"], file["bad_blocks"] or None, file["data_bytes"], sizes(file),
            captions.get(file["number"]),
        )
        for file in files[:most]
    )  # fmt: skip
    return table(("file", "blocks", "bad", "bytes", "block size", "holds"), rows, total, "file")


def findings_table(findings: Findings, most_per_code: int, most: int) -> Markup:
    """Errors first, and a few of each code, so that a flood of one kind hides no other."""
    seen: Counter[str] = Counter()
    rows: list[Sequence[object]] = []
    for finding in sorted(findings, key=lambda finding: _ORDER[finding.severity]):
        seen[finding.code] += 1
        if seen[finding.code] <= most_per_code and len(rows) < most:
            badge = tag("span", finding.severity, class_=f"badge {finding.severity}")
            what = join([finding.message, tag("span", f"; {finding.action}", class_="note")])
            rows.append((badge, tag("code", finding.code), *finding.place[1:], finding.offset, what))
    total = sum(findings.total(severity) for severity in ("error", "warning", "info"))
    return table(("severity", "code", "file", "block", "offset", "what was met"), rows, total, "finding")
