"""AVHRR Level 1b, in the POD layout (1978 to NOAA-14) and the KLM layout (NOAA-15 on)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from formats.avhrr.shapes import CHANNELS, KLM_FAMILY, POD_FAMILY, other_instrument
from formats.noaa.bids import bid
from formats.noaa.spacecraft import PLATFORM_OPTION
from formats.noaa.walk import walk
from tapeio.decoding import Bid, Format, Option, Product, Reading, Stream
from tapeio.errors import TapeError

__all__ = ["KLM", "POD"]


def _channels(given: Any) -> tuple[int, ...]:
    parts = given.replace(",", " ").split() if isinstance(given, str) else given
    names = {str(part) for part in ([parts] if isinstance(parts, int) else parts)}
    if not names or not names <= set(map(str, CHANNELS)):
        raise ValueError("give channels from 1 to 5, such as 1,2,4")
    return tuple(sorted(map(int, names)))


_OPTIONS = [
    Option(
        "calibration",
        "Calibrate AVHRR's thermal channels from the file's coefficients, or afresh from the telemetry.",
        choices=("file", "telemetry"),
        default="file",
    ),
    Option("radiance", "Add radiance for each AVHRR channel.", switch=True),
    PLATFORM_OPTION,
    Option("channels", "The channels in a selective copy that does not say, such as 1,2,4.", parse=_channels),
]
_DIALECT = Option("dialect", "Whose conventions an AVHRR KLM file follows.", choices=("noaa", "aapp", "nsmc"))


def _bid_pod(stream: Stream) -> Bid | None:
    return bid(stream, POD_FAMILY)


def _bid_klm(stream: Stream) -> Bid | None:
    return other_instrument(stream) or bid(stream, KLM_FAMILY)


def _read_pod(streams: Sequence[Stream], reading: Reading) -> Iterator[Product]:
    from formats.avhrr.pod import pod_product

    for scans in walk(streams, POD_FAMILY, reading.findings):
        yield pod_product(scans, reading.options)


def _read_klm(streams: Sequence[Stream], reading: Reading) -> Iterator[Product]:
    from formats.avhrr.klm import klm_product

    scans = None
    for scans in walk(streams, KLM_FAMILY, reading.findings):
        yield klm_product(scans, reading.options)
    if scans is None and streams and (other := other_instrument(streams[0])):
        raise TapeError(f"cannot decode {streams[0].source}: it is {other.evidence}")


POD = Format("avhrr-pod", "AVHRR Level 1b, POD layout", _bid_pod, _read_pod, _OPTIONS)
KLM = Format("avhrr-klm", "AVHRR Level 1b, KLM layout", _bid_klm, _read_klm, [*_OPTIONS, _DIALECT])
