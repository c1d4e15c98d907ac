"""From ATOVS scans to a data set."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from formats.atovs import flags, hirs_order
from formats.atovs.detection import FAMILY, SHAPES, refusal
from formats.atovs.kinds import AMSU_B_1C, HIRS_1C, LEVEL_1D, SPACECRAFT, UNDOCUMENTED, Kind
from formats.atovs.layout import MISSING, header_layout, scan_layout
from formats.noaa.checks import FATAL, check_scans
from formats.noaa.dataset import ScanSet
from formats.noaa.footprints import Footprints
from formats.noaa.layout import header_attributes
from formats.noaa.reader import walk
from tapeio.decoding import Array, Finding, Product, Reading, Stream, Table, Variable, code_attributes
from tapeio.layout import Columns

_DO_NOT_USE, _NO_EARTH_LOCATION = 1 << 31, 1 << 27
# HIRS channel 20, the visible one, in Level 1c and 1d alike.
_VISIBLE = 19


def read(streams: Sequence[Stream], reading: Reading) -> Iterator[Product]:
    for scans in walk(streams, FAMILY, reading.findings):
        kind, byte_order = SHAPES[scans.shape]
        if kind in UNDOCUMENTED:
            message = f"a data set is {refusal(kind.title)}"
            reading.findings.error("layout-unknown", message, "passed over", scans.place())
        else:
            yield _Reader(scans, kind, byte_order, reading.options).product()


class _Reader:
    def __init__(self, scans: ScanSet, kind: Kind, byte_order: str, options: Mapping[str, Any]) -> None:
        self.scans, self.kind = scans, kind
        self.layout = scan_layout(kind, byte_order)
        self.constants = _channel_variables(kind)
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
            self._choose_order(options["hirs_order"])
        check_scans(scans, self._faults)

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
                values = np.append(values, np.nan)
            self.constants[name] = Variable(each.dims[1:], values, **each.attrs)
        self.attrs |= header_attributes(layout, data, skip=by_channel)
        if self.kind == LEVEL_1D:
            word = int(self.attrs["instruments_word"])
            present = [name for bit, name in flags.INSTRUMENTS_PRESENT.items() if word >> bit & 1]
            self.attrs["instruments_present"] = " ".join(present)
            self.attrs["mapping_method_name"] = flags.MAPPING_METHODS.get(int(self.attrs["mapping_method"]))

    def _choose_order(self, given: str | None) -> None:
        scans = self.scans
        words = self.layout.unpack(scans.rows(scans.sample(256)))["_temperatures"]
        likelier = hirs_order.likelier_order(words)
        order = given or likelier or hirs_order.ORDERS[0]
        evidence = "given by the user" if given else "the temperatures" if likelier else "assumed"
        self.attrs |= {"hirs_order": order, "hirs_order_evidence": evidence}
        if likelier and likelier != order:
            message = f"the temperatures look to be in the {likelier} order, so they may be scrambled"
            scans.findings.warning("hirs-order", message, f"read them as {order}, as asked", scans.place())
        elif not likelier and not given and not np.isin(words, (MISSING, 0)).all():
            message = "the temperatures do not show which of the two orders they are in"
            action = f"read them as {order}; --hirs-order chooses"
            scans.findings.warning("hirs-order", message, action, scans.place())

    def _faults(self, rows: slice) -> dict[Finding, Array]:
        columns = self.layout.unpack(self.scans.rows(rows))
        return {**_footprints(columns).faults(), FATAL: columns["quality_indicator"] & _DO_NOT_USE != 0}

    def variables(self, rows: slice) -> dict[str, Variable]:
        columns = self.layout.unpack(self.scans.rows(rows))
        return {
            **self.constants,
            **self.scans.variables(rows),
            **_footprints(columns).variables(),
            **self._measurements(columns),
            **columns.variables("scan", skip=("latitude", "longitude")),
        }

    def _measurements(self, columns: Columns) -> dict[str, Variable]:
        has_hirs = self.kind in (HIRS_1C, LEVEL_1D)

        def arranged(words: Array) -> Array:
            return hirs_order.arranged(words, self.attrs["hirs_order"]) if self.kind == HIRS_1C else words

        def kelvin() -> Array:
            values = arranged(columns.physical("_temperatures"))
            if has_hirs:
                values[..., _VISIBLE] = np.nan
            return values

        variables = {
            "brightness_temperature": Variable(
                ("scan", "pixel", "channel"),
                kelvin,
                "brightness temperature",
                "K",
                standard_name="toa_brightness_temperature",
            )
        }
        if has_hirs:
            variables["channel_20_raw"] = Variable(
                ("scan", "pixel"),
                lambda: arranged(columns["_temperatures"])[..., _VISIBLE],
                "HIRS channel 20 as stored",
                _FillValue=MISSING,
                comment="The sources disagree on whether this is albedo or radiance, and on its scale.",
            )
        return variables


def _footprints(columns: Columns) -> Footprints:
    return Footprints(columns, columns["quality_indicator"] & _NO_EARTH_LOCATION != 0)


def _channel_variables(kind: Kind) -> dict[str, Variable]:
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
