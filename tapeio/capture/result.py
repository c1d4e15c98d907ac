"""What a capture tells its caller, as it goes and when it is over."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from tapeio.capture.journal import JournalEntry
from tapeio.common.findings import Findings, Place
from tapeio.drives.base import Outcome


class Progress(NamedTuple):
    """How far a capture has come.

    Attributes:
        file: The tape file being read, from 1.
        blocks: Blocks so far, bad ones included.
        bad_blocks: How many of them could not be read.
        data_bytes: The bytes in them.
        activity: What is going on, such as "rewinding", or "" during plain reading.
    """

    file: int = 1
    blocks: int = 0
    bad_blocks: int = 0
    data_bytes: int = 0
    activity: str = ""

    def after(self, entry: JournalEntry) -> Progress:
        """The progress once `entry`, a block or a tape mark, has been added."""
        if entry.kind is Outcome.MARK:
            return Progress(self.file + 1, self.blocks, self.bad_blocks, self.data_bytes)
        bad = entry.kind is Outcome.BAD
        return Progress(self.file, self.blocks + 1, self.bad_blocks + bad, self.data_bytes + entry.length)


@dataclass(frozen=True)
class CaptureResult:
    """What a capture made. The counts are of the whole image, except `recovered_blocks`.

    Attributes:
        image: The SIMH image.
        journal: The journal beside it.
        ending: Why reading stopped: "blank", "marks", "errors", or "" if the reel is unfinished.
        blocks: Blocks, bad ones included.
        bad_blocks: How many of them could not be read.
        tape_marks: Tape marks.
        data_bytes: The bytes in the blocks.
        recovered_blocks: Good blocks that this run put in the place of bad ones.
        sha256: The checksum of the image file.
        findings: Bad and weak blocks, and warnings about the drive.
    """

    image: Path
    journal: Path
    ending: str
    blocks: int
    bad_blocks: int
    tape_marks: int
    data_bytes: int
    recovered_blocks: int
    sha256: str
    findings: Findings

    def as_dict(self) -> dict[str, Any]:
        """The fields, as plain values for JSON."""
        paths = {"image": str(self.image), "journal": str(self.journal)}
        return {**vars(self), **paths, "findings": self.findings.as_dicts()}


def counts(entries: Sequence[JournalEntry]) -> dict[str, int]:
    marks = sum(entry.kind is Outcome.MARK for entry in entries)
    return {
        "blocks": len(entries) - marks,
        "bad_blocks": sum(entry.kind is Outcome.BAD for entry in entries),
        "tape_marks": marks,
        "data_bytes": sum(entry.length for entry in entries),
    }


def report_blocks(entries: Sequence[JournalEntry], details: Mapping[int, str], findings: Findings) -> None:
    """A finding for each bad block, and for each good one that the drive had trouble with."""
    offset, file, block = 0, 1, 1
    for index, entry in enumerate(entries):
        if entry.kind is Outcome.BAD:
            message = "the block could not be read" + (f": {details[index]}" if index in details else "")
            action = (
                f"kept {entry.length:,} bytes, flagged" if entry.length else "kept its place; no bytes came"
            )
            findings.error("bad-block", message, action, Place(offset, file, block))
        elif index in details:
            findings.warning("weak-block", details[index], "kept it as good", Place(offset, file, block))
        offset += entry.image_bytes
        file, block = (file + 1, 1) if entry.kind is Outcome.MARK else (file, block + 1)
