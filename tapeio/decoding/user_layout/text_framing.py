"""What copybooks and Fortran FORMATs share: length words, tabs in lines, and findings about how text was read."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from tapeio.codes.characters import encode_text
from tapeio.common.arrays import Array, Mask
from tapeio.common.findings import Findings
from tapeio.common.text import plural
from tapeio.decoding.user_layout.framing import Framer
from tapeio.decoding.user_layout.inputs import DataSetInput, Found
from tapeio.disk.source import CHUNK_BYTES
from tapeio.layout import Layout

_TAB_STOP = 8
# What was met in some rows, and what was done about it.
Assumption = tuple[str, str]
TABS = ("a tab", "took it to reach the next multiple of 8 columns; put blanks in its place to settle that")


def chunks(count: int, size: int) -> Iterator[slice]:
    """Slices of `count` rows of `size` bytes, each small enough to hold in memory."""
    step = CHUNK_BYTES // size + 1
    return (slice(first, min(first + step, count)) for first in range(0, count, step))


def expand_tabs(data: Array, code: str) -> Mask:
    """Give each line the columns that an editor shows, in place. The result says which lines had a tab."""
    tab, blank = encode_text("\t ", code)
    found = rows_with(data == tab)
    for row in np.flatnonzero(found):
        line: list[int] = []
        for character in data[row].tolist():
            line += [blank] * (_TAB_STOP - len(line) % _TAB_STOP) if character == tab else [character]
        data[row] = line[: data.shape[1]]
    return found


def rows_with(found: Mask) -> Mask:
    """`found.any(axis=1)`, which is slow for short rows, sped up for the usual case of none."""
    return np.asarray(found.any(axis=1)) if found.any() else np.zeros(len(found), bool)


class TextFramer(Framer):
    """A framer whose rows may rest on assumptions, each of which is reported once."""

    def assumptions(self, found: Found, wanted: slice, layout: Layout) -> Mapping[Assumption, Mask]:
        """For each assumption, which of these rows rest on it."""
        raise NotImplementedError

    def review(self, found: Found, layout: Layout, findings: Findings) -> None:
        met: dict[Assumption, list[int]] = {}
        for wanted in chunks(self.count(found), self.size):
            for assumption, rows in self.assumptions(found, wanted, layout).items():
                if rows.any():
                    met.setdefault(assumption, [wanted.start + int(rows.argmax()), 0])[1] += int(rows.sum())
        for (what, action), (first, count) in met.items():
            message = f"there is {what} in {plural(count, 'row')}; the first is row {first + 1:,}"
            findings.warning("format-assumed", message, action, self.place(found, first))


def row_dimension(layout: Layout) -> str:
    return "record_number" if "record" in layout.leaves else "record"


def without_length_words(source: DataSetInput, size: int, findings: Findings) -> DataSetInput:
    """Cut a loose file into records at its length words, and take those off.

    Some copybooks declare the length word as a field. So the file is left whole if the words were only detected, and
    each record with its word has just the layout's `size`.
    """
    met = Findings()
    deblocked = source.deblocked(met)
    if not source.authority and source.stream.loose and len(deblocked.stream) * size == source.stream.size:
        return source
    findings.extend(met)
    return deblocked
