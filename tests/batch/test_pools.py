"""Local processes: when a run starts them, and that nothing but its speed depends on them."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import tapeio
from tapeio.batch import pools
from tests.support import FIXTURES, TAPEIO, run
from tests.unix import needs_signals


@pytest.fixture(autouse=True)
def shelf(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("shelf").mkdir()
    for name in ("archive_tar.tap", "bcd.tap", "cards.aws", "labelled.aws", "msu.l1b", "sales.aws"):
        shutil.copy(FIXTURES / name, "shelf")


@pytest.fixture
def started(monkeypatch):
    """The size of each pool that is started, on a machine of two cores."""
    sizes, pool = [], pools._pool
    monkeypatch.setattr(pools, "_cores", lambda: 2)
    monkeypatch.setattr(pools, "_pool", lambda size: sizes.append(size) or pool(size))
    return sizes


def test_a_small_folder_starts_no_process(started, monkeypatch):
    monkeypatch.setattr(time, "perf_counter", lambda: 0.0)  # however busy the machine is
    assert (run("verify", "shelf").exit_code, started) == (0, [])


@pytest.mark.parametrize("sign", ["size", "pace"])
def test_a_large_folder_uses_all_cores_and_gives_the_same(sign, started, monkeypatch):
    def outcome(*options):
        shutil.rmtree("out", ignore_errors=True)
        result = run("extract", "shelf", "-o", "out", *options)
        files = {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}
        return result.exit_code, result.stdout, result.stderr, files

    if sign == "size":
        monkeypatch.setattr(pools, "_BYTES_A_SECOND", 1)
    else:
        monkeypatch.setattr(time, "perf_counter", iter(range(0, 10**9, 10)).__next__)
    assert outcome() == outcome("--jobs", 1)
    assert started == [2]


def test_a_function_of_the_users_stays_in_their_process(started, monkeypatch):
    monkeypatch.setattr(pools, "_BYTES_A_SECOND", 1)
    seen = []
    tapeio.run_many(lambda tape: seen.append(tape.name), "shelf")
    assert (len(seen), started) == (6, [])


SCRIPT = """
import os, threading, time, tapeio
threading.Thread(target=time.sleep, args=[600], daemon=True).start()  # which rules out a fork, as on Windows
print("started")
def process(tape):
    return {"process": os.getpid()}
entries = tapeio.run_many(process, "shelf", jobs=2)["inputs"]
print(sum(entry["process"] != os.getpid() for entry in entries))
"""


def test_a_script_needs_no_main_guard():
    Path("script.py").write_text(SCRIPT)
    result = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=120)
    assert (result.stdout.split(), result.stderr) == (["started", "6"], "")


SLOW_LAYOUT = """
import multiprocessing, os, time
from construct import Int8ub, Struct
from tapeio.disk import output
RECORD = Struct("a" / Int8ub)
if multiprocessing.parent_process():
    output._publish = lambda *arguments: (open("waiting", "w").close(), [time.sleep(0.05) for _ in range(2000)])
"""


@needs_signals
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_workers_end_with_the_run_and_a_rerun_finishes(how):
    Path("slow.py").write_text(SLOW_LAYOUT)
    arguments = [
        "decode",
        "shelf/bcd.tap",
        "shelf/msu.l1b",
        "--layout",
        "slow.py",
        "-o",
        "out",
        "--to",
        "csv",
    ]
    with subprocess.Popen([*TAPEIO, *arguments, "--jobs", "2"], stderr=subprocess.PIPE) as process:
        while not os.path.exists("waiting"):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.02)
        process.send_signal(getattr(signal, how))
        errors = process.communicate(timeout=60)[1]  # the pipe stays open while any worker lives
    if how == "SIGINT":
        assert (errors, list(Path().glob("out/.tapeio-*/*/file"))) == (b"tapeio: interrupted\n", [])
    assert "2 done" in run(*arguments, "--jobs", 1).stdout
