"""The lines of a text file, however it was saved."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from itertools import chain

from tapeio.codes.characters import code_name
from tapeio.common.errors import TapeError
from tapeio.common.limits import MAX_RECORD_BYTES
from tapeio.disk.source import Source

# UTF-32's marks first: one of them starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_LINE_END = re.compile(r"\r{0,2}\n|\r")
_BOM, _DOS_END = "\ufeff", "\x1a"


def text_lines(source: Source, encoding: str | None = None) -> Iterator[str]:
    """The lines without their ends. A byte-order mark settles the encoding; else `encoding`, UTF-16 or UTF-8."""
    encoding = _encoding(source.data[:4096], encoding)
    decoder = codecs.getincrementaldecoder(encoding)()
    held, count = "", 0
    for chunk in chain(source.chunks(), [None]):
        state = decoder.getstate()
        try:
            held += decoder.decode(b"", True) if chunk is None else decoder.decode(chunk.tobytes())
        except UnicodeError as error:
            decoder.setstate((b"", state[1]))
            sound = (
                decoder.decode(error.object[: error.start]) if isinstance(error, UnicodeDecodeError) else ""
            )
            raise TapeError(
                f"line {count + len(_LINE_END.split(held + sound)):,} of {source.name} is not {encoding} text; "
                "name the file's encoding with --encoding (cp1252 for most Windows text), or write it as bytes"
            ) from None
        # The rest of a line end may be in the next chunk.
        settled = len(held) if chunk is None else len(held.removesuffix("\r").removesuffix("\r"))
        *lines, rest = _LINE_END.split(held[:settled])
        held, count = rest + held[settled:], count + len(lines)
        if len(held) > MAX_RECORD_BYTES:
            raise TapeError(
                f"line {count + 1:,} of {source.name} is longer than any record; write the file as bytes"
            )
        # Files that were joined end to end have a mark at each seam.
        yield from (line.lstrip(_BOM) for line in lines)
    if last := held.lstrip(_BOM).rstrip(_DOS_END):
        yield last


def _encoding(start: bytes, chosen: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    if marked:
        return marked
    if chosen:
        try:
            return codecs.lookup(code_name(chosen)).name
        except (TapeError, LookupError):
            raise TapeError(
                f"there is no encoding {chosen!r}; give one such as cp1252, latin-1 or cp437"
            ) from None
    even, odd = start[::2].count(0), start[1::2].count(0)
    if 4 * max(even, odd) > len(start) and 8 * min(even, odd) < max(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
