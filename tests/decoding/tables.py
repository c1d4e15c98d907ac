"""Decoding to a table as a user would, and reading the result back."""

import csv
import json
from typing import NamedTuple

import tapeio
from tapeio.records import NewFile, tape_items
from tests.support import run


class Decoded(NamedTuple):
    status: int
    rows: list
    findings: dict
    stderr: str

    def column(self, name):
        return [row[name] for row in self.rows]


def to_csv(source, *options):
    """The rows of the last data set as text, and the findings' messages by code."""
    result = run("decode", source, "--to", "csv", "-o", source.parent / "out", "--force", "--json", *options)
    if result.exit_code == 2:
        return Decoded(2, [], {}, result.stderr)
    report = json.loads(result.stdout)
    findings = {}
    for finding in report["findings"]:
        findings.setdefault(finding["code"], []).append(finding["message"])
    with open(report["outputs"][-1], encoding="utf-8-sig", newline="") as file:
        return Decoded(result.exit_code, list(csv.DictReader(file)), findings, result.stderr)


def labelled(folder, *files):
    """A labelled tape. Each data set is given as (records, recfm, lrecl)."""
    new = [
        NewFile(records, recfm, lrecl, 10 * lrecl, f"SET{n}")
        for n, (records, recfm, lrecl) in enumerate(files)
    ]
    tapeio.write(folder / "reel.aws", tape_items(new, "ibm"), force=True)
    return folder / "reel.aws"


def saved(folder, name, content):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name
