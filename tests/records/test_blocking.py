import io
import random
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

import tapeio
from tapeio import TapeError
from tapeio.common.findings import Findings
from tapeio.records import NewFile, data_set_records, descriptors, segments, tape_items
from tapeio.records.length_words import loose_record_format
from tapeio.records.reading import data_streams
from tests.records.tapes import FIRST, LAST, MARK, MIDDLE, bad, flagged, labelled, opened, v_block, with_words
from tests.support import codes, shared

FORMATS = [
    *((recfm, "ibm") for recfm in ("F", "FB", "FBA", "V", "VB", "VBM", "VS", "VBS", "U")),
    *((recfm, "ansi") for recfm in ("F", "FB", "D", "S", "U")),
]


def written(records, recfm, lrecl=0, blksize=0):
    return list(tape_items([NewFile(records, recfm, lrecl, blksize)]))[:-2]


def loose(data):
    return tapeio.open(io.BytesIO(data), "loose")


@pytest.mark.parametrize(("recfm", "labels"), FORMATS)
@given(data=st.data(), size=st.integers(1, 40), factor=st.integers(1, 4), use_labels=st.booleans())
def test_any_records_come_back(recfm, labels, data, size, factor, use_labels):
    shortest = {"F": size, "U": 1}.get(recfm[0], 0)
    record = st.binary(min_size=shortest, max_size=size).filter(lambda each: each != b"^" * size)
    records = data.draw(st.lists(record, min_size=1, max_size=30))
    lrecl = size + 4 * (recfm[0] in "VD")
    blksize = 5 + 4 * factor if "S" in recfm else lrecl * factor + 4 * (recfm[0] == "V")
    tape = opened(tape_items([NewFile(records, recfm, lrecl, blksize, "X")], labels if use_labels else None))
    file = tape.files[use_labels]
    back = file.records() if use_labels else file.records(recfm, None if recfm == "U" else lrecl)
    assert flagged(back) == [(record, False) for record in records]
    assert not tape.findings
    assert file.blocks.lengths.max() <= blksize
    if use_labels:
        assert list(data_streams([tape], Findings())[0]) == records


@pytest.mark.parametrize("framing", ["rdw", "fortran"])
@given(records=st.lists(st.binary(max_size=30), min_size=1, max_size=20), long=st.booleans())
def test_any_records_come_back_from_a_loose_file(framing, records, long):
    records = records + [bytes(range(256)) * 300] * long
    tape = loose(with_words(records, framing))
    assert flagged(tape.files[0].records(framing)) == [(record, False) for record in records]


@pytest.mark.parametrize(
    ("recfm", "blksize", "blocks"),
    [
        ("VB", 30, [b"\0\x1b\0\0\0\x06\0\0AB\0\x11\0\0CDEFGHIJKLMNO"]),
        ("V", 30, [b"\0\x0a\0\0\0\x06\0\0AB", b"\0\x15\0\0\0\x11\0\0CDEFGHIJKLMNO"]),
        (
            "VBS",
            16,
            [
                b"\0\x10\0\0\0\x06\0\0AB\0\x06\1\0CD",
                b"\0\x10\0\0\0\x0c\3\0EFGHIJKL",
                b"\0\x0b\0\0\0\x07\2\0MNO",
            ],
        ),
        ("D", 20, [b"0006AB^^^^^^^^^^^^", b"0017CDEFGHIJKLMNO^"]),
        ("S", 14, [b"00007AB10007CD", b"20014EFGHIJKLM", b"30007NO^^^^^^^"]),
    ],
)
def test_the_bytes_of_each_variable_format(recfm, blksize, blocks):
    records = [b"AB", b"CDEFGHIJKLMNO"]
    assert written(records, recfm, 0, blksize) == blocks
    assert list(opened(blocks).files[0].records()) == records


