"""`pertec-console:PORT`: Chuck Guzis' Pertec controller with its stock firmware.

That firmware reads a whole reel to its SD card. So the first read here has it do that and fetches the file;
every read and movement is then over the copy.
"""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from tempfile import TemporaryFile, gettempdir
from typing import IO

from tapeio.common.errors import cause
from tapeio.drives.base import BLANK, CORRECTED, Drive, DriveError, DriveOptions, Outcome, Read, SpacingError
from tapeio.drives.link import Link, open_serial_drive
from tapeio.drives.pertec import protocol, ymodem

_CARD_NAME = re.compile(r"[A-Za-z0-9_-]{1,8}(\.[A-Za-z0-9]{1,3})?")
_NAMES_TRIED = 5
_UNFETCHED = "card_file"  # the journal's key for a reel that is on the card, but not yet in the image

_PROMPT = "? "
_PRESS_G = "Press 'G' start"
_ASKS_FOR_COMMENT = "for none:"
_ASKS_FOR_CLOCK = "return to skip: "
_ENTER, _ESCAPE = b"\r", b"\x1b"
_NUMBERED = re.compile(r"At block (?P<error>\d{1,9}), an un-corrected|File[mn]ark hit at (?P<mark>\d{1,9})")

_REPLY_SECONDS = 30
_WAKE_SECONDS, _WAKINGS = 3, 8  # longer in all than the 16 s for which an abandoned PUT waits
_REEL_SECONDS = 3600  # the console prints nothing for as long as the blocks are of one length
LOOKUP_SECONDS = 1
_QUIET_SECONDS = 0.2
_LONGEST_LINE = 400
_MOST_LINES = 200
_TRANSFERS = 3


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
        """A name for the image on the card. READ overwrites without asking, so it must be known to be free."""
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


@dataclass
class ReelPass:
    """How a pass over the reel went. The console prints this; the image on its card does not record it."""

    corrected: set[int] = field(default_factory=set)
    cut_short: bool = False
    interrupted: bool = False


