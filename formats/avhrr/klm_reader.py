"""Reading a data set in the KLM layout."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from formats.avhrr import checks
from formats.avhrr import klm_calibration as klm
from formats.avhrr.calibration import Solar, Thermal
from formats.avhrr.detection import KLM_FAMILY
from formats.avhrr.klm_calibration import CHANGING, ON_3A, ON_3B, SOLAR_NAMES, THERMAL_NAMES
from formats.avhrr.klm_checks import klm_faults
from formats.avhrr.klm_dialects import find_dialect, spacecraft_codes
from formats.avhrr.klm_header_layout import header_layout
from formats.avhrr.klm_layout import HEAD_BYTES, scan_layout
from formats.avhrr.location import Grid, Location
from formats.avhrr.reader import IMAGE, SwathReader, channel_axis, satellite_zenith_angle, solar_zenith_angle
from formats.avhrr.telemetry import Views
from formats.noaa.dataset import ScanSet
from formats.noaa.layout import header_attributes
from tapeio.decoding import Array, Variable, code_attributes
from tapeio.layout import Columns

_STATES = {ON_3B: "3b", ON_3A: "3a", CHANGING: "changing"}


class KlmReader(SwathReader):
    def __init__(self, scans: ScanSet, options: Mapping[str, Any]) -> None:
        dialect, evidence = find_dialect(scans, options["dialect"])
        platform = scans.platform(options["platform"], spacecraft_codes(dialect, scans))
        super().__init__(scans, options, platform, KLM_FAMILY, HEAD_BYTES)
        self.layout = scan_layout(dialect, self.video, scans.shape.size)
        self.grid = Grid.of(self.video.pixels, klm=True)
        self.zero_is_fill = dialect.name == "aapp"
        layout = header_layout(swapped=dialect.swapped, wide=dialect.version >= 5)
        header = header_attributes(layout, scans.header.data) if scans.header else {}
        self._dialect = dialect
        self._names = [name for name in (*SOLAR_NAMES, *THERMAL_NAMES) if int(name[0]) in self.channels]
        self._file = klm.FileCalibration(scans, header, dialect, platform)
        survey = self.check()
        if self.wants_telemetry:
            self.calibrate_from_telemetry(survey, survey["state"] == ON_3B)
        self.attrs = {
            "record_layout": "KLM",
            "dialect": dialect.name,
            "dialect_evidence": evidence,
            "byte_order": "little" if dialect.swapped else "big",
            "calibration": "telemetry" if self.telemetry else "file",
            **header,
        }

    def own_faults(self, columns: Columns) -> checks.Survey:
        views = Views.of(columns)._asdict() if self.wants_telemetry else {}
        return klm_faults(columns, self._dialect, self._names) | views

    def calibrations(self, columns: Columns, rows: slice) -> Iterator[Solar | Thermal]:
        states = klm.channel_3_states(columns, self._dialect)
        gains, terms = klm.visible_gains(columns, self._dialect), klm.infrared_terms(columns)
        for name in self._names:
            on = klm.is_on(name, states)
            if name in SOLAR_NAMES:
                yield self._file.solar(name, gains, on)
            elif self.telemetry:
                yield self.telemetry.thermal(name, rows)
            else:
                yield self._file.thermal(name, terms, on)

    def own_variables(
        self, columns: Columns, rows: slice, location: Callable[[], Location]
    ) -> dict[str, Variable]:
        def ties(name: str) -> Array:
            return columns.physical(f"tie_{name}_angle")

        return {
            **solar_zenith_angle(lambda: location().solar_zenith(ties("solar_zenith"))),
            **satellite_zenith_angle(lambda: location().satellite_zenith(ties("satellite_zenith"))),
            "relative_azimuth_angle": Variable(
                IMAGE,
                lambda: location().relative_azimuth(ties("relative_azimuth")),
                "angle between the azimuths of the Sun and the satellite",
                "degree",
            ),
            "channel_3_state": Variable(
                "scan",
                lambda: klm.channel_3_states(columns, self._dialect),
                "which of 3A and 3B was on",
                **code_attributes(_STATES),
            ),
        }

    def variables(self, columns: Columns, rows: slice) -> dict[str, Variable]:
        return super().variables(columns, rows) | channel_axis("solar_channel", (1, 2, 3))
