"""Where two tapes differ in their blocks, flags and tape marks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from tapeio.codes.parity import count_in_blocks, strip_parity
from tapeio.common.arrays import Bytes, Mask
from tapeio.common.findings import Finding, Place
from tapeio.common.text import plural
from tapeio.containers.items import Kind
from tapeio.containers.spans import Spans, numbering


class _Cursor:
    """A place among a tape's blocks and marks. `ahead` has the next of them, and is None at the tape's end."""

    def __init__(self, tape: Iterable[Spans]) -> None:
        self._tables = filter(len, map(Spans.content, tape))
        self.ahead = next(self._tables, None)

    def advance(self, count: int) -> None:
        assert self.ahead is not None
        rest = count < len(self.ahead)
        self.ahead = self.ahead.take(slice(count, None)) if rest else next(self._tables, None)

    def skip_blocks(self) -> int:
        """Pass over the rest of this tape file, and count its blocks."""
        skipped = 0
        while self.ahead and (count := _leading(self.ahead.kinds == Kind.BLOCK)):
            self.advance(count)
            skipped += count
        return skipped

    def skip_all(self) -> tuple[int, int]:
        """Pass over the rest of the tape, and count its blocks and marks."""
        objects = marks = 0
        while self.ahead:
            objects += len(self.ahead)
            marks += int(np.count_nonzero(self.ahead.kinds == Kind.MARK))
            self.advance(len(self.ahead))
        return objects - marks, marks


def _leading(mask: Mask) -> int:
    """How many true values come before the first false one."""
    return len(mask) if mask.all() else int(mask.argmin())


def differences(
    first: Iterable[Spans], second: Iterable[Spans], names: tuple[str, str], *, ignore_parity: bool = False
) -> Iterator[Finding]:
    """Each difference in tape order. Blocks are paired by their file and block numbers."""
    a, b = _Cursor(first), _Cursor(second)
    file = block = 1
    while a.ahead and b.ahead:
        count = min(len(a.ahead), len(b.ahead))
        count = _leading(a.ahead.kinds[:count] == b.ahead.kinds[:count])
        if not count:
            longer, name = (a, names[0]) if a.ahead.kinds[0] == Kind.BLOCK else (b, names[1])
            message = f"only {name} has {plural(longer.skip_blocks(), 'block')} here"
            yield _difference("extra-blocks", message, Place(None, file, block))
            continue
        ours, theirs = a.ahead.take(slice(count)), b.ahead.take(slice(count))
        if ignore_parity:
            ours, theirs = (each.with_bytes(strip_parity(each.joined())) for each in (ours, theirs))
        files, blocks = numbering(ours.kinds == Kind.MARK, file, block)
        for row in np.flatnonzero(_differing(ours, theirs)).tolist():
            place = Place(None, int(files[row]), int(blocks[row]))
            yield from _block_differences(ours, theirs, row, names, place)
        file, block = int(files[-1]), int(blocks[-1])
        a.advance(count)
        b.advance(count)
    for cursor, name in zip((a, b), names, strict=True):
        if cursor.ahead:
            extra, marks = cursor.skip_all()
            message = f"only {name} goes on, with {plural(extra, 'block')} and {plural(marks, 'tape mark')}"
            yield _difference(
                "extra-blocks" if extra else "extra-tape-marks", message, Place(None, file, block)
            )


def _differing(ours: Spans, theirs: Spans) -> Mask:
    """Which rows differ in length, flag or bytes."""
    same_length = ours.lengths == theirs.lengths
    differing = ~same_length | (ours.bad != theirs.bad)
    ours, theirs = ours.where(same_length), theirs.where(same_length)
    if not ours.same_bytes(theirs):
        differing[same_length] |= count_in_blocks(ours.joined() != theirs.joined(), ours.lengths) > 0
    return np.asarray(differing)


def _bytes_of(spans: Spans, row: int) -> Bytes:
    return spans.data[spans.starts[row] :][: spans.lengths[row]]


def _block_differences(
    ours: Spans, theirs: Spans, row: int, names: tuple[str, str], place: Place
) -> Iterator[Finding]:
    a, b = _bytes_of(ours, row), _bytes_of(theirs, row)
    if len(a) != len(b):
        message = f"the block has {len(a):,} bytes in {names[0]} and {len(b):,} in {names[1]}"
        yield _difference("length-differs", message, place)
    elif (at := np.flatnonzero(a != b)).size:
        message = (
            f"the blocks differ in {plural(at.size, 'byte')}, first at offset {at[0]} of the block: "
            f"{a[at[0]]:02X} in {names[0]}, {b[at[0]]:02X} in {names[1]}"
        )
        yield _difference("data-differs", message, place)
    if ours.bad[row] != theirs.bad[row]:
        flagging = names[1] if theirs.bad[row] else names[0]
        yield _difference("flag-differs", f"only {flagging} flags the block as bad", place)


def _difference(code: str, message: str, place: Place) -> Finding:
    return Finding("error", code, message, "counted it as a difference", *place)
