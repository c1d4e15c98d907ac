"""A new tape from records: its blocks, its tape marks and, if wanted, IBM or ANSI labels."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from tapeio.codes.characters import UnencodableError, encode_text
from tapeio.codes.parity import Parity, add_parity
from tapeio.common.errors import TapeError
from tapeio.containers.items import TAPE_MARK, TapeMark
from tapeio.records import labels as at
from tapeio.records.blocking import IBM_BLOCK_BYTES, blocks_of, with_sizes
from tapeio.records.labels import ANSI, IBM
from tapeio.records.recfm import RecordFormat

LABEL_CODES = {IBM: "cp037", ANSI: "ascii", "bcd": "bcd"}

_SYSTEM = "TAPEIO"
_LARGEST_IN_LABEL = 99999
_LONGEST_IBM_RECORD = 32756

Fields = list[tuple[slice, str | int]]


@dataclass(frozen=True)
class NewFile:
    """A file to write on a new tape.

    Attributes:
        records: Its logical records.
        recfm: The record format, such as "FB" or "VBS".
        lrecl: The record length in bytes, or 0 for the format's usual one.
        blksize: The block size in bytes, or 0 for the format's usual one.
        name: The data set's name, for the labels.
        parity: "odd" or "even" adds that parity, in bit 6, to the frames of a 7-track file.
    """

    records: Iterable[bytes]
    recfm: str = "U"
    lrecl: int = 0
    blksize: int = 0
    name: str = ""
    parity: Parity | None = None


def tape_items(
    files: Iterable[NewFile],
    labels: str | None = None,
    *,
    volume: str = "TAPE01",
    owner: str = "",
    created: datetime.date | None = None,
) -> Iterator[bytes | TapeMark]:
    """Lay files out as a tape.

    Args:
        files: The files, in order.
        labels: "ibm", "ansi", "bcd" for IBM's on 7 tracks, or None for no labels.
        volume: The volume serial, for the labels.
        owner: The owner, for the volume label.
        created: The date in the labels. By default, today.

    Returns:
        The blocks and tape marks, as `tapeio.write` takes them.
    """
    if labels not in (None, *LABEL_CODES):
        raise TapeError(f"there are no labels called {labels!r}; give one of {', '.join(LABEL_CODES)}")
    writer = _Labels(LABEL_CODES[labels], volume, created or datetime.date.today()) if labels else None
    if writer:
        yield writer.volume(owner)
    for sequence, file in enumerate(files, 1):
        form = format_for(file, labels)
        if writer:
            yield from (writer.first("HDR", file.name, sequence, 0), writer.second("HDR", form), TAPE_MARK)
        count = 0
        for block in blocks_of(file.records, form, file.name or f"file {sequence}"):
            count += 1
            yield _with_parity(block, file.parity) if file.parity else block
        yield TAPE_MARK
        if writer:
            yield from (
                writer.first("EOF", file.name, sequence, count),
                writer.second("EOF", form),
                TAPE_MARK,
            )
    yield TAPE_MARK


def format_for(file: NewFile, labels: str | None) -> RecordFormat:
    """The file's format with its sizes, if the labels can state it."""
    form = with_sizes(replace(RecordFormat.parse(file.recfm, file.lrecl, file.blksize), ansi=labels == ANSI))
    if (file.parity or labels == "bcd") and form.kind not in "FU":
        raise TapeError(f"the descriptors of format {form.name} do not fit 6-bit frames; give F, FB or U")
    if labels == ANSI and (form.kind == "V" or form.control == "M"):
        raise TapeError(
            f"ANSI labels cannot state the format {form.name}; give F, D, S or U, or use IBM labels"
        )
    if labels == IBM and form.kind in "DS":
        raise TapeError(f"IBM labels cannot state the format {form.name}; give VB or VBS, or use ANSI labels")
    largest = max(0 if form.spanned else form.lrecl, form.blksize if labels == ANSI else 0)
    if labels and largest > _LARGEST_IN_LABEL:
        raise TapeError(
            f"a label cannot state a size of {largest:,}; give at most {_LARGEST_IN_LABEL:,}, or no labels"
        )
    return form


