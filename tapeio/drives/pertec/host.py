"""`pertec:PORT`: reading and writing through Chuck Guzis' Pertec controller with the binary host protocol."""

from __future__ import annotations

import contextlib
import re
import struct
from collections.abc import Iterable, Iterator, Sequence

from tapeio.drives.base import (
    BLANK,
    CORRECTED,
    MARK,
    Drive,
    DriveError,
    DriveOptions,
    LinkLost,
    Outcome,
    Read,
    Recorder,
    SpacingError,
    end_of_tape,
    write_error,
    write_protected,
)
from tapeio.drives.link import Link, open_serial_drive
from tapeio.drives.pertec import protocol
from tapeio.drives.pertec.protocol import BlockFlag, Command, DriveFlag, ErrorCode, ReplyCode

READ_SECONDS = 30
_MOTION_SECONDS = 900  # to pass a whole reel
_PING_SECONDS, _QUIET_SECONDS, _PINGS = 2, 0.3, 3
_MOST_TEXT_PACKETS = 1000
_MARK_REMARK = "Filemark hit at"
_DENSITIES = {1600: Command.SET_1600, 6250: Command.SET_6250}
# A skip that meets these is answered as an error, though the tape did move.
_PASSED = BlockFlag.HARD_ERROR | BlockFlag.CORRECTED | BlockFlag.MARK | BlockFlag.END_OF_TAPE
_END_OF_TAPE = Read(Outcome.END, detail="the end-of-tape marker")

# With fewer than 3 bytes the firmware never signals the block's last one. Its buffer holds 32 KiB.
_LENGTHS = range(3, 32768 + 1)
_COMPLAINT = re.compile("write error|corrupt")
_CHUNK_BYTES = 12288  # as the firmware's own client sends
# The firmware writes on past the end-of-tape marker, and past a drive that has gone offline. So it is given a few
# feet at a time, reckoned at 800 bpi, and asked for the status between.
_BATCH_INCHES, _BYTES_PER_INCH, _GAP_INCHES, _MARK_INCHES = 60, 800, 0.75, 4


