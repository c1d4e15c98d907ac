"""AWS and HET images: each chunk of a block behind a header that also gives the length of the one before.

AWS is IBM's AWSTAPE. HET (Hercules Emulated Tape) is the same, with each block compressed before it is cut into chunks.
"""

from __future__ import annotations

import zlib
from functools import partial
from typing import BinaryIO

from tapeio.containers.aws_framing import BZIP2, FIRST, HEADER, LAST, MARK, WHOLE, ZLIB, bid_aws, read_aws
from tapeio.containers.base import Container, WriteOptions, Writer
from tapeio.containers.items import Kind, Piece


class AwsWriter(Writer):
    def __init__(self, file: BinaryIO, options: WriteOptions, compressing: bool = False) -> None:
        super().__init__(file, options)
        self._compressing = compressing
        self._compressed_any = False
        self._previous = 0

    def write(self, piece: Piece) -> None:
        rows, length = piece.rows, piece.rows.shape[1]
        if piece.kind != Kind.MARK and (self._compressing or length > self.options.chunk_size):
            for row in rows:
                self._write_block(row.tobytes())
            return
        flags = MARK if piece.kind == Kind.MARK else WHOLE
        if self._previous != length:
            self.write_framed(HEADER.pack(length, self._previous, flags), rows[:1])
            rows = rows[1:]
        self.write_framed(HEADER.pack(length, length, flags), rows)
        self._previous = length

    def _write_block(self, data: bytes) -> None:
        import bz2

        method = 0
        if self._compressing and data:
            use_bzip2 = self.options.compression == "bzip2"
            packed = bz2.compress(data, 4) if use_bzip2 else zlib.compress(data, 4)
            # One compressed block is all that tells HET from AWS, so the first is compressed even at a loss.
            if len(packed) < len(data) or (
                not self._compressed_any and len(packed) <= self.options.chunk_size
            ):
                data, method, self._compressed_any = packed, BZIP2 if use_bzip2 else ZLIB, True
        size = self.options.chunk_size
        for start in range(0, len(data) or 1, size):
            chunk = data[start : start + size]
            flags = method | (0 if start else FIRST) | (LAST if start + size >= len(data) else 0)
            self.file.write(HEADER.pack(len(chunk), self._previous, flags) + chunk)
            self._previous = len(chunk)


AWS = Container(
    "aws",
    (".aws",),
    bid_aws,
    read_aws,
    AwsWriter,
    holds_empty_blocks=True,
)
HET = Container(
    "het",
    (".het",),
    None,
    read_aws,
    partial(AwsWriter, compressing=True),
    dialect_of="aws",
    holds_empty_blocks=True,
)
