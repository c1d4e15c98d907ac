"""Forms that the real tapes at hand do not show, and what each format's own checks can do."""

import io
import subprocess
import tarfile

import pytest

import tapeio
from fixtures.makers.archives import labelled, unlabelled
from formats.archives import dos11, iebcopy, tape_dump, tar, tops10, tops20, vms_backup
from formats.archives.pdp10 import packed_text
from formats.archives.vms_backup import xor_of
from formats.archives.words import ONES, from_core_dump, to_core_dump
from fuzz.base import with_tar_checksums
from tapeio import Block
from tapeio.codes import pack_words, words_to_characters
from tapeio.records import NewFile
from tests.archives.tapes import entry, tree, unpack_blocks
from tests.records import tapes
from tests.support import codes, need_tool

FILES = {"[A.B]ONE.DAT;1": bytes(range(256)) * 30, "[A]TWO.DAT;1": b"two" * 999}
WORDS = {"ONE.TXT": packed_text("one\r\n" * 1200), "TWO.TXT": packed_text("two\r\n")}


def flipped(block, at=1000):
    return block[:at] + bytes([block[at] ^ 0x10]) + block[at + 1 :]


@pytest.mark.parametrize("form", ["v7", "ustar", "oldgnu", "gnu", "pax"])
def test_what_gnu_tar_writes(form, tmp_path):
    name = "short" if form == "v7" else f"{'d' * 90}/caf\xe9{'f' * 80}"
    (tmp_path / "in" / name).parent.mkdir(parents=True)
    (tmp_path / "in" / name).write_bytes(bytes(range(251)) * 100)
    (tmp_path / "in" / "empty").touch()
    data = subprocess.check_output([need_tool("tar"), "-c", f"--format={form}", "-C", tmp_path / "in", "."])
    result, _ = unpack_blocks(tmp_path, [data[at : at + 10240] for at in range(0, len(data), 10240)])
    assert tree(tmp_path / "out") == tree(tmp_path / "in") and not result.findings


def test_a_tar_in_a_tar_stays_one_file_when_the_next_header_is_damaged(tmp_path):
    inner = b"".join(tar.write({"inner": b"x"}))
    data = entry("a.tar", inner) + flipped(entry("b", b"bbb"), 3) + entry("c", b"ccc") + bytes(1024)
    result, files = unpack_blocks(tmp_path, [data[:10240], data[10240:]])
    assert [file["kind"] for file in result.files if not file["within"]] == ["file", "fragment", "file"]
    assert (files["a.tar"], files["c"]) == (inner, b"ccc")


def test_stale_headers_after_the_end_of_a_tar_are_no_files(tmp_path):
    first = b"".join(entry(f"f{n}", b"x") for n in range(4))
    result, files = unpack_blocks(tmp_path, [first, entry("last", b"x") + bytes(1024) + first[2048:]])
    assert list(files) == ["f0", "f1", "f2", "f3", "last"] and len(result.files) == 5 and not result.findings


def test_tars_end_to_end_are_both_read():
    data = b"".join(tar.write({"a": b"1"}) + tar.write({"b": b"2"}, tarfile.PAX_FORMAT))
    assert [file["name"] for file in tapeio.unpack(io.BytesIO(data)).files] == ["a", "b"]


def test_dos11_files_whose_tape_mark_is_lost(tmp_path):
    _, files = unpack_blocks(
        tmp_path, dos11.write("NINECHARS.A", b"a\r\n") + dos11.write("B", b"b"), text=True
    )
    assert files == {"[1,2]NINECHARS.A": b"a\n", "[1,2]B": b"b"}


@pytest.mark.parametrize(
    ("recfm", "blocks", "expected"),
    [
        ("U", [b"abc", b"de"], b"\0\3abc\0\2de"),
        ("V", [b"\0\x0e\0\0" + b"\0\6\0\0\xc8\xc9" + b"\0\4\0\0"], b"HI\n\n"),
    ],
)
def test_members_that_are_not_fixed(recfm, blocks, expected, tmp_path):
    _, files = unpack_blocks(tmp_path, iebcopy.write({"M": blocks, "EMPTY": []}, recfm), text=True)
    assert files == {"EMPTY": b"", "M": expected}


@pytest.mark.parametrize(
    ("form", "stored"),
    [
        ("variable", b"\3\0one\0" + b"\xff\xff".ljust(506, b"\0") + b"\4\0four"),
        ("VFC", b"\5\0\1\x8done\0\6\0\1\x8dfour"),
        ("stream", b"one\r\nfour\r\n"),
        ("stream CR", b"one\rfour\r"),
    ],
)
def test_vms_record_formats(form, stored, tmp_path):
    assert unpack_blocks(tmp_path, vms_backup.write({"A.B;1": stored}, form), text=True)[1] == {
        "A.B;1": b"one\nfour\n"
    }