class PertecDrive(Drive):
    def __init__(self, link: Link, options: DriveOptions) -> None:
        super().__init__(f"pertec:{link.name}")
        self._link, self._timeout = link, options.timeout
        self._marks_past_the_end = 0
        self._remarks: list[str] = []  # what the controller has said since the last command or record
        self._stream: Iterator[Read] | None = None
        self._busy = False  # the controller is in the middle of an image
        self._stop_after_marks = protocol.MOST_MARKS
        self.can_retry = not options.stream
        self._synchronize()
        self.facts = protocol.drive_facts(self.name, "pertec", self._status())
        if options.density:
            self.set_density(options.density)

    def _synchronize(self) -> None:
        """Ping until the controller answers. Packets have no sync word, so stale bytes must be drained first."""
        for _ in range(_PINGS):
            with contextlib.suppress(LinkLost):
                self._link.send(protocol.packet(Command.PING))
                kind, _ = self._receive(_PING_SECONDS)
                if kind == ReplyCode.PONG:
                    return
                if kind == ReplyCode.IMAGE:
                    self._link.send(protocol.packet(Command.ABORT))
            self._link.drain(_QUIET_SECONDS, _PING_SECONDS)
        raise DriveError(
            f"{self._link.name} does not answer as a Pertec controller with the host protocol; "
            "check the port, reset the board, or for the stock firmware use pertec-console:"
        )

    def _receive(self, seconds: float) -> tuple[int, bytes]:
        for _ in range(_MOST_TEXT_PACKETS):
            kind, payload = protocol.receive_packet(self._link, self._timeout or seconds)
            if kind != ReplyCode.TEXT:
                return kind, payload
            text = payload.decode("ascii", "replace")
            self._remarks.append(text)
            self.log.said(text)
        raise self._link.lost("it sends only text")

    def _ask(
        self, command: Command, expected: ReplyCode, payload: bytes = b"", seconds: float = READ_SECONDS
    ) -> bytes:
        self._remarks = []
        self._link.send(protocol.packet(command, payload))
        kind, reply = self._receive(seconds)
        if kind == ReplyCode.ERROR and len(reply) >= 2:
            code = int.from_bytes(reply[:2], "little")
            if code == ErrorCode.OFFLINE or code & BlockFlag.OFFLINE:
                raise protocol.offline(self.name)
            raise _Refused(self.name, command, code, reply[2:].decode("ascii", "replace"))
        if kind != expected or (kind != ReplyCode.OK and len(reply) < 2):
            raise self._link.lost(
                f"it answered command {command:02X} with a packet {kind:02X} that does not fit"
            )
        return reply

    def _status(self) -> int:
        status = int.from_bytes(self._ask(Command.STATUS, ReplyCode.STATUS)[:2], "little")
        if not status & DriveFlag.ONLINE:
            raise protocol.offline(self.name)
        return status

    def set_density(self, density: int) -> None:
        if density not in _DENSITIES:
            raise DriveError(
                f"{self.name} can select only 1600 or 6250 bpi; choose {density} on the drive's panel"
            )
        self.rewind()
        self._ask(_DENSITIES[density], ReplyCode.OK)
        self.facts["density"] = density

    def read(self) -> Read:
        if self._stream:
            return next(self._stream, BLANK)
        # Only a few feet of tape follow the end-of-tape marker: read the closing labels there, and no further.
        if self._marks_past_the_end >= 2:
            return _END_OF_TAPE
        return self._read_block()[1]

    def _read_block(self) -> tuple[int, Read]:
        reply = self._ask(Command.READ, ReplyCode.BLOCK, b"\0")
        flags, data = int.from_bytes(reply[:2], "little"), reply[2:]
        if flags & BlockFlag.OFFLINE and not data:
            raise protocol.offline(self.name)
        past_the_end = flags & BlockFlag.MARK and flags & BlockFlag.END_OF_TAPE
        self._marks_past_the_end = self._marks_past_the_end + 1 if past_the_end else 0
        return flags, _interpret(flags, data)

    def rewind(self) -> None:
        self._marks_past_the_end = 0
        self._ask(Command.REWIND, ReplyCode.OK, seconds=_MOTION_SECONDS)

    def back(self) -> None:
        self._marks_past_the_end = 0
        self._step(Command.SKIP_BLOCKS, -1)

    def skip(self, marks: int, blocks: int) -> None:
        # One at a time, because the firmware stops at a bad block without saying how far it went.
        for _ in range(marks):
            self._step(Command.SKIP_FILES, 1)
        for _ in range(blocks):
            if self._step(Command.SKIP_BLOCKS, 1) & BlockFlag.MARK:
                raise SpacingError(f"{self.name} met a tape mark where a block was to be skipped")

    def _step(self, command: Command, direction: int) -> int:
        """Pass one block or file, and return the flags that it raised."""
        try:
            self._ask(command, ReplyCode.OK, struct.pack("<h", direction), _MOTION_SECONDS)
        except _Refused as refusal:
            if refusal.code & ~int(_PASSED):
                raise SpacingError(str(refusal)) from refusal
            return refusal.code
        return 0

    def plan(self, stop_after_marks: int | None, max_errors: int) -> None:
        self._stop_after_marks = min(stop_after_marks or protocol.MOST_MARKS, protocol.MOST_MARKS)

    def run_on(self) -> None:
        if not self.can_retry:
            self._ask(Command.SET_STOP, ReplyCode.OK, bytes((self._stop_after_marks, 0)))
            self.stream(rewind=False)

    def stream(self, rewind: bool) -> None:
        """Have the controller read on by itself, which keeps a streaming drive in motion."""
        self._ask(Command.STREAM, ReplyCode.OK, bytes([0 if rewind else protocol.NO_REWIND]), _MOTION_SECONDS)
        self._stream, self._busy = self._streamed_reads(rewind), True

    def _streamed_reads(self, rewind: bool) -> Iterator[Read]:
        last, marks = None, 0
        for last in self._image_reads():
            marks = marks + 1 if last.outcome is Outcome.MARK else 0
            yield last
        kind, summary = self._receive(_MOTION_SECONDS)
        self._stream, self._busy = None, False
        aborted = any(summary[-1:])
        if kind != ReplyCode.DONE or len(summary) != protocol.DONE.size or aborted:
            raise DriveError(f"{self.name} gave up before the end of the tape; check the drive")
        if rewind:
            return
        if marks == self._stop_after_marks:
            yield self.read()
        elif self._status() & DriveFlag.END_OF_TAPE:
            # The firmware stops at the marker and drops the block that it has just read. So read that again.
            self.back()
            flags, read = self._read_block()
            # If that last read met only blank tape, going back has passed a block that was already sent.
            already_sent = last and read[:2] == last[:2] and not flags & BlockFlag.END_OF_TAPE
            yield self.read() if already_sent else read

    def _image_reads(self) -> Iterator[Read]:
        held = bytearray()

        def take(count: int) -> bytes:
            while len(held) < count:
                kind, payload = self._receive(READ_SECONDS)
                if kind != ReplyCode.IMAGE or not payload:
                    raise self._link.lost(f"a packet {kind:02X} broke into the image")
                held.extend(payload)
            data = bytes(held[:count])
            del held[:count]
            return data

        for read in protocol.image_reads(take):
            remarks, self._remarks = " ".join(self._remarks), []
            if _MARK_REMARK in remarks and not read.data:
                yield MARK
            elif read.outcome is Outcome.MARK:
                # The firmware also sends a zero word for each read of a drive that is offline, but no remark.
                raise protocol.offline(self.name)
            elif protocol.corrected_index(remarks) is not None:
                yield read._replace(detail=read.detail or CORRECTED)
            else:
                yield read

    def close(self) -> None:
        if self._busy:
            with contextlib.suppress(LinkLost):
                self._link.send(protocol.packet(Command.ABORT))
                self._link.drain(_QUIET_SECONDS, _PING_SECONDS)
        self._link.close()


