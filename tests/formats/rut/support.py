"""RUT records made with `struct` from the guide's tables, so that the tests owe nothing to the writers."""

import io
import struct
from typing import NamedTuple

import tapeio
from tapeio.decoding.contents import Contents


class TapeKind(NamedTuple):
    size: int
    per_block: int
    first: int
    data: int
    last: int
    trailer: int
    time_word: int
    seconds: int
    header: str


# The two headers printed in sections 5.1 and 6.1, set in the columns of table 5.1.
HEADER_S = (
    " NIMBUS-7 NOPS SPEC NO T634111 SQ NO FD00305-1 SBUV SACC TO IPD "
    " START 1978 330 005747 TO 1999 365 002400 GEN 1981  79 001704 "
)
HEADER_T = (
    " NIMBUS-7 NOPS SPEC NO T634121 SQ NO FJ00336-2 TOMS SACC TO IPD "
    " START 1978 304 0 10 110 TO 1999 365 002400 GEN 1981 80 132020"
)
SBUV_TAPE = TapeKind(720, 20, 1, 10, 51, 56, 6, 32, HEADER_S)
TOMS_TAPE = TapeKind(2664, 6, 2, 14, 52, 57, 7, 16, HEADER_T)


def set_words(record, word, form, *values):
    """Words count from 1, as in the guide."""
    struct.pack_into(">" + form, record, 4 * (word - 1), *values)
    return record


def record(kind, record_id, orbit=453, day=330):
    return set_words(bytearray(kind.size), 1, "IHH", record_id << 8, orbit, day)


def first(kind, year=78, **head):
    return set_words(record(kind, kind.first, **head), 17, "i", year)


def data(kind, seconds=3600, record_id=None, **head):
    return set_words(record(kind, record_id or kind.data, **head), kind.time_word, "i", seconds)


def run_of(kind, count, **head):
    return [data(kind, 3600 + kind.seconds * index, **head) for index in range(count)]


def blocks(kind, records, opening=None, closing=None, pad_with_zeros=False, **head):
    """An orbit file: the first record, these, and last records to the end of the block after."""
    records = [opening or first(kind, **head), *records]
    counted = len(records)
    last = closing or record(kind, kind.last, **head)
    records.append(bytearray(last))
    while len(records) % kind.per_block:
        records.append(bytearray(kind.size if pad_with_zeros else last))
    records += [bytearray(last) for _ in range(kind.per_block)]
    for index, each in enumerate(records):
        if each[2] or index < counted:
            in_last_block = index >= len(records) - kind.per_block
            set_words(
                each, 1, "I", (index // kind.per_block + 1) << 20 | in_last_block << 15 | (each[2] & 63) << 8
            )
            set_words(each, 3, "h", index + 1 if index < counted else -counted - 1)
    return [b"".join(records[at : at + kind.per_block]) for at in range(0, len(records), kind.per_block)]


def text_block(*lines):
    return "".join(line.ljust(126) for line in lines).ljust(630).encode("cp037")


def header_file(line):
    return [text_block(line, line, "", "", "SBUV/TOMS RUT-T/CLT MERGED TAPE")] * 2


def trailer_file(kind):
    trailer = set_words(bytearray(kind.size), 1, "IIh", 1 << 20 | 1 << 14 | kind.trailer << 8, 0, -1)
    return [bytes(trailer) * kind.per_block]


def whole_tape(kind, *orbits):
    return [header_file(kind.header), *orbits, trailer_file(kind)]


class Bad(bytes):
    """A block to be marked bad."""


def image(files):
    """In NASA's .TAP framing, which for blocks of even length is SIMH's."""
    out = b""
    for file in files:
        for block in file:
            word = struct.pack("<I", len(block) | isinstance(block, Bad) << 31)
            out += word + block + bytes(len(block) % 2) + word
        out += bytes(4)
    return out + bytes(4)


class Result(NamedTuple):
    datasets: list
    findings: list
    details: dict

    def codes(self, severity=None):
        return [finding.code for finding in self.findings if severity in (None, finding.severity)]


def read(source, format=None, container=None, **options):
    """`source` is bytes, or a list of files. The findings are those of the format alone."""
    source = source if isinstance(source, bytes) else image(source)
    with tapeio.open(io.BytesIO(source), container) as tape:
        contents = Contents([tape], format, options)
        found = list(contents)
    datasets = (
        list(tapeio.decode(io.BytesIO(source), format, container=container, **options)) if found else []
    )
    findings = [finding for finding in contents.findings if finding.code != "format-not-loaded"]
    return Result(datasets, findings, contents.details)


def decode_records(kind, *records, **options):
    (dataset,) = read([blocks(kind, records)], **options).datasets
    return dataset


def numbered(kind, record_id=None):
    """A data record in which every halfword from word 8 on holds its own index, so that each field is unique."""
    made = data(kind, record_id=record_id)
    count = kind.size // 2
    set_words(made, kind.time_word + 1, f"{count - 2 * kind.time_word}H", *range(2 * kind.time_word, count))
    return made


def halfword_at(word, which=0):
    """What `numbered` has in a word's first or second half."""
    return 2 * (word - 1) + which


def fullword_at(word):
    return halfword_at(word) << 16 | halfword_at(word, 1)
