"""Fuzz targets for capture journals, the emulated drive's files, sense data, and both ends of the drives' protocols.

Each name maps to a function that parses some bytes in this process, and to one that makes its seeds.
"""

from __future__ import annotations

import binascii
import contextlib
import io
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import tapeio
from tapeio import TAPE_MARK, Block
from tapeio.capture import CaptureOptions, capture
from tapeio.capture.journal import journal_path, parse_journal
from tapeio.containers.simh import MARK_BYTES, simh_record
from tapeio.drives import Drive, DriveOptions, Outcome
from tapeio.drives.base import MARK, LinkLost, Read, SpacingError
from tapeio.drives.emulated.drive import EmulatedDrive
from tapeio.drives.emulated.faults import Faults
from tapeio.drives.emulated.state import State, keeping_place
from tapeio.drives.emulated.writable import WritableDrive
from tapeio.drives.link import MemoryLink
from tapeio.drives.pertec.console import ConsoleDrive
from tapeio.drives.pertec.host import PertecDrive, PertecRecorder
from tapeio.drives.pertec.protocol import DONE, STATUS, Command, DriveFlag, ReplyCode, packet
from tapeio.drives.pertec.server import serve_pertec
from tapeio.drives.unix.rmt import connect
from tapeio.drives.unix.rmt_server import serve_rmt
from tapeio.drives.unix.sg import parse_sense

_REEL = (Block(b"VOL1"), Block(b"odd"), TAPE_MARK, Block(b"worn", True), Block(b"long" * 5), TAPE_MARK)
_IMAGE = b"".join(simh_record(item, item.bad) if isinstance(item, Block) else MARK_BYTES for item in _REEL)
_MOST_READS = 200
_PROMPT = b"\r\n? "


def _emulated(*faults: str) -> EmulatedDrive:
    return EmulatedDrive(tapeio.open(io.BytesIO(_IMAGE), "simh"), Faults(faults))


def _exercise(drive: Drive) -> None:
    """Every call that a capture makes."""
    with drive:
        drive.plan(2, 3)
        drive.rewind()
        drive.read()
        with contextlib.suppress(SpacingError):
            drive.back()
        with contextlib.suppress(SpacingError):
            drive.skip(1, 1)
        drive.run_on()
        for _ in range(_MOST_READS):
            if drive.read().outcome is Outcome.END:
                return


class _Conversation(MemoryLink):
    """A link to one of our servers, which is given all the requests so far each time. `heard` is its side."""

    def __init__(self, serve: Callable[[bytes], bytes]) -> None:
        super().__init__(b"")
        self._serve, self.heard = serve, b""

    def send(self, data: bytes) -> None:
        super().send(data)
        replies = self._serve(bytes(self.sent))
        self._pending += replies[len(self.heard) :]
        self.heard = replies


@contextlib.contextmanager
def _new_image() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder, "reel.tap")


def journal(data: bytes) -> None:
    parse_journal(data).apply_pending()
    with _new_image() as image:
        image.write_bytes(_IMAGE)
        journal_path(image).write_bytes(data)
        capture(_emulated(), image, CaptureOptions(resume=True, retry_bad=True))


def journal_seeds() -> list[bytes]:
    runs = [
        (("dead:1:2",), CaptureOptions(stop_after_marks=1)),
        (("flaky:2:2",), CaptureOptions(retries=1, resume=True)),
        ((), CaptureOptions(retry_bad=True)),
    ]
    seeds = []
    with _new_image() as image:
        for faults, options in runs:
            capture(_emulated(*faults), image, options)
            seeds.append(journal_path(image).read_bytes())
    return seeds


def _rmt_server(requests: bytes) -> bytes:
    replies = io.BytesIO()
    with _emulated("corrected:1:2") as drive:
        serve_rmt(drive, io.BytesIO(requests), replies)
    return replies.getvalue()


def _rmt_client(link: MemoryLink) -> None:
    _exercise(connect("host:tape", lambda: link, "tape", DriveOptions(buffer_size=8)))


def _rmt_conversation() -> _Conversation:
    _rmt_client(link := _Conversation(_rmt_server))
    return link


def rmt_requests(data: bytes) -> None:
    _rmt_server(data)


def rmt_request_seeds() -> list[bytes]:
    operations = b"".join(b"I%d\n1\nS" % number for number in (1, 2, 3, 4, 5, 8, 10, 11, 12, 21, 31))
    return [bytes(_rmt_conversation().sent), b"Ox\nO_RDONLY\n" + operations + b"W2\nabL0\n0\nC\n"]


def _serve_writable(content: bytes, requests: bytes) -> None:
    with _new_image() as image:
        image.write_bytes(content)
        with WritableDrive(image) as drive:
            serve_rmt(drive, io.BytesIO(requests), io.BytesIO())
        WritableDrive(image).close()


_WRITES = b"Ox\n66 O_RDWR\nI1\n1\nR9\nW3\nabcI5\n2\nW1\nxI2\n1\nI13\n1\nSW2\nxyC\n"


def rmt_writes(data: bytes) -> None:
    _serve_writable(_IMAGE, data)


def writable_image(data: bytes) -> None:
    _serve_writable(data, _WRITES)


def drive_state(data: bytes) -> None:
    with _new_image() as state, _emulated() as drive:
        state.write_bytes(data)
        with keeping_place(drive, state):
            drive.read()


