"""The one path from blocks to logical records. Every command, layout, data format and Python call takes it.

`record_spans` is that path. For each chunk of blocks it

1. checks the parity, if the tape has 7 tracks (tracks.py);
2. cuts the blocks by record length or by descriptors, and checks that these add up (segments.py);
3. joins the segments of spanned records, across blocks and reels.

No data is dropped. A record that any step doubts is flagged, and a finding says why. The other functions here
give the same records in other shapes.
"""

from __future__ import annotations

from codecs import BOM_UTF8
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from tapeio.codes.characters import code_name, text_decoder
from tapeio.common.arrays import Integers
from tapeio.common.findings import Finding, Findings
from tapeio.containers.items import Record
from tapeio.containers.spans import Spans
from tapeio.image.stream import Stream
from tapeio.image.tape_image import ImageFile, TapeImage
from tapeio.records.datasets import TapeDataSet, choose, data_sets, file_alone
from tapeio.records.descriptors import DESCRIPTOR_BYTES, NOT_FIRST, NOT_LAST
from tapeio.records.recfm import RecordFormat
from tapeio.records.segments import Joiner, segments_of
from tapeio.records.text import has_line_ends, line_spans
from tapeio.records.tracks import fails_parity_check, frames_of, parity_check
from tapeio.records.volume import DataFile, volume_of

# A greater record length in a label is a way to say that there is no limit.
_LONGEST_STATED_RECORD = 32756
_SAMPLE_BYTES = 1 << 14
_SAMPLE_RECORDS = 64
_PEEK_BYTES = 1 << 18
_PEEK_BLOCKS = 16


def record_spans(
    data_set: TapeDataSet,
    form: RecordFormat,
    findings: Findings,
    *,
    skip: int = 0,
) -> Iterator[Spans]:
    """The records of a data set, a chunk at a time.

    `skip` is the number of blocks at the start that the caller has read already.
    """
    joiner = Joiner(findings, form.lrecl if form.lrecl <= _LONGEST_STATED_RECORD else 0)
    joiner.start_is_elsewhere = data_set.starts_elsewhere and not skip
    previous = None
    for part, tape in zip(data_set.parts, data_set.tapes, strict=True):
        if previous and (not previous.continues or part.volume_sequence > previous.volume_sequence + 1):
            yield from joiner.interrupt()
        doubtful = form.kind in DESCRIPTOR_BYTES and part.miscounted and not _miscount_is_located(part, form)
        blocks = part.blocks.part(skip, len(part.blocks)) if skip and not previous else part.blocks
        for segments, codes in segments_of(blocks, form, findings, parity_check(tape)):
            if codes is not None:
                _check_lengths(segments, codes, form, findings)
            if codes is not None and doubtful:
                # A block is missing somewhere, and the segments on both sides of it may seem to fit.
                segments = replace(segments, bad=segments.bad | (codes != 0))
            yield from joiner.feed(segments, codes)
        previous = part
    yield from joiner.interrupt(end_is_elsewhere=data_set.parts[-1].continues)


