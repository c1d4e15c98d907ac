"""Cray's COS blocking, VMS's segmented records, and Fortran records in pieces."""

import io
import random
import struct

import pytest

import tapeio
from tapeio.records.block_bounds import without_false_framing
from tapeio.records.fortran_blockings import cos_blocked, is_cos, vms_segmented
from tapeio.records.reading import file_records
from tests.records.tapes import MARK, bad, flagged, labelled, opened
from tests.support import codes, run, shared


def read(data, recfm=None):
    tape = tapeio.open(io.BytesIO(data), "loose")
    return list(tape.files[0].records(recfm)), codes(tape.findings)


def vms_file(records):
    return b"".join(
        struct.pack("<H", len(each)) + each + bytes(len(each) % 2) for each in vms_segmented(records)
    )


def some_records(seed):
    chance = random.Random(seed)
    sizes = [0, 1, 8, 77, 2042, 4072, 4080, 4088, 4089, 9000]
    return [chance.randbytes(size) for size in (*chance.choices(sizes, k=12), 5000)]


def test_cos_control_words_are_those_that_cos_tools_writes():
    records = [b"HELLO", bytes(5000)]
    data = cos_blocked(records)
    words = {
        0: "0000000000000001",
        8: "48454c4c4f000000",
        0x10: "86000000000001fd",
        0x1000: "0000000000000274",
    }
    words |= {0x13A8: "8000000001000200", 0x13B0: "e000000001000000", 0x13B8: "f000000000000000"}
    assert ({at: data[at : at + 8].hex() for at in words}, len(data)) == (words, 5056)
    # COS-Tools has the count of unused bits in another place than Cray has.
    assert read(data[:16] + b"\x80\x60" + data[18:]) == (records, [])


@pytest.mark.parametrize("write", [cos_blocked, vms_file])
@pytest.mark.parametrize("seed", range(25))
def test_a_file_is_detected_and_gives_its_records_back(write, seed, tmp_path):
    records = some_records(seed)
    assert read(write(records)) == (records, [])
    (tmp_path / "fort.10").write_bytes(write(records))
    with tapeio.open(tmp_path / "fort.10") as opened_file:
        tape = without_false_framing(opened_file)
        assert list(file_records(tape, tape.files[0])) == records
        assert not tape.findings.has_errors


def test_both_are_read_from_a_tapes_blocks():
    records = some_records(1)
    data = cos_blocked(records) + bytes(5000)
    blocks = [data[at : at + 8192] for at in range(0, len(data), 8192)]
    assert list(opened([*blocks, MARK]).files[0].records()) == records
    assert list(opened(labelled(blocks, form="U0819200000", attribute=" ")).files[1].records()) == records
    assert list(opened([*vms_segmented(records), MARK]).files[0].records()) == records


RECORDS = [bytes([65 + number]) * 3000 for number in range(8)]


@pytest.mark.parametrize(
    ("damage", "sound", "code"),
    [
        (lambda data: data[:8192] + data[12288:], "ABFGH", "segment-missing"),
        (lambda data: data[:8192] + b"\xff" * 4096 + data[12288:], "ABFGH", "bad-descriptor"),
        (lambda data: data[:10000], "ABC", "record-cut"),
        (lambda data: data[:-16], "ABCDEFGH", "record-cut"),
        (lambda data: data[:3009] + b"\x10" + data[3010:], "BCDEFGH", "bad-block"),
        (lambda data: data.ljust(6 * 4096, b"\0") + data, "ABCDEFGH" * 2, "inner-file-end"),
    ],
)
def test_damage_to_a_cos_file_flags_just_the_records_that_it_touches(damage, sound, code):
    records, found = read(damage(cos_blocked(RECORDS)))
    assert [record for record in records if not record.bad] == [each.encode() * 3000 for each in sound]
    assert code in found


@pytest.mark.parametrize("rest", [b"\xff", b"\xf0", b"\x80" + bytes(7), b"\0", b"\xe3\xf1"])
@pytest.mark.parametrize("count", [0, 1, 511])
def test_data_that_starts_with_a_small_number_is_not_cos(count, rest):
    data = count.to_bytes(8) + rest * (8192 // len(rest))
    assert not is_cos(opened([data, MARK]).blocks)


def test_a_bad_tape_block_flags_the_cos_records_in_it():
    data = cos_blocked(RECORDS)
    records = opened([data[:4096], bad(data[4096:8192]), data[8192:], MARK]).files[0].records()
    assert [record[:1] for record in records if record.bad] == [b"B", b"C"]


def test_a_lost_vms_segment_flags_its_record():
    segments = list(vms_segmented([b"a" * 3000, b"b" * 3000, b"c"]))
    records = opened([*segments[:1], *segments[2:], b"junk", MARK]).files[0].records("VMS-SEGMENTED")
    assert flagged(records) == [(b"a" * 2042, True), (b"b" * 3000, False), (b"c", False), (b"junk", True)]


@pytest.mark.parametrize("types", [(3, 3, 3), (1, 2, 1, 2), (1, 0, 0, 0)])
def test_a_field_for_the_records_type_is_not_taken_for_segment_flags(types):
    blocks = [struct.pack("<H", kind) + bytes(100 + 50 * kind) for kind in types]
    assert list(opened([*blocks, MARK]).files[0].records()) == blocks


def test_whole_vms_records_are_read_when_the_format_is_named(tmp_path):
    (tmp_path / "one.dat").write_bytes(bytes.fromhex("0600030080400000") * 3)
    result = run("extract", tmp_path / "one.dat", "--recfm", "vms-segmented", "-o", "-")
    assert (result.exit_code, result.stdout_bytes) == (0, bytes.fromhex("80400000") * 3)


def test_fortran_pieces_are_told_from_simhs_bad_blocks():
    with tapeio.open(shared("data/faults/records/subrecords.unf")) as opened_file:
        tape = without_false_framing(opened_file)
        assert [len(record) for record in file_records(tape, tape.files[0])] == [8, 40, 12]
        assert not tape.findings
    assert not without_false_framing(opened([b"good", bad(b"poor"), bad(b"poor"), MARK])).loose
