"""Writing through the Pertec host protocol, as the firmware's `HandleWriteImage` and `TapeWrite` take it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

from tapeio.drives import pertec_protocol as protocol
from tapeio.drives.base import (
    DriveOptions,
    Outcome,
    Read,
    Recorder,
    end_of_tape,
    write_error,
    write_protected,
)
from tapeio.drives.link import open_serial_drive
from tapeio.drives.pertec import READ_SECONDS, PertecDrive
from tapeio.drives.pertec_protocol import Command, DriveFlag, ReplyCode

# With fewer than 3 bytes the firmware never signals the block's last one. Its buffer holds 32 KiB.
_LENGTHS = range(3, 32768 + 1)
_COMPLAINT = re.compile("write error|corrupt")
_CHUNK_BYTES = 12288  # as the firmware's own client sends
# The firmware writes on past the end-of-tape marker, and past a drive that has gone offline. So it is given a few
# feet at a time, reckoned at 800 bpi, and asked for the status between.
_BATCH_INCHES, _BYTES_PER_INCH, _GAP_INCHES, _MARK_INCHES = 60, 800, 0.75, 4


class PertecRecorder(PertecDrive, Recorder):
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
    """No chunk holds parts of two records: after a write error the firmware would obey the rest as commands."""
    record = b"".join(protocol.image_record(read))
    return [record[start : start + _CHUNK_BYTES] for start in range(0, len(record), _CHUNK_BYTES)]


def open_recorder(port: str, options: DriveOptions) -> Recorder:
    return open_serial_drive(PertecRecorder, port, options)
