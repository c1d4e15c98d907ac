"""The best tape out of several reads of one reel.

`agreement` sets aside the stretches that all reads have alike. In the rest, `align` finds which blocks of the reads are
the same block of the reel. `choose` picks what to write for each, with `vote` where no copy is good. `report` words
the findings.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, cast

from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.containers.items import TAPE_MARK, Block, TapeMark
from tapeio.image.tape_image import TapeImage
from tapeio.recovery.merge.agreement import Read, merge_columns
from tapeio.recovery.merge.choose import Method, choose, packed, settle, unspanned_runs, usual_lengths
from tapeio.recovery.merge.report import Report, placed
from tapeio.recovery.merge.vote import reel_has_parity

_BLOCKS_SAMPLED_FOR_PARITY = 200


class InputBlock(NamedTuple):
    """A block of one of the inputs, which count from 1."""

    input: int
    file: int
    block: int | None


class Origin(NamedTuple):
    """A block of the merged tape, how it was chosen, and the blocks that gave its bytes."""

    file: int
    block: int
    length: int
    bad: bool
    method: Method
    sources: tuple[InputBlock, ...]

    def as_dict(self) -> dict[str, Any]:
        sources = [{"input": read, "file": file, "block": block} for read, file, block in self.sources]
        return dict(zip(self._fields, self, strict=True), sources=sources)


class Merge:
    """Several reads, aligned. The tapes must stay open while `items` is used.

        with tapeio.open("first.tap") as first, tapeio.open("second.tap") as second:
            tapeio.write("best.tap", Merge([first, second]).items())

    Args:
        tapes: Two or more images of one reel. A tied vote goes to the earlier.
        parity: Whether the bytes are 7-track frames with their parity bits. By default the bytes decide.

    Attributes:
        findings: Where the reads differ, and what was done about it.
    """

    def __init__(self, tapes: Sequence[TapeImage], parity: bool | None = None) -> None:
        if len(tapes) < 2:
            raise TapeError(
                "merging takes two or more reads of a reel; to mend one alone, use `tapeio repair`"
            )
        for tape in tapes:
            if tape.loose:
                raise TapeError(
                    f"{tape.name} is not a tape image, so it has no blocks to align; name its --container"
                )
        self.findings = Findings()
        distinct = self._without_repeats(tapes)
        tapes = list(distinct.values())
        self.parity = reel_has_parity(_sample(tapes)) if parity is None else parity
        reads = {read: Read(read, tape, bool(self.parity)) for read, tape in distinct.items()}
        columns, agreed = merge_columns(reads)
        columns = packed(columns)
        lengths = usual_lengths(columns)
        choices = [choice for column in columns for choice in choose(column, self.parity, lengths)]
        self._choices, disputes = settle(choices, lengths, agreed)
        unspanned = list(unspanned_runs(self._choices))
        for run in unspanned:
            self._choices[run.start] = self._choices[run.start]._replace(unsettled=True)
        for tape in tapes:
            # Damage to a block is judged by what the merge makes of it. Other damage is passed on.
            for finding in tape.findings:
                if finding.severity == "error" and finding.block is None and finding.offset is not None:
                    self.findings.warning(
                        finding.code, f"{tape.name}: {finding.message}", "merged its blocks only"
                    )
        names = {read: tape.name for read, tape in distinct.items()}
        Report(names, self._choices, self.findings).write(disputes, unspanned)

    def _without_repeats(self, tapes: Sequence[TapeImage]) -> dict[int, TapeImage]:
        """The tapes by their index. A file that is named twice would outvote another read."""
        distinct: dict[int, TapeImage] = {}
        for read, tape in enumerate(tapes):
            if same := [other.name for other in distinct.values() if _same_file(tape, other)]:
                message = f"input {read + 1}, {tape.name}, is the same file as {same[0]}"
                self.findings.warning("repeated-input", message, "counted it once")
            else:
                distinct[read] = tape
        return distinct

    def items(self) -> Iterator[Block | TapeMark]:
        """The merged tape, as `tapeio.write` takes it."""
        for choice in self._choices:
            first = choice.used[0].items[0]
            if first.stream is not None and first.blocks > 1:
                for spans in first.stream.part(first.number, first.number + first.blocks).spans():
                    yield from cast(Iterator[Block], spans.records(Block))
            else:
                yield TAPE_MARK if choice.is_mark else Block(choice.data, choice.bad)

    @property
    def tape_marks(self) -> int:
        """How many tape marks the merged tape has."""
        return sum(choice.is_mark for choice in self._choices)

    def origins(self, brief: bool = False) -> Iterator[Origin]:
        """An `Origin` for each block of the merged tape, in order: how it was chosen, and from which inputs.

        With `brief`, only the first and last are given of a stretch on which all reads agree.
        """
        for first, lengths in self.runs():
            for step in sorted({0, len(lengths) - 1}) if brief else range(len(lengths)):
                sources = tuple(
                    InputBlock(read, file, block and block + step) for read, file, block in first.sources
                )
                yield Origin(first.file, first.block + step, lengths[step], first.bad, first.method, sources)

    def runs(self) -> Iterator[tuple[Origin, list[int]]]:
        """`origins` in brief: the first of some blocks in a row that came the same way, and the length of each."""
        for place, choice in placed(self._choices):
            if place.file and place.block:
                sources = tuple(InputBlock(c.read + 1, i.file, i.block) for c in choice.used for i in c.items)
                yield (
                    Origin(place.file, place.block, choice.length, choice.bad, choice.method, sources),
                    choice.lengths,
                )


def _same_file(one: TapeImage, other: TapeImage) -> bool:
    try:
        return len(one.paths) == len(other.paths) > 0 and all(map(os.path.samefile, one.paths, other.paths))
    except OSError:
        return False


def _sample(tapes: Sequence[TapeImage]) -> Iterator[bytes]:
    for tape in tapes:
        step = max(1, len(tape.blocks) // _BLOCKS_SAMPLED_FOR_PARITY)
        yield from (block for block in tape.blocks[::step] if not block.bad)
