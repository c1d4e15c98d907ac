"""Every kind of output against a disk that fills, a kill part-way, and a rival run.

Each run is a forked child, which starts at once since the libraries are loaded already.
"""

import multiprocessing
import os
import signal
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from tapeio.cli import cli
from tapeio.containers import CONTAINERS
from tapeio.disk import output
from tests.support import FIXTURES, TAPEIO, run
from tests.unix import needs_fork, size_limit

pytestmark = [needs_fork, pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")]

MSU, TAR, BCD = (FIXTURES / name for name in ("msu.l1b", "archive_tar.tap", "bcd.tap"))
KINDS = {
    **{
        name: ["convert", BCD, "out/reel", "--to", name, "--allow-loss"]
        for name in CONTAINERS
        if CONTAINERS[name].writer
    },
    **{to: ["decode", MSU, "-o", "out", "--to", to] for to in ("netcdf", "csv", "parquet", "geotiff")},
    **{
        f"tables-{to}": ["decode", "kinds.dat", "--layout", "book.csv", "-o", "out", "--to", to]
        for to in ("csv", "parquet")
    },
    "repair": ["repair", BCD, "out/reel.tap"],
    "merge": ["merge", BCD, BCD, "-o", "out/reel.tap"],
    "create": ["create", "out/reel.tap", MSU],
    "extract": ["extract", FIXTURES / "labelled.aws", "-o", "out"],
    "unpack": ["unpack", TAR, "-o", "out"],
    "bag": ["unpack", TAR, "--bag", "-o", "out"],
    "plot": ["plot", MSU, "-o", "out/plot.png"],
    "report": ["report", BCD, "-o", "out/report.html"],
    "catalogue": ["info", BCD, TAR, "--catalogue", "out/catalogue.jsonl"],
}


def held():
    """The files in the output folder, but for hidden work."""
    paths = (path for path in Path("out").rglob("*") if path.is_file() and not path.is_symlink())
    return {path: path.read_bytes() for path in paths if ".tapeio-" not in str(path)}


class Output:
    """One kind of output. It has been written once, whole, and then changed so that a replacement shows."""

    def __init__(self, kind):
        self.grows = kind == "catalogue"
        self.arguments = [*map(str, KINDS[kind]), *["--force"] * (not self.grows)]
        Path("out").mkdir()
        Path("book.csv").write_text(
            "record,name,type,equals\na,tag,uint8,1\na,x,uint8,\nb,tag,uint8,2\nb,y,uint8,\n"
        )
        Path("kinds.dat").write_bytes(b"".join(bytes([1, n, 2, n, 2, n]) for n in range(200)))
        assert run(*self.arguments).exit_code == 0
        self.whole = held()
        self.largest = max(map(len, self.whole.values()))
        for path in self.whole:
            path.write_bytes(b"" if self.grows else b"older")
        self.older = held()

    def start(self, prepare):
        """Run the command in a child. Returns the child, and the pipe on which it gives its standard error."""
        reading, writing = os.pipe()

        def child():
            os.dup2(writing, 2)
            with open(2, "w") as sys.stderr, open(os.devnull, "w") as sys.stdout:
                prepare()
                cli.main(self.arguments)

        process = multiprocessing.get_context("fork").Process(target=child)
        process.start()
        os.close(writing)
        return process, reading

    def with_room(self, size, on_overflow):
        def limit():
            import resource

            signal.signal(signal.SIGXFSZ, on_overflow)
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

        return ended(*self.start(limit))

    def assert_older_or_whole(self):
        now = held()
        assert now.keys() == self.whole.keys() and (self.grows or now != self.whole)
        assert self.grows or all(now[path] in (self.older[path], self.whole[path]) for path in now)

    def assert_whole(self):
        assert not list(Path("out").rglob(".tapeio-*"))
        # Some outputs hold the time at which they were made.
        assert {path: len(data) for path, data in held().items()} == {
            path: len(data) for path, data in self.whole.items()
        }


def ended(process, errors):
    with open(errors) as pipe:
        text = pipe.read()
    process.join()
    return process.exitcode, text


@pytest.fixture(params=KINDS)
def kind(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Output(request.param)


def test_a_full_disk_and_a_kill_keep_the_older_file(kind):
    for room in (0, kind.largest // 3, kind.largest * 9 // 10, kind.largest - 1):
        status, errors = kind.with_room(room, signal.SIG_IGN)
        assert (status, errors.count("\n")) == (2, 1), (room, errors)
        assert "file too large" in errors, room
        assert not list(Path("out").rglob(".tapeio-*"))
        kind.assert_older_or_whole()
    # The kernel's signal for a file that grows too large kills at a known point in the writing.
    assert kind.with_room(kind.largest - 2, signal.SIG_DFL)[0] == -signal.SIGXFSZ
    kind.assert_older_or_whole()
    assert run(*kind.arguments).exit_code == 0
    kind.assert_whole()


def test_a_rival_is_refused_and_the_first_run_ends_whole_and_no_more_open(kind):
    for path in kind.whole:
        path.chmod(0o600)
    ours, theirs = multiprocessing.Pipe()
    publish = output._publish

    def wait_once(*arguments):
        output._publish = publish
        theirs.send("about to rename")
        theirs.recv()
        publish(*arguments)

    first = kind.start(lambda: setattr(output, "_publish", wait_once))
    try:
        assert ours.poll(120)
        rival = run(*kind.arguments)
    finally:
        ours.send("go on")
    assert ended(*first)[0] == 0
    assert rival.exit_code == 2 and "another run is writing" in rival.stderr
    kind.assert_whole()
    assert {stat.S_IMODE(path.stat().st_mode) & 0o077 for path in kind.whole} == {0}


@pytest.mark.parametrize(
    "arguments",
    [
        ["extract", BCD, "-o", "-"],
        ["unpack", TAR, "--only", "*", "-o", "-"],
        ["dump", BCD],
        ["info", BCD, "--json"],
        ["verify", BCD, TAR],
    ],
    ids=lambda arguments: arguments[0],
)
def test_standard_output_that_fills_gives_status_2(arguments, tmp_path):
    room = len(run(*arguments).stdout_bytes) - 2
    with open(tmp_path / "printed", "wb") as printed:
        result = subprocess.run(
            [*TAPEIO, *arguments],
            stdout=printed,
            stderr=subprocess.PIPE,
            preexec_fn=size_limit(room),
            env=os.environ | {"PYTHONUNBUFFERED": "1", "PYTHONDONTWRITEBYTECODE": "1"},
        )
    assert result.returncode == 2 and b"standard output or a temporary file: file too large" in result.stderr


def test_a_file_on_standard_input_is_an_input(tmp_path):
    (reel := tmp_path / "reel").write_bytes(BCD.read_bytes())
    with open(reel, "rb") as file:
        command = [*TAPEIO, "convert", "-", reel, "--to", "raw", "--force"]
        result = subprocess.run(command, stdin=file, capture_output=True)
    assert b"is an input" in result.stderr and reel.read_bytes() == BCD.read_bytes()
