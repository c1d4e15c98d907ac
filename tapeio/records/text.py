"""Records as text: finding line ends, turning records into lines of UTF-8, and carriage control.

On most tapes a record is a line. Some text has line ends of its own instead, and its lines run on from block to block.

A print record starts with carriage control, which moves the paper. An ASA (American Standards Association) character
acts before the line is printed, and an IBM machine code after.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tapeio.codes.characters import UNDEFINED, byte_characters, code_name, decode_text
from tapeio.common.arrays import Array, Bytes, Integers, Mask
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
    """Do these first records hold text with line ends of its own?

    Most of the text must lie in records that have a line end, and few characters may be other controls.
    """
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
            if size > needed:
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
    ends = records.starts + records.lengths
    first, end = records.starts[0], ends[-1]
    stops, nexts = (first + each for each in _line_ends(_plain(records.data[first:end], code), cr_ends))
    if not is_last:
        # The last bytes may be only the first half of a line end.
        stops, nexts = stops[nexts < end - 2], nexts[nexts < end - 2]
    elif nexts.max(initial=first) < end:
        stops, nexts = np.append(stops, end), np.append(nexts, end)
    edges = np.append(first, nexts)
    starts, used = edges[:-1], edges[-1]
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
    padded = filled[(lasts == _NUL) | ((lasts == ord(" ")) & blank_fill)]
    if not len(padded):
        return records
    sizes = np.minimum(lengths[padded], CHUNK_BYTES)
    tails = records.take(padded, starts=(records.starts + lengths)[padded] - sizes, lengths=sizes)
    text, ends = _plain(tails.joined(), code), np.cumsum(sizes)

    def fill_starts(is_fill: Mask) -> Integers:
        runs = np.append(0, np.flatnonzero(is_fill[1:] > is_fill[:-1]) + 1)
        return np.where(is_fill[ends - 1], np.maximum(runs[runs.searchsorted(ends) - 1], ends - sizes), ends)

    kept = fill_starts(text == _NUL)
    if blank_fill:
        bare = fill_starts((text == _NUL) | (text == ord(" ")))
        kept = np.where((bare > ends - sizes) & np.isin(text[bare - 1], (_LF, _CR)), bare, kept)
    lengths[padded] -= ends - kept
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
    """One table whose records lie back to back. They are copied only if they do not already."""
    names = ("starts", "lengths", "counts", "bad", "blocks", "offsets", "kinds", "tags", "files")
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(table, name) for table in tables]) for name in names
    }
    whole = replace(tables[0], **columns)
    is_in_place = all(table.data is whole.data for table in tables)
    if is_in_place and (np.diff(whole.starts) == whole.lengths[:-1]).all():
        return whole
    return whole.with_bytes(np.concatenate([table.joined() for table in tables]))


def _ends_line(record: str) -> bool:
    return record.rstrip("\0 ").endswith(_END_CHARACTERS)


_PICTURES = ord("\N{SYMBOL FOR NULL}")
# One sign stands for one character, so that columns keep their places. A tab stays a tab.
_STAND_INS = {
    **{code: chr(_PICTURES + code) for code in range(0x20) if chr(code) != "\t"},
    0x7F: "\N{SYMBOL FOR DELETE}",
    **dict.fromkeys((*range(0x80, 0xA0), *range(0x2028, 0x202F), *range(0x2066, 0x206A)), UNDEFINED),
    **dict.fromkeys(range(0xD800, 0xE000), UNDEFINED),
    0x85: "\N{SYMBOL FOR NEWLINE}",
}
_LAST_PICTURE = ord("\N{SYMBOL FOR NEWLINE}")
_NOT_ASCII = 0xFF
_NEWLINE = ord("\n")


def visible_text(data: bytes, code: str) -> str:
    """The text of the bytes, with a stand-in for each control character."""
    text = decode_text(data, code)
    return text if text.isprintable() else text.translate(_STAND_INS)


class Lines:
    """Turns records in one code into lines of UTF-8.

    A control character becomes a visible stand-in, so that it cannot break a line or drive a terminal. `stand_ins`
    counts them. `better_code` is asked once, when a character outside ASCII first comes, and may name another code.
    """

    def __init__(self, code: str, better_code: Callable[[], str] | None = None) -> None:
        self._code, self._better_code = code_name(code), better_code
        self.to_ascii, self._points = _tables(self._code)
        self.stand_ins = 0

    def __call__(self, records: Spans) -> bytes | bytearray:
        spaced, ends = records.spaced()
        if self.to_ascii:
            # A bytearray translates twice as fast as bytes do, and faster than NumPy.
            plain = spaced.translate(self.to_ascii)
            np.frombuffer(plain, np.uint8)[ends] = _NEWLINE
            if plain.isascii():
                return plain
        if self._better_code:
            self._code, self._better_code = self._better_code(), None
            self.to_ascii, self._points = _tables(self._code)
            return self(records)
        if self._points is not None:
            points = self._points.take(np.frombuffer(spaced, np.uint8))
            points[ends] = _NEWLINE
        elif self._code == "utf-8":
            points = _utf8_points(np.frombuffer(spaced, np.uint8), ends)
        else:
            points = _points_of(
                "".join([visible_text(each, self._code) + "\n" for each in records.records()])
            )
        is_picture = (points >= _PICTURES) & (points <= _LAST_PICTURE)
        self.stand_ins += int(np.count_nonzero(is_picture | (points == ord(UNDEFINED))))
        return str(points.data, "utf-16-le").encode()


def _points_of(text: str) -> Array:
    return np.frombuffer(text.encode("utf-16-le"), "<u2")


def _utf8_points(spaced: Bytes, ends: slice | Integers) -> Array:
    """The visible characters of records in UTF-8, with a line end for the spare byte at each of `ends`."""
    is_end = np.zeros(len(spaced), np.bool_)
    is_end[ends], spaced[ends] = True, _NEWLINE
    decoded = _points_of(decode_text(spaced, "utf-8"))
    points = _visible_points().take(decoded)
    # Decoding keeps every LF, in order, so those that end records can be told from those within.
    points[np.flatnonzero(decoded == _NEWLINE)[is_end[spaced == _NEWLINE]]] = _NEWLINE
    return points


@functools.cache
def _visible_points() -> Array:
    """What is shown for each unit of UTF-16. Surrogates stay, since UTF-8 decodes to none but whole pairs."""
    points, hidden = np.arange(1 << 16, dtype="<u2"), [point for point in _STAND_INS if point < 0xD800]
    points[hidden] = [ord(_STAND_INS[point]) for point in hidden]
    return points


@functools.cache
def _tables(code: str) -> tuple[bytes | None, Array | None]:
    """For each byte: the ASCII that it always means, if any, and its character, if the code has one a byte."""
    characters = byte_characters(code)
    if characters is None:
        return (_tables("ascii")[0] if code == "utf-8" else None), None
    points = np.array([ord(character) for character in characters.translate(_STAND_INS)], "<u2")
    return np.where(points < 0x80, points, _NOT_ASCII).astype(np.uint8).tobytes(), points


ASA_CHARACTERS = " 0-+123456789ABC"
_ASA_MOVES = {" ": b"\n", "0": b"\n\n", "-": b"\n\n\n", "+": b"\r", "1": b"\n\f"}

_WRITE_AND_SPACE, _WRITE_AND_EJECT, _EJECT = 0x09, 0x89, 0x8B
_IMMEDIATE = 0x02
# Skips to channels 2 to 12 depend on a paper loop that is not on the tape, so each moves one line.
_OTHER_CHANNELS = dict.fromkeys(range(0x91, 0xE2, 8), b"\n")
_WRITE_MOVES = {0x01: b"\r", 0x09: b"\n", 0x11: b"\n\n", 0x19: b"\n\n\n", 0x89: b"\n\f", **_OTHER_CHANNELS}
_IMMEDIATE_MOVES = {code | _IMMEDIATE: move for code, move in _WRITE_MOVES.items()} | {
    0x03: b"",
    _EJECT: b"\f",
}
MACHINE_CODES = frozenset(_WRITE_MOVES | _IMMEDIATE_MOVES)


class Printer:
    """Lays lines out as a printer would: with blank lines, form feeds, and carriage returns to overprint."""

    def __init__(self) -> None:
        self._line_open = False

    def asa(self, controls: str, lines: Iterable[bytes]) -> bytes:
        parts = []
        for control, line in zip(controls, lines, strict=True):
            move = _ASA_MOVES.get(control, b"\n")
            parts += [move if self._line_open else move[1:], line]
            self._line_open = True
        return b"".join(parts)

    def machine(self, codes: bytes, lines: Iterable[bytes]) -> bytes:
        parts = []
        for code, line in zip(codes, lines, strict=True):
            if code in _IMMEDIATE_MOVES:
                # A printer ignores the text of such a record. Here no text is lost.
                parts += [line + b"\n" if line.strip() else b"", _IMMEDIATE_MOVES[code]]
            else:
                parts += [line, _WRITE_MOVES.get(code, b"\n")]
        return b"".join(parts)

    def finish(self) -> bytes:
        return b"\n" if self._line_open else b""


def asa_lines(lines: Iterable[str]) -> Iterator[str]:
    """Plain lines with an ASA character before each. A form feed at the start of a line starts a page."""
    return ("1" + line[1:] if line.startswith("\f") else " " + line for line in lines)


def machine_lines(lines: Iterable[str]) -> Iterator[tuple[int, int, str]]:
    """For plain lines: the line's number, the machine code of its record, and its text."""
    held: tuple[int, str] | None = None
    for number, line in enumerate(lines, 1):
        new_page = line.startswith("\f")
        if held:
            yield held[0], _WRITE_AND_EJECT if new_page else _WRITE_AND_SPACE, held[1]
        elif new_page:
            yield number, _EJECT, ""
        held = number, line.removeprefix("\f")
    if held:
        yield held[0], _WRITE_AND_SPACE, held[1]
