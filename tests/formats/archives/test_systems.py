"""What particular systems write: odd headers and labels, protection, facts about the archive, and text."""

import io
import random
import tarfile

import pytest

import tapeio
from fixtures.makers.archives import unlabelled
from formats.archives import dos11, iebcopy, tape_dump, tar, tops20, vmfplc2, vms_backup, vms_text
from formats.archives.pdp10 import packed_text
from formats.archives.words import ONES, from_core_dump, to_core_dump
from tapeio.archives import Findings, Member, NotText, Stream
from tests.archives.tapes import entry, tree, unpack_blocks
from tests.formats.archives.test_variants import renumbered
from tests.support import codes, shared


def members(module, blocks):
    return [each for each in module.read(Stream.from_records(blocks), Findings()) if isinstance(each, Member)]


@pytest.mark.parametrize(
    ("image", "sizes", "found"),
    [
        ("variants/tar_before_1970.tap", {"old.txt": 10}, []),
        ("records/date_1968.tar", {"old.txt": 4, "older.txt": 6}, []),
        ("records/date_of_nuls.tar", {"a.txt": 6}, []),
        ("variants/cms_count_wraps.tap", {"LONG.DATA": 131_200}, []),
        ("variants/cms_edf_800.tap", {"DECK.DATA": 2000}, []),
        ("variants/cms_mostly_null.tap", {"SPARSE.DATA": 16_000}, []),
        ("variants/cms_null_blocks.tap", {"PLAIN.DATA": 800, "SPARSE.DATA": 3200}, []),
        ("variants/dos11_12_byte_labels.tap", {"1,1/FIRST.MAC": 512, "1,1/SECOND.MAC": 512}, []),
        ("variants/dos11_xxdp.tap", {"1,1/HMMMD0.SAV": 8192}, []),
        ("variants/iebcopy_pdse.tap", {"FIRST": 240, "SECOND": 240}, []),
        ("variants/dumper_offline.tap", {"PS/USER/THESIS.TXT": 0}, ["file-not-saved"]),
        ("variants/vms_bad_data.tap", {"USER/TABLE.DAT": 512}, ["file-damaged"]),
        ("defaults/damage/dos11_whole.tap", {"1,2/ONE.TXT": 2048}, []),
        ("defaults/damage/dos11_cut.tap", {"1,2/ONE.TXT": 1024}, ["file-damaged"]),
        ("defaults/damage/dos11_repeat.tap", {"1,2/ONE.TXT": 2560}, ["file-in-doubt"]),
    ],
)
def test_files_and_findings(image, sizes, found):
    result = tapeio.unpack(shared(f"data/faults/{image}"))
    assert {file["path"]: file["size"] for file in result.files} == sizes
    assert [code for code in codes(result.findings) if code != "end-mark-missing"] == found
    assert set(found) <= {each["code"] for each in tapeio.verify(shared(f"data/faults/{image}"))["findings"]}


def test_a_pax_global_header_dates_the_files_after_it():
    assert (
        tapeio.unpack(shared("data/faults/variants/tar_pax_global.tap"))
        .files[0]["date"]
        .startswith("2001-09-09")
    )


def test_the_later_tar_entry_of_a_name_gets_the_path(tmp_path):
    tapeio.unpack(shared("data/faults/variants/tar_updated.tap"), tmp_path / "out")
    assert (tmp_path / "out" / "notes.txt").read_text() == "new text\n"


@pytest.mark.parametrize("kept", [198, 512, 1023])
def test_a_short_block_in_the_last_file_of_a_tar(kept, tmp_path):
    blocks = (
        tar.write({"first": b"1", "last": random.Random(1).randbytes(4000)}, block=1024) + [bytes(1024)] * 4
    )
    blocks[3] = blocks[3][:kept]
    assert [file["damaged"] for file in unpack_blocks(tmp_path, blocks)[0].files[:2]] == [False, True]


