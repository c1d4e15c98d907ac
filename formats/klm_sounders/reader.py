"""Reading a sounder's data sets in the KLM layout. Each instrument's subclass adds what is its own."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from formats.atovs.checks import scan_faults
from formats.avhrr.detection import other_instrument
from formats.klm_sounders.calibration import BAND_FIELDS, bands
from formats.klm_sounders.detection import HIRS, NEW_VERSION, Sounder, hirs_model
from formats.klm_sounders.layout import header_layout, scan_layout
from formats.noaa.dataset import ScanSet
from formats.noaa.klm import LITTLE_ENDIAN
from formats.noaa.layout import header_attributes
from formats.noaa.location import Footprints
from formats.noaa.reader import find_data_sets
from formats.noaa.sounder import SounderReader
from formats.noaa.spacecraft import KLM_CODES
from tapeio.decoding import Array, Doubt, Faults, Product, Reading, Stream, TapeError, Variable, with_values
from tapeio.layout import Columns

_TERMS = ("calibration_intercept", "calibration_slope", "calibration_quadratic")
_ANGLES = ("solar_zenith_angle", "satellite_zenith_angle", "relative_azimuth_angle")


class KlmSounderReader(SounderReader):
    instrument: Sounder
    # Puts the coefficients' channels in ascending order.
    ascending: Any = slice(None)
    warns_of_fill = True

    def __init__(self, scans: ScanSet, options: Mapping[str, Any]) -> None:
        instrument, swapped = self.instrument, scans.shape.clock == LITTLE_ENDIAN
        self.scans, self.layout = scans, scan_layout(instrument, swapped=swapped)
        self.channels = np.arange(1, instrument.channels + 1, dtype=np.int32)
        platform = scans.platform(options["platform"], KLM_CODES)
        name = hirs_model(platform) if instrument is HIRS else instrument.name
        self.attrs = {"title": f"{name} Level 1b", "platform": platform, "instrument": name}
        self.version, header = NEW_VERSION, None
        if scans.header:
            data = scans.header.data
            self.version = int.from_bytes(data[4:6], "little" if swapped else "big")
            layout = header_layout(instrument, min(self.version, NEW_VERSION), swapped=swapped)
            header = layout.unpack(np.frombuffer(data, np.uint8)[np.newaxis])
            self.attrs |= header_attributes(layout, data, skip=BAND_FIELDS)
        self.bands = bands(instrument, scans, header)

    @classmethod
    def read(cls, streams: Sequence[Stream], reading: Reading) -> Iterator[Product]:
        scans = None
        for scans in find_data_sets(streams, cls.instrument.family, reading):
            yield cls(scans, reading.options).product()
        if scans is None and streams and (other := other_instrument(streams[0])):
            raise TapeError(f"cannot decode {streams[0].source}: it is {other.evidence}")

    def terms(self, columns: Columns) -> Array:
        """A set that was not computed has no slope. One that overflowed has a term at the end of its range."""
        stored = np.stack([columns[name] for name in _TERMS], axis=-1).astype(np.int64)
        terms = np.stack([columns.physical(name) for name in _TERMS], axis=-1)
        terms[(stored[..., 1] == 0) | (np.abs(stored) >= np.iinfo(np.int32).max).any(axis=-1)] = np.nan
        return terms[:, self.ascending]

    def faults(self, columns: Columns, footprints: Footprints) -> Faults:
        return scan_faults(columns, footprints)

    def variables(self, rows: slice) -> dict[str, Variable]:
        def screened(angle: Variable) -> Variable:
            return with_values(angle, lambda: self.scans.doubts.screen(angle.values, rows, Doubt.LOCATION))

        variables = super().variables(rows)
        return variables | {name: screened(variables[name]) for name in _ANGLES}
