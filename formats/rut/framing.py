"""Where a file's records lie. Blocks are only a hint: a file may be loose, reblocked or cut."""

from __future__ import annotations

import numpy as np

from formats.nops.identifier import PADDING_ID
from formats.rut.heads import (
    HEAD_BYTES,
    Array,
    Heads,
    Mask,
    Role,
    follows,
    has_data_id,
    has_time,
    heads_at,
    search,
)
from formats.rut.instruments import ORBITS_PER_TAPE, Instrument
from formats.rut.report import Report
from tapeio.decoding import Stream
from tapeio.text import plural


def find_records(instrument: Instrument, stream: Stream, start: int) -> Heads:
    """The head of every whole record from `start` on, padding included, each with its role."""
    size = instrument.record_size
    heads = heads_at(instrument, stream, np.arange(start, stream.size - size + 1, size))
    heads["role"][(heads["id"] == PADDING_ID) & _after_last(heads)] = Role.PADDING
    in_whole_records = not start and all(length % size == 0 for length in stream.length_counts())
    if not in_whole_records or (heads["role"] == Role.UNKNOWN).any():
        heads = _salvage(instrument, stream, start)
    heads["damaged"] |= stream.touches_bad(heads["position"], size)
    return heads


def report_skipped(instrument: Instrument, heads: Heads, start: int, stop: int, report: Report) -> None:
    """Account for each byte from `start` to `stop` that is in no record."""
    starts = np.concatenate(([start], heads["position"] + instrument.record_size))
    sizes = np.concatenate((heads["position"], [stop])) - starts
    if not (sizes > 0).any():
        return

    def message(index: int) -> str:
        return f"no whole {instrument.product} record is in the next {plural(int(sizes[index]), 'byte')}"

    # All that follows a last record is copies of it, to the end of the next block.
    in_padding = np.concatenate(([False], heads["role"] >= Role.LAST)) & (sizes < 2 * instrument.block_size)
    action = "passed over; `tapeio extract` gives the bytes"
    report.each((sizes > 0) & ~in_padding, starts, "error", "rut-bytes-skipped", message, action)
    report.each((sizes > 0) & in_padding, starts, "warning", "rut-padding-damaged", message, action)


def _after_last(heads: Heads) -> Mask:
    """Whether the latest record with a role, up to and including each, closes a file."""
    role = heads["role"]
    latest = np.maximum.accumulate(np.where(role != Role.UNKNOWN, np.arange(len(role)), 0))
    return np.asarray(role[latest] >= Role.LAST)


def _salvage(instrument: Instrument, stream: Stream, start: int) -> Heads:
    """Lay records end to end from each anchor to the next, and keep those that can be told."""
    size = instrument.record_size
    anchors = np.union1d(_anchors(instrument, stream, start), [start])
    counts, spare = np.divmod(np.diff(anchors, append=stream.size), size)
    steps = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    heads = heads_at(instrument, stream, np.repeat(anchors, counts) + size * steps)
    if not len(heads):
        return heads
    _rescue(instrument, heads)

    # Where the stretch to the next anchor is no whole number of records, bytes went missing or crept in.
    ends = heads["position"] + size
    left_over = np.repeat(spare, counts)
    block = stream.starts.searchsorted(heads["position"], "right") - 1
    block_end = stream.starts[block] + stream.lengths[block]
    next_is_known = np.append(
        (heads["position"][1:] == ends[:-1]) & (heads["role"][1:] != Role.UNKNOWN), False
    )
    cut_in_next_head = (block_end - ends < HEAD_BYTES) & (
        stream.loose | (stream.lengths[block] < instrument.block_size)
    )
    heads["damaged"] |= (left_over > 0) & ~next_is_known & (ends != block_end) & ~cut_in_next_head

    # A record that runs into the next block is whole only if the record after it is in step.
    in_step = np.append(follows(heads[:-1], heads[1:]), True) & (next_is_known | (ends == stream.size))
    whole = (ends <= block_end) | in_step | (heads["role"] >= Role.LAST) & next_is_known
    kept = heads[whole & (heads["role"] != Role.UNKNOWN)]
    # Zeros with no record among them pad nothing.
    return kept[:0] if (kept["role"] == Role.PADDING).all() else kept


def _anchors(instrument: Instrument, stream: Stream, start: int) -> Array:
    """Where the trusted heads are. Stay in step while that lasts; then take the next likely head."""
    heads, confirmed = search(instrument, stream, start, stream.size)
    size, positions = instrument.record_size, heads["position"]
    opens_block = np.isin(positions, stream.starts) | (positions == start)
    has_second_successor = np.isin(positions + 2 * size, positions)
    has_successor = np.isin(positions + size, positions)

    anchors: list[int] = []
    resume = start
    known: tuple[int, int] | None = None
    for index in range(len(heads)):
        position = int(positions[index])
        if position < resume:
            continue
        head = heads[index]
        if position == resume or opens_block[index] or _belongs(head, bool(confirmed[index]), known):
            anchors.append(position)
            if confirmed[index] or known is None:
                known = int(head["orbit"]), int(head["day"])
            resume = position + size * (
                1 if has_successor[index] else 2 if has_second_successor[index] else 0
            )
    return np.array(anchors, np.int64)


def _belongs(head: np.void, confirmed: bool, known: tuple[int, int] | None) -> bool:
    """Whether a head that is out of step is real, given the orbit and day of the records before it."""
    if known is None or head["role"] == Role.TRAILER:
        return confirmed
    orbit, day = known
    if confirmed:
        return bool(abs(head["orbit"] - orbit) <= ORBITS_PER_TAPE)
    return bool(head["orbit"] == orbit and head["day"] == day)


def _rescue(instrument: Instrument, heads: Heads) -> None:
    """Give a role to each record whose head is partly damaged, if its neighbours vouch for it."""
    before, after = np.roll(heads, 1), np.roll(heads, -1)
    size, orbit, sequence = instrument.record_size, heads["orbit"], heads["sequence"]
    with_before = (before["position"] + size == heads["position"]) & (before["orbit"] == orbit) & (orbit > 0)
    with_after = (after["position"] - size == heads["position"]) & (after["orbit"] == orbit) & (orbit > 0)
    in_step = with_before & (before["sequence"] + 1 == sequence) | with_after & (
        after["sequence"] - 1 == sequence
    )
    unknown = (heads["role"] == Role.UNKNOWN) & ~_after_last(heads)
    blank = heads["id"] == PADDING_ID

    data = has_data_id(instrument, heads) & (with_before | with_after)
    unnamed = unknown & ~data & in_step & (sequence > 1) & has_time(heads)
    if instrument.modes_share_layout:
        # A scan of indeterminate mode has no ID of its own, so it may have padding's.
        data |= unnamed & ~(blank & (heads["seconds"] == 0))
    else:
        between = unnamed & ~blank & (before["role"] == Role.DATA) & (before["id"] == after["id"])
        heads["id"][between] = before["id"][between]
        data |= between
    first = with_after & (after["sequence"] == 2) & ((heads["id"] == instrument.first_id) | (sequence == 1))

    first &= heads["role"] == Role.UNKNOWN
    data &= unknown & ~first
    heads["role"][data], heads["role"][first] = Role.DATA, Role.FIRST
    heads["damaged"] = first | data & ~blank
    empty = (heads["day"] == 0) | _after_last(heads) | ~np.bool_(instrument.modes_share_layout)
    heads["role"][(heads["role"] == Role.UNKNOWN) & blank & empty] = Role.PADDING
