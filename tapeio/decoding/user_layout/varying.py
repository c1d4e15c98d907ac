"""Finding the records of a layout whose size or kind varies, and their character code."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tapeio.codes.characters import SIX_BIT_CODES
from tapeio.common.arrays import Integers
from tapeio.common.findings import Findings, Place
from tapeio.decoding.user_layout.character_code import detected_code
from tapeio.decoding.user_layout.framing import Framer, Signature
from tapeio.decoding.user_layout.inputs import DataSetInput, Found, Rows, find_wanted
from tapeio.decoding.user_layout.sizes import Cuts, plan_sizer
from tapeio.image.stream import Stream
from tapeio.layout.fields import DEFAULT_CODE
from tapeio.layout.varying.cells import PieceCells, cells_of
from tapeio.layout.varying.plan import Plan
from tapeio.layout.varying.walk import Walk

_SAMPLE_RECORDS, _SAMPLE_BYTES = 200, 1 << 17
_CHUNK_BYTES, _MOST_SPAN_BYTES, _MOST_RECORDS = 4 << 20, 24 << 20, 1 << 15
_LONGEST_LINE = 1 << 16


@dataclass(frozen=True)
class VaryingRecords:
    """Records that a plan can walk.

    Attributes:
        stream: What `cuts` points into.
        lines: The records again, if they are lines of text.
        is_open: Nothing but the layout says where each ends.
        may_be_longer: They are filled out to one length, or the user has said that they hold more than the layout.
    """

    plan: Plan
    header: dict[str, Any]
    code: str
    stream: Stream
    cuts: Cuts
    lines: Found | None = None
    is_open: bool = False
    may_be_longer: bool = False

    def __len__(self) -> int:
        return len(self.cuts.starts)

    def place(self, index: int) -> Place:
        place = self.lines.place(index) if self.lines else self.stream.place(int(self.cuts.starts[index]))
        return place if place.block != 0 else place._replace(block=None)

    def walk(self, indices: Integers, keep_values: bool = False) -> Walk:
        lengths, limits = self.cuts.lengths[indices], None
        if self.lines and len(indices):
            width = int(self.cuts.lengths.max(initial=0))
            width = min(max(width, sum(piece.layout.size for piece in self.plan.pieces)), _LONGEST_LINE)
            steps = np.flatnonzero(np.diff(indices, prepend=-_SAMPLE_RECORDS - 1) > _SAMPLE_RECORDS)
            parts = [
                (self.lines.gather(slice(near[0], near[-1] + 1), width, self.code), near - near[0])
                for near in np.split(indices, steps[1:])
            ]
            data = np.concatenate([rows.data[taken] for (rows, _), taken in parts]).ravel()
            lengths = np.minimum(np.concatenate([lengths[taken] for (_, lengths), taken in parts]), width)
            starts = np.arange(len(indices)) * width
            limits = starts + width
        elif len(indices) and (span := self._span(indices)):
            data, starts = self.stream.read(span.start, len(span)), self.cuts.starts[indices] - span.start
        else:  # records of one length are gathered together
            order, positions = np.argsort(lengths, kind="stable"), self.cuts.starts[indices]
            starts = np.empty(len(order), np.int64)
            starts[order] = np.cumsum(lengths[order]) - lengths[order]
            groups = np.split(order, np.flatnonzero(np.diff(lengths[order])) + 1) if len(order) else []
            runs = [self.stream.rows(positions[each], int(lengths[each[0]])).ravel() for each in groups]
            data = runs[0] if len(runs) == 1 else np.concatenate([np.zeros(0, np.uint8), *runs])
        walk = Walk(data, starts, starts + lengths, self.code, self.header, limits)
        walk.is_open = self.is_open
        self.plan.run(walk, keep_values)
        return walk

    def _span(self, indices: Integers) -> range | None:
        """The bytes among which these records lie, if it is quicker to take them all than to pick the records out."""
        starts, lengths = self.cuts.starts[indices], self.cuts.lengths[indices]
        span = range(int(starts[0]), int(starts[-1] + lengths[-1]))
        is_dense = len(span) <= min(_MOST_SPAN_BYTES, 32 * int(lengths.sum()))
        return span if is_dense and span.stop <= self.stream.size else None

    def chunks(self) -> Iterator[Integers]:
        first, starts = 0, self.cuts.starts
        most = _MOST_RECORDS
        if self.lines:
            most = min(most, 1 + _CHUNK_BYTES // int(self.cuts.lengths.max(initial=1) or 1))
        while first < len(self):
            stop = min(first + most, int(starts.searchsorted(starts[first] + _CHUNK_BYTES)))
            yield np.arange(first, stop)
            first = stop

    def sample(self, with_last: bool = False) -> Walk:
        """The first records; and perhaps the last, which may be a trailer."""
        starts = self.cuts.starts[:_SAMPLE_RECORDS]
        first = np.flatnonzero(starts < starts[:1].sum() + _SAMPLE_BYTES)
        return self.walk(np.append(first, len(self) - 1) if with_last and len(first) < len(self) else first)


def _kinds_met(walk: Walk) -> int:
    """How many kinds the sound records have.

    This is evidence for a character code. In the wrong one, no kind that is marked by a text is recognised, yet every
    record may still fit a kind that has no such mark.
    """
    return len(np.unique(walk.kinds[(walk.faults == 0) & ~walk.unknown]))


def unread_bytes(walk: Walk) -> Integers:
    """How many bytes lie after the layout's last field in each sound record."""
    rest = walk.ends - np.maximum(walk.positions, walk.furthest)
    return np.where((walk.faults == 0) & ~walk.unknown, np.maximum(rest, 0), 0)


