import contextlib
import signal
import struct
import subprocess
import sys

import pytest

import tapeio
from tapeio.drives import DriveError, DriveOptions, Outcome, open_drive
from tapeio.drives.base import CORRECTED, LinkLost
from tapeio.drives.emulated.drive import EmulatedDrive
from tapeio.drives.emulated.faults import Faults
from tapeio.drives.link import MemoryLink, SerialLink
from tapeio.drives.pertec.host import PertecDrive
from tapeio.drives.pertec.server import serve_pertec
from tests.drives.firmware import HARD_ERROR, Firmware, packet
from tests.drives.reels import MARK, bad, blocks, load, reel, save, with_flags
from tests.drives.terminals import far_end, replay, transcript
from tests.support import TAPEIO, run
from tests.unix import needs_pty

RECORDED_REEL = [b"A" * 80, MARK, b"C" * 81, b"D" * 1500, bad(b"E" * 100), bad(), MARK, MARK]


def block(flags, data=b""):
    return packet(0x83, struct.pack("<H", flags) + data)


GREETING = packet(0x88) + packet(0x82, struct.pack("<HI", 0x6C00, 0))


def served(tmp_path, items, *faults):
    drive = EmulatedDrive(tapeio.open(save(tmp_path / "reel.tap", items)), Faults(faults))
    return far_end(lambda link: serve_pertec(drive, link))


def test_the_client_follows_the_recording_byte_for_byte():
    with replay(transcript("host_binary")[:17]) as port, open_drive(f"pertec:{port}") as drive:
        reads = [drive.read(), drive.read()]
        drive.back()
        assert drive.read() == reads[-1]
        reads += [drive.read() for _ in range(3)]
        drive.back()
        assert drive.read() == reads[-1]
        reads += [drive.read() for _ in range(4)]
        drive.rewind()
        drive.stream(rewind=True)
        streamed = [drive.read() for _ in range(9)]
    kinds = ["block", "mark", "block", "block", "bad", "bad", "mark", "mark", "end"]
    data = [b"" if item is MARK else item for item in [*RECORDED_REEL, MARK]]
    assert [read[:2] for read in reads] == list(zip(kinds, data, strict=True))
    assert reads[3].detail == CORRECTED
    assert streamed == reads


def test_the_server_answers_as_the_recording_does(tmp_path):
    with (
        served(tmp_path, RECORDED_REEL, "corrected:2:2") as port,
        contextlib.closing(SerialLink(port)) as link,
    ):
        for sent, answer in transcript("host_binary"):
            link.send(sent)
            assert link.take(len(answer), 10) == answer


def test_the_server_refuses_to_write_and_outlives_noise(tmp_path):
    with served(tmp_path, reel()) as port, contextlib.closing(SerialLink(port)) as link:
        link.send(packet(0x10, b"\0"))
        refusal = packet(0x81, b"\2\0Write protected")
        assert link.take(len(refusal), 10) == refusal
        link.send(b"\xff" * 9)
        for _ in range(20):  # a ping that follows the noise too closely is dropped with it
            link.send(packet(0x01))
            if link.peek(0.5):
                break
        assert link.take(5, 10) == packet(0x88)


@pytest.mark.parametrize("options", [[], ["--stream"], ["--density", 6250]])
def test_capture_and_resume(tmp_path, options):
    items, out = [bad(b"xyz"), *reel()], tmp_path / "out.tap"
    with served(tmp_path, items) as port:
        run("capture", f"pertec:{port}", out, "--stop-after-marks", 2, *options)
        assert load(out) == with_flags(items[:12])
        assert run("capture", f"pertec:{port}", out, "--resume", *options).exit_code == 1
    assert load(out) == with_flags(items)


def test_retries_and_a_later_pass(tmp_path):
    out = tmp_path / "out.tap"
    with served(tmp_path, reel(), "flaky:1:2", "flaky:2:4:3") as port:
        assert run("capture", f"pertec:{port}", out, "--retries", 1).exit_code == 1
        assert run("capture", f"pertec:{port}", out, "--retry-bad").exit_code == 0
    assert load(out) == with_flags(reel())


@needs_pty
def test_serve_makes_a_pty_and_ends_on_ctrl_c(tmp_path):
    image = save(tmp_path / "reel.tap", reel())
    with subprocess.Popen([*TAPEIO, "serve", image, "--pertec"], stdout=subprocess.PIPE, text=True) as server:
        try:
            assert (
                run("capture", f"pertec:{server.stdout.readline().strip()}", tmp_path / "out.tap").exit_code
                == 0
            )
        finally:
            server.send_signal(signal.SIGTERM)
    assert (server.returncode, load(tmp_path / "out.tap")) == (0, with_flags(reel()))


