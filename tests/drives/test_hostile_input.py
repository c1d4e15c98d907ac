"""Mutated replies, requests and journals end in a result or a TapeError."""

import contextlib
import io
import random

import pytest

import tapeio
from tapeio.capture.journal import parse_journal
from tapeio.drives import DriveOptions
from tapeio.drives.emulated.drive import EmulatedDrive
from tapeio.drives.link import MemoryLink
from tapeio.drives.pertec.console import ConsoleDrive
from tapeio.drives.pertec.host import PertecDrive
from tapeio.drives.pertec.server import serve_pertec
from tapeio.drives.unix.mtio import Status
from tapeio.drives.unix.rmt import connect
from tapeio.drives.unix.rmt_server import serve_rmt
from tests.drives.reels import reel, save, simh
from tests.drives.terminals import transcript
from tests.support import run


def mutations(data, count=300):
    chance = random.Random(0)
    yield data
    for _ in range(count):
        changed = bytearray(data)
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(len(changed))
            changed[at : at + chance.choice([0, 1, 1, 9])] = chance.choice(
                [b"", b"9", b"\n", chance.randbytes(1)]
            )
        yield bytes(changed)


def survivors(data, use):
    """How many mutations gave a result. The unchanged data must."""
    use(data)
    count = 0
    for changed in mutations(data):
        with contextlib.suppress(tapeio.TapeError):
            use(changed)
            count += 1
    return count


def emulated():
    return EmulatedDrive(tapeio.open(io.BytesIO(simh(reel())), "simh"))


def read_to_the_end(drive):
    with drive:
        while drive.read().outcome != "end":
            pass


def test_rmt_requests():
    requests = b"O/dev/nst0\n0\nS\nR100\nI1\n1\nI4\n1\nW2\nabL0\n0\nR4000\nC\n"
    assert survivors(requests, lambda data: serve_rmt(emulated(), io.BytesIO(data), io.BytesIO()))


def test_rmt_replies():
    def status(flags=0):
        return b"A48\n" + Status(0x01000000 | flags, 0, 0).pack()

    replies = (
        b"A0\n" + status() * 2 + b"A0\n" + status() + b"A3\nabc" + status() + b"E5\nx\n" + status(0x08000000)
    )
    assert survivors(
        replies, lambda data: read_to_the_end(connect("h:d", lambda: MemoryLink(data), "d", DriveOptions()))
    )


def test_pertec_commands():
    def serve(data):
        link = MemoryLink(data)
        with pytest.raises(tapeio.TapeError, match="closed it"):
            serve_pertec(emulated(), link)

    assert survivors(b"".join(sent for sent, _ in transcript("host_binary")[:16]), serve)


def test_pertec_replies():
    replies = b"".join(answer for sent, answer in transcript("host_binary")[:15] if sent[0] != 7)
    assert survivors(replies, lambda data: read_to_the_end(PertecDrive(MemoryLink(data), DriveOptions())))


def test_console_replies():
    answers = [answer for _, answer in transcript("console_v1.1")]
    said = [
        b"\r\n? ",
        answers[0],
        answers[5].replace(b"NOPE", b"T.TAP"),
        answers[1],
        *answers[3:5],
        *answers[6:13],
    ]

    def read(data):
        drive = ConsoleDrive(MemoryLink(data), DriveOptions(card_file="T.TAP"))
        drive.plan(2, 20)
        read_to_the_end(drive)

    assert survivors(b"".join(said), read)


def test_journals(tmp_path):
    drive, out = f"image:{save(tmp_path / 'reel.tap', reel()[:4])}", tmp_path / "out.tap"
    run("capture", drive, out, "--fault", "bad:1:2")
    run("capture", drive, out, "--retry-bad")
    assert survivors((tmp_path / "out.tap.journal").read_bytes(), parse_journal)