class Console:
    """The dialogue with the stock console. It types only STATUS, STOP, READ and PUT."""

    def __init__(self, link: Link, timeout: float | None, keep_line: Callable[[str], None]) -> None:
        self._link, self._timeout, self._keep_line = link, timeout, keep_line

    def _line(self, seconds: float, ending: str = _ASKS_FOR_CLOCK) -> str:
        """The next line, or a prompt, which has no newline. A line can also be cut at an `ending`."""
        line = ""
        while line != _PROMPT and not line.endswith(ending) and len(line) < _LONGEST_LINE:
            char = self._link.take(1, self._timeout or seconds).decode("latin-1")
            if char == "\n":
                break
            line += char.strip("\r")
        return line

    def _until_prompt(self, seconds: float = _REPLY_SECONDS) -> str:
        lines = []
        while (line := self._line(seconds)) != _PROMPT:
            lines.append(line)
            if len(lines) > _MOST_LINES:
                raise self._link.lost("its prompt does not come")
        return "\n".join(lines)

    def _type(self, command: str) -> None:
        self._link.send(command.encode("ascii") + _ENTER)

    def _run_command(self, command: str) -> str:
        """Type a command and return its output. Prompts that come before its echo are old ones."""
        self._type(command)
        for _ in range(_WAKINGS):
            if command in (output := self._until_prompt()):
                return output
        raise self._link.lost(f"it does not echo {command}")

    def wake(self) -> None:
        """Get to the prompt: from power-up, from a question, or from wherever an earlier program left it."""
        answer = _ENTER
        for _ in range(_WAKINGS):
            self._link.send(answer)
            heard = self._listen()
            if heard.endswith(_PROMPT):
                return
            answer = b"G" if heard.rstrip().endswith(_PRESS_G) else _ENTER
        # The host-protocol firmware takes these carriage returns for the start of a huge packet, and waits for it.
        raise DriveError(
            f"{self._link.name} does not answer as a Pertec controller's console; check the port, or wait if it is "
            "still reading a reel. If it has the host-protocol firmware, reset the board and then use pertec:"
        )

    def _listen(self) -> str:
        heard, patience = "", min(self._timeout or _WAKE_SECONDS, _WAKE_SECONDS)
        while len(heard) < _MOST_LINES * _LONGEST_LINE and self._link.peek(patience):
            heard += self._link.take(1, patience).decode("latin-1")
            if heard.endswith(f"\n{_PROMPT}"):
                break
            if heard.endswith((_PRESS_G, _ASKS_FOR_CLOCK, _ASKS_FOR_COMMENT)):
                patience = _QUIET_SECONDS
        return heard

    def status(self) -> int:
        if word := re.search(r"Tape Status = ([0-9a-fA-F]{4})", self._run_command("STATUS")):
            return int(word[1], 16)
        raise self._link.lost("it gave no status")

    def set_stop(self, marks: int) -> None:
        if f"after {marks} consecutive" not in self._run_command(f"STOP {marks}"):
            raise DriveError(
                f"{self._link.name} refused to stop after {marks} tape marks; check its firmware"
            )

    def read_reel(self, name: str, max_errors: int) -> ReelPass:
        """Have the reel read to a file on the card. Ctrl-C stops the tape, and keeps what was read."""
        result = ReelPass()
        self._type(f"READ {name}")
        try:
            self._follow_reading(name, max_errors, result)
        except KeyboardInterrupt:
            result.interrupted = True
            self._stop_tape(result)
            self._follow_reading(name, max_errors, result)
        return result

    def _stop_tape(self, result: ReelPass) -> None:
        if not result.cut_short:
            result.cut_short = True
            self._link.send(_ESCAPE)

    def _follow_reading(self, name: str, max_errors: int, result: ReelPass) -> None:
        # A drive that goes offline is reported as tape marks without end.
        limits = {"error": max_errors, "mark": protocol.MOST_MARKS + 1}
        run, expected, refusal = 0, ("", 0), ""
        while (line := self._line(_REEL_SECONDS).strip("\x1b")) != _PROMPT:
            if line.strip():
                self._keep_line(line)
            if line.endswith(_ASKS_FOR_COMMENT):
                self._link.send(_ENTER)
            elif re.search("Tape is offline|Error in creating|Don't understand", line):
                refusal = line
            elif (index := protocol.corrected_index(line)) is not None:
                result.corrected.add(index)
            elif numbered := _NUMBERED.search(line):
                kind = str(numbered.lastgroup)
                run = run + 1 if (kind, int(numbered[kind])) == expected else 1
                expected = (kind, int(numbered[kind]) + 1)
                if run == limits[kind]:
                    self._stop_tape(result)
        if "offline" in refusal:
            raise protocol.offline(self._link.name)
        if refusal:
            raise DriveError(
                f"{self._link.name} cannot make {name}: {refusal}; check that its card is in and has room"
            )

    def _request_file(self, name: str) -> bool | None:
        """Type PUT. Returns True if the file is ready to be sent, False if there is none, and otherwise None."""
        self._type(f"PUT {name}")
        ready = f"ymodem {name}..."
        for _ in range(_MOST_LINES):
            if self._line(_REPLY_SECONDS, ready).endswith(ready):
                if self._link.peek(LOOKUP_SECONDS) not in (b"N", b"\r", b"\n"):
                    return True
                return False if "No files found" in self._until_prompt() else None
        raise self._link.lost(f"it does not offer {name}")

    def is_free(self, name: str) -> bool:
        offered = self._request_file(name)
        if not offered:
            return offered is False
        ymodem.decline(self._link, self._timeout or _REPLY_SECONDS)
        # A slow card may only now say that there is no such file.
        missing = "No files found" in self._until_prompt()
        self.wake()
        return missing

    def fetch(self, name: str, file: IO[bytes]) -> bool:
        """Copy a file from the card, if it is there. The firmware never resends, so a failed transfer starts anew."""
        for _ in range(_TRANSFERS):
            if not self._request_file(name):
                return False
            file.seek(0)
            file.truncate()
            self._keep_line(f"fetching {name} from the card")
            try:
                ymodem.receive(self._link, file, self._timeout or _REPLY_SECONDS)
            except ymodem.TransferFailed as failure:
                self._keep_line(f"the transfer of {name} failed: {failure}")
                self._link.send(ymodem.CANCEL)
                self._link.drain(_QUIET_SECONDS, _REPLY_SECONDS)
                self.wake()
            else:
                return True
        raise DriveError(f"{name} is on the card, but {_TRANSFERS} transfers of it failed; check the cable")
