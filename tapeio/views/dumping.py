"""Picking the blocks or records that `tapeio dump` shows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

from tapeio.codes.characters import code_name
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.containers.items import Record
from tapeio.image.tape_image import TapeImage
from tapeio.records.datasets import choose, file_alone
from tapeio.records.deblocking import record_spans
from tapeio.records.extracting import text_code
from tapeio.records.spans import Spans
from tapeio.records.tracks import frames_of, parity_check
from tapeio.views.byte_lines import ByteView


class DumpItem(NamedTuple):
    """A record and its `number`; a block, with the `number` 0; or, with no `data`, a `number` of tape marks."""

    data: Record | None
    number: int
    view: ByteView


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
    tape: TapeImage, selection: Selection, view: str, code: str | None, findings: Findings
) -> Iterator[DumpItem]:
    """What the selection picks, in order. A selection that picks nothing is a TapeError, raised at once."""
    found = _items(tape, selection, view, code and code_name(code), findings)
    first = next(found, None)
    if first is None and (selection.blocks or selection.records):
        raise TapeError(
            f"{tape.name} has no such {'record' if selection.records else 'block'}; see `tapeio info`"
        )
    return chain([first] if first else [], found)


def _items(
    tape: TapeImage, selection: Selection, name: str, code: str | None, findings: Findings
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
            yield DumpItem(None, number - 1 - marks, view)
            marks = number - 1
        if selection.as_records:
            picked = _records(record_spans(data_set, form, findings, parity_check(tape)), selection)
            yield from (DumpItem(record, index, view) for index, record in picked)
        elif number <= len(tape.files):
            blocks = tape.files[number - 1].blocks if selection.dataset is None else data_set.parts[0].blocks
            if wanted := selection.blocks:
                blocks = blocks.part(wanted.start - 1, min(wanted.stop - 1, len(blocks)))
            yield from (DumpItem(block, 0, view) for block in blocks)
    if everything and tape.tape_marks > marks:
        yield DumpItem(None, tape.tape_marks - marks, view)


def _records(pieces: Iterable[Spans], selection: Selection) -> Iterator[tuple[int, Record]]:
    every = range(1, 2**62)
    wanted, blocks, first = selection.records or every, selection.blocks or every, 1
    for spans in pieces:
        following = first + int(spans.counts.sum())
        if following > wanted.start:
            for number, record in enumerate(spans.records(), first):
                if number in wanted and (record.block or 1) in blocks:
                    yield number, record
        if following >= wanted.stop:
            return
        first = following
