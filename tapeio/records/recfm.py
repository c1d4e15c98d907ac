"""Record formats (IBM's RECFM): how logical records lie in blocks, or in a loose file."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

from tapeio.common.errors import TapeError
from tapeio.common.limits import MAX_RECORD_BYTES
from tapeio.records.fortran_blockings import COS, VMS_SEGMENTED
from tapeio.records.length_words import FORTRAN_WORDS, RARE_FORMS, RDW

FORTRAN = "FORTRAN"
LOOSE_KINDS = (RDW, FORTRAN, *FORTRAN_WORDS, *RARE_FORMS)

_SPELLING = re.compile(r"(?P<kind>[FVDSU])(?P<attributes>B?S?|SB)(?P<control>[AM]?)")
_CHOICES = (
    "F, FB, V, VB, VS, VBS, U, D or S, with A or M for carriage control; RDW; FORTRAN; COS; "
    "VMS-SEGMENTED; or what `info` names"
)


@dataclass(frozen=True)
class RecordFormat:
    """A record format with its sizes. A size of 0 is unknown.

    Attributes:
        kind: F (fixed), V (variable), U (a record a block), ANSI's D (variable) or S (spanned), COS,
            VMS-SEGMENTED, or one of `LOOSE_KINDS`.
        blocked: A block may hold several records.
        spanned: A record may be split into segments, in several blocks.
        control: The first byte of a record is carriage control: A (ASA characters), M (machine codes), or empty.
        lrecl: The logical record length. In V and D it counts the descriptor, as labels do.
        blksize: The length of the longest block.
        prefix: The bytes to skip at the start of each block, under ANSI labels.
        ansi: The labels are ANSI's, so a block may be padded with circumflexes.
        padded: In F, a block may be filled out after its last record, with NULs, blanks, circumflexes or all ones.
        given: The user named the format, so nothing is to be guessed.
    """

    kind: str = "U"
    blocked: bool = False
    spanned: bool = False
    control: str = ""
    lrecl: int = 0
    blksize: int = 0
    prefix: int = 0
    ansi: bool = False
    padded: bool = False
    given: bool = field(default=False, compare=False)

    @classmethod
    def parse(cls, recfm: str, lrecl: int = 0, blksize: int = 0) -> RecordFormat:
        name = str(recfm).strip().upper()
        if name in (*LOOSE_KINDS, COS, VMS_SEGMENTED):
            return cls(name)
        match = _SPELLING.fullmatch(name)
        if not match or (match["kind"] == "U" and match["attributes"]):
            raise TapeError(f"there is no record format {recfm!r}; give {_CHOICES}")
        kind, attributes = match["kind"], match["attributes"]
        if kind == "D" and "S" in attributes:
            kind = "S"
        # The S of FBS means "standard": no short block before the last.
        spanned = kind == "S" or (kind == "V" and "S" in attributes)
        return cls(kind, "B" in attributes or kind in "DS", spanned, match["control"], lrecl, blksize)

    @property
    def name(self) -> str:
        if self.kind in ("F", "V"):
            return self.kind + "B" * self.blocked + "S" * self.spanned + self.control
        return self.kind + self.control

    def overridden(self, recfm: str | None, lrecl: int | None) -> RecordFormat:
        """This format with a user's choices in place of its own."""
        if lrecl is not None and not 0 < lrecl <= MAX_RECORD_BYTES:
            raise TapeError(f"a record cannot be {lrecl} bytes long; give 1 to {MAX_RECORD_BYTES:,}")
        if recfm is None:
            if lrecl and self.kind not in ("F", "V", "D", "S"):
                return replace(self, kind="F", blocked=True, lrecl=lrecl)
            return replace(self, lrecl=lrecl) if lrecl else self
        chosen = RecordFormat.parse(recfm)
        lrecl = lrecl or (self.lrecl if chosen.kind == self.kind else 0)
        if chosen.kind == "F" and chosen.blocked and not lrecl:
            raise TapeError(f"the record format {chosen.name} needs a record length; give --lrecl")
        if chosen.kind == "U":
            return replace(chosen, given=True)
        return replace(chosen, lrecl=lrecl, prefix=self.prefix, ansi=self.ansi)

    def __str__(self) -> str:
        return f"{self.name} {self.lrecl}" if self.lrecl else self.name
