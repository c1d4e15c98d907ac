"""CMS TAPE DUMP. Each file is its data blocks, and then a status block that names it and gives its size:

    as written        | a | a | status A | b | b | b | status B |
    a status lost     | a | a | b | b | b | status B |

So after a loss, the blocks before a status may be those of several files. The reader works out where the named file
starts, and keeps the blocks before that as a nameless file. In the old form all blocks hold 800 bytes, and the status
counts them. In the Enhanced Disk Format (EDF) a file's last block is short. A null block stands for a hole in a file.

The tests named here are in tests/formats/archives.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from construct import Default, Int16ub, Int32ub, Padding, Struct

from formats.archives.blocks import BAD_BLOCK, located
from formats.archives.cms import (
    BESIDE_LOSS,
    PREFIX_BYTES,
    Digits,
    Ebcdic,
    PaddingJudge,
    cut_to_records,
    ends_text,
    member_of,
    records_end,
    stored,
)
from formats.archives.detection import CMS_PREFIX
from tapeio.archives import Findings, Member, Stream

STATUS = Struct(
    Padding(6),
    "records" / Int16ub,
    Padding(2),
    "recfm" / Ebcdic(1),
    Padding(1),
    "lrecl" / Int32ub,
    "blocks" / Int16ub,
    "year" / Ebcdic(2),
    "day_and_time" / Digits(4),
    Padding(8),
    "edf_records" / Default(Int32ub, 0),  # this and the date are stale in the old form
    Padding(2),
    "date" / Digits(6),
    Padding(20),
    "name" / Ebcdic(8),
    "type" / Ebcdic(8),
    "mode" / Ebcdic(2),
)
_STATUS_PREFIX, _OLD_PREFIX, _NULL_PREFIX = (CMS_PREFIX + letter.encode("cp037") for letter in "N 0")
_OLD_BLOCK, _EDF_BLOCK, _EDF_UNIT = 800, 4096, 512
_EDF_BLOCKS = (_OLD_BLOCK, 1024, _EDF_BLOCK)
_MOST_STARTS_TRIED = 64


class _Data(NamedTuple):
    position: int
    length: int
    bad: bool
    letter: bytes  # F or V in the EDF form
    ends_text: bool
    ends_in_zero: bool
    is_null: bool = False


def read(stream: Stream, findings: Findings) -> Iterator[Member]:
    blocks: list[_Data] = []
    is_edf, ends, before, last = False, PaddingJudge(), b"", b""
    parted = _statuses_after_a_loss(stream)
    for position, data, bad in located(stream):
        if data.startswith(_NULL_PREFIX) and len(data) == PREFIX_BYTES + _OLD_BLOCK and not bad:
            letter = blocks[-1].letter if blocks else b""
            blocks.append(
                _Data(position + PREFIX_BYTES, _OLD_BLOCK, False, letter, False, False, is_null=True)
            )
            before, last = last, bytes(_OLD_BLOCK)
            continue
        if not data.startswith(_STATUS_PREFIX) or len(data) < PREFIX_BYTES + STATUS.sizeof():
            bad = bad or not data.startswith(CMS_PREFIX) or data.startswith(_STATUS_PREFIX)
            before, last = last, data[PREFIX_BYTES:]
            signs = data[PREFIX_BYTES - 1 : PREFIX_BYTES], ends_text(last), last.endswith(b"\0")
            blocks.append(_Data(position + PREFIX_BYTES, len(last), bad, *signs))
            is_edf = is_edf if bad else not data.startswith(_OLD_PREFIX)
            continue
        status, start = STATUS.parse(data[PREFIX_BYTES:]), blocks[0].position if blocks else position
        can_judge = bool(blocks) and not (bad or blocks[-1].bad)
        if is_edf:
            member = member_of(status, start, status.edf_records or status.records, status.date)
            first = _first_edf_block(member, stream, blocks, can_judge)
        else:
            # The count of blocks may leave out the null ones.
            if len(blocks) - sum(block.is_null for block in blocks) == status.blocks:
                status.blocks = len(blocks)
            date = status.year + status.day_and_time
            member = member_of(status, start, status.records, date, status.blocks * _OLD_BLOCK)
            first = _first_old_block(member, blocks, 0 if bad else status.blocks)
            if can_judge and ends.ends_another_file(
                member, last, before, _OLD_BLOCK, len(blocks) >= status.blocks
            ):
                first = len(blocks)
            # A file that has only lost its last block is parted from its status too, but keeps the others.
            if position in parted and (len(blocks) >= status.blocks or blocks[-1].ends_text):
                first = len(blocks)
        # Blocks too many are those of a file whose own name is lost.
        others, own = blocks[:first], blocks[first:]
        yield from _nameless(stream, others)
        _fill(member, stream, own, 0 if is_edf else _OLD_BLOCK)
        if bad or any(block.bad for block in own):
            member.suffer(BAD_BLOCK)
        if not is_edf and len(own) < status.blocks:
            member.suffer(f"it has {len(own):,} of its {status.blocks:,} blocks")
        # Unless the other file is seen to end, the loss may lie anywhere. Variable records would go out of step.
        if others and own and status.recfm == "F" and not _visibly_ends_a_file(others[-1], own[0], is_edf):
            member.suffer(BESIDE_LOSS)
        if not bad:
            cut_to_records(member, _EDF_BLOCK if is_edf else _OLD_BLOCK)
        yield member
        blocks = []
    yield from _nameless(stream, blocks)


def _statuses_after_a_loss(stream: Stream) -> set[int]:
    """Find the status blocks that were not written straight after the data block that now stands before them.

    CMS builds the status in the buffer that held the file's last data block, so the rest of the two is the same:

        data block      [ prefix | the first 82 bytes | the rest ]
        status block    [ prefix | status             | the rest ]

    Not every writer does so, so a status is judged only if its neighbours show the repeat.
    Test: test_the_rest_of_a_cms_status_block_shows_whose_data_came_before.
    """
    rest, repeats = slice(PREFIX_BYTES + STATUS.sizeof(), None), {}
    for before, block in pairwise(located(stream)):
        is_pair = before.data.startswith(_OLD_PREFIX) and block.data.startswith(_STATUS_PREFIX)
        if is_pair and not (before.bad or block.bad) and block.data[rest].strip(b"\0"):
            repeats[block.position] = block.data[rest] == before.data[rest]
    signs, parted = list(repeats.values()), set()
    for index, position in enumerate(repeats):
        near = signs[max(0, index - 2) : index + 3]
        if not signs[index] and sum(near) >= max(2, len(near) - 2):
            parted.add(position)
    return parted


def _visibly_ends_a_file(block: _Data, following: _Data, is_edf: bool) -> bool:
    """Does anything show that `block` ends a file, and that `following` starts another?

    The signs are a short block in EDF, padding in the old form, and a change of record format. A bad block counts too,
    since it shows where the loss is.
    """
    if block.bad or block.letter != following.letter:
        return True
    return block.length not in _EDF_BLOCKS if is_edf else block.ends_in_zero


def _first_old_block(member: Member, blocks: Sequence[_Data], stated: int) -> int:
    """The index of the file's first block, among the blocks since the last status.

    A file has no more blocks than the `stated` count (test_a_cms_file_takes_only_as_many_blocks_as_its_status_counts).
    And a block of text padded with zeros ends a file, so this one starts after any such block but its own last
    (test_a_cms_file_starts_after_a_block_that_ends_another).
    """
    first = max(0, len(blocks) - stated) if stated else 0
    if len(blocks) == stated and any(
        block.is_null for block in blocks
    ):  # records that were never written are zeros
        return first
    padded = [index for index, block in enumerate(blocks[:-1]) if block.ends_in_zero and not block.bad]
    is_text = padded and blocks[padded[-1]].ends_text and member.text and member.details["recfm"] == "F"
    # Where the count is right, several such blocks are likelier to be records of zeros.
    return max(first, padded[-1] + 1) if is_text and (len(blocks) != stated or len(padded) == 1) else first


def _fill(member: Member, stream: Stream, blocks: Sequence[_Data], step: int = 0) -> None:
    member.extents.clear()
    for index, block in enumerate(blocks):
        source, position = (_zeros(), 0) if block.is_null else (stream, block.position)
        member.add(source, position, block.length, index * step)


@cache
def _zeros() -> Stream:
    """What a null block stands for, whatever it holds."""
    return Stream.from_records([bytes(_OLD_BLOCK)])


def _first_edf_block(member: Member, stream: Stream, blocks: Sequence[_Data], can_judge: bool) -> int:
    """The index of the file's first block, among the blocks since the last status.

    It comes after any short block, or block of another record format, since that belongs to an earlier file
    (test_a_cms_file_starts_after_a_block_that_ends_another). For fixed records the file's size then says how many
    blocks it has, and how long the last must be (test_an_edf_block_of_the_wrong_length_ends_another_file). For
    variable records each start is tried, until the records end exactly where the data does.
    """
    sound = [(index, block) for index, block in enumerate(blocks) if not block.bad]
    full = max((block.length for _, block in sound), default=0)
    ends = [
        index + 1 for index, block in sound[:-1] if block.length < full or block.letter != sound[-1][1].letter
    ]
    earliest = max(ends, default=0)
    if member.details["recfm"] == "F" and can_judge:
        # The data ends with the last record, so a short block of another length ends another file.
        size, last = records_end(member) or 0, blocks[-1].length
        unit = _OLD_BLOCK if full == _OLD_BLOCK and len(blocks) > 1 else _EDF_UNIT
        if last % unit and (size - last) % unit:
            return len(blocks)
        return max(earliest, len(blocks) - 1 - max(0, -(-(size - last) // (full or 1))))
    for first in range(earliest, len(blocks))[:_MOST_STARTS_TRIED]:
        _fill(member, stream, blocks[first:])
        if records_end(member) == member.size:
            return first
    return earliest


def _nameless(stream: Stream, blocks: Sequence[_Data]) -> Iterator[Member]:
    if blocks:
        member = Member.nameless(stream, blocks[0].position)
        _fill(member, stream, blocks)
        yield member


def write(files: Mapping[str, Sequence[bytes]], edf: bool = False) -> Iterator[bytes]:
    """The blocks of a dump of these files' records, in the old form or that of the Enhanced Disk Format."""
    size, fill = (_EDF_BLOCK, 0) if edf else (_OLD_BLOCK, _OLD_BLOCK)
    for name, records in files.items():
        status, data = stored(name, records)
        prefix = CMS_PREFIX + status["recfm"].encode("cp037") if edf else _OLD_PREFIX
        starts = range(0, len(data), size)
        yield from (prefix + data[at : at + size].ljust(fill, b"\0") for at in starts)
        counts = {"blocks": len(starts), "edf_records": len(records) * edf}
        yield _STATUS_PREFIX + STATUS.build(status | counts).ljust(fill, b"\0")
