"""Logical records and archives, in the shapes that cost most for each byte."""

from __future__ import annotations

import hashlib
import struct
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import cycle, islice
from pathlib import Path

import numpy as np

import tapeio
from benchmarks.measure import TAPEIO, Bench, Command, Row, agree
from formats.archives import cpio, vms_backup
from tapeio.records import NewFile, tape_items

_MOST_MEBIBYTES = 200
_SHORT_BLOCKS = 450_000
_SPANNED_BYTES = 270_000_000
_TEXT_BYTES = 100_000_000


def _lines(shortest: int, longest: int, count: int = 10_007) -> list[str]:
    chance = np.random.default_rng(6)
    letters = np.frombuffer(b"ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.,  ", np.uint8)
    text = chance.choice(letters, count + longest).tobytes().decode()
    lengths = chance.integers(shortest, longest + 1, count).tolist()
    return [text[start : start + length - 1] + "." for start, length in enumerate(lengths)]


def _write(path: Path, file: NewFile, labels: str | None = "ibm") -> None:
    tapeio.write(path, tape_items([file], labels))


def _output(bench: Bench, command: Command) -> bytes:
    bench.run(command)
    (output,) = bench.out.iterdir()
    return output.read_bytes()


def _files(bench: Bench, command: Command) -> list[bytes]:
    """The checksums of the files that a command writes."""
    bench.run(command)
    return _checksums(path.read_bytes() for path in bench.out.rglob("*") if path.is_file())


def _checksums(contents: Iterable[bytes]) -> list[bytes]:
    return sorted(hashlib.sha256(content).digest() for content in contents)


def _own_line_ends(bench: Bench) -> Row:
    blocks = islice(cycle([f"{line}\n".encode("cp037") for line in _lines(19, 139)]), _SHORT_BLOCKS)
    image = bench.input("line-ends.aws", partial(_write, file=NewFile(blocks, "U", 0, 140, "LINES")))
    ours: Command = [TAPEIO, "extract", image, "--text", "-o", bench.out]
    theirs: Command = ["hetget", "-a", image, bench.out / "lines", "1"]
    # hetget ends each block with a second line end.
    agree(_output(bench, ours) == _output(bench, theirs).replace(b"\n\n", b"\n"), "the lines")
    our_cost, their_cost = bench.race(ours, theirs)
    job = f"`extract --text`, {_SHORT_BLOCKS:,} blocks of 20 to 140 bytes with line ends of their own"
    return Row(job, our_cost, "hetget -a", their_cost, 4, _MOST_MEBIBYTES)


def _spanned(bench: Bench, shortest: int, longest: int) -> Row:
    records = [line.encode("cp037") for line in _lines(shortest, longest, 1009)]
    count = _SPANNED_BYTES * len(records) // sum(map(len, records))
    file = NewFile(islice(cycle(records), count), "VBS", 0, 8000, "SPANNED")
    image = bench.input(f"spanned-{longest}.aws", partial(_write, file=file))
    ours: Command = [TAPEIO, "extract", image, "--as", "rdw", "-o", bench.out]
    theirs: Command = ["hetget", "-u", image, bench.out / "records", "1"]
    with_rdws = [struct.pack(">H2x", len(record) + 4) + record for record in records]
    for command, each in ((ours, with_rdws), (theirs, records)):
        expected = b"".join(each) * (count // len(each)) + b"".join(each[: count % len(each)])
        agree(_output(bench, command) == expected, "the records")
    our_cost, their_cost = bench.race(ours, theirs)
    job = f"`extract --as rdw`, 270 MB of VBS, records of {shortest:,} to {longest:,} bytes"
    return Row(job, our_cost, "hetget -u", their_cost, 4, _MOST_MEBIBYTES)


def _create(bench: Bench) -> Row:
    lines = "".join(f"{line}\n" for line in _lines(20, 80))
    text = bench.input("deck.txt", lambda path: path.write_text(lines * (_TEXT_BYTES // len(lines))))
    ours: Command = [TAPEIO, "create", bench.out / "deck.tap", text, "--text"]
    theirs: Command = [
        "dd",
        f"if={text}",
        f"of={bench.out / 'deck'}",
        "bs=32720",
        "cbs=80",
        "conv=ebcdic,block",
    ]
    cards = _output(bench, theirs)
    bench.run(ours)
    with tapeio.open(bench.out / "deck.tap") as tape:
        agree(b"".join(tape.blocks) == cards, "the cards")
    our_cost, their_cost = bench.race(ours, theirs)
    return Row("`create --text`, 100 MB", our_cost, "dd conv=ebcdic,block", their_cost, 4, _MOST_MEBIBYTES)


def _vms_text(bench: Bench) -> Row:
    lines = [line.encode() for line in _lines(1, 80)]
    stored = b"".join(struct.pack("<H", len(line)) + line + bytes(len(line) % 2) for line in lines)
    files = {f"[OCEAN]TIDE{number}.DAT;1": stored for number in range(100)}

    def save_set(path: Path) -> None:
        _write(
            path, NewFile(vms_backup.write(files, "variable", 8192, 10), "F", 8192, 8192, "TIDE.BCK"), "ansi"
        )

    plain: Command = [TAPEIO, "unpack", bench.input("save-set.tap", save_set), "-o", bench.out]
    agree(_files(bench, plain) == _checksums(files.values()), "the stored files")
    agree(
        _files(bench, [*plain, "--text"]) == _checksums([b"\n".join([*lines, b""])]) * len(files), "the text"
    )
    as_text, as_stored = bench.race([*plain, "--text"], plain)
    job = f"`unpack --text`, VMS BACKUP, {len(stored) * len(files) / 1e6:.0f} MB of variable records"
    return Row(job, as_text, "without `--text`", as_stored, 2, _MOST_MEBIBYTES)


def _cpio(bench: Bench) -> Row:
    chance = np.random.default_rng(7)
    noise, sizes = chance.bytes(60_000), chance.integers(0, 60_000, 5000).tolist()
    files = {f"folder{number // 100}/file{number}": noise[size:] for number, size in enumerate(sizes)}
    blocks = cpio.write(files)
    archive = bench.input("files.cpio", lambda path: path.write_bytes(b"".join(blocks)))
    image = bench.input("files-cpio.tap", lambda path: tapeio.write(path, blocks))
    ours: Command = [TAPEIO, "unpack", image, "-o", bench.out]
    theirs: Command = ["cpio", "-idm", "--block-size", "10", "-F", archive, "-D", bench.out]
    agree(_files(bench, ours) == _files(bench, theirs) == _checksums(files.values()), "the files")
    our_cost, their_cost = bench.race(ours, theirs)
    job = f"`unpack`, a cpio of {len(files):,} files and 150 MB on a SIMH image"
    return Row(job, our_cost, "GNU cpio on the bare archive", their_cost, None, _MOST_MEBIBYTES)


def rows(bench: Bench) -> Iterator[Row]:
    yield _own_line_ends(bench)
    yield _spanned(bench, 20, 140)
    yield _spanned(bench, 2_000, 30_000)
    yield _create(bench)
    yield _vms_text(bench)
    yield _cpio(bench)
