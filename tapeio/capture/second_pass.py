"""`--retry-bad`: a later pass that spaces from one run of bad blocks to the next."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from tapeio.capture.entries import Entry, Replacement, marks_and_blocks
from tapeio.capture.image import CaptureImage
from tapeio.capture.journal import Journal, describe
from tapeio.capture.locator import Locator
from tapeio.capture.reader import Reader
from tapeio.drives.base import Drive, Outcome, Read
from tapeio.findings import Findings, Place
from tapeio.text import plural

_MOST_EXTRA_BLOCKS = 8


class SecondPass:
    """A new reading takes a bad block's place only between the good neighbours that the image has for it."""

    def __init__(
        self, drive: Drive, reader: Reader, image: CaptureImage, journal: Journal, findings: Findings
    ) -> None:
        self._reader, self._journal, self._findings = reader, journal, findings
        self._entries = image.entries
        self._locator = Locator(drive, reader, image.entries)
        self._old = {
            index: read.data for index, read in enumerate(image.reads()) if read.outcome is Outcome.BAD
        }

    def run(self, announce: Callable[[str], None]) -> None:
        runs = list(_bad_runs(self._entries))
        for number, run in enumerate(runs, 1):
            announce(f"retrying bad stretch {number:,} of {len(runs):,}")
            self._locator.go_to(run.start)
            self._retry(run)

    def _retry(self, run: range) -> None:
        reads: list[Read] = []
        try:
            for index in range(run.start, min(run.stop + 1, len(self._entries))):
                reads.append(self._reader.read(index, self._old.get(index, b"")))
                if reads[-1].outcome is Outcome.END:
                    break
        except BaseException:
            self._keep_unplaced(run, reads)
            raise
        confirmed = len(reads) > len(run) and Entry.of(reads[-1]) == self._entries[run.stop]
        unopposed = run.stop == len(self._entries) or (
            len(reads) > len(run) and reads[-1].outcome is Outcome.BAD
        )
        if not confirmed and not (unopposed and self._find_next(run, reads) is None):
            self._locator.position = None
            self._fit_otherwise(run, reads)
            return
        self._locator.position, self._locator.proven = run.start + len(reads), confirmed
        for index, read in zip(run, reads, strict=False):
            if read.outcome is not Outcome.END and (read.outcome, read.data) != (
                Outcome.BAD,
                self._old[index],
            ):
                self._journal.replace(Replacement(index, 1, [read]))

    def _find_next(self, run: range, reads: Sequence[Read]) -> int | None:
        """Where among the reads the item that follows the run came."""
        following = self._entries[run.stop : run.stop + 1]
        return next((index for index, read in enumerate(reads) if Entry.of(read) in following), None)

    def _fit_otherwise(self, run: range, reads: list[Read]) -> None:
        """This time the stretch has another number of blocks: some were split, joined or missed before."""
        while (found := self._find_next(run, reads)) is None and len(reads) <= len(run) + _MOST_EXTRA_BLOCKS:
            if reads[-1].outcome is Outcome.END:
                break
            reads.append(self._reader.read(run.stop))
        stretch = reads[: found or 0]
        sound = stretch and all(read.outcome is not Outcome.BAD for read in stretch)
        covers = sum(len(read.data) for read in stretch) >= sum(len(self._old[index]) for index in run)
        if sound and (covers or len(stretch) > len(run)):
            self._journal.replace(Replacement(run.start, len(run), stretch))
            action = f"put the {plural(len(stretch), 'good block')} in their place"
        else:
            self._keep_unplaced(run, reads[:found])
            action = "left the image as it was; a second capture and `tapeio merge` can align them"
        marks, blocks = marks_and_blocks(self._entries[: run.start])
        message = f"where the image has {plural(len(run), 'bad block')}, the drive now counts otherwise"
        self._findings.warning("block-count-changed", message, action, Place(None, marks + 1, blocks + 1))

    def _keep_unplaced(self, run: range, reads: Sequence[Read]) -> None:
        for index, read in enumerate(reads, run.start):
            if read.outcome is Outcome.BLOCK:
                self._journal.write("unplaced", index=index, **describe(read, with_data=True))


def _bad_runs(entries: Sequence[Entry]) -> Iterator[range]:
    start = 0
    for bad, run in groupby(entries, lambda entry: entry.kind is Outcome.BAD):
        stop = start + sum(1 for _ in run)
        if bad:
            yield range(start, stop)
        start = stop
