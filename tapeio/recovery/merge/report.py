"""What a merge tells of where its reads differ, and of what it did about that."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from tapeio.common.findings import Findings, Place
from tapeio.common.text import plural
from tapeio.recovery.merge.align import Copy, likeness
from tapeio.recovery.merge.choose import BlockChoice, Dispute

_UNLIKE = 0.25
_BYTES_SHOWN = 18
_SUSPECTS = {
    "mark": "a tape mark",
    "repeat": "a block over again",
    "noise": "a block as short as noise",
    "moved": "a block, which another read has elsewhere,",
    None: "a block",
}
_VERDICTS = {
    "outvoted": ("outvoted", "left it out"),
    "upheld": ("outvoted", "kept it, as most reads do"),
    "tied": ("structure-unsettled", "kept it, though the reads do not settle it"),
}


def placed(choices: Sequence[BlockChoice]) -> Iterator[tuple[Place, BlockChoice]]:
    """Each choice with its place on the merged tape."""
    file, block = 1, 1
    for choice in choices:
        yield Place(None, file, None if choice.is_mark else block), choice
        file, block = (file + 1, 1) if choice.is_mark else (file, block + choice.blocks)


class Report:
    """Words the findings. `names` are those of the reads, and `choices` make the merged tape."""

    def __init__(self, names: Mapping[int, str], choices: Sequence[BlockChoice], findings: Findings) -> None:
        self._names, self._choices, self._findings = names, choices, findings
        self._places = [place for place, _ in placed(choices)]

    def write(self, disputes: Sequence[Dispute], unspanned: Sequence[range]) -> None:
        for place, choice in zip(self._places, self._choices, strict=True):
            self._report_bounds(place, choice)
            self._report(place, choice)
        for dispute in disputes:
            self._report_dispute(dispute)
        for run in unspanned:
            what = "tape marks" if self._choices[run.start].is_mark else "identical blocks"
            message = f"no read spans this run of {what}, so the reel has {len(run):,} or more"
            self._findings.error("run-uncounted", message, f"wrote {len(run):,}", self._places[run.start])
        tied = (each for each in disputes if each.verdict == "tied")
        self._report_missing({each.position + step for each in tied for step in range(each.times)})
        self._report_unordered()

    def _located(self, copies: Sequence[Copy]) -> str:
        """Where these copies lie in their reads."""

        def where(copy: Copy) -> str:
            first = copy.items[0]
            place = Place(first.offset, first.file, first.block)
            if copy.is_mark:
                return f"the end of {place}"
            shown = f": {copy.data.hex(' ').upper()}" if 0 < copy.length <= _BYTES_SHOWN else ""
            return f"{place}, {plural(copy.length, 'byte')}{shown}"

        return " and ".join(f"{self._names[copy.read]} ({where(copy)})" for copy in copies)

    def _report_dispute(self, dispute: Dispute) -> None:
        against = " and ".join(self._names[read] for read in sorted(dispute.against))
        what = _SUSPECTS[dispute.suspicion] + (f", {dispute.times:,} times," if dispute.times > 1 else "")
        message = f"there is {what} in {self._located(dispute.copies)}, but not in {against}"
        code, action = _VERDICTS[dispute.verdict]
        self._findings.error(
            code, message, action, self._places[min(dispute.position, len(self._places) - 1)]
        )

    def _report_bounds(self, place: Place, choice: BlockChoice) -> None:
        if others := choice.other_bounds:
            how = "in pieces" if others[0].is_split else "joined to the next"
            message = f"the block is {how} in {self._located(others)}, but not in {self._named(choice.used)}"
            if choice.unsettled:
                action = "followed the latter, flagged, since the reads do not settle it"
                self._findings.error("structure-unsettled", message, action, place)
            else:
                self._findings.error("outvoted", message, "followed most reads", place)

    def _named(self, copies: Sequence[Copy]) -> str:
        return " and ".join(self._names[copy.read] for copy in copies)

    def _report(self, place: Place, choice: BlockChoice) -> None:
        findings = self._findings
        if choice.unsettled and any(copy.is_mark != choice.is_mark for copy in choice.unused):
            if not choice.is_mark:
                bad, marked = self._named(choice.used), self._named(choice.unused)
                message = f"there is a bad block in {bad}, and a tape mark in {marked}"
                action = "kept both, the block flagged, since the reads do not settle it"
                findings.error("structure-unsettled", message, action, place)
            return
        if choice.method in ("majority", "tie"):
            others = self._located([copy for copy in choice.unused if copy.good])
            message = f"the good copy in {others} differs from that in {self._named(choice.used)}"
            action = "took the commoner" if choice.method == "majority" else "took the latter, flagged"
            findings.error("good-copies-disagree", message, action, place)
        elif choice.method in ("vote", "bad"):
            findings.error("bad-block", "no read has a good copy of the block", self._action(choice), place)
        if split := [copy for copy in choice.copies if copy.is_split]:
            findings.warning(
                "split-block", f"the block is in pieces in {self._named(split)}", "wrote one block", place
            )
        elif choice.is_mark and choice.unused:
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

    def _report_missing(self, unsettled: set[int]) -> None:
        """Report what each read lacks, but not at the `unsettled` indexes: there it may be the one that is right."""
        incomplete = [
            (index, place, choice.reads)
            for index, (place, choice) in enumerate(zip(self._places, self._choices, strict=True))
            if len(choice.used) + len(choice.unused) < len(self._names) and index not in unsettled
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
                self._findings.warning(
                    "missing-blocks", f"{name} lacks {what}", "filled in from the others", places[0]
                )

    def _report_unordered(self) -> None:
        """Report neighbouring blocks that share no read, since nothing shows their order, or that both are real."""
        for (_, before), (place, after) in pairwise(zip(self._places, self._choices, strict=True)):
            if len(before.used) + len(after.used) > len(self._names):
                continue
            if not before.reads & after.reads:
                self._findings.error(
                    "reads-disagree",
                    f"what stands here in {self._named(after.copies)} is unlike what stands here in "
                    f"{self._named(before.copies)}, and no read has both",
                    "kept both, in an order that is a guess; check that the reads are of one reel",
                    place,
                )


def _may_hold_more(copy: Copy, choice: BlockChoice) -> bool:
    """Whether a bad copy that was passed over may hold something that the merged tape lacks."""
    if copy.good or not copy.length:
        return False
    alike = likeness(np.frombuffer(copy.data, np.uint8), np.frombuffer(choice.data, np.uint8))
    return copy.length > choice.length or alike < _UNLIKE
