"""Picking the blocks or records that `tapeio dump` shows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from tapeio.common.arrays import Integers, Mask
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.text import plural
from tapeio.containers.spans import Spans
from tapeio.disk.source import CHUNK_BYTES
from tapeio.image.tape_image import TapeImage
from tapeio.records.datasets import TapeDataSet, choose, file_alone
from tapeio.records.extracting import text_code
from tapeio.records.reading import record_spans, record_stream
from tapeio.records.recfm import RecordFormat
from tapeio.records.tracks import frames_of
from tapeio.records.volume import DataFile
from tapeio.views.byte_lines import ByteView

# So many bytes are laid out at once, which keeps their lines in the processor's cache.
_PAGE_BYTES = 1 << 17


class Marks(NamedTuple):
    """Tape marks in a row."""

    marks: int

    def text(self) -> Iterator[str]:
        yield "tape mark\n" if self.marks == 1 else f"{plural(self.marks, 'tape mark')}\n"

    def items(self) -> list[dict[str, Any]]:
        return [{"tape_marks": self.marks}]


class Shown(NamedTuple):
    """Some blocks or records of a dump.

    Attributes:
        spans: A span for each.
        numbers: The number of each record, or None for blocks.
        view: How their bytes are shown.
        shown: Which of their bytes are.
    """

    spans: Spans
    numbers: Integers | None
    view: ByteView
    shown: slice

    def text(self) -> Iterator[str]:
        """Their headings and lines, a page at a time."""
        spans, headings = self._shown_bytes(), self._headings()
        size = (
            2**62 if self.view.name == "text" else _PAGE_BYTES // self.view.line_bytes * self.view.line_bytes
        )
        parts, steps = spans.cut(size)
        if len(parts) > len(spans):
            following = iter(headings)
            headings = ["" if step else next(following) for step in steps.tolist()]
        done = 0
        for page in parts.pieces(2 * _PAGE_BYTES):
            these = slice(done, done := done + len(page))
            if len(page) == 1 and page.lengths[0] > CHUNK_BYTES:
                data = page.joined()
                chunks = (data[at : at + CHUNK_BYTES].tobytes() for at in range(0, len(data), CHUNK_BYTES))
                yield from chain(headings[these], self.view.long_text(chunks), "\n")
                continue
            texts = [""] * (2 * len(page))
            texts[::2] = headings[these]
            texts[1::2] = self.view.texts(page, min(self.shown.start, 2**61) + steps[these] * size)
            yield "".join(texts)

    def items(self) -> list[dict[str, Any]]:
        """The items of `dump --json`."""
        numbers = [None] * len(self.spans) if self.numbers is None else self.numbers.tolist()
        columns = (
            self.spans.files,
            self.spans.blocks,
            self.spans.offsets,
            self.spans.lengths,
            self.spans.bad,
        )
        facts = zip(*(column.tolist() for column in columns), strict=True)
        return [
            {
                "offset": offset,
                "file": file,
                "block": block or None,
                "record": number,
                "length": length,
                "bad": bad,
                **value,
            }
            for (file, block, offset, length, bad), number, value in zip(
                facts, numbers, self.view.values(self._shown_bytes()), strict=True
            )
        ]

    def _headings(self) -> list[str]:
        spans = self.spans
        files, sizes = _worded(spans.files, "file {}, ".format), _worded(2 * spans.lengths + spans.bad, _size)
        headings = [
            f"{file}block {block}, offset {offset}{size}" if block else f"{file}offset {offset}{size}"
            for file, block, offset, size in zip(
                files, spans.blocks.tolist(), spans.offsets.tolist(), sizes, strict=True
            )
        ]
        if self.numbers is None:
            return headings
        return [
            f"record {number}, {rest}" for number, rest in zip(self.numbers.tolist(), headings, strict=True)
        ]

    def _shown_bytes(self) -> Spans:
        spans = self.spans
        start, stop, _ = self.shown.indices(int(spans.lengths.max()))
        starts = np.minimum(spans.lengths, start)
        return replace(spans, starts=spans.starts + starts, lengths=np.minimum(spans.lengths, stop) - starts)


DumpPart = Marks | Shown


def _worded(values: Integers, word: Callable[[int], str]) -> list[str]:
    """The words for each value. A value that recurs is worded once."""
    numbers = values.tolist()
    words = {number: word(number) for number in set(numbers)}
    return list(map(words.__getitem__, numbers))


def _size(length_and_flag: int) -> str:
    length, bad = divmod(length_and_flag, 2)
    return f": {plural(length, 'byte')}{', BAD' if bad else ''}\n"


@dataclass(frozen=True)
class Selection:
    """What to show. None picks all."""

    file: int | None = None
    dataset: str | None = None
    blocks: range | None = None
    as_records: bool = False
    records: range | None = None
    recfm: str | None = None
    lrecl: int | None = None


def dump_parts(
    tape: TapeImage, selection: Selection, view: str, code: str | None, shown: slice, findings: Findings
) -> Iterator[DumpPart]:
    """What the selection picks, in order. A selection that picks nothing is a TapeError, raised at once."""
    found = _parts(tape, selection, view, code, shown, findings)
    first = next(found, None)
    if first is None and (selection.blocks or selection.records):
        raise TapeError(
            f"{tape.name} has no such {'record' if selection.records else 'block'}; see `tapeio info`"
        )
    return chain([first] if first else [], found)


def _parts(
    tape: TapeImage, selection: Selection, name: str, code: str | None, shown: slice, findings: Findings
) -> Iterator[DumpPart]:
    six_bit = frames_of(tape).tracks == 7
    everything = selection == Selection()
    if selection.as_records or selection.dataset is not None:
        data_sets = choose([tape], selection.file, selection.dataset)
    else:
        numbers = [selection.file] if selection.file else (file.number for file in tape.files.with_blocks())
        data_sets = (file_alone(tape, number) for number in numbers)
    marks = 0
    for data_set in data_sets:
        number = data_set.parts[0].number
        form = data_set.record_format(selection.recfm, selection.lrecl)
        view = ByteView(name, code or text_code(data_set, form, Findings()), six_bit)
        if everything and number - 1 > marks:
            yield Marks(number - 1 - marks)
            marks = number - 1
        if selection.as_records:
            picked = _records(record_spans(data_set, form, findings), selection)
            yield from (Shown(records, numbers, view, shown) for records, numbers in picked)
        elif number <= len(tape.files):
            blocks = tape.files[number - 1].blocks if selection.dataset is None else data_set.parts[0].blocks
            if wanted := selection.blocks:
                blocks = blocks.part(wanted.start - 1, min(wanted.stop - 1, len(blocks)))
            # Blocks are read as unblocked records, so that a parity error flags them as in every other command.
            alone = TapeDataSet(0, [DataFile(number, blocks)], [tape])
            checked = record_stream(alone, RecordFormat(), findings)
            yield from (Shown(spans, None, view, shown) for spans in checked.spans(2 * _PAGE_BYTES))
    if everything and tape.tape_marks > marks:
        yield Marks(tape.tape_marks - marks)


def _records(chunks: Iterable[Spans], selection: Selection) -> Iterator[tuple[Spans, Integers]]:
    """The records that are picked, a span each, and their numbers."""
    every = range(1, 2**62)
    wanted, blocks, first = selection.records or every, selection.blocks or every, 1
    for spans in chunks:
        following = first + int(spans.counts.sum())
        if following > max(first, wanted.start):
            each, numbers = spans.singly(), np.arange(first, following)
            picked = _within(numbers, wanted) & _within(np.maximum(each.blocks, 1), blocks)
            if picked.any():
                yield each.where(picked), numbers[picked]
        if following >= wanted.stop:
            return
        first = following


def _within(numbers: Integers, wanted: range) -> Mask:
    return (numbers >= wanted.start) & (numbers < wanted.stop)
