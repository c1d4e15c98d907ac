"""Archive tapes of the Selective Chopper Radiometer (SCR) on Nimbus 5.

The source is Oxford Atmospheric Physics Memorandum 77.1, "The Selective Chopper Radiometer on Nimbus V:
Archived Data" (1977), called the memorandum throughout this package.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from formats.scr.detection import bid
from formats.scr.envelope_layout import CHECKSUM_RULES, DEFAULT_RULE
from tapeio.decoding import KEEP_DOUBTFUL, Format, Option, Product, Reading, Stream

__all__ = ["SCR"]


def _read(streams: Sequence[Stream], reading: Reading) -> Iterable[Product]:
    from formats.scr.reader import read

    return read(streams, reading)


def _year(given: Any) -> int:
    text = str(given).strip()
    if not text.isdecimal() or not 1950 <= int(text) <= 2100:
        raise ValueError("give a year of four digits, from 1950 to 2100")
    return int(text)


SCR = Format(
    "scr",
    "Nimbus 5 Selective Chopper Radiometer archive",
    bid,
    _read,
    options=(
        Option("year", "The year in which the data start, where the tape does not say.", parse=_year),
        Option(
            "scr_checksum",
            "How the checksums of an SCR tape were computed.",
            choices=tuple(CHECKSUM_RULES),
            default=DEFAULT_RULE,
        ),
        KEEP_DOUBTFUL,
    ),
)
