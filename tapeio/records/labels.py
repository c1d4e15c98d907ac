"""IBM standard and ANSI X3.27 labels, one by one. Columns count from 0.

VOL labels the volume, HDR heads a file, and EOF or EOV (end of file, or of volume) trails it. UVL, UHL and UTL are
the user's own volume, header and trailer labels.

Labels are read leniently. Tape marks before them, NULs in them, sizes of zero and an HDR1 of zeros give no finding.
"""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass
from typing import Any

from tapeio.codes.characters import decode_text, encode_text
from tapeio.codes.parity import add_parity
from tapeio.common.findings import Place
from tapeio.containers.items import Record
from tapeio.records.recfm import RecordFormat

LABEL_BYTES = 80
LONGEST_LABEL_BLOCK = 4096
IBM, ANSI = "ibm", "ansi"
# IBM's labels are in BCD (6-bit binary-coded decimal) on a 7-track tape.
STANDARD_OF_CODE = {"cp037": IBM, "ascii": ANSI, "bcd": IBM}
KINDS = ("VOL", "UVL", "HDR", "UHL", "EOF", "EOV", "UTL")

IDENTIFIER = slice(0, 4)
# VOL1
SERIAL = slice(4, 10)
IMPLEMENTATION = slice(24, 37)
OWNER = {IBM: slice(41, 51), ANSI: slice(37, 51)}
STANDARD_VERSION = slice(79, 80)
# HDR1, EOF1 and EOV1
NAME = slice(4, 21)
FIRST_SERIAL = slice(21, 27)
VOLUME_SEQUENCE = slice(27, 31)
FILE_SEQUENCE = slice(31, 35)
GENERATION = slice(35, 39)
VERSION = slice(39, 41)
CREATED = slice(41, 47)
EXPIRES = slice(47, 53)
SECURITY = slice(53, 54)
BLOCK_COUNT = slice(54, 60)
SYSTEM = slice(60, 73)
BLOCK_COUNT_MILLIONS = slice(76, 80)
# HDR2, EOF2 and EOV2
FORMAT = slice(4, 5)
BLOCK_SIZE = slice(5, 10)
RECORD_LENGTH = slice(10, 15)
DENSITY = slice(15, 16)
VOLUME_SWITCH = slice(16, 17)
JOB = slice(17, 34)
CONTROL = slice(36, 37)
ATTRIBUTE = slice(38, 39)
PREFIX_LENGTH = slice(50, 52)
LARGE_BLOCK_SIZE = slice(70, 80)
# HDR4, as VMS writes it
NAME_CONTINUED = slice(5, 67)
# HDR4, as ansitape(5) writes it: the name starts a column earlier, and two zeros follow
UNIX_NAME_CONTINUED = slice(4, 67)
UNIX_NAME_END = slice(67, 69)

PRIME_BACKUP = "PRIME DRB"

_IDENTIFIER = re.compile(r"(VOL|UVL|HDR|EOF|EOV)[1-9]|(UHL|UTL).", re.DOTALL)
# Some systems fill a label out to a whole number of words, with anything.
_ANY_FILL_BYTES = 4
_FIRST_LABELS = 1960


def _openings() -> dict[bytes, str]:
    openings = {encode_text(kind, code): code for kind in KINDS for code in STANDARD_OF_CODE}
    return openings | {add_parity(encode_text(kind, "bcd"), "even").tobytes(): "bcd" for kind in KINDS}


CODE_OF_OPENING = _openings()


@dataclass(frozen=True)
class Label:
    """One label. A field that is blank or makes no sense reads as empty, or as None."""

    text: str
    code: str
    block: Record

    @classmethod
    def of(cls, block: Record) -> Label | None:
        """The label that a block holds, if it is one. A bad block may be short."""
        code = CODE_OF_OPENING.get(block[:3])
        if code is None or (len(block) < LABEL_BYTES and not block.bad):
            return None
        # Prime's VOL1 has a boot program after it.
        fill = b"" if block[IMPLEMENTATION].startswith(PRIME_BACKUP.encode()) else block[LABEL_BYTES:]
        if len(fill) > _ANY_FILL_BYTES and (fill.strip(fill[-1:]) or len(block) > LONGEST_LABEL_BLOCK):
            return None
        text = decode_text(block[:LABEL_BYTES], code).replace("\0", " ").ljust(LABEL_BYTES)
        return cls(text, code, block) if _IDENTIFIER.match(text) else None

    @property
    def identifier(self) -> str:
        return self.text[IDENTIFIER]

    @property
    def kind(self) -> str:
        return self.text[:3]

    @property
    def standard(self) -> str:
        return STANDARD_OF_CODE[self.code]

    @property
    def place(self) -> Place:
        return self.block.place

    def field(self, columns: slice) -> str:
        return self.text[columns].strip()

    def number(self, columns: slice) -> int | None:
        digits = self.field(columns)
        return int(digits) if digits.isascii() and digits.isdigit() else None

    def date(self, columns: slice) -> str | None:
        """A date written cyyddd, in ISO form. The century is blank for 19xx, 0 for 20xx and 1 for 21xx."""
        match = re.fullmatch(r"([ 01])([0-9]{2})([0-9]{3})", self.text[columns])
        if not match:
            return None
        year, day = 1900 + 100 * " 01".index(match[1]) + int(match[2]), int(match[3])
        if year < _FIRST_LABELS:
            # MVS 3.8, still run today, leaves the century blank.
            year += 100
        date = datetime.date(year, 1, 1) + datetime.timedelta(day - 1)
        return date.isoformat() if date.year == year else None

    @property
    def file_sequence(self) -> int | None:
        if self.text[FILE_SEQUENCE].startswith("?"):
            return int.from_bytes(self.block[FILE_SEQUENCE][1:])
        return self.number(FILE_SEQUENCE)

    @property
    def block_count(self) -> int | None:
        count = self.number(BLOCK_COUNT)
        millions = self.number(BLOCK_COUNT_MILLIONS) if self.standard == IBM else None
        return None if count is None else count + 1_000_000 * (millions or 0)

    def record_format(self) -> RecordFormat | None:
        """What a second label says of the records."""
        kind, control, attribute = self.text[FORMAT], self.text[CONTROL], self.text[ATTRIBUTE]
        blksize, lrecl = self.number(BLOCK_SIZE) or 0, self.number(RECORD_LENGTH) or 0
        if kind not in "FVUDS":
            return None
        if self.standard == ANSI:
            blocked = kind in "VDS" or (kind == "F" and blksize >= 2 * lrecl > 0)
            prefix = 0 if kind == "V" else self.number(PREFIX_LENGTH) or 0
            # The column is the system's own. VMS and MVS agree on A, but not on M.
            control = "A" if control == "A" else ""
            return RecordFormat(kind, blocked, kind == "S", control, lrecl, blksize, prefix, ansi=True)
        spanned = kind == "S" or (kind == "V" and attribute in "SR")
        blksize = blksize or self.number(LARGE_BLOCK_SIZE) or 0
        return RecordFormat(
            kind, attribute in "BR", spanned, control if control in "AM" else "", lrecl, blksize
        )

    def as_volume(self) -> dict[str, Any]:
        ansi = self.standard == ANSI
        return {
            "serial": self.field(SERIAL),
            "owner": self.field(OWNER[self.standard]),
            "implementation": self.field(IMPLEMENTATION) if ansi else None,
            "version": self.number(STANDARD_VERSION) if ansi else None,
        }