def test_the_highest_version_gets_the_plain_path(tmp_path):
    result, _ = unpack_blocks(tmp_path, vms_backup.write({"[000000.D]A.B;1": b"old", "[D]A.B;2": b"new"}))
    assert tree(tmp_path / "out") == {"D/A.B": b"new", "D/~2/A.B": b"old"}
    assert result.files[0]["date"] == "1985-06-01T00:00:00"


@pytest.mark.parametrize("at", [9, 100, 1000], ids=["number", "header", "data"])
def test_vms_checks_find_a_flipped_bit_and_xor_mends_it(at, tmp_path):
    blocks = vms_backup.write(FILES)
    blocks[1] = flipped(blocks[1], at)
    blocks[3] = (
        blocks[3][:32] + bytes(224) + blocks[3][256:]
    )  # an XOR block may have no more header than this
    result, files = unpack_blocks(tmp_path, blocks)
    assert files == FILES and codes(result.findings) == ["block-rebuilt"]


def test_two_bad_blocks_in_a_vms_group_leave_a_hole(tmp_path):
    blocks = vms_backup.write(FILES)
    result, files = unpack_blocks(tmp_path, [blocks[0], *blocks[3:]])
    one, two = FILES.values()
    assert list(files.values()) == [one[:1536] + bytes(3072) + one[4608:], two]
    assert [file["damaged"] for file in result.files] == [True, False]


def test_a_save_set_as_a_disk_file_or_in_other_blocks(tmp_path):
    data = b"".join(vms_backup.write(FILES))
    assert [file["size"] for file in tapeio.unpack(io.BytesIO(data)).files] == [7680, 2997]
    assert unpack_blocks(tmp_path, [data[at : at + 512] for at in range(0, len(data), 512)])[1] == FILES


@pytest.mark.parametrize(("module", "files"), [(vms_backup, FILES), (tops10, WORDS), (tops20, WORDS)])
def test_a_block_written_again_replaces_the_bad_one(module, files, tmp_path):
    blocks = module.write(files)
    repeated = [*blocks[:2], Block(flipped(blocks[2]), bad=True), blocks[2], *blocks[2:]]
    result, found = unpack_blocks(tmp_path, repeated)
    assert found == files and not any(file["damaged"] for file in result.files)


@pytest.mark.parametrize("module", [tops10, tops20])
def test_pdp10_checksums_find_a_flipped_bit(module, tmp_path):
    blocks = module.write(WORDS)
    blocks[3] = flipped(blocks[3])
    result, _ = unpack_blocks(tmp_path, blocks)
    assert [file["damaged"] for file in result.files] == [True, False]


@pytest.mark.parametrize("module", [tops10, tops20])
@pytest.mark.parametrize(
    "repacked",
    [
        lambda blocks: [b"".join(blocks[at : at + 3]) for at in range(0, len(blocks), 3)],
        lambda blocks: [pack_words(from_core_dump(block), 36).tobytes() for block in blocks],
        lambda blocks: [words_to_characters(from_core_dump(block), 36).tobytes() for block in blocks],
    ],
    ids=["three records a block", "high density", "7 tracks"],
)
def test_pdp10_packings(module, repacked, tmp_path):
    result, files = unpack_blocks(tmp_path, repacked(module.write(WORDS)))
    assert files == WORDS and not result.findings


@pytest.mark.parametrize("form", [tarfile.GNU_FORMAT, tarfile.PAX_FORMAT])
def test_a_tar_that_is_cut_anywhere_says_so(form):
    data = b"".join(tar.write({"a": b"one\n" * 200, "d/" * 300 + "e": b"two\n"}, form, block=512))
    end = data.index(b"two\n") + 512
    for cut in range(512, end + 1, 128):
        found = set(codes(tapeio.unpack(io.BytesIO(data[:cut])).findings))
        assert found & {"archive-end-missing", "archive-damaged", "file-damaged"}, cut


def test_a_long_name_with_only_zeros_after_it_is_an_error():
    data = entry("a", b"one") + entry("e" * 200)[:-512] + bytes(2048)
    assert codes(tapeio.unpack(io.BytesIO(data)).findings, "error") == ["archive-damaged"]


def test_a_tar_that_is_cut_between_two_files_gets_a_warning(tmp_path):
    result, files = unpack_blocks(tmp_path, [entry("a", b"1"), entry("b", b"2")])
    assert files == {"a": b"1", "b": b"2"} and codes(result.findings) == ["archive-end-missing"]


