"""The blocks of a VMS BACKUP save set: their two checks, their records, and rebuilding one from its XOR group."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from construct import Bytes, Const, Default, GreedyRange, Int16ul, Int32ul, Padding, Struct, this

from formats.archives.blocks import Located, located, report_end_missing
from formats.archives.detection import VMS_HEADER
from tapeio.archives import Findings, Stream, report_loss

HEADER = Struct(
    Const(256, Int16ul),
    "system" / Default(Int16ul, 0x400),
    Const(1, Int16ul),
    "kind" / Int16ul,
    "number" / Int32ul,
    Padding(20),
    "level" / Default(Int16ul, 0x0101),
    "volume" / Default(Int16ul, 1),
    "crc" / Default(Int32ul, 0),
    "block_size" / Int32ul,
    Padding(48),
    "file_name" / Bytes(128),  # of the file under way, after a byte of length
    Padding(34),
    "header_check" / Default(Int16ul, 0),
)
RECORD = Struct("size" / Int16ul, "type" / Int16ul, Padding(4), "address" / Default(Int32ul, 0), Padding(4))
ITEM = Struct("size" / Int16ul, "code" / Int16ul, "value" / Bytes(this.size))

HEADER_BYTES, RECORD_BYTES = 256, 16
DATA_BLOCK, XOR_BLOCK = 1, 2
FILLER, SUMMARY, FILE, FILE_DATA, DISK_DATA = 0, 1, 3, 4, 6
GROUP_SIZE_ITEM = 14
_HIGHEST_TYPE = 15
_LARGEST_GROUP = 100
_SMALLEST_BLOCK = 2048
_CRC_16 = [reduce(lambda crc, _: crc >> 1 ^ 0xA001 * (crc & 1), range(8), byte) for byte in range(256)]


class Block(NamedTuple):
    """A block and where it lies. `bad` means that it fails a check. A rebuilt block has a stream of its own."""

    number: int
    kind: int
    file_name: str
    data: bytes
    bad: bool
    stream: Stream
    position: int


def checks(block: bytes) -> tuple[int, int]:
    """The CRC-32 of a block and the CRC-16 of its header, both taken with their own fields zero."""
    header = block[:36] + bytes(4) + block[40:254] + bytes(2)
    crc_16 = 0
    for byte in header:
        crc_16 = crc_16 >> 8 ^ _CRC_16[(crc_16 ^ byte) & 0xFF]
    return zlib.crc32(block[HEADER_BYTES:], zlib.crc32(header)), crc_16


def xor_of(blocks: Sequence[bytes]) -> bytes:
    return bytes(np.bitwise_xor.reduce([np.frombuffer(block, np.uint8) for block in blocks]))


def records(data: bytes) -> Iterator[tuple[Any, int]]:
    """The header of each record in a block and where its body starts, as far as they make sense."""
    at = HEADER_BYTES
    while at + RECORD_BYTES <= len(data):
        record = RECORD.parse(data[at : at + RECORD_BYTES])
        if record.type > _HIGHEST_TYPE or not (record.size or record.type):
            return
        yield record, at + RECORD_BYTES
        at += RECORD_BYTES + record.size


def items(body: bytes) -> dict[int, bytes]:
    """The values in a summary or file record, by code."""
    found: dict[int, bytes] = {}
    for item in GreedyRange(ITEM).parse(body[2:]):
        if not item.code:
            break
        found.setdefault(item.code, item.value)
    return found


class SaveSet:
    """Gives the data blocks in order, with None wherever some are lost."""

    def __init__(self, stream: Stream, findings: Findings) -> None:
        self._stream, self._findings = stream, findings
        self._group_size = 0
        self._done = 0  # the number of the last block given out
        self._last_xor = 0  # groups count from here, since a short one may end a reel
        self._held: dict[int, Block] = {}

    def blocks(self) -> Iterator[Block | None]:
        stream, block = self._stream, None
        first = stream.read(0, HEADER_BYTES).tobytes()
        size = max(_SMALLEST_BLOCK, HEADER.parse(first).block_size) if VMS_HEADER.match(first) else 0
        # A save set that was a disk file has lost its blocking, even if it was then copied to tape.
        is_copy = stream.loose or (
            len(stream) > 1 and size > max(stream.length_counts()) and not stream.bad[0]
        )
        for record in located(stream, size * is_copy, as_bytes=is_copy):
            if block := self._block(record):
                yield from self._take(block)
        is_cut = block is None or (self._held and self._group_size)
        yield from self._release()
        if is_cut:
            report_end_missing(self._findings, stream)
            yield None

    def _block(self, record: Located) -> Block | None:
        """The block, if its header can be trusted."""
        if not VMS_HEADER.match(record.data):
            return None
        header = HEADER.parse(record.data)
        data = record.data[: header.block_size or None]
        crc, header_check = checks(data)
        # A set written with /NOCRC has only the drive's word for its blocks.
        whole = crc == header.crc or not (header.crc or record.bad or len(data) < header.block_size)
        if header.header_check not in (0, header_check) or not header.number or len(data) < HEADER_BYTES:
            return None
        name = header.file_name[1 : 1 + header.file_name[0]].decode("latin-1")
        return Block(header.number, header.kind, name, data, not whole, self._stream, record.position)

    def _take(self, block: Block) -> Iterator[Block | None]:
        earlier = self._held.get(block.number)
        is_repeat = earlier and not earlier.bad and (block.bad or block.data == earlier.data)
        if (
            block.number == 1
            and not is_repeat
            and (self._done or (len(self._held) > 1 and earlier and not earlier.bad))
        ):
            yield from self._release()  # another save set follows a lost tape mark
            self._done = self._last_xor = 0
        if is_repeat or block.number <= self._done:  # it was written again after a write error
            return
        self._held[block.number] = block
        if block.number == 1 and not block.bad:
            for record, start in records(block.data):
                if record.type == SUMMARY:
                    stated = items(block.data[start : start + record.size]).get(GROUP_SIZE_ITEM, b"")
                    self._group_size = min(_LARGEST_GROUP, int.from_bytes(stated, "little"))
        if block.kind == XOR_BLOCK:
            self._rebuild(block)
            yield from self._release()
            self._last_xor = block.number
        elif len(self._held) > 3 * _LARGEST_GROUP:
            yield from self._release(keep=_LARGEST_GROUP)

    def _is_xor_number(self, number: int) -> bool:
        is_due = self._group_size > 0 and (number - self._last_xor) % (self._group_size + 1) == 0
        return is_due and number not in self._held

    def _rebuild(self, xor: Block) -> None:
        """Rebuild the one lost or bad block of the group that this XOR block closes."""
        group = [xor.number]
        while group[-1] - 1 > self._done and not self._is_xor_number(group[-1] - 1):
            group.append(group[-1] - 1)
            if len(group) > _LARGEST_GROUP + 1:
                return
        sound = {number: self._held[number].data for number in group if number in self._held}
        sound = {number: data for number, data in sound.items() if not self._held[number].bad}
        lost = set(group) - sound.keys()
        if xor.bad:
            message = f"the XOR block {xor.number:,} fails its check"
            self._findings.warning(
                "xor-block-bad", message, "did without it", self._stream.place(xor.position)
            )
        if xor.bad or len(lost) != 1 or len(set(map(len, sound.values()))) != 1:
            return
        number, data = lost.pop(), xor_of(list(sound.values()))
        if remains := self._held.get(number):
            data = remains.data[:HEADER_BYTES] + data[HEADER_BYTES:]
            if HEADER.parse(data).crc not in (0, checks(data)[0]):
                return
        # The records of a rightly rebuilt block fill it.
        end = max((start + record.size for record, start in records(data)), default=0)
        if 0 < end <= len(data) and not any(data[end + RECORD_BYTES :]):
            own = Stream.from_records([data], file=self._stream.file)
            self._held[number] = Block(
                number, DATA_BLOCK, remains.file_name if remains else "", data, False, own, 0
            )
            message = f"block {number:,} of the save set is lost or fails its check"
            action = "rebuilt it from its XOR group"
            self._findings.warning("block-rebuilt", message, action, self._stream.place(xor.position))

    def _release(self, keep: int = 0) -> Iterator[Block | None]:
        for number in sorted(self._held)[: len(self._held) - keep]:
            block, lost = self._held.pop(number), range(self._done + 1, number)
            if lost and not (len(lost) == 1 and self._is_xor_number(lost[0])):
                named = f"block {lost[0]:,}" if len(lost) == 1 else f"blocks {lost[0]:,} to {lost[-1]:,}"
                report_loss(self._findings, self._stream, block.position, f"the save set lacks its {named}")
                yield None
            self._done = number
            if block.kind == DATA_BLOCK:
                if block.bad:
                    what = f"block {number:,} of the save set fails its check, and cannot be rebuilt"
                    report_loss(self._findings, self._stream, block.position, what)
                yield block
