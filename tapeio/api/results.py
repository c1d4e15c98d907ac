"""What the results of all commands share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypedDict, cast

from tapeio.common.findings import Findings, Severity

# A command calls it with the work done so far, and the total if that is known.
Progress = Callable[[float, float | None], None]


def no_progress(done: float, total: float | None) -> None:
    """The `Progress` of a caller who does not ask for it."""


class FindingDict(TypedDict):
    """A `Finding`, as `--json` prints it."""

    severity: Severity
    code: str
    message: str
    action: str
    offset: int | None
    file: int | None
    block: int | None


class FindingList(list[FindingDict]):
    """The `findings` of a result: a plain list of dictionaries, which also keeps the objects that they came from.

    Attributes:
        objects: The same as `Findings`. Its `total("error")` includes those that were too many to list.
    """

    def __init__(self, findings: Findings) -> None:
        super().__init__(cast(list[FindingDict], findings.as_dicts()))
        self.objects = findings


class Result(TypedDict):
    """What every command returns, besides keys of its own."""

    findings: FindingList


class WrittenImage(Result):
    """An image that was written, and what it held when it was read back."""

    output: str
    container: str
    blocks: int
    bad_blocks: int
    tape_marks: int
    data_bytes: int


class TapeContents(Result):
    """A tape's structure, and the data sets that were found on it."""

    input: str
    container: str
    compression: list[str]
    blocks: int
    bad_blocks: int
    tape_marks: int
    data_bytes: int
    files: list[dict[str, int]]
    descriptions: list[str]
    formats: list[str]
    datasets: list[dict[str, Any]]
