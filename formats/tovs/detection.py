"""The three TOVS instruments, the forms in which the archive gave out their scans, and the channels in each."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from formats.noaa.family import Family, Places, Shape
from formats.noaa.hirs import TELEMETRY_ORDER
from formats.noaa.options import held_channels
from formats.noaa.scans import Scans
from formats.noaa.times import PodClock


class Sounder(NamedTuple):
    """An instrument. A full record has one of the `full_sizes`: the guide's, or the older one with a longer spare.

    A record of n channels, unpacked or selected, has `base_size + n * channel_size` bytes, rounded up to a
    multiple of 4.
    """

    name: str
    data_type: int
    name_code: str
    scan_ms: int
    pixels: int
    channels: int
    full_sizes: tuple[int, int]
    base_size: int
    channel_size: int
    places_offset: int
    clock: PodClock = PodClock()

    def shape(self, size: int, channel_count: int | None = None) -> Shape:
        """`channel_count` is None for the full form."""
        places = Places(self.places_offset, self.pixels)
        types = (self.data_type,)
        return Shape(
            self.name, types, size, self.scan_ms, self.clock, channel_count=channel_count, places=places
        )

    def reduced_size(self, channel_count: int, multiple: int = 4) -> int:
        return -(-(self.base_size + channel_count * self.channel_size) // multiple) * multiple

    @property
    def family(self) -> Family:
        """The guide's sizes, and then those of copies that were padded to whole halfwords, or not rounded up."""
        counts = range(self.channels, 0, -1)
        shapes = [
            *(self.shape(size) for size in self.full_sizes),
            *(self.shape(self.reduced_size(count), count) for count in counts),
            *(self.shape(size + size % 2) for size in self.full_sizes),
            *(self.shape(self.reduced_size(count, 1), count) for count in counts),
        ]
        return Family(tuple(dict.fromkeys(shapes)))


HIRS = Sounder("HIRS/2", 5, "HIRX", 6400, 56, 20, (4253, 4256), 1380, 112, 740)
MSU = Sounder("MSU", 6, "MSUX", 25_600, 11, 4, (437, 440), 176, 26, 116)
SSU = Sounder("SSU", 7, "SSUX", 32_000, 8, 3, (2498, 2500), 180, 128, 116, PodClock(2))


def stored_channels(instrument: Sounder, scans: Scans, options: Mapping[str, Any]) -> tuple[int, ...]:
    """The channel numbers in the order of the record. Empty if nothing says which they are."""
    count = scans.shape.channel_count or instrument.channels
    # Section 2.1.1: the TBM header marks HIRS/2's channels in telemetry order, though the samples ascend.
    flag_order = TELEMETRY_ORDER if instrument is HIRS else ()
    channels = held_channels(scans, count, instrument.channels, options["channels"], flag_order)
    if instrument is HIRS and len(channels) == HIRS.channels and not _is_ascending(scans, options):
        return TELEMETRY_ORDER
    return channels


def _is_ascending(scans: Scans, options: Mapping[str, Any]) -> bool:
    """Whether 20 channels of HIRS/2 are a selection, which ascends, and not an unpacked copy in telemetry order."""
    if scans.shape.channel_count is None:
        return False
    if options["channel_order"]:
        return bool(options["channel_order"] == "ascending")
    if not (scans.tbm.selective if scans.tbm else len(options["channels"] or ()) == HIRS.channels):
        return False
    # A copy of part of an orbit is marked selective too, though no channels were chosen.
    ascending = scans.tbm is None or (len(scans.tbm.channels) == HIRS.channels and not _is_cropped(scans))
    scans.warn(
        "channel-order",
        "a selective copy of all 20 channels does not say in which order they are",
        f"read them in {'ascending' if ascending else 'telemetry'} order; --channel-order chooses",
    )
    return ascending


def _is_cropped(scans: Scans) -> bool:
    stated = scans.tbm.attributes() if scans.tbm else {}
    limits = "".join(stated.get(f"tbm_{name}", "") for name in ("first_latitude", "last_latitude", "minutes"))
    return any(digit in limits for digit in "123456789")
