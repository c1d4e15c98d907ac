"""Levels 1c and 1d of the Advanced TIROS Operational Vertical Sounder (ATOVS).

Level 1c holds the temperatures of one instrument: the infrared sounder HIRS, an Advanced Microwave Sounding Unit
(AMSU-A or -B), or the Microwave Humidity Sounder (MHS). Level 1d maps them all to one grid. The files come from the
ATOVS and AVHRR Pre-processing Package (AAPP) and China's National Satellite Meteorological Center (NSMC).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from formats.atovs.detection import bid
from formats.atovs.hirs_order import ORDERS
from formats.noaa.spacecraft import PLATFORM_OPTION
from tapeio.decoding import KEEP_DOUBTFUL, Format, Option, Product, Reading, Stream

__all__ = ["ATOVS"]


def _read(streams: Sequence[Stream], reading: Reading) -> Iterator[Product]:
    from formats.atovs.reader import read

    return read(streams, reading)


_HIRS_ORDER = Option(
    "hirs_order",
    "The order of HIRS Level 1c temperatures, instead of detecting it: channel 20 separate, after the "
    "others, or interleaved with them.",
    choices=ORDERS,
)

ATOVS = Format("atovs", "ATOVS Level 1c and 1d", bid, _read, (_HIRS_ORDER, PLATFORM_OPTION, KEEP_DOUBTFUL))
