"""A target for each archive format, and one for the whole of `unpack`."""

from __future__ import annotations

import io
import tempfile
from functools import partial
from pathlib import Path

from fixtures.makers import archives, backups
from fixtures.makers.archives import file_name
from fuzz.base import with_tar_checksums
from tapeio import Record
from tapeio.api.unpack import unpack
from tapeio.archives import Findings, Member, Stream
from tapeio.archives.contents import installed
from tapeio.archives.text import write_text
from tapeio.decoding.opening import open_tape
from tapeio.records.reading import data_streams

TAPES = archives.TAPES | backups.TAPES
_FIXTURES = Path(__file__).resolve().parent.parent / "fixtures"
# Records are parted by this, so that any mutation leaves them framed. One that ends in the flag is bad.
_BETWEEN, _FLAG = b"<record>", b"<bad>"


def _read(name: str, data: bytes) -> None:
    data = with_tar_checksums(data) if name == "tar" and len(data) % 8 != 1 else data
    records = [Record(part.removesuffix(_FLAG), part.endswith(_FLAG)) for part in data.split(_BETWEEN)]
    format = installed()[name]
    format.bid(records)
    growth = 25 if name in ("netdata", "iehmove") else 2  # These fill out short records and cards.
    for member in format.read(Stream.from_records(records), Findings()):
        if not isinstance(member, Member):
            continue
        stored = b"".join(chunk for _, chunk in member.chunks())
        assert len(stored) == sum(extent.length for extent in member.extents) <= len(data) * growth
        if member.text:
            write_text(member.text(io.BytesIO(stored), format.code), io.BytesIO())


def _seeds(name: str) -> list[bytes]:
    with open_tape(_FIXTURES / file_name(name)) as tape:
        records = [record for stream in data_streams([tape], Findings()) for record in stream]
    return [_BETWEEN.join(records), (_FLAG + _BETWEEN).join(records)]


def _unpack(data: bytes) -> None:
    with tempfile.TemporaryDirectory() as folder:
        unpack(io.BytesIO(data), Path(folder, "out"), text=len(data) % 4 == 0)
        assert [path.name for path in Path(folder).iterdir()] == ["out"]


TARGETS = {
    **{name: (partial(_read, name), partial(_seeds, name)) for name in TAPES},
    "unpack": (_unpack, lambda: [(_FIXTURES / file_name(name)).read_bytes() for name in TAPES]),
}