def test_a_tar_in_blocks_of_any_length_is_sound(tmp_path):
    files = {"a": b"a" * 3000, "b": bytes(range(256)) * 16}
    data, chance, blocks = io.BytesIO(b"".join(tar.write(files))), random.Random(2), []
    while block := data.read(chance.randrange(600, 900)):
        blocks.append(block)
    result, found = unpack_blocks(tmp_path, blocks)
    assert found == files and not result.findings


def test_a_later_reel_stored_in_a_tar_is_one_file(tmp_path):
    reel = bytearray(entry("big", b"x" * 700, type=b"M") + bytes(1024))
    reel[369:381], reel[148:156] = b"00000002000\0", b" " * 8
    reel[148:155] = b"%06o\0" % sum(reel[:512])
    result, files = unpack_blocks(
        tmp_path, tar.write({"reel2": bytes(reel), "z": b"z"}, tarfile.GNU_FORMAT, 512)
    )
    outer = [file for file in result.files if not file["within"]]
    assert {file["name"]: files[file["name"]] for file in outer if not file["damaged"]} == {
        "reel2": reel,
        "z": b"z",
    }


@pytest.mark.parametrize("module", [tape_dump, vmfplc2])
@pytest.mark.parametrize("records", [[b"ab"] * 65_600, [b"a", b"bc"] * 32_800], ids=["F", "V"])
def test_a_cms_count_of_records_wraps_round(module, records, monkeypatch):
    status, data = module.stored("A.B", records)
    monkeypatch.setattr(module, "stored", lambda *_: (status | {"records": 64}, data))
    (member,) = members(module, module.write({"A.B": records}))
    assert (member.size, member.details["records"], member.faults) == (len(data), 65_600, [])


def test_cms_blocks_past_the_count_of_records_are_kept(monkeypatch):
    status, data = tape_dump.stored("A.B", [b"a" * 80] * 30)
    monkeypatch.setattr(tape_dump, "stored", lambda *_: (status | {"records": 3}, data))
    (member,) = members(tape_dump, tape_dump.write({"A.B": []}))
    assert member.size == 2400 and member.faults


def test_a_cms_null_block_reads_as_zeros_whatever_it_holds(tmp_path):
    blocks = list(tape_dump.write({"A.B": [b"a" * 80] * 30}))
    blocks[1] = blocks[1][:4] + b"\xf0" + blocks[1][5:]
    assert unpack_blocks(tmp_path, blocks)[1] == {"A B A1": b"a" * 800 + bytes(800) + b"a" * 800}


@pytest.mark.parametrize("lost", [None, 0, 1, 2, 3])
def test_a_pdse_member_of_several_blocks(lost, tmp_path):
    def block(flags, record, data=b""):
        return iebcopy.COUNT.build({"flags": flags, "record": record, "data_bytes": len(data)}) + data

    header, extents, directory, *_ = iebcopy.write({"A": []})
    data = [*(block(0, record, bytes([record]) * 80) for record in (1, 2, 3)), block(0x80, 3)]
    data = [each for number, each in enumerate(data) if number != lost]
    records = [b"\1" + header[1:], extents, directory, *data, block(4, 3, b"attributes"), block(0x84, 3)]
    result, files = unpack_blocks(tmp_path, records)
    assert result.files[0]["damaged"] == (lost is not None)
    assert lost is not None or (files == {"A": b"\1" * 80 + b"\2" * 80 + b"\3" * 80} and not result.findings)


def test_a_dumper_file_that_had_a_bad_page_is_in_doubt(tmp_path):
    blocks = tops20.write({"A.B": packed_text("text")})
    words = from_core_dump(blocks[1])
    words[0], words[6 + 128 + 1] = 0, 1 << 26
    words[0] = ONES - int(words.sum()) % ONES
    blocks[1] = to_core_dump(words)
    assert codes(unpack_blocks(tmp_path, blocks)[0].findings) == ["file-in-doubt"]