def test_a_silent_controller_ends_the_capture_with_a_sound_image(tmp_path):
    first = blocks(1)[0]
    script = [(packet(1), packet(0x88)), (packet(2), GREETING[5:]), (packet(4), packet(0x80))]
    script += [(packet(6, b"\0"), block(0, first)), (packet(6, b"\0"), block(0, first)[:30])]
    with replay(script) as port:
        result = run("capture", f"pertec:{port}", tmp_path / "out.tap", "--timeout", 3)
    assert (result.exit_code, load(tmp_path / "out.tap")) == (2, with_flags([first]))
    assert "no answer in 3 s" in result.stderr


def test_blocks_past_the_end_of_tape_marker_are_kept_up_to_a_double_mark():
    replies = block(0x08, b"EOV1") + block(0x18) + block(0x18) + block(0, b"never asked for")
    drive = PertecDrive(MemoryLink(GREETING + replies), DriveOptions())
    assert [drive.read().outcome for _ in range(4)] == ["block", "mark", "mark", "end"]


def test_a_block_too_long_for_the_controller_is_bad():
    assert PertecDrive(MemoryLink(GREETING + block(0x02, b"x" * 9)), DriveOptions()).read()[:2] == (
        Outcome.BAD,
        b"x" * 9,
    )


@pytest.mark.parametrize(
    ("replies", "error", "words"),
    [
        (b"", DriveError, "pertec-console:"),
        (packet(0x88) + packet(0x82, bytes(6)), DriveError, "load a reel"),
        (GREETING + block(0x80), DriveError, "offline"),
        (GREETING + b"\x83\xff\xff\xff\xff", LinkLost, "announced a packet"),
        (GREETING + packet(0x83, b"x"), LinkLost, "does not fit"),
    ],
)
def test_what_is_no_block_is_a_clear_error(replies, error, words):
    with pytest.raises(error, match=words):
        PertecDrive(MemoryLink(replies), DriveOptions()).read()


def test_a_missing_port_names_the_remedy(tmp_path):
    with pytest.raises(DriveError, match="plug the controller in"):
        open_drive(f"pertec:{tmp_path}/none")


def test_a_busy_port_names_the_remedy(tmp_path):
    with (
        served(tmp_path, reel()) as port,
        open_drive(f"pertec:{port}"),
        pytest.raises(DriveError, match="busy"),
    ):
        open_drive(f"pertec:{port}")


def capture_from(firmware, out, *options):
    with far_end(firmware) as port:
        return run("capture", f"pertec:{port}", out, *options)


@pytest.mark.parametrize("options", [[], ["--stream"], ["--stream", "--stop-after-marks", 1]])
def test_a_drive_that_goes_offline_gives_no_marks(tmp_path, options):
    result = capture_from(Firmware(blocks(4), offline=2), tmp_path / "out.tap", *options)
    assert (result.exit_code, "offline" in result.stderr) == (2, True)
    assert load(tmp_path / "out.tap") == with_flags(blocks(2))


@pytest.mark.parametrize("marker", range(1, 8))
def test_a_stream_reads_on_past_the_end_of_tape_marker(tmp_path, marker):
    items = [*blocks(1) * 3, MARK, b"EOV1", MARK, MARK]
    assert capture_from(Firmware(items, marker), tmp_path / "out.tap", "--stream").exit_code == 0
    assert load(tmp_path / "out.tap") == with_flags(items)


def test_a_stream_reads_on_past_the_firmwares_limit_on_marks(tmp_path):
    items = [b"first", *[MARK] * 90, b"last", MARK]
    assert capture_from(Firmware(items), tmp_path / "out.tap", "--stream").exit_code == 0
    assert load(tmp_path / "out.tap") == with_flags(items)


@pytest.mark.parametrize("options", [[], ["--stream"]])
def test_hard_errors_on_blank_tape_are_no_blocks(tmp_path, options):
    result = capture_from(Firmware(reel(), blank=HARD_ERROR), tmp_path / "out.tap", *options)
    assert ("[error-run]" in result.stderr, load(tmp_path / "out.tap")) == (True, with_flags(reel()))


def test_where_there_are_no_ptys_serve_asks_for_a_port(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "tty", None)
    result = run("serve", save(tmp_path / "reel.tap", reel()), "--pertec")
    assert (result.exit_code, "name a serial port" in result.stderr) == (2, True)
