"""Writes and restores reels to the drive in $TAPEIO_TEST_DRIVE, captures them, and leaves the results in a folder.

THIS ERASES THE TAPE IN THAT DRIVE. test_linux_drive.py runs it, here or in a virtual machine, and judges the results.
A block that starts with FAULT fails only behind the virtual drive's proxy; any other drive reads it as it is.
"""

import json
import os
import shutil
import struct
import sys
from pathlib import Path

from click.testing import CliRunner

from tapeio.cli import cli
from tests.drives.reels import MARK, blocks, save, stand_in_shell

WAYS = ("st", "sg", "rmt")
RESTORE_WAYS = ("st", "rmt-tar", "rmt-dump")
MTIOCTOP, BACK_BLOCKS, WRITE_MARKS, REWIND, SET_BLOCK_SIZE = 0x40086D01, 4, 5, 6, 20
NOBODY = 65534


def fault(sense, times, tag):
    """The proxy counts failures by a block's first 16 bytes, so each reel has its own tag."""
    return (b"FAULT%02x%d" % (sense, times) + tag.encode()).ljust(16, b".") + blocks(1, 285)[0]


def hard_reel(tag):
    odd = [blocks(1, length, length)[0] for length in (81, 14, 2047, 32760, 5001)]
    fails_once, dead, corrected = fault(0x03, 1, tag), fault(0x23, 0, tag), fault(0x21, 0, tag)
    # No fault stands next before a mark: tgt sends its stale buffer with a mark, and the proxy would act on that.
    return [*odd[:2], fails_once, odd[2], MARK, dead, corrected, odd[3], MARK, MARK, odd[4], MARK]


UNCLOSED = blocks(3, 101)
LABELLED = [
    "VOL1SAVE01".ljust(80).encode("cp037"),
    *blocks(2, 81),
    MARK,
    *blocks(1, 1024),
    *blocks(2, 2047),
    MARK,
    MARK,
    *blocks(1, 32761),
    MARK,
]
# A hardware error that comes with the block's bytes; then, after a mark, a medium error at the end of the medium.
HIDDEN_FAULTS = [fault(0x24, 0, "hidden"), *blocks(1), MARK, fault(0x43, 0, "hidden"), *blocks(1), MARK]


def operate(descriptor, operation, count=1):
    import fcntl  # here, so that the tests can be collected on Windows

    fcntl.ioctl(descriptor, MTIOCTOP, struct.pack("hi", operation, count))


def write_reel(device, items):
    with open(device, "r+b", buffering=0) as tape:
        operate(tape, REWIND)
        operate(tape, SET_BLOCK_SIZE, 0)
        for item in items:
            operate(tape, WRITE_MARKS) if item is MARK else tape.write(item)
        if items[-1] is not MARK:
            operate(tape, BACK_BLOCKS)  # or closing would add a mark


def capture(name, *args):
    run(name, "capture", *args)


def run(name, *args):
    result = CliRunner().invoke(cli, [*args, "--json"], catch_exceptions=False)
    report = {"status": result.exit_code, "stderr": result.stderr, **json.loads(result.stdout or "{}")}
    Path(f"{name}.json").write_text(json.dumps(report))


def read_every_way(device):
    shell = stand_in_shell(Path.cwd(), "/usr/sbin/rmt-tar")
    drives = {"st": [device], "sg": [device, "--sg"], "rmt": [f"here:{device}", "--rsh", shell]}
    for way, drive in drives.items():
        write_reel(device, hard_reel(f"{way}1"))
        capture(f"{way}-once", *drive, f"{way}-mended.tap")
        shutil.copy(f"{way}-mended.tap", f"{way}-once.tap")
        capture(f"{way}-mended", *drive, f"{way}-mended.tap", "--retry-bad")
        capture(f"{way}-stopped", *drive, f"{way}-resumed.tap", "--stop-after-marks", "2")
        capture(f"{way}-resumed", *drive, f"{way}-resumed.tap", "--resume")
        write_reel(device, hard_reel(f"{way}2"))
        # Each size of the growing buffer is under a block or twice it: between the two, Debian's tgt corrupts data.
        capture(f"{way}-retried", *drive, f"{way}-retried.tap", "--retries", "2", "--buffer-size", "1024")
        write_reel(device, UNCLOSED)
        capture(f"{way}-unclosed", *drive, f"{way}-unclosed.tap", "--retries", "1", "--max-errors", "3")


def restore_every_way(device):
    save("labelled.tap", LABELLED), save("unclosed.tap", UNCLOSED), save("long.tap", [b"x", bytes(2**24 - 1)])
    run("on-blank", "restore", "labelled.tap", device)
    for way in RESTORE_WAYS:
        drive = [device]
        if way != "st":
            drive = [f"here:{device}", "--rsh", stand_in_shell(Path.cwd(), f"/usr/sbin/{way}")]
        run(f"{way}-restored-unclosed", "restore", "unclosed.tap", *drive, "--overwrite")
        run(f"{way}-restored", "restore", "labelled.tap", *drive, "--overwrite")
        run(f"{way}-not-blank", "restore", "unclosed.tap", *drive)
        run(f"{way}-too-long", "restore", "long.tap", *drive, "--overwrite")
        capture(f"{way}-back", *drive, f"{way}-back.tap")
    capture(
        "sg-back", device, "sg-back.tap", "--sg", "--buffer-size", "1024"
    )  # one block just fills the buffer


def read_hidden_faults(device):
    write_reel(device, HIDDEN_FAULTS)
    modes = []
    sys.addaudithook(lambda event, args: event == "open" and args[0] == device and modes.append(args[2]))
    capture("st-hidden", device, "st-hidden.tap")
    capture("sg-hidden", device, "sg-hidden.tap", "--sg")
    Path("modes.json").write_text(json.dumps(modes))


def meet_refusals(device):
    with open(device, "rb", buffering=0):
        capture("busy", device, "busy.tap")
    if os.geteuid() == 0:
        from tapeio.drives import DriveError, open_drive

        os.seteuid(NOBODY)
        try:
            open_drive(device).close()
            message = "anyone may open the drive"
        except DriveError as error:
            message = str(error)
        os.seteuid(0)
        Path("denied.txt").write_text(message)


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    for step in (restore_every_way, read_every_way, read_hidden_faults, meet_refusals):
        step(os.environ["TAPEIO_TEST_DRIVE"])
