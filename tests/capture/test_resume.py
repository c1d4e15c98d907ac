import contextlib
import io
import os
import random
import signal
import subprocess
import time
from pathlib import Path

import pytest

import tapeio
from tapeio.capture import CaptureOptions, capture
from tapeio.capture.journal import Journal, parse_journal
from tapeio.drives import DriveError, DriveOptions
from tapeio.drives.emulated.drive import EmulatedDrive
from tapeio.drives.emulated.faults import Faults
from tests.drives.reels import MARK, bad, blocks, events, load, reel, save, simh, with_flags
from tests.support import TAPEIO, codes, run
from tests.unix import needs_fork, needs_signals, needs_size_limit, size_limit, unix_only

RESUME, RETRY_BAD = CaptureOptions(resume=True), CaptureOptions(retry_bad=True)
A, B, C, D, E = blocks(5, 100, seed=9)


class Counting(EmulatedDrive):
    def __init__(self, items, *faults):
        super().__init__(tapeio.open(io.BytesIO(simh(items)), "simh"), Faults(faults))
        self.reads = 0

    def read(self):
        self.reads += 1
        return super().read()


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.tap"


def journal(out):
    return Path(f"{out}.journal")


def size(path):
    return path.stat().st_size if path.exists() else 0


def long_reel():
    chance = random.Random(1)
    return [
        MARK if chance.random() < 0.1 else chance.randbytes(chance.randrange(1, 9000)) for _ in range(150)
    ]


