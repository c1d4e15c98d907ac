"""From ATOVS scans to a data set."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from formats.atovs import checks, hirs_order
from formats.atovs.detection import (
    AMSU_B_1C,
    FAMILY,
    HIRS_1C,
    LEVEL_1D,
    SHAPES,
    SPACECRAFT,
    UNDOCUMENTED,
    ProductKind,
    refusal,
)
from formats.atovs.layout import (
    HIRS_WAVENUMBER_SCALES,
    INSTRUMENTS_PRESENT,
    MAPPING_METHODS,
    MISSING,
    header_layout,
    scan_layout,
)
from formats.noaa.checks import (
    IMPOSSIBLE,
    INFRARED_KELVIN,
    MICROWAVE_KELVIN,
    dead_channels,
    has_flag,
    report_dated_faults,
)
from formats.noaa.hirs import band_variables
from formats.noaa.layout import header_attributes
from formats.noaa.location import Footprints
from formats.noaa.planck import Bands
from formats.noaa.reader import find_data_sets
from formats.noaa.scans import Scans
from tapeio.decoding import Array, Mask, Product, Reading, Stream, Table, Variable, code_attributes, survey
from tapeio.layout import Columns

# HIRS channel 20, the visible one, in Level 1c and 1d alike.
_VISIBLE = 19
# Over cold cloud, noise takes the shortest channels far below any real temperature, which is no damage.
_HIRS_KELVIN = (100, INFRARED_KELVIN[1])


def read(streams: Sequence[Stream], reading: Reading) -> Iterator[Product]:
    for scans in find_data_sets(streams, FAMILY, reading):
        kind, byte_order = SHAPES[scans.shape]
        if kind in UNDOCUMENTED:
            message = f"a data set is {refusal(kind.title)}"
            reading.findings.error("layout-unknown", message, "passed over", scans.place())
        else:
            yield _AtovsReader(scans, kind, byte_order, reading.options).product()


class _AtovsReader:
    def __init__(self, scans: Scans, kind: ProductKind, byte_order: str, options: Mapping[str, Any]) -> None:
        self.scans, self.kind = scans, kind
        self.layout = scan_layout(kind, byte_order)
        self.constants = _channel_variables(kind)
        self.channels, self.has_hirs = self.constants["channel"].values, kind in (HIRS_1C, LEVEL_1D)
        self.attrs: dict[str, Any] = {
            "title": kind.title,
            "platform": scans.platform(options["platform"], SPACECRAFT),
            "instrument": "AMSU-B or MHS" if kind == AMSU_B_1C and not scans.header else kind.instrument,
            "processing_level": kind.level,
            "byte_order": byte_order,
        }
        if scans.header:
            self._read_header(scans.header.data, byte_order)
        if kind == HIRS_1C:
            words = self._columns(scans.sample(256))["_temperatures"]
            order, evidence = checks.check_hirs_order(scans, words, options["hirs_order"])
            self.attrs |= {"hirs_order": order, "hirs_order_evidence": evidence}
        for instrument in ("HIRS", "AMSU-A") if kind == LEVEL_1D else (kind.instrument,):
            report_dated_faults(scans, self.attrs["platform"], instrument)
        self._check()

    def _check(self) -> None:
        found = survey(len(self.scans), self._examine, 256)
        self._dead = dead_channels(self.scans, self.channels, found.pop("unusable"))
        for check in (checks.MARKED_VALUE, IMPOSSIBLE):
            found[check] &= ~self._dead
        self.scans.record(found)

    def _examine(self, rows: slice) -> dict[Any, Any]:
        """The scans' faults, and under "unusable" the channels in which they have only bad values."""
        columns = self._columns(rows)
        kelvin = self._kelvin(columns)
        marked, impossible = self._refused(columns, kelvin)
        is_marked_missing = checks.marked_values(columns["pixel_quality"], self.channels) & np.isnan(kelvin)
        return {
            **checks.scan_faults(columns, Footprints(self.scans, rows, columns)),
            checks.UNCALIBRATED: has_flag(columns, "quality_indicator", "no_calibration"),
            checks.MARKED_VALUE: marked.any(axis=1),
            IMPOSSIBLE: (impossible & ~marked).any(axis=1),
            "unusable": (marked | impossible | is_marked_missing).all(axis=1) & (self.channels != 20),
        }

    def _refused(self, columns: Columns, kelvin: Array) -> tuple[Mask, Mask]:
        """Which of the temperatures are marked as bad, and which are beyond what the Earth can give."""
        is_infrared = self.has_hirs & (self.channels <= 20)
        low, high = np.where(is_infrared[:, np.newaxis], _HIRS_KELVIN, MICROWAVE_KELVIN).T
        marked = checks.marked_values(columns["pixel_quality"], self.channels) & np.isfinite(kelvin)
        return marked, (kelvin < low) | (kelvin > high)

    def _arranged(self, words: Array) -> Array:
        return hirs_order.arranged(words, self.attrs["hirs_order"]) if self.kind == HIRS_1C else words

    def _kelvin(self, columns: Columns) -> Array:
        values = self._arranged(columns.physical("_temperatures"))
        if self.has_hirs:
            values[..., _VISIBLE] = np.nan
        return values

    def product(self) -> Product:
        table = Table("scan", len(self.scans), self.variables)
        name = f"{self.kind.instrument}-{self.kind.level}"
        return self.scans.product(name, self.attrs, table, "brightness_temperature")

    def _read_header(self, data: bytes, byte_order: str) -> None:
        layout = header_layout(self.kind, byte_order)
        columns = layout.unpack(np.frombuffer(data, np.uint8)[np.newaxis])
        by_channel = {name: each for name, each in columns.variables("").items() if "channel" in each.dims}
        for name, each in by_channel.items():
            values = each.values[0]
            if len(values) < self.kind.channels:
                # HIRS's visible channel has no such constants.
                values = np.append(values, np.nan)
            self.constants[name] = Variable(each.dims[1:], values, **each.attrs)
        self.attrs |= header_attributes(layout, data, skip=by_channel)
        if self.kind == LEVEL_1D:
            self.constants |= _level_1d_bands(columns["conversion_constants_raw"][0])
            word = int(self.attrs["instruments_word"])
            present = [name for bit, name in INSTRUMENTS_PRESENT.items() if word >> bit & 1]
            self.attrs["instruments_present"] = " ".join(present)
            self.attrs["mapping_method_name"] = MAPPING_METHODS.get(int(self.attrs["mapping_method"]))

    def _columns(self, rows: slice | Array) -> Columns:
        return self.layout.unpack(self.scans.rows(rows))

    def variables(self, rows: slice) -> dict[str, Variable]:
        columns = self._columns(rows)
        return {
            **self.constants,
            **self.scans.variables(rows),
            **Footprints(self.scans, rows, columns).variables(),
            **self._measurements(columns, rows),
            **columns.variables("scan", skip=("latitude", "longitude")),
        }

    def _measurements(self, columns: Columns, rows: slice) -> dict[str, Variable]:
        def kelvin() -> Array:
            values = self._kelvin(columns)
            if not self.scans.doubts.keep:
                values[np.logical_or(*self._refused(columns, values)) | self._dead] = np.nan
            return self.scans.doubts.screen(values, rows)

        variables = {
            "brightness_temperature": Variable(
                ("scan", "pixel", "channel"),
                kelvin,
                "brightness temperature",
                "K",
                standard_name="toa_brightness_temperature",
            )
        }
        if self.has_hirs:
            variables["channel_20_raw"] = Variable(
                ("scan", "pixel"),
                lambda: self._arranged(columns["_temperatures"])[..., _VISIBLE],
                "HIRS channel 20 as stored",
                _FillValue=MISSING,
                comment="Radiance x 100 in AAPP's files. NSMC documents albedo, x 10000 in Level 1c and x 100 in 1d.",
            )
        return variables


