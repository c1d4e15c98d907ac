import io
import os
import struct
import subprocess
import tarfile

import pytest

import tapeio
from tapeio.drives import DriveError, DriveOptions
from tapeio.drives.emulated.drive import EmulatedDrive
from tapeio.drives.link import MemoryLink
from tapeio.drives.unix.mtio import parse_status
from tapeio.drives.unix.rmt import connect
from tapeio.drives.unix.rmt_server import serve_rmt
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
from tests.support import codes, need_tool, run, run_json


def answers(items, requests):
    replies = io.BytesIO()
    serve_rmt(EmulatedDrive(tapeio.open(io.BytesIO(simh(items)), "simh")), io.BytesIO(requests), replies)
    return replies.getvalue()


@pytest.mark.parametrize("server", ["rmt-tar", "rmt-dump"])
def test_the_client_reads_from_a_real_rmt_without_select(tmp_path, monkeypatch, server):
    monkeypatch.delattr("select.select")  # on Windows it takes no pipes
    monkeypatch.chdir(tmp_path)  # the rmt of dump takes only short names
    (tmp_path / "a file").write_bytes(data := blocks(1, 25000)[0])
    shell, out = stand_in_shell(tmp_path, need_tool(server)), tmp_path / "out.tap"
    report = run_json("capture", "op@old-vax:a file", out, "--rsh", shell)
    assert load(out) == with_flags([data[:10240], data[10240:20480], data[20480:]])
    assert codes(report["findings"]) == ["not-a-tape"]
    assert (tmp_path / "args").read_text().split() == ["op@old-vax", "/etc/rmt"]
    assert run("capture", "old-vax:a file", out, "--rsh", shell, "--resume").exit_code == 0
    assert "no such device" in run("capture", "old-vax:none", tmp_path / "x", "--rsh", shell).stderr


def test_gnu_tar_reads_from_serve(tmp_path):
    archive, content = io.BytesIO(), blocks(1, 30000)[0]
    with tarfile.open(fileobj=archive, mode="w") as tar:
        member = tarfile.TarInfo("orbit.dat")
        member.size = len(content)
        tar.addfile(member, io.BytesIO(content))
    data = archive.getvalue()
    image = save(
        tmp_path / "reel.tap", [*(data[at : at + 10240] for at in range(0, len(data), 10240)), MARK, MARK]
    )
    tar = [need_tool("tar"), f"--rsh-command={serving_shell(tmp_path, image)}"]
    assert (
        subprocess.run([*tar, "-xOf", "localhost:/dev/any"], capture_output=True, check=True).stdout
        == content
    )
    assert subprocess.run([*tar, "-cf", "localhost:/dev/any", image], capture_output=True).returncode != 0
    assert load(image)[0] == (data[:10240], False)


def test_client_and_server_carry_a_hard_reel_across_a_dropped_link(tmp_path):
    items, out = [*reel(), *blocks(1, 70001), MARK], tmp_path / "out.tap"
    image = save(tmp_path / "reel.tap", items)
    faults = ["--fault", "dead:2:1", "--fault", "flaky:2:3"]
    capture = ["capture", "host:/dev/nst0", out, "--retries", 1, "--buffer-size", 100, "--rsh"]
    result = run(*capture, serving_shell(tmp_path, image, *faults, "--fault", "drop:4:2"))
    assert (result.exit_code, "lost the link" in result.stderr, "--resume" in result.stderr) == (
        2,
        True,
        True,
    )
    items[4] = bad()
    assert load(out) == with_flags(items[:12])
    assert run(*capture, serving_shell(tmp_path, image, *faults), "--resume").exit_code == 1
    assert load(out) == with_flags(items)


@pytest.mark.parametrize(
    "name",
    ["-oProxyCommand=x:d", "u@-oX:d", "-l@h:d", "h;touch x:d", "$(x):d", "`x`:d", "a b:d", "h:d\nW1", ":d"],
)
def test_a_host_is_never_an_option_or_shell_text(tmp_path, name):
    result = run("capture", "--rsh", stand_in_shell(tmp_path, "true"), "--", name, tmp_path / "out.tap")
    assert (result.exit_code, "is not a remote drive" in result.stderr) == (2, True)
    assert not (tmp_path / "args").exists()


