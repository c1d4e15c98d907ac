"""SIMH images and their dialects: each block between two copies of its length.

After R. Supnik, "SIMH Magtape Representation and Handling", 17 January 2022. E11 is the same without the pad byte
that follows a block of odd length.
"""

from __future__ import annotations

from functools import partial
from typing import BinaryIO

from tapeio.containers.base import Container, WriteOptions, Writer
from tapeio.containers.evidence import bid_either_order, byte_order
from tapeio.containers.index import Index
from tapeio.containers.items import Kind, Piece
from tapeio.containers.simh_framing import BAD_CLASS, CLASS_SHIFT
from tapeio.containers.simh_salvage import SimhSalvage
from tapeio.disk.source import Source

MARK_BYTES = bytes(4)
END_OF_MEDIUM_BYTES = b"\xff" * 4
DESCRIPTION_CLASS = 0xE


def simh_record(data: bytes, bad: bool = False) -> bytes:
    """One block as it stands in a SIMH image."""
    word = _length_word(len(data), BAD_CLASS if bad else 0)
    return b"".join((word, data, bytes(len(data) & 1), word))


def _length_word(length: int, record_class: int) -> bytes:
    return (record_class << CLASS_SHIFT | length).to_bytes(4, "little")


class SimhWriter(Writer):
    def __init__(self, file: BinaryIO, options: WriteOptions, padded: bool = True) -> None:
        super().__init__(file, options)
        self._padded = padded
        self._ended = False

    def write(self, piece: Piece) -> None:
        kind, rows, tag = piece
        if kind in (Kind.BLOCK, Kind.BAD_BLOCK, Kind.PRIVATE_RECORD):
            length = rows.shape[1]
            word = _length_word(length, {Kind.BLOCK: 0, Kind.BAD_BLOCK: BAD_CLASS}.get(kind, tag))
            self.write_framed(word, rows, bytes(length & self._padded) + word)
        elif kind == Kind.TAIL:
            # After the end-of-medium word no reader takes these bytes for a block.
            self.file.write(rows.tobytes() if self._ended else END_OF_MEDIUM_BYTES + rows.tobytes())
        elif kind == Kind.GAP and tag == 0:  # a half gap
            self.file.write(b"\xff\xff" * len(rows))
        else:
            self.file.write(tag.to_bytes(4, "little") * len(rows))
        self._ended = kind in (Kind.END_OF_MEDIUM, Kind.TAIL)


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
