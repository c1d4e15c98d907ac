"""Writing RUT-S and RUT-T tapes. Records are packed from stored values, with the layouts that read them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from formats import nops
from formats.rut import sbuv_layout, toms_layout
from formats.rut.head_layout import SBUV, RutInstrument
from tapeio.decoding import TAPE_MARK, Array, TapeError, TapeMark

_MOST_RECORDS = 2**15 - 2


def data_records(instrument: RutInstrument, record_id: int, count: int, values: Mapping[str, Any]) -> Array:
    """`count` records of one mode, a row each. `orbit_file` numbers them."""
    if record_id not in instrument.modes:
        raise TapeError(
            f"{record_id} is no {instrument.product} data record; choose from {list(instrument.modes)}"
        )
    layout = sbuv_layout.DATA[record_id] if instrument is SBUV else toms_layout.DATA
    return layout.pack({**values, "record_id": record_id}, count)


def orbit_file(
    instrument: RutInstrument, first: Mapping[str, Any], data: Array, last: Mapping[str, Any]
) -> list[bytes]:
    """An orbit's blocks. The last record fills the block in which the data end, and the whole of one more."""
    if len(data) > _MOST_RECORDS:
        raise TapeError(
            f"sequence numbers allow {_MOST_RECORDS} records in an orbit, not {len(data)}; split it"
        )
    layouts = sbuv_layout if instrument is SBUV else toms_layout
    per_block, counted = instrument.records_per_block, 1 + len(data)
    copies = per_block - counted % per_block + per_block
    records = np.concatenate(
        [
            layouts.FIRST.pack({**first, "record_id": instrument.first_id}, 1),
            data,
            layouts.LAST.pack({**last, "record_id": instrument.last_id}, copies),
        ]
    )
    index = np.arange(len(records))
    identifiers, sequence_numbers = records.view(">u4")[:, 0], records.view(">i2")[:, 4]
    identifiers[:] = nops.BlockIdentifier(
        block_number=index // per_block + 1,
        last_block=index >= len(records) - per_block,
        last_file=0,
        record_id=nops.BlockIdentifier.unpack(identifiers).record_id,
    ).pack()
    sequence_numbers[:] = np.where(index < counted, index + 1, -(counted + 1))
    return [block.tobytes() for block in records.reshape(-1, instrument.block_size)]


def tape(
    instrument: RutInstrument,
    header: nops.Header,
    orbit_files: Iterable[Sequence[bytes]],
    inputs: Sequence[nops.Header] = (),
) -> Iterator[bytes | TapeMark]:
    """A whole tape, for `tapeio.write`. If the header announces documentation, `inputs` are its genealogy."""
    remark = f" SBUV/TOMS {instrument.product}/CLT MERGED TAPE"
    trailer = nops.trailer_file(instrument.trailer_id, instrument.record_size, instrument.records_per_block)
    documentation = [nops.documentation_file(header, inputs)] if header.has_documentation_file else []
    opening = nops.header_file(header._replace(end=None), remark)
    for blocks in chain([opening], orbit_files, [trailer], documentation):
        yield from blocks
        yield TAPE_MARK
    yield TAPE_MARK
