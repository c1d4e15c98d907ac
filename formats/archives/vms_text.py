"""The text in a sequential VMS file, in each of the record formats of RMS."""

from __future__ import annotations

import io
from collections.abc import Iterator
from functools import cache
from typing import Any, BinaryIO

import numpy as np

from tapeio.archives import NotText, plain_text

DISK_BLOCK = 512
IMPLIED_LINE_END = 2
_CARRIAGE_CONTROL, _PRINT_CONTROL, _NO_SPANNING = 7, 4, 8
_TO_NEXT_BLOCK = 0xFFFF
_CHUNK_BYTES = 2048 * DISK_BLOCK
_BLOCK_WORDS = DISK_BLOCK // 2
_RETURN = 0x8D


def text(form: str, attributes: Any, file: BinaryIO, code: str) -> Iterator[str]:
    """Read a file of this record format and these attributes as text, or raise `NotText`."""
    is_lines = bool(attributes.flags & _CARRIAGE_CONTROL)
    if form not in ("variable", "VFC") and not (form == "fixed" and is_lines and attributes.record_size):
        for piece in plain_text(file, code, padded=form != "fixed"):
            yield piece.replace("\r", "\n") if form == "stream CR" else piece
        return
    control, after_return = (attributes.control_bytes or 2) * (form == "VFC"), True
    for records in _record_batches(file, attributes, form == "fixed"):
        if control >= 2 and attributes.flags & _PRINT_CONTROL:
            pieces: list[bytes] = []
            for record in records:
                opening, closing, after_return = _printed(record[:2], after_return)
                pieces += opening, record[control:], closing
            lines = b"".join(pieces)
        else:
            records = [record[control:] for record in records] if control else records
            records = records if is_lines else [record.removesuffix(b"\n") for record in records]
            lines = b"\n".join([*records, b""])
        yield from plain_text(io.BytesIO(lines), code, padded=is_lines)


@cache
def _printed(control: bytes, after_return: bool) -> tuple[bytes, bytes, bool]:
    """What stands before and after a record of a print file, and whether it ends in a return.

    Each of the two bytes is a count of new lines, or, with its top bit set, a control character. An ordinary line has
    one new line before it and a return after. Here the return ends the line, and so takes the place of a new line.
    """

    def meaning(byte: int) -> bytes:
        if byte < 0x80:
            return b"\n" * byte
        return bytes([byte - 0x80]) if byte < 0xA0 and byte != _RETURN else b"\n"

    first, second = map(meaning, control.ljust(2, b"\0"))
    return first.removeprefix(b"\n") if after_return else first, second, control[1:] == bytes([_RETURN])


def _variable_records(data: bytes, at: int) -> tuple[list[bytes], int]:
    """The whole records from `at` on, and where the next starts. This loop sets the pace of `--text`."""
    words = np.frombuffer(data, "<u2", len(data) // 2).astype(np.uint16, copy=False).data
    records, word, end, start, size = [], at // 2, len(words), 0, 0
    while word < end:
        size = words[word]
        if size == _TO_NEXT_BLOCK:
            word, size = word + _BLOCK_WORDS - word % _BLOCK_WORDS, 0
        else:
            start = word + word + 2
            records.append(data[start : start + size])
            word += size + 3 >> 1
    return (records[:-1], start - 2) if start + size > len(data) else (records, 2 * word)


def _record_batches(file: BinaryIO, attributes: Any, fixed: bool) -> Iterator[list[bytes]]:
    """The records of a file, many at a time. Each starts at an even byte, and unless fixed, with its length."""
    data, at, size = b"", 0, attributes.record_size
    keeps_to_blocks = attributes.flags & _NO_SPANNING
    while more := file.read(_CHUNK_BYTES):
        done = min(at, len(data)) // DISK_BLOCK * DISK_BLOCK
        data, at, records = data[done:] + more, at - done, []
        end = len(data)
        while fixed and at < end:
            if keeps_to_blocks and size > -at % DISK_BLOCK:
                at += -at % DISK_BLOCK
            if at + size > end:
                break
            records.append(data[at : at + size])
            at += size + size % 2
        if not fixed:
            records, at = _variable_records(data, at)
        yield records
    if at < len(data):
        raise NotText
