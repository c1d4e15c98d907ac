"""Picking the blocks or records that `tapeio dump` shows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.text import plural
from tapeio.containers.items import Record
from tapeio.containers.spans import Spans
from tapeio.image.tape_image import TapeImage
from tapeio.records.datasets import TapeDataSet, choose, file_alone
from tapeio.records.extracting import text_code
from tapeio.records.reading import record_spans, record_stream
from tapeio.records.recfm import RecordFormat
from tapeio.records.tracks import frames_of
from tapeio.records.volume import DataFile
from tapeio.views.byte_lines import ByteView


class DumpItem(NamedTuple):
    """One thing in a dump: a block, a record, or some tape marks in a row.

    Attributes:
        data: The block or record, or None for tape marks.
        number: The record's number, 0 for a block, or the count of tape marks.
        view: How its bytes are shown.
        shown: Which of its bytes are.
    """

    data: Record | None
    number: int
    view: ByteView
    shown: slice

    def lines(self) -> Iterator[str]:
        data, number = self.data, self.number
        if data is None:
            yield "tape mark" if number == 1 else plural(number, "tape mark")
            return
        record = f"record {number}, " if number else ""
        yield f"{record}{data.place}: {plural(len(data), 'byte')}{', BAD' if data.bad else ''}"
        yield from self.view.lines(data[self.shown], self.shown.start)

    def as_dict(self) -> dict[str, Any]:
        if (data := self.data) is None:
            return {"tape_marks": self.number}
        facts = {"record": self.number or None, "length": len(data), "bad": data.bad}
        return data.place._asdict() | facts | self.view.value(data[self.shown])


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


def dump_items(
    tape: TapeImage, selection: Selection, view: str, code: str | None, shown: slice, findings: Findings
) -> Iterator[DumpItem]:
    """What the selection picks, in order. A selection that picks nothing is a TapeError, raised at once."""
    found = _items(tape, selection, view, code, shown, findings)
    first = next(found, None)
    if first is None and (selection.blocks or selection.records):
        raise TapeError(
            f"{tape.name} has no such {'record' if selection.records else 'block'}; see `tapeio info`"
        )
    return chain([first] if first else [], found)


def _items(
    tape: TapeImage, selection: Selection, name: str, code: str | None, shown: slice, findings: Findings
) -> Iterator[DumpItem]:
    six_bit = frames_of(tape).tracks == 7
    everything = selection == Selection()
    if selection.as_records or selection.dataset is not None:
        data_sets = choose([tape], selection.file, selection.dataset)
    else:
        numbers = [selection.file] if selection.file else (file.number for file in tape.files.with_blocks())
        data_sets = (file_alone(tape, number) for number in numbers)
    marks, view = 0, ByteView(name, "ascii")
    for data_set in data_sets:
        number = data_set.parts[0].number
        form = data_set.record_format(selection.recfm, selection.lrecl)
        view = ByteView(name, code or text_code(data_set, form, Findings()), six_bit)
        if everything and number - 1 > marks:
            yield DumpItem(None, number - 1 - marks, view, shown)
            marks = number - 1
        if selection.as_records:
            picked = _records(record_spans(data_set, form, findings), selection)
            yield from (DumpItem(record, index, view, shown) for index, record in picked)
        elif number <= len(tape.files):
            blocks = tape.files[number - 1].blocks if selection.dataset is None else data_set.parts[0].blocks
            if wanted := selection.blocks:
                blocks = blocks.part(wanted.start - 1, min(wanted.stop - 1, len(blocks)))
            # Blocks are read as unblocked records, so that a parity error flags them as in every other command.
            alone = TapeDataSet(0, [DataFile(number, blocks)], [tape])
            checked = record_stream(alone, RecordFormat(), findings)
            yield from (DumpItem(block, 0, view, shown) for block in checked)
    if everything and tape.tape_marks > marks:
        yield DumpItem(None, tape.tape_marks - marks, view, shown)


def _records(chunks: Iterable[Spans], selection: Selection) -> Iterator[tuple[int, Record]]:
    every = range(1, 2**62)
    wanted, blocks, first = selection.records or every, selection.blocks or every, 1
    for spans in chunks:
        following = first + int(spans.counts.sum())
        if following > wanted.start:
            for number, record in enumerate(spans.records(Record), first):
                if number in wanted and (record.block or 1) in blocks:
                    yield number, record
        if following >= wanted.stop:
            return
        first = following
