"""Telling a 7-track tape by its frames, and checking their parity."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from tapeio.codes.parity import FLAG_BIT, PARITY_BIT, count_in_blocks, has_odd_parity, wrong_parity
from tapeio.common.arrays import Integers, Mask
from tapeio.common.findings import Findings
from tapeio.containers import CONTAINERS
from tapeio.containers.spans import Spans
from tapeio.image.stream import Stream
from tapeio.image.tape_image import TapeImage
from tapeio.records.evidence import detect_format
from tapeio.records.volume import once_for_each_tape, volume_of

KEPT, STRIPPED = "kept", "stripped"

_SAMPLED_BLOCKS = 96
_SAMPLED_BYTES = 4096
_FEWEST_VALUES = 7
_MORE_IF_DAMAGED = 3
_FEWEST_VALUES_FOR_FLAGS = 24
_FAULT_SHARE = 0.15
_FLAGGED_SHARE_IF_STRIPPED = 0.02
_LISTED_CHARACTERS = 8
_ODD = has_odd_parity(np.arange(FLAG_BIT))
# ASCII's figures and signs lie in 0x20 to 0x3F. Every 6-bit code has letters or digits below that, where ASCII text
# has only these controls.
_ASCII_CONTROLS = np.frombuffer(b"\0\t\n\f\r\x1a", np.uint8)


@dataclass(frozen=True)
class Frames:
    """How an image holds its frames. `parity` is `KEPT` in bit 6 or `STRIPPED` on 7 tracks, and None otherwise."""

    tracks: int | None
    parity: str | None = None
    mostly_odd: bool = True
    mixed: bool = False


@once_for_each_tape
def frames_of(tape: TapeImage) -> Frames:
    """Tell a tape's tracks and parity from a sample of its blocks. `tracks` is None if they do not show."""
    code = volume_of(tape).code
    container = CONTAINERS.get(tape.container)
    is_7_track = code == "bcd" or bool(container and container.seven_track)
    # Descriptors, like EBCDIC and ASCII labels, need all eight bits.
    if not is_7_track and (code or (not tape.loose and detect_format(tape.blocks))):
        return Frames(9)
    sample = _Sample(tape.blocks)
    kept = Frames(7, KEPT, bool(sample.odd.sum() >= sample.even.sum()), sample.mixed)
    if is_7_track:
        return kept if sample.has_bit_6 or sample.is_steady else Frames(7, STRIPPED)
    if sample.shows_parity():
        return kept
    if sample.shows_six_bits():
        return Frames(7, STRIPPED)
    return Frames(9 if sample.has_bit_6 and (sample.flagged_share or sample.faults) else None)


class _Sample:
    """The frame values in blocks from all along a tape.

    For parity, each value counts once in a block. Otherwise a run of blanks or zeros would pass for steady parity.
    """

    def __init__(self, blocks: Stream) -> None:
        counts = _sampled_counts(blocks)
        self.total = counts.sum(axis=0)
        self.flagged_share = self.total[FLAG_BIT:].sum() / max(1, self.total.sum())
        self.has_bit_6 = bool(self.total[np.arange(256) & PARITY_BIT != 0].any())
        seen = counts[:, :FLAG_BIT] > 0
        self.odd, self.even = seen[:, _ODD].sum(axis=1), seen[:, ~_ODD].sum(axis=1)
        self.mixed = bool((self.odd > self.even).any() and (self.even > self.odd).any())
        # Any one value has some parity, so only a block's further values can confirm it.
        varied = self.odd + self.even >= 3
        self.faults = np.minimum(self.odd, self.even)[varied].sum()
        self.is_steady = self.faults < _FAULT_SHARE * (self.odd + self.even - 1)[varied].sum()
        self.values = seen[varied].any(axis=0)

    def shows_parity(self) -> bool:
        """Is bit 6 a parity bit? Each block must keep to one parity, over enough values with that bit and without."""
        without_bit_6, with_bit_6 = self.values[:PARITY_BIT].sum(), self.values[PARITY_BIT:].sum()
        needed = _FEWEST_VALUES + _MORE_IF_DAMAGED * bool(self.faults or self.flagged_share)
        return bool(
            self.is_steady
            and without_bit_6 + with_bit_6 >= needed
            and min(without_bit_6, with_bit_6) >= max(2, self.values.sum() / 5)
            and self.flagged_share < 0.5
        )

    def shows_six_bits(self) -> bool:
        """Are these 6-bit frames with the parity taken off? Bit 6 must be clear, and the text no ASCII of figures."""
        variety = np.count_nonzero(self.total[:PARITY_BIT])
        below_figures = np.delete(self.total[:0x20], _ASCII_CONTROLS)
        if self.has_bit_6 or (
            np.count_nonzero(below_figures) < 3 and 100 * below_figures.sum() < self.total.sum()
        ):
            return False
        if self.flagged_share:
            return bool(
                self.flagged_share <= _FLAGGED_SHARE_IF_STRIPPED and variety >= _FEWEST_VALUES_FOR_FLAGS
            )
        return bool(variety >= _FEWEST_VALUES)


