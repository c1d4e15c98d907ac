"""`--sg`: raw SCSI commands, through Linux's SG_IO call, and the sense data that say why one failed.

Unlike the tape driver, they tell an error's cause and give a bad block's bytes.
"""

from __future__ import annotations

import contextlib
import ctypes
import enum
import errno
import struct
from typing import NamedTuple, Protocol

from tapeio.drives.base import BLANK, CORRECTED, MARK, Drive, DriveError, Outcome, Read, SpacingError
from tapeio.drives.unix.driver import BufferSize, drive_failure
from tapeio.drives.unix.mtio import NO_MEDIUM, LocalDevice


class SenseKey(enum.IntEnum):
    NO_SENSE = 0
    RECOVERED = 1
    NOT_READY = 2
    MEDIUM_ERROR = 3
    HARDWARE_ERROR = 4
    ILLEGAL_REQUEST = 5
    UNIT_ATTENTION = 6
    BLANK_CHECK = 8


_KEY_NAMES = {key.value: key.name.lower().replace("_", " ") for key in SenseKey}
_FIXED_FORMATS, _DESCRIPTOR_FORMATS = (0x70, 0x71), (0x72, 0x73)
_INFORMATION, _STREAM_COMMANDS = 0x00, 0x04  # types of descriptor
_VALID, _MARK, _END_OF_MEDIUM, _WRONG_LENGTH = 0x80, 0x80, 0x40, 0x20


class Sense(NamedTuple):
    """Why a command did not simply succeed.

    `residual` is the length asked for less the block's length, or None if the drive marks it as not valid.
    """

    key: int
    mark: bool
    end_of_medium: bool
    wrong_length: bool
    residual: int | None
    code: int  # the additional sense code (ASC)
    qualifier: int  # and its qualifier (ASCQ)

    @property
    def failed(self) -> bool:
        return self.key > SenseKey.RECOVERED

    def __str__(self) -> str:
        name = _KEY_NAMES.get(self.key, "error")
        return f"{name} (sense key {self.key:X}, ASC/ASCQ {self.code:02X}/{self.qualifier:02X})"


def parse_sense(raw: bytes) -> Sense | None:
    if len(raw) >= 4 and raw[0] in _DESCRIPTOR_FORMATS:
        raw = _as_fixed(raw)
    if len(raw) < 7 or raw[0] & ~_VALID not in _FIXED_FORMATS:
        return None
    raw = raw.ljust(14, b"\0")
    return Sense(
        key=raw[2] & 0x0F,
        mark=bool(raw[2] & _MARK),
        end_of_medium=bool(raw[2] & _END_OF_MEDIUM),
        wrong_length=bool(raw[2] & _WRONG_LENGTH),
        residual=int.from_bytes(raw[3:7], signed=True) if raw[0] & _VALID else None,
        code=raw[12],
        qualifier=raw[13],
    )


def _as_fixed(raw: bytes) -> bytes:
    """Sense data in the descriptor format, laid out in the fixed one."""
    fixed = bytearray(14)
    fixed[0], fixed[2], fixed[12:14] = _FIXED_FORMATS[0], raw[1] & 0x0F, raw[2:4]
    rest = raw[8 : 8 + int.from_bytes(raw[7:8])]
    while len(rest) >= 4:
        descriptor, rest = rest[: 2 + rest[1]], rest[2 + rest[1] :]
        if descriptor[0] == _INFORMATION and len(descriptor) == 12:
            fixed[0] |= descriptor[2] & _VALID
            fixed[3:7] = descriptor[8:]
        elif descriptor[0] == _STREAM_COMMANDS and len(descriptor) == 4:
            fixed[2] |= descriptor[3] & 0xE0
    return bytes(fixed)


# Every command that is ever sent. None of them writes to the tape.
_REWIND, _READ_BLOCK_LIMITS, _READ, _SPACE, _MODE_SELECT, _MODE_SENSE = 0x01, 0x05, 0x08, 0x11, 0x15, 0x1A
_SPACE_BLOCKS, _SPACE_MARKS = 0, 1
_NO_BLOCK_DESCRIPTORS, _PAGE_FORMAT = 0x08, 0x10
_RECOVERY_PAGE, _TRANSFER_BAD_BLOCKS = 0x01, 0x20
_MODE_HEADER_BYTES = 4
_MEDIUM_NOT_PRESENT = 0x3A

