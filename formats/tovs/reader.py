"""Reading TOVS data sets. Each instrument's subclass adds what is its own."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from formats.noaa.checks import has_flag
from formats.noaa.dataset import ScanSet
from formats.noaa.layout import POD_HEADER, header_attributes
from formats.noaa.location import Footprints
from formats.noaa.options import TOVS_CALIBRATIONS, with_own_calibration
from formats.noaa.reader import find_data_sets
from formats.noaa.sounder import SounderReader, polynomial
from formats.tovs import calibration, checks
from formats.tovs.detection import Sounder, stored_channels
from formats.tovs.layout import scan_layout
from formats.tovs.words import FILL, Verdict
from tapeio.decoding import Array, Faults, Product, Reading, Stream, Variable, plural, with_values
from tapeio.layout import Columns, Part


class TovsReader(SounderReader):
    """One data set. `stored` are its channels in the order of the record, and `channels` the same, ascending."""

    instrument: Sounder
    # Puts a field that has all the instrument's channels in ascending order.
    ascending: Any = slice(None)
    dead_channel_code = "not-calibrated"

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
        for scans in find_data_sets(streams, instrument.family, reading):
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

    def telemetry_counts(self, stored: Array) -> Array:
        """The counts of a layout's field whose name ends in `_counts`."""
        return stored

    def faults(self, columns: Columns, footprints: Footprints) -> Faults:
        unlocated = has_flag(columns, "scan_quality", "no_earth_location")
        return footprints.faults(unlocated) | checks.producer_marks(columns)

    def own_variables(self, columns: Columns) -> dict[str, Variable]:
        fields = columns.variables("scan", skip=("latitude", "longitude"))
        every_channel = np.arange(1, self.instrument.channels + 1, dtype=np.int32)
        return {
            "instrument_channel": Variable("instrument_channel", every_channel, "channel, selected or not"),
            **{name: self._field(name, variable) for name, variable in fields.items()},
        }

    def _field(self, name: str, variable: Variable) -> Variable:
        """A field of the record, with its channels ascending, and as counts if it holds sample words."""

        def values() -> Array:
            by_channel = "instrument_channel" in variable.dims
            return variable.values[:, self.ascending] if by_channel else variable.values

        if name.endswith("_counts"):
            return self.counts_variable(
                variable.dims, lambda: self.telemetry_counts(values()), **variable.attrs
            )
        return with_values(variable, values)

    # Calibration

    def terms(self, columns: Columns) -> Array:
        """The calibration polynomials, (scan, channel, order). NaN if they or the normalisation were not computed."""
        names = [f"{self.coefficient_set}_{term}" for term in ("intercept", "slope", "quadratic")]
        terms = np.stack([self._of_channels(columns, name) for name in names if name in columns], axis=-1)
        normalisation = self._of_channels(columns, "normalisation")
        terms[~(calibration.is_computed(terms) & calibration.is_computed(normalisation))] = np.nan
        return terms

    def calibrate(self, columns: Columns, counts: Array) -> Array:
        """Equations 4.5-1 and 4.5.1-1: the count is normalised first."""
        return super().calibrate(columns, polynomial(counts, self._of_channels(columns, "normalisation")))

    def _of_channels(self, columns: Columns, name: str) -> Array:
        return columns.physical(name)[:, self.ascending][:, self.channels - 1]

    # Helpers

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


def part_variable(dims: tuple[str, ...], words: Array, missing: Array, part: Part) -> Variable:
    """Some bits of each word, unless the word is `missing`."""

    def values() -> Array:
        return np.where(missing, FILL, words >> part.low & (1 << part.width) - 1).astype(np.int16)

    return Variable(dims, values, part.meaning.description, _FillValue=FILL)
