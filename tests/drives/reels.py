"""Reels for the tests of drives, capture and merging, framed here so that no writer of ours is trusted."""

import json
import random
import sys
from pathlib import Path

import tapeio
from tapeio import TAPE_MARK, Block

MARK = TAPE_MARK


def bad(data=b""):
    return Block(data, bad=True)


def simh(items):
    parts = []
    for item in items:
        if item is MARK:
            parts.append(bytes(4))
        else:
            word = (len(item) | getattr(item, "bad", False) << 31).to_bytes(4, "little")
            parts += [word, item, bytes(len(item) % 2), word]
    return b"".join(parts)


def save(path, items):
    Path(path).write_bytes(simh(items))
    return path


def with_flags(items):
    """Items in a form that compares flags as well as bytes."""
    return [item if item is MARK else (bytes(item), getattr(item, "bad", False)) for item in items]


def load(path):
    with tapeio.open(path, "simh") as tape:
        return with_flags(tape.items())


def blocks(count, length=80, seed=0):
    chance = random.Random(seed)
    return [chance.randbytes(length) for _ in range(count)]


def reel(seed=0):
    """Three files of odd and even lengths, the last after a double mark."""
    return [
        *blocks(3, 80, seed),
        MARK,
        *blocks(5, 2049, seed + 1),
        MARK,
        MARK,
        *blocks(2, 81, seed + 2),
        MARK,
        MARK,
    ]


def events(image, *kinds):
    rows = [json.loads(line) for line in Path(f"{image}.journal").read_text().splitlines()[1:]]
    return [row for row in rows if not kinds or row["event"] in kinds]


def stand_in_shell(folder, command):
    """A remote shell that stays on this machine: it notes its arguments in `args`, and runs the command."""
    if sys.platform == "win32":
        script = Path(folder) / "stand-in shell.bat"
        script.write_text(f'@echo %* > "{folder}\\args"\n@{command}\n')
        return str(script)
    script = Path(folder) / "stand-in shell"
    script.write_text(f'#!/bin/sh\nprintf "%s\\n" "$@" > "{folder}/args"\nexec {command}\n')
    script.chmod(0o755)
    return str(script)


def serving_shell(folder, image, *options):
    return stand_in_shell(folder, f'"{sys.executable}" -m tapeio serve "{image}" --rmt {" ".join(options)}')
