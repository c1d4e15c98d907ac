"""The dialogue with the Pertec controller's stock console. It types only STATUS, STOP, READ and PUT."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import IO

from tapeio.drives import pertec_protocol as protocol
from tapeio.drives import ymodem
from tapeio.drives.base import DriveError
from tapeio.drives.link import Link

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


@dataclass
class ReelPass:
    """How a pass over the reel went. The console prints this; the image on its card does not record it."""

    corrected: set[int] = field(default_factory=set)
    cut_short: bool = False
    interrupted: bool = False


class Console:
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
