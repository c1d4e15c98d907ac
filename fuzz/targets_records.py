"""Targets for labels, blocking, length words and text."""

from __future__ import annotations

import io
import struct
from pathlib import Path

import tapeio
from fuzz.base import image
from tapeio.common.findings import Findings
from tapeio.containers.spans import spans_of_items
from tapeio.decoding.opening import open_tape
from tapeio.disk.saved_text import text_lines
from tapeio.disk.source import Source
from tapeio.image.tape_image import TapeImage
from tapeio.inspection.records import describe_records
from tapeio.records.datasets import data_sets
from tapeio.records.extracting import Extraction, Style
from tapeio.records.fortran_blockings import COS, VMS_SEGMENTED, cos_blocked, vms_segmented
from tapeio.records.length_words import RARE_FORMS
from tapeio.records.period import record_period
from tapeio.records.reading import record_stream
from tapeio.records.recfm import LOOSE_KINDS, RecordFormat
from tapeio.records.writing import NewFile, tape_items, with_length_words

_FORMATS = ("F", "FB", "FBA", "V", "VB", "VBM", "VS", "VBS", "U", "D", "S", "RDW", "FORTRAN")
_LINES = [b"\x40\xc8\xc5\xd3\xd3\xd6 line" + bytes([240 + n]) * n * 3 for n in range(10)]
_LENGTH_WORDS = {
    "RDW": ">H2x",
    "RDW-LE": "<H2x",
    "RDW-REVERSED": "<2xH",
    "LEN4-BE": ">I",
    "LEN2-BE": ">H",
    "LEN2-LE": "<H",
}
_TEXT_CODES = (None, "ascii", "cp037", "utf-8")


def _labels(data: bytes) -> None:
    _extract(tapeio.open(io.BytesIO(data), "simh"))


def _extract(tape: TapeImage) -> None:
    describe_records(tape, Findings(), thorough=True)
    for data_set in data_sets([tape]):
        extraction = Extraction(
            data_set, data_set.record_format(), Style("text", carriage="apply"), Findings()
        )
        assert Path(extraction.file_name).name == extraction.file_name
        extraction.write(io.BytesIO())


def _label_seeds() -> list[bytes]:
    cards = [line.ljust(40, b"\x40") for line in _LINES]
    files = {
        "ibm": [NewFile(cards, "FBA", 40, 120, "CARDS"), NewFile(_LINES, "VBS", 0, 60, "SPANNED")],
        "ansi": [NewFile(_LINES, "D", 0, 120, "LINES"), NewFile(_LINES, "S", 0, 60, "SPANNED")],
        "bcd": [NewFile([bytes(range(1, 41))] * 4, "FB", 40, 80, "CARDS", "even")],
    }
    return [image(tape_items(each, labels)) for labels, each in files.items()]


def _dd_copy(data: bytes) -> None:
    """The first byte is the block size, or 0 for none."""
    tape = open_tape(io.BytesIO(data[1:]), block_size=int.from_bytes(data[:1]) or None)
    assert tape.container != "raw" or b"".join(tape.blocks) == data[1:] or tape.findings.has_errors
    _extract(tape)


def _dd_seeds() -> list[bytes]:
    copies = [b"".join(tapeio.open(io.BytesIO(seed)).blocks) for seed in _label_seeds()]
    return [bytes([size]) + copy for copy in copies for size in (0, 120)]


def _blocking(data: bytes) -> None:
    """The first byte picks the record format. `extract` has quick ways, which must give the same bytes."""
    recfm = _FORMATS[data[0] % len(_FORMATS)] if data else "U"
    tape = tapeio.open(io.BytesIO(data[1:]), "loose" if recfm in ("RDW", "FORTRAN") else "simh")
    describe_records(tape, Findings(), thorough=True)
    for data_set in data_sets([tape]):
        form = data_set.record_format(recfm, 40 if recfm.startswith("F") and recfm != "FORTRAN" else None)
        records = b"".join(record_stream(data_set, form, Findings()))
        Extraction(data_set, form, Style("bytes"), Findings()).write(extracted := io.BytesIO())
        assert extracted.getvalue() == records and len(records) <= tape.data_bytes


