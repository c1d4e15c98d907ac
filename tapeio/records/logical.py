"""Logical records for users, one by one, and for data formats, as streams."""

from __future__ import annotations

from codecs import BOM_UTF8
from collections.abc import Iterable, Iterator, Sequence

from tapeio.codes.characters import code_name, text_decoder
from tapeio.common.findings import Finding, Findings
from tapeio.containers.items import Record
from tapeio.image.stream import Stream
from tapeio.image.tape_image import ImageFile, TapeImage
from tapeio.records.datasets import TapeDataSet, choose, data_sets, file_alone
from tapeio.records.deblocking import record_spans, sample_of, spans_within
from tapeio.records.line_ends import has_line_ends, line_spans
from tapeio.records.recfm import RecordFormat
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
    if peek:
        data_set, findings = data_set.start(_PEEK_BYTES, _PEEK_BLOCKS), Findings()
    return blocks.with_records(record_spans(data_set, form, findings), data_set.name)


def cut_records(stream: Stream, form: RecordFormat, findings: Findings) -> Stream:
    """Take a stream's records for blocks, and cut them into records of this format. Flags and places carry over."""
    return stream.with_records(spans_within(stream, form, findings))


def text_lines_of(stream: Stream, code: str, *, force: bool = False) -> Stream | None:
    """A record for each line, if the text has line ends of its own. With `force`, that is taken for granted."""
    code = code_name(code)
    if code in ("ascii", "utf-8"):
        # Editors on PCs put a byte-order mark before the text, and DOS a Ctrl-Z after it.
        head, tail = stream.read(0, 3).tobytes(), stream.read(stream.size - _PEEK_BYTES).tobytes()
        stream = stream.after(3 * (head == BOM_UTF8), stream.size - len(tail) + len(tail.rstrip(b"\0\x1a")))
    sample = [*map(text_decoder(code), sample_of(stream.spans()))]
    if not force and not has_line_ends(sample):
        return None
    return stream.with_records(line_spans(stream.spans(), code, sample))


def _blocks_are_records(blocks: Stream, form: RecordFormat) -> bool:
    if form.prefix or form.kind not in ("U", "F"):
        return False
    return form.kind == "U" or not form.lrecl or bool((blocks.runs["length"] == form.lrecl).all())