def _whole(stream: Stream) -> Cuts:
    """Each of the stream's own records as one record of the layout."""
    return Cuts(stream.starts, stream.lengths, stream.bad)


def find_varying(
    plan: Plan, header: dict[str, Any], source: DataSetInput, framer: Framer, findings: Findings
) -> VaryingRecords:
    """Find the records, and their character code.

    `framer` has the header's size, the user's `framing`, and whether the layout may be one of lines.
    """
    found = None
    if plan.size:
        sized = replace(framer, signature=Signature(plan.size, plan.start))
        found = find_wanted(sized.find, source, sized.record_size, findings)
    elif framer.is_text and not (framer.start or framer.framing):
        found = source.lines(max(piece.layout.size for piece in plan.pieces))
    stream = source.stream.after(framer.start)
    if not found and source.is_deblocked and framer.framing in (None, "single"):
        found = Found(source, stream)
    if found:
        return varying_from_found(plan, header, found, framer)

    def cut(way: str, code: str, part: Stream, met: Findings, most: int) -> VaryingRecords:
        if way in ("blocked", "continuous"):
            cuts = plan_sizer(plan, code, header).cuts(part, way == "blocked", met, most)
            return VaryingRecords(plan, header, code, part, cuts, is_open=True)
        return VaryingRecords(
            plan, header, code, part, _whole(part), None, way == "exact", framer.framing == "single"
        )

    def misfit(way: str, code: str) -> float:
        """The share of the first bytes that a way of reading leaves in no sound record."""
        part = stream.part(
            0, min(len(stream), _SAMPLE_RECORDS, 2 + int(stream.starts.searchsorted(_SAMPLE_BYTES)))
        )
        records = cut(
            way, code, part.after(0, 8 * _SAMPLE_BYTES) if part.loose else part, Findings(), _SAMPLE_RECORDS
        )
        walk = records.sample()
        kinds[way, code] = _kinds_met(walk)
        lengths = walk.ends - walk.starts
        lost = records.cuts.lost if way != "continuous" or records.cuts.lost > lengths.max(initial=0) else 0
        is_guessed = records.cuts.doubtful[: len(lengths)] & (way == "blocked")
        wrong = lengths[(walk.faults > 0) | walk.unknown | (unread_bytes(walk) > 0) | is_guessed].sum() + lost
        return float(wrong / (lengths.sum() + lost)) if lengths.sum() else 1.0

    # The ways are those of `FRAMINGS`, and "exact": as "single", but the layout's own fields must fill each block.
    ways = (
        ["continuous"]
        if stream.loose
        else [framer.framing or each for each in ("exact", "blocked", "continuous", "single")]
    )
    # Almost any bytes can be read as records that run on from block to block. But a program that writes them so
    # fills every block but the last, so that way is ruled out if the blocks' lengths vary.
    if len(set(ways)) > 1 and 2 * max(stream.length_counts().values(), default=0) < len(stream) - 2:
        ways.remove("continuous")
    trials = list(dict.fromkeys((way, code) for way in ways for code in _codes(plan, source)))
    shares, kinds = dict.fromkeys(trials, 1.0), dict.fromkeys(trials, 0)
    for trial in trials if len(trials) > 1 else ():
        if all(share or way == trial[0] for (way, _), share in shares.items()):
            shares[trial] = misfit(*trial)
    # Damage leaves bytes over in the right way too, so take the first way that is nearly as good as the best.
    way = next(way for (way, _), share in shares.items() if share <= 2 * min(shares.values()))
    by_code = {code: share for (each, code), share in shares.items() if each == way}
    codes = [code for code, share in by_code.items() if share == min(by_code.values())]
    codes.sort(key=lambda code: -kinds[way, code])
    skip, skip_end, rows = source.wanted
    met = Findings()
    records = cut(way, codes[0], stream, met, skip + rows if rows and not skip_end else 0)
    if stream.loose and len(records) == 1 and plan.ends_with_rest:  # the layout is of the whole file
        return _in_best_code(VaryingRecords(plan, header, codes[0], stream, _whole(stream)), codes, source)
    if way == "continuous" and len(stream) > 1 and not (stream.loose or framer.framing) and records.cuts.lost:
        message = "the layout's records end neither with the blocks nor with the file"
        action = (
            "read them as running on from block to block; check the layout, and confirm that with `framing`"
        )
        findings.warning("framing-assumed", message, action, source.place())
    stop = min(len(records) - skip_end, skip + rows if rows else len(records))
    kept, cuts = slice(skip, max(stop, 0)), records.cuts
    cuts = Cuts(cuts.starts[kept], cuts.lengths[kept], cuts.doubtful[kept])
    if not (rows and len(cuts.starts) == rows and not cuts.doubtful[:-1].any()):
        findings.extend(met)
    elif met and stop == len(records):
        cuts.doubtful[-1] = stream.touches_bad(cuts.starts[-1:], cuts.lengths[-1:])[0]
    return _in_best_code(replace(records, cuts=cuts), codes, source)


