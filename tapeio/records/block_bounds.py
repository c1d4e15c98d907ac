"""Changing where the blocks of an opened image start and end.

`trimmed` takes bytes off each block. `blocked_by_labels` restores the blocks of a `dd` copy, which has lost them.
`without_false_framing` undoes blocks that were never there.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from tapeio.codes.characters import decode_text
from tapeio.common.errors import TapeError
from tapeio.common.limits import MAX_BLOCK_BYTES
from tapeio.containers.index import Index, IndexBuilder
from tapeio.containers.items import Kind, Record
from tapeio.containers.runs import is_block
from tapeio.disk.source import Source, open_source
from tapeio.image.raw_files import dd_files
from tapeio.image.tape_image import LOOSE, TapeImage
from tapeio.records import labels
from tapeio.records.descriptors import ANSI_PAD, DESCRIPTOR_BYTES
from tapeio.records.fortran_blockings import is_cos
from tapeio.records.labels import LABEL_BYTES, Label
from tapeio.records.length_words import BDW, follow_lengths, has_fortran_pieces
from tapeio.records.recfm import RecordFormat
from tapeio.records.volume import volume_of

_LONGEST_LABEL_FILE = 64 * LABEL_BYTES
_HEADER_KINDS = ("VOL", "UVL", "HDR", "UHL")


def trimmed(tape: TapeImage, start: int, end: int) -> TapeImage:
    """The image without the first and last bytes of each block. Labels of the standard length stay whole."""
    if not start and not end:
        return tape
    runs = tape.runs.copy()
    is_label = np.isin(runs["file"], list(volume_of(tape).label_files)) & (runs["length"] == LABEL_BYTES)
    which = is_block(runs) & ~is_label
    runs["position"][which] += np.minimum(runs["length"][which], start)
    runs["length"][which] = np.maximum(runs["length"][which] - start - end, 0)
    return _reindexed(tape, tape.index._replace(runs=runs, findings=IndexBuilder(tape.name).findings))


def blocked_by_labels(tape: TapeImage, block_size: int | None) -> TapeImage:
    """A `dd` copy with the blocks that its labels describe. An unlabelled one is returned as it is.

    `dd` joins the blocks of each tape file, and `cat` may have joined the files too.
    """
    payload = tape.index.payload
    header = _labels_at(payload, 0, payload.size)
    # Labels that are padded, as by conv=sync, fail this test, and are blocks already.
    if not _opens_a_tape(header):
        return tape
    index, at = IndexBuilder(tape.name), 0
    marks = tape.runs["position"][tape.runs["kind"] == Kind.MARK].tolist()
    for end in marks or [payload.size]:
        if at == end:
            index.add(Kind.MARK, at, at, 0)
            header = []
        while at < end:
            expects_data = at > 0 and bool(header)
            group = [] if expects_data else _labels_at(payload, at, end)
            if group:
                index.add(Kind.BLOCK, at, at, LABEL_BYTES, len(group))
                at += LABEL_BYTES * len(group)
            else:
                stop = _trailer_position(payload, header, at, end)
                _add_data(index, payload, at, stop, header, block_size)
                at = stop
            header = group if group and group[0].kind in _HEADER_KINDS else []
            index.add(Kind.MARK, at, at, 0)
    return _reindexed(tape, index.finish("raw", payload))


def without_false_framing(tape: TapeImage) -> TapeImage:
    """The image as a loose file, if what passed for its container is COS blocking, or Fortran's records in pieces."""
    source = tape.source
    if tape.container not in ("simh", "e11", "tpc", "p7b"):
        return tape
    index = IndexBuilder(tape.name)
    index.add(Kind.BLOCK, 0, 0, source.size)
    loose = TapeImage(source, index.finish(LOOSE, source), tape.compression)
    loose.paths = tape.paths
    if is_cos(loose.blocks) or (tape.blocks.bad_count and has_fortran_pieces(source.array.data)):
        loose.findings.extend(each for each in tape.findings if each not in tape.index.findings)
        return loose
    return tape


