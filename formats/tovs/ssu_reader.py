"""SSU: eight samples of each pixel, as 12 bits at an end of the halfword that the guide does not name."""

from __future__ import annotations

import numpy as np

from formats.noaa.location import Footprints
from formats.tovs import checks, words
from formats.tovs.detection import SSU
from formats.tovs.reader import TovsReader
from tapeio.decoding import Array, Faults, Variable
from tapeio.layout import Columns

_SAMPLES = 8
_SPACE_AND_BLACKBODY = 3


class SsuReader(TovsReader):
    instrument = SSU
    dims = ("scan", "pixel", "sample", "channel")
    temperature_comment = "The coefficients are taken to apply to the 12-bit count, wherever in its halfword."

    def examine(self, sample: Columns) -> None:
        verdict = words.ssu_justification(sample.get("adc_calibration_counts"), self._signal(sample))
        self.justification = self.settle("ssu_justification", verdict)

    def _signal(self, columns: Columns) -> Array:
        """The scene's words. In the full form a pixel has four groups of words, and a group two samples."""
        if not self.is_full:
            return columns["_counts"]
        pairs = np.stack([columns["_first_counts"], columns["_second_counts"]], axis=2)
        return pairs.reshape(-1, SSU.pixels, _SAMPLES, SSU.channels)

    def scene_counts(self, columns: Columns) -> Array:
        return words.ssu_counts(self._signal(columns), self.justification)

    def telemetry_counts(self, stored: Array) -> Array:
        return words.ssu_counts(stored, self.justification)

    def calibration_views(self, columns: Columns, counts: Array) -> list[Array]:
        """A calibration scan looks at space for its first four pixels, and at the blackbody for the rest."""
        is_view = columns["scan_type"][:, np.newaxis] == _SPACE_AND_BLACKBODY
        return [np.where(is_view, half.mean(axis=1), np.nan) for half in np.split(counts, 2, axis=1)]

    def faults(self, columns: Columns, footprints: Footprints) -> Faults:
        return super().faults(columns, footprints) | checks.ssu_faults(columns, self.justification)

    def own_variables(self, columns: Columns) -> dict[str, Variable]:
        def unused_bits() -> Array:
            stored = self.data_words(columns)
            return (stored & 0xF if self.justification == words.LEFT else stored >> 12).astype(np.uint8)

        description = "the four bits beside the count in each data word, in the order of the record"
        unused = Variable(("scan", "data_word"), unused_bits, description)
        return {"unused_bits": unused, **super().own_variables(columns)}
