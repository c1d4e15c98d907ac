"""SCSI sense data: why a command did not simply succeed."""

from __future__ import annotations

import enum
from typing import NamedTuple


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
    """`residual` is the length asked for less the block's length, or None if the drive marks it as not valid."""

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
