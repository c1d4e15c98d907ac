"""Logical records for users, one by one, and for data formats, as streams."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tapeio.common.arrays import Integers
from tapeio.common.findings import Finding, Findings
from tapeio.containers.items import RUN, Kind, Record
from tapeio.disk.source import Spool
from tapeio.image.stream import Stream
from tapeio.image.tape_image import ImageFile, TapeImage
from tapeio.records.datasets import TapeDataSet, choose, data_sets, file_alone
from tapeio.records.deblocking import record_spans
from tapeio.records.recfm import RecordFormat
from tapeio.records.spans import Spans
from tapeio.records.tracks import parity_check
from tapeio.records.volume import volume_of

_PEEK_BYTES = 1 << 18
_PEEK_BLOCKS = 16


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
) -> list[tuple[TapeDataSet, RecordFormat | None]]:
    """Each data set and its record format, which is None if it is empty or a loose file."""
    return [
        (each, None if each.empty or each.parts[0].blocks.loose else each.record_format(recfm, lrecl))
        for each in data_sets(tapes)
    ]


def streams_of(
    tapes: Sequence[TapeImage],
    formatted: Iterable[tuple[TapeDataSet, RecordFormat | None]],
    findings: Findings,
    peek: bool = False,
) -> list[Stream]:
    """`data_streams`, for a caller that wants them twice. `formatted` is from `with_formats`."""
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


def record_stream(
    data_set: TapeDataSet, form: RecordFormat, findings: Findings, peek: bool = False
) -> Stream:
    """A data set's records in that format. With `peek`, the stream may hold only the first ones."""
    blocks = data_set.parts[0].blocks
    if (
        len(data_set.parts) == 1
        and _blocks_are_records(blocks, form)
        and (peek or not parity_check(data_set.tapes[0]))
    ):
        return blocks.named(data_set.name)
    identity: dict[str, Any] = {"source": blocks.source, "file": blocks.file, "name": data_set.name}
    if peek:
        data_set, findings = data_set.start(_PEEK_BYTES, _PEEK_BLOCKS), Findings()
    if len(data_set.parts) == 1:
        payload, found = data_set.parts[0].blocks.payload, Findings()
        tables = []
        for spans in record_spans(data_set, form, found):
            if spans.data is not payload.array:
                break
            tables.append(_runs(spans, spans.starts))
        else:
            findings.extend(found)
            return Stream(payload, _concatenated(tables), deblocked=True, **identity)
    # Records that were joined, or that lie in several images, are copied to one place.
    spool, tables = Spool(blocks.source, limited=False), []
    for spans in record_spans(data_set, form, findings):
        sizes = spans.lengths * spans.counts
        tables.append(_runs(spans, spool.add(spans.joined()) + np.cumsum(sizes) - sizes))
    return Stream(spool.finish(), _concatenated(tables), deblocked=True, **identity)


def _blocks_are_records(blocks: Stream, form: RecordFormat) -> bool:
    if form.prefix or form.kind not in ("U", "F"):
        return False
    return form.kind == "U" or not form.lrecl or bool((blocks.runs["length"] == form.lrecl).all())


def _runs(spans: Spans, positions: Integers) -> NDArray[np.void]:
    """The records as a table of runs. Evenly spaced neighbours with the same block, length and flag make one run."""
    steps = np.diff(positions)
    same_run = (
        (np.diff(spans.blocks) == 0) & (np.diff(spans.lengths) == 0) & (spans.bad[1:] == spans.bad[:-1])
    )
    same_run &= (spans.counts[1:] == 1) & (spans.counts[:-1] == 1)
    same_run[1:] &= ~same_run[:-1] | (steps[1:] == steps[:-1])
    firsts = np.flatnonzero(np.concatenate(([True], ~same_run))[: len(spans)])
    members = np.diff(firsts, append=len(spans))
    runs = np.zeros(len(firsts), RUN)
    runs["kind"] = np.where(spans.bad[firsts], Kind.BAD_BLOCK, Kind.BLOCK)
    runs["offset"], runs["position"] = spans.offsets[firsts], positions[firsts]
    runs["length"] = spans.lengths[firsts]
    runs["count"] = members * spans.counts[firsts]
    runs["stride"] = np.where(members > 1, np.append(steps, 0)[firsts], runs["length"])
    runs["file"], runs["block"] = spans.file, spans.blocks[firsts]
    return runs


def _concatenated(tables: Iterable[NDArray[np.void]]) -> NDArray[np.void]:
    return np.concatenate([np.zeros(0, RUN), *tables])
