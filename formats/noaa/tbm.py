"""The header that the archive puts before a user's copy.

It is a Terabit Memory (TBM) header, or the Archive Retrieval System (ARS) header that extends it.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

TBM_BYTES, ARS_BYTES = 122, 512
_NAME = re.compile(r"\w{3}\.\w{4}\.\w\w\.D\d{5}\.S\d{4}\.E\d{4}\.", re.ASCII)
_ARS_FORMAT = "NOAA Level 1b"
_CODES = ("latin-1", "cp500")
_CODE_OF_DOT = {".".encode(code): code for code in _CODES}

# Text fields, by their first and last byte, counted from 1.
_TBM_FIELDS = {
    "order": (1, 30),
    "dataset_name": (31, 74),
    "copy": (75, 75),  # T total, S selective
    "first_latitude": (76, 78),
    "last_latitude": (79, 81),
    "first_longitude": (82, 85),
    "last_longitude": (86, 89),
    "start_hour": (90, 91),
    "start_minute": (92, 93),
    "minutes": (94, 96),
    "appended_data": (97, 97),
    "word_size": (118, 119),
}
_CHANNEL_FLAGS = slice(97, 117)
_ARS_FIELDS = {
    "summary": (120, 146),
    "direction": (147, 147),  # A ascending, D descending, B both
    "corners": (148, 161),
    "data_format": (162, 181),
    "record_size": (182, 187),
    "record_count": (188, 193),
}


def dataset_name(field: bytes) -> str:
    """The data set name in a field, whether ASCII or EBCDIC; empty if the field holds none."""
    code = _CODE_OF_DOT.get(field[3:4])
    return _clean(text) if code and _NAME.match(text := field.decode(code)) else ""


def field_text(field: bytes) -> str:
    """A header may mix ASCII and EBCDIC, so each field is judged alone. EBCDIC letters and digits set bit 7."""
    is_ebcdic = any(byte >= 0x80 for byte in field) or not field.strip(b"\x40\x00")
    return _clean(field.decode(_CODES[is_ebcdic]))


def _clean(text: str) -> str:
    return "".join(char if " " <= char <= "~" else " " for char in text).strip()


@dataclass(frozen=True)
class Tbm:
    """A TBM or ARS header. Any field may be blank."""

    data: bytes

    @property
    def name(self) -> str:
        return dataset_name(self.data[30:74])

    @property
    def word_size(self) -> int | None:
        """Bits in a stored sample: 8, 10 or 16."""
        return {"08": 8, "8": 8, "10": 10, "16": 16}.get(self._text(*_TBM_FIELDS["word_size"]))

    @property
    def channels(self) -> tuple[int, ...]:
        """The channels marked present, counted from 1."""
        present = (1, *(char.encode(code)[0] for char in "Y1" for code in _CODES))
        return tuple(number for number, flag in enumerate(self.data[_CHANNEL_FLAGS], 1) if flag in present)

    @property
    def selective(self) -> bool:
        return self._text(*_TBM_FIELDS["copy"]) == "S"

    @property
    def is_excerpt(self) -> bool:
        """Whether the copy was cut down to an area or a time."""
        limits = (self._text(*_TBM_FIELDS[name]) for name in ("first_latitude", "first_longitude", "minutes"))
        return self.selective and any(limit.lstrip("+- ").isdigit() for limit in limits)

    @property
    def is_recognisable(self) -> bool:
        """Whether the content alone shows that this is such a header."""
        filled_in = self._text(*_TBM_FIELDS["copy"]) in ("T", "S") and self.word_size is not None
        if len(self.data) == ARS_BYTES and self._text(*_ARS_FIELDS["data_format"]).startswith(_ARS_FORMAT):
            return True
        return bool(self.name) or filled_in

    def attributes(self) -> dict[str, Any]:
        prefix, fields = (
            ("ars", _TBM_FIELDS | _ARS_FIELDS) if len(self.data) == ARS_BYTES else ("tbm", _TBM_FIELDS)
        )
        texts = {name: self._text(*place) for name, place in fields.items()}
        texts["dataset_name"] = self.name or texts["dataset_name"]
        texts["channels"] = " ".join(map(str, self.channels))
        return {f"{prefix}_{name}": text for name, text in texts.items() if text}

    def _text(self, first: int, last: int) -> str:
        return field_text(self.data[first - 1 : last])


def build_tbm(
    name: str,
    *,
    word_size: int | None = 10,
    channels: Collection[int] = (),
    selective: bool = False,
    ebcdic: bool = False,
    ars: tuple[int, int] | None = None,
) -> bytes:
    """A TBM header; or an ARS header, if `ars` gives the size and the count of the records."""
    fields = {
        "dataset_name": name,
        "copy": "S" if selective else "T",
        "appended_data": "Y",
        "word_size": f"{word_size:02}" if word_size else "",
    }
    if ars:
        fields |= {"data_format": _ARS_FORMAT, "record_size": f"{ars[0]:6}", "record_count": f"{ars[1]:6}"}
    text = [" "] * (ARS_BYTES if ars else TBM_BYTES)
    for field, value in fields.items():
        first, last = (_TBM_FIELDS | _ARS_FIELDS)[field]
        text[first - 1 : last] = value.ljust(last - first + 1)[: last - first + 1]
    absent, present = "NY" if ars else "\0\1"
    text[_CHANNEL_FLAGS] = [present if channel in channels else absent for channel in range(1, 21)]
    return "".join(text).encode(_CODES[ebcdic])
