"""Text that has line ends of its own, so that a line is not a record and may run on from block to block."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from tapeio.codes.characters import byte_characters
from tapeio.common.arrays import Bytes, Integers
from tapeio.common.errors import TapeError
from tapeio.common.limits import MAX_RECORD_BYTES
from tapeio.containers.spans import Spans
from tapeio.disk.source import CHUNK_BYTES

_END_CHARACTERS = ("\r", "\n", "\x85")
_LF, _CR, _NUL = b"\n\r\0"
_HALF_NL = 1  # stands for the first of the two bytes that NL has in UTF-8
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


def line_spans(pieces: Iterable[Spans], code: str, first_records: Sequence[str]) -> Iterator[Spans]:
    """Join records of text, and cut them again at their line ends, which are dropped with any fill.

    A line is flagged if a flagged record has a part in it, and has the place of the record in which it starts.
    """
    # Among lines that end in LF, a CR alone overprints, and ends no line.
    cr_ends = not any("\n" in record or "\x85" in record for record in first_records)
    # Where every record ends in a line end, blanks after it are fill too, and not the start of the next line.
    blank_fill = len(first_records) > 1 and all(map(_ends_line, first_records))
    waiting: list[Spans] = []
    size = needed = 0
    for records in pieces:
        for part in _in_chunks(_without_fill(records.singly(), code, blank_fill)):
            waiting.append(part)
            size += int(part.lengths.sum())
            if size >= needed:
                lines, rest = _split(_concatenated(waiting), code, cr_ends, is_last=False)
                yield from [lines] * bool(len(lines))
                # Waiting until a long line has doubled keeps the time linear.
                waiting, size = [rest], int(rest.lengths.sum())
                needed = 2 * size
            if size > MAX_RECORD_BYTES:
                raise TapeError(
                    f"the text at {waiting[0].place(0)} has no line end in {MAX_RECORD_BYTES:,} bytes; give --lrecl"
                )
    if size:
        yield _split(_concatenated(waiting), code, cr_ends, is_last=True)[0]


def _split(records: Spans, code: str, cr_ends: bool, is_last: bool) -> tuple[Spans, Spans]:
    """The whole lines in records that lie back to back, and what is left of the records after them."""
    size = len(records.data)
    stops, nexts = _line_ends(_plain(records.data, code), cr_ends)
    if not is_last:
        # The last bytes may be only the first half of a line end.
        stops, nexts = stops[nexts < size - 2], nexts[nexts < size - 2]
    elif nexts.max(initial=0) < size:
        stops, nexts = np.append(stops, size), np.append(nexts, size)
    edges = np.concatenate(([0], nexts))
    starts, used, ends = edges[:-1], edges[-1], records.starts + records.lengths
    holders = records.starts.searchsorted(starts, "right") - 1
    # A bad block with no bytes left may have held a part of the line that follows it.
    bad_starts, bad_ends = records.starts[records.bad], np.maximum(ends, records.starts + 1)[records.bad]
    bad = bad_starts.searchsorted(nexts) > bad_ends.searchsorted(starts, "right")
    lines = _from(records.take(holders, bad=bad), starts, stops)
    rest = records.take(slice(int(np.maximum(ends, records.starts + 1).searchsorted(used, "right")), None))
    return lines, _from(rest, np.maximum(rest.starts, used), rest.starts + rest.lengths)


def _line_ends(text: Bytes, cr_ends: bool) -> tuple[Integers, Integers]:
    """Where each line's text stops, and where the next line starts.

    A line ends in LF, CR LF, CR CR LF or LF CR, or with `cr_ends` in CR alone. DEC systems add NULs to fill the word.
    """
    padded = np.concatenate((text, np.full(2, ord("x"), np.uint8)))  # serves as the two bytes before, too
    feeds, is_cr = np.flatnonzero(padded == _LF), padded == _CR
    firsts = feeds - (padded[feeds - 1] == _HALF_NL)
    stops = firsts - is_cr[firsts - 1] - (is_cr[firsts - 1] & is_cr[firsts - 2])
    nexts = feeds + 1 + (is_cr[feeds + 1] & ~np.isin(padded[feeds + 2], (_CR, _LF, _HALF_NL)))
    if cr_ends:
        is_cr[stops] = is_cr[np.maximum(stops, firsts - 1)] = is_cr[nexts - 1] = False
        returns = np.flatnonzero(is_cr)
        stops, nexts = np.sort(np.append(stops, returns)), np.sort(np.append(nexts, returns + 1))
    if (filled := padded[nexts] == _NUL).any():
        after_nuls = np.flatnonzero((padded[:-1] == _NUL) & (padded[1:] != _NUL)) + 1
        nexts[filled] = after_nuls[after_nuls.searchsorted(nexts[filled], "right")]
    return stops, nexts


def _without_fill(records: Spans, code: str, blank_fill: bool) -> Spans:
    """The records without their last NULs, and with `blank_fill` without the blanks after a last line end."""
    lengths, filled = records.lengths.copy(), np.flatnonzero(records.lengths)
    lasts = _plain(records.data[(records.starts + lengths - 1)[filled]], code)
    for index in filled[(lasts == _NUL) | ((lasts == ord(" ")) & blank_fill)].tolist():
        start = int(records.starts[index])
        tail = records.data[start : start + lengths[index]][-CHUNK_BYTES:]
        text = _plain(tail, code).tobytes()
        kept = text.rstrip(b"\0 ")
        if not (blank_fill and kept.endswith((b"\n", b"\r"))):
            kept = text.rstrip(b"\0")
        lengths[index] -= len(text) - len(kept)
    return replace(records, lengths=lengths)


def _plain(data: Bytes, code: str) -> Bytes:
    """The bytes with ASCII's own in place of the code's LF, NL, CR, NUL and blank, and x for all others."""
    raw = bytearray(data.data)
    plain = np.frombuffer(raw.translate(_plain_table(code)), np.uint8)
    if code == "utf-8" and not raw.isascii():
        pairs = np.flatnonzero((data[:-1] == 0xC2) & (data[1:] == 0x85))
        plain[pairs], plain[pairs + 1] = _HALF_NL, _LF
    return plain


@functools.cache
def _plain_table(code: str) -> bytes:
    characters = byte_characters(code) or "".join(map(chr, range(0x80))).ljust(0x100, "x")
    return re.sub("[^\n\r\0 ]", "x", characters.replace("\x85", "\n")).encode()


def _in_chunks(records: Spans) -> Iterator[Spans]:
    """A loose file is one long record, which is taken a part at a time."""
    if len(records) != 1 or records.lengths[0] <= CHUNK_BYTES:
        yield records
        return
    stop = records.starts + records.lengths
    for at in range(0, int(records.lengths[0]), CHUNK_BYTES):
        yield _from(records, records.starts + at, np.minimum(records.starts + at + CHUNK_BYTES, stop))


def _from(records: Spans, starts: Integers, stops: Integers) -> Spans:
    """The bytes between these bounds, placed as the records are in which they start."""
    offsets = records.offsets + (starts - records.starts) * (records.blocks == 0)
    return replace(records, starts=starts, lengths=stops - starts, offsets=offsets)


def _concatenated(tables: Sequence[Spans]) -> Spans:
    names = ("starts", "lengths", "counts", "bad", "blocks", "offsets", "kinds", "tags", "files")
    columns = {name: np.concatenate([getattr(table, name) for table in tables]) for name in names}
    return replace(tables[0], **columns).with_bytes(np.concatenate([table.joined() for table in tables]))


def _ends_line(record: str) -> bool:
    return record.rstrip("\0 ").endswith(_END_CHARACTERS)
