"""What every drive provides. Only a `Recorder` can write to a tape."""

from __future__ import annotations

import enum
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.limits import MAX_BLOCK_BYTES
from tapeio.disk.output import PathLike


class DriveError(TapeError):
    """The drive cannot go on."""


class LinkLost(DriveError):
    """The other end closed the link, fell silent or stopped making sense."""


class SpacingError(DriveError):
    """The tape did not move as far as it was asked to."""


class Outcome(enum.StrEnum):
    """What a read met: a good block, a bad block, a tape mark, or the end of the data."""

    BLOCK = "block"
    BAD = "bad"
    MARK = "mark"
    END = "end"


class Read(NamedTuple):
    """The result of one read.

    Attributes:
        outcome: What the read met.
        data: The block's bytes; for a bad block, as many as came.
        detail: The cause of an error, or a remark on a read that succeeded.
        maybe_blank: The drive gives this same error for blank tape, so there may be no block here at all.
    """

    outcome: Outcome
    data: bytes = b""
    detail: str = ""
    maybe_blank: bool = False


MARK = Read(Outcome.MARK)
BLANK = Read(Outcome.END, detail="blank tape")
CORRECTED = "the drive corrected an error"


class Capacity(NamedTuple):
    """The most that a sound drive can give in one pass. A 3600-foot reel holds 150,000 blocks, or 270 MB."""

    reads: int = 200_000
    data_bytes: int = 400_000_000
    marks_in_a_row: int = 250


@dataclass(frozen=True)
class DriveOptions:
    """How to reach a drive and set it up. docs/drives.md says which drives take which.

    Attributes:
        density: The density to select, in bits per inch.
        buffer_size: How many bytes to ask for in a read, at first.
        timeout: The longest silence to bear from a controller or a remote machine, in seconds.
        sg: Read with raw SCSI commands, which can deliver a bad block's bytes.
        rsh: The remote shell. By default $TAPEIO_RSH, or ssh.
        rmt_command: The remote tape server. By default /etc/rmt.
        baud: The serial port's speed.
        stream: Let the Pertec controller read ahead, which rules out retries.
        card_file: The name of the image on the Pertec controller's SD card.
        faults: Faults for an emulated drive, such as "bad:1:3".
        container: The container of an emulated drive's image, if it is not to be detected.
        block_size: The size of the blocks into which an emulated drive cuts a bare file.
    """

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
    """Takes a drive's messages and notes. This one drops them; a capture's writes them to its journal."""

    def said(self, text: str) -> None:
        """Keep a line that the drive's controller printed."""

    def remember(self, key: str, value: str) -> None:
        """Keep a fact that resuming the capture will need."""

    def recall(self, key: str) -> str:
        """A fact left by the interrupted capture that this one resumes, or ""."""
        return ""


class Drive(ABC):
    """A drive, open for reading. A movement that falls short raises `DriveError`.

    Attributes:
        name: What messages call the drive; the constructor's one argument.
        facts: Its model, density and the like, for the journal.
        findings: Warnings and errors about the drive itself.
        paths: The files that it reads from, which no output may replace.
        can_retry: Whether it can go back and read a block again.
        may_stall: Whether a failed read may leave the head in front of the block, not behind it.
        capacity: How much it can give before it is taken to be failing.
        writes: Whether it is a `Recorder`, whose device is opened for writing too.
    """

    can_retry = True
    may_stall = False
    capacity = Capacity()
    writes = False

    def __init__(self, name: str) -> None:
        self.name = name
        self.facts: dict[str, str | int | bool] = {}
        self.findings = Findings()
        self.paths: Sequence[PathLike] = ()
        self.log = DriveLog()

    @abstractmethod
    def read(self) -> Read:
        """Read the next block or tape mark, and return it. A bad block is a result, not an exception."""

    @abstractmethod
    def rewind(self) -> None:
        """Go to the load point."""

    @abstractmethod
    def back(self) -> None:
        """Go back over one block or tape mark."""

    @abstractmethod
    def skip(self, marks: int, blocks: int) -> None:
        """Space forward over `marks` tape marks, then over `blocks` blocks, without reading them."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the drive, and leave the tape where it is."""

    def plan(self, stop_after_marks: int | None, max_errors: int) -> None:  # noqa: B027
        """Called before a capture, so that a drive that reads ahead knows where to stop.

        Args:
            stop_after_marks: How many tape marks in a row end the capture, or None to read to blank tape.
            max_errors: How many bad blocks in a row end it.
        """

    def run_on(self) -> None:  # noqa: B027
        """Called once the tape is in position and only reads will follow, so that the drive may start to stream."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class Recorder(Drive):
    """A drive, open for writing as well. Blocks and marks are given to it as the reads that they should yield."""

    writes = True

    def block_lengths(self, wanted: range) -> range:
        """The lengths of block that the drive takes, or at least those that are `wanted`. It may move the tape."""
        return range(1, MAX_BLOCK_BYTES + 1)

    @abstractmethod
    def set_density(self, density: int) -> None:
        """Go to the load point and select a density, in bits per inch."""

    @abstractmethod
    def record(self, reads: Iterable[Read]) -> Iterator[Read]:
        """Write blocks and marks from where the tape stands, and yield each once the drive has taken it."""


def write_protected(name: str) -> DriveError:
    return DriveError(f"cannot write to {name}: the reel is write-protected; put its write ring in")


def end_of_tape(name: str) -> DriveError:
    return DriveError(f"{name} reached the end of the tape; use a longer reel or a higher --density")


def write_error(name: str, reason: str) -> DriveError:
    return DriveError(f"{name} had a write error: {reason}; clean the head, or use another reel")