def _sampled_counts(blocks: Stream) -> Integers:
    """How often each byte occurs in some blocks, a row for each. Bad blocks serve only if there are no others."""
    count = len(blocks)
    spread = np.linspace(0, count - 1, min(count, _SAMPLED_BLOCKS)).astype(np.int64)
    # A tape of few blocks is sampled more deeply.
    most = _SAMPLED_BYTES * _SAMPLED_BLOCKS // max(1, len(spread))
    if blocks.loose:
        return np.bincount(blocks.read(0, most), minlength=256).reshape(-1, 256)
    sampled = []
    for block in map(blocks.__getitem__, spread.tolist()):
        sampled.append((block[:most], block.bad))
        blocks.done_with(blocks.size // len(spread))  # the system also maps the pages around each block
    used = [data for data, bad in sampled if not bad] or [data for data, _ in sampled]
    rows = [np.bincount(np.frombuffer(data, np.uint8), minlength=256) for data in used]
    return np.array(rows, np.int64).reshape(-1, 256)


class ParityCheck:
    """Checks the blocks of a 7-track tape for wrong parity, and for frames that the drive flagged in bit 7.

    `counts` has the totals so far: "odd" and "even" blocks, parity "faults", and "flagged" frames.
    """

    def __init__(self, tape: TapeImage) -> None:
        self._tape, self._frames = tape, frames_of(tape)
        self.counts: Counter[str] = Counter()

    def __call__(self, blocks: Spans, findings: Findings) -> Mask:
        """Which blocks have a parity fault or a flagged character."""
        frames, lengths = blocks.joined(), blocks.lengths
        starts = np.cumsum(lengths) - lengths
        flagged = frames >= FLAG_BIT
        if flagged.any() and has_eight_bits(self._tape):
            flagged[:] = False
        flags = count_in_blocks(flagged, lengths)
        self.counts["flagged"] += int(flags.sum())
        self._report(
            blocks, starts, flags, flagged, "bad-character", "flagged as bad when the tape was read", findings
        )
        if self._frames.parity == STRIPPED:
            return flags > 0

        wrong = wrong_parity(frames, lengths, odd=self._frames.mostly_odd)
        faults = count_in_blocks(wrong, lengths)
        # Any sound frame shows its block's parity, so take each block's first.
        firsts = starts[lengths > flags]
        if flags.any() or faults.any():
            sound = np.flatnonzero(~(wrong | flagged))
            firsts = sound[sound.searchsorted(firsts)]
        odd = int(np.count_nonzero(has_odd_parity(frames[firsts])))
        self.counts.update(odd=odd, even=len(firsts) - odd, faults=int(faults.sum()))
        self._report(blocks, starts, faults, wrong, "parity", "of the wrong parity", findings)
        return (flags > 0) | (faults > 0)

    @staticmethod
    def _report(
        blocks: Spans,
        starts: Integers,
        counts: Integers,
        marked: Mask,
        code: str,
        what: str,
        findings: Findings,
    ) -> None:
        def message(index: int) -> str:
            where = np.flatnonzero(marked[starts[index] : starts[index] + blocks.lengths[index]]) + 1
            listed = ", ".join(map(str, where[:_LISTED_CHARACTERS].tolist()))
            more = f" and {len(where) - _LISTED_CHARACTERS:,} more" if len(where) > _LISTED_CHARACTERS else ""
            subject = f"character {listed} is" if len(where) == 1 else f"characters {listed}{more} are"
            return f"{subject} {what}"

        findings.add_each(counts > 0, "error", code, message, "kept the block as it was read", blocks.place)


def parity_check(tape: TapeImage) -> ParityCheck | None:
    """A check for the tape's blocks, if it is a 7-track one."""
    return ParityCheck(tape) if not tape.loose and frames_of(tape).tracks == 7 else None


@once_for_each_tape
def fails_parity_check(tape: TapeImage) -> bool:
    """Whether the check would flag any block of the tape."""
    check = parity_check(tape)
    return check is not None and any(check(spans, Findings()).any() for spans in tape.blocks.spans())


@once_for_each_tape
def has_eight_bits(tape: TapeImage) -> bool:
    """Was a tape wrongly taken for 7-track with its parity stripped?

    Bit 6 is clear all along such a tape. If it is set anywhere, the sample misled, and bit 7 is data, not a flag.
    """
    chunks = (spans.joined() for spans in tape.blocks.spans())
    return frames_of(tape).parity == STRIPPED and any((chunk & PARITY_BIT).any() for chunk in chunks)
