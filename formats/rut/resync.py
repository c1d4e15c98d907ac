"""Where a file's records lie. Blocks are only a hint: a file may be loose, reblocked or cut."""

from __future__ import annotations

import numpy as np

from formats.nops.identifier import PADDING_ID
from formats.rut.heads import HEAD_BYTES, Heads, Role, after_last, follows, heads_at, search
from formats.rut.instruments import ORBITS_PER_TAPE, Instrument
from formats.rut.report import Report
from formats.rut.rescue import rescue
from tapeio.decoding import Array, Mask, Stream, plural


def find_records(instrument: Instrument, stream: Stream, start: int) -> Heads:
    """The head of every whole record from `start` on, padding included, each with its role."""
    size = instrument.record_size
    heads = heads_at(instrument, stream, np.arange(start, stream.size - size + 1, size))
    heads["role"][(heads["id"] == PADDING_ID) & after_last(heads)] = Role.PADDING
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
    in_padding = np.concatenate(([False], after_last(heads))) & (sizes < 2 * instrument.block_size)
    action = "passed over; `tapeio extract` gives the bytes"
    report.each((sizes > 0) & ~in_padding, starts, "error", "rut-bytes-skipped", message, action)
    report.each((sizes > 0) & in_padding, starts, "warning", "rut-padding-damaged", message, action)


def _salvage(instrument: Instrument, stream: Stream, start: int) -> Heads:
    """Lay records end to end from each anchor to the next, and keep those that can be told."""
    size = instrument.record_size
    anchors = np.union1d(_anchors(instrument, stream, start), [start])
    counts, spare = np.divmod(np.diff(anchors, append=stream.size), size)
    steps = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    heads = heads_at(instrument, stream, np.repeat(anchors, counts) + size * steps)
    if not len(heads):
        return heads
    rescue(instrument, heads)
    uneven = np.repeat(spare, counts) > 0
    # Records are full of zeros, so among the data, what is out of step can look like padding.
    heads["role"][uneven & (heads["role"] == Role.PADDING) & ~after_last(heads)] = Role.UNKNOWN
    whole, doubtful = _judge_ends(instrument, stream, heads, uneven)
    heads["damaged"] |= doubtful
    kept = heads[whole & (heads["role"] != Role.UNKNOWN)]
    # Zeros with no record among them pad nothing.
    return kept[:0] if (kept["role"] == Role.PADDING).all() else kept


def _judge_ends(instrument: Instrument, stream: Stream, heads: Heads, uneven: Mask) -> tuple[Mask, Mask]:
    """Whether each record is whole, and whether bytes may have gone missing from it or crept in.

    `uneven` says that the record is in a stretch between anchors that is no whole number of records.
    """
    ends = heads["position"] + instrument.record_size
    block = stream.starts.searchsorted(heads["position"], "right") - 1
    left_in_block = stream.starts[block] + stream.lengths[block] - ends
    adjacent = heads["position"][1:] == ends[:-1]
    next_is_known = np.append(adjacent & (heads["role"][1:] != Role.UNKNOWN), False)

    # A record that runs into the next block is whole only if the record after it is in step.
    in_step = np.append(follows(heads[:-1], heads[1:]), False) | (heads["role"] >= Role.LAST)
    whole = (left_in_block >= 0) | (next_is_known & in_step) | (ends == stream.size)
    # A trailer record holds nothing to get wrong, and text may follow it instead of a record.
    whole |= heads["role"] == Role.TRAILER

    may_be_cut = stream.loose | (stream.lengths[block] < instrument.block_size)
    ends_block = (left_in_block == 0) | (may_be_cut & (left_in_block < HEAD_BYTES))
    return whole, uneven & ~next_is_known & ~ends_block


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
        # A head that the next one contradicts may have lost its opening bytes.
        contradicted = has_successor[index] and not confirmed[index]
        found_again = not contradicted and _belongs(head, bool(confirmed[index]), known)
        if position == resume or opens_block[index] or found_again:
            anchors.append(position)
            if confirmed[index] or known is None:
                known = int(head["orbit"]), int(head["day"])
            if has_successor[index]:
                resume = position + size
            elif has_second_successor[index]:
                resume = position + 2 * size
    return np.array(anchors, np.int64)


def _belongs(head: np.void, confirmed: bool, known: tuple[int, int] | None) -> bool:
    """Whether a head that is out of step is real, given the orbit and day of the records before it."""
    if known is None or head["role"] == Role.TRAILER:
        return confirmed
    orbit, day = known
    if confirmed:
        return bool(abs(head["orbit"] - orbit) <= ORBITS_PER_TAPE)
    return bool(head["orbit"] == orbit and head["day"] == day)
