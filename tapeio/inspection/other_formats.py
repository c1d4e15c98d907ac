"""Formats that tapeio knows by their first bytes but leaves to other tools, and how to hand them over."""

from __future__ import annotations

import re
import shlex
import struct
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from tapeio.image.stream import Stream
from tapeio.image.tape_image import TapeImage
from tapeio.records.volume import DataFile

_SEGY_TEXT, _SEGY_HEADERS, _SEGY_TRACE_HEADER = 3200, 3600, 240
_SEGY_SAMPLE_BYTES = {1: 4, 2: 4, 3: 2, 4: 4, 5: 4, 6: 8, 8: 1}


class OtherFormat(NamedTuple):
    """A row of the table of signatures.

    Attributes:
        matches: Tests a file, given its first bytes and its blocks.
        command: Opens the file, whose path is added as the last word.
        container: The container in which the tool takes a whole tape. None if it takes one file's bytes.
    """

    name: str
    matches: Callable[[bytes, Stream], object]
    tool: str
    command: str | None
    suffix: str
    container: str | None = None


def _starts(pattern: bytes) -> Callable[[bytes, Stream], object]:
    return lambda head, blocks: re.match(pattern, head, re.DOTALL)


def _segy(order: str) -> Callable[[bytes, Stream], object]:
    """SEG-Y has no magic number. Its binary header must make sense, and the file's shape must agree."""

    def matches(head: bytes, blocks: Stream) -> bool:
        if len(head) < _SEGY_HEADERS:
            return False
        samples, code = struct.unpack_from(f"{order}H2xH", head, _SEGY_TEXT + 20)
        if not samples or code not in _SEGY_SAMPLE_BYTES:
            return False
        cards = max(head[:_SEGY_TEXT:80].count(letter) for letter in (b"C", "C".encode("cp037")))
        trace = _SEGY_TRACE_HEADER + samples * _SEGY_SAMPLE_BYTES[code]
        signs = (
            cards >= 20 and head[:80] != head[_SEGY_TEXT : _SEGY_TEXT + 80],
            blocks.part(0, min(2, len(blocks))).lengths.tolist() == [_SEGY_TEXT, _SEGY_HEADERS - _SEGY_TEXT],
            blocks.size > _SEGY_HEADERS and (blocks.size - _SEGY_HEADERS) % trace == 0,
        )
        # A table of small numbers can fit by its size, but does not open with text or a blank page.
        text = head[:_SEGY_TEXT]
        return any(signs) and (
            not any(text) or (min(text[:80]) >= 0x20 and max(map(text.count, b" @")) > 400)
        )

    return matches


def _is_lis(head: bytes, blocks: Stream) -> bool:
    """LIS opens with a record's length and attributes, then the text of a file, tape or reel header."""
    if not re.match(rb"\0..[\0\1][\x80\x82\x84].[ -~]{10}", head, re.DOTALL):
        return False
    length = head[1]
    # The header's own 58 or 128 bytes follow 4 of framing, and may have up to 6 of trailer.
    is_standard = 4 <= length - (58 if head[4] == 0x80 else 128) <= 10
    return is_standard or (not blocks.loose and len(blocks[0]) == length)


def _python(module: str, call: str) -> str:
    return f'python -c "import sys, {module}; print({call})"'


def _segy_row(order: str, endian: str) -> OtherFormat:
    call = f"segyio.open(sys.argv[1], ignore_geometry=True, endian='{endian}')"
    return OtherFormat("SEG-Y", _segy(order), "segyio", _python("segyio", call), ".sgy")


_TABLE = (
    OtherFormat(
        "LIS",
        _is_lis,
        "dlisio",
        _python("dlisio", "dlisio.lis.load(sys.argv[1])"),
        ".lis",
        "tif",
    ),
    OtherFormat(
        "DLIS",
        _starts(rb"[ \d]{4}V1\.\d\dRECORD[ \d]{5}"),
        "dlisio",
        _python("dlisio", "dlisio.dlis.load(sys.argv[1])"),
        ".dlis",
        "tif",
    ),
    _segy_row(">", "big"),
    _segy_row("<", "little"),
    OtherFormat("FITS", _starts(rb"SIMPLE  = +T[ /]"), "astropy", "fitsinfo", ".fits"),
    OtherFormat(
        "VICAR",
        _starts(rb"LBLSIZE *= *\d+ "),
        "rms-vicar",
        _python("vicar", "vicar.VicarImage(sys.argv[1]).label"),
        ".vic",
    ),
    OtherFormat(
        "PDS",
        _starts(rb"(PDS|ODL)_VERSION_ID *=|(CCSD3ZF\d{13})?NJPL\dI[0F]0PDS\w{9}"),
        "pdr",
        _python("pdr", "pdr.read(sys.argv[1]).keys()"),
        ".img",
    ),
    # A header of five 36-bit words, whose second and third spell *FAILSAFE in SIXBIT.
    OtherFormat(
        "FAILSAFE",
        _starts(rb"...\0\x04\x2a\x68\x69\xb3\x03\x86\x69[\x40-\x7f]"),
        "FAILSAFE under TOPS-10, in SIMH's PDP-10",
        None,
        ".tap",
        "simh",
    ),
)


def describe_other_formats(tape: TapeImage, files: Iterable[DataFile]) -> list[dict[str, Any]]:
    """A row for each of these files that is in such a format, or one row where the tool takes the whole tape."""
    rows: dict[object, dict[str, Any]] = {}
    for file in files:
        head = file.blocks.read(0, _SEGY_HEADERS).tobytes()
        if known := next((each for each in _TABLE if each.matches(head, file.blocks)), None):
            commands = _commands(tape, file.number, known)
            row = {"file": file.number, "format": known.name, "tool": known.tool, "commands": commands}
            rows.setdefault(known.name if known.container else file.number, row)
    return list(rows.values())


def _commands(tape: TapeImage, file: int, known: OtherFormat) -> list[str]:
    path, commands = shlex.quote(tape.name), []
    if tape.compression or not (tape.loose or tape.container == known.container):
        copy = f"file{file}{known.suffix}"
        if known.container and not tape.loose:
            commands.append(f"tapeio convert {path} {copy} --to {known.container}")
        else:
            commands.append(f"tapeio extract {path} --file {file} --recfm U --as bytes -O {copy}")
        path = copy
    return [*commands, f"{known.command} {path}"] if known.command else commands
