"""Each thing that st and SG_IO were seen to return, including those that the virtual drive cannot show."""

import errno
import sys

import pytest

from tapeio.drives import DriveError, DriveOptions, open_drive
from tapeio.drives.base import CORRECTED
from tapeio.drives.unix.driver import LinuxDrive
from tapeio.drives.unix.mtio import Status
from tapeio.drives.unix.sg import ScsiDrive, ScsiReply, parse_sense

EOF, EOT, EOD, ONLINE, DOOR_OPEN = 0x80000000, 0x20000000, 0x08000000, 0x01000000, 0x00040000
SIZE = 1000


class Device:
    """Gives one read, and then a status."""

    def __init__(self, result=b"", after=None, before=None):
        self.result, self.after, self.now = result, after, before or Status(ONLINE, 1, 0)
        self.operations = []

    def read(self, size):
        self.now = self.after
        if isinstance(self.result, int):
            raise OSError(self.result, "failed")
        return self.result

    def operate(self, operation, count):
        self.operations.append((operation, count))

    def status(self):
        return self.now


def linux(device, **options):
    return LinuxDrive("drive", device, DriveOptions(**{"buffer_size": SIZE, **options}))


@pytest.mark.parametrize(
    ("result", "after", "outcome", "maybe_blank"),
    [
        pytest.param(b"abc", Status(ONLINE, 1, 1), "block", False, id="good"),
        pytest.param(b"", Status(ONLINE | EOF, 2, 0), "mark", False, id="mark"),
        pytest.param(b"", Status(ONLINE, 1, 1), "bad", False, id="medium error with ILI"),
        pytest.param(b"", Status(ONLINE | EOF, 1, 0), "bad", False, id="the EOF bit of the mark before"),
        pytest.param(b"", Status(ONLINE | EOT, 1, 0), "bad", True, id="medium error with EOM"),
        pytest.param(b"", Status(ONLINE | EOD, 1, -1), "end", False, id="blank after a mark"),
        pytest.param(b"", Status(ONLINE | EOD | EOF, 2, 0), "end", False, id="end of medium after a mark"),
        pytest.param(errno.EIO, Status(ONLINE | EOD, 1, -1), "end", False, id="blank again"),
        pytest.param(errno.EIO, Status(ONLINE, 1, -1), "bad", True, id="medium error, or blank after data"),
        pytest.param(b"j" * SIZE, Status(ONLINE | EOD, 1, 1), "end", False, id="a buffer of junk"),
        pytest.param(b"j" * SIZE, Status(ONLINE, 1, 1), "block", False, id="a block that just fits"),
        pytest.param(b"abc", Status(DOOR_OPEN, -1, -1), "block", False, id="unloaded after a good block"),
    ],
)
def test_what_a_read_means(result, after, outcome, maybe_blank):
    read = linux(Device(result, after)).read()
    assert (read.outcome, read.maybe_blank) == (outcome, maybe_blank)
    assert read.data == (result if outcome == "block" else b"")


def test_a_recovered_error_is_noted():
    assert linux(Device(b"abc", Status(ONLINE, 1, 1, 1))).read().detail == CORRECTED


def test_variable_blocks_and_the_density_are_set():
    device = Device(before=Status(ONLINE, 0, 0, density_code=3))
    assert linux(device, density=6250).facts["density"] == 6250
    assert device.operations == [(20, 0), (6, 1), (21, 3)]


def test_no_tape_and_a_drive_that_goes_offline_are_no_bad_blocks():
    with pytest.raises(DriveError, match="no tape in the drive; load a reel"):
        linux(Device(before=Status(DOOR_OPEN, -1, -1)))
    with pytest.raises(DriveError, match="not ready"):
        linux(Device(errno.EIO, Status(0, -1, -1))).read()


@pytest.mark.parametrize(("length", "outcome"), [(40000, "block"), (65535, "block"), (65536, "bad")])
def test_the_buffer_finds_the_drives_limit(length, outcome):
    class Limited(Device):
        def read(self, size):
            if not length <= size <= 65535:
                raise OSError(errno.EINVAL if size > 65535 else errno.ENOMEM, "failed")
            return bytes(length)

    assert linux(Limited(), buffer_size=None).read().outcome == outcome


