"""GNU tar's sparse files, after tar(5). Only their data is stored, with a map that says where each piece belongs."""

from __future__ import annotations

import re
from collections.abc import Mapping

from formats.archives.detection import TAR_UNIT as UNIT
from formats.archives.tar_units import Units, padded
from tapeio.archives import Member

_LONGEST_MAP = 1 << 20
_DECIMAL = re.compile(r"[0-9]{1,20}")


def old_map(units: Units, position: int) -> tuple[dict[str, str], int]:
    """The map in a header of type S and the units after it, as pax would put it; and where the data starts."""
    unit = units.read(position, UNIT).ljust(UNIT, b"\0")
    fields, goes_on = unit[483:495] + unit[386:482], unit[482]
    while goes_on and len(fields) < _LONGEST_MAP:
        position += UNIT
        unit = units.read(position, UNIT).ljust(UNIT, b"\0")
        fields, goes_on = fields + unit[:504], unit[504]
    size, *numbers = [str(int(digits, 8)) for digits in re.findall(rb"[0-7]{1,12}", fields)] or ["0"]
    return {"GNU.sparse.size": size, "GNU.sparse.map": ",".join(numbers)}, position + UNIT


def open_holes(member: Member, extended: Mapping[str, str], units: Units) -> None:
    """Move each piece of a member's data to its place. If the map does not fit the data, leave it as stored."""
    stored, skipped = list(member.extents), 0
    listed = extended.get("GNU.sparse.map", "")
    if stored and "GNU.sparse.major" in extended:  # the map opens the data: a count, then a number a line
        text = units.read(stored[0].position, min(stored[0].length, _LONGEST_MAP)).decode("latin-1")
        count = _DECIMAL.match(text)
        lines = text.split("\n", min(len(text), 2 * int(count[0]) + 1) if count else 0)[:-1]
        listed, skipped = ",".join(lines[1:]), padded(len("\n".join(lines)) + 1)
    size = extended.get("GNU.sparse.realsize") or extended.get("GNU.sparse.size", "")
    numbers = [int(digits) for digits in _DECIMAL.findall(listed)]
    offsets, lengths = numbers[::2], numbers[1::2]
    if member.faults or not _DECIMAL.fullmatch(size) or skipped + sum(lengths) != member.size:
        member.suffer("it is a sparse file, whose holes cannot be placed")
        return
    member.extents.clear()
    for offset, length in zip(offsets, lengths, strict=False):
        if length:
            member.add(units.stream, stored[0].position + skipped, length, offset)
            skipped += length
    member.end_in_hole(units.stream, int(size))
