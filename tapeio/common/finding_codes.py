"""The one table of finding codes, kept in finding_codes.tsv. The manual's index of findings is made from it."""

from __future__ import annotations

import csv
from functools import cache
from importlib.resources import files
from typing import NamedTuple


class FindingCode(NamedTuple):
    """`topic` is a heading of the index. Where a code has several `severities`, the case decides."""

    topic: str
    severities: tuple[str, ...]
    meaning: str


@cache
def finding_codes() -> dict[str, FindingCode]:
    """The codes that tapeio and its own formats give. A plug-in may give others."""
    lines = (files(__package__) / "finding_codes.tsv").read_text("utf-8").splitlines()
    return {
        row["code"]: FindingCode(row["topic"], tuple(row["severity"].split(", ")), row["meaning"])
        for row in csv.DictReader(lines, delimiter="\t", quoting=csv.QUOTE_NONE)
    }
