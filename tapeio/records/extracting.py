"""Writing a data set's records out: back to back, as text, or between length words."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import BinaryIO, Literal

import numpy as np

from tapeio.codes.characters import SIX_BIT_CODES, byte_characters, code_name, decode_text, text_decoder
from tapeio.codes.parity import has_odd_parity
from tapeio.common.arrays import keep_freed_memory
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.limits import MAX_RECORD_BYTES
from tapeio.common.text import file_name, plural
from tapeio.containers.runs import in_chunks
from tapeio.containers.spans import Spans
from tapeio.records.datasets import TapeDataSet
from tapeio.records.evidence import card_length, detect_code, ebcdic_page, likeliest_code, likely_line_length
from tapeio.records.length_words import RARE_FORMS
from tapeio.records.reading import first_records, record_spans, text_sample
from tapeio.records.recfm import RecordFormat
from tapeio.records.spaced_cards import CARD, WORD, card_lines, has_spaced_cards
from tapeio.records.stripping import stripped_chunks
from tapeio.records.text import ASA_CHARACTERS, MACHINE_CODES, Lines, Printer, has_line_ends, line_spans
from tapeio.records.tracks import KEPT, frames_of, parity_check
from tapeio.records.volume import volume_of
from tapeio.records.writing import LONGEST_AFTER_RDW, with_length_words

EXTENSIONS = {"bytes": "bin", "text": "txt", "rdw": "rdw", "fortran": "unf"}
CARRIAGE_CHOICES = ("keep", "drop", "apply")

_PIECE_BYTES = 1 << 19
_KEPT_BYTES = 16 << 20
_MOST_STAND_INS = 0.1

Chunk = bytes | bytearray | memoryview


@dataclass(frozen=True)
class Style:
    """How records are written. `form` is a key of `EXTENSIONS`, and the rest apply to text.

    With no form, records go back to back if that loses nothing, and otherwise each after an RDW.
    """

    form: str | None = None
    code: str | None = None
    carriage: str | None = None
    strip: bool = False
    line_ends: bool | None = None
    beside_stored: bool = False


class Extraction:
    """One data set on its way out. The counts are final once `write` returns."""

    def __init__(self, data_set: TapeDataSet, form: RecordFormat, style: Style, findings: Findings) -> None:
        self.data_set, self.form, self.style = data_set, form, style
        self.code = code_name(style.code) if style.code else None
        self.records = self.bad_records = self.written = self.stand_ins = self._blocks_done = 0
        self._findings = findings

    @functools.cached_property
    def written_as(self) -> str:
        """A key of `EXTENSIONS`."""
        return self.style.form or ("rdw" if _lengths_differ(self.data_set, self.form) else "bytes")

    @property
    def file_name(self) -> str:
        return f"{file_stem(self.data_set)}.{EXTENSIONS[self.written_as]}"

    def write(self, file: BinaryIO) -> None:
        keep_freed_memory(_KEPT_BYTES)
        self.data_set.check_reels(self._findings)
        if (
            self.form.kind not in "UF"
            and not self.data_set.labelled_format
            and (self.form.kind in RARE_FORMS or self.form == self.data_set.record_format())
        ):
            message = f"no label gives the format, but the descriptors of {self.form.name} add up"
            self._findings.info(
                "format-detected", message, "took them off; --recfm U keeps them", self.data_set.place
            )
        for chunk in self._chunks():
            file.write(chunk)
            self.written += len(chunk)

    def _sound_start(self, to_ascii: bytes | None = None) -> Iterator[Chunk]:
        """The first records by the quick way, if there is one. `_pieces` goes on from where it stops."""
        blocks = self.data_set.parts[0].blocks
        if self.form.kind == "V" and not (
            self.form.prefix or blocks.loose or parity_check(self.data_set.tapes[0])
        ):
            for data, count, records in stripped_chunks(blocks, self.form.lrecl, to_ascii):
                self._blocks_done += count
                self.records += records
                yield data

    def _pieces(self) -> Iterator[Spans]:
        for spans in record_spans(self.data_set, self.form, self._findings, skip=self._blocks_done):
            self.records += int(spans.counts.sum())
            self.bad_records += int(spans.counts[spans.bad].sum())
            yield from spans.pieces(_PIECE_BYTES)

    def _chunks(self) -> Iterable[Chunk]:
        pieces = self._pieces()
        if self.written_as == "text":
            return self._text(pieces)
        if self.written_as == "bytes":
            return chain(self._sound_start(), (spans.joined().data for spans in pieces))
        return self._with_length_words(pieces)

    def _with_length_words(self, pieces: Iterable[Spans]) -> Iterator[Chunk]:
        place, split = self.data_set.place, 0
        if not self.style.form:
            action = "wrote an RDW (4 bytes, with the length) before each; --as bytes joins them"
            self._findings.info("rdw-kept", "the records differ in length", action, place)
        for spans in pieces:
            split += int(spans.counts[spans.lengths > LONGEST_AFTER_RDW].sum())
            yield with_length_words(spans, self.written_as).data
        if split and self.written_as == "rdw":
            message = f"an RDW is too small for {plural(split, 'record')} of over {LONGEST_AFTER_RDW:,} bytes"
            action = "wrote each in segments, as format VBS has them; --as fortran keeps them in one piece"
            self._findings.info("rdw-segments", message, action, place)

    def _page_by_brackets(self) -> str:
        """Look through the whole text for its EBCDIC page. Most text is the same in all, and is spared this."""
        texts = (spans.joined() for spans in record_spans(self.data_set, self.form, Findings()))
        pieces = (text[at : at + _PIECE_BYTES] for text in texts for at in range(0, len(text), _PIECE_BYTES))
        self.code = page = ebcdic_page(piece.tobytes() for piece in pieces)
        if page != "cp037":
            message = f"the text has its brackets where {page} has them"
            self._findings.info("code-detected", message, "read it so; --code overrides", self.data_set.place)
        return page

    def _text(self, pieces: Iterable[Spans]) -> Iterator[Chunk]:
        self.code = code = self.code or text_code(self.data_set, self.form, self._findings)
        lines = Lines(code, self._page_by_brackets if code == "cp037" and not self.style.code else None)
        sample = [*map(text_decoder(code), first_records(self.data_set, self.form))]
        has_own = self.style.line_ends
        if has_own is None and (has_own := not self.form.control and has_line_ends(sample)):
            action = "ended the lines there, not with each record; --no-line-ends overrides"
            self._findings.info(
                "line-ends-detected", "the text has line ends of its own", action, self.data_set.place
            )
        if has_own:
            if code.startswith(("utf-16", "utf-32")):  # a line end is no single byte there
                pieces, code, lines = _as_utf8(pieces, code), "utf-8", Lines("utf-8")
            yield from (self._stripped(lines(spans)) for spans in line_spans(pieces, code, sample))
        else:
            pieces = self._cut_cards(pieces)
            if lines.to_ascii and not (self.form.control or self.style.carriage or self.style.strip):
                yield from self._sound_start(lines.to_ascii)
            yield from self._line_for_each_record(pieces, code, lines)
        self.stand_ins = lines.stand_ins
        if lines.stand_ins:
            message = f"{plural(lines.stand_ins, 'byte')} cannot be shown as text in {self.code}"
            remedy = (
                ", and kept the stored form too"
                if self.style.beside_stored
                else "; extract without --text to keep them"
            )
            action = f"wrote a stand-in for each{remedy}"
            self._findings.warning("not-text", message, action, self.data_set.place)

    def _line_for_each_record(self, pieces: Iterable[Spans], code: str, lines: Lines) -> Iterator[Chunk]:
        printer, control = Printer(), None
        for spans in pieces:
            if spans.lengths.max() > MAX_RECORD_BYTES:
                raise TapeError(f"the record at {spans.place(0)} is too long for a line; give --lrecl")
            if control is None:
                control = self._control(spans, code)
            # A machine code is no character, so it has no place in a line.
            carriage = self.style.carriage or ("drop" if control == "M" else "keep")
            if not control or carriage == "keep":
                yield self._stripped(lines(spans))
                continue
            controls, spans = _split_first_bytes(spans)
            text = self._stripped(lines(spans))
            if carriage == "drop":
                yield text
            elif control == "M":
                yield printer.machine(controls, bytes(text).split(b"\n")[:-1])
            else:
                yield printer.asa(_characters(controls, code), bytes(text).split(b"\n")[:-1])
        yield printer.finish()

    def _stripped(self, text: Chunk) -> Chunk:
        if not self.style.strip:
            return text
        return b"\n".join([line.rstrip(b" ") for line in bytes(text).split(b"\n")])

    def _control(self, first: Spans, code: str) -> str:
        """The kind of carriage control: A, M or none. Some real labels say M where the records have A."""
        if not self.form.control and self.style.carriage in ("drop", "apply"):
            message = f"the format {self.form.name} has no carriage control"
            action = "left the first column alone; give --recfm with A or M if it has"
            self._findings.warning("option-unused", message, action, self.data_set.place)
        if self.form.control != "M":
            return self.form.control
        controls = _split_first_bytes(first)[0]
        as_asa = sum(character in ASA_CHARACTERS for character in _characters(controls, code))
        if as_asa <= sum(control in MACHINE_CODES for control in controls):
            return "M"
        message = "the format says machine carriage control, but the records start with ASA characters"
        self._findings.info("carriage-control-is-asa", message, "read them as ASA", self.data_set.place)
        return "A"

    def _cut_cards(self, pieces: Iterable[Spans]) -> Iterable[Spans]:
        """If nothing gives the record length, and the blocks plainly hold cards, make these the records."""
        blocks, place = self.data_set.parts[0].blocks, self.data_set.place
        if self.form.kind != "U" or self.form.given or self.data_set.labelled_format:
            return pieces
        if lrecl := card_length(blocks):
            self.form = replace(self.form, kind="F", blocked=True, lrecl=lrecl)
            message = f"no label gives the record length, but the text stands in columns of {lrecl}"
            action = f"wrote a line for each {lrecl} characters; --recfm U keeps the blocks whole"
            self._findings.info("format-detected", message, action, place)
        elif has_spaced_cards(blocks):
            message = (
                f"the blocks hold cards of {CARD} characters, with {WORD} more before, between and after them"
            )
            action = "wrote a line for each card, with those beside it; --recfm U keeps the blocks whole"
            self._findings.info("format-detected", message, action, place)
            return map(card_lines, pieces)
        elif (lrecl := likely_line_length(blocks)) and blocks.size > lrecl * len(blocks):
            message = f"no label gives the record length, and every block is a multiple of {lrecl}"
            action = f"wrote a line for each block; try --lrecl {lrecl}"
            self._findings.info("record-length-unknown", message, action, place)
        return pieces


def file_stem(data_set: TapeDataSet) -> str:
    """It starts with the data set's number, so no label can make two names the same."""
    return f"{data_set.number:04d}_{file_name(data_set.name or '', f'file{data_set.parts[0].number}')}"