@pytest.mark.parametrize("form", ["--format=gnu", *(f"--sparse-version={v}" for v in ("0.0", "0.1", "1.0"))])
def test_sparse_files_get_their_holes(form, tmp_path):
    (tmp_path / "in").mkdir()
    with open(tmp_path / "in" / "holes", "wb") as file:
        for number in range(1, 31):
            file.seek(number * 20_000)
            file.write(b"piece %d" % number)
        file.truncate(700_001)
    options = [form] if "gnu" in form else ["--format=pax", form]
    data = subprocess.check_output([need_tool("tar"), "-cS", *options, "-C", tmp_path / "in", "."])
    result, _ = unpack_blocks(tmp_path, [data[at : at + 10240] for at in range(0, len(data), 10240)])
    assert len(data) < 700_001 and tree(tmp_path / "out") == tree(tmp_path / "in") and not result.findings


def test_a_tar_file_does_not_take_in_the_entries_after_a_loss(tmp_path):
    data = entry("a", b"a" * 3584) + b"".join(entry(name, b"z" * 512) for name in "bcd") + bytes(1536)
    result, files = unpack_blocks(tmp_path, [data[:2048], data[4096:6144], data[6144:]])
    assert files == {"a": b"a" * 1536, **dict.fromkeys("bcd", b"z" * 512)} and result.files[0]["damaged"]


def test_a_cms_file_does_not_take_the_block_of_the_one_before(tmp_path):
    card = "A CARD".ljust(80).encode("cp037")
    blocks = list(tape_dump.write({"A.X": [card] * 2, "B.X": [card] * 4}))
    result, files = unpack_blocks(tmp_path, [blocks[0], blocks[3]])
    assert files["B X A1"] == b"" and [file["kind"] for file in result.files] == ["fragment", "file"]


@pytest.mark.parametrize(
    ("index", "code"), [(0, "archive-damaged"), (1, "archive-damaged"), (2, "file-in-doubt")]
)
def test_blocks_without_a_dos11_label(index, code, tmp_path):
    files = [dos11.write(name, b"text" * 200)[number == index :] for number, name in enumerate("ABC")]
    tapeio.write(tmp_path / "reel.tap", unlabelled(*files), "simh")
    result = tapeio.unpack(tmp_path / "reel.tap")
    assert codes(result.findings) == [code] and result.files[index]["kind"] == "data set"


