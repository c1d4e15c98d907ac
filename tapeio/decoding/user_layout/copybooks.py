"""From a COBOL copybook and the user's options to a `Format`."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

from tapeio.codes.characters import EBCDIC_CODES, code_name
from tapeio.common.errors import TapeError
from tapeio.decoding.format import Format, Option, Product, Reading
from tapeio.decoding.user_layout.copybook_framing import CopybookFramer
from tapeio.decoding.user_layout.framing import Signature
from tapeio.decoding.user_layout.parting import parted
from tapeio.decoding.user_layout.reading import LayoutReader
from tapeio.decoding.user_layout.text_framing import row_dimension
from tapeio.image.stream import Stream
from tapeio.layout import Layout
from tapeio.layout.cobol.dialect import Dialect
from tapeio.layout.cobol.record import Copybook, copybook_layout
from tapeio.layout.limits import MAX_COPYBOOK_BYTES


def _counts(given: Any) -> tuple[tuple[str, int], ...]:
    pairs = [each.rpartition("=") for each in str(given).split(",") if each.strip()]
    if not all(equals and re.fullmatch("[0-9]{1,9}", count.strip()) for _, equals, count in pairs):
        raise ValueError("give TEXT=COUNT for each text, as in A=0,B=1")
    return tuple((text.strip(), int(count)) for text, _, count in pairs)


COMPILERS = ("ibm", "gnucobol")
_OPTIONS = (
    Option("compiler", "The compiler whose binary numbers the copybook means.", COMPILERS),
    Option("floats", "The form of COMP-1 and COMP-2.", ("ibm", "ieee")),
    Option("byte_order", "That of binary numbers.", ("big", "little")),
    Option("occurs", "How tables of varying length are stored.", ("moved", "full")),
    Option(
        "occurs_counts", "The count that each text means, where a table depends on a text.", parse=_counts
    ),
    Option("descriptor", "Whether the copybook starts with the record descriptor word.", ("yes", "no")),
    Option("part_by", "The field that tells the kinds of record apart.", parse=str),
)
_CARD_COLUMNS = 80
# A level number, after any sequence number; then perhaps a name; then a period, a clause or the end of the line.
_COBOL_ENTRY = re.compile(
    r"^(.{6}\s)?\s*\d\d?\s+([\w:#@$()-]+\s*\.(\s|$)|(\S+\s+)?(PIC|USAGE|COMP|OCCURS|REDEFINES|BINARY))|\sPIC(TURE)?\s+[-+$SXA9ZV]",
    re.IGNORECASE,
)


def copybook_lines(text: str, encoding: str | None = None) -> list[str] | None:
    """The lines of a layout file if it is a copybook, or None."""
    sample = text[:MAX_COPYBOOK_BYTES]
    lines = sample.split("\n")
    if encoding and code_name(encoding) in EBCDIC_CODES:
        # Straight off a tape, it has EBCDIC's own line ends, or is cards with none.
        lines = sample.splitlines()
        lines = lines if len(lines) > 1 else re.findall(f".{{1,{_CARD_COLUMNS}}}", sample)
    if not any(_COBOL_ENTRY.search(line[:200]) for line in lines):
        return None
    if len(text) > MAX_COPYBOOK_BYTES:
        raise TapeError(f"a copybook may have {MAX_COPYBOOK_BYTES:,} bytes; keep only the record's entries")
    return lines


def copybook_format(name: str, lines: Sequence[str], compiler: str | None = None) -> Format:
    """The format that a copybook describes. The option `compiler` of a reading overrules the one given here."""

    @cache
    def described(dialect: Dialect, chosen: tuple[str, ...]) -> tuple[Copybook, Layout]:
        copybook = copybook_layout(lines, dialect, chosen)
        return copybook, Layout(copybook.struct)

    def reader(options: Mapping[str, Any], *chosen: str) -> LayoutReader:
        dialect = Dialect(
            options.get("compiler") or known,
            options.get("floats"),
            options.get("byte_order"),
            options.get("occurs_counts") or (),
        )
        copybook, layout = described(dialect, chosen)
        framer = CopybookFramer(
            Signature(layout.size),
            is_text=all(leaf.follows_code for leaf in layout.leaves.values()),
            copybook=copybook,
            dialect=dialect,
            occurs=options.get("occurs"),
            descriptor=options.get("descriptor"),
        )
        return LayoutReader(
            name, layout, framer, dimension=row_dimension(layout), redefined=copybook.redefined
        )

    def read(streams: Sequence[Stream], reading: Reading) -> Iterator[Product]:
        plain, part_by = partial(reader, reading.options), reading.options.get("part_by")
        whole = plain()
        assert isinstance(whole.framer, CopybookFramer)
        if (coded := whole.framer.copybook.coded_tables) and not whole.framer.dialect.counts:
            raise TapeError(
                f"line {coded[0].line} of the copybook: the table depends on {coded[0].counter[0]}, which is text; "
                "declare it PIC 9, or give the count for each text, as in --occurs-counts A=0,B=1"
            )
        return (parted(plain, part_by) if part_by else whole).read(streams, reading)

    known = next((each for each in COMPILERS if each == str(compiler).strip().lower()), None)
    return replace(reader({}).format(options=_OPTIONS), read=read)
