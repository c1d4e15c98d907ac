"""AWS and HET images: each chunk of a block behind a header that also gives the length of the one before.

AWS is IBM's AWSTAPE. HET (Hercules Emulated Tape) is the same, with each block compressed before it is cut into chunks.
"""

from __future__ import annotations

import zlib
from dataclasses import replace
from functools import partial
from typing import BinaryIO

import numpy as np

from tapeio.common.arrays import Mask
from tapeio.containers.aws_framing import BZIP2, FIRST, LAST, MARK, ZLIB, bid_aws, read_aws
from tapeio.containers.base import Container, WriteOptions, Writer
from tapeio.containers.items import Kind
from tapeio.containers.spans import Spans


class AwsWriter(Writer):
    """An AWS image whose blocks are each one chunk comes back byte for byte by way of SIMH."""

    def __init__(self, file: BinaryIO, options: WriteOptions, compressing: bool = False) -> None:
        super().__init__(file, options)
        self._compressing = compressing
        self._compressed_any = False

    def write(self, spans: Spans) -> None:
        if self._compressing:
            spans, compressed = self._compress(spans)
        chunks, steps = spans.cut(self.options.chunk_size)
        is_first = steps == 0
        flags = np.where(is_first, FIRST, 0) | np.where(np.roll(is_first, -1), LAST, 0)
        if self._compressing:
            method = BZIP2 if self.options.compression == "bzip2" else ZLIB
            flags[compressed[np.cumsum(is_first) - 1]] |= method
        flags[chunks.kinds == Kind.MARK] = MARK
        headers = np.empty((len(chunks), 3), "<u2")
        headers[:, 0], headers[:, 1], headers[:, 2] = chunks.lengths, self.preceding(chunks.lengths), flags
        self.file.write(chunks.framed(headers).data)

    def _compress(self, spans: Spans) -> tuple[Spans, Mask]:
        """The spans with each block compressed if that shortens it, and which of them are."""
        import bz2

        compress = bz2.compress if self.options.compression == "bzip2" else zlib.compress
        stored, compressed, data = [], [], spans.data.data
        for start, length in zip(spans.starts.tolist(), spans.lengths.tolist(), strict=True):
            plain = data[start : start + length]
            packed = compress(plain, 4) if length else b""
            # One compressed block is all that tells HET from AWS, so the first is compressed even at a loss.
            wanted = len(packed) < length or (
                not self._compressed_any and 0 < len(packed) <= self.options.chunk_size
            )
            self._compressed_any |= wanted
            stored.append(packed if wanted else plain)
            compressed.append(wanted)
        resized = replace(spans, lengths=np.array([len(block) for block in stored]))
        return resized.with_bytes(np.frombuffer(b"".join(stored), np.uint8)), np.array(compressed)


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
