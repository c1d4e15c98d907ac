"""Level 1b of the sounders of NOAA-15 onward and Metop, in the layout of the NOAA KLM User's Guide.

They are the High Resolution Infrared Radiation Sounder (HIRS/3 on NOAA-15 to 17, then HIRS/4) and the Advanced
Microwave Sounding Unit A (AMSU-A).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

from formats.klm_sounders import detection
from formats.noaa.detection import bid
from formats.noaa.options import CALIBRATION_OPTION
from formats.noaa.spacecraft import PLATFORM_OPTION
from tapeio.decoding import KEEP_DOUBTFUL, Format, Product, Reading, Stream

__all__ = ["AMSU_A", "HIRS3", "HIRS4"]


def _read_hirs(streams: Sequence[Stream], reading: Reading) -> Iterator[Product]:
    from formats.klm_sounders.reader import HirsReader

    return HirsReader.read(streams, reading)


def _read_amsu_a(streams: Sequence[Stream], reading: Reading) -> Iterator[Product]:
    from formats.klm_sounders.reader import AmsuReader

    return AmsuReader.read(streams, reading)


_OPTIONS = (CALIBRATION_OPTION, PLATFORM_OPTION, KEEP_DOUBTFUL)

HIRS3 = Format("hirs3", "HIRS/3 Level 1b", partial(detection.bid_hirs, "HIRS/3"), _read_hirs, _OPTIONS)
HIRS4 = Format("hirs4", "HIRS/4 Level 1b", partial(detection.bid_hirs, "HIRS/4"), _read_hirs, _OPTIONS)
AMSU_A = Format(
    "amsu-a", "AMSU-A Level 1b", partial(bid, family=detection.AMSU_A.family), _read_amsu_a, _OPTIONS
)
