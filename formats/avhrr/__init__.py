"""Level 1b of the Advanced Very High Resolution Radiometer (AVHRR).

Its two layouts are named for their user's guides: Polar Orbiter Data (POD), up to NOAA-14, and KLM, from NOAA-15
(once NOAA-K) on. Global Area Coverage (GAC) has 409 pixels a scan. Local Area Coverage (LAC), High Resolution
Picture Transmission (HRPT) and Full Resolution Area Coverage (FRAC) have 2048.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from formats.avhrr.detection import KLM_FAMILY, POD_FAMILY
from formats.noaa.detection import bid, other_instrument, refuse_other_instrument
from formats.noaa.options import CALIBRATION_OPTION, CHANNELS_OPTION, with_own_calibration
from formats.noaa.reader import find_data_sets
from formats.noaa.spacecraft import PLATFORM_OPTION
from tapeio.decoding import KEEP_DOUBTFUL, Bid, Format, Option, Product, Reading, Stream

__all__ = ["KLM", "POD"]

_OPTIONS = [
    CALIBRATION_OPTION,
    Option("radiance", "Add radiance for each AVHRR channel.", switch=True),
    PLATFORM_OPTION,
    CHANNELS_OPTION,
    KEEP_DOUBTFUL,
]
_DIALECT = Option("dialect", "Whose conventions an AVHRR KLM file follows.", choices=("noaa", "aapp", "nsmc"))


def _bid_pod(stream: Stream) -> Bid | None:
    return bid(stream, POD_FAMILY)


def _bid_klm(stream: Stream) -> Bid | None:
    return other_instrument(stream) or bid(stream, KLM_FAMILY)


def _read_pod(streams: Sequence[Stream], reading: Reading) -> Iterator[Product]:
    from formats.avhrr.pod_reader import PodReader

    options = with_own_calibration(reading, "AVHRR", "telemetry")
    for scans in find_data_sets(streams, POD_FAMILY, reading):
        yield PodReader(scans, options).product()


def _read_klm(streams: Sequence[Stream], reading: Reading) -> Iterator[Product]:
    from formats.avhrr.klm_reader import KlmReader

    scans = None
    options = with_own_calibration(reading, "AVHRR", "telemetry")
    for scans in find_data_sets(streams, KLM_FAMILY, reading):
        yield KlmReader(scans, options).product()
    if scans is None:
        refuse_other_instrument(streams)


POD = Format("avhrr-pod", "AVHRR Level 1b, POD layout", _bid_pod, _read_pod, _OPTIONS)
KLM = Format("avhrr-klm", "AVHRR Level 1b, KLM layout", _bid_klm, _read_klm, [*_OPTIONS, _DIALECT])
