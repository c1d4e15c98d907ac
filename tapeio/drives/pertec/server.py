"""`serve --pertec`: an image as a write-protected reel behind the controller's host protocol."""

from __future__ import annotations

import contextlib
import os
import struct
from collections.abc import Callable, Iterator

from tapeio.drives.base import DriveError, LinkLost, Outcome, Read
from tapeio.drives.emulated.drive import ImageDrive
from tapeio.drives.link import DescriptorLink, Link
from tapeio.drives.pertec import protocol
from tapeio.drives.pertec.protocol import BlockFlag, Command, DriveFlag, ErrorCode, ReplyCode

_STOP_AT_EOV = ord("V")  # in place of a count of marks: stop at an end-of-volume (EOV) label
_EOV_LABELS = (b"EOV", "EOV".encode("cp037"))
_PACKET_SECONDS, _QUIET_SECONDS = 2, 0.1
_STATUS_WORDS = {
    DriveFlag.ONLINE: "Online",
    DriveFlag.PROTECTED: "Protected",
    DriveFlag.LOAD_POINT: "Load point",
    DriveFlag.READY: "Ready",
}
_FLAGS = {Outcome.BAD: BlockFlag.HARD_ERROR, Outcome.MARK: BlockFlag.MARK, Outcome.END: BlockFlag.BLANK}


@contextlib.contextmanager
def new_pty() -> Iterator[Link]:
    """A link over a new pseudo-terminal, named by its port. Clients can open and close the port in turn."""
    try:
        import tty
    except ImportError as error:
        raise DriveError("this system has no ptys; name a serial port, as in --pertec COM3") from error

    ours, theirs = os.openpty()
    try:
        tty.setraw(theirs)
        yield DescriptorLink(os.ttyname(theirs), ours, ours)
    finally:
        os.close(ours)
        os.close(theirs)


def serve_pertec(drive: ImageDrive, link: Link, save_place: Callable[[], None] = lambda: None) -> None:
    """Answer commands until the link is lost, which raises `LinkLost`. `save_place` is called after each."""
    controller = _Controller(drive, link)
    while link.peek(None):
        try:
            kind, payload = protocol.receive_packet(link, _PACKET_SECONDS)
        except LinkLost:
            # Half a packet, or noise. The next one starts after a silence.
            link.drain(_QUIET_SECONDS, _PACKET_SECONDS)
        else:
            try:
                controller.answer(kind, payload)
            finally:
                save_place()


