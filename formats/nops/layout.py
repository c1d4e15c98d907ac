"""The standard header record (table 5.1) and the block identifier (figure 5.1)."""

from __future__ import annotations

import re
from datetime import date, datetime, time, timedelta
from typing import Any, NamedTuple

LINE_LENGTH = 126
LINES_PER_BLOCK = 5
BLOCK_BYTES = LINE_LENGTH * LINES_PER_BLOCK
# A header is written before the data, with this for its end. The documentation file has the true end.
PLACEHOLDER_END = datetime(1999, 12, 31, 0, 24)

# The guide's own examples stray from its columns, so each item is found by the words round it.
_SPECIFICATION = r"NOPS +SPEC +NO +T? *(\d{6})"
_TAPE = r"SQ +NO +([A-Z]{2}) *(\d{1,5})(?: *- *(\d))?"
_ROUTE = r"- *\w +(\S{1,4}) +(\S{1,4}) +TO +(\S{1,4})"
_MOMENT = r" +(\d{4}) +(\d{1,3})\b(?: +(\d\d)(\d\d)(\d\d)\b)?"

# The guide counts bits from 1 at the top. These count from 0 at the bottom, as (highest, lowest).
BITS = {"block_number": (31, 20), "last_block": (15, 15), "last_file": (14, 14), "record_id": (13, 8)}
PADDING_ID = 0


class BlockIdentifier(NamedTuple):
    """The first word of every logical record. Each field is an integer, or an array of them.

    Attributes:
        block_number: The block's number in its file, from 1.
        last_block: 1 in the last block of a file.
        last_file: 1 in the trailer file.
        record_id: The kind of record. Each product has its own IDs.
    """

    block_number: Any
    last_block: Any
    last_file: Any
    record_id: Any

    @classmethod
    def unpack(cls, words: Any) -> BlockIdentifier:
        """Split `words`, one 32-bit integer or an array of them, into an identifier."""
        return cls(*(words >> low & (1 << high - low + 1) - 1 for high, low in BITS.values()))

    def pack(self) -> Any:
        """The word. A value that is too wide for its field wraps round."""
        return sum(
            (value & (1 << high - low + 1) - 1) << low
            for value, (high, low) in zip(self, BITS.values(), strict=True)
        )


class Header(NamedTuple):
    """A standard header record: one line of 126 characters. An item that cannot be read is None.

    Attributes:
        specification: The product's specification number, such as T634111.
        product_code, sequence_number, copy: The tape's name, as in FD00305-1.
        subsystem: The instrument.
        source, destination: The facility that made the tape, and the one that it was for.
        start, end, generated: When the data start and end, and when the tape was written. Each is a
            datetime, or a date if its time of day cannot be read.
        has_documentation_file: Whether a trailer documentation file ends the tape.
        text: The line as it was read.
    """

    specification: str
    product_code: str | None = None
    sequence_number: int | None = None
    copy: int | None = None
    subsystem: str | None = None
    source: str | None = None
    destination: str | None = None
    start: date | None = None
    end: date | None = None
    generated: date | None = None
    has_documentation_file: bool = False
    text: str = ""

    @classmethod
    def parse(cls, line: str) -> Header | None:
        """Read the header on `line`. Returns None if the line is something else."""
        (number,) = _items(_SPECIFICATION, line)
        if number is None:
            return None
        code, sequence, copy = _items(_TAPE, line)
        subsystem, source, destination = _items(_ROUTE, line)
        end = _moment("TO", line)
        return cls(
            specification=f"T{number}",
            product_code=code,
            sequence_number=int(sequence) if sequence else None,
            copy=int(copy) if copy else None,
            subsystem=subsystem,
            source=source,
            destination=destination,
            start=_moment("START", line),
            end=None if end == PLACEHOLDER_END else end,
            generated=_moment("GEN", line),
            has_documentation_file=line.startswith("*"),
            text=line.rstrip(),
        )

    def line(self) -> str:
        """The items in the columns of table 5.1."""
        return (
            f"{'*' if self.has_documentation_file else ' '}NIMBUS-7 NOPS SPEC NO {self.specification}"
            f" SQ NO {self.product_code or '':2}{self.sequence_number or 0:05}-{self.copy or 1}"
            f" {self.subsystem or '':4} {self.source or '':4} TO {self.destination or '':4}"
            f" START {_printed(self.start)} TO {_printed(self.end or PLACEHOLDER_END)}"
            f" GEN {_printed(self.generated)} "
        )

    @property
    def tape(self) -> str | None:
        """The name that the tape goes by, such as FD00305."""
        return None if self.sequence_number is None else f"{self.product_code}{self.sequence_number:05}"

    def as_dict(self) -> dict[str, Any]:
        items = self._asdict().items()
        return {name: value.isoformat() if isinstance(value, date) else value for name, value in items}


def _items(pattern: str, line: str) -> tuple[str | None, ...]:
    compiled = re.compile(pattern, re.ASCII)
    found = compiled.search(line)
    return found.groups() if found else (None,) * compiled.groups


def _moment(keyword: str, line: str) -> date | None:
    year, day, *clock = (int(item) if item else -1 for item in _items(keyword + _MOMENT, line))
    if not 1950 <= year <= 2100:
        return None
    when = date(year, 1, 1) + timedelta(day - 1)
    if when.year != year:
        return None
    hour, minute, second = clock
    try:
        return datetime.combine(when, time(hour, minute, second))
    except ValueError:
        return when


def _printed(moment: date | None) -> str:
    return " " * 15 if moment is None else f"{moment:%Y %j %H%M%S}"
