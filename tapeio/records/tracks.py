"""Telling a 7-track tape by its frames, and checking their parity."""

from __future__ import annotations

import weakref
from collections import Counter
from dataclasses import dataclass

import numpy as np

from tapeio.codes.parity import FLAG_BIT, PARITY_BIT, has_odd_parity
from tapeio.containers import CONTAINERS
from tapeio.findings import Findings
from tapeio.items import Kind
from tapeio.limits import MAX_FINDINGS_PER_CODE
from tapeio.records.batch import Batch, Flags
from tapeio.records.volume import volume_of
from tapeio.stream import Stream
from tapeio.tape import Tape

KEPT, STRIPPED = "kept", "stripped"

_SAMPLED_BLOCKS = 96
_SAMPLED_BYTES = 4096
_FEWEST_VALUES = 6
_FEWEST_VALUES_FOR_FLAGS = 24
_FAULT_SHARE = 0.15
_FLAGGED_SHARE_IF_STRIPPED = 0.02
_LISTED_CHARACTERS = 8
_ODD = has_odd_parity(np.arange(FLAG_BIT))
_ASCII_FIGURES = np.frombuffer(b"\0\t\n\r +,-./:0123456789", np.uint8)


@dataclass(frozen=True)
class Frames:
    """How an image holds its frames. `parity` is `KEPT` in bit 6 or `STRIPPED` on 7 tracks, and None otherwise."""

    tracks: int | None
    parity: str | None = None
    mostly_odd: bool = True
    mixed: bool = False


_FRAMES: weakref.WeakKeyDictionary[Tape, Frames] = weakref.WeakKeyDictionary()


def frames_of(tape: Tape) -> Frames:
    """What blocks from all along the tape show. `tracks` is None where they are too few or too plain to tell."""
    if tape not in _FRAMES:
        _FRAMES[tape] = _judge(tape)
    return _FRAMES[tape]


def _judge(tape: Tape) -> Frames:
    code = volume_of(tape).code
    if code in ("cp037", "ascii"):
        return Frames(9)
    counts = _sampled_counts(tape.blocks)
    total = counts.sum(axis=0)
    # Each value counts once in a block, or a run of blanks or zeros would pass for steady parity.
    seen = counts[:, :FLAG_BIT] > 0
    odd, even = seen[:, _ODD].sum(axis=1), seen[:, ~_ODD].sum(axis=1)
    mostly_odd = bool(odd.sum() >= even.sum())
    mixed = bool((odd > even).any() and (even > odd).any())
    telling = odd + even >= 3
    faults, votes = np.minimum(odd, even)[telling].sum(), (odd + even - 1)[telling].sum()
    values = seen[telling].any(axis=0)
    flagged_share = total[FLAG_BIT:].sum() / max(1, total.sum())
    has_bit_6 = total[PARITY_BIT:FLAG_BIT].any()

    container = CONTAINERS.get(tape.container)
    if code == "bcd" or (container and container.seven_track):
        steady = faults <= _FAULT_SHARE * votes
        return Frames(7, KEPT if has_bit_6 or (steady and votes) else STRIPPED, mostly_odd, mixed)
    if (
        values.sum() >= _FEWEST_VALUES + 3 * (faults > 0) + 3 * (flagged_share > 0)
        and min(values[:PARITY_BIT].sum(), values[PARITY_BIT:].sum()) >= 2
        and faults <= _FAULT_SHARE * votes
        and flagged_share < 0.5
    ):
        return Frames(7, KEPT, mostly_odd, mixed)
    if not has_bit_6 and not total[FLAG_BIT | PARITY_BIT :].any():
        variety = np.count_nonzero(total[:PARITY_BIT])
        if not flagged_share:
            only_figures = total[_ASCII_FIGURES].sum() == total.sum()
            return Frames(7, STRIPPED) if variety >= _FEWEST_VALUES and not only_figures else Frames(None)
        if flagged_share <= _FLAGGED_SHARE_IF_STRIPPED and variety >= _FEWEST_VALUES_FOR_FLAGS:
            return Frames(7, STRIPPED)
    return Frames(9 if flagged_share or faults else None)


