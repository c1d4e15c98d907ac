"""What every drive provides. Nothing in it can write to a tape."""

from __future__ import annotations

import enum
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.disk.output import PathLike


class DriveError(TapeError):
    """The drive cannot go on."""


class LinkLost(DriveError):
    """The other end closed the link, fell silent or stopped making sense."""


class SpacingError(DriveError):
    """The tape did not move as far as it was asked to."""


class Outcome(enum.StrEnum):
    BLOCK = "block"
    BAD = "bad"
    MARK = "mark"
    END = "end"


class Read(NamedTuple):
    """What one read met. `detail` is the cause of an error, or a remark on a read that succeeded."""

    outcome: Outcome
    data: bytes = b""
    detail: str = ""
    maybe_blank: bool = False
    """The drive reports blank tape with the same error, so there may be no block here at all."""


MARK = Read(Outcome.MARK)
BLANK = Read(Outcome.END, detail="blank tape")
CORRECTED = "the drive corrected an error"


@dataclass(frozen=True)
class DriveOptions:
    """How to reach a drive and set it up. docs/drives.md says which drives take which."""

    density: int | None = None
    buffer_size: int | None = None
    timeout: float | None = None
    sg: bool = False
    rsh: str | None = None
    rmt_command: str | None = None
    baud: int | None = None
    stream: bool = False
    card_file: str | None = None
    faults: Sequence[str] = ()
    container: str | None = None
    block_size: int | None = None


class DriveLog:
    """Where a drive leaves what is not a read. A capture puts its journal here."""

    def said(self, text: str) -> None:
        """Keep a line that the drive's controller printed."""

    def remember(self, key: str, value: str) -> None:
        """Keep a fact that resuming the capture will need."""

    def recall(self, key: str) -> str:
        """A fact left by the interrupted capture that this one resumes, or ""."""
        return ""


class Drive(ABC):
    """A drive, open for reading. `facts` describe it for the journal, and `findings` are its doubts."""

    can_retry = True
    may_stall = False
    """Whether a failed read may leave the tape in front of the block, not behind it."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.facts: dict[str, str | int | bool] = {}
        self.findings = Findings()
        self.paths: Sequence[PathLike] = ()  # the files behind it, which no output may replace
        self.log = DriveLog()

    @abstractmethod
    def read(self) -> Read:
        """Read the next block or tape mark."""

    @abstractmethod
    def rewind(self) -> None:
        """Go to the load point."""

    @abstractmethod
    def back(self) -> None:
        """Go back over one block or tape mark."""

    @abstractmethod
    def skip(self, marks: int, blocks: int) -> None:
        """Go forward over so many tape marks, then so many blocks, without reading."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the drive, and leave the tape where it is."""

    def plan(self, stop_after_marks: int | None, max_errors: int) -> None:  # noqa: B027
        """Learn where the capture will stop. Only a drive that reads ahead needs to."""

    def run_on(self) -> None:  # noqa: B027
        """Learn that only reads will follow."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
