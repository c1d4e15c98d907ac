import random
from itertools import combinations_with_replacement

import numpy as np
import pytest

from tapeio import TAPE_MARK, Block
from tapeio.containers.items import RUN, Kind
from tapeio.disk.source import Spool
from tapeio.image.stream import Stream
from tests.records.tapes import bad, opened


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


def random_blocks(chance):
    sizes = [chance.choice([0, 1, 6, 6, 6, 7, 12]) for _ in range(chance.randrange(1, 600))]
    return [Block(chance.randbytes(size), bad=not size or chance.random() < 0.1) for size in sizes]


def owners(blocks):
    """The block that holds each byte."""
    return [block for block in blocks for _ in block]


@pytest.mark.parametrize("seed", range(30))
def test_cut_records_have_the_bytes_flags_and_places_of_their_blocks(seed):
    chance = random.Random(seed)
    stream = opened([b"first!", *random_blocks(chance)]).files[0].blocks
    whole, held, groups, at = b"".join(stream), owners(stream), [], 0
    while True:
        at, length, count = at + chance.randrange(3), chance.choice([1, 3, 6, 20]), chance.randrange(6)
        if at + length * count > len(whole):
            break
        groups.append((at, length, count, chance.random() < 0.2))
        at += length * count
    expected = [
        (whole[at : at + length], doubt or stream.touches_bad([at], length)[0], held[at].place)
        for start, length, count, doubt in groups
        for at in range(start, start + length * count, length)
    ]
    records = stream.cut(*np.array(groups, np.int64).reshape(-1, 4).T)
    assert [(record, record.bad, record.place) for record in records] == expected


@pytest.mark.parametrize("seed", range(30))
def test_any_stretch_of_bytes_keeps_its_places(seed):
    chance = random.Random(seed)
    stream = opened([b"first!", *random_blocks(chance)]).files[0].blocks
    whole, held = b"".join(stream), owners(stream)
    start, stop = sorted(chance.sample(range(len(whole) + 1), 2))
    rest = stream.after(start, stop)
    assert b"".join(rest) == stream.read(start, stop - start).tobytes() == whole[start:stop]
    assert [rest.place(at) for at in range(rest.size)] == [block.place for block in held[start:stop]]


def test_records_of_a_loose_file_have_exact_offsets():
    rest = Stream.from_records([b"headaabbcc-dd"], loose=True).after(4)
    records = rest.cut([0, 7], 2, [3, 1])
    assert [(record, record.block, record.offset) for record in records.part(1, 4)] == [
        (b"bb", None, 6),
        (b"cc", None, 8),
        (b"dd", None, 11),
    ]
    assert rest.place(3).offset == records.place(3).offset == 7


@pytest.mark.parametrize("one_image", [True, False])
def test_joined_streams_read_as_one_and_lead_back_to_their_parts(one_image):
    items = [b"abc", b"de", TAPE_MARK, bad(b"fg"), b"hij", TAPE_MARK]
    first = opened(items)
    parts = [first.files[0].blocks, (first if one_image else opened(items)).files[1].blocks]
    joined = Stream.join(parts)
    assert joined.rows(range(6), 5)[3].tobytes() == joined.read(3, 5).tobytes() == b"defgh"
    assert joined.touches_bad([0, 4, 7], 2).tolist() == [False, True, False]
    assert [at for at in range(11) if joined.at_block_edge(at)] == [0, 3, 5, 7, 10]
    assert (joined.file_end(4), joined.file_end(5), joined.locate(7)) == (5, 10, (parts[1], 2))
    assert joined.place(7) == parts[1][1].place