def varying_from_found(plan: Plan, header: dict[str, Any], found: Found, framer: Framer) -> VaryingRecords:
    """Records whose ends are known without the layout: from line ends, length words or the label."""
    found = found.wanted()
    source, cuts = found.source, _whole(found.records)
    if found.first_doubtful is not None:
        cuts = cuts._replace(doubtful=cuts.doubtful | (np.arange(len(cuts.starts)) >= found.first_doubtful))
    is_loose_fit = (
        found.lines or source.fixed_length or framer.framing or source.authority == "--length-field"
    )
    lines = found if found.lines else None
    codes = _codes(plan, source)
    return _in_best_code(
        VaryingRecords(plan, header, codes[0], found.records, cuts, lines, False, bool(is_loose_fit)),
        codes,
        source,
    )


def _codes(plan: Plan, source: DataSetInput) -> list[str]:
    if source.code or plan.declared.code != DEFAULT_CODE or not plan.follows_code:
        return [source.code or plan.declared.code]
    return [DEFAULT_CODE, "utf-8", *(SIX_BIT_CODES if source.is_six_bit else ())]


def _in_best_code(records: VaryingRecords, codes: list[str], source: DataSetInput) -> VaryingRecords:
    """Take the code in which most records fit, then most kinds are met; among equals, the one that text suggests."""
    if len(codes) == 1:
        return replace(records, code=codes[0])
    walks = {code: replace(records, code=code).sample(with_last=True) for code in codes}
    ranks = {
        code: (int(((walk.faults > 0) | walk.unknown).sum()), -_kinds_met(walk))
        for code, walk in walks.items()
    }
    best = [code for code in codes if ranks[code] == min(ranks.values())]
    return replace(records, code=best[0] if len(best) == 1 else code_of(walks[best[0]], source, best[0]))


def code_of(walk: Walk, source: DataSetInput, default: str) -> str:
    """The code that the piece with most text suggests."""

    def characters(cells: PieceCells) -> int:
        texts = (leaf.byte_offsets().size for leaf in cells.leaves.values() if leaf.follows_code)
        return sum(texts) * len(cells.places[0])

    pieces = [each for each in cells_of(walk) if isinstance(each, PieceCells) and characters(each)]
    if not pieces:
        return default
    cells = max(pieces, key=characters)
    rows = Rows(cells.columns.rows, np.zeros(0, bool))
    return detected_code(cells.piece.layout, lambda _: rows, source.is_six_bit, False, default)
