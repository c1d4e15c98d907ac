"""MSU: flagged 12-bit words, with the calibration views and the telemetry inside every scan."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from formats.noaa.checks import MICROWAVE_KELVIN
from formats.tovs import flags, words
from formats.tovs.detection import MSU
from formats.tovs.layout import MSU_POSITION_WORD, MSU_TELEMETRY
from formats.tovs.reader import TovsReader, part_variable
from tapeio.decoding import Array, Variable, flag_attributes
from tapeio.layout import Columns

# The scan positions after the Earth's, counted from 0. Only the full form has the last.
_VIEWS = {11: "space", 12: "blackbody", 13: "reference"}
_NO_FLAGS = 255


class MsuReader(TovsReader):
    instrument = MSU
    temperature_comment = "From the central wavenumber of each channel, with no antenna correction."
    kelvin_limits = MICROWAVE_KELVIN

    def examine(self, sample: Columns) -> None:
        """The guide leaves nothing open."""

    def scene_counts(self, columns: Columns) -> Array:
        return self._counts(columns, "_counts")[:, : MSU.pixels]

    def _counts(self, columns: Columns, name: str) -> Array:
        # A copy may have stripped the words' flag bits. A scan has them if a tenth of its words do: one may be noise.
        flagged = (self.data_words(columns) >= words.MSU_REAL_WORD).mean(axis=1) > 0.1
        return words.msu_counts(columns[name], flagged | ~self.data_words(columns).any(axis=1))

    def calibration_views(self, columns: Columns, counts: Array) -> list[Array]:
        return [self.as_floats(self._counts(columns, "_counts")[:, position]) for position in (11, 12)]

    def own_variables(self, columns: Columns) -> dict[str, Variable]:
        counts = cache(partial(self._counts, columns))

        def pick(name: str, *index: int) -> Callable[[], Array]:
            return lambda: np.moveaxis(counts(name), 0, len(index))[index]

        variables = super().own_variables(columns) | {
            f"{view}_counts": self.counts_variable(
                ("scan", "channel"), pick("_counts", position), f"{view} counts"
            )
            for position, view in _VIEWS.items()
            if position < columns["_counts"].shape[1]
        }
        stored = self.data_words(columns)
        variables["word_flags"] = Variable(
            ("scan", "data_word"),
            np.where(stored == words.FILL, _NO_FLAGS, stored >> 12).astype(np.uint8),
            "top four bits of each data word, in the order of the record",
            _FillValue=_NO_FLAGS,
            **flag_attributes(flags.MSU_WORD),
        )
        if not self.is_full:
            return variables
        for position, names in enumerate(MSU_TELEMETRY):
            for word, name in enumerate(names):
                values = pick("_telemetry", position, word)
                variables[f"{name}_counts"] = self.counts_variable(("scan",), values, name.replace("_", " "))
        last = counts("_position")
        for name, part in MSU_POSITION_WORD.items():
            variables[name] = part_variable(("scan", "scan_position"), last, last == words.FILL, part)
        return variables
