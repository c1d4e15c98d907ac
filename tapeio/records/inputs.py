"""Reading a disk file as the records for a new tape: by lines, in pieces of one size, or by its length words."""

from __future__ import annotations

import contextlib
import functools
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, repeat
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tapeio.codes.characters import SIX_BIT_CODES, UnencodableError, byte_characters, code_name, encode_text
from tapeio.codes.parity import Parity
from tapeio.common.arrays import Integers
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.containers.index import IndexBuilder
from tapeio.containers.items import Kind
from tapeio.disk.saved_text import text_lines, text_pieces
from tapeio.disk.source import CHUNK_BYTES, Source, open_source
from tapeio.image.tape_image import LOOSE, TapeImage
from tapeio.records import labels
from tapeio.records.datasets import file_alone
from tapeio.records.reading import record_spans
from tapeio.records.recfm import RecordFormat
from tapeio.records.text import ASA_CHARACTERS, asa_lines, machine_lines
from tapeio.records.writing import LABEL_CODES, JoinedRecords, NewFile, format_for, longest_record

FORMS = ("bytes", "text", "rdw", "fortran")


@dataclass(frozen=True)
class FileOptions:
    """What a user says of one file. `form` is one of `FORMS`; the rest take their usual values if left out."""

    form: str = "bytes"
    recfm: str | None = None
    lrecl: int = 0
    blksize: int = 0
    code: str | None = None
    encoding: str | None = None
    parity: str | None = None
    name: str | None = None
    add_carriage: bool = False


def new_file(
    source: str | os.PathLike[str] | BinaryIO, options: FileOptions, standard: str | None
) -> NewFile:
    """A disk file as a file for a tape with labels of that standard. It is read when the tape is written."""
    recfm = options.recfm or _usual_format(options, standard)
    in_ascii = RecordFormat.parse(recfm).kind in ("D", "S")
    code = code_name(options.code or LABEL_CODES.get(standard or "", "ascii" if in_ascii else "cp037"))
    six_bit = options.form == "text" and code in SIX_BIT_CODES
    if options.form == "text" and not six_bit and (options.parity in ("odd", "even") or standard == "bcd"):
        raise TapeError(f"text in {code} does not fit 7 tracks; give a 6-bit code, such as --code bcd")
    usual: Parity = "even" if six_bit and code in ("bcd", "bcd-commercial") else "odd"
    parities: dict[str | None, Parity] = {"odd": "odd", "even": "even"}
    if six_bit or standard == "bcd":
        parities[None] = usual
    path = (
        os.fspath(source) if isinstance(source, str | os.PathLike) else str(getattr(source, "name", "file"))
    )
    name = options.name or (_data_set_name(path) if standard else path)
    file = NewFile((), recfm, options.lrecl, options.blksize, name, parities.get(options.parity))
    form = format_for(file, standard)
    if options.add_carriage and options.form == "text" and not form.control:
        raise TapeError(f"the format {form.name} has no carriage control to add; give --recfm {form.name}A")
    kind = JoinedRecords if options.form == "text" and _joins_lines(form) else chain
    return replace(file, records=kind.from_iterable(_batches(source, options, form, code)))


def _joins_lines(form: RecordFormat) -> bool:
    """Can lines go to the tape as `JoinedRecords`? With ANSI labels, each must be told from padding."""
    return form.kind == "F" and not form.ansi


def _usual_format(options: FileOptions, standard: str | None) -> str:
    if options.form in ("rdw", "fortran"):
        return "S" if standard == labels.ANSI else "VBS"
    return "FB" if options.form == "text" or options.lrecl else "U"


def _batches(
    file: str | os.PathLike[str] | BinaryIO, options: FileOptions, form: RecordFormat, code: str
) -> Iterator[Iterable[bytes]]:
    source = open_source(file)
    if options.form == "text":
        yield from _line_batches(source, form, code, options)
    elif options.form == "bytes":
        yield _byte_records(source, form)
    else:
        yield _length_word_records(source, options.form)


def _data_set_name(path: str) -> str:
    """A name that any label can hold, from a file's."""
    name = re.sub(r"[^A-Z0-9.$-]+", "-", Path(path).name.upper())
    return name[labels.NAME.start - labels.NAME.stop :].lstrip(".-")


def _byte_records(source: Source, form: RecordFormat) -> Iterator[bytes]:
    """The bytes, cut into the longest records that the format takes."""
    size = longest_record(form) if form.lrecl or form.kind == "U" else form.blksize
    if form.kind == "F" and source.size % size:
        raise TapeError(
            f"{source.name} has {source.size:,} bytes, which is no whole number of {size:,}-byte records; "
            "change --lrecl, give --recfm U, or give --text if it is text"
        )
    for start in range(0, source.size, size):
        yield source.read(start, start + size)


def _length_word_records(source: Source, words: str) -> Iterator[bytes]:
    """The records of a file with RDWs ("rdw") or Fortran length words ("fortran"). Damage is refused."""
    if not source.size:
        return
    index, findings = IndexBuilder(source.name), Findings()
    index.add(Kind.BLOCK, 0, 0, source.size)
    data_set = file_alone(TapeImage(source, index.finish(LOOSE, source)), 1)
    for spans in record_spans(data_set, RecordFormat.parse(words), findings):
        if findings.has_errors:
            raise TapeError(
                f"cannot read {source.name} as {words} records: at offset {findings[0].offset}, "
                f"{findings[0].message}; check --as, or salvage it with `tapeio extract`"
            )
        yield from spans.records()