_SG_IO = 0x2285
_HEADER = struct.Struct("iiBBHIPPPIIiPBBBBHHiII0P")
_NO_DATA, _TO_DEVICE, _FROM_DEVICE = -1, -2, -3
_SENSE_BYTES = 64
_CHECK_CONDITION = 2
_TIMEOUT_MILLISECONDS = 900_000  # as st's own


class ScsiReply(NamedTuple):
    """`buffer` is as long as was asked for. `resid` is how much of it the adapter says that it left unfilled."""

    buffer: bytes | memoryview
    resid: int = 0
    sense: Sense | None = None

    @property
    def length(self) -> int:
        """The block's length, by the drive's count if it gave one, and otherwise by the adapter's."""
        residual = self.sense.residual if self.sense else None
        return len(self.buffer) - (self.resid if residual is None else residual)


class Transport(Protocol):
    def command(self, block: bytes, receive: int = 0, send: bytes = b"") -> ScsiReply: ...


class SgTransport:
    def __init__(self, device: LocalDevice) -> None:
        self._device = device

    def command(self, block: bytes, receive: int = 0, send: bytes = b"") -> ScsiReply:
        size = receive or len(send)
        data = ctypes.create_string_buffer(send, size + 1)
        command, sense = ctypes.create_string_buffer(block), ctypes.create_string_buffer(_SENSE_BYTES)
        direction = _FROM_DEVICE if receive else _TO_DEVICE if send else _NO_DATA
        addresses = map(ctypes.addressof, (data, command, sense))
        request = (ord("S"), direction, len(block), _SENSE_BYTES, 0, size, *addresses, _TIMEOUT_MILLISECONDS)
        header = bytearray(_HEADER.pack(*request, *[0] * 12))
        self._device.ioctl(_SG_IO, header)
        status, _, _, sense_length, host_status, _, resid, _, _ = _HEADER.unpack(header)[-9:]
        parsed = parse_sense(sense.raw[:sense_length]) if status == _CHECK_CONDITION else None
        if (status or host_status) and parsed is None:
            raise OSError(errno.EPROTO, f"SCSI status {status:#04x}, adapter status {host_status:#04x}")
        return ScsiReply(memoryview(data).cast("B")[:size], resid, parsed)