def _level_1d_bands(stored: Array) -> dict[str, Variable]:
    """The conversion constants in their units. HIRS's visible channel has other things in their place."""
    scales = np.full(stored.shape, 1e-6)
    scales[:_VISIBLE, 0], scales[_VISIBLE] = HIRS_WAVENUMBER_SCALES, np.nan
    wavenumber, offset, slope = (stored * scales).T
    return {
        "central_wavenumber": Variable("channel", wavenumber, "central wavenumber", "cm-1"),
        **band_variables(Bands(wavenumber, offset, slope)),
    }


def _channel_variables(kind: ProductKind) -> dict[str, Variable]:
    variables = {"channel": Variable("channel", np.arange(1, kind.channels + 1, dtype=np.int32), "channel")}
    if kind == LEVEL_1D:
        sizes = {"hirs": 20, "amsu_a": 15, "amsu_b_or_mhs": 5}
        variables["channel_instrument"] = Variable(
            "channel",
            np.repeat(np.arange(len(sizes), dtype=np.int8), list(sizes.values())),
            "instrument of the channel",
            **code_attributes(dict(enumerate(sizes))),
        )
        numbers = np.concatenate([np.arange(1, size + 1, dtype=np.int32) for size in sizes.values()])
        variables["instrument_channel"] = Variable("channel", numbers, "the instrument's own channel number")
    return variables
