import errno
import os

import pytest

import tapeio
from tapeio.drives.unix import st
from tapeio.drives.unix.mtio import Status
from tapeio.drives.unix.recorder import LinuxRecorder
from tests.drives.firmware import Firmware
from tests.drives.reels import (
    MARK,
    bad,
    blocks,
    load,
    reel,
    save,
    serving_shell,
    simh,
    stand_in_shell,
    with_flags,
)
from tests.drives.terminals import far_end
from tests.support import FIXTURES, codes, need_tool, run, run_json

A, B, C = blocks(3)
ONLINE, PROTECTED = 0x01000000, 0x04000000


@pytest.fixture
def image(tmp_path):
    return lambda items: save(tmp_path / "image é.tap", items)


@pytest.mark.parametrize("items", [reel(), [A, MARK, B], [MARK]], ids=["closed", "unclosed", "a mark"])
def test_over_rmt_the_reel_gets_the_same_blocks_and_marks(tmp_path, image, items):
    shell = serving_shell(tmp_path, tmp_path / "reel.tap", "--writable")
    report = run_json("restore", image(items), "host:/dev/nst0", "--rsh", shell, "--density", 1600)
    assert (report["verified"], report["findings"]) == (True, [])
    assert (tmp_path / "reel.tap").read_bytes() == simh(items)


@pytest.mark.parametrize(
    ("held", "words"),
    [
        ([b"VOL1PAY042".ljust(80), MARK], "its label is VOL1 PAY042"),
        ([bad(), "HDR1LEDGER".ljust(80).encode("cp037")], "its label is HDR1 LEDGER"),
        ([A], "a block of 80 bytes"),
        ([MARK, MARK, A], "a tape mark"),
        ([bad()] * 9, "cannot be read"),
    ],
)
def test_a_reel_that_is_not_blank_is_refused_unless_overwrite(tmp_path, image, held, words):
    target = save(tmp_path / "reel.tap", held)
    command = [
        "restore",
        image(reel()),
        "host:/dev/nst0",
        "--rsh",
        serving_shell(tmp_path, target, "--writable"),
    ]
    result = run(*command)
    assert (result.exit_code, words in result.stderr, target.read_bytes()) == (2, True, simh(held))
    assert (run(*command, "--overwrite").exit_code, target.read_bytes()) == (0, simh(reel()))


def test_bad_blocks_are_refused_before_anything_is_written(tmp_path, image):
    target = save(tmp_path / "reel.tap", [C])
    command = ["restore", image([A, bad(B), bad(), MARK]), f"image:{target}", "--overwrite"]
    result = run(*command)
    assert (result.exit_code, "file 1, block 2" in result.stderr, target.read_bytes()) == (2, True, simh([C]))
    report = run_json(*command, "--allow-loss")
    assert (report["verified"], codes(report["findings"], "error")) == (
        True,
        ["lost-bad-flag", "lost-empty-block"],
    )
    assert load(target) == with_flags([A, B, MARK])


def test_a_reel_that_reads_back_otherwise_is_an_error(tmp_path, image):
    result = run("restore", image(reel()), f"image:{tmp_path}/reel.tap", "--fault", "bad:2:3")
    assert (result.exit_code, "DOES NOT READ BACK" in result.stdout) == (1, True)
    assert "[data-differs] at file 2, block 3" in result.stderr


def test_what_cannot_be_restored_to_is_refused(tmp_path, image):
    source, file = image(reel()), save(tmp_path / "file", [A])
    for drive, words in [
        ([f"image:{source}", "--overwrite"], "is an input"),
        (["pertec-console:/none"], "cannot write through"),
        ([f"host:{file}", "--rsh", stand_in_shell(tmp_path, need_tool("rmt-tar"))], "only a tape drive"),
    ]:
        result = run("restore", source, *drive)
        assert (result.exit_code, words in result.stderr) == (2, True)
    result = run("restore", source, "host:/dev/nst0", "--rsh", serving_shell(tmp_path, file), "--overwrite")
    assert (result.exit_code, "write-protected" in result.stderr) == (2, True)
    assert (source.read_bytes(), file.read_bytes()) == (simh(reel()), simh([A]))


