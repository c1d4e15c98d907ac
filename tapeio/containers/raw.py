"""Raw images: bare blocks in one file, which a sidecar or a block size cuts up."""

from __future__ import annotations

from collections.abc import Iterable
from typing import BinaryIO

import numpy as np

from tapeio.common.errors import TapeError
from tapeio.containers.base import Container, WriteOptions, Writer
from tapeio.containers.index import Index, IndexBuilder
from tapeio.containers.items import Kind
from tapeio.containers.sidecar import Sidecar, SidecarEntry, compose
from tapeio.containers.spans import Spans
from tapeio.containers.zeros import count_zero_bytes, keep_padding
from tapeio.disk.source import Source


def read_with_sidecar(source: Source, sidecar: Sidecar) -> Index:
    index = IndexBuilder(source.name)
    position = 0
    limits = [section.offset for section in sidecar.sections[1:]]
    for section, limit in zip(sidecar.sections, [*limits, None], strict=True):
        doubtful = limit not in (None, section.end) and any(entry.length for entry in section.entries)
        if doubtful:
            index.findings.error(
                "sidecar-inconsistent",
                f"the lengths from line {section.line} of {sidecar.name} lead to offset {section.end:,}, "
                f"but the next offset given is {limit:,}",
                "flagged those blocks, and went on from the offset given",
                index.place(section.offset),
            )
        start = min(section.offset, source.size)
        if start > position:
            index.add_unframed(f"{sidecar.name} does not list these bytes", position, start)
        # Blocks never overlap, so that a few lines cannot make a small file into an endless tape.
        position = max(position, start)
        stop = source.size if limit is None else max(position, min(limit, source.size))
        for entry in section.entries:
            position = _add_entry(index, entry, position, stop, doubtful)
    if sidecar.data_bytes > source.size:
        index.findings.error(
            "image-cut",
            f"{sidecar.name} lists {sidecar.data_bytes:,} bytes, but the file has {source.size:,}",
            "kept the blocks that are there, and every tape mark",
            index.place(source.size),
        )
    elif sidecar.ends_in_mark and 0 < source.size - position == count_zero_bytes(source, position):
        keep_padding(index, position, source.size)
    elif position < source.size:
        index.add_unframed(f"{sidecar.name} does not list these bytes", position, source.size)
    return index.finish("raw", source)


def _add_entry(index: IndexBuilder, entry: SidecarEntry, position: int, stop: int, doubtful: bool) -> int:
    """Index as much of an entry as lies before `stop`, and return the position after it."""
    kind, length, count = entry
    whole = min(count, (stop - position) // length) if length else count
    if whole and kind == Kind.BAD_BLOCK:
        index.add_flagged(position, position, length, whole)
    elif whole:
        index.add(Kind.BAD_BLOCK if doubtful and length else kind, position, position, length, whole)
    position += whole * length
    if whole < count and position < stop:
        index.add(Kind.BAD_BLOCK, position, position, stop - position)
        return stop
    return position


def read_dd(source: Source, file_sizes: Iterable[int], block_size: int) -> Index:
    """Index tape files that `dd` copied, back to back. Each may end in a short block, and gets a tape mark."""
    index = IndexBuilder(source.name)
    position = 0
    for size in file_sizes:
        whole, rest = divmod(size, block_size)
        if whole:
            index.add(Kind.BLOCK, position, position, block_size, whole)
        position += size
        if rest:
            index.add(Kind.BLOCK, position - rest, position - rest, rest)
        index.add(Kind.MARK, position, position, 0)
    return index.finish("raw", source)


def _refuse_without_sidecar(source: Source) -> Index:
    raise TapeError(
        f"{source.name} has no sidecar to give its block lengths; "
        "put its .tdr file beside it under the same name, or give --block-size"
    )


class RawWriter(Writer):
    def __init__(self, file: BinaryIO, options: WriteOptions) -> None:
        super().__init__(file, options)
        self._entries: list[SidecarEntry] = []

    def write(self, spans: Spans) -> None:
        kinds, lengths = np.where(spans.bad, Kind.BAD_BLOCK, spans.kinds), spans.lengths
        firsts = np.flatnonzero(np.diff(kinds, prepend=-1) | np.diff(lengths, prepend=-1))
        counts = np.diff(firsts, append=len(spans))
        if self._entries and self._entries[-1][:2] == (kinds[0], lengths[0]):
            counts[0] += self._entries.pop().count
        self._entries += map(SidecarEntry, kinds[firsts].tolist(), lengths[firsts].tolist(), counts.tolist())
        self.file.write(spans.joined().data)

    def sidecar(self, data_name: str) -> bytes:
        return compose(self._entries, data_name)


RAW = Container(
    "raw",
    (".raw",),
    None,
    _refuse_without_sidecar,
    RawWriter,
    holds_bad_flags=True,
    has_sidecar=True,
)
