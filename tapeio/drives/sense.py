"""SCSI sense data in the fixed format: why a command did not simply succeed."""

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
_FIXED_FORMATS = (0x70, 0x71)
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
