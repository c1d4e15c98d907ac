"""The best tape out of several reads of one reel."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings, Place
from tapeio.common.text import plural
from tapeio.containers.items import TAPE_MARK, Block, TapeMark
from tapeio.image.tape_image import TapeImage
from tapeio.recovery.merge_align import align
from tapeio.recovery.merge_choice import BlockChoice, Method, choose
from tapeio.recovery.merge_columns import Copy, items_of
from tapeio.recovery.merge_costs import likeness
from tapeio.recovery.merge_vote import reel_has_parity

_BLOCKS_SAMPLED_FOR_PARITY = 200
_UNLIKE = 0.25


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
        return {**self._asdict(), "sources": [source._asdict() for source in self.sources]}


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
        self._names = {read: tape.name for read, tape in distinct.items()}
        self.parity = reel_has_parity(_sample(tapes)) if parity is None else parity
        reads = {read: list(items_of(tape, bool(self.parity))) for read, tape in distinct.items()}
        self._choices = [choice for column in align(reads) for choice in choose(column, self.parity)]
        for tape in tapes:
            # Damage to a block is judged by what the merge makes of it. Other damage is passed on.
            for finding in tape.findings:
                if finding.severity == "error" and finding.block is None and finding.offset is not None:
                    self.findings.warning(
                        finding.code, f"{tape.name}: {finding.message}", "merged its blocks only"
                    )
        for place, choice in self._placed():
            self._report(place, choice)
        self._report_missing()
        self._report_unordered()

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
            yield TAPE_MARK if choice.method == "mark" else Block(choice.data, choice.bad)

    @property
    def tape_marks(self) -> int:
        """How many tape marks the merged tape has."""
        return sum(choice.method == "mark" for choice in self._choices)

    def origins(self) -> Iterator[Origin]:
        """An `Origin` for each block of the merged tape, in order: how it was chosen, and from which inputs."""
        for place, choice in self._placed():
            if place.file and place.block:
                sources = tuple(InputBlock(c.read + 1, i.file, i.block) for c in choice.used for i in c.items)
                yield Origin(place.file, place.block, choice.length, choice.bad, choice.method, sources)

    def _placed(self) -> Iterator[tuple[Place, BlockChoice]]:
        file, block = 1, 1
        for choice in self._choices:
            is_mark = choice.method == "mark"
            yield Place(None, file, None if is_mark else block), choice
            file, block = (file + 1, 1) if is_mark else (file, block + 1)

    def _named(self, copies: Sequence[Copy]) -> str:
        return " and ".join(self._names[copy.read] for copy in copies)

    def _report(self, place: Place, choice: BlockChoice) -> None:
        findings = self.findings
        if choice.method in ("majority", "tie"):
            others = self._named([copy for copy in choice.unused if copy.good])
            message = f"the good copy in {others} differs from that in {self._named(choice.used)}"
            action = "took the commoner" if choice.method == "majority" else "took the latter, flagged"
            findings.error("good-copies-disagree", message, action, place)
        elif choice.method in ("vote", "bad"):
            findings.error("bad-block", "no read has a good copy of the block", self._action(choice), place)
        if split := [copy for copy in choice.copies if copy.is_split]:
            findings.warning(
                "split-block", f"the block is in pieces in {self._named(split)}", "wrote one block", place
            )
        elif choice.method == "mark" and choice.unused:
            message = f"the tape mark is a bad block in {self._named(choice.unused)}"
            findings.warning("misread-mark", message, "wrote the mark", place)
        elif unlike := [copy for copy in choice.unused if _may_hold_more(copy, choice)]:
            message = f"the bad copy in {self._named(unlike)} is longer than the one taken, or unlike it"
            findings.warning("unlike-copy", message, f"took the block from {self._named(choice.used)}", place)

    def _action(self, choice: BlockChoice) -> str:
        flag = ", flagged" if choice.bad else " with its parity errors"
        if choice.vote:
            tied = f" ({choice.vote.tied:,} tied, and went to the earlier input)" if choice.vote.tied else ""
            disputed = plural(choice.vote.disputed, "disputed byte")
            return f"voted among {len(choice.used)} copies on {disputed}{tied}, and kept the result{flag}"
        return f"kept the copy in {self._named(choice.used)}{flag}" if choice.length else "kept its place"

    def _report_missing(self) -> None:
        incomplete = [
            (index, place, choice.reads)
            for index, (place, choice) in enumerate(self._placed())
            if len(choice.used) + len(choice.unused) < len(self._names)
        ]
        for read, name in self._names.items():
            stretches: defaultdict[int, list[Place]] = defaultdict(list)
            lacked = ((index, place) for index, place, reads in incomplete if read not in reads)
            for count, (index, place) in enumerate(lacked):
                stretches[index - count].append(place)  # consecutive indexes share this key
            for places in stretches.values():
                marks = sum(place.block is None for place in places)
                counts = ((len(places) - marks, "block"), (marks, "tape mark"))
                what = " and ".join(plural(count, noun) for count, noun in counts if count)
                self.findings.warning(
                    "missing-blocks", f"{name} lacks {what}", "filled in from the others", places[0]
                )

    def _report_unordered(self) -> None:
        """Report neighbouring blocks that share no read, since nothing shows their order, or that both are real."""
        for (_, before), (place, after) in pairwise(self._placed()):
            if len(before.used) + len(after.used) > len(self._names):
                continue
            if not before.reads & after.reads:
                self.findings.error(
                    "reads-disagree",
                    f"what stands here in {self._named(after.copies)} is unlike what stands here in "
                    f"{self._named(before.copies)}, and no read has both",
                    "kept both, in an order that is a guess; check that the reads are of one reel",
                    place,
                )


def _same_file(one: TapeImage, other: TapeImage) -> bool:
    try:
        return len(one.paths) == len(other.paths) > 0 and all(map(os.path.samefile, one.paths, other.paths))
    except OSError:
        return False


def _may_hold_more(copy: Copy, choice: BlockChoice) -> bool:
    """Whether a bad copy that was passed over may hold something that the merged tape lacks."""
    if copy.good or not copy.length:
        return False
    alike = likeness(np.frombuffer(copy.data, np.uint8), np.frombuffer(choice.data, np.uint8))
    return copy.length > choice.length or alike < _UNLIKE


def _sample(tapes: Sequence[TapeImage]) -> Iterator[bytes]:
    for tape in tapes:
        step = max(1, len(tape.blocks) // _BLOCKS_SAMPLED_FOR_PARITY)
        yield from (block for block in tape.blocks[::step] if not block.bad)
