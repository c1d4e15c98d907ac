"""The standard header record: one line of 126 EBCDIC characters (table 5.1)."""

from __future__ import annotations

import re
from datetime import date, datetime, time, timedelta
from typing import Any, NamedTuple

LINE_LENGTH = 126
LINES_PER_BLOCK = 5
# A header is written before the data, with this for its end. The documentation file has the true end.
PLACEHOLDER_END = datetime(1999, 12, 31, 0, 24)

# The guide's own examples stray from its columns, so each item is found by the words round it.
_SPECIFICATION = r"NOPS +SPEC +NO +T? *(\d{6})"
_TAPE = r"SQ +NO +([A-Z]{2}) *(\d{1,5})(?: *- *(\d))?"
_ROUTE = r"- *\w +(\S{1,4}) +(\S{1,4}) +TO +(\S{1,4})"
_MOMENT = r" +(\d{4}) +(\d{1,3})\b(?: +(\d\d)(\d\d)(\d\d)\b)?"


class Header(NamedTuple):
    """An item that cannot be read is None, and a moment whose time of day cannot be read is a date."""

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
        """The header on a line, or None if the line is something else."""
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
