"""Reading TOVS data sets. Each instrument's subclass adds what is its own."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from formats.noaa.checks import check_scans
from formats.noaa.dataset import ScanSet
from formats.noaa.layout import POD_HEADER, header_attributes
from formats.noaa.options import TOVS_CALIBRATIONS, with_own_calibration
from formats.noaa.planck import RADIANCE_UNITS
from formats.noaa.reader import find_data_sets
from formats.tovs import calibration, checks
from formats.tovs.detection import Sounder, stored_channels
from formats.tovs.layout import scan_layout, views_earth
from formats.tovs.words import FILL, Verdict, is_possible
from tapeio.decoding import Array, Product, Reading, Stream, Table, Variable, plural, with_values
from tapeio.layout import Columns, Part


class SounderReader(ABC):
    """One data set. `stored` are its channels in the order of the record, and `channels` the same, ascending."""

    instrument: Sounder
    dims: tuple[str, ...] = ("scan", "pixel", "channel")
    # Puts a field that has all the instrument's channels in ascending order.
    ascending: Any = slice(None)
    temperature_comment: str

    def __init__(self, scans: ScanSet, stored: tuple[int, ...], options: Mapping[str, Any]) -> None:
        self.scans, self.options, self.stored = scans, options, stored
        self.channels = np.array(sorted(stored), np.int32)
        self.is_full = scans.shape.channel_count is None
        self.layout = scan_layout(self.instrument, scans.shape.channel_count)
        # The prefix of the coefficients' fields. MSU has only one set, and no --calibration option.
        self.coefficient_set = options.get("calibration", "calibration")
        sample = self.columns(scans.sample())
        codes = sample.get("spacecraft_code")
        code = None if codes is None else int(np.bincount(codes).argmax())
        self.platform = scans.platform(options["platform"], code=code)
        self.bands = calibration.bands(self.instrument, self.platform, self.channels)
        reduced = "unpacked" if len(stored) == self.instrument.channels else "selected"
        self.attrs: dict[str, Any] = {
            "platform": self.platform,
            "instrument": self.instrument.name,
            "record_form": "full" if self.is_full else reduced,
            "calibration": options.get("calibration"),
            **(header_attributes(POD_HEADER, scans.header.data) if scans.header else {}),
        }
        self.examine(sample)

    @classmethod
    def read(cls, streams: Sequence[Stream], reading: Reading) -> Iterator[Product]:
        instrument = cls.instrument
        options = with_own_calibration(reading, instrument.name, TOVS_CALIBRATIONS)
        for scans in find_data_sets(streams, instrument.family, reading.findings):
            if channels := stored_channels(instrument, scans, options):
                yield cls(scans, channels, options).product()
                continue
            held = plural(scans.shape.channel_count or 0, f"{instrument.name} channel")
            message = (
                f"a selective copy holds {held}, and no TBM header says which; name as many with --channels"
            )
            reading.findings.error("channels-unknown", message, "passed over", scans.place())

    # What each instrument supplies

    @abstractmethod
    def examine(self, sample: Columns) -> None:
        """Settle, from some of the scans, what the guide leaves open."""

    @abstractmethod
    def scene_counts(self, columns: Columns) -> Array:
        """The counts along `dims`, as int16 with `FILL`."""

    @abstractmethod
    def own_variables(self, columns: Columns, calibrated: Callable[[], Array]) -> dict[str, Variable]:
        """The variables that only this instrument has, other than plain fields of its record."""

    def telemetry_counts(self, stored: Array) -> Array:
        """The counts of a layout's field whose name ends in `_counts`."""
        return stored

    def faults(self, columns: Columns) -> checks.Faults:
        return checks.scan_faults(columns, self.terms(columns), self.coefficient_set)

    # The data set

    def product(self) -> Product:
        check_scans(self.scans, lambda rows: self.faults(self.columns(rows)))
        table = Table("scan", len(self.scans), self.variables)
        quick_look = "brightness_temperature" if np.isfinite(self.bands.wavenumber).any() else "counts"
        return self.scans.product(self.instrument.name.replace("/", ""), self.attrs, table, quick_look)

    def variables(self, rows: slice) -> dict[str, Variable]:
        columns = self.columns(rows)
        calibrated = cache(lambda: self.calibrated(columns))
        fields = columns.variables("scan", skip=("latitude", "longitude"))
        every_channel = np.arange(1, self.instrument.channels + 1, dtype=np.int32)
        return {
            "channel": Variable("channel", self.channels, "channel"),
            "instrument_channel": Variable("instrument_channel", every_channel, "channel, selected or not"),
            **self.scans.variables(rows),
            **checks.footprints(columns).variables(),
            **self._measurements(columns, calibrated),
            **self.own_variables(columns, calibrated),
            **{name: self._field(name, variable) for name, variable in fields.items()},
        }

    def _measurements(self, columns: Columns, calibrated: Callable[[], Array]) -> dict[str, Variable]:
        def radiance() -> Array:
            # Only HIRS/2 has a channel 20, which gives an albedo.
            return np.where(self.channels == 20, np.nan, calibrated()).astype(np.float32)

        has_views = "scan_type" in columns
        variables = {
            "counts": counts_variable(
                self.dims,
                lambda: self.scene_counts(columns),
                "counts",
                comment="Of the Earth only where scan_type is 0." if has_views else None,
            ),
            "radiance": Variable(
                self.dims,
                radiance,
                "radiance of the Earth",
                RADIANCE_UNITS,
                standard_name="toa_outgoing_radiance_per_unit_wavenumber",
            ),
            "brightness_temperature": Variable(
                self.dims,
                lambda: self.bands.temperature(calibrated()).astype(np.float32),
                "brightness temperature of the Earth",
                "K",
                standard_name="toa_brightness_temperature",
                comment=self.temperature_comment,
            ),
            "central_wavenumber": Variable("channel", self.bands.wavenumber, "central wavenumber", "cm-1"),
        }
        if has_views:
            variables["calibration_view_counts"] = counts_variable(
                self.dims,
                lambda: np.where(self._by_scan(views_earth(columns)), FILL, self.scene_counts(columns)),
                "counts of space or a blackbody, as scan_type says",
            )
        return variables

    def _field(self, name: str, variable: Variable) -> Variable:
        """A field of the record, with its channels ascending, and as counts if it holds sample words."""

        def values() -> Array:
            by_channel = "instrument_channel" in variable.dims
            return variable.values[:, self.ascending] if by_channel else variable.values

        if name.endswith("_counts"):
            return counts_variable(variable.dims, lambda: self.telemetry_counts(values()), **variable.attrs)
        return with_values(variable, values)

    # Calibration

    def terms(self, columns: Columns) -> Array:
        """The calibration polynomials, (scan, channel, order). NaN if they or the normalisation were not computed."""
        names = [f"{self.coefficient_set}_{term}" for term in ("intercept", "slope", "quadratic")]
        terms = np.stack([self._of_channels(columns, name) for name in names if name in columns], axis=-1)
        normalisation = self._of_channels(columns, "normalisation")
        terms[~(calibration.is_computed(terms) & calibration.is_computed(normalisation))] = np.nan
        return terms

    def calibrated(self, columns: Columns) -> Array:
        """Radiance, or albedo, of the Earth views."""
        counts = self.scene_counts(columns)
        normalised = calibration.polynomial(counts, self._of_channels(columns, "normalisation"))
        values = calibration.polynomial(normalised, self.terms(columns))
        values[~is_possible(counts) | ~self._by_scan(views_earth(columns))] = np.nan
        return values

    def _of_channels(self, columns: Columns, name: str) -> Array:
        return columns.physical(name)[:, self.ascending][:, self.channels - 1]

    # Helpers

    def columns(self, rows: slice | Array) -> Columns:
        return self.layout.unpack(self.scans.rows(rows, size=self.layout.size))

    def data_words(self, columns: Columns) -> Array:
        """Every halfword between the Earth location and the position quality."""
        start = self.layout.offset_of("latitude") + 4 * self.instrument.pixels
        return (
            columns.rows[:, start : self.layout.offset_of("position_quality")].view(">u2").astype(np.uint16)
        )

    def settle(self, option: str, verdict: Verdict) -> str:
        """The encoding that the user's `option` names, or else the `verdict`'s. Records it, and warns of doubt."""
        given = self.options[option]
        answer, code = given or verdict.answer, option.replace("_", "-")
        self.attrs |= {
            option: answer,
            f"{option}_evidence": "given by the user" if given else verdict.evidence,
        }
        if not given and verdict.doubt:
            action = f"read the counts as {answer}; --{code} chooses"
            self.scans.findings.warning(code, verdict.doubt, action, self.scans.place())
        elif answer != verdict.answer and not verdict.doubt:
            message = f"the file says {verdict.answer}, by its {verdict.evidence}"
            self.scans.findings.warning(
                code, message, f"read the counts as {answer}, as asked", self.scans.place()
            )
        return str(answer)

    def _by_scan(self, values: Array) -> Array:
        return values.reshape(-1, *[1] * (len(self.dims) - 1))


def counts_variable(
    dims: tuple[str, ...], values: Callable[[], Array], long_name: str, **attrs: Any
) -> Variable:
    return Variable(dims, values, long_name, **{**attrs, "units": "1", "_FillValue": FILL})


def part_variable(dims: tuple[str, ...], words: Array, missing: Array, part: Part) -> Variable:
    """Some bits of each word, unless the word is `missing`."""

    def values() -> Array:
        return np.where(missing, FILL, words >> part.low & (1 << part.width) - 1).astype(np.int16)

    return Variable(dims, values, part.meaning.description, _FillValue=FILL)