def _sampled_counts(blocks: Stream) -> np.ndarray:
    """How often each byte occurs in some blocks, a row for each. Bad blocks serve only if there are no others."""
    count = len(blocks)
    spread = np.linspace(0, count - 1, min(count, _SAMPLED_BLOCKS)).astype(np.int64)
    runs = blocks._runs[blocks._first_record.searchsorted(spread, "right") - 1]
    steps = spread - blocks._first_record[blocks._first_record.searchsorted(spread, "right") - 1]
    good = runs["kind"] == Kind.BLOCK
    data = blocks._open_payload().array
    rows = []
    for run, step in zip(runs[good | ~good.any()], steps[good | ~good.any()], strict=True):
        start, length = run["position"] + step * run["stride"], run["length"]
        # A tape of few blocks is sampled more deeply.
        most = _SAMPLED_BYTES * (_SAMPLED_BLOCKS // len(spread))
        rows.append(np.bincount(data[start : start + min(length, most)], minlength=256))
    return np.array(rows, np.int64).reshape(-1, 256)


class ParityCheck:
    """Checks blocks of a 7-track tape, and counts what it meets. A block's parity is that of most of its frames."""

    def __init__(self, frames: Frames) -> None:
        self._frames = frames
        self.counts: Counter[str] = Counter()

    def __call__(self, blocks: Batch, findings: Findings) -> Flags:
        """Which blocks have a parity fault or a flagged character."""
        frames, lengths = blocks.joined(), blocks.lengths
        starts = np.cumsum(lengths) - lengths
        flagged = frames >= FLAG_BIT
        if self._frames.parity == STRIPPED:
            # Bit 6 is clear on such a tape. If it is set anywhere, the sample misled, and bit 7 is data too.
            self.counts["wide"] += int(np.count_nonzero(frames & PARITY_BIT))
            flagged &= not self.counts["wide"]
        flags = _per_block(flagged, starts, lengths)
        self.counts["flagged"] += int(flags.sum())
        self._report(
            blocks, starts, flags, flagged, "bad-character", "flagged as bad when the tape was read", findings
        )
        if self._frames.parity == STRIPPED:
            return flags > 0

        is_odd = has_odd_parity(frames)
        odd = _per_block(is_odd & ~flagged, starts, lengths)
        even = lengths - flags - odd
        block_is_odd = (odd > even) | ((odd == even) & self._frames.mostly_odd)
        faults = np.minimum(odd, even)
        self.counts["odd"] += int(np.count_nonzero(block_is_odd & (odd > 0)))
        self.counts["even"] += int(np.count_nonzero(~block_is_odd & (even > 0)))
        self.counts["faults"] += int(faults.sum())
        if faults.any():
            wrong = (is_odd != np.repeat(block_is_odd, lengths)) & ~flagged
            self._report(blocks, starts, faults, wrong, "parity", "of the wrong parity", findings)
        return (flags > 0) | (faults > 0)

    @staticmethod
    def _report(
        blocks: Batch,
        starts: np.ndarray,
        counts: np.ndarray,
        marked: Flags,
        code: str,
        what: str,
        findings: Findings,
    ) -> None:
        affected = np.flatnonzero(counts)
        for index in affected[:MAX_FINDINGS_PER_CODE].tolist():
            where = np.flatnonzero(marked[starts[index] : starts[index] + blocks.lengths[index]]) + 1
            listed = ", ".join(map(str, where[:_LISTED_CHARACTERS].tolist()))
            more = f" and {len(where) - _LISTED_CHARACTERS:,} more" if len(where) > _LISTED_CHARACTERS else ""
            subject = f"character {listed} is" if len(where) == 1 else f"characters {listed}{more} are"
            findings.error(code, f"{subject} {what}", "kept the block as it was read", blocks.place(index))
        findings.omit("error", code, len(affected) - MAX_FINDINGS_PER_CODE)


def parity_check(tape: Tape) -> ParityCheck | None:
    """A check for the tape's blocks, if it is a 7-track one."""
    frames = frames_of(tape)
    return ParityCheck(frames) if frames.tracks == 7 and not tape.loose else None


def _per_block(marked: Flags, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    counts = np.zeros(len(starts), np.int64)
    if marked.any():
        counts[lengths > 0] = np.add.reduceat(marked.view(np.uint8), starts[lengths > 0], dtype=np.int32)
    return counts
