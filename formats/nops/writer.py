"""The blocks of a header file, a trailer file and a trailer documentation file."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Sequence

from formats.nops.header import LINE_LENGTH, Header
from formats.nops.identifier import BlockIdentifier
from tapeio.codes import encode_text
from tapeio.decoding import TapeError


def header_file(header: Header, remark: str = "", master: Header | None = None) -> list[bytes]:
    """`master` is the header of the tape that this one is a copy of."""
    return [_header_block(header, remark, master)] * 2


def trailer_file(record_id: int, record_size: int, records_per_block: int) -> list[bytes]:
    identifier = BlockIdentifier(block_number=1, last_block=1, last_file=1, record_id=record_id)
    record = struct.pack(">I4xh", identifier.pack(), -1).ljust(record_size, b"\0")
    return [record * records_per_block]


def documentation_file(header: Header, inputs: Iterable[Header]) -> list[bytes]:
    """`header` is the tape's own, with its true end; `inputs` are those of the tapes it was made from."""
    title = (
        f"{'*' * 10} NOPS TRAILER DOCUMENTATION FILE FOR TAPE PRODUCT {header.specification}"
        f" GENERATED ON {header.generated.strftime('%j%H%M') if header.generated else ''}"
    )
    return [_block([title, "", "", "", ""]), *(_header_block(tape) for tape in (header, *inputs))]


def _header_block(header: Header, remark: str = "", master: Header | None = None) -> bytes:
    return _block([header.line(), master.line() if master else "", "", "", remark])


def _block(lines: Sequence[str]) -> bytes:
    if (longest := max(map(len, lines))) > LINE_LENGTH:
        raise TapeError(f"a NOPS line holds {LINE_LENGTH} characters, not {longest}; shorten it")
    return encode_text("".join(line.ljust(LINE_LENGTH) for line in lines), "cp037")