class ScsiDrive(Drive):
    """Takes over a drive that the tape driver, st, has set up.

    The driver does not see raw commands and loses count of the position, so all spacing is done here too.
    """

    may_stall = True

    def __init__(self, opened: Drive, transport: Transport, buffer_size: int | None = None) -> None:
        super().__init__(opened.name)
        self._opened, self._transport, self._buffer = opened, transport, BufferSize(buffer_size)
        limits = self._command(_cdb(_READ_BLOCK_LIMITS), receive=6)
        if not limits.sense and (longest := int.from_bytes(limits.buffer[1:4])):
            self._buffer.size = min(self._buffer.size, longest)
        self._former_mode = b""
        self.facts = {**opened.facts, "kind": "sg", "sends_bad_blocks": self._ask_for_bad_blocks()}

    def _command(self, block: bytes, receive: int = 0, send: bytes = b"") -> ScsiReply:
        try:
            return self._transport.command(block, receive, send)
        except OSError as error:
            raise self._refusal(error) from error

    def _refusal(self, error: OSError) -> DriveError:
        if error.errno == errno.EPERM:
            return DriveError(
                f"cannot send SCSI commands to {self.name}: permission denied; "
                "--sg needs CAP_SYS_RAWIO, so run as root or leave it out"
            )
        return drive_failure(self.name, error)

    def _ask_for_bad_blocks(self) -> bool:
        """Set the Transfer Block (TB) bit of the error recovery page. Many drives refuse, and are read all the same."""
        reply = self._command(bytes((_MODE_SENSE, _NO_BLOCK_DESCRIPTORS, _RECOVERY_PAGE, 0, 255, 0)), 255)
        mode = bytes(reply.buffer)
        page = mode[_MODE_HEADER_BYTES + mode[3] : mode[0] + 1]
        if reply.sense or len(page) < 3 or page[0] & 0x3F != _RECOVERY_PAGE:
            return False
        if page[2] & _TRANSFER_BAD_BLOCKS:
            return True
        # The header keeps its buffering and speed; its length, and the bits that only a drive sets, are cleared.
        former = bytes((0, 0, mode[2] & 0x7F, 0, _RECOVERY_PAGE)) + page[1 : page[1] + 2]
        wanted = bytearray(former)
        wanted[_MODE_HEADER_BYTES + 2 : _MODE_HEADER_BYTES + 3] = [page[2] | _TRANSFER_BAD_BLOCKS]
        if self._select_mode(bytes(wanted)):
            self._former_mode = former
        return bool(self._former_mode)

    def _select_mode(self, mode: bytes) -> bool:
        return not self._command(_cdb(_MODE_SELECT, _PAGE_FORMAT, len(mode)), send=mode).sense

    def read(self) -> Read:
        while True:
            size = self._buffer.size
            try:
                reply = self._transport.command(_cdb(_READ, 0, size), size)
            except OSError as error:
                if error.errno in (errno.EINVAL, errno.ENOMEM) and self._buffer.shrink():
                    continue
                raise self._refusal(error) from error
            sense = reply.sense
            if sense is None:
                data = bytes(reply.buffer[: max(0, reply.length)])
                return Read(Outcome.BLOCK, data) if data else Read(Outcome.BAD, detail="no bytes came")
            if sense.key == SenseKey.ILLEGAL_REQUEST and self._buffer.shrink():
                continue
            if sense.failed or (sense.residual or 0) >= 0:
                return self._interpret(reply, sense)
            overlong = f"the block has {size - (sense.residual or 0):,} bytes"
            if not self._buffer.grow():
                detail = f"{overlong}, more than the drive delivers"
                return Read(Outcome.BAD, _delivered(reply, sense), detail)
            self.log.said(f"{overlong}; reading it again")
            self.back()

    def _interpret(self, reply: ScsiReply, sense: Sense) -> Read:
        if sense.key == SenseKey.BLANK_CHECK:
            return BLANK
        if sense.key in (SenseKey.MEDIUM_ERROR, SenseKey.HARDWARE_ERROR):
            data = _delivered(reply, sense)
            return Read(Outcome.BAD, data, str(sense), maybe_blank=sense.end_of_medium and not data)
        if sense.failed:
            raise self._failure(sense)
        if sense.mark:
            return MARK
        if sense.residual is None and sense.wrong_length:
            return Read(Outcome.BAD, _delivered(reply, sense), "the drive did not tell the block's length")
        if sense.end_of_medium and not (sense.wrong_length and reply.length > 0):
            return Read(Outcome.END, detail="the end of the tape")
        if reply.length <= 0:
            return Read(Outcome.BAD, detail=f"no bytes came: {sense}")
        detail = CORRECTED if sense.key == SenseKey.RECOVERED else ""
        return Read(Outcome.BLOCK, bytes(reply.buffer[: reply.length]), detail)

    def _failure(self, sense: Sense) -> DriveError:
        if sense.key == SenseKey.NOT_READY:
            number = NO_MEDIUM if sense.code == _MEDIUM_NOT_PRESENT else errno.EIO
            return drive_failure(self.name, OSError(number, ""))
        return DriveError(f"{self.name} reports {sense}; check the drive and its cables")

    def rewind(self) -> None:
        sense = self._command(_cdb(_REWIND)).sense
        if sense and sense.failed:
            raise self._failure(sense)

    def back(self) -> None:
        sense = self._command(_cdb(_SPACE, _SPACE_BLOCKS, -1)).sense
        if sense and sense.failed:
            raise SpacingError(f"{self.name} failed to space back: {sense}; check the drive")

    def skip(self, marks: int, blocks: int) -> None:
        for what, count in ((_SPACE_MARKS, marks), (_SPACE_BLOCKS, blocks)):
            sense = self._command(_cdb(_SPACE, what, count)).sense if count else None
            if sense and (sense.failed or sense.mark or sense.end_of_medium):
                raise SpacingError(f"{self.name} failed to space the tape: {sense}; check the drive")

    def close(self) -> None:
        with contextlib.suppress(DriveError):
            if self._former_mode:
                self._select_mode(self._former_mode)
        self._opened.close()


def _cdb(code: int, flags: int = 0, count: int = 0) -> bytes:
    """A six-byte command descriptor block (CDB)."""
    return bytes((code, flags)) + (count & 0xFFFFFF).to_bytes(3) + b"\0"


def _delivered(reply: ScsiReply, sense: Sense) -> bytes:
    """The bytes of a bad block. A drive may state a length and send nothing, which leaves the buffer zero."""
    data = bytes(reply.buffer[: max(0, reply.length)])
    if max(reply.length, reply.resid) >= len(reply.buffer):
        return data if sense.residual and any(data) else data.rstrip(b"\0")
    return data