def test_a_large_block_has_the_long_descriptor_and_a_short_one_beside_it_does_not():
    records = [bytes([number]) * 30000 for number in range(4)]
    items = list(tape_items([NewFile(records, "VB", 0, 100000)], "ibm"))
    assert [block[:4].hex() for block in items[4:6]] == ["80015fa0", "75380000"]
    assert items[2].decode("cp037")[70:] == "0000100000"
    assert list(opened(items).files[1].records()) == records


@pytest.mark.parametrize(("recfm", "lrecl", "blksize"), [("VB", 104, 500), ("VBS", 0, 70), ("S", 0, 70)])
def test_chunk_size_and_the_bulk_walk_change_nothing_even_on_damage(recfm, lrecl, blksize, monkeypatch):
    chance = random.Random(1)
    records = [chance.randbytes(chance.randrange(100)) for _ in range(1500)]
    blocks = [bytearray(block) for block in written(records, recfm, lrecl, blksize)]
    assert list(opened(blocks).files[0].records(recfm)) == records
    for block in chance.sample(blocks, 60):
        block[chance.randrange(min(len(block), 12))] ^= 1 << chance.randrange(8)
    tape = opened(blocks)
    in_bulk = [(bytes(each), each.bad, each.place) for each in tape.files[0].records(recfm)]
    monkeypatch.setattr(descriptors, "_FEWEST_IN_BULK", 10**9)
    monkeypatch.setattr(segments, "_VARIABLE_CHUNK_BYTES", 100)
    monkeypatch.setattr(segments, "CHUNK_BYTES", 100)
    again = opened(blocks)
    assert [(bytes(each), each.bad, each.place) for each in again.files[0].records(recfm)] == in_bulk
    assert set(again.findings) == set(tape.findings) != set()


def test_spanned_segments_are_joined():
    with tapeio.open(shared("data/small/vbs.aws")) as tape:
        records = list(tape.files[1].records())
    assert [record.decode("cp037") for record in records] == ["ONE", "TWO-aTWO-bTWO-c", "THREE"]
    assert [(record.block, record.bad) for record in records] == [(1, False), (1, False), (3, False)]


SPANNED = [
    v_block(b"one", (FIRST, b"tw")),
    v_block((LAST, b"o"), (FIRST, b"thr")),
    v_block((LAST, b"ee"), b"four"),
]


@pytest.mark.parametrize(
    ("middle", "between"),
    [
        ([bad(SPANNED[1])], [b"two", b"three"]),
        ([bad(b"")], [b"tw", b"", b"ee"]),
        ([bad(b"noise")], [b"tw", b"noise", b"ee"]),
        ([bad(SPANNED[1][:-1])], [b"two", b"th", b"ee"]),
        ([], [b"twee"]),
    ],
)
def test_nothing_is_joined_across_a_hole_unflagged(middle, between):
    tape = opened(labelled([SPANNED[0], *middle, SPANNED[2]], count=3))
    expected = [(b"one", False), *((data, True) for data in between), (b"four", False)]
    assert flagged(tape.files[1].records()) == expected
    assert flagged(data_streams([tape], Findings())[0]) == expected
    assert tape.findings.has_errors


@given(lost=st.sets(st.integers(0, 19), min_size=1, max_size=4))
def test_whichever_blocks_vanish_no_wrong_record_passes_for_good(lost):
    records = [bytes([number]) * (number * 7 % 45) for number in range(40)]
    blocks = written(records, "VBS", 0, 44)
    tape = opened(
        labelled([each for index, each in enumerate(blocks) if index not in lost], count=len(blocks))
    )
    assert {record for record in tape.files[1].records() if not record.bad} < set(records)


def test_a_missing_block_that_can_be_located_casts_no_doubt_on_the_rest():
    tape = opened(labelled([v_block((FIRST, b"lo")), *SPANNED], count=5))
    assert flagged(tape.files[1].records()) == [
        (b"lo", True), (b"one", False), (b"two", False), (b"three", False), (b"four", False),
    ]  # fmt: skip


def test_a_whole_record_over_the_record_length_is_only_odd():
    tape = opened(labelled([v_block(b"a" * 11)], form="V0010000014"))
    assert flagged(tape.files[1].records()) == [(b"a" * 11, False)]
    assert codes(tape.findings) == codes(tape.findings, "warning") == ["record-over-length"]


