"""Faults for the emulated drive. They are repeatable: the same faults give the same reads."""

from __future__ import annotations

import random
import re
import time
from collections import Counter
from collections.abc import Iterable

from tapeio.drives.base import CORRECTED, DriveError, LinkLost, Outcome, Read

_N = r"[1-9]\d{0,8}"  # a number from 1
_AT_A_BLOCK = re.compile(rf"(?P<kind>bad|dead|flaky|corrected|drop):({_N}):({_N})(?::(?P<period>{_N}))?")
_SETTING = re.compile(r"seed:(?P<seed>\d{1,18})|slow:(?P<delay>\d{1,4}(?:\.\d+)?)")
FORMS = (
    "bad:FILE:BLOCK, dead:FILE:BLOCK, flaky:FILE:BLOCK[:N], corrected:FILE:BLOCK, drop:FILE:BLOCK, "
    "slow:SECONDS or seed:N"
)
_BYTES_PER_FLIP = 64


class Faults:
    def __init__(self, texts: Iterable[str] = ()) -> None:
        self.places: dict[tuple[int, int], tuple[str, int]] = {}  # (file, block): (kind, period)
        self._tries: Counter[tuple[int, int]] = Counter()
        self._seed, self._delay = 0, 0.0
        for text in texts:
            if (fault := _AT_A_BLOCK.fullmatch(text)) and (fault["kind"] == "flaky" or not fault["period"]):
                kind, file, block, period = fault.groups()
                self.places[int(file), int(block)] = (kind, int(period or 2))
            elif setting := _SETTING.fullmatch(text):
                self._seed = int(setting["seed"] or self._seed)
                self._delay = float(setting["delay"] or self._delay)
            else:
                raise DriveError(f"cannot understand the fault {text!r}; give {FORMS}")

    def apply(self, read: Read, file: int, block: int) -> Read:
        """The read of this block, as its fault changes it on this try."""
        if self._delay:
            time.sleep(self._delay)
        place = (file, block)
        if place not in self.places:
            return read
        kind, period = self.places[place]
        self._tries[place] += 1
        if kind == "drop":
            raise LinkLost(f"the link dropped at file {file}, block {block} (an injected fault)")
        if kind == "dead":
            return Read(Outcome.BAD, detail="unreadable block (an injected fault)")
        if kind == "corrected":
            return read._replace(detail=read.detail or CORRECTED)
        if kind == "flaky" and self._tries[place] % period == 0:
            return read
        chance = random.Random(f"{self._seed} {place} {self._tries[place]}")
        return Read(Outcome.BAD, _garbled(read.data, chance), "data error (an injected fault)")


def _garbled(data: bytes, chance: random.Random) -> bytes:
    damaged = bytearray(data)
    for position in chance.sample(range(len(data)), -(-len(data) // _BYTES_PER_FLIP)):
        damaged[position] ^= 1 << chance.randrange(6)  # a bit that 7-track frames have too
    return bytes(damaged)
