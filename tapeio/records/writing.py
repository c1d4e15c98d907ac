"""From logical records to a new tape: blocks in any record format, tape marks, and IBM or ANSI labels."""

from __future__ import annotations

import datetime
import functools
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from tapeio.codes.characters import UnencodableError, encode_text
from tapeio.codes.parity import Parity, add_parity
from tapeio.common.arrays import Bytes
from tapeio.common.errors import TapeError
from tapeio.common.limits import MAX_BLOCK_BYTES, MAX_RECORD_BYTES
from tapeio.containers.items import TAPE_MARK, TapeMark
from tapeio.containers.spans import Spans
from tapeio.records import labels as at
from tapeio.records.descriptors import (
    ANSI_INDICATORS,
    ANSI_PAD,
    DESCRIPTOR_BYTES,
    LARGE_BLOCK,
    NOT_FIRST,
    NOT_LAST,
    SHORTEST_BLOCK,
)
from tapeio.records.labels import ANSI, IBM
from tapeio.records.recfm import LOOSE_KINDS, RecordFormat

LABEL_CODES = {IBM: "cp037", ANSI: "ascii", "bcd": "bcd"}

_SYSTEM = "TAPEIO"
_LARGEST_IN_LABEL = 99999
_BEYOND_SIX_BITS = bytes(range(0x40, 0x100))
_LONGEST_IBM_RECORD = 32756
LONGEST_AFTER_RDW = _LONGEST_IBM_RECORD - 4

Fields = list[tuple[slice, str | int]]


@dataclass(frozen=True)
class NewFile:
    """A file to write on a new tape.

    Attributes:
        records: Its logical records.
        recfm: The record format, such as "FB" or "VBS".
        lrecl: The record length in bytes, or 0 for the format's usual one.
        blksize: The block size in bytes, or 0 for the format's usual one.
        name: The data set's name, for the labels.
        parity: "odd" or "even" adds that parity, in bit 6, to the frames of a 7-track file.
    """

    records: Iterable[bytes]
    recfm: str = "U"
    lrecl: int = 0
    blksize: int = 0
    name: str = ""
    parity: Parity | None = None


def tape_items(
    files: Iterable[NewFile],
    labels: str | None = None,
    *,
    volume: str = "TAPE01",
    owner: str = "",
    created: datetime.date | None = None,
) -> Iterator[bytes | TapeMark]:
    """Lay files out as a tape.

    Args:
        files: The files, in order.
        labels: "ibm", "ansi", "bcd" for IBM's on 7 tracks, or None for no labels.
        volume: The volume serial, for the labels.
        owner: The owner, for the volume label.
        created: The date in the labels. By default, today.

    Returns:
        The blocks and tape marks, as `tapeio.write` takes them.
    """
    if labels not in (None, *LABEL_CODES):
        raise TapeError(f"there are no labels called {labels!r}; give one of {', '.join(LABEL_CODES)}")
    writer = _Labels(LABEL_CODES[labels], volume, created or datetime.date.today()) if labels else None
    if writer:
        yield writer.volume(owner)
    for sequence, file in enumerate(files, 1):
        form = format_for(file, labels)
        if writer:
            yield from (writer.first("HDR", file.name, sequence, 0), writer.second("HDR", form), TAPE_MARK)
        count = 0
        for block in blocks_of(file.records, form, file.name or f"file {sequence}"):
            count += 1
            yield _with_parity(block, file.parity) if file.parity else block
        yield TAPE_MARK
        if writer:
            yield from (
                writer.first("EOF", file.name, sequence, count),
                writer.second("EOF", form),
                TAPE_MARK,
            )
    yield TAPE_MARK


def format_for(file: NewFile, labels: str | None) -> RecordFormat:
    """The file's format with its sizes, if the labels can state it."""
    form = with_sizes(replace(RecordFormat.parse(file.recfm, file.lrecl, file.blksize), ansi=labels == ANSI))
    if (file.parity or labels == "bcd") and form.kind not in "FU":
        raise TapeError(f"the descriptors of format {form.name} do not fit 6-bit frames; give F, FB or U")
    if labels == ANSI and (form.kind == "V" or form.control == "M"):
        raise TapeError(
            f"ANSI labels cannot state the format {form.name}; give F, D, S or U, or use IBM labels"
        )
    if labels == IBM and form.kind in "DS":
        raise TapeError(f"IBM labels cannot state the format {form.name}; give VB or VBS, or use ANSI labels")
    largest = max(0 if form.spanned else form.lrecl, form.blksize if labels == ANSI else 0)
    if labels and largest > _LARGEST_IN_LABEL:
        raise TapeError(
            f"a label cannot state a size of {largest:,}; give at most {_LARGEST_IN_LABEL:,}, or no labels"
        )
    return form


