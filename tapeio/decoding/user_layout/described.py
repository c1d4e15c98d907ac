"""Formats from the descriptions that come with a tape on paper: a COBOL copybook, or a Fortran FORMAT."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from tapeio.codes.characters import decode_text
from tapeio.common.errors import TapeError
from tapeio.decoding.format import Format, Option
from tapeio.decoding.user_layout.framers import CardFramer, CopybookFramer
from tapeio.decoding.user_layout.framing import Signature
from tapeio.decoding.user_layout.reader import LayoutReader
from tapeio.disk.saved_text import text_lines
from tapeio.disk.source import Source
from tapeio.layout import Layout
from tapeio.layout.cobol.record import copybook_layout
from tapeio.layout.fortran import fortran_layout
from tapeio.layout.limits import MAX_COPYBOOK_BYTES

COMPILERS = ("ibm", "gnucobol")
_CARD_COLUMNS = 80
# A level number, after any sequence number; then perhaps a name; then a period, a clause or the end of the line.
_COBOL_ENTRY = re.compile(
    r"^(.{6}\s)?\s*\d\d?\s+([\w:#@$()-]+\s*\.(\s|$)|(\S+\s+)?(PIC|USAGE|COMP|OCCURS|REDEFINES|BINARY))|\sPIC(TURE)?\s+[-+$SXA9ZV]",
    re.IGNORECASE,
)
_PYTHON_IMPORT = re.compile(r"\s*(from\s+[\w.]+\s+import\s|import\s+[\w.]+\s*(,|;|#|as\s|$))")


def copybook_lines(data: bytes) -> list[str] | None:
    """The lines of a layout file if it is a copybook. Every layout in Python imports something."""
    sample = data[: MAX_COPYBOOK_BYTES + 1]
    if sample.count(b"\x40") > max(
        sample.count(b" "), len(sample) // 4
    ):  # EBCDIC's blank: it is straight off a tape
        text = decode_text(sample)
        lines = text.splitlines()
        lines = lines if len(lines) > 1 else re.findall(f".{{1,{_CARD_COLUMNS}}}", text)
    else:
        try:
            lines = list(text_lines(Source(sample)))
        except TapeError:  # only comments and literals are likely to have such letters
            lines = re.split(r"\r*\n|\r", sample.decode("cp1252", "replace"))
    if any(map(_PYTHON_IMPORT.match, lines)) or not any(_COBOL_ENTRY.search(line[:200]) for line in lines):
        return None
    if len(data) > MAX_COPYBOOK_BYTES:
        raise TapeError(f"a copybook may have {MAX_COPYBOOK_BYTES:,} bytes; keep only the record's entries")
    return lines


def copybook_format(name: str, lines: Sequence[str], compiler: str | None = None) -> Format:
    option = Option("compiler", "The compiler whose binary numbers the copybook means.", COMPILERS)
    known = str(compiler).strip().lower()
    copybook = copybook_layout(lines, known if known in COMPILERS else COMPILERS[0])
    layout = Layout(copybook.struct)
    framer = CopybookFramer(
        Signature(layout.size),
        is_text=all(leaf.follows_code for leaf in layout.leaves.values()),
        parts=copybook.parts,
        redefines=bool(copybook.redefined),
    )
    reader = LayoutReader(name, layout, framer, dimension=_dimension(layout), redefined=copybook.redefined)
    return replace(reader, native=() if compiler else copybook.native).format(options=[option])


def fortran_format(text: str, names: str | Iterable[str] | None = None) -> Format:
    listed = (
        re.split("[,;\n]" if re.search("[,;]", names) else r"\s", names) if isinstance(names, str) else names
    )
    given = ["_".join(name.split()) for name in listed or () if name.strip()]
    cards = fortran_layout(text, given)
    layout = Layout(cards.struct)
    framer = CardFramer(Signature(layout.size), is_text=True, widths=cards.widths, needed=cards.needed)
    reader = LayoutReader(
        "cards", layout, framer, dimension=_dimension(layout), attrs={"fortran_format": text}
    )
    reader.try_out()
    return reader.format(
        options=[Option("fortran_format", "The FORMAT."), Option("names", "Its fields' names.")]
    )


def _dimension(layout: Layout) -> str:
    return "record_number" if "record" in layout.leaves else "record"
