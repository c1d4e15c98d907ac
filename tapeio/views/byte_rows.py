"""Setting a file's bytes out in rows, a record in each, so that its fields stand in columns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tapeio.codes.parity import strip_parity
from tapeio.common.arrays import Bytes, Mask
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.text import plural
from tapeio.image.stream import Stream
from tapeio.image.tape_image import TapeImage
from tapeio.records.datasets import TapeDataSet, choose
from tapeio.records.evidence import detect_code
from tapeio.records.period import period_of_blocks
from tapeio.records.reading import record_stream, text_lines_of, text_sample
from tapeio.records.recfm import RecordFormat
from tapeio.records.tracks import frames_of

# About as many as the picture has pixels.
_MOST_ROWS, _MOST_COLUMNS = 1000, 2000
_ARBITRARY_WIDTH = 256


class ByteRows(NamedTuple):
    """What `plot --bytes` draws.

    Attributes:
        values: Every `row_step`-th record, and every `column_step`-th of its bytes.
        absent: Which of `values` lie past their record's end.
        bad: Whether each record, drawn or not, is flagged.
        first: The number of the first record, from 1.
        length: The commonest record length.
        basis: Where the records' bounds come from, in words.
    """

    values: Bytes
    absent: Mask
    bad: Mask
    first: int
    row_step: int
    column_step: int
    length: int
    basis: str


def data_set_to_draw(
    tape: TapeImage, file: int | None, dataset: str | None, findings: Findings
) -> TapeDataSet:
    """The one that was asked for, or else the largest, since the first is often only a header."""
    sets = [each for each in choose([tape], file, dataset) if each.parts[0].blocks.size]
    if not sets:
        raise TapeError(f"there are no bytes to draw there in {tape.name}; `tapeio info` lists its files")
    largest = max(sets, key=lambda each: each.parts[0].blocks.size)
    if sets[1:]:
        action = f"drew the largest, in tape file {largest.parts[0].number}; --file N picks another"
        findings.info("several-data-sets", f"there are {len(sets):,} data sets", action)
    return largest


def byte_rows(
    data_set: TapeDataSet,
    findings: Findings,
    *,
    recfm: str | None = None,
    lrecl: int | None = None,
    skip: int = 0,
    rows: int | None = None,
) -> ByteRows:
    records, width, basis = _records(data_set, recfm, lrecl, findings)
    starts = np.arange(0, records.size, width) if width else records.starts
    lengths = np.diff(starts, append=records.size)
    wanted = slice(skip, rows and skip + rows)
    if not lengths[wanted].any():
        raise TapeError(
            f"there is nothing to draw after {skip:,} of {plural(len(starts), 'record')}; skip fewer"
        )
    starts, lengths = starts[wanted], lengths[wanted]
    # One outsize record must not squeeze all the others.
    shown = min(int(lengths.max()), 2 * int(np.percentile(lengths[lengths > 0], 95, method="higher")))
    # With an odd step, every byte of a word gets its turn.
    row_step, column_step = -(-len(starts) // _MOST_ROWS), -(-shown // _MOST_COLUMNS) | 1
    columns = np.arange(0, shown, column_step)
    values = np.array([records.rows([start], shown)[0, columns] for start in starts[::row_step]])
    if frames_of(data_set.tapes[0]).tracks == 7:
        values = strip_parity(values.tobytes()).reshape(values.shape)
    absent = columns >= lengths[::row_step, np.newaxis]
    distinct, counts = np.unique(lengths, return_counts=True)
    usual = int(distinct[(distinct * counts).argmax()])
    bad = records.touches_bad(starts, lengths)
    return ByteRows(values, absent, bad, skip + 1, row_step, column_step, usual, basis)


def _records(
    data_set: TapeDataSet, recfm: str | None, lrecl: int | None, findings: Findings
) -> tuple[Stream, int | None, str]:
    """A stream; the length to cut its bytes at, unless its own records are the rows; and the basis in words."""
    if not lrecl or recfm:
        form = data_set.record_format(recfm, lrecl)
        if form.kind != "U" and (form.kind != "F" or form.lrecl):
            return record_stream(data_set, form, findings), None, f"format {form}"
    blocks = record_stream(data_set, RecordFormat(), findings)
    # A length is often a trial, so one that does not fit the blocks is no error here.
    if lrecl:
        return blocks, lrecl, "as given"
    code = detect_code(text_sample(data_set, RecordFormat()), six_bit=False)
    if code and (lines := text_lines_of(blocks, code)):
        return lines, None, "lines of text"
    if period := period_of_blocks(blocks):
        return blocks, period, "the data's own period"
    if not data_set.tapes[0].loose:
        return blocks, None, "a block in each row"
    action = f"drew rows of {_ARBITRARY_WIDTH} bytes; --lrecl N tries another length"
    findings.info("record-length-unknown", "the bytes show no record length", action, data_set.place)
    return blocks, _ARBITRARY_WIDTH, "an arbitrary length"
