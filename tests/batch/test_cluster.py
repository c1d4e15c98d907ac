"""A real Dask scheduler and two workers, on loopback."""

import json
import shutil
import subprocess
import sys
import time

import pytest

from tapeio.batch import pools
from tests.support import FIXTURES, TAPEIO, run, unavailable

DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def cluster(tmp_path):
    try:
        from distributed import Client
    except ImportError:
        unavailable("dask.distributed is not installed")
    contact = tmp_path / "scheduler.json"
    processes = []

    def start(*arguments):
        processes.append(
            subprocess.Popen([*DASK, *arguments, *LOOPBACK], cwd=tmp_path, stderr=subprocess.DEVNULL)
        )

    try:
        start("scheduler", "--port", "0", "--scheduler-file", contact)
        wait_for(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--nthreads", "2", "--no-nanny")
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=180)
            yield address, processes[1], client
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_that_loses_a_worker_gives_the_same_files_as_a_local_run(cluster, tmp_path):
    address, worker, client = cluster
    for number in range(24):
        (tmp_path / f"in/{number}").mkdir(parents=True)
        shutil.copy(FIXTURES / ("avhrr_gac.tap", "tovs.tap")[number % 2], tmp_path / f"in/{number}/reel.tap")
    command = [*TAPEIO, "decode", ".", "-o", "../cluster", "--scheduler", address]
    with subprocess.Popen(command, cwd=tmp_path / "in", stdout=subprocess.PIPE, text=True) as decoding:
        decoding.stdout.readline()
        busy = [tasks for tasks in client.processing().values() if tasks]
        worker.kill()
        assert len(busy) == 2, "both workers should have had work when one was killed"
        assert "24 done" in decoding.stdout.read()
    assert decoding.returncode == 0
    assert run("decode", tmp_path / "in", "-o", tmp_path / "local").exit_code == 0
    remote, local = (
        {path.name: path for path in (tmp_path / name).iterdir()} for name in ("cluster", "local")
    )
    assert remote.keys() == local.keys()
    assert [name for name in local if remote[name].read_bytes() != local[name].read_bytes()] == []


def test_a_scheduler_that_is_not_there(tmp_path, monkeypatch):
    import socket

    pytest.importorskip("distributed")
    monkeypatch.setattr(pools, "_CONNECT_SECONDS", 1)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        result = run("decode", FIXTURES / "msu.l1b", "-o", tmp_path / "out", "--scheduler", address)
    assert result.exit_code == 2 and "cannot reach a Dask scheduler" in result.stderr
    assert not (tmp_path / "out").exists()