def _miscount_is_located(part: DataFile, form: RecordFormat) -> bool:
    """Do we know where the blocks were lost or added that make the trailer's count wrong?

    A bad block may stand for several, and a chain of segments that breaks off shows a loss. If these account for the
    whole difference, the other spanned records can be trusted.
    """
    blocks = part.blocks
    missing = (part.stated_blocks or 0) - len(blocks)
    if missing < 0:
        return -missing <= blocks.bad_count
    # Salvage can make one bad block of several.
    longest = max(1, int(blocks.lengths[~blocks.bad].max(initial=0)))
    missing -= int((np.maximum(blocks.lengths[blocks.bad] - 1, 0) // longest).sum())
    last_code, last_bad = np.zeros(1, np.int64), np.ones(1, np.bool_)
    for segments, codes in segments_of(blocks, form, Findings()):
        assert codes is not None
        codes, bad = np.concatenate((last_code, codes)), np.concatenate((last_bad, segments.bad))
        breaks = (codes[:-1] & NOT_LAST != 0) != (codes[1:] & NOT_FIRST != 0)
        missing -= int(np.count_nonzero(breaks & ~bad[:-1] & ~bad[1:]))
        last_code, last_bad = codes[-1:], bad[-1:]
    return missing <= 0


def _check_lengths(segments: Spans, codes: Integers, form: RecordFormat, findings: Findings) -> None:
    """Warn of the first sound record that is longer than the format allows."""
    longest = form.lrecl - (4 if form.kind in ("V", "D") else 0)
    if not form.lrecl or segments.lengths.max(initial=0) <= longest:
        return
    for index in np.flatnonzero((segments.lengths > longest) & (codes == 0) & ~segments.bad)[:1].tolist():
        message = f"a record has {segments.lengths[index]:,} bytes, more than format {form} allows"
        findings.warning(
            "record-over-length", message, "read it whole, and others like it", segments.place(index)
        )


# As streams, for data formats, layouts and archives


def record_stream(
    data_set: TapeDataSet, form: RecordFormat, findings: Findings, peek: bool = False
) -> Stream:
    """The records of `record_spans` as a stream, which can be read in any order.

    `peek` is only for telling a format quickly: the stream may then hold just the first records, and lack flags.
    """
    blocks = data_set.parts[0].blocks
    if _blocks_are_records(data_set, form) and (peek or not fails_parity_check(data_set.tapes[0])):
        return blocks.named(data_set.name)
    if peek:
        data_set, findings = data_set.start(_PEEK_BYTES, _PEEK_BLOCKS), Findings()
    return blocks.with_records(record_spans(data_set, form, findings), data_set.name)


def _blocks_are_records(data_set: TapeDataSet, form: RecordFormat) -> bool:
    if len(data_set.parts) > 1 or form.prefix or form.kind not in ("U", "F"):
        return False
    return (
        form.kind == "U" or not form.lrecl or data_set.parts[0].blocks.length_counts().keys() <= {form.lrecl}
    )


def data_streams(
    tapes: Sequence[TapeImage],
    findings: Findings,
    peek: bool = False,
    *,
    recfm: str | None = None,
    lrecl: int | None = None,
) -> list[Stream]:
    """A stream of records for each data set that is not empty. With `peek`, a stream may hold only the start."""
    return streams_of(tapes, with_formats(tapes, recfm, lrecl), findings, peek)


def with_formats(
    tapes: Sequence[TapeImage], recfm: str | None = None, lrecl: int | None = None
) -> Iterator[tuple[TapeDataSet, RecordFormat | None]]:
    """Pair each data set with its record format. An empty data set, or a loose file, has None."""
    return (
        (each, None if each.empty or each.parts[0].blocks.loose else each.record_format(recfm, lrecl))
        for each in data_sets(tapes)
    )


def streams_of(
    tapes: Sequence[TapeImage],
    formatted: Iterable[tuple[TapeDataSet, RecordFormat | None]],
    findings: Findings,
    peek: bool = False,
) -> list[Stream]:
    """Like `data_streams`, from the result of `with_formats`, so that a peek does not detect formats twice."""
    found = Findings()
    check_labels(tapes, found)
    streams = []
    for data_set, form in formatted:
        data_set.check_reels(found)
        if form is not None:
            streams.append(record_stream(data_set, form, found, peek))
        elif data_set.parts[0].blocks.loose:
            streams.append(data_set.parts[0].blocks)
    findings.add_new(found)
    return streams


def cut_records(stream: Stream, form: RecordFormat, findings: Findings) -> Stream:
    """Take a stream's records for blocks, and cut them into records of this format. Flags and places carry over."""
    joiner = Joiner(findings)
    pieces = (joiner.feed(*each) for each in segments_of(stream, form, findings))
    return stream.with_records(chain(chain.from_iterable(pieces), joiner.interrupt()))


def text_lines_of(stream: Stream, code: str, *, force: bool = False) -> Stream | None:
    """A record for each line, if the text has line ends of its own. With `force`, that is taken for granted."""
    code = code_name(code)
    if code in ("ascii", "utf-8"):
        # Editors on PCs put a byte-order mark before the text, and DOS a Ctrl-Z after it.
        head, tail = stream.read(0, 3).tobytes(), stream.read(stream.size - _SAMPLE_BYTES).tobytes()
        stream = stream.after(3 * (head == BOM_UTF8), stream.size - len(tail) + len(tail.rstrip(b"\0\x1a")))
    sample = [*map(text_decoder(code), _sample(stream.spans()))]
    if not force and not has_line_ends(sample):
        return None

    def pieces() -> Iterator[Spans]:
        for lines in line_spans(stream.spans(), code, sample):
            yield lines
            stream.done_with(int(lines.lengths.sum()))

    return stream.with_records(pieces())


# One by one, for users


def file_records(
    tape: TapeImage, file: ImageFile, recfm: str | None = None, lrecl: int | None = None
) -> Iterator[Record]:
    """The records of one tape file. What is met on the way goes into `tape.findings`."""
    data_set = file_alone(tape, file.number)
    return _records(data_set, data_set.record_format(recfm, lrecl))


def data_set_records(
    tapes: TapeImage | Sequence[TapeImage],
    dataset: int | str = 1,
    recfm: str | None = None,
    lrecl: int | None = None,
) -> Iterator[Record]:
    """Read the logical records of a data set, on one reel or continued over several.

    Args:
        tapes: The reel, or all the reels.
        dataset: The data set's name, or its number from 1.
        recfm: The record format, such as "FB" or "VBS". By default the labels give it.
        lrecl: The record length in bytes. By default the labels give it.

    Returns:
        The records in order. Damage met on the way goes into the first reel's `findings`.
    """
    data_set = next(choose([tapes] if isinstance(tapes, TapeImage) else tapes, dataset=str(dataset)))
    return _records(data_set, data_set.record_format(recfm, lrecl))


def _records(data_set: TapeDataSet, form: RecordFormat) -> Iterator[Record]:
    """The records of a data set. Findings go to its first reel, once however often it is read."""
    kept, found = data_set.tapes[0].findings, Findings()
    check_labels(data_set.tapes, found)
    data_set.check_reels(found)
    reported = 0
    for spans in record_spans(data_set, form, found):
        if len(found) > reported:
            reported = len(found)
            kept.add_new(found, counted=False)
        yield from spans.records()
    kept.add_new(found)


# Samples, to tell what a data set holds


def first_records(data_set: TapeDataSet, form: RecordFormat) -> list[bytes]:
    """A sample of a data set's first records. A long one is cut short."""
    return _sample(record_spans(data_set.start(_SAMPLE_BYTES, 4), form, Findings()))


def _sample(pieces: Iterator[Spans]) -> list[bytes]:
    first = next(pieces, None)
    if first is None:
        return []
    records = first.take(slice(_SAMPLE_RECORDS)).singly().take(slice(_SAMPLE_RECORDS))
    return list(records.take(slice(None), lengths=np.minimum(records.lengths, _SAMPLE_BYTES)).records())


def text_sample(data_set: TapeDataSet, form: RecordFormat) -> bytes:
    """Some bytes of a data set's records, without their descriptors."""
    blocks = data_set.parts[0].blocks
    if form.kind in ("U", "F"):
        if blocks.size <= _SAMPLE_BYTES or frames_of(data_set.tapes[0]).tracks != 7:
            return blocks.read(0, _SAMPLE_BYTES).tobytes()
        # The 6-bit codes differ in a few signs, which a file's start may lack. 120 frames are whole words of any size.
        starts = np.arange(16) * (blocks.size // 16 // 120 * 120)
        return blocks.rows(starts, _SAMPLE_BYTES // 16 // 120 * 120).tobytes()
    first = next(record_spans(data_set.start(_SAMPLE_BYTES), form, Findings()), None)
    return first.joined()[:_SAMPLE_BYTES].tobytes() if first else b""


# What the labels and the containers report


def check_labels(tapes: Sequence[TapeImage], findings: Findings) -> None:
    for tape in tapes:
        findings.extend(_from_reel(volume_of(tape).findings, tape, tapes))


def reel_findings(tapes: Sequence[TapeImage]) -> Findings:
    """What is known before any record is read: the findings of the containers and the labels."""
    findings = Findings()
    for tape in tapes:
        findings.extend(_from_reel(tape.findings, tape, tapes))
    check_labels(tapes, findings)
    return findings


def _from_reel(findings: Findings, tape: TapeImage, among: Sequence[TapeImage]) -> Iterable[Finding]:
    if len(among) == 1:
        return findings
    return (finding._replace(message=f"{finding.message} (in {tape.name})") for finding in findings)
