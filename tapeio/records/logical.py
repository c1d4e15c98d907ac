"""Logical records for users, one by one, and for data formats, as streams."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tapeio.common.arrays import Integers
from tapeio.common.findings import Finding, Findings, Place
from tapeio.common.limits import MAX_FINDINGS_PER_CODE
from tapeio.containers.items import RUN, Kind, Record
from tapeio.disk.source import Spool
from tapeio.image.stream import Stream
from tapeio.image.tape_image import ImageFile, TapeImage
from tapeio.records.datasets import DataSet, choose, data_sets, file_alone
from tapeio.records.deblocking import record_batches
from tapeio.records.recfm import RecordFormat
from tapeio.records.spans import Batch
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
    """The records of the data set of that name or number (from 1), on one reel or continued over several."""
    data_set = next(choose([tapes] if isinstance(tapes, TapeImage) else tapes, dataset=str(dataset)))
    return _records(data_set, data_set.record_format(recfm, lrecl))


def _records(data_set: DataSet, form: RecordFormat) -> Iterator[Record]:
    """The records of a data set. Findings go to its first reel, once however often it is read."""
    kept, found = data_set.tapes[0].findings, Findings()
    check_labels(data_set.tapes, found)
    data_set.check_reels(found)
    reported = 0
    for batch in record_batches(data_set, form, found, parity_check(data_set.tapes[0])):
        if len(found) > reported:
            reported = len(found)
            add_new(kept, found, counted=False)
        yield from batch.records()
    add_new(kept, found)


def data_streams(tapes: Sequence[TapeImage], findings: Findings, peek: bool = False) -> list[Stream]:
    """A stream of records for each data set that is not empty. With `peek`, a stream may hold only the start."""
    found = Findings()
    check_labels(tapes, found)
    streams = []
    for data_set in data_sets(tapes):
        data_set.check_reels(found)
        if not data_set.empty:
            streams.append(_stream(data_set, found, peek))
    add_new(findings, found)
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


def add_new(findings: Findings, found: Findings, *, counted: bool = True) -> None:
    """Add the findings that an earlier pass over the same blocks has not; with `counted`, the unlisted ones too."""
    known = set(findings)
    for finding in found._kept:
        if finding not in known and (
            counted or findings._seen[finding.severity, finding.code] < MAX_FINDINGS_PER_CODE
        ):
            findings.add(finding)
    for (severity, code), count in found._omitted.items() if counted else ():
        findings.omit(severity, code, count - findings._omitted[severity, code])


class _RecordStream(Stream):
    """A stream in which each run lies within one block, so that its records share a place."""

    def named(self, name: str | None) -> Stream:
        return _RecordStream(self._payload, self._runs, source=self.source, file=self.file, name=name)

    def _record(self, run: tuple[int, ...], index: int) -> Record:
        record = super()._record(run, index)
        record.offset, record.block = run[1], run[8]
        return record

    def block_numbers(self, positions: ArrayLike) -> Integers:
        return np.asarray(self._locate(np.asarray(positions, np.int64))[0]["block"])

    def place(self, position: int = 0) -> Place:
        if not self.size:
            return Place(file=self.file)
        run = self._locate(np.array([position], np.int64))[0][0]
        return Place(int(run["offset"]), int(run["file"]), int(run["block"]))


def _stream(data_set: DataSet, findings: Findings, peek: bool) -> Stream:
    blocks = data_set.parts[0].blocks
    if blocks.loose:
        return blocks
    form = data_set.record_format()
    if len(data_set.parts) == 1 and _blocks_are_records(blocks, form):
        return blocks.named(data_set.name)
    identity: dict[str, Any] = {"source": blocks.source, "file": blocks.file, "name": data_set.name}
    if peek:
        data_set, findings = data_set.start(_PEEK_BYTES, _PEEK_BLOCKS), Findings()
    if len(data_set.parts) == 1:
        payload, found = data_set.parts[0].blocks._open_payload(), Findings()
        tables = []
        for batch in record_batches(data_set, form, found):
            if batch.data is not payload.array:
                break
            tables.append(_runs(batch, batch.starts))
        else:
            findings.extend(found)
            return _RecordStream(payload, _concatenated(tables), **identity)
    # Records that were joined, or that lie in several images, are copied to one place.
    spool, tables = Spool(blocks.source, limited=False), []
    for batch in record_batches(data_set, form, findings):
        sizes = batch.lengths * batch.counts
        tables.append(_runs(batch, spool.add(batch.joined()) + np.cumsum(sizes) - sizes))
    return _RecordStream(spool.finish(), _concatenated(tables), **identity)


def _blocks_are_records(blocks: Stream, form: RecordFormat) -> bool:
    if form.prefix or form.kind not in ("U", "F"):
        return False
    return form.kind == "U" or not form.lrecl or bool((blocks._runs["length"] == form.lrecl).all())


def _runs(batch: Batch, positions: Integers) -> NDArray[np.void]:
    """A batch as runs: neighbours of one block, one length and one flag, evenly spaced, make a single run."""
    steps = np.diff(positions)
    alike = (np.diff(batch.blocks) == 0) & (np.diff(batch.lengths) == 0) & (batch.bad[1:] == batch.bad[:-1])
    alike &= (batch.counts[1:] == 1) & (batch.counts[:-1] == 1)
    alike[1:] &= ~alike[:-1] | (steps[1:] == steps[:-1])
    firsts = np.flatnonzero(np.concatenate(([True], ~alike))[: len(batch)])
    entries = np.diff(firsts, append=len(batch))
    runs = np.zeros(len(firsts), RUN)
    runs["kind"] = np.where(batch.bad[firsts], Kind.BAD_BLOCK, Kind.BLOCK)
    runs["offset"], runs["position"], runs["length"] = (
        batch.offsets[firsts],
        positions[firsts],
        batch.lengths[firsts],
    )
    runs["count"] = entries * batch.counts[firsts]
    runs["stride"] = np.where(entries > 1, np.append(steps, 0)[firsts], runs["length"])
    runs["file"], runs["block"] = batch.file, batch.blocks[firsts]
    return runs


def _concatenated(tables: Iterable[NDArray[np.void]]) -> NDArray[np.void]:
    return np.concatenate([np.zeros(0, RUN), *tables])
