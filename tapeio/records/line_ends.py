"""Text that has line ends of its own, so that a line is not a record and may run on from block to block."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

from tapeio.codes.characters import text_decoder
from tapeio.disk.source import CHUNK_BYTES
from tapeio.records.spans import Spans

_END_CHARACTERS = ("\r", "\n", "\x85")
# LF or EBCDIC's NL, perhaps with a CR. DEC systems fill the rest of a word with NULs.
_LF = "\r{0,2}[\n\x85](?:\r(?![\r\n\x85]))?\0*"
_CONTROL = re.compile("[\x01-\x08\x0e-\x19\x1c-\x1f\x7f-\x84\x86-\x9f\ufffd]")
_CONTROL_SHARE = 0.05
_BLOCK_BYTES = 512


def has_line_ends(records: Sequence[str]) -> bool:
    """Whether these first records are text, and most of them hold a line end."""
    filled = [text for record in records if (text := record.rstrip("\0"))]
    whole = "".join(filled)
    with_ends = sum(len(record) for record in filled if any(end in record for end in _END_CHARACTERS))
    # A binary field in the middle of short records can hold the code of a line end, but has other controls too.
    may_be_fields = (
        2 * sum(map(_ends_line, filled)) <= len(filled) and max(map(len, records), default=0) < _BLOCK_BYTES
    )
    controls_allowed = 0 if may_be_fields else _CONTROL_SHARE * len(whole)
    return 2 * with_ends > len(whole) and len(_CONTROL.findall(whole)) <= controls_allowed


def own_lines(pieces: Iterable[Spans], code: str, first_records: Sequence[str], strip: bool) -> Iterator[str]:
    """The text of the records, joined, with LF for each line end and without the fill."""
    # Among lines that end in LF, a CR alone overprints, and ends no line.
    has_lf = any("\n" in record or "\x85" in record for record in first_records)
    line_end = re.compile(_LF if has_lf else f"{_LF}|\r\0*")
    held = ""
    for text in _without_fill(pieces, code, first_records):
        # What ends a record may be the first half of a line end, or blanks before one.
        text = held + text
        settled = max(len(text.rstrip("\r\n\x85\0 ")) - 1, len(text) - CHUNK_BYTES, 0)
        held = text[settled:]
        yield _ended(text[:settled], line_end, strip)
    if held:
        yield _ended(held, line_end, strip).removesuffix("\n") + "\n"


def _ended(text: str, line_end: re.Pattern[str], strip: bool) -> str:
    *lines, rest = line_end.split(text)
    return "\n".join([*(line.rstrip(" ") if strip else line for line in lines), rest])


def _without_fill(pieces: Iterable[Spans], code: str, first_records: Sequence[str]) -> Iterator[str]:
    # Where every record ends in a line end, blanks after it are fill too, and not the start of the next line.
    blank_fill = len(first_records) > 1 and all(map(_ends_line, first_records))
    decode = text_decoder(code)
    for records in map(Spans.singly, pieces):
        for start, length in zip(records.starts.tolist(), records.lengths.tolist(), strict=True):
            stop = start + length
            for at in range(start, stop, CHUNK_BYTES):
                text = decode(records.data[at : min(at + CHUNK_BYTES, stop)].tobytes())
                if at + CHUNK_BYTES >= stop:
                    text = text.rstrip("\0 " if blank_fill and _ends_line(text) else "\0")
                yield text


def _ends_line(record: str) -> bool:
    return record.rstrip("\0 ").endswith(_END_CHARACTERS)
