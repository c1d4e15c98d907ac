"""Fitting a tape to what a container can hold, and the account of what that loses."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tapeio.codes.parity import count_in_blocks
from tapeio.common.arrays import Mask
from tapeio.common.findings import Finding, Findings, Severity
from tapeio.common.limits import MAX_FINDINGS_PER_CODE
from tapeio.common.text import plural
from tapeio.containers.base import Container
from tapeio.containers.items import Kind
from tapeio.containers.p7b import MARK_FRAME, START_BIT
from tapeio.containers.simh import DESCRIPTION_CLASS
from tapeio.containers.spans import Spans


class Loss(NamedTuple):
    """Something that cannot be kept, and what `--allow-loss` does with it."""

    code: str
    what: str
    action: str
    severity: Severity = "error"


BAD_FLAG = Loss("lost-bad-flag", "a bad-block flag", "wrote the block as if it were good")
EMPTY_BLOCK = Loss("lost-empty-block", "a block of no bytes", "left it out")
LONG_BLOCK = Loss("lost-block-length", "a block of {length:,} bytes", "cut it into blocks that fit")
EIGHTH_BIT = Loss("lost-eighth-bit", "an 8-bit byte", "cleared bit 7 throughout the block")
MARK_LOOKALIKE = Loss("lost-mark-lookalike", "a block of nothing but tape-mark frames", "left it out")
HIGH_BITS = Loss("lost-high-bits", "the top two bits of an 8-bit byte", "replaced them throughout the block")
DESCRIPTION = Loss("lost-description", "a description record", "left it out", "warning")
GAP = Loss("lost-gap", "an erase gap", "left it out", "warning")
END_OF_MEDIUM = Loss("lost-end-of-medium", "an end-of-medium word before the end", "left it out", "warning")
MARKER = Loss("lost-marker", "a private marker", "left it out", "warning")
PRIVATE_RECORD = Loss("lost-private-record", "a private record", "left it out")
TAIL = Loss("lost-trailing-bytes", "{length:,} bytes after the end of the tape", "left them out")


class Losses:
    """What was lost on the way into a container: a finding for each, and a summary for a refusal."""

    def __init__(self, target: str) -> None:
        self.findings = Findings()
        self._target = target
        self._counts: Counter[Loss] = Counter()
        self._first: dict[Loss, str] = {}

    def __bool__(self) -> bool:
        return bool(self._counts)

    def add(self, spans: Spans, lost: Mapping[Loss, Mask]) -> None:
        """Note each loss in the rows that suffer it, in tape order."""
        rows = {loss: np.flatnonzero(mask) for loss, mask in lost.items() if mask.any()}
        room = {loss: max(0, MAX_FINDINGS_PER_CODE - self._counts[loss]) for loss in rows}
        listed = [(row, loss) for loss in rows for row in rows[loss][: room[loss]].tolist()]
        for row, loss in sorted(listed, key=lambda pair: pair[0]):
            what = loss.what.format(length=int(spans.lengths[row]))
            place = spans.place(row)._replace(offset=None)
            self._first.setdefault(loss, f"{what} ({place}")
            message = f"{self._target} cannot hold {what}"
            self.findings.add(Finding(loss.severity, loss.code, message, loss.action, *place))
        for loss in rows:
            self._counts[loss] += len(rows[loss])
            self.findings.omit(loss.severity, loss.code, len(rows[loss]) - room[loss])

    def summary(self) -> str:
        parts = (
            first + (f", and {plural(others, 'other')})" if (others := self._counts[loss] - 1) else ")")
            for loss, first in self._first.items()
        )
        return f"{self._target} cannot hold {' or '.join(parts)}"


def fit(tape: Iterable[Spans], container: Container, losses: Losses) -> Iterator[Spans]:
    """The tape as the container can hold it."""
    previous: int = Kind.MARK
    for spans in filter(len, tape):
        lost = {} if container.holds_extras else _lost_extras(spans, previous)
        previous = int(spans.kinds[-1])
        is_block = spans.kinds == Kind.BLOCK
        holds_empty = (spans.bad & container.holds_bad_flags) | (~spans.bad & container.holds_empty_blocks)
        dropped = lost[EMPTY_BLOCK] = is_block & (spans.lengths == 0) & ~holds_empty
        if not container.holds_bad_flags:
            lost[BAD_FLAG] = spans.bad & ~dropped
            spans = replace(spans, bad=np.zeros_like(spans.bad))
        if container.seven_track:
            spans = _as_frames(spans, is_block & ~dropped, lost)
            dropped = dropped | lost[MARK_LOOKALIKE]
        lost[LONG_BLOCK] = is_block & ~dropped & (spans.lengths > container.longest_block)
        losses.add(spans, lost)
        if not container.holds_extras:
            dropped = dropped | (spans.kinds > Kind.MARK)
        if not dropped.all():
            yield spans.where(~dropped).cut(container.longest_block)[0]


def _lost_extras(spans: Spans, previous: int) -> dict[Loss, Mask]:
    """The losses in a container that holds only blocks and marks. `previous` is the kind before the first span."""
    kinds = spans.kinds
    if max(previous, kinds.max()) <= Kind.MARK:
        return {}
    before = np.concatenate(([previous], kinds[:-1]))
    private, describes = kinds == Kind.PRIVATE_RECORD, spans.tags == DESCRIPTION_CLASS
    return {
        # The word is no loss if nothing follows it, since the file's end then says the same.
        END_OF_MEDIUM: (before == Kind.END_OF_MEDIUM) & (kinds != before) & (kinds != Kind.TAIL),
        GAP: (kinds == Kind.GAP) & (kinds != before),
        MARKER: kinds == Kind.MARKER,
        DESCRIPTION: private & describes,
        PRIVATE_RECORD: private & ~describes,
        TAIL: (kinds == Kind.TAIL) & (kinds != before),
    }


def _as_frames(spans: Spans, is_block: Mask, lost: dict[Loss, Mask]) -> Spans:
    """The spans without bit 7. Adds to `lost` the blocks that had it set, and those that would read as tape marks."""
    frames = spans.joined()
    if frames.max(initial=0) >= START_BIT:
        lost[EIGHTH_BIT] = is_block & (count_in_blocks(frames >= START_BIT, spans.lengths) > 0)
        frames = frames & np.uint8(START_BIT - 1)
    spans = spans.with_bytes(frames)
    lookalikes = lost[MARK_LOOKALIKE] = is_block.copy()
    lookalikes[is_block] = frames[spans.starts[is_block]] == MARK_FRAME
    if lookalikes.any():
        lookalikes &= count_in_blocks(frames != MARK_FRAME, spans.lengths) == 0
    return spans