def _with_parity(block: bytes, parity: Parity) -> bytes:
    if max(block) > 0x3F:
        raise TapeError(
            f"the byte {max(block):#04x} does not fit a 6-bit frame; give 6-bit data, or no parity"
        )
    return add_parity(block, parity).tobytes()


class _Labels:
    def __init__(self, code: str, serial: str, created: datetime.date) -> None:
        if not 1960 <= created.year < 2200:
            raise TapeError(f"a label cannot state the year {created.year}; give one from 1960 to 2199")
        self._code, self._serial = code, serial
        self._standard = at.STANDARD_OF_CODE[code]
        self._created = " 01"[created.year // 100 - 19] + created.strftime("%y%j")

    def volume(self, owner: str) -> bytes:
        fields: Fields = [(at.SERIAL, self._serial), (at.OWNER[self._standard], owner)]
        if self._standard == ANSI:
            fields += [(at.IMPLEMENTATION, _SYSTEM), (at.STANDARD_VERSION, 4)]
        return self._label("VOL1", fields)

    def first(self, kind: str, name: str, sequence: int, blocks: int) -> bytes:
        ibm = self._standard == IBM
        millions, count = divmod(blocks, 1_000_000)
        fields: Fields = [
            # IBM keeps the end of a long name.
            (at.NAME, name[at.NAME.start - at.NAME.stop :] if ibm else name),
            (at.FIRST_SERIAL, self._serial),
            (at.VOLUME_SEQUENCE, 1),
            (at.FILE_SEQUENCE, sequence),
            (at.CREATED, self._created),
            (at.EXPIRES, " 00000"),
            (at.BLOCK_COUNT, count),
            (at.SYSTEM, _SYSTEM),
        ]
        if ibm:
            fields += [(at.SECURITY, 0), (at.BLOCK_COUNT_MILLIONS, millions or "")]
        else:
            fields += [(at.GENERATION, 1), (at.VERSION, 0)]
        return self._label(f"{kind}1", fields)

    def second(self, kind: str, form: RecordFormat) -> bytes:
        fields: Fields = [(at.FORMAT, form.kind), (at.CONTROL, form.control)]
        if self._standard == ANSI:
            lrecl = form.lrecl if form.lrecl <= _LARGEST_IN_LABEL else 0
            fields += [(at.BLOCK_SIZE, form.blksize), (at.RECORD_LENGTH, lrecl), (at.PREFIX_LENGTH, 0)]
        else:
            large = form.blksize > IBM_BLOCK_BYTES
            unbounded = form.spanned and not 0 < form.lrecl <= _LONGEST_IBM_RECORD
            fields += [
                (at.BLOCK_SIZE, 0 if large else form.blksize),
                (at.RECORD_LENGTH, _LARGEST_IN_LABEL if unbounded else form.lrecl),
                (at.VOLUME_SWITCH, 0),
                (at.JOB, f"{_SYSTEM:8}/CREATE"),
                (at.ATTRIBUTE, " BSR"[form.blocked + 2 * form.spanned]),
                (at.LARGE_BLOCK_SIZE, form.blksize if large else ""),
            ]
        return self._label(f"{kind}2", fields)

    def _label(self, identifier: str, fields: Fields) -> bytes:
        text = list(identifier.ljust(at.LABEL_BYTES))
        for columns, value in fields:
            width = columns.stop - columns.start
            written = f"{value:0{width}d}" if isinstance(value, int) else value.ljust(width)
            if len(written) > width or not written.isprintable():
                raise TapeError(
                    f"{value!r} does not fit the label {identifier}; give at most {width} printable characters"
                )
            text[columns] = written
        try:
            block = encode_text("".join(text), self._code)
        except UnencodableError as error:
            raise TapeError(f"cannot write the label {identifier}: {error}") from None
        return _with_parity(block, "even") if self._code == "bcd" else block
