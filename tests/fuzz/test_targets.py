"""The fuzzers' targets, on their seeds and on a little seeded damage. `python -m fuzz` does the long runs."""

import random

import pytest

from fuzz.targets import TARGETS
from tapeio import TapeError


def damaged(seed, chance):
    data = bytearray(seed)
    for _ in range(chance.randint(1, 4)):
        start = chance.randrange(len(data) + 1)
        filler = chance.choice([chance.randbytes(8), bytes(8), b"\xff" * 8])[: chance.randint(0, 8)]
        data[start : start + chance.choice([0, len(filler), 40])] = filler
    return bytes(data)


def accepted(feed, data):
    try:
        feed(data)
    except TapeError:
        return False
    return True


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", TARGETS)
def test_any_input_ends_in_a_result_or_a_tape_error(name):
    feed, make_seeds, _ = TARGETS[name]
    seeds, chance = make_seeds(), random.Random(name)
    assert any([accepted(feed, seed) for seed in seeds])  # noqa: C419 (every seed must run)
    for _ in range(12):
        accepted(feed, damaged(chance.choice(seeds), chance))


# Inputs that once broke a target's own assertions.
FOUND = {
    "a last card whose number nothing bears out": ("iehmove", b"\xff\xff"),
    "a header's field beside each row": ("codebook", b"record,name,type\nheader,n,uint8\n,k,uint8\0abc"),
}


@pytest.mark.parametrize("case", FOUND)
def test_what_fuzzing_found_stays_mended(case):
    name, data = FOUND[case]
    assert accepted(TARGETS[name].feed, data)
