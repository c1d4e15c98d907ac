"""Damage that knows where the fields of a record lie, so that most inputs get past detection to the checks."""

from __future__ import annotations

import random
import re
from collections.abc import Callable
from typing import NamedTuple
from unittest import mock

import numpy as np

from formats.scr import envelope_layout
from formats.scr.envelope_layout import FRAME_WORDS, PACKINGS, WORD_MASK
from tapeio.common.arrays import Bytes
from tapeio.layout import Layout
from tapeio.layout.leaves import Leaf


class Records(NamedTuple):
    """Where the records of one layout start in an input."""

    size: int
    leaves: list[Leaf]
    starts: list[int]


def find_records(feed: Callable[[bytes], object], seed: bytes) -> list[Records]:
    """Watch which bytes of a seed are read by which layout. No target then needs a map of its own."""
    with (
        mock.patch.object(Layout, "unpack", autospec=True, side_effect=Layout.unpack) as unpack,
        mock.patch.object(Layout, "parse", autospec=True, side_effect=Layout.parse) as parse,
    ):
        feed(seed)
    reads = [(call.args[0], row) for call in unpack.mock_calls for row in call.args[1]]
    starts: dict[Layout, set[int]] = {}
    for layout, row in [*reads, *(call.args for call in parse.mock_calls)]:
        record = bytes(row[: layout.size])
        if any(record) and (start := seed.find(record)) >= 0:
            starts.setdefault(layout, set()).add(start)
    return [Records(layout.size, [*layout.leaves.values()], sorted(each)) for layout, each in starts.items()]


def damage_fields(data: bytes, known: list[Records], chance: random.Random) -> bytes:
    """Change some fields, each in a run of records. Now and then a run is also lost or repeated."""
    changed = np.frombuffer(data, np.uint8).copy()
    for _ in range(2 ** chance.randrange(5)):
        size, leaves, starts = chance.choice(known)
        first = chance.randrange(len(starts))
        run = chance.choice([starts[first : first + 1], starts[first : first + 2], starts[first:], starts])
        leaf = chance.choice(leaves)
        elements = leaf.byte_offsets().reshape(-1, np.dtype(leaf.stored).itemsize)
        if chance.random() < 0.5:
            elements = elements[[chance.randrange(len(elements))]]
        places = np.add.outer(run, elements)
        if places.max() < len(changed):
            changed[places] = _other_values(changed[places], leaf, chance)
    data = changed.tobytes()
    if chance.random() < 0.1:
        start, stop = run[0], run[-1] + size
        return data[:start] + data[start:stop] * chance.choice([0, 2]) + data[stop:]
    return data


def _other_values(old: Bytes, leaf: Leaf, chance: random.Random) -> Bytes:
    """An extreme, a small or a random value, or one near the old. Each value's bytes lie along the last axis."""
    width = old.shape[-1]
    top, one_bit = 1 << 8 * width - 1, 1 << chance.randrange(8 * width)
    number = chance.choice(
        [0, 2 * top - 1, top, top - 1, chance.randrange(32), chance.getrandbits(8 * width)]
    )
    stored = np.dtype(leaf.stored.replace("f", "u").replace("i", "u"))
    words, step = np.ascontiguousarray(old).view(stored), chance.choice([1, one_bit])
    new = chance.choice(
        [np.full_like(words, number)] * 4 + [words + step, words - step, words ^ one_bit, words[::-1]]
    )
    return new.astype(stored).view(np.uint8)


def damage_scr_words(data: bytes, chance: random.Random) -> bytes:
    """SCR's layouts describe words after unpacking. So a record is unpacked, changed, and given its new checksum."""
    packing = max(PACKINGS.values(), key=lambda each: data.count(envelope_layout.sync_bytes(each)))
    starts = [match.start() for match in re.finditer(re.escape(envelope_layout.sync_bytes(packing)), data)]
    for start in chance.sample(starts, min(len(starts), chance.randint(1, 3))):
        if length := envelope_layout.confirmed_length(packing, data, start):
            stop = start + packing.size(length)
            words = packing.unpack(np.frombuffer(data[start:stop], np.uint8)) & WORD_MASK
            for _ in range(2 ** chance.randrange(5)):
                first = chance.randrange(
                    envelope_layout.NUMBER_WORD, min(length, chance.choice([24, length]))
                )
                value = chance.choice([0, WORD_MASK, chance.randrange(32), chance.randrange(WORD_MASK)])
                words[first :: chance.choice([length, FRAME_WORDS])] = value
            words[-1] = envelope_layout.CHECKSUM_RULES[envelope_layout.DEFAULT_RULE](int(words[:-1].sum()))
            data = data[:start] + packing.pack(words) + data[stop:]
    return data