def drive_state_seeds() -> list[bytes]:
    with _emulated() as drive:
        return [State(1, 1, drive.reel_crc32).pack()]


def sense(data: bytes) -> None:
    str(parse_sense(data))


def sense_seeds() -> list[bytes]:
    return [
        bytes.fromhex("f0002000000398 0a 00000000 1100"),
        bytes.fromhex("7203110000000010 000a8000 0000000000000398 04020020"),
    ]


def rmt_replies(data: bytes) -> None:
    _rmt_client(MemoryLink(data))


def rmt_reply_seeds() -> list[bytes]:
    reads = b"A3\nabc" + b"A0\n" * 9
    plain_file, other_system = b"A0\nE25\nnot a tape\nA0\nA0\n", b"A0\nA4\n\0\0\0\0A0\n"
    return [_rmt_conversation().heard, plain_file + reads, other_system + reads]


class _PatientClient(MemoryLink):
    """Its requests are all there at once, but only an abort breaks into a stream."""

    def peek(self, timeout: float | None) -> bytes:
        byte = super().peek(timeout)
        return b"" if timeout == 0 and byte != bytes([Command.ABORT]) else byte


def _pertec_server(requests: bytes) -> bytes:
    link = _PatientClient(requests)
    with _emulated("corrected:1:2") as drive, contextlib.suppress(LinkLost):
        serve_pertec(drive, link)
    return bytes(link.sent)


def _pertec_conversation(stream: bool) -> _Conversation:
    _exercise(PertecDrive(link := _Conversation(_pertec_server), DriveOptions(stream=stream)))
    return link


def pertec_requests(data: bytes) -> None:
    _pertec_server(data)


def pertec_request_seeds() -> list[bytes]:
    every_command = b"".join(packet(command, b"\1\0") for command in Command)
    return [every_command, *(bytes(_pertec_conversation(stream).sent) for stream in (False, True))]


def pertec_replies(data: bytes) -> None:
    """The first byte says whether the client streams."""
    _exercise(PertecDrive(MemoryLink(data[1:]), DriveOptions(stream=data[:1] == b"S")))


def pertec_reply_seeds() -> list[bytes]:
    return [b"B" + _pertec_conversation(False).heard, b"S" + _pertec_conversation(True).heard]


def pertec_write_replies(data: bytes) -> None:
    with PertecRecorder(MemoryLink(data), DriveOptions()) as recorder:
        list(recorder.record([Read(Outcome.BLOCK, b"VOL1"), MARK]))


def pertec_write_reply_seeds() -> list[bytes]:
    status = packet(ReplyCode.STATUS, STATUS.pack(DriveFlag.ONLINE, 0))
    write = packet(ReplyCode.OK) + packet(ReplyCode.READY) * 3 + packet(ReplyCode.DONE, DONE.pack(2, 1, 4, 0))
    return [packet(ReplyCode.PONG) + status * 2 + write + status]


def console_replies(data: bytes) -> None:
    _exercise(ConsoleDrive(MemoryLink(data), DriveOptions(card_file="T.TAP")))


def _ymodem_packet(number: int, data: bytes) -> bytes:
    data = data.ljust(128, b"\0")
    return bytes((1, number, 255 - number)) + data + binascii.crc_hqx(data, 0).to_bytes(2)


def console_reply_seeds() -> list[bytes]:
    card_file = b"".join(
        (word := (len(item) | item.bad << 31).to_bytes(4, "little")) + item + word
        if isinstance(item, Block)
        else MARK_BYTES
        for item in _REEL
    )
    card_file += b"\xff" * 4
    offer = b"PUT T.TAP\r\r\n\r\nReady to send ymodem T.TAP..."
    header = _ymodem_packet(0, b"T.TAP\0%d" % len(card_file))
    answers = [
        b"",
        b"STATUS\r\r\n\r\nTape Status = 6c00\r\n",
        offer + b"No files found.\r\n",
        b"STOP 2\r\r\nReading stops after 2 consecutive tapemarks\r\n",
        b"READ T.TAP\r\r\nAt block 1, an error was auto-corrected.\r\nFilenark hit at 2\r\n"
        b"At block 3, an un-corrected error was hit.\r\n"
        b"Enter a comment for this tape, or <Enter> for none:\r\n",
        offer + header + _ymodem_packet(1, card_file) + b"\4\4" + _ymodem_packet(0, b"") + b"\x18\x18",
    ]
    name_taken = [*answers[:2], offer + header + b"\r\nTransfer cancelled.\r\n", b""]
    return [_PROMPT.join([*dialogue, b""]) for dialogue in (answers, name_taken)]


TARGETS: dict[str, tuple[Callable[[bytes], None], Callable[[], list[bytes]]]] = {
    "journal": (journal, journal_seeds),
    "pertec-replies": (pertec_replies, pertec_reply_seeds),
    "console-replies": (console_replies, console_reply_seeds),
    "rmt-replies": (rmt_replies, rmt_reply_seeds),
    "rmt-requests": (rmt_requests, rmt_request_seeds),
    "rmt-writes": (rmt_writes, lambda: [_WRITES]),
    "writable-image": (writable_image, lambda: [_IMAGE, _IMAGE[:-9]]),
    "drive-state": (drive_state, drive_state_seeds),
    "sense": (sense, sense_seeds),
    "pertec-write-replies": (pertec_write_replies, pertec_write_reply_seeds),
    "pertec-requests": (pertec_requests, pertec_request_seeds),
}
