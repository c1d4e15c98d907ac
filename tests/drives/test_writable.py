"""`serve --writable` and `--state`."""

import subprocess

import pytest

from tapeio.api import serve as serve_command
from tapeio.drives.emulated import writable
from tests.drives.reels import MARK, blocks, load, reel, save, serving_shell, simh, with_flags
from tests.support import FIXTURES, TAPEIO, need_tool, run

TO_WRITE, TO_READ = b"Ox\n2\n", b"Ox\n0\n"


@pytest.fixture
def image(tmp_path):
    return tmp_path / "a reel.tap"


def serve(image, requests, *options):
    return run("serve", image, "--rmt", *options, input=requests)


def test_gnu_tar_writes_two_archives_and_mt_finds_the_second(tmp_path, image):
    shell = serving_shell(tmp_path, image, "--writable")

    def on_drive(program, *args):
        command = [need_tool(program), f"--rsh-command={shell}", "-f", "localhost:/dev/nst0", *args]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout

    for seed, name in enumerate(("first", "second")):
        (tmp_path / name).write_bytes(blocks(1, 25000, seed)[0])
        on_drive("tar", "-c", name)
    on_drive("mt-gnu", "rewind")
    on_drive("mt-gnu", "fsf", "1")
    assert on_drive("tar", "-xO") == (tmp_path / "second").read_bytes()
    assert [item if item is MARK else len(item[0]) for item in load(image)] == [10240, 10240, 10240, MARK] * 2


@pytest.mark.parametrize(
    ("requests", "right"),
    [
        pytest.param(b"W3\nnewC\n", [b"new", MARK], id="closing adds a mark"),
        pytest.param(b"W3\nnew", [b"new", MARK], id="so does leaving"),
        pytest.param(b"W3\nnewW9\ncut", [b"new", MARK], id="half a request"),
        pytest.param(b"W3\nnewI5\n2\nC\n", [b"new", MARK, MARK], id="but not after a mark"),
        pytest.param(b"W3\nnewI4\n1\nC\n", [b"new"], id="nor after spacing back"),
        pytest.param(b"W3\nnewI6\n1\nR9\nC\n", [b"new", MARK], id="rewinding adds one"),
        pytest.param(b"I3\n1\nW1\nxC\n", [b"one", b"x", MARK], id="a write ends the tape"),
        pytest.param(b"I1\n1\nW1\nxI2\n1\nW1\nyC\n", [b"one", b"two", b"y", MARK], id="back over a file"),
        pytest.param(b"I12\n1\nW1\nx", [b"one", b"two", MARK, b"last", MARK, b"x", MARK], id="at the end"),
        pytest.param(b"I1\n1\nI13\n1\n", [b"one", b"two", MARK], id="erase"),
        pytest.param(b"I13\n1\n", [], id="erase all"),
        pytest.param(
            b"I22\n3\nW1\nxI35\n2\n", [b"one", b"two", MARK, b"x", MARK, MARK], id="seek, and weofi"
        ),
        pytest.param(b"W0\nW-1\nI5\n-1\nC\n", None, id="no write"),
        pytest.param(TO_READ + b"W1\nxI5\n1\nI13\n1\n", None, id="opened to read"),
    ],
)
def test_a_real_drives_rules(image, requests, right):
    held = [b"one", b"two", MARK, b"last", MARK]
    assert serve(save(image, held), TO_WRITE + requests, "--writable").exit_code == 0
    assert load(image) == with_flags(held if right is None else right)


@pytest.mark.parametrize(
    ("device", "with_state", "kept"),
    [(b"/dev/nst0", False, 2), (b"any", False, 2), (b"/dev/st0", False, 1), (b"/dev/st0", True, 2)],
)
def test_only_a_rewinding_device_lets_one_client_erase_the_last(image, device, with_state, kept):
    options = ["--state", image.with_name("place")] * with_state
    for data in (b"one", b"two"):
        assert serve(image, b"O%s\n2\nW3\n%sC\n" % (device, data), "--writable", *options).exit_code == 0
    assert load(image) == with_flags([b"one", MARK, b"two", MARK][-2 * kept :])


def test_a_kill_keeps_every_acknowledged_block_and_a_second_server_is_refused(image, monkeypatch):
    monkeypatch.setattr(writable, "LOCK_SECONDS", 0)
    monkeypatch.setattr(serve_command, "LOCK_SECONDS", 0)
    command = [*TAPEIO, "serve", image, "--rmt", "--writable"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as server:
        try:
            server.stdin.write(TO_WRITE + b"".join(b"W81\n" + block for block in blocks(3, 81)))
            assert [server.stdout.readline() for _ in range(4)] == [b"A0\n", *[b"A81\n"] * 3]
            for options in ([], ["--writable"]):
                second = serve(image, TO_WRITE + b"W1\nx", *options)
                assert (second.exit_code, "another server" in second.stderr) == (2, True)
        finally:
            server.kill()
    assert image.read_bytes() == simh(blocks(3, 81))


@pytest.mark.parametrize("remnant", [b"\xff" * 4, b"\x50", simh(blocks(1))[:50], simh(blocks(1))[:-1]])
def test_writing_goes_on_after_an_end_word_or_a_record_that_a_kill_cut(image, remnant):
    image.write_bytes(simh(reel()) + remnant)
    serve(image, TO_WRITE + b"I12\n1\nW1\nx", "--writable")
    assert image.read_bytes() == simh([*reel(), b"x", MARK])


@pytest.mark.parametrize(
    "content",
    [
        (FIXTURES / "labelled.aws").read_bytes(),
        b"a letter\n",
        simh([b"first"]) + b"\0\0\x10\0" + simh(reel())[4:],
    ],
    ids=["another container", "text", "a damaged length"],
)
def test_what_is_no_sound_simh_image_is_not_written(image, content):
    image.write_bytes(content)
    assert (serve(image, TO_WRITE + b"W1\nx", "--writable").exit_code, image.read_bytes()) == (2, content)


def test_the_place_is_kept_on_a_read_only_drive_and_belongs_to_one_reel(tmp_path, image):
    state = ["--state", tmp_path / "state"]
    serve(save(image, reel()), TO_READ + b"I1\n1\nR9999\n", *state)
    assert serve(image, TO_READ + b"R9999\n", *state).stdout_bytes == b"A0\nA2049\n" + reel()[5]
    assert serve(image, TO_READ + b"R9999\n").stdout_bytes == b"A0\nA80\n" + reel()[0]
    assert "another reel" in serve(save(image, reel(seed=5)), TO_READ, *state).stderr
    image.unlink()
    serve(image, TO_WRITE + b"W1\nx", "--writable", *state)
    assert load(image) == with_flags([b"x", MARK])


def test_no_other_file_is_taken_for_the_state(tmp_path, image):
    (tmp_path / "notes").write_text("precious")
    for state in (tmp_path / "notes", save(image, reel()), tmp_path):
        assert serve(image, TO_READ + b"R9999\n", "--state", state).exit_code == 2
    assert ((tmp_path / "notes").read_text(), image.read_bytes()) == ("precious", simh(reel()))
