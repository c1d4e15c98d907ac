"""Level 1b of the TIROS Operational Vertical Sounder (TOVS), from TIROS-N to NOAA-14.

TOVS is three instruments: the High Resolution Infrared Radiation Sounder (HIRS/2), the Microwave Sounding Unit (MSU)
and the Stratospheric Sounding Unit (SSU).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

from formats.noaa.detection import bid
from formats.noaa.options import CALIBRATION_OPTION, CHANNELS_OPTION
from formats.noaa.spacecraft import PLATFORM_OPTION
from formats.tovs import detection
from formats.tovs.words import JUSTIFICATIONS, SIGN_CONVENTIONS
from tapeio.decoding import KEEP_DOUBTFUL, Format, Option, Product, Reading, Stream

__all__ = ["HIRS2", "MSU", "SSU"]

_SIGN_CONVENTION = Option(
    "sign_convention", "How HIRS/2 counts are signed, instead of detecting it.", choices=SIGN_CONVENTIONS
)
_CHANNEL_ORDER = Option(
    "channel_order",
    "The order of a 16-bit HIRS/2 copy of all 20 channels: telemetry if unpacked, ascending if selected.",
    choices=("telemetry", "ascending"),
)
_JUSTIFICATION = Option(
    "ssu_justification",
    "The end of each halfword that holds SSU's 12 bits, instead of detecting it.",
    choices=JUSTIFICATIONS,
)


def _read(instrument: detection.Sounder, streams: Sequence[Stream], reading: Reading) -> Iterator[Product]:
    from formats.tovs.reader import HirsReader, MsuReader, SsuReader

    reader = next(each for each in (HirsReader, MsuReader, SsuReader) if each.instrument is instrument)
    return reader.read(streams, reading)


def _format(name: str, instrument: detection.Sounder, *options: Option) -> Format:
    return Format(
        name,
        f"TOVS {instrument.name} Level 1b",
        partial(bid, family=instrument.family),
        partial(_read, instrument),
        (*options, CALIBRATION_OPTION, CHANNELS_OPTION, PLATFORM_OPTION, KEEP_DOUBTFUL),
    )


HIRS2 = _format("hirs2", detection.HIRS, _SIGN_CONVENTION, _CHANNEL_ORDER)
MSU = _format("msu", detection.MSU)
SSU = _format("ssu", detection.SSU, _JUSTIFICATION)