def test_segments_without_their_fellows_are_kept_flagged():
    tape = opened(
        [v_block((MIDDLE, b"a")), v_block((LAST, b"b"), (FIRST, b"c")), v_block(b"d", (FIRST, b"e"))]
    )
    assert flagged(tape.files[0].records()) == [(b"ab", True), (b"c", True), (b"d", False), (b"e", True)]
    assert codes(tape.findings) == ["segment-missing"] * 3
    list(tape.files[0].records())
    assert len(tape.findings) == 3


def test_a_join_longer_than_the_record_length_is_flagged():
    tape = opened(labelled([v_block((FIRST, b"a" * 9)), v_block((LAST, b"b" * 9))], form="V0010000014"))
    assert [record.bad for record in tape.files[1].records()] == [True]
    assert codes(tape.findings) == ["record-too-long"]


@pytest.mark.parametrize(
    ("block", "records"),
    [
        (b"\0\x63" + v_block(b"ab", b"cd")[2:], [b"ab", b"cd"]),
        (v_block(b"ab", b"cd")[:10] + b"\0\0\0\0cd", [b"ab", b"\0\0\0\0cd"]),
        (v_block(b"ab", b"cd")[:10] + b"\0\x09\0\0cd", [b"ab", b"\0\x09\0\0cd"]),
        (b"xy", [b"xy"]),
    ],
)
def test_a_broken_descriptor_costs_only_its_block(block, records):
    tape = opened(labelled([v_block(b"A"), block, v_block(b"Z")]))
    assert flagged(tape.files[1].records()) == [
        (b"A", False),
        *((each, True) for each in records),
        (b"Z", False),
    ]
    assert [(each.code, each.file, each.block) for each in tape.findings] == [("bad-descriptor", 2, 2)]


def test_padding_after_a_variable_block_is_no_fault():
    tape = opened(labelled([v_block(b"A").ljust(18, b"?"), v_block(b"B" * 20).ljust(64, b"\0")]))
    assert flagged(tape.files[1].records()) == [(b"A", False), (b"B" * 20, False)]


def test_a_fixed_block_of_the_wrong_length_is_flagged_and_the_next_is_in_step():
    tape = opened([b"aabb", b"ccd", bad(b""), b"eeff"])
    records = list(tape.files[0].records(lrecl=2))
    assert records == [b"aa", b"bb", b"cc", b"d", b"", b"ee", b"ff"]
    assert [(record.block, record.bad) for record in records[1:6]] == [
        (1, False),
        (2, True),
        (2, True),
        (3, True),
        (4, False),
    ]
    assert "partial-record" in codes(tape.findings, "error")


@pytest.mark.parametrize(
    ("form", "block"), [("F0001600003", b"00ab^cd^^^^^^"), ("D0002000010", b"000007ab^0007cd^^^^")]
)
def test_an_ansi_prefix_and_padding_are_taken_off(form, block):
    tape = opened(labelled([block], code="ascii", form=form, prefix="02"))
    assert flagged(tape.files[1].records()) == [(b"ab^", False), (b"cd^", False)]
    assert list(tape.files[1].records("U")) == [block]


def fortran(word, *pieces):
    return b"".join(
        struct.pack(word, before) + data + struct.pack(word, after) for before, data, after in pieces
    )


PIECES = [(2, b"ab", 2), (0, b"", 0), (-1, b"c", 1), (-1, b"d", -1), (2, b"ef", -2)]


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("RDW", v_block(b"ab", b"", b"cdef")[4:]),
        ("VB", v_block(b"ab", b"") + v_block(b"cdef")),
        ("FORTRAN-LE", fortran("<i", *PIECES)),
        ("FORTRAN-BE", fortran(">i", *PIECES)),
        ("FORTRAN-LE8", fortran("<q", *PIECES)),
        ("FORTRAN-BE8", fortran(">q", *PIECES)),
    ],
)
def test_a_loose_files_length_words_are_told_and_read(name, data):
    tape = loose(data)
    assert loose_record_format(tape.blocks) == name
    for recfm in (None, "V" if name in ("RDW", "VB") else "fortran"):
        assert list(tape.files[0].records(recfm)) == [b"ab", b"", b"cdef"]
    assert list(data_streams([tape], Findings())[0]) == [data]