class _Refused(DriveError):
    def __init__(self, name: str, command: Command, code: int, text: str) -> None:
        what = command.name.lower().replace("_", " ")
        super().__init__(f"{name} refused to {what}: {text[:80]} (code {code:#x}); check the drive")
        self.code = code


def _interpret(flags: int, data: bytes) -> Read:
    if flags & BlockFlag.MARK and not data:
        return MARK
    if flags & BlockFlag.TOO_LONG:
        return Read(Outcome.BAD, data, f"the controller cut the block at {len(data):,} bytes")
    if flags & BlockFlag.BLANK and not data:
        return BLANK
    if flags & (BlockFlag.HARD_ERROR | BlockFlag.OFFLINE):
        return protocol.hard_error(data)
    if data:
        return Read(Outcome.BLOCK, data, CORRECTED if flags & BlockFlag.CORRECTED else "")
    return _END_OF_TAPE if flags & BlockFlag.END_OF_TAPE else Read(Outcome.BAD, detail="no bytes came")


def open_drive(port: str, options: DriveOptions) -> Drive:
    return open_serial_drive(PertecDrive, port, options)


class PertecRecorder(PertecDrive, Recorder):
    """Writes as the firmware's `HandleWriteImage` and `TapeWrite` expect."""

    def block_lengths(self, wanted: range) -> range:
        return _LENGTHS

    def read(self) -> Read:
        read = super().read()
        # The firmware calls a block that just fills its buffer too long. Its bytes will show whether it is right.
        return Read(Outcome.BLOCK, read.data) if len(read.data) == _LENGTHS[-1] else read

    def record(self, reads: Iterable[Read]) -> Iterator[Read]:
        status = self._status()
        for batch in _batches(reads):
            if status & DriveFlag.PROTECTED:
                raise write_protected(self.name)
            if status & DriveFlag.END_OF_TAPE:
                raise end_of_tape(self.name)
            begun = self._write(batch)
            complaint = next(filter(_COMPLAINT.search, self._remarks), "")
            status = self._status()
            if complaint or begun != len(batch):
                yield from batch[: max(0, begun - 1)]
                if status & DriveFlag.END_OF_TAPE:
                    raise end_of_tape(self.name)
                reason = (
                    "the image was spoiled on its way" if "corrupt" in complaint else "the controller stopped"
                )
                raise write_error(self.name, reason)
            yield from batch

    def _write(self, batch: Sequence[Read]) -> int:
        """Send blocks and marks as the controller asks for them, and return how many it began to write."""
        chunks = (chunk for read in batch for chunk in _chunks(read))
        self._ask(Command.WRITE, ReplyCode.OK, bytes([protocol.NO_REWIND]))
        self._busy = True
        for _ in range(2 + sum(len(_chunks(read)) for read in batch)):
            kind, reply = self._receive(READ_SECONDS)
            if kind == ReplyCode.DONE and len(reply) == protocol.DONE.size:
                self._busy = False
                return int(protocol.DONE.unpack(reply)[0])
            if kind != ReplyCode.READY:
                break
            chunk = next(chunks, b"")
            self._link.send(protocol.packet(Command.DATA if chunk else Command.END_OF_DATA, chunk))
        raise self._link.lost(f"it answered a write with a packet {kind:02X} that does not fit")


def _batches(reads: Iterable[Read]) -> Iterator[list[Read]]:
    batch: list[Read] = []
    inches = 0.0
    for read in reads:
        batch.append(read)
        inches += len(read.data) / _BYTES_PER_INCH + _GAP_INCHES if read.data else _MARK_INCHES
        if inches >= _BATCH_INCHES:
            yield batch
            batch, inches = [], 0
    if batch:
        yield batch


def _chunks(read: Read) -> list[bytes]:
    """Cut one record into the chunks to send.

    A chunk must not run on into the next record: after a write error the firmware would obey the rest as commands.
    """
    record = b"".join(protocol.image_record(read))
    return [record[start : start + _CHUNK_BYTES] for start in range(0, len(record), _CHUNK_BYTES)]


def open_recorder(port: str, options: DriveOptions) -> Recorder:
    return open_serial_drive(PertecRecorder, port, options)