def _blocking_seeds() -> list[bytes]:
    seeds = []
    for number, recfm in enumerate(_FORMATS):
        if recfm in ("RDW", "FORTRAN"):
            data = with_length_words(next(spans_of_items(_LINES)), recfm.lower()).tobytes()
        elif recfm.startswith("F"):
            cards = [line.ljust(40) for line in _LINES]
            data = image(tape_items([NewFile(cards, recfm, 40, 40 if recfm == "F" else 120)]))
        else:
            data = image(tape_items([NewFile(_LINES, recfm, 0, 64)]))
        seeds.append(bytes([number]) + data)
    # The quickest way is taken only for many blocks that are not short.
    many = image(tape_items([NewFile([*_LINES, b"a", b"bc"] * 9, "VB", 0, 200)]))
    return [*seeds, bytes([_FORMATS.index("VB")]) + many]


def _length_words(data: bytes) -> None:
    """The first byte picks a form of length word, or with its top bit leaves the form to be detected."""
    choice = int.from_bytes(data[:1])
    for file in tapeio.open(io.BytesIO(data[1:]), "loose").files:
        records = file.records(None if choice & 0x80 else LOOSE_KINDS[choice % len(LOOSE_KINDS)])
        assert sum(map(len, records)) <= file.data_bytes


def _with_word(form: str, record: bytes) -> bytes:
    name = form.removesuffix("-EXCL")
    if name == "LEN2-VMS":
        return struct.pack("<H", len(record)) + record + bytes(len(record) % 2)
    length = len(record) + (2 if name.startswith("LEN2") else 4) * (name == form)
    if name.startswith("DIGITS"):
        return f"{length:04}".encode("cp037" if name.endswith("EBCDIC") else "ascii") + record
    return struct.pack(_LENGTH_WORDS[name], length) + record


def _length_word_seeds() -> list[bytes]:
    seeds = []
    for form in RARE_FORMS:
        outer, _, inner = form.rpartition("/")
        records = [_with_word(inner, line) for line in _LINES]
        if outer:
            records = [_with_word(outer, b"".join(records[at : at + 4])) for at in range(0, len(records), 4)]
        seeds += [bytes([choice]) + b"".join(records) for choice in (LOOSE_KINDS.index(form), 0x80)]
    return seeds


def _fortran_blockings(data: bytes) -> None:
    """The first byte picks the blocking, or leaves it to be detected."""
    recfm = (COS, VMS_SEGMENTED, None)[int.from_bytes(data[:1]) % 3]
    for file in tapeio.open(io.BytesIO(data[1:]), "loose").files:
        assert sum(map(len, file.records(recfm))) <= file.data_bytes
        assert (record_period(file.blocks) or 0) <= file.data_bytes


def _fortran_blocking_seeds() -> list[bytes]:
    records = [*_LINES, b"", bytes(range(250)) * 20, b"last"]
    cos = cos_blocked(records)
    vms = b"".join(_with_word("LEN2-VMS", segment) for segment in vms_segmented(records))
    return [b"\0" + cos, b"\1" + vms, b"\2" + cos, b"\2" + vms]


def _line_ends(data: bytes) -> None:
    """The first byte picks the code and the style, and the second is the block size."""
    choice, size = data[:2].ljust(2, b"\0")
    code, strip, forced = _TEXT_CODES[choice % len(_TEXT_CODES)], bool(choice & 0x40), choice > 0x7F or None
    tape = tapeio.open(io.BytesIO(data[2:]), block_size=size + 1)
    for data_set in data_sets([tape]):
        style = Style("text", code, strip=strip, line_ends=forced)
        Extraction(data_set, RecordFormat(), style, Findings()).write(text := io.BytesIO())
        text.getvalue().decode("utf-8")


def _line_end_seeds() -> list[bytes]:
    lines = ["A line  ", "", "one that runs on into the next block, é", "\fover\rprinted"] * 2
    return [
        bytes([number, 31]) + "".join(line + end for line in lines).encode(code or "ascii", "replace")
        for number, code in enumerate(_TEXT_CODES)
        for end in ("\n", "\r\n\0\0", "\r", "\x85")
    ]


def _text(data: bytes) -> None:
    assert not any("\n" in line for line in text_lines(Source(data, "cards.txt")))


def _text_seeds() -> list[bytes]:
    return ["één\r\ntwo\fthree\n".encode(code) for code in ("utf-8", "utf-8-sig", "utf-16", "utf-32")]


TARGETS = {
    "labels": (_labels, _label_seeds),
    "dd-copy": (_dd_copy, _dd_seeds),
    "blocking": (_blocking, _blocking_seeds),
    "length-words": (_length_words, _length_word_seeds),
    "fortran-blockings": (_fortran_blockings, _fortran_blocking_seeds),
    "line-ends": (_line_ends, _line_end_seeds),
    "text": (_text, _text_seeds),
}