class _Controller:
    def __init__(self, drive: ImageDrive, link: Link) -> None:
        self._drive, self._link = drive, link
        self._position = 0
        self._stop_marks, self._stop_at_error = 2, False

    def _send(self, kind: ReplyCode, payload: bytes = b"") -> None:
        self._link.send(protocol.packet(kind, payload))

    def _say(self, text: str) -> None:
        self._send(ReplyCode.TEXT, text.encode())

    def _refuse(self, code: int, text: str) -> None:
        self._send(ReplyCode.ERROR, struct.pack("<H", code) + text.encode())

    @property
    def _at_load_point(self) -> bool:
        return not self._drive.marks and not self._drive.blocks

    def answer(self, kind: int, payload: bytes) -> None:
        match kind:
            case Command.PING:
                self._send(ReplyCode.PONG)
            case Command.STATUS:
                self._status()
            case Command.READ:
                flags, read = self._read()
                self._send(ReplyCode.BLOCK, struct.pack("<H", flags) + read.data)
            case Command.SKIP_BLOCKS | Command.SKIP_FILES if len(payload) == 2:
                self._skip(struct.unpack("<h", payload)[0], files=kind == Command.SKIP_FILES)
            case Command.STREAM:
                self._stream(rewind=not (payload and payload[0] & protocol.NO_REWIND))
            case Command.REWIND | Command.UNLOAD:
                self._rewind()
                self._send(ReplyCode.OK)
            case Command.SET_STOP if len(payload) == 2:
                self._stop_marks, self._stop_at_error = payload[0] or 2, bool(payload[1])
                self._send(ReplyCode.OK)
            case Command.SET_1600 | Command.SET_6250 if not self._at_load_point:
                self._refuse(ErrorCode.NOT_AT_LOAD_POINT, "Not at load point")
            case Command.INITIALIZE:
                self._stop_marks, self._stop_at_error = 2, False
                self._send(ReplyCode.OK)
            case Command.SET_1600 | Command.SET_6250 | Command.SET_ADDRESS | Command.SET_RETRIES:
                self._send(ReplyCode.OK)
            case Command.WRITE:
                self._refuse(ErrorCode.PROTECTED, "Write protected")
            case _:
                self._refuse(ErrorCode.INVALID, "Unknown command")

    def _rewind(self) -> None:
        self._drive.rewind()
        self._position = 0

    def _status(self) -> None:
        flags = DriveFlag.ONLINE | DriveFlag.PROTECTED | DriveFlag.READY
        if self._at_load_point:
            flags |= DriveFlag.LOAD_POINT
        self._say(" ".join(word for flag, word in _STATUS_WORDS.items() if flags & flag))
        self._send(ReplyCode.STATUS, protocol.STATUS.pack(flags, self._position))

    def _read(self) -> tuple[int, Read]:
        read = self._drive.read()
        self._position += read.outcome is not Outcome.END
        flags = _FLAGS.get(read.outcome, BlockFlag.CORRECTED if read.detail else 0)
        if len(read.data) > protocol.LONGEST_BLOCK:
            return flags | BlockFlag.TOO_LONG, Read(Outcome.BAD, read.data[: protocol.LONGEST_BLOCK])
        if read.outcome is Outcome.BLOCK and not read.data:
            return BlockFlag.HARD_ERROR, Read(Outcome.BAD)
        return flags, read

    def _skip(self, count: int, files: bool) -> None:
        direction = 1 if count > 0 else -1
        flags = 0
        for _ in range(abs(count)):
            met = self._drive.step_file(direction) if files else self._drive.step(direction)
            if met is Outcome.END:
                flags = BlockFlag.BLANK if count > 0 else 0
                break
            self._position = 0 if files else max(0, self._position + direction)
            if not files and (flags := _FLAGS.get(met, 0)):
                break
        if flags:
            self._refuse(flags, "Skip error")
        else:
            self._send(ReplyCode.OK)

    def _stream(self, rewind: bool) -> None:
        if rewind:
            self._rewind()
        self._send(ReplyCode.OK)
        self._position = files = size = marks_in_a_row = 0
        while not (aborted := self._told_to_abort()):
            index = self._position
            flags, read = self._read()
            if read.outcome is Outcome.END or (read.outcome is Outcome.BAD and self._stop_at_error):
                break
            self._send_record(index, flags, read)
            marks_in_a_row = marks_in_a_row + 1 if read.outcome is Outcome.MARK else 0
            files, size = files + bool(marks_in_a_row), size + len(read.data)
            if self._stop_marks == _STOP_AT_EOV and read.data.startswith(_EOV_LABELS):
                break
            if marks_in_a_row == self._stop_marks:
                files -= marks_in_a_row - 1
                self._say(f"{marks_in_a_row} consecutive tape marks; ending.")
                break
        self._send(ReplyCode.IMAGE, struct.pack("<I", protocol.IMAGE_END))
        if rewind:
            self._rewind()
        self._send(ReplyCode.DONE, protocol.DONE.pack(self._position, files, size & 0xFFFFFFFF, aborted))

    def _told_to_abort(self) -> bool:
        if not self._link.peek(0):
            return False
        return protocol.receive_packet(self._link, _PACKET_SECONDS)[0] == Command.ABORT

    def _send_record(self, index: int, flags: int, read: Read) -> None:
        if flags & BlockFlag.CORRECTED:
            self._say(f"At block {index}, an error was auto-corrected.")
        if flags & BlockFlag.HARD_ERROR:
            self._say(f"At block {index}, an un-corrected error was hit.")
        if flags & BlockFlag.MARK:
            self._say(f"Filemark hit at {index}")
        for part in protocol.image_record(read):
            self._send(ReplyCode.IMAGE, part)