def is_labelled_folder(source: object) -> bool:
    """Whether this is a folder with what `dd` left of one labelled tape: its first file is the first labels."""
    if not isinstance(source, str | os.PathLike) or not os.path.isdir(source):
        return False
    try:
        first = dd_files(Path(source))[0]
        if first.stat().st_size > _LONGEST_LABEL_FILE:
            return False
        with closing(open_source(first)) as opening:
            group = _labels_at(opening, 0, opening.size)
            return _opens_a_tape(group) and LABEL_BYTES * len(group) == opening.size
    except (OSError, TapeError, IndexError):
        return False


def _opens_a_tape(group: Sequence[Label]) -> bool:
    return len(group) > 1 and any(
        label.identifier == "HDR1" and label.file_sequence is not None for label in group
    )


def _reindexed(tape: TapeImage, index: Index) -> TapeImage:
    image = TapeImage(tape.source, index, tape.compression, tape.findings)
    image.paths = tape.paths
    return image


def _labels_at(payload: Source, at: int, end: int) -> list[Label]:
    """The header labels, or the trailer labels, that lie back to back from a position."""
    group: list[Label] = []
    for start in range(at, end - LABEL_BYTES + 1, LABEL_BYTES):
        label = Label.of(Record(payload.data[start : start + LABEL_BYTES]))
        if not label or (group and (label.kind in _HEADER_KINDS) != (group[0].kind in _HEADER_KINDS)):
            break
        if label.identifier in (each.identifier for each in group):
            break
        group.append(label)
    return group


def _trailer_position(payload: Source, header: Sequence[Label], at: int, end: int) -> int:
    """Where the data ends: at a trailer that repeats its header's name and numbers, or else at the file's end."""
    first = next((label for label in header if label.identifier == "HDR1"), None)
    if first is None:
        return end
    identity = first.block[len(first.kind) : labels.FIRST_SERIAL.stop]
    # BCD has two spellings of each, with parity and without.
    for opening, code in labels.CODE_OF_OPENING.items():
        is_trailer = code == first.code and decode_text(opening, code) in ("EOF", "EOV")
        if is_trailer and (found := payload.data.find(opening + identity, at, end)) >= 0:
            return found
    return end


def _add_data(
    index: IndexBuilder, payload: Source, at: int, stop: int, header: Sequence[Label], block_size: int | None
) -> None:
    form = (
        next((label.record_format() for label in header if label.identifier == "HDR2"), None)
        or RecordFormat()
    )
    size = form.blksize or block_size or MAX_BLOCK_BYTES
    if form.kind == "V":
        for start, length, _, fault, _ in follow_lengths(BDW, payload.array[:stop].data, at):
            if fault:
                index.add_unframed("no block descriptor accounts for these bytes", start, start + length)
            else:
                index.add(Kind.BLOCK, start, start, length)
    elif form.kind in DESCRIPTOR_BYTES:
        for start, length in _ansi_blocks(payload, at, stop, form, size):
            index.add(Kind.BLOCK, start, start, length)
    else:
        whole, rest = divmod(stop - at, size)
        if whole:
            index.add(Kind.BLOCK, at, at, size, whole)
        if rest:
            index.add(Kind.BLOCK, stop - rest, stop - rest, rest)


def _ansi_blocks(
    payload: Source, at: int, stop: int, form: RecordFormat, size: int
) -> Iterator[tuple[int, int]]:
    """The start and length of each block of format D or S: the records that fit in `size`, and their padding."""
    word = DESCRIPTOR_BYTES[form.kind]
    while at < stop:
        block, used = payload.data[at : min(stop, at + size)], form.prefix
        while (digits := block[used + word - 4 : used + word]).isdigit() and word <= int(digits) <= len(
            block
        ) - used:
            used += int(digits)
        length = len(block) - len(block[used:].lstrip(ANSI_PAD)) if used > form.prefix else len(block)
        yield at, length
        at += length