def _line_batches(
    source: Source, form: RecordFormat, code: str, options: FileOptions
) -> Iterator[Iterable[bytes]]:
    """A record for each line. Format F is filled out with blanks."""
    longest, blank = longest_record(form), encode_text(" ", code)
    if len(blank) != 1:
        raise TapeError(
            f"records cannot be filled out in the code {code}; give a code with one byte for a blank"
        )
    # Short lines are filled out with blanks. In format U an empty line becomes one, since no block can be empty.
    shortest = {"F": longest, "U": 1}.get(form.kind, 0)
    if form.control == "M":
        coded = machine_lines(text_lines(source, options.encoding))
        yield _line_records(
            ((at, bytes([move]), line) for at, move, line in coded), source, form, code, shortest
        )
        return
    done = 0
    for piece in text_pieces(source, options.encoding):
        piece, is_sound = piece.removesuffix("\n"), True
        if form.control:
            own = piece.split("\n")
            own = list(asa_lines(own)) if options.add_carriage else [line or " " for line in own]
            piece, is_sound = "\n".join(own), {line[0] for line in own} <= set(ASA_CHARACTERS)
        data, line_end = _encoded_lines(piece + "\n", code) if is_sound else (b"", b"\n")
        ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord(line_end))
        lengths = np.diff(ends, prepend=-1) - 1
        if not data or lengths.max() > longest:
            lines = ((number, b"", line) for number, line in enumerate(piece.split("\n"), done + 1))
            yield _line_records(lines, source, form, code, shortest)
        elif _joins_lines(form):
            yield _filled_out(data, ends - lengths, lengths, longest, ord(blank))
        else:
            yield map(bytes.ljust, data.split(line_end)[:-1], repeat(shortest), repeat(blank))
        done += len(ends) or piece.count("\n") + 1


def _filled_out(data: bytes, starts: Integers, lengths: Integers, width: int, blank: int) -> Iterator[bytes]:
    """Lines filled out with blanks to one width, many to a piece.

    Each row takes `width` bytes from its line's start, and a mask clears those past the line's end. XOR with the blank,
    before and after, turns those zeros into blanks.
    """
    windows = sliding_window_view(np.frombuffer(data + bytes(width), np.uint8) ^ blank, width)
    masks = sliding_window_view(np.repeat(np.array([0xFF, 0], np.uint8), width), width)
    step = max(1, CHUNK_BYTES // 4 // width)
    for at in range(0, len(starts), step):
        rows = windows[starts[at : at + step]]
        rows &= masks[width - lengths[at : at + step]]
        rows ^= blank
        yield rows.tobytes()


def _encoded_lines(text: str, code: str) -> tuple[bytes, bytes]:
    """Encode many lines at once, and give the byte that ends each. If that cannot be done, the data is empty."""
    characters = byte_characters(code)
    if characters and text.isascii():
        table, unknown = _from_ascii(code)
        data = text.encode().translate(table, unknown)
        return data * (len(data) == len(text)), table[10:11]
    if characters or code == "utf-8":
        with contextlib.suppress(UnencodableError):
            return encode_text(text, code), encode_text("\n", code)
    return b"", b"\n"


@functools.cache
def _from_ascii(code: str) -> tuple[bytes, bytes]:
    """A table from ASCII to the code, and the characters that it lacks. In 6-bit codes a line end becomes 0xFF."""
    table, unknown = bytearray(b"\xff" * 256), bytearray()
    for byte in range(0x80):
        try:
            table[byte] = encode_text(chr(byte), code)[0]
        except UnencodableError:
            unknown += bytes([byte]) * (chr(byte) != "\n")
    return bytes(table), bytes(unknown)


def _line_records(
    lines: Iterable[tuple[int, bytes, str]], source: Source, form: RecordFormat, code: str, shortest: int
) -> Iterator[bytes]:
    """Encode numbered lines one by one, so that an error can name its line."""
    longest, blank = longest_record(form), encode_text(" ", code)
    for number, control, line in lines:
        try:
            record = control + _encoded(line, code)
        except UnencodableError as error:
            raise TapeError(
                f"line {number:,} of {source.name}, column {error.position + 1:,}: {error}"
            ) from None
        if form.control == "A" and line[0] not in ASA_CHARACTERS:
            raise TapeError(
                f"line {number:,} of {source.name} starts with {line[0]!r}, which is no ASA control character; "
                "give --add-carriage if the text has none"
            )
        # In format F, blanks past the end are only more of its own filling.
        if len(record) > longest and (form.kind != "F" or record[longest:].strip(blank)):
            raise TapeError(
                f"line {number:,} of {source.name} is too long: it takes {len(record):,} bytes, and a record of "
                f"format {form} holds {longest:,}; shorten it, or raise {'--lrecl' if form.lrecl else '--blksize'}"
            )
        yield record[:longest].ljust(shortest, blank)


def _encoded(line: str, code: str) -> bytes:
    try:
        return encode_text(line, code)
    except UnencodableError:
        # A Mac saves an accent apart from its letter.
        return encode_text(unicodedata.normalize("NFC", line), code)
