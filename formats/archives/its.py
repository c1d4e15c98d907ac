"""ITS DUMP. The layout is from a real tape, and from John Wilson's ITSTAR.

    | volume header, file header, data ... | mark | file header, data ... | mark | ...

A header is a few 36-bit words. Nothing gives a file's length or numbers its blocks, so only a block of an odd length,
a repeated one, or a last one that is full can show damage.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import pairwise
from typing import BinaryIO

import numpy as np

from formats.archives.blocks import (
    BAD_BLOCK,
    OUT_OF_STEP,
    is_damaged,
    is_loose,
    located,
)
from formats.archives.detection import (
    ITS_HEADER,
    ITS_SEVEN_TRACK,
    is_its_file,
    is_its_volume,
    its_words,
    sixbit,
)
from formats.archives.gathering import gathered, matches
from formats.archives.pdp10 import characters
from formats.archives.words import BYTES, Words, from_core_dump, to_core_dump
from tapeio.archives import About, Findings, Member, NotText, Stream, date_or_none, report_loss
from tapeio.codes import characters_to_words

_BLOCK_WORDS, _LONGEST_HEADER = 1024, 16
_HALF = 0o777777
_LINK_WORDS = 3


def read(stream: Stream, findings: Findings) -> Iterator[Member | About]:
    width = 6 if ITS_SEVEN_TRACK.match(stream.read(0, 24).tobytes()) else BYTES
    written: datetime | None = None
    for start, stop in _files(stream, findings, width):
        words, number = _header_words(stream, start), stream.locate(start)[0].file
        if start and number > stream.locate(start - 1)[0].file + 1:
            report_loss(findings, stream, start, f"tape file {number - 1} is empty, and should hold a file")
        if is_its_volume(words):
            year, month, day = (int(sixbit(words[2])[at : at + 2]) for at in (0, 2, 4))
            written = date_or_none(year + (1900 if year >= 60 else 2000), month, day)
            yield About(name=f"tape {words[1] >> 18}", reel=words[1] & _HALF, date=written)
            words = _header_words(stream, start := start + len(words) * width)
        elif not start:
            report_loss(findings, stream, 0, "the dump has no volume header")
        if start >= stop:
            continue
        member = _member(words, start, written) if words else Member.nameless(stream, start)
        data = start + len(words) * width
        if is_damaged(stream, start, stop - start):
            member.suffer(BAD_BLOCK)
        if data > stop or (stop - start) % width or _is_irregular(stream, data, stop, width):
            member.suffer(OUT_OF_STEP)
        elif _stops_short(stream, stop, width):
            message = f"{member.name} stops at the end of a full block, as if its last block were lost"
            findings.warning("file-in-doubt", message, "kept what there is of it", stream.place(start))
        if member.kind == "symlink":
            names = map(sixbit, _unpacked(stream, data, _LINK_WORDS * width, width).tolist())
            first, second, folder = (*names, "", "", "")[:3]
            member.link = f"../{folder}/{first} {second}"
        elif width == BYTES:
            member.add(stream, data, stop - data)
        else:
            step = width << 16
            chunks = (_unpacked(stream, at, min(step, stop - at), width) for at in range(data, stop, step))
            gathered(stream, ((member, to_core_dump(chunk)) for chunk in chunks))
        yield member


def _unpacked(stream: Stream, position: int, size: int, width: int) -> Words:
    data = stream.read(position, size)
    return (
        from_core_dump(data.tobytes())
        if width == BYTES
        else characters_to_words(data[: len(data) // 6 * 6] & 63, 36)
    )


def _header_words(stream: Stream, position: int) -> list[int]:
    """The words of the header at a position, if there is one."""
    words = its_words(stream.read(position, 6 * _LONGEST_HEADER).tobytes(), _LONGEST_HEADER)
    return words[: -(words[0] >> 18) & _HALF] if words else []


def _files(stream: Stream, findings: Findings, width: int) -> Iterator[tuple[int, int]]:
    """Where each file starts and ends: at a mark, or else at what is surely another header."""
    if is_loose(stream):
        candidates = [
            at for at in matches(stream, ITS_HEADER if width == BYTES else ITS_SEVEN_TRACK) if at % width == 0
        ]
    else:
        candidates = stream.starts[stream.rows(stream.starts, 1)[:, 0] & 0x3F == 0x3F].tolist()
    marks = [0]
    while marks[-1] < stream.size:
        marks.append(stream.file_end(marks[-1]))
    unmarked = []
    for at in sorted(set(candidates) - set(marks)):
        follows_volume = is_its_volume(_header_words(stream, max(0, at - 4 * width)))
        words = _header_words(stream, at)
        if not follows_volume and words and is_its_file([*words, 0, 0][:6]):
            unmarked.append(at)
    if unmarked:
        message = "no tape mark parts some files, so each was taken to end at the next header"
        findings.warning("file-in-doubt", message, "cut them there", stream.place(unmarked[0]))
    return pairwise(sorted(marks + unmarked))


def _is_irregular(stream: Stream, start: int, stop: int, width: int) -> bool:
    """Is a block of this data short, though it is not the last, or just like the one before it?"""
    first, last = stream.starts.searchsorted([start, stop - 1], "right") - 1
    if is_loose(stream) or first >= last:
        return False
    lengths = stream.lengths[first : last + 1]
    if (lengths[:-1] < lengths.max()).any() or (lengths % width).any():
        return True
    blocks = (block.data for block in located(stream.part(first, last + 1)))
    # Cleared or filled storage repeats by nature.
    return any(one == other and len(set(one)) > 32 for one, other in pairwise(blocks))


def _stops_short(stream: Stream, stop: int, width: int) -> bool:
    """Does the file end with a full block, and with neither a line's end nor padding?

    That suggests a lost last block. Only one file in 1,024 fills its last block by chance, and if it is text, it
    nearly always ends with a line's end or padding.
    """
    index = stream.starts.searchsorted(stop - 1, "right") - 1
    if is_loose(stream) or stop - stream.starts[index] != _BLOCK_WORDS * width:
        return False
    end = characters(_unpacked(stream, stop - width, width, width))
    return not end.rstrip(b"\0").endswith((b"\3", b"\n", b"\f"))


def _member(words: Sequence[int], position: int, written: datetime | None) -> Member:
    _, *names, link, date = (*words, 0, 0)[:6]
    folder, first, second = map(sixbit, names)
    year, month, day = date >> 27, date >> 23 & 15, date >> 18 & 31
    if year < 2:  # Early dumps keep only the year's last bit.
        latest = written.year - ((month, day) > (written.month, written.day)) if written else 0
        year = latest - (latest - year) % 2 - 1900
    modified = date_or_none(1900 + year, month, day, seconds_later=(date & _HALF) // 2)
    member = Member(f"{folder};{first} {second}", (folder, f"{first} {second}"), position, modified, _text)
    member.kind, member.may_hide_loss = "symlink" if link >> 18 else "file", True
    return member


def _text(file: BinaryIO, code: str) -> Iterator[str]:
    """Five characters a word, which leaves each word's last bit clear. Control-C fills the last word."""
    data = file.read(BYTES << 16)
    while data:
        words, data = from_core_dump(data), file.read(BYTES << 16)
        if 100 * np.count_nonzero(words[:-1] & np.uint64(1)) > len(words):
            raise NotText
        text = characters(words).decode()
        yield text if data else text.rstrip("\x03\0")


def write(files: Mapping[str, bytes]) -> list[list[bytes]]:
    """The tape files of a dump of these files, named like DIR;NAME1 NAME2 and dated 1 June 1985."""

    def word(text: str) -> int:
        return sum(ord(letter) - 32 << 30 - 6 * index for index, letter in enumerate(text[:6]))

    tape, date, step = [], (85 << 9 | 6 << 5 | 1) << 18, _BLOCK_WORDS * BYTES
    volume = [-4 % 2**18 << 18, 1 << 18, word("850601"), 0]
    for name, content in files.items():
        names = map(word, name.replace(";", " ").split())
        data, volume = to_core_dump([*volume, -7 % 2**18 << 18, *names, 0, date, date]) + content, []
        tape.append([data[at : at + step] for at in range(0, len(data), step)])
    return tape
