"""SIMH images and their dialects: each block between two copies of its length.

After R. Supnik, "SIMH Magtape Representation and Handling", 17 January 2022. E11 is the same without the pad byte
that follows a block of odd length.
"""

from __future__ import annotations

from functools import partial
from typing import BinaryIO

import numpy as np

from tapeio.containers.base import Container, WriteOptions, Writer
from tapeio.containers.evidence import bid_either_order, byte_order
from tapeio.containers.index import Index
from tapeio.containers.items import Kind
from tapeio.containers.simh_framing import BAD_CLASS, CLASS_SHIFT, SimhSalvage
from tapeio.containers.spans import Spans
from tapeio.disk.source import Source

MARK_BYTES = bytes(4)
END_OF_MEDIUM_BYTES = b"\xff" * 4
DESCRIPTION_CLASS = 0xE
_HALF_GAP_BYTES = b"\xff" * 2


def simh_record(data: bytes, bad: bool = False) -> bytes:
    """One block as it stands in a SIMH image."""
    word = ((BAD_CLASS if bad else 0) << CLASS_SHIFT | len(data)).to_bytes(4, "little")
    return b"".join((word, data, bytes(len(data) & 1), word))


class SimhWriter(Writer):
    def __init__(self, file: BinaryIO, options: WriteOptions, padded: bool = True) -> None:
        super().__init__(file, options)
        self._padded = padded
        self._ended = False

    def write(self, spans: Spans) -> None:
        # Half gaps and the bytes after the end are the only things that do not begin with a whole word.
        wordless = (spans.kinds == Kind.TAIL) | ((spans.kinds == Kind.GAP) & (spans.tags == 0))
        start = 0
        for row in np.flatnonzero(wordless).tolist():
            self._write_words(spans, start, row)
            is_tail, start = spans.kinds[row] == Kind.TAIL, row + 1
            if is_tail:
                # After the end-of-medium word no reader takes these bytes for a block.
                self.file.write(b"" if self._ended else END_OF_MEDIUM_BYTES)
                self.file.write(spans.take(slice(row, start)).joined().data)
            else:
                self.file.write(_HALF_GAP_BYTES)
            self._ended = is_tail
        self._write_words(spans, start, len(spans))

    def _write_words(self, spans: Spans, low: int, high: int) -> None:
        """Write records, each between two length words, and markers, which are one word alone."""
        if low == high:
            return
        spans = spans.take(slice(low, high))
        words, pads = spans.lengths.astype("<u4"), spans.lengths & self._padded
        words[spans.bad] |= BAD_CLASS << CLASS_SHIFT
        if spans.kinds.any():
            private = spans.kinds == Kind.PRIVATE_RECORD
            words[private] |= spans.tags[private].astype("<u4") << CLASS_SHIFT
            alone = (spans.kinds != Kind.BLOCK) & ~private
            words[alone], pads[alone] = spans.tags[alone], -words.itemsize
        self.file.write(spans.framed(words, words, pads).data)
        self._ended = spans.kinds[-1] == Kind.END_OF_MEDIUM


def _read(source: Source, pads: tuple[int, ...] = (1, 0)) -> Index:
    """Index the image, trying these numbers of pad bytes; then again, strictly, if it seemed to mix dialects."""
    framing = SimhSalvage(source, byte_order(SimhSalvage, source), pads).walk()
    stricter = framing.stricter_framing()
    return (stricter.walk() if stricter else framing).finish()


SIMH = Container(
    "simh",
    (".tap", ".simh", ".mt"),
    partial(bid_either_order, SimhSalvage),
    partial(_read, pads=(1,)),
    SimhWriter,
    read_any_dialect=_read,
    holds_bad_flags=True,
    holds_extras=True,
)
E11 = Container(
    "e11",
    (".tpe", ".e11"),
    None,
    partial(_read, pads=(0,)),
    partial(SimhWriter, padded=False),
    dialect_of="simh",
    holds_bad_flags=True,
    holds_extras=True,
)
