from itertools import combinations_with_replacement

import numpy as np
import pytest

from tapeio.containers.items import RUN, Kind
from tapeio.disk.source import Spool
from tapeio.image.runs import Run
from tapeio.image.stream import Stream


def test_a_run_has_the_fields_of_the_table():
    assert Run._fields == RUN.names


@pytest.mark.parametrize(("deblocked", "blocks"), [(False, [1, 2, 3, 4, 5]), (True, [1, 1, 1, 4, 4])])
def test_every_part_keeps_its_records_and_their_places(deblocked, blocks):
    spool = Spool("test", limited=False)
    spool.add(b"aa-bb-cc-dddeee")
    runs = [(Kind.BLOCK, 100, 0, 2, 3, 3, 0, 1, 1), (Kind.BAD_BLOCK, 200, 9, 3, 2, 3, 0, 1, 4)]
    stream = Stream(spool.finish(), np.array(runs, RUN), deblocked=deblocked)
    whole = [(record, record.bad, record.place) for record in stream]
    assert list(stream) == stream[:] == [b"aa", b"bb", b"cc", b"ddd", b"eee"]
    assert [record.block for record in stream] == stream.block_numbers(stream.starts).tolist() == blocks
    for low, high in combinations_with_replacement(range(6), 2):
        assert [(record, record.bad, record.place) for record in stream.part(low, high)] == whole[low:high]


def test_records_of_one_byte_read_as_one_contiguous_array():
    spool = Spool("test", limited=False)
    spool.add(b"a-b-c-d")
    data = Stream(spool.finish(), np.array([(Kind.BLOCK, 0, 0, 1, 4, 2, 0, 1, 1)], RUN)).read()
    assert data.view("S4").tolist() == [b"abcd"]
