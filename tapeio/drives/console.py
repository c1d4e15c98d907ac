"""`pertec-console:PORT`: Chuck Guzis' Pertec controller with its stock firmware.

That firmware reads a whole reel to its SD card. So the first read here has it do that and fetches the file;
every read and movement is then over the copy.
"""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterator
from tempfile import TemporaryFile, gettempdir
from typing import IO

from tapeio.common.errors import cause
from tapeio.drives import pertec_protocol as protocol
from tapeio.drives.base import BLANK, CORRECTED, Drive, DriveError, DriveOptions, Outcome, Read, SpacingError
from tapeio.drives.console_dialogue import Console, ReelPass
from tapeio.drives.link import Link, open_serial_drive

_CARD_NAME = re.compile(r"[A-Za-z0-9_-]{1,8}(\.[A-Za-z0-9]{1,3})?")
_NAMES_TRIED = 5
_UNFETCHED = "card_file"  # the journal's key for a reel that is on the card, but not yet in the image


class ConsoleDrive(Drive):
    can_retry = False

    def __init__(self, link: Link, options: DriveOptions) -> None:
        super().__init__(f"pertec-console:{link.name}")
        self._link, self._wanted_name = link, options.card_file
        self._console = Console(link, options.timeout, lambda line: self.log.said(line))
        self._copy: IO[bytes] | None = None
        self._reads: Iterator[Read] | None = None
        self._pass = ReelPass()
        self._stop_after_marks, self._max_errors = protocol.MOST_MARKS, 0
        self._console.wake()
        self.facts = protocol.drive_facts(self.name, "pertec-console", self._console.status())

    def plan(self, stop_after_marks: int | None, max_errors: int) -> None:
        self._stop_after_marks = min(stop_after_marks or protocol.MOST_MARKS, protocol.MOST_MARKS)
        self._max_errors = max_errors

    def read(self) -> Read:
        if self._reads is None:
            self._copy = self._copy or self._obtain_copy()
            self._reads = self._reads_of(self._copy)
        return next(self._reads, BLANK)

    def _obtain_copy(self) -> IO[bytes]:
        # If an interrupted capture got the reel onto the card, the reel need not be read again.
        name = self.log.recall(_UNFETCHED)
        if name and _CARD_NAME.fullmatch(name) and (copy := self._fetch(name)):
            if _has_end_word(copy):
                return copy
            copy.close()
        name = self._unused_name()
        self._console.set_stop(self._stop_after_marks)
        self.log.remember(_UNFETCHED, name)
        self._pass = self._console.read_reel(name, self._max_errors)
        if self._pass.cut_short:
            self.log.remember(_UNFETCHED, "")
        self.findings.info("card-file", f"the controller's own image is {name} on its card", "left it there")
        if copy := self._fetch(name):
            return copy
        raise DriveError(
            f"{name} is not on the controller's card, though it was just written; check the card"
        )

    def _unused_name(self) -> str:
        """READ overwrites without asking, so a name is used only once the controller has said that it is free."""
        if self._wanted_name:
            if self._console.is_free(self._wanted_name):
                return self._wanted_name
            raise DriveError(
                f"{self._wanted_name} is already on the controller's card, and is never overwritten; "
                "give another --card-file, or none"
            )
        for _ in range(_NAMES_TRIED):
            if self._console.is_free(name := f"{os.urandom(4).hex().upper()}.TAP"):
                return name
        raise DriveError(f"{self.name} calls no file name free; check its card")

    def _fetch(self, name: str) -> IO[bytes] | None:
        try:
            with contextlib.ExitStack() as on_failure:
                copy = on_failure.enter_context(TemporaryFile())
                if not self._console.fetch(name, copy):
                    return None
                copy.flush()
                on_failure.pop_all()
                return copy
        except OSError as error:
            raise DriveError(
                f"cannot hold a copy of {name} in {gettempdir()}: {cause(error)}; it is safe on the card, "
                "so free some space or set TMPDIR, and go on with --resume"
            ) from error

    def _reads_of(self, copy: IO[bytes]) -> Iterator[Read]:
        copy.seek(0)
        marks: list[Read] = []
        final_marks = 0
        for index, read in enumerate(protocol.image_reads(copy.read)):
            final_marks = final_marks + 1 if read.outcome is Outcome.MARK else 0
            # The firmware writes marks for a drive that went offline, so those that end a stopped pass are dropped.
            if read.outcome is Outcome.MARK and self._pass.cut_short:
                marks.append(read)
                continue
            yield from marks
            marks.clear()
            corrected = index in self._pass.corrected and read.outcome is Outcome.BLOCK
            yield read._replace(detail=CORRECTED) if corrected else read
        if self._pass.interrupted:
            raise KeyboardInterrupt
        if self._pass.cut_short:
            raise DriveError(f"{self.name} was stopped after a run of errors or empty reads; check the drive")
        if final_marks < min(2, self._stop_after_marks):
            self.findings.error(
                "end-unproven",
                "the data does not end in two tape marks, so the firmware may have stopped at the end-of-tape "
                "marker, where it drops a block and all that follows",
                "kept what it read; if the reel is full, read it through another firmware or drive",
            )
        elif final_marks == protocol.MOST_MARKS:
            message = f"the firmware stopped at {final_marks} tape marks in a row"
            self.findings.error("mark-run", message, "kept them; check the drive")

    def rewind(self) -> None:
        self._reads = None

    def back(self) -> None:
        raise SpacingError(f"{self.name} cannot read a block again")

    def skip(self, marks: int, blocks: int) -> None:
        while marks or blocks:
            met = self.read().outcome
            if met is Outcome.END or (met is Outcome.MARK and not marks):
                raise SpacingError(f"{self.name} read fewer files or blocks than were to be skipped")
            if marks:
                marks -= met is Outcome.MARK
            else:
                blocks -= 1

    def close(self) -> None:
        if self._copy:
            self._copy.close()
        self._link.close()


def _has_end_word(copy: IO[bytes]) -> bool:
    copy.seek(max(0, copy.seek(0, os.SEEK_END) - 4))
    return int.from_bytes(copy.read(), "little") == protocol.IMAGE_END


def open_drive(port: str, options: DriveOptions) -> Drive:
    if options.card_file and not _CARD_NAME.fullmatch(options.card_file):
        raise DriveError(
            f"{options.card_file!r} will not do as a name on the card; give one like REEL0042.TAP"
        )
    return open_serial_drive(ConsoleDrive, port, options)
