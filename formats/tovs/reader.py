"""From streams to TOVS data sets."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from formats.noaa.options import TOVS_CALIBRATIONS, with_own_calibration
from formats.noaa.reader import walk
from formats.tovs.channels import stored_channels
from formats.tovs.detection import HIRS, MSU, SSU, Instrument
from formats.tovs.hirs import Hirs
from formats.tovs.msu import Msu
from formats.tovs.sounder import Sounder
from formats.tovs.ssu import Ssu
from tapeio.decoding import Product, Reading, Stream, plural

_SOUNDERS: dict[Instrument, type[Sounder]] = {HIRS: Hirs, MSU: Msu, SSU: Ssu}


def read(instrument: Instrument, streams: Sequence[Stream], reading: Reading) -> Iterator[Product]:
    options = with_own_calibration(reading, instrument.name, TOVS_CALIBRATIONS)
    for scans in walk(streams, instrument.family, reading.findings):
        if channels := stored_channels(instrument, scans, options):
            yield _SOUNDERS[instrument](scans, channels, options).product()
            continue
        held = plural(scans.shape.channel_count or 0, f"{instrument.name} channel")
        message = f"a selective copy holds {held}, and no TBM header says which; name as many with --channels"
        reading.findings.error("channels-unknown", message, "passed over", scans.place())
