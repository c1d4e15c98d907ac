"""The envelope, its packings, and detection."""

import numpy as np
import pytest

from formats.scr import SCR, envelope_layout
from formats.scr.envelope_layout import seal
from formats.scr.resync import RecordFinder
from tapeio.decoding import Stream
from tests.formats.scr import memo
from tests.formats.scr.memo import PACKINGS, frame, frames, one_orbit, pack, read, record, streams, two_days

END_OF_DAY = [0o7106, 0o7106, 7, 1, 0o5207, 0o5225, 0o0663]


def test_the_checksum_has_end_around_carry_and_is_not_inverted():
    assert record(1, 0o5207, [], 0o5225) == END_OF_DAY
    assert seal(1, 0o5207, [], 0o5225).tolist() == END_OF_DAY
    assert seal(1, 0o5207, [], 0o5225, "inverted")[-1] == 0o7114
    assert seal(1, 0o5207, [], 0o5225, "modulo")[-1] == 0o0660


@pytest.mark.parametrize("zero", [0, 0o7777])
def test_both_zeros_are_one_checksum(zero):
    files = one_orbit(frames(1))
    data = files[2][1]
    files[2][1] = memo.changed(data, {100: 0o7777 - data[-1]})
    assert files[2][1][-1] == 0o7777
    files[2][1][-1] = zero
    assert read(files).codes == []


@pytest.mark.parametrize(
    ("packing", "start"),
    [
        ("6-bit", "39 06 39 06 00 07"),
        ("6-bit-parity", "79 46 79 46 40 07"),
        ("12-bit", "e4 6e 46 00 70 01"),
        ("16-bit-little", "46 0e 46 0e 07 00"),
        ("16-bit-big", "0e 46 0e 46 00 07"),
    ],
)
def test_bytes_of_each_packing(packing, start):
    data = envelope_layout.PACKINGS[packing].pack(np.array(END_OF_DAY, np.uint16))
    assert data.hex(" ").startswith(start)
    assert data == pack(END_OF_DAY, packing)


@pytest.mark.parametrize("loose", [False, True])
@pytest.mark.parametrize("packing", PACKINGS)
def test_every_packing_reads_the_same(packing, loose):
    expected, result = read(two_days()), read(two_days(), packing, loose)
    assert result.codes == []
    assert result.details == {"packing": packing, "days": 2, "orbits": 3, "frames": 67, "summaries": 2}
    np.testing.assert_equal(result.orbits, expected.orbits)
    assert all(SCR.bid(stream).supported for stream in streams(two_days(), packing, loose))


@pytest.mark.parametrize("packing", PACKINGS)
def test_records_need_not_be_blocks(packing):
    data = streams(two_days(), packing, loose=True)[0].read().tobytes()
    result = memo.Result([Stream.from_records(data[at : at + 512] for at in range(0, len(data), 512))])
    assert (result.counts, result.codes) == ([35, 20, 12], [])


def test_packed_records_may_be_filled_to_three_bytes():
    files = [[block + bytes(-len(block) % 3) for block in file] for file in memo.blocks(two_days(), "12-bit")]
    result = read(files)
    assert (result.counts, result.codes) == ([35, 20, 12], [])


def test_blocks_with_and_without_parity_may_mix():
    files = two_days()
    files[2][2] = pack(files[2][2], "6-bit")
    assert read(files).codes == []


def test_a_long_disk_copy_is_read_across_windows():
    orbits = [memo.orbit_file(frames(403, 5000 + index)) for index in range(5)]
    result = read(memo.tape((73, 101, orbits)), "12-bit", loose=True)
    assert (result.counts, result.codes) == ([403] * 5, [])


def test_a_whole_record_inside_the_data_is_data():
    lookalike = dict(enumerate(END_OF_DAY, 130))
    result = read(one_orbit([frame(lookalike)]), loose=True)
    assert result.codes == []
    assert result.orbits[0]["housekeeping"][0, 6:13].tolist() == END_OF_DAY


def test_the_record_finder_knows_no_record_type():
    data = pack(record(0, 193, [1, 2, 3]) + record(1, 195, [], 0o5252), "16-bit-little")
    found = RecordFinder(
        Stream.from_records([data]), envelope_layout.PACKINGS["16-bit-little"], "end-around", ()
    )
    assert [(each.number, each.identifier, each.damage) for each in found] == [(0, 193, 0), (1, 195, 0)]


def test_another_oxford_archive_is_named_and_not_decoded():
    bid = SCR.bid(Stream.from_records([pack(record(1, 577, [0] * 80), "16-bit-little")]))
    assert not bid.supported
    assert "1101" in bid.evidence


@pytest.mark.parametrize(
    "data", [b"", b"9", b"yFyF", b"yFyF" * 5000, bytes(70000), np.random.default_rng(3).bytes(70000)], ids=len
)
def test_no_bid_for_other_bytes(data):
    assert SCR.bid(Stream.from_records([data])) is None


@pytest.mark.parametrize("word", range(7))
def test_a_file_of_one_damaged_record_is_still_known(word):
    damaged = [value ^ 0o1000 * (index == word) for index, value in enumerate(END_OF_DAY)]
    assert SCR.bid(Stream.from_records([pack(damaged)])).supported


@pytest.mark.parametrize(
    ("rule", "checksum"),
    [("inverted", lambda words: 0o7777 - words[-1]), ("modulo", lambda words: sum(words[:-1]) % 4096)],
)
def test_a_tape_with_another_checksum_rule_is_told_which(rule, checksum):
    files = [[[*words[:-1], checksum(words)] for words in file] for file in two_days()]
    result = read(files)
    assert result.flagged == [list(range(count)) for count in (35, 20, 12)]
    (advice,) = (finding for finding in result.findings if finding.code == "scr-checksum-rule")
    assert f"--scr-checksum {rule}" in advice.action
    assert read(files, scr_checksum=rule).codes == []