def _lengths_differ(data_set: TapeDataSet, form: RecordFormat) -> bool:
    """Would the records' bounds be lost if they were joined? Format U may end in a short block."""
    if form.kind == "F" and form.lrecl:
        return False
    if form.kind in ("U", "F"):
        first = last = others = 0
        for runs in (runs for part in data_set.parts for runs in in_chunks(part.blocks.runs)):
            if len(lengths := runs["length"][runs["length"] > 0]):
                first, last = first or int(lengths[0]), int(lengths[-1])
                others += int(runs["count"][runs["length"] > 0][lengths != first].sum())
                if others > 1:
                    break
        return others > (last < first)
    seen: set[int] = set()
    for spans in record_spans(data_set, form, Findings()):
        lengths = spans.lengths[~spans.bad | (spans.lengths > 0)]
        seen.update((int(lengths.min()), int(lengths.max())) if len(lengths) else ())
        if len(seen) > 1 or 0 in seen:
            return True
    return False


def text_verdict(data_set: TapeDataSet, code: str | None = None) -> Literal["text", "mostly"] | None:
    """Whether a data set reads as text. "mostly" means that the text may lose something, so keep the bytes too."""
    form, frames = data_set.record_format(), frames_of(data_set.tapes[0])
    if not detect_code(sample := text_sample(data_set, form), frames.tracks == 7):
        return None
    trial = Extraction(data_set, form, Style("text", code), Findings())
    with open(os.devnull, "wb") as nowhere:
        trial.write(nowhere)
    if trial.code in SIX_BIT_CODES:
        # Any six bits are a character, so only even parity, the drive's own mode for text, rules out binary words.
        return "text" if frames.parity == KEPT and not has_odd_parity(sample).any() else "mostly"
    if not trial.stand_ins:
        return "text"
    # A stand-in takes three bytes.
    return "mostly" if trial.stand_ins < _MOST_STAND_INS * (trial.written - 2 * trial.stand_ins) else None