class Scratch:
    """A blank reel under st, which takes blocks of 4 to 5000 bytes and fails its third write."""

    def __init__(self, failure, flags=ONLINE):
        self.failure, self.flags, self.written = failure, flags, []

    def read(self, size):
        raise OSError(errno.EIO if 4 <= size <= 5000 else errno.EINVAL, "failed")

    def write(self, data):
        if len(self.written) == 2:
            raise OSError(self.failure, os.strerror(self.failure))
        self.written.append(data)
        return len(data)

    def operate(self, operation, count):
        if operation == 3:
            raise OSError(errno.EIO, "no block to space over")

    def status(self):
        return Status(self.flags, 0, 0)

    def close(self):
        pass


@pytest.mark.parametrize(
    ("device", "items", "words", "written"),
    [
        (Scratch(errno.ENOSPC), [A, MARK, B, C], ["end of the tape", "2 of 3 blocks", "file 2, block 2"], 2),
        (Scratch(errno.EIO), [A, B, C], ["write error: input/output error", "2 of 3 blocks"], 2),
        (Scratch(errno.EACCES), [A, B, C], ["write-protected", "2 of 3 blocks"], 2),
        (Scratch(0, ONLINE | PROTECTED), [A], ["write-protected", "Nothing was written"], 0),
        (Scratch(0), [A, bytes(5000), bytes(5001)], ["5,001 bytes (file 1, block 3)"], 0),
        (Scratch(0), [b"four", b"two"], ["length 3 (file 1, block 2)"], 0),
    ],
)
def test_a_failure_says_how_far_it_got(image, monkeypatch, device, items, words, written):
    monkeypatch.setattr(st, "open_drive", lambda path, options, _: LinuxRecorder(path, device, options))
    result = run("restore", image(items), "drive")
    assert (result.exit_code, len(device.written)) == (2, written)
    assert [each for each in words if each not in result.stderr] == []


def through(firmware, *args):
    with far_end(firmware) as port:
        return run("restore", args[0], f"pertec:{port}", *args[1:])


def test_through_the_pertec_controller(image):
    items, firmware = [*reel(), *blocks(3, 32768), b"odd"], Firmware()
    assert through(firmware, image(items), "--density", 6250).exit_code == 0
    assert (firmware.reel, firmware.at) == (items, 0)
    before_writing = firmware.commands[: firmware.commands.index(0x10)]
    assert before_writing.index(0x0E) > before_writing.index(0x06)


def test_blocks_too_long_for_the_controller_are_cut_only_with_allow_loss(image):
    (long,), firmware = blocks(1, 40000), Firmware()
    assert (through(firmware, image([A, long]), "--json").exit_code, firmware.reel) == (2, [])
    assert "lost-block-length" in through(firmware, image([A, long]), "--allow-loss").stderr
    assert firmware.reel == [A, long[:32768], long[32768:]]


@pytest.mark.parametrize(
    ("firmware", "words", "most_written"),
    [
        (Firmware(protected=True), "write-protected", 0),
        (Firmware(unwritable=7), "write error: the controller stopped; clean the head", 7),
        (Firmware(marker=20), "end of the tape", 40),
    ],
)
def test_the_controllers_failures(image, firmware, words, most_written):
    result = through(firmware, image(blocks(200, 2000)))
    assert (result.exit_code, words in result.stderr, len(firmware.reel) <= most_written) == (2, True, True)
    assert firmware.protected or f"taken {len(firmware.reel)} of 200 blocks" in result.stderr


def test_old_data_beyond_the_image_is_a_warning():
    firmware = Firmware(blocks(500))
    result = through(firmware, FIXTURES / "labelled.aws", "--overwrite")
    assert (result.exit_code, "warning [data-beyond]" in result.stderr) == (0, True)
    with tapeio.open(FIXTURES / "labelled.aws") as tape:
        items = list(tape.items())
    assert firmware.reel[: len(items)] == items


def test_capture_opens_a_remote_drive_read_only_and_sends_no_write(tmp_path):
    target, heard = save(tmp_path / "reel.tap", reel()), tmp_path / "heard"
    server = serving_shell(tmp_path, target, "--writable", "--fault", "flaky:1:2")
    (tmp_path / "tee").mkdir()
    shell = stand_in_shell(tmp_path / "tee", f'"{need_tool("tee")}" "{heard}" | "{server}"')
    assert (
        run("capture", "host:/dev/nst0", tmp_path / "out.tap", "--rsh", shell, "--retries", 1).exit_code == 0
    )
    requests = heard.read_text().split()
    assert requests[:2] == ["O/dev/nst0", "0"]
    assert not [request for request in requests if request.startswith("W") or request in ("I5", "I13")]
    assert target.read_bytes() == simh(reel())
