"""Finding records that lie back to back, where only each record's own fields say how long it is."""

from __future__ import annotations

from array import array
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from tapeio.common.arrays import Bytes, Integers, Mask
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.text import plain_match, plural, suggestion
from tapeio.decoding.user_layout.framing import Signature, is_padding
from tapeio.decoding.user_layout.inputs import DataSetInput
from tapeio.image.stream import Stream
from tapeio.layout import Layout
from tapeio.layout.varying.plan import Plan
from tapeio.layout.varying.skipping import Skipper
from tapeio.layout.varying.walk import NoRoom, Walk, outermost_context
from tapeio.records.recfm import RecordFormat

_STEP_BYTES, _LONGEST_RECORD = 2 << 20, 1 << 28
_MOST_REMEMBERED = 50_000
# A walk of one record is far slower than a `Skipper`, but may find probes where that cannot. It is given up after
# this many walks that found probes, or that many that found none.
_MOST_WALKS, _MOST_FRUITLESS_WALKS = 1000, 8
_SEARCH_BYTES, _CONFIRMING_RECORDS = 1 << 15, 3


class Size(NamedTuple):
    """A record's bytes, or 0 and the reason why there is no record.

    `probes` has the ranges of the bytes that decided it. Any record that is the same there has the same size.
    """

    size: int
    probes: Iterable[tuple[int, int]] | None = None
    reason: str = ""


class Cuts(NamedTuple):
    """Where some records lie in a stream, which are in doubt, and how many bytes between them were lost."""

    starts: Integers
    lengths: Integers
    doubtful: Mask
    lost: int = 0