def test_rsts_text_loses_its_carriage_returns(tmp_path):
    tapeio.write(
        tmp_path / "reel.tap",
        unlabelled(dos11.write("A.BAS", b"10 IF A\n\r\0\tTHEN 30\r\n\r\n20 END\r\f")),
        "simh",
    )
    tapeio.unpack(tmp_path / "reel.tap", tmp_path / "out", text=True)
    assert tree(tmp_path / "out")["1,2/A.BAS"] == b"10 IF A\n\tTHEN 30\n\n20 END\n\f"


def test_vms_print_control(tmp_path):
    tapeio.unpack(shared("data/faults/variants/vms_print_control.tap"), tmp_path / "out", text=True)
    assert (
        tree(tmp_path / "out")["USER/JOB.LOG"]
        == b"PAGE ONE\nTotal: 42\n\n\nAFTER TWO BLANK LINES\n\fPAGE TWO\n"
    )


@pytest.mark.parametrize(
    ("blocks", "expected"),
    [
        (vms_backup.write({"A": b"\xc3\xa9 \xe9\n"}), "Ã© é\n".encode()),
        (tar.write({"A": b"caf\xe9\n"}), b"caf\xe9\n"),
    ],
    ids=["vms is Latin-1", "unix keeps its bytes"],
)
def test_the_code_of_a_systems_text(blocks, expected, tmp_path):
    assert unpack_blocks(tmp_path, blocks, text=True)[1]["A"] == expected


@pytest.mark.parametrize("form", ["variable", "fixed"])
@pytest.mark.parametrize("spans", [True, False])
def test_vms_records_across_the_chunks_that_are_read(form, spans, monkeypatch):
    monkeypatch.setattr(vms_text, "_CHUNK_BYTES", 1024)
    chance, data = random.Random(3), b""
    lines = [b"%d" % number * 200 for number in range(300)]
    lines = [line[: 133 if form == "fixed" else chance.randrange(200)] for line in lines]
    for line in lines:
        record = len(line).to_bytes(2, "little") * (form == "variable") + line + bytes(len(line) % 2)
        if not spans and len(record) > (room := -len(data) % 512) > 0:
            data += b"\xff\xff".ljust(room, b"\0")
        data += record
    attributes = vms_backup.ATTRIBUTES.parse(bytes([0, 2 if spans else 10, 133]).ljust(16, b"\0"))
    assert "".join(vms_text.text(form, attributes, io.BytesIO(data), "latin-1")).encode().split(b"\n") == [
        *lines,
        b"",
    ]
    with pytest.raises(NotText):
        list(vms_text.text(form, attributes, io.BytesIO(data[:-4]), "latin-1"))


@pytest.mark.parametrize(
    ("protection", "mode"), [(0xFF00, 0o600), (0xFA00, 0o640), (0xAAA0, 0o444), (0, 0o666)]
)
def test_vms_protection(protection, mode):
    date = b"\x08\0\x37\0" + (46_217 * 86_400 * 10**7).to_bytes(8, "little")
    items = b"\2\0\x30\0" + protection.to_bytes(2, "little") + b"\2\0\x31\0\0\0"
    blocks = renumbered(block.replace(date, items) for block in vms_backup.write({"A": b"a"}, group=0))
    assert members(vms_backup, blocks)[0].mode == mode


@pytest.mark.parametrize(
    ("image", "about", "mode"),
    [
        ("archives/vms_backup_imppat.tap.gz", {"name": "IMPPAT010.A", "owner": "CMADDEN"}, 0o664),
        ("archives/tops20_dumper_third.tap.gz", {"date": "2018"}, 0o660),
        ("faults/real/tops10_bcpl.tap.gz", {"name": "BCPL 3H(103) SAVE 1", "date": "1980-02-12"}, 0o666),
        ("tapes/dos11_magtape.tap", {}, 0o644),
    ],
)
def test_what_real_archives_say_of_themselves(image, about, mode, tmp_path):
    result = tapeio.unpack(shared(f"data/{image}"), tmp_path / "out")
    assert all(result.archives[0]["about"][key].startswith(value) for key, value in about.items())
    assert all((tmp_path / "out" / file["path"]).stat().st_mode & 0o777 & ~mode == 0 for file in result.files)