def test_what_is_no_drive_is_refused(tmp_path):
    (tmp_path / "reel.tap").write_bytes(bytes(4))
    for name, words in [
        (tmp_path / "reel.tap", "image:PATH"),
        (tmp_path / "nst0", "no such device" if sys.platform == "linux" else "need Linux"),
        ("", "no drive"),
    ]:
        with pytest.raises(DriveError, match=words):
            open_drive(str(name))
    with pytest.raises(DriveError, match="--sg does not apply"):
        open_drive(f"image:{tmp_path}/reel.tap", DriveOptions(sg=True))


def sense(byte_2, residual=None, code=0):
    valid = 0x70 if residual is None else 0xF0
    return parse_sense(
        bytes((valid, 0, byte_2)) + (residual or 0).to_bytes(4, signed=True) + bytes(5) + bytes([code, 0])
    )


class Transport:
    def __init__(self, *reads, mode=b""):
        self.reads, self.mode, self.sent = list(reads), mode, []

    def command(self, block, receive=0, send=b""):
        self.sent.append(block + send)
        if block[0] == 0x08:
            data, met = self.reads.pop(0)
            return ScsiReply(data.ljust(receive, b"\0"), receive - len(data), met)
        return ScsiReply((self.mode if block[0] == 0x1A else b"").ljust(receive, b"\0"))


def scsi(transport):
    opened = linux(Device())
    opened.close = lambda: None
    return ScsiDrive(opened, transport, SIZE)


@pytest.mark.parametrize(
    ("sent", "met", "outcome", "data"),
    [
        pytest.param(b"abc", sense(0x20, SIZE - 3), "block", b"abc", id="short"),
        pytest.param(b"a" * SIZE, None, "block", b"a" * SIZE, id="exact"),
        pytest.param(b"", sense(0x80, SIZE), "mark", b"", id="mark"),
        pytest.param(b"abc", None, "block", b"abc", id="good status, and a buffer that is not full"),
        pytest.param(b"", None, "bad", b"", id="good status, and no bytes"),
        pytest.param(b"junk", sense(0x48), "end", b"", id="blank"),
        pytest.param(b"ab\0", sense(0x23, SIZE - 3), "bad", b"ab\0", id="bad, with its bytes"),
        pytest.param(b"", sense(0x03, SIZE - 3), "bad", b"", id="bad, a length but no bytes"),
        pytest.param(b"", sense(0x04), "bad", b"", id="hardware error"),
        pytest.param(b"abc", sense(0x21, SIZE - 3), "block", b"abc", id="recovered"),
        pytest.param(b"abc", sense(0x60, SIZE - 3), "block", b"abc", id="past the end-of-tape marker"),
        pytest.param(b"", sense(0x40, SIZE), "end", b"", id="the end of the tape"),
    ],
)
def test_what_sense_means(sent, met, outcome, data):
    assert scsi(Transport((sent, met))).read()[:2] == (outcome, data)


@pytest.mark.parametrize(("byte_2", "residual"), [(0x20, 920), (0x20, -500), (0x80, SIZE), (0x43, None)])
def test_sense_in_the_descriptor_format_means_the_same(byte_2, residual):
    information = b"" if residual is None else b"\x00\x0a\x80\x00" + residual.to_bytes(8, signed=True)
    descriptors = information + bytes((4, 2, 0, byte_2 & 0xE0))
    raw = bytes((0x72, byte_2 & 0x0F, 0x11, 0, 0, 0, 0, len(descriptors))) + descriptors
    assert parse_sense(raw) == sense(byte_2, residual, 0x11)


def test_sg_reads_an_overlong_block_again():
    transport = Transport((b"", sense(0x20, -500)), (b"x" * 1500, sense(0x20, 2500)))
    assert scsi(transport).read().data == b"x" * 1500
    assert [block.hex() for block in transport.sent[-3:]] == ["08000003e800", "1100ffffff00", "0800000fa000"]


def test_sg_without_a_tape():
    with pytest.raises(DriveError, match="no tape in the drive"):
        scsi(Transport((b"", sense(0x02, code=0x3A)))).read()


def test_sg_asks_for_bad_blocks_and_restores_the_mode():
    transport = Transport(mode=bytes.fromhex("0b009000 8106 0805 00000000"))
    with scsi(transport) as drive:
        assert drive.facts["sends_bad_blocks"]
    select = "151000000c00 00001000 0106 {}05 00000000"
    assert transport.sent[-2:] == [bytes.fromhex(select.format(flags)) for flags in ("28", "08")]
