"""What `info` and `verify` say of a tape's records: tracks and parity, labels, and hints for unlabelled files."""

from __future__ import annotations

from collections.abc import Container, Sequence
from itertools import islice
from typing import Any

import numpy as np

from tapeio.common.findings import Findings
from tapeio.image.stream import Stream
from tapeio.image.tape_image import TapeImage
from tapeio.records import labels
from tapeio.records.datasets import TapeDataSet, data_sets
from tapeio.records.evidence import (
    common_divisor,
    detect_code,
    detect_format,
    likely_line_length,
    likely_record_length,
)
from tapeio.records.period import period_of_blocks
from tapeio.records.reading import check_labels, record_spans, text_lines_of, text_sample
from tapeio.records.recfm import RecordFormat
from tapeio.records.tracks import KEPT, STRIPPED, Frames, frames_of, has_eight_bits, parity_check
from tapeio.records.volume import DataFile, volume_of

_QUICK_PARITY_BYTES = 8 << 20
HINTED_FILES = 200
# The search for a period takes some milliseconds, which a tape of many files would multiply.
_FILES_SEARCHED = 8
_LINE_SAMPLE_BYTES = 1 << 16
_FEWEST_LINES = 10
_CODE_WORDS = {
    "cp037": "EBCDIC",
    "ascii-bit7": "ASCII (bit 7 set)",
    "bcd-709x": "709x memory BCD",
    "cdc-display": "CDC display code",
}


def describe_records(
    tape: TapeImage, findings: Findings, thorough: bool = False, archived: Container[int] = ()
) -> dict[str, Any]:
    """A JSON-ready account of a tape; docs/records.md lists its keys.

    Labels are always checked, and so is the parity of a small image. `thorough` checks every block and record.
    The tape files that are `archived` need no hints.
    """
    found = Findings()
    check_labels([tape], found)
    frames, parity = _parity(tape, found, thorough or tape.data_bytes <= _QUICK_PARITY_BYTES)
    volume = volume_of(tape)
    labelled: list[dict[str, Any]] = []
    hints: list[dict[str, Any]] = []
    sets, unlabelled = data_sets([tape]), 0
    for data_set in sets if thorough or volume.files else islice(sets, HINTED_FILES):
        data_set.check_reels(found)
        records = _count_records(data_set, found) if thorough else None
        if data_set.parts[0].headers or data_set.parts[0].trailers:
            labelled.append({**_labelled(data_set), "records": records})
        if unlabelled < HINTED_FILES and not data_set.empty and not data_set.labelled_format:
            unlabelled += 1
            if data_set.parts[0].number not in archived:
                hints.append({**_hints(data_set, frames), "records": records})
    findings.add_new(found)
    result: dict[str, Any] = {
        "tracks": frames.tracks,
        "parity": None,
        "frames": parity,
        "labels": None,
        "hints": hints,
    }
    if parity:
        result["parity"] = _parity_word(frames, parity)
    if volume.code:
        first = volume.first_label
        result["labels"] = {
            "standard": labels.STANDARD_OF_CODE[volume.code],
            "code": volume.code,
            "volume": first.as_volume() if first else None,
            "volume_labels": [label.text.rstrip() for label in volume.labels],
            "data_sets": labelled,
        }
    return result


def _parity(tape: TapeImage, findings: Findings, check_all: bool) -> tuple[Frames, dict[str, Any] | None]:
    frames, check = frames_of(tape), parity_check(tape)
    if check is None:
        return (Frames(None) if tape.loose else frames), None
    if check_all and has_eight_bits(tape):
        return Frames(9), None
    for spans in tape.blocks.spans() if check_all else ():
        check(spans, findings)
    counted = check_all and frames.parity == KEPT
    return frames, {
        "parity_bit": frames.parity,
        "checked": check_all,
        "odd_blocks": check.counts["odd"] if counted else None,
        "even_blocks": check.counts["even"] if counted else None,
        "parity_faults": check.counts["faults"] if counted else None,
        "flagged_characters": check.counts["flagged"] if check_all else None,
    }


def _parity_word(frames: Frames, parity: dict[str, Any]) -> str:
    if frames.parity == STRIPPED:
        return STRIPPED
    if parity["checked"]:
        odd, even = parity["odd_blocks"], parity["even_blocks"]
        return "mixed" if odd and even else "odd" if odd else "even"
    return "mixed" if frames.mixed else "odd" if frames.mostly_odd else "even"


