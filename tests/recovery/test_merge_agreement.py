"""Setting aside what all reads agree on must change nothing but the time that a merge takes."""

import random

import pytest

import tapeio
from tapeio.recovery.merge import agreement
from tests.drives.reels import MARK, simh, with_flags
from tests.recovery.structure_trials import FAULTS, merged, misread

SHAPES = {
    "varied": lambda chance, number: chance.randbytes(chance.randrange(20, 140)),
    "often blank": lambda chance, number: bytes(80) if chance.random() < 0.4 else chance.randbytes(80),
    "a cycle": lambda chance, number: b"CARD %075d" % (number % 70),
}


def reads_of(shape, seed):
    chance = random.Random(seed)
    reel = [MARK if number in (3, 120, 198, 199) else SHAPES[shape](chance, number) for number in range(200)]
    reads = []
    for at in chance.sample(range(10, 190, 12), 3):
        read = misread(reel, chance.choice(FAULTS), at) or [*reel]
        read[at + 5] = tapeio.Block(b"misread" * 5, bad=True)
        reads.append(read)
    return reads


def outcome(merge):
    return with_flags(merge.items()), list(merge.findings), list(merge.origins())


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("shape", SHAPES)
def test_the_result_is_that_of_aligning_every_block(shape, seed, monkeypatch):
    reads = reads_of(shape, seed)
    in_bulk = merged(reads)
    monkeypatch.setattr(agreement, "_SHORTEST_STRETCH", 10**6)
    singly = merged(reads)
    assert len(list(in_bulk.runs())) < len(list(singly.runs())) / 2
    assert outcome(in_bulk) == outcome(singly)


def test_brief_origins_keep_the_counts_and_the_ends_of_each_stretch(tmp_path):
    reads = [tmp_path / "a.tap", tmp_path / "b.tap"]
    for path in reads:
        path.write_bytes(
            simh([bytes(80)] * 50 + [MARK] + [bytes(20 + extra) for extra in range(10)] + [MARK])
        )
    result = tapeio.merge(reads, tmp_path / "merged.tap", brief=True)
    assert (result["blocks"], result["data_bytes"], result["methods"]) == (60, 4245, {"good": 60})
    ends = [(origin["file"], origin["block"], origin["length"]) for origin in result["origins"]]
    assert ends == [(1, 1, 80), (1, 50, 80), (2, 1, 20), (2, 10, 29)]
