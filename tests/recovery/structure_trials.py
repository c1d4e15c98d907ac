"""Seeded trials of merge: three reads of a made-up reel, each with one fault of structure in another place.

`python -m tests.recovery.structure_trials COUNT` prints the tally.
"""

import io
import random
import sys
from collections import Counter

import tapeio
from tapeio.recovery.merge import Merge
from tests.drives.reels import MARK, simh, with_flags

FAULTS = ("mark missed", "mark invented", "block twice", "block lost", "blocks joined", "noise")
SHAPES = ("fixed", "varied", "cards", "zeros")


def made_up_reel(chance, shape):
    """Three short files, so that faults often fall side by side."""

    def block(length):
        if shape == "cards":
            return (b"RECORD %06d" % chance.randrange(10**6)).ljust(length)
        if shape == "zeros" and chance.random() < 0.3:
            return bytes(length)
        return chance.randbytes(chance.randrange(20, 300) if shape == "varied" else length)

    files = ((3, 80), (1, 264), (chance.randrange(6, 40), 200))
    return [item for count, length in files for item in (*(block(length) for _ in range(count)), MARK)] + [
        MARK
    ]


def misread(reel, fault, at):
    """The reel with a fault at an index, or None if the fault cannot happen there."""
    item, following = [*reel, MARK][at : at + 2]
    if fault == "mark invented":
        return [*reel[: at + 1], MARK, *reel[at + 1 :]]
    if fault == "noise":
        chance = random.Random(at)
        return [*reel[: at + 1], chance.randbytes(chance.randint(1, 12)), *reel[at + 1 :]]
    if (item is MARK) != (fault == "mark missed"):
        return None
    if fault == "blocks joined":
        return None if following is MARK else [*reel[:at], item + following, *reel[at + 2 :]]
    return [*reel[:at], *[item, item] * (fault == "block twice"), *reel[at + 1 :]]


def trial(seed):
    """The reel, and its three reads."""
    chance = random.Random(seed)
    reel, reads, places = made_up_reel(chance, SHAPES[seed % len(SHAPES)]), [], set()
    while len(reads) < 3:
        fault = chance.choice(FAULTS)
        for at in chance.sample(range(len(reel)), len(reel)):
            if at not in places and (read := misread(reel, fault, at)):
                places.add(at)
                reads.append(read)
                break
    return reel, reads


def merged(reads):
    return Merge([tapeio.open(io.BytesIO(simh(read)), "simh") for read in reads])


def outcome(seed):
    reel, reads = trial(seed)
    merge = merged(reads)
    if with_flags(merge.items()) == with_flags(reel):
        return "equal"
    return "differs, with an error" if merge.findings.has_errors else "differs silently"


if __name__ == "__main__":
    print(dict(Counter(map(outcome, range(int(sys.argv[1]))))))
