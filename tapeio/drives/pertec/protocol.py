"""What Chuck Guzis' Pertec controller says: the host firmware's packets, and both firmwares' image format.

The host protocol is that of nsafran1217's fork of Pertec-Interface-Tape-Controller, branch HostUSBOnly.
"""

from __future__ import annotations

import enum
import re
import struct
from collections.abc import Callable, Iterator

from tapeio.drives.base import MARK, DriveError, Outcome, Read
from tapeio.drives.link import Link


class Command(enum.IntEnum):
    PING = 0x01
    STATUS = 0x02
    INITIALIZE = 0x03
    REWIND = 0x04
    UNLOAD = 0x05
    READ = 0x06
    SKIP_BLOCKS = 0x07
    SKIP_FILES = 0x08
    SET_ADDRESS = 0x09
    SET_STOP = 0x0A
    SET_RETRIES = 0x0B
    SET_1600 = 0x0D
    SET_6250 = 0x0E
    STREAM = 0x0F
    WRITE = 0x10
    ABORT = 0x11
    DATA = 0x12
    END_OF_DATA = 0x13


class ReplyCode(enum.IntEnum):
    OK = 0x80
    ERROR = 0x81
    STATUS = 0x82
    BLOCK = 0x83
    TEXT = 0x84
    IMAGE = 0x85
    DONE = 0x86
    PONG = 0x88
    READY = 0x89


class BlockFlag(enum.IntFlag):
    OFFLINE = 0x80
    HARD_ERROR = 0x40
    CORRECTED = 0x20
    MARK = 0x10
    END_OF_TAPE = 0x08
    BLANK = 0x04
    TOO_LONG = 0x02


class DriveFlag(enum.IntFlag):
    NRZI = 0x0100  # non-return-to-zero inverted, the recording method of 800 bpi
    END_OF_TAPE = 0x0200
    ONLINE = 0x0400
    PROTECTED = 0x0800
    LOAD_POINT = 0x2000
    READY = 0x4000


class ErrorCode(enum.IntEnum):
    OFFLINE = 1
    PROTECTED = 2
    NOT_AT_LOAD_POINT = 3
    INVALID = 4


HEADER = struct.Struct("<BI")  # a packet's type and length
STATUS = struct.Struct("<HI")  # drive flags, position
DONE = struct.Struct("<IIIB")  # position, files, bytes, whether it was aborted
NO_REWIND = 1
IMAGE_BAD_FLAG, IMAGE_END = 0x80000000, 0xFFFFFFFF
# The firmwares cannot be told to ignore marks, so they are given a count that no reel reaches.
MOST_MARKS = 80
# The firmwares' buffers hold 32 and 64 KiB. An emulator may send more, but a length beyond this is noise.
LONGEST_BLOCK = 1 << 20
_CORRECTION = re.compile(r"At block (\d{1,9}), an error was auto-corrected")


def packet(kind: int, payload: bytes = b"") -> bytes:
    return HEADER.pack(kind, len(payload)) + payload


def receive_packet(link: Link, timeout: float | None) -> tuple[int, bytes]:
    kind, length = HEADER.unpack(link.take(HEADER.size, timeout))
    if length > LONGEST_BLOCK + 2:
        raise link.lost(f"it announced a packet of {length:,} bytes")
    return kind, link.take(length, timeout)


def offline(name: str) -> DriveError:
    return DriveError(
        f"cannot use {name}: the drive is offline or has no tape; load a reel, put the drive on line "
        "and wait until it is ready"
    )


def drive_facts(name: str, kind: str, status: int) -> dict[str, str | int | bool]:
    """What a status word says of a drive, for the journal. A drive that is offline is an error."""
    if not status & DriveFlag.ONLINE:
        raise offline(name)
    protected, nrzi = bool(status & DriveFlag.PROTECTED), bool(status & DriveFlag.NRZI)
    return {"kind": kind, "write_protected": protected, "nrzi": nrzi}


def corrected_index(line: str) -> int | None:
    """If this line of the controller's reports a corrected error, the block's index. Tape marks count too."""
    found = _CORRECTION.search(line)
    return int(found[1]) if found else None


def hard_error(data: bytes) -> Read:
    """A read that the formatter failed. Some formatters fail a read of blank tape too, and send no bytes."""
    return Read(Outcome.BAD, data, "the drive could not correct an error", maybe_blank=not data)


def image_record(read: Read) -> tuple[bytes, ...]:
    """The parts of a block or a mark in the controller's image."""
    word = struct.pack("<I", len(read.data) | (IMAGE_BAD_FLAG if read.outcome is Outcome.BAD else 0))
    return (word, read.data, word) if read.data else (word,)


def image_reads(take: Callable[[int], bytes]) -> Iterator[Read]:
    """The reads in the controller's image, up to its end word. `take` gives so many bytes, or fewer at the end.

    The format is SIMH's, but with no pad after an odd length and no trailer on an empty bad block.
    """
    while len(header := take(4)) == 4:
        word = int.from_bytes(header, "little")
        length = word & ~IMAGE_BAD_FLAG
        if word == IMAGE_END:
            return
        if length > LONGEST_BLOCK:
            break
        data = take(length)
        if length and take(4) != header:
            yield Read(Outcome.BAD, data, "the controller's image breaks off in this block")
            break
        if word & IMAGE_BAD_FLAG:
            yield hard_error(data)
        else:
            yield Read(Outcome.BLOCK, data) if length else MARK
    raise DriveError("the controller's image breaks off; check the link, and that its card is not full")
