"""The two instruments, and how to tell HIRS/3 from HIRS/4, whose scans have one layout."""

from __future__ import annotations

from typing import NamedTuple

from formats.noaa.detection import bid, first_header_or_scan
from formats.noaa.family import (
    BIG_ENDIAN,
    LITTLE_ENDIAN,
    DataSetHeader,
    Family,
    KlmClock,
    Shape,
    klm_family,
)
from formats.noaa.resync import HeaderAt
from formats.noaa.spacecraft import KLM_CODES, platform_of_code, platform_of_name
from tapeio.decoding import Bid, Stream


class Sounder(NamedTuple):
    """An instrument. `data_type` is its code in the header, and `name_code` its letters in a data set's name."""

    name: str
    data_type: int
    name_code: str
    record_bytes: int
    scan_ms: int
    pixels: int
    channels: int
    places_offset: int

    def shape(self, clock: KlmClock) -> Shape:
        places = clock.places(self.places_offset, self.pixels)
        return Shape(self.name, (self.data_type,), self.record_bytes, self.scan_ms, clock, places=places)

    @property
    def family(self) -> Family:
        return klm_family([self.shape(BIG_ENDIAN), self.shape(LITTLE_ENDIAN)])


HIRS = Sounder("HIRS", 5, "HIRX", 4608, 6400, 56, 20, 1000)
AMSU_A = Sounder("AMSU-A", 10, "AMAX", 2560, 8000, 30, 15, 652)
_HIRS_FAMILY = HIRS.family

# The first format version that has the header of April 2005.
NEW_VERSION = 3


def hirs_model(platform: str | None) -> str:
    """The model that a satellite carries, or just "HIRS" if the satellite is not one of the KLM layout's."""
    if platform in ("NOAA-15", "NOAA-16", "NOAA-17"):
        return "HIRS/3"
    return "HIRS/4" if any(platform == name for ((_, name),) in KLM_CODES.values()) else "HIRS"


def bid_hirs(model: str, stream: Stream) -> Bid | None:
    """A bid for one model. Scans that name no satellite go to HIRS/3, whose format reads both alike."""
    if not (offer := bid(stream, _HIRS_FAMILY)):
        return None
    found = first_header_or_scan(stream, _HIRS_FAMILY)
    is_hirs4 = isinstance(found, HeaderAt) and hirs_model(_platform(found.header)) == "HIRS/4"
    return offer if is_hirs4 == (model == "HIRS/4") else None


def _platform(header: DataSetHeader) -> str | None:
    return platform_of_code(KLM_CODES, header.spacecraft, None) or platform_of_name(header.name)
