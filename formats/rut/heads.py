"""A record's head: the opening words by which it is recognised. Detection uses it, so it imports little."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Final

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from formats.nops import BlockIdentifier
from formats.rut.instruments import RutInstrument
from tapeio.decoding import Array, Mask, Stream, search_records

Heads = NDArray[np.void]

HEAD_BYTES = 28
SECONDS_PER_DAY = 86400
_SEARCH_BYTES = 1 << 20
_HEAD = np.dtype(
    [
        ("position", "i8"),
        ("seconds", "i4"),
        ("orbit", "i4"),
        ("day", "i4"),
        ("sequence", "i4"),
        ("block", "i2"),
        ("id", "u1"),
        ("role", "u1"),
        ("last_block", "?"),
        ("damaged", "?"),
    ]
)


class Role:
    """What a record is, in the order of a tape. Plain integers, because they live in arrays."""

    UNKNOWN: Final = 0
    FIRST: Final = 1
    DATA: Final = 2
    LAST: Final = 3
    TRAILER: Final = 4
    PADDING: Final = 5


def heads_at(instrument: RutInstrument, stream: Stream, positions: Array) -> Heads:
    return _heads(instrument, stream.rows(positions, HEAD_BYTES), positions)


def _heads(instrument: RutInstrument, rows: Array, positions: Array) -> Heads:
    """A head has a role only if its ID, sequence number and date agree on one."""
    identifier = BlockIdentifier.unpack(rows.view(">u4")[:, 0])
    record_id, day, sequence = identifier.record_id, rows.view(">u2")[:, 3], rows.view(">i2")[:, 4]
    heads = np.zeros(len(rows), _HEAD)
    heads["position"], heads["orbit"] = positions, rows.view(">u2")[:, 2]
    heads["id"], heads["day"], heads["sequence"] = record_id, day, sequence
    heads["block"], heads["last_block"] = identifier.block_number, identifier.last_block
    heads["seconds"] = rows.view(">i4")[:, instrument.time_word - 1]

    role = heads["role"]
    role[has_data_id(instrument, heads) & (sequence >= 1) & has_time(heads)] = Role.DATA
    role[(record_id == instrument.first_id) & (sequence == 1) & (day <= 366)] = Role.FIRST
    role[(record_id == instrument.last_id) & (sequence < 0) & (day <= 366)] = Role.LAST
    role[(record_id == instrument.trailer_id) & (sequence == -1) & (heads["block"] == 1)] = Role.TRAILER
    return heads


def has_data_id(instrument: RutInstrument, heads: Heads) -> Mask:
    known = np.zeros(64, bool)
    known[list(instrument.modes)] = True
    return known[heads["id"]]


def has_time(heads: Heads) -> Mask:
    day, seconds = heads["day"], heads["seconds"]
    return (day >= 1) & (day <= 366) & (seconds >= 0) & (seconds <= SECONDS_PER_DAY)


def follows(earlier: Heads, later: Heads) -> Mask:
    """Whether each later head is the one to expect straight after the earlier."""
    block_step = later["block"] - earlier["block"]
    same_file = (
        (later["orbit"] == earlier["orbit"]) & (later["orbit"] > 0) & (block_step >= 0) & (block_step <= 1)
    )
    # Some tapes may number data records across orbits, so any number can follow a first record.
    opens_data = (earlier["role"] == Role.FIRST) & (block_step == 0) & (later["sequence"] > 1)
    numbered_next = ((later["sequence"] == earlier["sequence"] + 1) | opens_data) & (
        later["role"] == Role.DATA
    )
    trailers = (earlier["role"] == Role.TRAILER) & (later["role"] == Role.TRAILER)
    return np.asarray(same_file & (numbered_next | (later["role"] == Role.LAST)) | trailers)


def search(instrument: RutInstrument, stream: Stream, start: int, stop: int) -> tuple[Heads, Mask]:
    """Whatever reads as a head at any byte of a stretch, and whether a head one record away confirms it."""

    def heads_in(data: Array, position: int, span: int) -> Iterator[Heads]:
        if len(data) >= HEAD_BYTES:
            offsets = _likely_offsets(instrument, data)
            heads = _heads(instrument, sliding_window_view(data, HEAD_BYTES)[offsets], position + offsets)
            yield heads[heads["role"] != Role.UNKNOWN]

    found = search_records(stream, heads_in, start, stop, reach=HEAD_BYTES - 1, window=_SEARCH_BYTES)
    heads = np.concatenate([np.zeros(0, _HEAD), *found])
    wanted = heads["position"] + instrument.record_size
    successor = heads["position"].searchsorted(wanted).clip(max=len(heads) - 1)
    confirmed = (heads["position"][successor] == wanted) & follows(heads, heads[successor])
    confirmed[successor[confirmed]] = True
    return heads, confirmed


def _likely_offsets(instrument: RutInstrument, data: Array) -> Array:
    """A quick sieve: the ID is known, and the day's high byte is small unless the record is a trailer."""
    count = len(data) - HEAD_BYTES + 1
    record_id, day_high = data[2 : 2 + count] & 63, data[6 : 6 + count]
    known = record_id == instrument.first_id
    for other in (instrument.last_id, *instrument.modes):
        known |= record_id == other
    trailer = (record_id == instrument.trailer_id) & (data[8 : 8 + count] == 0xFF)
    return np.flatnonzero(known & (day_high <= 1) | trailer)


def after_last(heads: Heads) -> Mask:
    """Whether each head is a last or trailer record, or follows one with no other record between."""
    role = heads["role"]
    is_record = (role != Role.UNKNOWN) & (role != Role.PADDING)
    latest = np.maximum.accumulate(np.where(is_record, np.arange(len(role)), 0))
    return np.asarray(((role == Role.LAST) | (role == Role.TRAILER))[latest])