def text_code(data_set: TapeDataSet, form: RecordFormat, findings: Findings) -> str:
    """The code in which the first records read as text; failing that the labels', or the likeliest."""
    tape = data_set.tapes[0]
    sample, six_bit = text_sample(data_set, form), frames_of(tape).tracks == 7
    of_labels = volume_of(tape).code
    shown = detect_code(sample, six_bit)
    code = shown or of_labels or likeliest_code(sample, six_bit)
    if sample and not shown and not of_labels:
        action = f"fell back on {code}; --code names another"
        findings.info("code-assumed", "the records do not read as text in any code", action, data_set.place)
    elif code != of_labels and sample:
        findings.info(
            "code-detected", f"the text seems to be in {code}", "read it so; --code overrides", data_set.place
        )
    # UTF-8 reads all ASCII alike, and what lies beyond the sample may need it.
    return "utf-8" if code == "ascii" else code


def _as_utf8(pieces: Iterable[Spans], code: str) -> Iterator[Spans]:
    decode = text_decoder(code)
    for records in map(Spans.singly, pieces):
        texts = [decode(record).encode() for record in records.records()]
        lengths = np.array(list(map(len, texts)), np.int64)
        yield records.take(slice(None), lengths=lengths).with_bytes(np.frombuffer(b"".join(texts), np.uint8))


def _split_first_bytes(spans: Spans) -> tuple[bytes, Spans]:
    """The first byte of each record, 0xFF for an empty one, and the records without it."""
    records = spans.singly()
    filled = records.lengths > 0
    firsts = np.full(len(records), 0xFF, np.uint8)
    firsts[filled] = records.data[records.starts[filled]]
    rest = records.take(slice(None), starts=records.starts + filled, lengths=records.lengths - filled)
    return firsts.tobytes(), rest


def _characters(controls: bytes, code: str) -> str:
    return decode_text(controls, code if byte_characters(code) else "ascii")
