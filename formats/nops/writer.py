"""The blocks of a header file, a trailer file and a trailer documentation file."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Sequence

from formats.nops.layout import LINE_LENGTH, BlockIdentifier, Header
from tapeio.codes import encode_text
from tapeio.decoding import TapeError


def header_file(header: Header, remark: str = "", master: Header | None = None) -> list[bytes]:
    """Make a standard header file.

    Args:
        header: The tape's header.
        remark: Free text for the block's last line.
        master: The header of the tape that this one is a copy of.

    Returns:
        Two identical blocks.
    """
    return [_header_block(header, remark, master)] * 2


def trailer_file(record_id: int, record_size: int, records_per_block: int) -> list[bytes]:
    """Make a trailer file.

    Args:
        record_id: The product's ID for a trailer record.
        record_size: The bytes in a record.
        records_per_block: The records in a block.

    Returns:
        One block.
    """
    identifier = BlockIdentifier(block_number=1, last_block=1, last_file=1, record_id=record_id)
    record = struct.pack(">I4xh", identifier.pack(), -1).ljust(record_size, b"\0")
    return [record * records_per_block]


def documentation_file(header: Header, inputs: Iterable[Header]) -> list[bytes]:
    """Make a trailer documentation file.

    Args:
        header: The tape's own header, with its true end time.
        inputs: The headers of the tapes that it was made from.

    Returns:
        A title block, and a block for each header.
    """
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
