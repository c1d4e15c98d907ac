"""Finding a file's records, whatever the damage.

Records have one size and lie end to end, so in a sound file they are found by counting. They have no sync word and no
checksum. After damage a record is known by its head (H), whose ID, orbit, day and sequence number must fit those of
its neighbours. Blocks are only a hint, since a file may be loose, reblocked or cut.

    sound            H2......H3......H4......H5......
    bytes dropped    H2......H3...H4......H5......          3 is too short, and is passed over
    bytes added      H2......H3.........H4......H5......    3 is kept and flagged; the surplus is passed over
    a head garbled   H2......??......H4......H5......       3 is known by its neighbours, and flagged

`_sync_points` finds the heads to trust, `_infer_roles` names the garbled ones between them, and `_judge_ends` says
which records are whole. The tests named here are in tests/formats/rut/test_damage.py.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from formats.nops.layout import PADDING_ID
from formats.rut.head_layout import (
    HEAD,
    HEAD_BYTES,
    ORBITS_PER_TAPE,
    Heads,
    Role,
    RutInstrument,
    has_data_id,
    has_time,
    heads_at,
    parse_heads,
)
from tapeio.decoding import Array, Findings, Mask, Stream, expand_runs, report_gaps, search_records

_SEARCH_BYTES = 1 << 20


def find_records(instrument: RutInstrument, stream: Stream, start: int) -> Heads:
    """The head of every whole record from `start` on, padding included, each with its role."""
    size = instrument.record_size
    heads = heads_at(instrument, stream, np.arange(start, stream.size - size + 1, size))
    heads["role"][(heads["id"] == PADDING_ID) & after_last(heads)] = Role.PADDING
    in_whole_records = not start and all(length % size == 0 for length in stream.length_counts())
    if not in_whole_records or (heads["role"] == Role.UNKNOWN).any():
        heads = _salvage(instrument, stream, start)
    heads["damaged"] |= stream.touches_bad(heads["position"], size)
    return heads


def report_skipped(
    instrument: RutInstrument, stream: Stream, heads: Heads, start: int, stop: int, findings: Findings
) -> None:
    """Account for each byte from `start` to `stop` that is in no record."""
    starts = np.concatenate(([start], heads["position"] + instrument.record_size))
    stops = np.concatenate((heads["position"], [stop]))
    if not (stops > starts).any():
        return
    # All that follows a last record is copies of it, to the end of the next block.
    padding = np.concatenate(([False], after_last(heads))) & (stops - starts < 2 * instrument.block_size)
    message = f"no whole {instrument.product} record is in the next {{size}}"
    report = partial(report_gaps, stream, findings, action="passed over; `tapeio extract` gives the bytes")
    report(starts[~padding], stops[~padding], message, code="rut-bytes-skipped")
    report(starts[padding], stops[padding], message, code="rut-padding-damaged", severity="warning")


# Damage


def _salvage(instrument: RutInstrument, stream: Stream, start: int) -> Heads:
    """Find the records of a damaged file: assume that they lie end to end from each sync point to the next.

    A stretch between two sync points that is no whole number of records is called uneven. Bytes were lost or added
    somewhere in it (test_bytes_dropped_or_added_inside_a_block).
    """
    size = instrument.record_size
    sync_points = np.union1d(_sync_points(instrument, stream, start), [start])
    counts, spare = np.divmod(np.diff(sync_points, append=stream.size), size)
    stretch, steps = expand_runs(counts)
    heads = heads_at(instrument, stream, sync_points[stretch] + size * steps)
    if not len(heads):
        return heads
    _infer_roles(instrument, heads)
    uneven = spare[stretch] > 0
    # Records are full of zeros, so among the data, bytes that are out of step can look like padding.
    heads["role"][uneven & (heads["role"] == Role.PADDING) & ~after_last(heads)] = Role.UNKNOWN
    whole, doubtful = _judge_ends(instrument, stream, heads, uneven)
    heads["damaged"] |= doubtful
    kept = heads[whole & (heads["role"] != Role.UNKNOWN)]
    # Padding only follows records, so a file of nothing but zeros is reported as skipped bytes.
    return kept[:0] if (kept["role"] == Role.PADDING).all() else kept


def _judge_ends(instrument: RutInstrument, stream: Stream, heads: Heads, uneven: Mask) -> tuple[Mask, Mask]:
    """Say of each record whether it is whole, and whether it is doubtful: bytes may have gone from it or crept in.

    A record that runs on into the next block may be made of two different records, if the blocks lost bytes there:

        | H2......H3... | ...H5......        the start of 3 and the end of 4 are just one record long

    So it is whole only if the next record is in sequence (test_two_halves_of_different_records_are_not_joined).

    In an `uneven` stretch, a record that is followed at once by another is sound. One that is not may hold the fault,
    and is doubtful, unless it ends where its block does or where the file was cut (test_a_cut).
    """
    ends = heads["position"] + instrument.record_size
    block = stream.starts.searchsorted(heads["position"], "right") - 1
    left_in_block = stream.starts[block] + stream.lengths[block] - ends
    adjacent = heads["position"][1:] == ends[:-1]
    next_is_known = np.append(adjacent & (heads["role"][1:] != Role.UNKNOWN), False)

    # A record that runs into the next block is whole only if the record after it is in step.
    in_sequence = np.append(follows(heads[:-1], heads[1:]), False) | (heads["role"] >= Role.LAST)
    whole = (left_in_block >= 0) | (next_is_known & in_sequence) | (ends == stream.size)
    # A trailer record holds nothing to get wrong, and text may follow it instead of a record.
    whole |= heads["role"] == Role.TRAILER

    may_be_cut = stream.loose | (stream.lengths[block] < instrument.block_size)
    ends_block = (left_in_block == 0) | (may_be_cut & (left_in_block < HEAD_BYTES))
    return whole, uneven & ~next_is_known & ~ends_block


def _sync_points(instrument: RutInstrument, stream: Stream, start: int) -> Array:
    """The positions of the heads that can be trusted, in one pass from `start`.

    Data can look like a head by chance, so a head needs one of these reasons:

    - It is in step: one record after the last trusted head, or two if the head between is garbled. Whatever lies inside
      those records is not looked at.
    - It opens a block.
    - It is out of step, but `_belongs` to this tape, and the head one record later does not contradict it. If a record
      loses its first two bytes, the rest of its head still reads well from two bytes earlier, but with a block number
      that does not fit (test_bytes_dropped_or_added_inside_a_block, "block number dropped").
    """
    heads, confirmed = search(instrument, stream, start, stream.size)
    size, positions = instrument.record_size, heads["position"]
    opens_block = np.isin(positions, stream.starts) | (positions == start)
    has_second_successor = np.isin(positions + 2 * size, positions)
    has_successor = np.isin(positions + size, positions)

    sync_points: list[int] = []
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
            sync_points.append(position)
            if confirmed[index] or known is None:
                known = int(head["orbit"]), int(head["day"])
            if has_successor[index]:
                resume = position + size
            elif has_second_successor[index]:
                resume = position + 2 * size
    return np.array(sync_points, np.int64)


def _belongs(head: np.void, confirmed: bool, known: tuple[int, int] | None) -> bool:
    """Is a head that is out of step a real one? `known` is the orbit and the day of the records before it.

    If a neighbour has `confirmed` it, any orbit that could be on this tape will do. On its own it must have the same
    orbit and day, or noise would pass for records (test_a_ruined_block).
    """
    if known is None or head["role"] == Role.TRAILER:
        return confirmed
    orbit, day = known
    if confirmed:
        return bool(abs(head["orbit"] - orbit) <= ORBITS_PER_TAPE)
    return bool(head["orbit"] == orbit and head["day"] == day)


def _infer_roles(instrument: RutInstrument, heads: Heads) -> None:
    """Give a role, in place, to each garbled head that lies next to a record of the same orbit.

    One bad byte spoils the ID, the sequence number or the date, and the others still say what the record is:

    - a first record is followed by number 2, or opens block 1
      (test_a_first_record_with_a_wrong_id_is_known_by_the_next);
    - a last record has its ID and a negative number (test_a_last_record_with_a_wrong_head_only_warns);
    - a data record has a data ID, or else a sequence number that runs on (test_a_damaged_head_is_kept_and_flagged).
      In RUT-S the ID chooses the layout, so a wrong one is mended only between two records of the same mode.
    """
    before, after = np.roll(heads, 1), np.roll(heads, -1)
    size, orbit, sequence = instrument.record_size, heads["orbit"], heads["sequence"]
    with_before = (before["position"] + size == heads["position"]) & (before["orbit"] == orbit) & (orbit > 0)
    with_after = (after["position"] - size == heads["position"]) & (after["orbit"] == orbit) & (orbit > 0)
    numbered_next = with_before & (before["sequence"] + 1 == sequence)
    numbered_next |= with_after & (after["sequence"] - 1 == sequence)
    blank = heads["id"] == PADDING_ID
    unknown = heads["role"] == Role.UNKNOWN

    opens_block_1 = (heads["block"] == 1) & ~with_before & (after["sequence"] > 2)
    first = unknown & with_after & ((after["sequence"] == 2) | opens_block_1)
    first &= (heads["id"] == instrument.first_id) | (sequence == 1)
    # Only the day can be wrong with these, and last records are known to hold wrong values.
    last = unknown & with_before & (heads["id"] == instrument.last_id) & (sequence < 0)

    may_be_data = unknown & ~first & ~after_last(heads)
    data = may_be_data & has_data_id(instrument, heads) & (with_before | with_after)
    wrong_id = may_be_data & ~data & numbered_next & (sequence > 1) & has_time(heads)
    if instrument.modes_share_layout:
        # A scan of indeterminate mode has no ID of its own, so it may have padding's.
        data |= wrong_id & ~(blank & (heads["seconds"] == 0))
    else:
        between_same_ids = wrong_id & ~blank & (before["role"] == Role.DATA) & (before["id"] == after["id"])
        heads["id"][between_same_ids] = before["id"][between_same_ids]
        data |= between_same_ids

    role = heads["role"]
    role[first], role[data], role[last] = Role.FIRST, Role.DATA, Role.LAST
    role[blank & (role == Role.UNKNOWN) & (after_last(heads) | (heads["day"] == 0))] = Role.PADDING
    heads["damaged"] = first | (data & ~blank)


# Knowing a record by its head and its neighbours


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


def after_last(heads: Heads) -> Mask:
    """Which heads are last or trailer records, or the padding or junk that follows one."""
    role = heads["role"]
    is_record = (role != Role.UNKNOWN) & (role != Role.PADDING)
    latest = np.maximum.accumulate(np.where(is_record, np.arange(len(role)), 0))
    return np.asarray(((role == Role.LAST) | (role == Role.TRAILER))[latest])


def search(instrument: RutInstrument, stream: Stream, start: int, stop: int) -> tuple[Heads, Mask]:
    """Look for heads at every byte from `start` to `stop`.

    Returns them, and whether each is confirmed: a head exactly one record before or after it is in sequence with it.
    """

    def heads_in(data: Array, position: int, span: int) -> Iterator[Heads]:
        if len(data) >= HEAD_BYTES:
            offsets = _likely_offsets(instrument, data)
            heads = parse_heads(
                instrument, sliding_window_view(data, HEAD_BYTES)[offsets], position + offsets
            )
            yield heads[heads["role"] != Role.UNKNOWN]

    found = search_records(stream, heads_in, start, stop, reach=HEAD_BYTES - 1, window=_SEARCH_BYTES)
    heads = np.concatenate([np.zeros(0, HEAD), *found])
    wanted = heads["position"] + instrument.record_size
    successor = heads["position"].searchsorted(wanted).clip(max=len(heads) - 1)
    confirmed = (heads["position"][successor] == wanted) & follows(heads, heads[successor])
    confirmed[successor[confirmed]] = True
    return heads, confirmed


def _likely_offsets(instrument: RutInstrument, data: Array) -> Array:
    """The offsets worth parsing as heads: those with a known ID, and a possible day or a trailer's number."""
    count = len(data) - HEAD_BYTES + 1
    record_id, day_high = data[2 : 2 + count] & 63, data[6 : 6 + count]
    known = record_id == instrument.first_id
    for other in (instrument.last_id, *instrument.modes):
        known |= record_id == other
    trailer = (record_id == instrument.trailer_id) & (data[8 : 8 + count] == 0xFF)
    return np.flatnonzero(known & (day_high <= 1) | trailer)