def _count_records(data_set: TapeDataSet, findings: Findings) -> int:
    form = data_set.record_format()
    if form.kind == "U":
        return len(data_set.parts[0].blocks)
    found = Findings()
    count = sum(int(spans.counts.sum()) for spans in record_spans(data_set, form, found))
    findings.add_new(found)
    return count


def _labelled(data_set: TapeDataSet) -> dict[str, Any]:
    file = data_set.parts[0]
    first, form = file.label(1), file.record_format
    return {
        "number": data_set.number,
        "file": file.number,
        "name": file.name,
        "recfm": form.name if form else None,
        "lrecl": form.lrecl or None if form else None,
        "blksize": form.blksize or None if form else None,
        "blocks": len(file.blocks),
        "trailer_blocks": file.stated_blocks,
        "continues": file.continues,
        "volume_sequence": first.number(labels.VOLUME_SEQUENCE) if first else None,
        "file_sequence": first.file_sequence if first else None,
        "created": first.date(labels.CREATED) if first else None,
        "expires": first.date(labels.EXPIRES) if first else None,
        "system": first.field(labels.SYSTEM) if first else None,
        "labels": [label.text.rstrip() for label in file.headers + file.trailers],
    }


def _hints(data_set: TapeDataSet, frames: Frames) -> dict[str, Any]:
    blocks = data_set.parts[0].blocks
    form = detect_format(blocks)
    code = detect_code(text_sample(data_set, form or RecordFormat()), six_bit=frames.tracks == 7)
    if code and not form and frames.tracks != 7 and blocks.size > _LINE_SAMPLE_BYTES:
        # Binary data often opens with a header of text.
        middle = blocks.read(blocks.size // 2, _LINE_SAMPLE_BYTES // 4).tobytes()
        code = code if detect_code(middle, six_bit=False) else None
    recfm, lrecl, evidence = None, None, []
    divisor = common_divisor(blocks)
    if form:
        recfm = form.name
        evidence.append("length words add up" if blocks.loose else "descriptors add up")
    elif code and not blocks.loose and (lrecl := likely_line_length(blocks)):
        recfm = "F" if blocks.size == lrecl * len(blocks) else "FB"
        evidence.append(f"blocks are whole lines of {lrecl}")
    elif divisor:
        recfm, lrecl = "FB", likely_record_length(blocks, divisor)
        evidence.append(f"block sizes are multiples of {divisor:,}")
    if code:
        evidence.append(f"reads as {_CODE_WORDS.get(code, code.upper())} text")
    return {
        "number": data_set.number,
        "file": data_set.parts[0].number,
        "recfm": recfm,
        "lrecl": lrecl,
        "common_divisor": divisor,
        "period": None,
        "lines": None,
        "code": code,
        "evidence": evidence,
    }


def add_periods(hints: Sequence[dict[str, Any]], files: Sequence[DataFile]) -> None:
    """Add the data's own record length to the hints of the largest of these files, where nothing else gives it."""
    open_hints = {hint["file"]: hint for hint in hints if not hint["recfm"]}
    unknown = sorted(
        (file for file in files if file.number in open_hints), key=lambda file: -file.blocks.size
    )
    for file in unknown[:_FILES_SEARCHED]:
        hint, blocks = open_hints[file.number], file.blocks
        if hint["code"] and (lines := text_lines_of(blocks.after(0, _LINE_SAMPLE_BYTES), hint["code"])):
            _add_lines(hint, lines)
        elif period := period_of_blocks(blocks):
            hint["period"] = period
            evidence = f"the bytes repeat every {period:,}, the likely record length"
            # `extract` can cut only whole records out of each block.
            if any(length % period for length in blocks.length_counts()):
                evidence += "; not all are whole, so see `tapeio plot --bytes`"
            else:
                hint["recfm"], hint["lrecl"] = "F" if blocks.size == period * len(blocks) else "FB", period
            hint["evidence"].insert(0, evidence)


def _add_lines(hint: dict[str, Any], lines: Stream) -> None:
    """Tell the lengths of the first lines, if they are about alike, as those of a table are and those of prose not."""
    lengths = lines.lengths[:-1]  # the sample may end inside a line
    if len(lengths) >= _FEWEST_LINES and 2 * np.percentile(lengths, 5) > lengths.max():
        shortest, longest = hint["lines"] = [int(lengths.min()), int(lengths.max())]
        sizes = f"{shortest:,}" + (f" to {longest:,}" if longest > shortest else "")
        hint["evidence"].insert(0, f"the first lines have {sizes} characters")
