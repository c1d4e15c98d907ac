"""`--retry-bad`: a later pass that spaces from one run of bad blocks to the next."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from tapeio.capture.image import CaptureImage
from tapeio.capture.journal import Journal, JournalEntry, Replacement, describe, place_after
from tapeio.capture.locator import Locator
from tapeio.capture.reader import RetryingReader
from tapeio.common.findings import Findings
from tapeio.common.text import plural
from tapeio.drives.base import Drive, Outcome, Read

_MOST_EXTRA_BLOCKS = 8


class SecondPass:
    """Rereads bad blocks. A new read replaces one only if the blocks around it match those in the image."""

    def __init__(
        self, drive: Drive, reader: RetryingReader, image: CaptureImage, journal: Journal, findings: Findings
    ) -> None:
        self._reader, self._journal, self._findings = reader, journal, findings
        self._entries, self._may_stall = image.entries, drive.may_stall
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
            for index in range(run.start, run.stop + len(self._following(run))):
                reads.append(self._reader.read(index, self._old.get(index, b"")))
                if reads[-1].outcome is Outcome.END:
                    break
        except BaseException:
            self._keep_unplaced(run, reads)
            raise
        beyond = reads[len(run)] if len(reads) > len(run) else None
        confirmed = len(run) in self._match_next(run, reads)
        contradicted = run.stop < len(self._entries) and (beyond is None or beyond.outcome is not Outcome.BAD)
        if confirmed or not (contradicted or self._match_next(run, reads)):
            self._locator.position, self._locator.proven = run.start + len(reads), confirmed
            self._replace_each(run, reads)
            return
        self._locator.position = None
        if not (contradicted and self._replace_stretch(run, reads)):
            self._keep_unplaced(run, reads)
            self._warn(
                "place-unproven",
                "the block that follows these bad ones was not met where the image has it",
                "left them as they were; a second capture and `tapeio merge` can align them",
                run,
            )

    def _match_next(self, run: range, reads: Sequence[Read]) -> list[int]:
        """Where among the new reads the blocks appear that follow the bad run in the image.

        If the drive counts the run as it did before, that is at `len(run)`.
        """
        following, met = self._following(run), list(map(JournalEntry.of, reads))
        return [at for at in range(len(met)) if following and met[at : at + len(following)] == following]

    def _may_be_stalls(self, run: range) -> bool:
        """Whether the run may stand for no blocks at all, but for reads that failed without moving the tape."""
        return self._may_stall and not any(self._old[index] for index in run)

    def _following(self, run: range) -> list[JournalEntry]:
        """The entries after a bad run, which must be read again to prove where it ends.

        One is enough, unless the run may be mere stalls. Then the tape may be a block ahead, which identical blocks
        would hide, so the entries go on to the first that differs.
        """
        entries, stop = self._entries, run.stop + 1
        while self._may_be_stalls(run) and stop < len(entries) and entries[stop].kind is not Outcome.BAD:
            stop += 1
            if entries[stop - 1] != entries[run.stop]:
                break
        return entries[run.stop : stop]

    def _replace_each(self, run: range, reads: Sequence[Read]) -> None:
        for index, read in zip(run, reads, strict=False):
            unchanged = read.outcome is Outcome.BAD and read.data == self._old[index]
            if read.outcome is not Outcome.END and not unchanged:
                self._journal.replace(Replacement(index, 1, [read]))

    def _replace_stretch(self, run: range, reads: list[Read]) -> bool:
        """Replace the run by more or fewer blocks, if all are good and they account for its bytes."""
        most = len(run) + len(self._following(run)) + _MOST_EXTRA_BLOCKS
        while not (found := self._match_next(run, reads)) and len(reads) < most:
            if reads[-1].outcome is Outcome.END:
                break
            reads.append(self._reader.read(run.stop))
        stretch = reads[: found[0]] if len(found) == 1 else []
        covers = sum(len(read.data) for read in stretch) >= sum(len(self._old[index]) for index in run)
        only_stalls = found == [0] and self._may_be_stalls(run)
        if not (stretch or only_stalls) or any(read.outcome is Outcome.BAD for read in stretch):
            return False
        if not covers and len(stretch) < len(run):
            return False
        self._journal.replace(Replacement(run.start, len(run), stretch))
        message = f"where the image had {plural(len(run), 'bad block')}, the drive now reads {len(stretch):,}"
        self._warn("block-count-changed", message, "took the new reading", run)
        return True

    def _warn(self, code: str, message: str, action: str, run: range) -> None:
        self._findings.warning(code, message, action, place_after(self._entries[: run.start]))

    def _keep_unplaced(self, run: range, reads: Sequence[Read]) -> None:
        for index, read in enumerate(reads, run.start):
            if read.outcome is Outcome.BLOCK:
                self._journal.write("unplaced", index=index, **describe(read, with_data=True))


def _bad_runs(entries: Sequence[JournalEntry]) -> Iterator[range]:
    start = 0
    for bad, run in groupby(entries, lambda entry: entry.kind is Outcome.BAD):
        stop = start + sum(1 for _ in run)
        if bad:
            yield range(start, stop)
        start = stop
