"""The one place where a file that the user saved becomes text: a deck, cards, a copybook, a sidecar.

UTF-8, UTF-16 and UTF-32 need no option. Any other encoding has to be named, since bytes cannot tell one code page
from another. Text on a tape is another matter: see `tapeio.records.evidence`.
"""

from __future__ import annotations

import codecs
import json
from collections.abc import Iterator

from tapeio.codes.characters import code_name
from tapeio.common.errors import TapeError
from tapeio.common.limits import MAX_RECORD_BYTES
from tapeio.disk.source import Source

_BYTE_ORDER_MARK, _DOS_END = "\ufeff", "\x1a"


def saved_text(
    data: bytes,
    name: str = "",
    encoding: str | None = None,
    *,
    errors: str = "strict",
    remedy: str | None = None,
) -> str:
    """The text of a small file, as `text_pieces` gives it. For a look at a file's start, give `errors="replace"`."""
    return "".join(text_pieces(Source(data, name), encoding, errors=errors, remedy=remedy))


def text_lines(source: Source, encoding: str | None = None) -> Iterator[str]:
    """The lines of a file of any size, without their ends."""
    for piece in text_pieces(source, encoding):
        yield from piece.removesuffix("\n").split("\n")


def text_pieces(
    source: Source, encoding: str | None = None, *, errors: str = "strict", remedy: str | None = None
) -> Iterator[str]:
    """The text of a file, about a megabyte of whole lines at a time.

    Every line end becomes LF. Byte-order marks and DOS's closing Ctrl-Z are left out.

    Args:
        source: The file.
        encoding: The value of `--encoding`. It applies to files that are not marked as Unicode.
        errors: As for `bytes.decode`.
        remedy: What the error for a bad byte advises, in a command that has no `--encoding`.
    """
    encoding = encoding_of(source.data[:4], encoding)
    held, lines = "", 0
    try:
        for text in codecs.iterdecode((chunk.tobytes() for chunk in source.chunks()), encoding, errors):
            # Files that were joined end to end have a mark at each seam.
            held += text.replace(_BYTE_ORDER_MARK, "")
            # A CR at the very end waits for the next chunk, which may start with its LF.
            settled = len(held.removesuffix("\r").removesuffix("\r"))
            whole, end, rest = _with_line_feeds(held[:settled]).rpartition("\n")
            held = rest + held[settled:]
            if end:
                lines += whole.count("\n") + 1
                yield whole + end
            if len(held) > MAX_RECORD_BYTES:
                raise TapeError(
                    f"line {lines + 1:,} of {source.name} is longer than any record; check that the file is text"
                )
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            held += error.object[: error.start].decode(error.encoding, "replace")
        line = lines + _with_line_feeds(held).count("\n") + 1
        remedy = remedy or "name the file's encoding with --encoding (cp1252 for most Windows text)"
        raise TapeError(
            f"line {line:,} of {source.name} is not {encoding.removesuffix('-sig')} text; {remedy}"
        ) from None
    if last := _with_line_feeds(held).rstrip(_DOS_END):
        yield last


def encoding_of(start: bytes, named: str | None = None) -> str:
    """The codec for a file that starts with these bytes. `named` takes the place of plain UTF-8."""
    # Nothing in this call is particular to JSON: it is how the standard library tells the forms of Unicode apart.
    found = json.detect_encoding(start)
    return encoding_name(named) if named and found == "utf-8" else found


def encoding_name(encoding: str) -> str:
    """Check a value of `--encoding`, and give Python's name for it."""
    try:
        return codecs.lookup(code_name(encoding)).name
    except (TapeError, LookupError):
        raise TapeError(
            f"there is no encoding {encoding!r}; give one such as cp1252, latin-1 or cp437"
        ) from None


def _with_line_feeds(text: str) -> str:
    if "\r" not in text:
        return text
    # CR CR LF is what Windows makes of a CR LF that is written in text mode.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