@pytest.mark.parametrize(
    "data", [bytes(400), b"plain text\n" * 40, random.Random(2).randbytes(70000)], ids=len
)
def test_other_loose_files_have_no_length_words(data):
    assert loose_record_format(loose(data).blocks) is None


@pytest.mark.parametrize("framing", ["rdw", "fortran"])
def test_a_loose_file_goes_on_after_damage_and_keeps_a_cut_record(framing):
    records = [b"record %02d" % number for number in range(12)]
    data = bytearray(with_words(records, framing))
    data[len(data) // 12 * 5 + 3] = 0x55
    tape = loose(bytes(data[:-6]))
    back = list(tape.files[0].records())
    assert [record for record in back if not record.bad] == records[:5] + records[6:11]
    assert records[5] in back[5] and records[11].startswith(back[11])
    assert codes(tape.findings) == ["bad-descriptor", "record-cut"]


def test_a_stream_places_each_record_in_its_block():
    tape = opened(labelled([b"aabb", bad(b"ccdd"), b"ee"], form="F0000400002"))
    (stream,) = data_streams([tape], Findings())
    assert (stream.name, stream.file) == ("DATA", 2)
    assert (
        stream.block_numbers(stream.starts).tolist() == [record.block for record in stream] == [1, 1, 2, 2, 3]
    )
    assert stream.place(6) == stream[3].place == tape.files[1].blocks[1].place
    assert stream.touches_bad([0, 4, 8], 2).tolist() == [False, True, False]
    assert stream.rows([1, 8], 2).tobytes() == b"abee"


def test_unlabelled_data_comes_as_its_blocks_unless_descriptors_add_up():
    # Each block starts with its own length, but no record descriptor follows.
    counted = [b"\0\x14\0\0" + bytes(range(16))] * 3
    tape = opened([*counted, MARK, MARK, v_block(b"a", b"b"), MARK])
    assert [list(stream) for stream in data_streams([tape], Findings())] == [counted, [b"a", b"b"]]


def test_a_peek_deblocks_only_the_start():
    tape = opened(labelled([v_block(b"x" * 996) * 1] * 1000))
    (start,), (whole,) = (data_streams([tape], Findings(), peek) for peek in (True, False))
    assert 0 < len(start) < len(whole) / 2 and start[0] == whole[0]


@pytest.mark.parametrize(
    ("file", "labels", "words"),
    [
        (NewFile([b"abc"], "FB", 2), None, "record 1 .* has 3 bytes"),
        (NewFile([b"a", b""], "U"), None, "record 2"),
        (NewFile([], "FB", 80, 100), None, "no whole number"),
        (NewFile([], "VB", 100, 100), None, "96 at most"),
        (NewFile([], "VBS", 0, 8), None, "no room"),
        (NewFile([b"^^"], "F", 2), "ansi", "circumflexes"),
        (NewFile([], "VB"), "ansi", "ANSI labels cannot"),
        (NewFile([], "D"), "ibm", "IBM labels cannot"),
        (NewFile([b"A"], parity="odd"), None, "6-bit"),
        (NewFile([], "XB"), None, "no record format"),
    ],
)
def test_what_cannot_be_written_is_refused(file, labels, words):
    with pytest.raises(TapeError, match=words):
        list(tape_items([file], labels))


def test_options_override_labels():
    tape = opened(labelled([b"aabbcc"], form="F0000600002"))
    assert list(data_set_records(tape, "data", lrecl=3)) == [b"aab", b"bcc"]
    assert list(data_set_records(tape, 1, "U")) == [b"aabbcc"]
    with pytest.raises(TapeError, match="--lrecl"):
        opened([b"aa"]).files[0].records("FB")
