"""Damage by fields is worth its cost only if the damaged inputs still reach the checks and the decoding."""

import contextlib
import random

import pytest
from construct import Int16ub, Int32sl, Padding, Struct

from fuzz.fields import damage_fields, find_records
from fuzz.targets_formats import TARGETS, decoded_rows
from tapeio import TapeError
from tapeio.decoding.registry import installed
from tapeio.layout import Layout


def test_records_are_found_where_they_were_read_and_only_their_fields_change():
    layout = Layout(Struct("number" / Int16ub, Padding(2), "value" / Int32sl))
    seed = b"head" + layout.build(number=1, value=-5) + layout.build(number=2, value=7)
    known = find_records(lambda data: [layout.parse(data[start:]) for start in (4, 12)], seed)
    assert [records.starts for records in known] == [[4, 12]]
    inputs = [damage_fields(seed, known, random.Random(number)) for number in range(100)]
    changed = {at for data in inputs if len(data) == len(seed) for at in range(20) if data[at] != seed[at]}
    assert changed == {4, 5, 8, 9, 10, 11, 12, 13, 16, 17, 18, 19}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", installed().formats)
def test_most_inputs_with_damaged_fields_are_decoded(name):
    _, make_seeds, damage = TARGETS[name]
    seeds, chance, decoded = make_seeds(), random.Random(name), 0
    assert all(decoded_rows(name, seed) for seed in seeds)
    for _ in range(12):
        data = damage(chance.choice(seeds), chance)
        with contextlib.suppress(TapeError):
            decoded += data not in seeds and decoded_rows(name, data) > 0
    assert decoded > 6