def test_the_shell_may_have_options_and_come_from_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("TAPEIO_RSH", f"'{stand_in_shell(tmp_path, 'true')}' -p 22")
    assert run("capture", "[fe80::1]:/dev/nst0", tmp_path / "out.tap", "--rmt-command", "rmt").exit_code == 2
    assert (tmp_path / "args").read_text().split() == ["-p", "22", "fe80::1", "rmt"]


@pytest.mark.parametrize(
    ("replies", "words"),
    [
        (b"E123\nNo medium found\n", "no tape in the drive; load a reel"),
        (b"E13\nPermission denied\n", "permission denied; join the group"),
        (b"E16\nDevice or resource busy\n", "busy; close the program"),
        (b"Welcome to the VAX\n", "remote login prints nothing"),
        (b"A0\nA99999999999\n", "at most"),
        (b"A0\n" + b"x" * 5000, "no reply"),
    ],
)
def test_a_refusal_names_the_remedy(replies, words):
    with pytest.raises(DriveError, match=words):
        connect("h:d", lambda: MemoryLink(replies), "d", DriveOptions())


def test_another_system_gets_no_operation_that_it_numbers_otherwise():
    links = [MemoryLink(b"A0\nA24\n" + bytes(24)), MemoryLink(b"A0\nA3\nabc" + b"A0\n" * 9)]
    drive = connect("h:d", iter(links).__next__, "d", DriveOptions())
    drive.rewind()
    assert [drive.read().outcome for _ in range(6)] == ["block", "mark", "mark", "mark", "mark", "end"]
    assert links[1].sent == b"Od\n0\n" + b"R65536\n" * 6
    assert codes(drive.findings) == ["no-drive-status"]


@pytest.mark.parametrize("layout", ["<5q2i", ">5q2i", "<5l2i", ">5l2i"])
def test_status_from_any_linux(layout):
    after_mark = -0x7F000000  # EOF and ONLINE, as a signed long
    assert parse_status(struct.pack(layout, 0x72, 0, 2 << 24, after_mark, 1, 3, -1)) == (
        0x81000000,
        3,
        -1,
        1,
        0,
        2,
    )


def test_a_reel_that_stops_with_no_mark_does_not_look_closed():
    assert answers([b"abc"], b"O/dev/x\n0\nR3\nR3\n") == b"A0\nA3\nabcE5\nInput/output error\n"


def test_the_server_reads_as_st_does():
    replies = answers(
        [b"abc", MARK, bad(b"x"), b"long", MARK], b"O/dev/x\n0\n" + b"R3\n" * 4 + b"I4\n1\n" + b"R9\n" * 4
    )
    eio, enomem = b"E5\nInput/output error\n", b"E12\n%s\n" % os.strerror(12).encode()
    assert replies == b"A0\nA3\nabcA0\n" + eio + enomem + b"A0\nA4\nlongA0\nA0\n" + eio


@pytest.mark.parametrize(
    ("requests", "place"),
    [
        (b"I1\n2\n", (2, 0)),
        (b"I1\n2\nI2\n1\n", (1, 5)),
        (b"I3\n9\n", (1, 0)),
        (b"I11\n1\n", (0, 3)),
        (b"I12\n1\nI10\n3\n", (3, 0)),
        (b"I1\n999999999999\n", (5, 0)),
        (b"I1\n1\nC\nOother\nRDONLY\n", (1, 0)),
        (b"I1\n1\nI6\n1\n", (0, 0)),
    ],
)
@pytest.mark.parametrize("status", [b"S", b"S\n"])
def test_the_server_moves_the_tape(requests, place, status):
    assert struct.unpack("<2i", answers(reel(), b"Ox\n0\n" + requests + status)[-8:]) == place


@pytest.mark.parametrize(
    "writing", [b"Ox\n1\n", b"Ox\n66 O_RDWR|O_CREAT\n", b"W3\nR9\n", b"I5\n1\n", b"I13\n1\n"]
)
def test_the_server_never_writes(writing):
    assert answers([b"abc"], b"Ox\n0\n" + writing) == b"A0\nE30\nRead-only file system\n"


def test_serve_refuses_garbage_and_needs_a_protocol(tmp_path):
    image = save(tmp_path / "reel.tap", reel())
    assert run("serve", image, "--rmt", input=b"Ox\n0\nR80\n").stdout_bytes == b"A0\nA80\n" + reel()[0]
    assert run("serve", image, "--rmt", input=b"hello\n").exit_code == 2
    assert run("serve", image).exit_code == 2
