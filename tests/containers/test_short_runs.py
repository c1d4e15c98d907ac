"""Tapes on which each block length holds for a few blocks, and now and then for many."""

import random

import pytest

from tests.containers.images import MARK, image, opened


@pytest.mark.parametrize("container", ["simh", "e11", "tpc", "aws", "tif", "faketape"])
@pytest.mark.parametrize("seed", range(3))
def test_short_runs_read_back_with_no_finding(container, seed):
    chance = random.Random(seed)
    runs = [[chance.randbytes(chance.randint(20, 140))] * (200 if at % 400 == 0 else 6) for at in range(1200)]
    blocks = [block for run in runs for block in run]
    tape = opened(image(container, [*blocks, MARK, MARK]), container)
    assert list(tape.findings) == []
    assert [(block.block, block) for block in tape.blocks] == list(enumerate(blocks, 1))
