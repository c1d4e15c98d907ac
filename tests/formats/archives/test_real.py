"""Public tapes, against what other readers found in them."""

import hashlib
import json
import random

import pytest

import tapeio
from tapeio.archives import Findings, Member, Stream
from tapeio.archives.contents import describe_archives, installed
from tapeio.records.reading import data_streams
from tests.archives.tapes import unpack_blocks
from tests.support import shared


def sha256(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


@pytest.mark.parametrize("number", range(9))
def test_count_names_bytes_and_text(number, tmp_path):
    truth = json.loads(shared("data/archives/truth.json").read_text())[number]
    image = shared(f"data/{truth['image']}")
    stored, text = (
        tapeio.unpack(image, tmp_path / "stored"),
        tapeio.unpack(image, tmp_path / "text", text=True),
    )
    archives = [
        archive for archive in stored.archives if archive["format"] != "netdata"
    ]  # in test_backups_real
    assert {archive["format"] for archive in archives} == {truth["format"]}
    assert sum(archive["files"] for archive in archives) == truth["files"]
    assert not [file for file in stored.files if file["kind"] == "fragment"]
    assert stored.findings.has_errors == ("broken" in truth["image"])
    files = {file["name"]: file for file in reversed(text.files) if not file["within"]}
    for listed in truth["listed"]:
        file = files[listed["name"]]
        assert sha256(tmp_path / "stored" / file["path"]) == listed["sha256"]
        assert file["damaged"] == ("cut" in listed)
        if "cut" in listed:
            assert listed["first_line"] in (tmp_path / "text" / file["path"]).read_text().splitlines()
        elif file["stored"] and "text_sha256" not in listed:
            assert sha256(tmp_path / "text" / file["stored"]) == listed["sha256"]
        elif "text_sha256" in listed or not file["text"]:
            assert sha256(tmp_path / "text" / file["path"]) == listed.get("text_sha256", listed["sha256"])
        else:  # the other reader does not count text with an editor's line numbers or a control character
            assert file["path"].endswith((".MAS", ".GET", ".BCL"))


def test_no_other_file_is_claimed():
    folders = "tapes", "noaa", "small", "faults/real", "faults/level1b", "faults/nimbus"
    claimed = set()
    for path in (path for folder in folders for path in shared(f"data/{folder}").iterdir() if path.is_file()):
        with tapeio.open(path) as tape:
            claimed |= {path.name.split(".")[0] for _ in describe_archives(tape)}
    expected = "decus_emacs_broken dos11_magtape mvs_getdte_damaged rsts_tm0 tops10_bcpl xmi_test_tape"
    assert claimed == {*expected.split(), "derived_sigma_81b0", "iehmove_snobol", "sigma_81b0_odd"}


def test_a_damaged_unload_spoils_one_member():
    files = tapeio.unpack(shared("data/tapes/mvs_getdte_damaged.het")).files
    assert [file["name"] for file in files if file["format"] and file["damaged"]] == [
        "V1R0M00.CNTL.TAPE(README)"
    ]


def test_each_block_of_a_real_save_set_is_rebuilt(tmp_path):
    with tapeio.open(shared("data/archives/vms_backup_imppat.tap.gz")) as tape:
        blocks = [bytes(block) for block in tape.files[1].blocks]
    whole = unpack_blocks(tmp_path, blocks)[1]
    for index in range(len(blocks) - 1):
        for remains in ([], [blocks[index][:5000]]):
            result, files = unpack_blocks(tmp_path, blocks[:index] + remains + blocks[index + 1 :])
            assert files == whole and not result.findings.has_errors


def stored_files(name, records):
    """By name: each file's bytes, and whether a fault is noted."""
    members = installed()[name].read(Stream.from_records(records), Findings())
    return {
        member.name: (b"".join(data for _, data in member.chunks()), bool(member.faults))
        for member in members
        if isinstance(member, Member) and not member.is_nameless
    }


PARTS = pytest.mark.parametrize(
    ("image", "name", "data_set", "part"),
    [
        ("tapes/decus_emacs_broken.tap", "tar", 0, slice(60)),
        ("tapes/decus_emacs_broken.tap", "tar", 0, slice(110, 140)),
        ("archives/cms_tape_opcodes.aws.gz", "cms-tape-dump", 1, slice(60)),
        ("archives/cms_tape_opcodes.aws.gz", "cms-tape-dump", 1, slice(-86, None)),
        ("archives/vmfplc2_edgar.aws.gz", "vmfplc2", 0, slice(30, 90)),
        ("archives/vms_backup_imppat.tap.gz", "vms-backup", 0, slice(None)),
        ("faults/real/tops10_bcpl.tap.gz", "tops10-backup", 0, slice(330, 370)),
    ],
)


@PARTS
def test_a_run_of_lost_blocks_changes_no_file_silently(image, name, data_set, part):
    with tapeio.open(shared(f"data/{image}")) as tape:
        records = data_streams([tape], Findings())[data_set][part]
    whole, chance = stored_files(name, records), random.Random(19)
    for _ in range(25):
        start = chance.randrange(1, len(records) - 7)
        found = stored_files(name, records[:start] + records[start + chance.randint(2, 6) :])
        assert all(is_damaged or data == whole[file][0] for file, (data, is_damaged) in found.items()), start


@PARTS
def test_a_short_or_repeated_block_changes_no_file_silently(image, name, data_set, part):
    with tapeio.open(shared(f"data/{image}")) as tape:
        records = data_streams([tape], Findings())[data_set][part]
    whole, chance = stored_files(name, records), random.Random(26)
    for at, record in list(enumerate(records))[1:-1][:30]:
        for harmed in ([record, record], [record[: chance.randrange(1, len(record))]]):
            members = installed()[name].read(
                Stream.from_records(records[:at] + harmed + records[at + 1 :]), Findings()
            )
            for member in members:
                if isinstance(member, Member) and not member.faults:
                    assert b"".join(data for _, data in member.chunks()) == whole[member.name][0], at


@pytest.mark.parametrize("number", range(9))
def test_no_cut_between_blocks_is_silent(number, tmp_path):
    truth = json.loads(shared("data/archives/truth.json").read_text())[number]
    with tapeio.open(shared(f"data/{truth['image']}")) as tape:
        items = list(tape.items())
    # A tape that stops in its first labels holds nothing to unpack, and is refused.
    places = [at for at in range(4, len(items)) if tapeio.TAPE_MARK not in items[at - 1 : at + 1]]
    for at in random.Random(number).sample(places, min(20, len(places))):
        tapeio.write(tmp_path / "cut.tap", items[:at], "simh", force=True)
        unpacked = tapeio.unpack(tmp_path / "cut.tap", container="simh").findings
        verified = tapeio.verify(tmp_path / "cut.tap", container="simh")["findings"]
        said = {each.code for each in unpacked if each.severity != "info"} - {"name-changed"}
        assert said and said <= {each["code"] for each in verified}, at
        assert unpacked.has_errors or truth["format"] != "dos11"