class Sizer:
    """Steps from each record to the next.

    Measuring a record is slow, so sizes are remembered in a decision tree. A node is (start, stop, branches): the
    record's bytes from start to stop choose a branch, which is a further node or else the size.

    Args:
        measure: Gives the size of the record at an offset in some bytes.
        search: After damage, gives the first offset in some bytes at which sound records follow one another. It
            gives -1 if there is none, and None if the layout cannot show where records start.
    """

    def __init__(
        self, measure: Callable[[bytes, int], Size], search: Callable[[Bytes], int | None] = lambda data: None
    ) -> None:
        self._measure, self._search, self._remembered = measure, search, 0
        self._top: dict[bytes, Any] = {}  # the root is its branch b""

    def cuts(self, stream: Stream, by_block: bool, findings: Findings, most: int = 0) -> Cuts:
        """Find all the records, or at least `most`. With `by_block`, each block starts with one."""
        starts, ends, doubts, lost = array("q"), array("q"), list[int](), 0
        edges = np.cumsum(stream.lengths).tolist() if by_block else [stream.size]
        for position, stop in zip([0, *edges], edges, strict=False):
            before = len(starts)
            while position < stop and not 0 < most <= len(starts):
                position, reason = self._follow(stream, position, stop, starts, ends)
                if not reason:
                    continue
                # Padding ends the search. After a block's only record, though, it may be fields that the layout lacks.
                if len(starts) > before + by_block and _is_padding(stream, position, stop):
                    break
                resumes = self._resumption(stream, position + 1, stop)
                is_cut = resumes == stop and isinstance(reason, NoRoom)
                # If a block's records do not add up, any of them may be at fault.
                suspects = range(before, len(starts))[0 if by_block and resumes == stop else -1 :]
                suspects = suspects[:0] if is_cut and not by_block else suspects
                flagged = f", and flagged {plural(len(suspects), 'record')} before" if suspects else ""
                findings.error(
                    "partial-record" if is_cut else "bytes-skipped",
                    f"no record fits the next {plural(resumes - position, 'byte')}: {reason}",
                    f"left them out{flagged}",
                    stream.place(position),
                )
                doubts += suspects
                position, lost = resumes, lost + resumes - position
        firsts = np.frombuffer(starts, np.int64)
        lengths = np.frombuffer(ends, np.int64) - firsts
        doubtful = stream.touches_bad(firsts, lengths) if stream.bad_count else np.zeros(len(firsts), bool)
        doubtful[doubts] = True
        return Cuts(firsts, lengths, doubtful, lost)

    def _follow(self, stream: Stream, first: int, stop: int, starts: Any, ends: Any) -> tuple[int, str]:
        """Go on for a step's worth of bytes. This gives the position reached, and why no record is there, if so."""
        data, at, room = stream.read(first, min(2 * _STEP_BYTES, stop - first)).tobytes(), 0, stop - first
        root, last, offsets, reason = self._top.get(b""), min(_STEP_BYTES, room), [0], ""
        while at < last:
            node: Any = root
            while type(node) is tuple:
                node = node[2].get(data[at + node[0] : at + node[1]])
            if node is None or at + node > room:
                node, probes, reason = self._measure(data, at)
                while len(data) < min(room, _LONGEST_RECORD) and (
                    isinstance(reason, NoRoom) or at + node == len(data)
                ):
                    data = stream.read(first, min(8 * len(data), room)).tobytes()
                    node, probes, reason = self._measure(data, at)
                if not node:
                    reason = reason or "the layout takes no bytes"
                    break
                if probes is not None and self._remembered < _MOST_REMEMBERED:
                    self._remember(data, at, probes, node)
                    root = self._top.get(b"")
            at += node
            offsets.append(at)
        edges = np.array(offsets, np.int64) + first
        starts.frombytes(edges[:-1].tobytes())
        ends.frombytes(edges[1:].tobytes())
        return first + at, reason

    def _remember(self, data: bytes, at: int, probes: Iterable[tuple[int, int]], size: int) -> None:
        self._remembered += 1
        branches, key = self._top, b""
        for start, stop in dict.fromkeys(probes):
            node = branches.setdefault(key, (start, stop, {}))
            if type(node) is not tuple or node[:2] != (start, stop):
                return
            branches, key = node[2], data[at + start : at + stop]
        branches.setdefault(key, size)

    def _resumption(self, stream: Stream, start: int, stop: int) -> int:
        for position in range(start, stop, _SEARCH_BYTES // 2):
            found = self._search(stream.read(position, min(_SEARCH_BYTES, stop - position)))
            if found is None:
                break
            if found >= 0:
                return position + found
        return stop


def _is_padding(stream: Stream, start: int, stop: int) -> bool:
    return bool(is_padding(stream.rows([start], 1))[0]) and stream.is_blank(start, stop)


def _ranges(offsets: Iterable[Integers]) -> list[tuple[int, int]]:
    """The start and stop of each run of neighbouring offsets."""
    runs = (run for each in offsets for run in np.split(each, np.flatnonzero(abs(np.diff(each)) > 1) + 1))
    return [(int(run.min()), int(run.max()) + 1) for run in runs if len(run)]


def size_by_walk(plan: Plan, data: Bytes, code: str, header: dict[str, Any]) -> tuple[Size, bool]:
    """The size of the record with which some bytes start, and whether its `Switch` has no case for it."""
    walk = Walk(data, np.zeros(1, np.int64), np.array([len(data)]), code, header)
    walk.hits, walk.probes, walk.is_open = None, [], True
    if len(plan.run(walk)):
        probes = None if walk.probes is None else _ranges(walk.probes)
        return Size(int(walk.positions[0]), probes), bool(walk.unknown[0])
    return Size(0, None, walk.reason(0)), False


def plan_sizer(plan: Plan, code: str, header: dict[str, Any]) -> Sizer:
    """A sizer for a construct. A `Skipper` measures the ordinary records, and a walk judges the rest."""
    skipper = Skipper(plan.declared.struct, outermost_context(header, code))
    walks = {True: 0, False: 0}  # by whether they found probes

    def measure(data: bytes, at: int) -> Size:
        quick, probes = (0, None) if plan.declared.swapped else skipper.measure(data, at)
        if quick and (
            probes is not None or walks[True] > _MOST_WALKS or walks[False] > _MOST_FRUITLESS_WALKS
        ):
            return Size(quick, probes)
        rest = np.frombuffer(data, np.uint8, offset=at)
        size, is_unknown = size_by_walk(plan, rest, code, header)
        if is_unknown and is_padding(rest[np.newaxis, : size.size or 1])[0]:
            size = Size(0, None, "it is blank") if is_padding(rest[np.newaxis])[0] else Size(size.size)
        if is_unknown and size.size and plan.start and plan.has_mark:
            # With no case in its Switch, a record ends after the common fields. Believe that only if the next
            # record's constants follow.
            after, start = rest[np.newaxis, size.size :], plan.start.in_code(code)
            ends_here = after.size < start.size or Signature(start.size, start).matches(after)[0]
            size = Size(size.size) if ends_here else Size(0, None, "the layout has no kind for it")
        walks[size.probes is not None] += bool(size.size)
        return size

    def search(data: Bytes) -> int | None:
        """Try every offset at once. If many fit, the layout has too few constants to show where records start."""
        walk = Walk(data, np.arange(len(data)), np.full(len(data), len(data)), code, header)
        walk.hits, walk.is_open, walk.is_trial = None, True, True
        plan.run(walk)
        fits = np.append((walk.faults == 0) & ~walk.unknown & (walk.positions > walk.starts), True)
        if fits[:-1].mean() > 0.25:
            return None
        chain, ends = np.flatnonzero(fits[:-1]), np.append(walk.positions, len(data))
        firsts = chain
        for _ in range(_CONFIRMING_RECORDS - 1):
            chain = ends[chain]
            firsts, chain = firsts[fits[chain]], chain[fits[chain]]
        return int(firsts[0]) if len(firsts) else -1

    return Sizer(measure, search)


def by_length_field(
    source: DataSetInput, layout: Layout | None, name: str, findings: Findings
) -> DataSetInput:
    """Cut a data set into records by `--length-field`.

    The length is the whole record's, or that of what follows the field: whichever leads to the end of the data.
    """
    leaves = layout.leaves if layout else {}
    known = plain_match(name, leaves) or plain_match(name.replace("-", "_"), leaves)
    if not layout or not known:
        raise TapeError(f"--length-field: no field {name!r} has a fixed place; {suggestion(name, leaves)}")
    if (blank := layout.blank[known]).ndim > 1 or blank.dtype.kind == "U":
        raise TapeError(f"--length-field: {name!r} is not one number; name the field that holds the length")
    offsets = leaves[known].byte_offsets().ravel()
    end, stream, ranges = int(offsets.max()) + 1, source.stream, _ranges([offsets])

    def measure(code: str, more: int, data: bytes, at: int) -> Size:
        row = np.frombuffer(data[at : at + end].ljust(layout.size, b"\0"), np.uint8)[np.newaxis]
        length = layout.in_code(code).unpack(row).physical(known)[0] + more
        if at + end > len(data) or at + length > len(data):
            return Size(0, None, NoRoom(f"there is no room for the length that {known} gives"))
        return Size(int(length), ranges) if length >= end else Size(0, None, f"{known} gives no length")

    trials = []
    codes = [source.code or layout.code, *["ascii"] * (leaves[known].follows_code and not source.code)]
    for code, more, by_block in product(codes, (0, end), (False,) if stream.loose else (True, False)):
        met = Findings()
        cuts = Sizer(partial(measure, code, more)).cuts(stream, by_block, met)
        trials.append((cuts, met))
        if not met:
            break
    cuts, met = min(trials, key=lambda trial: trial[0].lost)
    findings.extend(met)
    records = stream.cut(cuts.starts, cuts.lengths, 1, cuts.doubtful)
    return replace(source, stream=records, form=RecordFormat("V"), authority="--length-field")
