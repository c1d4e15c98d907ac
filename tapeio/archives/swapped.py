"""Tapes on which each pair of bytes has changed places, as some controllers and `dd conv=swab` wrote them.

    as written:   VOL1TIDE01      data/one.txt
    as stored:    OV1LITED10      adato/ent.tx

Only what has a known form shows it: labels, or an archive that is one only with its pairs put right.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable
from itertools import islice

import numpy as np

from tapeio.archives.contents import installed
from tapeio.common.findings import Findings
from tapeio.common.text import plural
from tapeio.containers.items import Record
from tapeio.containers.runs import is_block
from tapeio.disk.source import CHUNK_BYTES, Spool
from tapeio.image.stream import Stream
from tapeio.image.tape_image import ImageFile, TapeImage
from tapeio.records.labels import Label

_FILES_TRIED, _BLOCKS_TRIED, _BYTES_TRIED = 8, 16, 1 << 17
_LONGER_LOOK = 64


def unswapped(tape: TapeImage) -> TapeImage:
    """The tape with its byte pairs put right, if they are swapped."""
    if tape.container == "p7b":
        return tape
    first = list(islice(tape.files.with_blocks(), _FILES_TRIED))
    if not any(map(_is_swapped, first)):
        return tape
    numbers, what = tape.files.numbers_with_blocks(), "the tape"
    # A tape can be put together from files of both kinds. Then each must show it for itself.
    if any(_is_known(_opening(file.blocks)) for file in first):
        numbers = [file.number for file in tape.files.with_blocks() if _is_swapped(file)]
        what = f"{plural(len(numbers), 'tape file')}, from file {numbers[0]} on,"
    result = _with_pairs_swapped(tape, numbers)
    message = f"{'the file' if tape.loose else what} has each pair of bytes swapped"
    result.findings.warning(
        "swapped-bytes", message, "read them put right; copies and checksums keep them as stored"
    )
    return result


def _is_swapped(file: ImageFile) -> bool:
    # A binary cpio header is valid both ways, so there it takes a longer look, past the first files.
    for reach in (1, _LONGER_LOOK):
        stored = _opening(file.blocks, reach)
        if not _is_known([Record(_swapped(each)) for each in stored]):
            return False
        if not _is_known(stored):
            return True
    return False


def _opening(blocks: Stream, reach: int = 1) -> list[Record]:
    return [Record(each) for each in blocks.opening(reach * _BLOCKS_TRIED, reach * _BYTES_TRIED)]


def _is_known(opening: list[Record]) -> bool:
    return bool(Label.of(opening[0])) or any(format.bid(opening) for format in installed().values())


def _swapped(data: bytes) -> bytes:
    """A last byte that has no partner stays where it is."""
    even = len(data) & ~1
    return np.frombuffer(data, np.uint16, even // 2).byteswap().tobytes() + data[even:]


def _with_pairs_swapped(tape: TapeImage, files: Collection[int]) -> TapeImage:
    spool, runs, payload = Spool(tape.name, limited=False), tape.runs, tape.index.payload
    copied = 0
    chosen = runs[is_block(runs) & np.isin(runs["file"], list(files))]
    for position, length, count, stride in chosen[["position", "length", "count", "stride"]].tolist():
        for start in range(position, position + count * stride, stride or 1):
            for chunk in _chunks(copied, start):
                spool.add(payload.view(*chunk))
            copied = start + length
            for chunk in _chunks(start, copied):
                spool.add(_swapped(payload.read(*chunk)))
    for chunk in _chunks(copied, payload.size):
        spool.add(payload.view(*chunk))
    index = tape.index._replace(payload=spool.finish(), findings=Findings())
    result = TapeImage(tape.source, index, tape.compression, tape.findings)
    result.paths, result.stored = tape.paths, tape
    return result


def _chunks(start: int, stop: int) -> Iterable[tuple[int, int]]:
    return ((at, min(stop, at + CHUNK_BYTES)) for at in range(start, stop, CHUNK_BYTES))