def test_dumper_with_a_rotating_checksum(tmp_path):
    blocks = []
    for block in tops20.write(WORDS):
        words, total = from_core_dump(block).tolist()[1:], 0
        for word in words:
            total = (total * 2 + total // 2**35 + word) % 2**36
        blocks.append(to_core_dump([ONES - total, *words]))
    result, files = unpack_blocks(tmp_path, blocks)
    assert files == WORDS and not result.findings
    blocks[3] = flipped(blocks[3])
    assert [file["damaged"] for file in unpack_blocks(tmp_path, blocks)[0].files] == [True, False]


def test_a_tar_header_with_junk_for_its_owner_and_device(tmp_path):
    data = bytearray(entry("old", b"text"))
    data[108:116], data[329:345] = b"nobody  ", b"left in a buffer"
    result, files = unpack_blocks(
        tmp_path, [with_tar_checksums(bytes(data)) + entry("b", b"2") + bytes(1024)]
    )
    assert files == {"old": b"text", "b": b"2"} and not result.findings


@pytest.mark.parametrize("repeats", [True, False], ids=["as CMS leaves it", "other junk"])
def test_the_rest_of_a_cms_status_block_shows_whose_data_came_before(repeats, tmp_path):
    cards = {f"{name}.X": [(name * 80).encode("cp037")] * 3 for name in "ABCDEF"}
    blocks = list(tape_dump.write(cards))
    for index in range(1, len(blocks), 2):
        blocks[index] = blocks[index][:87] + (blocks[index - 1][87:] if repeats else bytes([index]) * 718)
    assert not unpack_blocks(tmp_path, blocks)[0].findings
    result, files = unpack_blocks(tmp_path, blocks[:5] + blocks[7:])
    assert [file["name"] for file in result.files if file["damaged"] and file["kind"] == "file"] == [
        "D X A1"
    ] * repeats
    assert (files["D X A1"] == b"") == repeats


def unload_with_a_track_left_early():
    """The second member's last track holds a block less than the first's, as if that block were lost."""
    records = iebcopy.write({"A": [b"a" * 80] * 7, "B": [b"b" * 80] * 7})
    return records[:13] + records[14:]


def test_room_left_on_a_track_is_a_fault_unless_the_labels_count_every_block(tmp_path):
    records = unload_with_a_track_left_early()
    assert [file["damaged"] for file in unpack_blocks(tmp_path, records)[0].files] == [False, True]
    tapeio.write(tmp_path / "sl.tap", labelled(NewFile(records, "VS", 1000, 1004, "A.PDS"), "ibm"))
    assert not tapeio.unpack(tmp_path / "sl.tap").findings


def test_blocks_of_the_same_total_size_need_not_fit_the_same_track(tmp_path):
    records = iebcopy.write(
        {"A": [bytes(160)] * 4 + [bytes(80)] * 3, "B": [bytes(240), bytes(80)] * 3 + [bytes(80)]}
    )
    del records[13]
    records[13] = records[13][:10] + (80).to_bytes(2) + bytes(80)
    assert not unpack_blocks(tmp_path, records)[0].findings


def renumbered(blocks):
    return [
        vms_backup._block(block[6], number, block[93 : 93 + block[92]].decode(), block[256:])
        for number, block in enumerate(blocks, 1)
    ]


def test_vms_groups_count_on_from_a_short_one(tmp_path):
    data = [block for block in vms_backup.write(FILES) if block[6] == 1]
    groups = data[:2], data[2:5], data[5:]
    blocks = renumbered(
        block for group in groups for block in (*group, vms_backup._block(2, 0, "", xor_of(group)[256:]))
    )
    for lost in (3, 4, 5):
        result, files = unpack_blocks(tmp_path, blocks[:lost] + blocks[lost + 1 :])
        assert files == FILES and codes(result.findings) == ["block-rebuilt"]


def test_a_rebuilt_vms_block_must_pass_its_own_check(tmp_path):
    blocks = vms_backup.write(FILES)
    blocks[3] = vms_backup._block(2, 4, "", flipped(blocks[3])[256:])
    blocks[1] = flipped(blocks[1], 1200)
    result, _ = unpack_blocks(tmp_path, blocks)
    assert result.files[0]["damaged"] and "block-rebuilt" not in codes(result.findings)


@pytest.mark.parametrize(("organisation", "size"), [(0x00, 512), (0x20, 7680)], ids=["sequential", "indexed"])
def test_vms_blocks_past_the_stated_end(organisation, size, tmp_path):
    attributes = {"format": 5, "flags": 2, "end_block_high": 0, "end_block_low": 16, "first_free_byte": 0}
    changed = attributes | {"format": 5 | organisation, "end_block_low": 2}
    old, new = map(vms_backup.ATTRIBUTES.build, (attributes, changed))
    blocks = renumbered(block.replace(old, new) for block in vms_backup.write(FILES, group=0))
    result, _ = unpack_blocks(tmp_path, blocks)
    assert result.files[0]["size"] == size and not result.findings


def test_a_physical_vms_save_is_one_disk_image(tmp_path):
    def block(address):
        body = (
            vms_backup.RECORD.build({"size": 1536, "type": 6, "address": address})
            + bytes([address + 1]) * 1536
        )
        return vms_backup._block(1, 1 + address // 3, "", body.ljust(1792, b"\0"))

    assert unpack_blocks(tmp_path, [block(0), block(3)])[1] == {"PHYSICAL.DSK": b"\1" * 1536 + b"\4" * 1536}


def test_tops10_records_past_the_stated_length_are_kept(tmp_path):
    rows = from_core_dump(b"".join(tops10.write(WORDS))).reshape(-1, 544)
    rows[1, 32 + 128 + 1 + 5] = 1
    rows[:, 4] = tops10._checksums(rows)
    result, files = unpack_blocks(tmp_path, list(map(to_core_dump, rows)))
    assert files == WORDS and result.files[0]["details"]["byte_count"] == 1


def test_a_tenex_name_has_its_version_after_a_semicolon(tmp_path):
    unpack_blocks(
        tmp_path,
        tops20.write({"<D>A.B;1": packed_text("older"), "<D>A.B;12": packed_text("newer")}),
        text=True,
    )
    assert tree(tmp_path / "out") == {"D/A.B": b"newer", "D/~2/A.B": b"older"}


@pytest.mark.parametrize(
    ("blocks", "expected"),
    [
        (tar.write({"a": b"a" * 9000, "b": b"b"}, block=2048), {"a": b"a" * 9000, "b": b"b"}),
        (vms_backup.write(FILES), FILES),
    ],
    ids=["tar", "vms"],
)
def test_an_archive_that_goes_on_to_a_second_reel(blocks, expected, tmp_path):
    form = {"form": "F0204802048", "attribute": " "}
    reels = [
        tapes.saved(tmp_path / "1.tap", tapes.labelled(blocks[:3], end="EOV", **form)),
        tapes.saved(tmp_path / "2.tap", tapes.labelled(blocks[3:], reel=2, **form)),
    ]
    result = tapeio.unpack(reels, tmp_path / "out")
    assert {file["name"]: (tmp_path / "out" / file["path"]).read_bytes() for file in result.files} == expected
    assert not result.findings and tapeio.unpack(reels[0]).files[0]["damaged"]