def _with_parity(block: bytes, parity: Parity) -> bytes:
    frames = bytes(block).translate(_parity_table(parity), _BEYOND_SIX_BITS)
    if len(frames) < len(block):
        raise TapeError(
            f"the byte {max(block):#04x} does not fit a 6-bit frame; give 6-bit data, or no parity"
        )
    return frames


@functools.cache
def _parity_table(parity: Parity) -> bytes:
    return add_parity(bytes(range(256)), parity).tobytes()


class _Labels:
    def __init__(self, code: str, serial: str, created: datetime.date) -> None:
        if not 1960 <= created.year < 2200:
            raise TapeError(f"a label cannot state the year {created.year}; give one from 1960 to 2199")
        self._code, self._serial = code, serial
        self._standard = at.STANDARD_OF_CODE[code]
        self._created = " 01"[created.year // 100 - 19] + created.strftime("%y%j")

    def volume(self, owner: str) -> bytes:
        fields: Fields = [(at.SERIAL, self._serial), (at.OWNER[self._standard], owner)]
        if self._standard == ANSI:
            fields += [(at.IMPLEMENTATION, _SYSTEM), (at.STANDARD_VERSION, 4)]
        return self._label("VOL1", fields)

    def first(self, kind: str, name: str, sequence: int, blocks: int) -> bytes:
        ibm = self._standard == IBM
        millions, count = divmod(blocks, 1_000_000)
        fields: Fields = [
            # IBM keeps the end of a long name.
            (at.NAME, name[at.NAME.start - at.NAME.stop :] if ibm else name),
            (at.FIRST_SERIAL, self._serial),
            (at.VOLUME_SEQUENCE, 1),
            (at.FILE_SEQUENCE, sequence),
            (at.CREATED, self._created),
            (at.EXPIRES, " 00000"),
            (at.BLOCK_COUNT, count),
            (at.SYSTEM, _SYSTEM),
        ]
        if ibm:
            fields += [(at.SECURITY, 0), (at.BLOCK_COUNT_MILLIONS, millions or "")]
        else:
            fields += [(at.GENERATION, 1), (at.VERSION, 0)]
        return self._label(f"{kind}1", fields)

    def second(self, kind: str, form: RecordFormat) -> bytes:
        fields: Fields = [(at.FORMAT, form.kind), (at.CONTROL, form.control)]
        if self._standard == ANSI:
            lrecl = form.lrecl if form.lrecl <= _LARGEST_IN_LABEL else 0
            fields += [(at.BLOCK_SIZE, form.blksize), (at.RECORD_LENGTH, lrecl), (at.PREFIX_LENGTH, 0)]
        else:
            large = form.blksize > IBM_BLOCK_BYTES
            unbounded = form.spanned and not 0 < form.lrecl <= _LONGEST_IBM_RECORD
            fields += [
                (at.BLOCK_SIZE, 0 if large else form.blksize),
                (at.RECORD_LENGTH, _LARGEST_IN_LABEL if unbounded else form.lrecl),
                (at.VOLUME_SWITCH, 0),
                (at.JOB, f"{_SYSTEM:8}/CREATE"),
                (at.ATTRIBUTE, " BSR"[form.blocked + 2 * form.spanned]),
                (at.LARGE_BLOCK_SIZE, form.blksize if large else ""),
            ]
        return self._label(f"{kind}2", fields)

    def _label(self, identifier: str, fields: Fields) -> bytes:
        text = list(identifier.ljust(at.LABEL_BYTES))
        for columns, value in fields:
            width = columns.stop - columns.start
            written = f"{value:0{width}d}" if isinstance(value, int) else value.ljust(width)
            if len(written) > width or not written.isprintable():
                raise TapeError(
                    f"{value!r} does not fit the label {identifier}; give at most {width} printable characters"
                )
            text[columns] = written
        try:
            block = encode_text("".join(text), self._code)
        except UnencodableError as error:
            raise TapeError(f"cannot write the label {identifier}: {error}") from None
        return _with_parity(block, "even") if self._code == "bcd" else block


IBM_BLOCK_BYTES = 32760
_ANSI_BLOCK_BYTES = 2048
_CARD_BYTES = 80
_BATCH_BYTES = 1 << 20
# The most that one descriptor can state, itself included.
_LONGEST_SEGMENT = {"V": 32756, "D": 9999, "S": 9999}


def with_sizes(form: RecordFormat) -> RecordFormat:
    """The format with the usual sizes in place of those not given. Sizes that cannot go together are refused."""
    if form.kind in LOOSE_KINDS:
        raise TapeError(
            f"{form.name} describes a loose file, not a tape's blocks; give a format such as VB or U"
        )
    if len(form.kind) > 1:
        raise TapeError(f"a tape cannot be made in the format {form.name}; give one such as VBS or U")
    if min(form.lrecl, form.blksize) < 0 or form.blksize > MAX_BLOCK_BYTES:
        raise TapeError(f"a block or record size is out of range; give 1 to {MAX_BLOCK_BYTES:,}")
    usual = _ANSI_BLOCK_BYTES if form.ansi or form.kind in "DS" else IBM_BLOCK_BYTES
    if form.kind == "U":
        return replace(form, blksize=form.blksize or form.lrecl or usual, lrecl=0)
    return _fixed_sizes(form, usual) if form.kind == "F" else _variable_sizes(form, usual)


def _fixed_sizes(form: RecordFormat, usual: int) -> RecordFormat:
    lrecl = form.lrecl or (_CARD_BYTES if form.blocked else form.blksize or _CARD_BYTES)
    blksize = form.blksize or (lrecl * max(1, usual // lrecl) if form.blocked else lrecl)
    if blksize % lrecl or blksize > MAX_BLOCK_BYTES:
        raise TapeError(
            f"a block of {blksize:,} bytes is no whole number of {lrecl:,}-byte records; change --blksize or --lrecl"
        )
    return replace(form, lrecl=lrecl, blksize=blksize, blocked=form.blocked or blksize > lrecl)


def _variable_sizes(form: RecordFormat, usual: int) -> RecordFormat:
    bdw, descriptor = _bdw_bytes(form), DESCRIPTOR_BYTES[form.kind]
    longest = _LONGEST_SEGMENT[form.kind]
    if form.spanned:
        lrecl, blksize = form.lrecl, form.blksize or usual
    else:
        blksize = form.blksize or max(form.lrecl + bdw, usual if form.blocked or not form.lrecl else 0)
        lrecl = form.lrecl or min(blksize - bdw, longest)
        if lrecl > min(blksize - bdw, longest):
            raise TapeError(
                f"format {form.name} in blocks of {blksize:,} bytes allows a record length of "
                f"{min(blksize - bdw, longest):,} at most; raise --blksize, or use VBS or S, which span blocks"
            )
    if blksize <= bdw + descriptor or (form.kind != "S" and 0 < lrecl <= descriptor):
        raise TapeError(f"the descriptors of {form.name} leave no room for data; raise --blksize or --lrecl")
    return replace(form, lrecl=lrecl, blksize=blksize)


def longest_record(form: RecordFormat) -> int:
    """The most data in one record."""
    if form.kind == "U":
        return form.blksize
    if not form.lrecl:
        return MAX_RECORD_BYTES
    return form.lrecl - (DESCRIPTOR_BYTES[form.kind] if form.kind in "VD" else 0)


class JoinedRecords(chain[bytes]):
    """Records of format F, any number to a piece, which their maker has checked. It saves an object for each."""


def blocks_of(records: Iterable[bytes], form: RecordFormat, source: str = "the file") -> Iterator[bytes]:
    """The blocks that hold the records. `form` must have its sizes, as `with_sizes` gives them."""
    if form.kind == "F":
        pieces = records if isinstance(records, JoinedRecords) else _joined(records, form, source)
        return _cut_every(form.blksize, pieces)
    checked = _checked(records, form, source)
    return checked if form.kind == "U" else _variable_blocks(checked, form)


def _checked(records: Iterable[bytes], form: RecordFormat, source: str, first: int = 1) -> Iterator[bytes]:
    """The same records, numbered from `first`. One that the format cannot hold is refused."""
    longest = longest_record(form)
    shortest = {"F": longest, "U": 1}.get(form.kind, 0)
    padding = ANSI_PAD * longest if form.ansi and form.kind == "F" else None
    for number, record in enumerate(records, first):
        if not shortest <= len(record) <= longest:
            allowed = f"{longest:,}" if shortest == longest else f"{shortest} to {longest:,}"
            raise TapeError(
                f"record {number:,} of {source} has {len(record):,} bytes, and format {form} takes {allowed}; "
                "change --lrecl, --blksize or --recfm"
            )
        if padding and record == padding:
            raise TapeError(
                f"record {number:,} of {source} is all circumflexes, which ANSI format F takes for padding; "
                "use format D"
            )
        yield record


def _joined(records: Iterable[bytes], form: RecordFormat, source: str) -> Iterator[bytes]:
    """Fixed records back to back, many at a time. They are gone through singly only if one seems wrong."""
    remaining, done = iter(records), 0
    while batch := list(islice(remaining, max(1, _BATCH_BYTES // form.lrecl))):
        is_sound = set(map(len, batch)) == {form.lrecl} and not (form.ansi and ANSI_PAD * form.lrecl in batch)
        yield b"".join(batch if is_sound else _checked(batch, form, source, done + 1))
        done += len(batch)


def _cut_every(size: int, pieces: Iterable[bytes]) -> Iterator[bytes]:
    held = bytearray()
    for piece in pieces:
        at = -len(held) % size
        held += piece[:at]
        if len(held) == size:
            yield bytes(held)
            held.clear()
        stop = max(at, len(piece) - (len(piece) - at) % size)
        yield from (piece[start : start + size] for start in range(at, stop, size))
        held += piece[stop:]
    if held:
        yield bytes(held)


def _variable_blocks(records: Iterable[bytes], form: RecordFormat) -> Iterator[bytes]:
    capacity, descriptor = form.blksize - _bdw_bytes(form), DESCRIPTOR_BYTES[form.kind]
    longest = _LONGEST_SEGMENT[form.kind]
    whole = functools.cache(functools.partial(_descriptor, form.kind, code=0))
    held, room = bytearray(), -1
    for record in records:
        if (size := len(record)) <= room:  # the usual case: it fits whole in the block under way
            held += whole(size)
            held += record
            room -= descriptor + size
            continue
        start = 0
        while True:
            rest = len(record) - start
            needed = descriptor + (min(rest, 1) if form.spanned else rest)
            # A block holds only one segment of any record.
            if held and (start or not form.blocked or len(held) + needed > capacity):
                yield _finished_block(held, form)
                held.clear()
            size = min(rest, min(capacity - len(held), longest) - descriptor)
            held += _descriptor(form.kind, size, NOT_LAST * (size < rest) | NOT_FIRST * (start > 0))
            held += record[start : start + size]
            start += size
            if size == rest:
                break
        room = min(capacity - len(held), longest) - descriptor if form.blocked else -1
    if held:
        yield _finished_block(held, form)


def _bdw_bytes(form: RecordFormat) -> int:
    """The size of the block descriptor word (BDW), which only format V has."""
    return 4 if form.kind == "V" else 0


def _descriptor(kind: str, size: int, code: int) -> bytes:
    if kind == "V":
        return struct.pack(">HBx", size + 4, code)
    return b"%04d" % (size + 4) if kind == "D" else ANSI_INDICATORS[code] + b"%04d" % (size + 5)


def _finished_block(segments: bytearray, form: RecordFormat) -> bytes:
    if form.kind != "V":
        return bytes(segments).ljust(min(SHORTEST_BLOCK, form.blksize), ANSI_PAD)
    length = len(segments) + 4
    return struct.pack(">I", length << 16 if length <= IBM_BLOCK_BYTES else length | LARGE_BLOCK) + segments


def with_length_words(records: Spans, framing: str) -> Bytes:
    """Records as a loose file has them: "rdw", where a long one is split into segments, or little-endian "fortran"."""
    records = records.singly()
    if framing == "fortran":
        words = records.lengths.astype("<i4")
        return records.framed(words, words)
    segments, steps = records.cut(LONGEST_AFTER_RDW)
    codes = NOT_FIRST * (steps > 0) | NOT_LAST * (np.append(steps[1:], 0) > 0)
    return segments.framed((segments.lengths + 4 << 16 | codes << 8).astype(">u4"))