@needs_fork
def test_killed_at_50_random_moments_and_resumed_it_equals_an_unbroken_capture(tmp_path):
    drive = f"image:{save(tmp_path / 'source.tap', [*long_reel()[:90], bad(b'odd'), MARK, MARK, *long_reel()[90:]])}"
    faults = ["bad:1:1", "flaky:2:1", "dead:3:2"]
    options = CaptureOptions(retries=1, resume=True)
    unbroken = tmp_path / "unbroken.tap"
    capture(drive, unbroken, options, DriveOptions(faults=faults))
    chance, sizes = random.Random(2), set()
    for number in range(50):
        out = tmp_path / f"{number}.tap"
        moment = chance.randrange(size(journal(unbroken)) * 9 // 10)

        def wait_for_a_late_kill(progress, out=out, moment=moment):
            if size(journal(out)) > moment + 1000:
                signal.pause()

        if not (child := os.fork()):
            try:
                slowed = DriveOptions(faults=[*faults, "slow:0.0002"])
                capture(drive, out, options, slowed, wait_for_a_late_kill)
                signal.pause()
            finally:
                os._exit(1)
        while size(journal(out)) < moment:
            assert os.waitpid(child, os.WNOHANG) == (0, 0)
            time.sleep(chance.random() / 1000)
        os.kill(child, signal.SIGKILL)
        assert os.waitpid(child, 0)[1] == signal.SIGKILL
        sizes.add(size(out))
        if out.exists():
            so_far = load(out)[:-1]  # a kill can cut the write of the last block
            assert so_far == load(unbroken)[: len(so_far)]
        capture(drive, out, options, DriveOptions(faults=faults))
        assert out.read_bytes() == unbroken.read_bytes()
    assert len(sizes) > 20
    assert max(sizes) < size(unbroken)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
@needs_signals
def test_ctrl_c(tmp_path, out, stop):
    drive = f"image:{save(tmp_path / 'source.tap', long_reel())}"
    with subprocess.Popen(
        [*TAPEIO, "capture", drive, out, "--fault", "slow:0.2"],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while len(parse_journal(journal(out).read_bytes() if out.exists() else b"").entries) < 3:
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(stop)
        assert b"go on with --resume" in process.stderr.read()
    assert (process.returncode, events(out)[-1]["reason"]) == (2, "interrupted")
    assert load(out) == with_flags(long_reel()[: len(load(out))])
    assert run("capture", drive, out, "--resume").exit_code == 0
    assert out.read_bytes() == simh(long_reel())


@pytest.mark.parametrize(
    "items", [long_reel(), blocks(300, 10)], ids=["the image fills it", "the journal does"]
)
@needs_size_limit
def test_a_full_disk(tmp_path, out, items):
    drive = f"image:{save(tmp_path / 'source.tap', items)}"
    full = subprocess.run(
        [*TAPEIO, "capture", drive, out],
        capture_output=True,
        env={**os.environ, "PYTHONDONTWRITEBYTECODE": "1"},  # the limit would cut cached bytecode short
        preexec_fn=size_limit(20001),
    )
    assert (full.returncode, b"cannot write" in full.stderr, b"--resume" in full.stderr) == (2, True, True)
    assert load(out) == with_flags(items[: len(load(out))])
    assert run("capture", drive, out, "--resume").exit_code == 0
    assert out.read_bytes() == simh(items)


@pytest.mark.parametrize("seed", range(40))
def test_a_power_cut_may_shorten_either_file_and_leave_zeros(out, seed):
    chance, items = random.Random(seed), [bad(b"x"), *reel()]
    capture(Counting(items), out)
    for path in (out, journal(out)):
        data = path.read_bytes()
        path.write_bytes(data[: chance.randrange(100, len(data))] + bytes(chance.choice([0, 0, 13, 4096])))
    capture(Counting(items), out, RESUME)
    assert out.read_bytes() == simh(items)
    assert len(parse_journal(journal(out).read_bytes()).entries) == len(items)


def test_resume_spaces_to_its_place_and_reads_only_the_first_block_and_the_last(out):
    items = [*blocks(100), MARK, *blocks(100, seed=1)]
    with pytest.raises(DriveError):
        capture(Counting(items, "drop:2:100"), out)
    capture(drive := Counting(items), out, RESUME)
    assert (load(out), drive.reads) == (with_flags(items), 4)


@pytest.mark.parametrize(
    "other",
    [[A, B, MARK, E, D], [E, B, MARK, C, D], [A, B], [A, B, MARK, MARK, C]],
    ids=["last", "first", "short", "marks"],
)
def test_another_reel_is_refused_and_the_image_left_alone(out, other):
    capture(Counting([A, B, MARK, C]), out)
    with pytest.raises(DriveError, match="does not match the image"):
        capture(Counting(other), out, RESUME)
    assert out.read_bytes() == simh([A, B, MARK, C])


def test_like_blocks_do_not_hide_a_miscount(out):
    capture(Counting([A, B, C, C, C]), out)
    with pytest.raises(DriveError, match="does not match"):
        capture(Counting([A, C, C, C, C, C]), out, RESUME)


def test_an_earlier_block_proves_the_place_if_the_last_has_died(out):
    capture(Counting([A, B, C]), out)
    assert codes(capture(Counting([A, B, C, D], "dead:1:3"), out, RESUME).findings) == ["place-inferred"]
    assert load(out) == with_flags([A, B, C, D])


def test_the_place_is_found_though_a_bad_stretch_counts_otherwise_now(out):
    capture(Counting([A, bad(), bad(), B, C]), out)
    capture(Counting([A, bad(), B, C, D, E]), out, RESUME)
    assert load(out) == with_flags([A, bad(), bad(), B, C, D, E])


def test_a_bad_last_block_that_now_reads_right_is_taken(out):
    capture(Counting([A, bad(b"?")]), out)
    assert capture(Counting([A, B, C]), out, RESUME).recovered_blocks == 1
    assert load(out) == with_flags([A, B, C])


def test_resume_remembers_where_to_stop(out):
    with pytest.raises(DriveError):
        capture(Counting(reel(), "drop:2:1"), out, CaptureOptions(stop_after_marks=2))
    capture(Counting(reel()), out, RESUME)
    assert load(out) == with_flags(reel()[:11])


@pytest.mark.parametrize("offset", [0, 50, 110, 300])
def test_a_changed_image_is_refused(out, offset):
    capture(Counting([A, B, C]), out)
    changed = bytearray(out.read_bytes())
    changed[offset] ^= 0x40
    out.write_bytes(changed)
    with pytest.raises(tapeio.TapeError, match="differs from its journal"):
        capture(Counting([A, B, C, D]), out, RESUME)
    assert out.read_bytes() == changed


VERSION_1 = b"""{"format": "tapeio-journal", "version": 1}
{"event": "start", "time": "2026-01-01T00:00:00.000Z", "mode": "new", "drive": "/dev/nst0", "stop_after_marks": 1}
{"event": "item", "index": 0, "file": 1, "block": 1, "kind": "block", "length": 3, "crc32": "352441c2"}
{"event": "item", "index": 1, "file": 1, "block": 2, "kind": "bad", "length": 0, "crc32": "00000000"}
{"event": "something new", "with": "keys"}
{"event": "replace", "index": 1, "count": 1, "items": [{"kind": "block", "crc32": "8cdc1683", "data": "eA=="}]}
{"event": "item", "ind"""


def test_version_1_of_the_journal_stays_readable(out):
    save(out, [b"abc", bad()])
    journal(out).write_bytes(VERSION_1)
    capture(Counting([b"abc", bad(), A, MARK, B]), out, RESUME)
    assert load(out) == with_flags([b"abc", b"x", A, MARK])


def test_a_later_version_is_refused():
    with pytest.raises(tapeio.TapeError, match="upgrade"):
        parse_journal(VERSION_1.replace(b'"version": 1', b'"version": 2'))


def test_retry_bad_reads_only_the_bad_blocks_and_their_neighbours(out):
    items = [*blocks(100), MARK, *blocks(100, seed=1), MARK]
    capture(Counting(items, "bad:1:50", "dead:2:1", "dead:2:2", "bad:2:100"), out)
    result = capture(drive := Counting(items, "dead:2:100"), out, RETRY_BAD)
    assert (result.recovered_blocks, result.bad_blocks, drive.reads) == (3, 1, 1 + 3 + 5 + 3)
    assert len(load(out)[200][0]) == 80  # a worse read does not replace a better
    assert capture(Counting(items), out, RETRY_BAD).findings == []
    assert out.read_bytes() == simh(items)


@pytest.mark.parametrize(
    ("before", "now"),
    [
        pytest.param([bad(), B], [A, B], id="first"),
        pytest.param([A, bad()], [A, B], id="last"),
        pytest.param([A, bad(), B, bad(), C], [A, D, B, E, C], id="close together"),
        pytest.param([A, bad(), A, A], [A, A, A, A], id="like blocks"),
        pytest.param([A, bad(b"?"), B, bad()], [A, MARK, B, C], id="a misread mark"),
        pytest.param([A, bad(B[:9]), bad(B[9:]), C, bad(), E], [A, B, C, D, E], id="split before"),
        pytest.param([A, bad(B + C), D, bad(), MARK], [A, B, C, D, E, MARK], id="run together before"),
    ],
)
def test_retry_bad_puts_each_block_in_its_place(out, before, now):
    capture(Counting(before), out)
    capture(Counting(now), out, RETRY_BAD)
    assert load(out) == with_flags(now)
    capture(Counting([*now, E]), out, RESUME)
    assert load(out) == with_flags([*now, E])


@pytest.mark.parametrize("seed", range(30))
def test_any_mix_of_faults_and_drops_ends_in_the_true_reel(out, seed):
    chance = random.Random(seed)
    items = [A, *(chance.choice([MARK, A, A, B, chance.randbytes(9)]) for _ in range(60))]
    with tapeio.open(io.BytesIO(simh(items)), "simh") as tape:
        places = [f"{block.file}:{block.block}" for block in tape.blocks][1:]
    for _ in range(4):
        faults = [
            f"{chance.choice(['bad', 'dead', 'flaky', 'drop'])}:{place}" for place in chance.sample(places, 8)
        ]
        options = CaptureOptions(chance.randrange(2), resume=True, retry_bad=chance.random() < 0.5)
        with contextlib.suppress(DriveError):
            capture(Counting(items, *faults), out, options)
    capture(Counting(items), out, CaptureOptions(resume=True, retry_bad=True))
    assert load(out) == with_flags(items)


def test_retry_bad_does_not_take_the_next_block_for_one_that_the_drive_now_skips(out):
    capture(Counting([A, bad(b"?"), C, D]), out)
    assert "place-unproven" in codes(capture(Counting([A, C, D]), out, RETRY_BAD).findings)
    assert load(out) == with_flags([A, bad(b"?"), C, D])


def test_retry_bad_does_not_take_a_recovered_block_for_its_like_neighbour(out):
    capture(Counting([A, bad(), bad(), C, D]), out)
    capture(Counting([A, B, C, C, D], "dead:1:4"), out, RETRY_BAD)
    assert load(out) == with_flags([A, bad(), bad(), C, D])
    assert len(events(out, "unplaced")) == 2


def test_what_retry_bad_recovered_before_a_dropped_link_is_kept(out):
    capture(Counting([A, bad(), C, bad(), E]), out)
    with pytest.raises(DriveError):
        capture(Counting([A, B, C, D, E], "drop:1:4"), out, RETRY_BAD)
    assert load(out) == with_flags([A, B, C, bad(), E])


@pytest.mark.parametrize("last_event", ["replace", "rewriting", "rewritten"])
@needs_fork
def test_a_kill_while_the_image_is_rewritten_loses_nothing(out, last_event):
    capture(Counting([A, bad(B + C), D]), out)
    if not (child := os.fork()):
        write = Journal.write

        def write_and_die(self, event, **fields):
            if event == last_event == "rewritten":
                os._exit(0)
            write(self, event, **fields)
            if event == last_event:
                os._exit(0)

        Journal.write = write_and_die
        try:
            capture(Counting([A, B, C, D]), out, RETRY_BAD)
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == 0
    result = capture(Counting([A, bad(), bad(), D, E]), out, RESUME)
    assert result.recovered_blocks == (0 if last_event == "rewritten" else 2)
    assert load(out) == with_flags([A, B, C, D, E])


@unix_only("way to sync a folder")
def test_the_journal_and_the_new_name_reach_the_disk_in_order(out, monkeypatch):
    capture(Counting([A, bad(), C]), out)
    steps, fsync, replace = [], os.fsync, os.replace

    def noting_fsync(descriptor):
        for name, path in (("journal", journal(out)), ("folder", out.parent)):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                steps.append((name, events(out)[-1]["event"]))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", noting_fsync)
    monkeypatch.setattr(os, "replace", lambda *paths: (steps.append("rename"), replace(*paths)))
    capture(Counting([A, B, C]), out, RETRY_BAD)
    at = steps.index("rename")
    assert steps[at - 1 : at + 2] == [("journal", "rewriting"), "rename", ("folder", "rewriting")]
