import csv
import subprocess

import pytest

import tapeio
from tests.containers.images import MARK, content
from tests.support import ROOT, codes, need_tool, run, run_json, shared


def manifest():
    path = ROOT.parent / "shared/data/tapes/MANIFEST.tsv"
    rows = list(csv.DictReader(path.read_text().splitlines(), delimiter="\t")) if path.exists() else []
    return rows or [{"file": "MANIFEST.tsv", "state": "whole"}]


@pytest.mark.parametrize("row", manifest(), ids=lambda row: row["file"])
def test_each_public_image_gives_the_peers_counts(row):
    info = run_json("info", shared(f"data/tapes/{row['file']}"))
    assert info["container"] == row["container"]
    if row["state"] == "whole":
        assert [info[key] for key in ("blocks", "tape_marks", "data_bytes")] == [
            int(row[key]) for key in ("blocks", "tape_marks", "data_bytes")
        ]
        assert set(codes(info["findings"], "error")) <= {"bad-block"}
    else:
        assert info["blocks"] - info["bad_blocks"] >= int(row["blocks"])
        assert info["tape_marks"] >= int(row["tape_marks"])
        assert codes(info["findings"], "error")
    assert sum(file["data_bytes"] for file in info["files"]) == info["data_bytes"]


@pytest.mark.parametrize(
    "row", [row for row in manifest() if row["state"] == "whole"], ids=lambda row: row["file"]
)
def test_a_whole_image_comes_back_byte_for_byte(row, tmp_path):
    source = shared(f"data/tapes/{row['file']}")
    run("convert", source, tmp_path / "own", "--to", row["container"])
    assert (tmp_path / "own").read_bytes() == source.read_bytes()
    if row["container"] != "het":
        run("convert", source, tmp_path / "via.tap")
        run("repair", tmp_path / "via.tap", tmp_path / "back", "--to", row["container"])
        assert run("compare", tmp_path / "back", source).exit_code == 0
        assert row["container"] == "simh" or (tmp_path / "back").read_bytes() == source.read_bytes()


@pytest.mark.parametrize(
    "row", [row for row in manifest() if row["state"] == "damaged"], ids=lambda row: row["file"]
)
def test_a_repaired_image_is_well_formed_and_holds_the_same(row, tmp_path):
    source = shared(f"data/tapes/{row['file']}")
    result = run("repair", source, tmp_path / "mended.tap")
    assert result.exit_code == 1
    assert "salvaged at 1 place" in result.stdout
    with tapeio.open(tmp_path / "mended.tap") as mended:
        assert set(codes(mended.findings, "error")) <= {"bad-block"}
    assert run("compare", source, tmp_path / "mended.tap").exit_code == 0


def test_filler_after_the_last_block_is_no_block():
    with tapeio.open(shared("data/tapes/bos360_19030621_e11.tap")) as tape:
        assert (len(tape.blocks), codes(tape.findings)) == (9584, ["trailing-bytes"])


@pytest.mark.parametrize(
    ("name", "container", "lengths", "bad", "marks", "errors"),
    [
        ("odd_simh.tap", "simh", [3, 4], [], 2, []),
        ("odd_e11.tap", "e11", [3, 4], [], 2, []),
        ("bigendian.tap", "simh", [6], [], 2, []),
        ("badflag.tap", "simh", [80] * 3, [1], 2, ["bad-block"]),
        ("badtrailer.tap", "simh", [80] * 3, [1], 2, ["length-mismatch"]),
        ("trunc.tap", "simh", [80, 36], [1], 0, ["image-cut"]),
        ("gap.tap", "simh", [80, 80], [], 2, []),
        ("classE.tap", "simh", [80], [], 2, []),
        ("past_eot.tap", "simh", [80, 80], [], 4, []),
        ("big.tap", "simh", [96012], [], 2, []),
        ("badlen.tpc", "tpc", [80] * 3, [1], 2, ["length-mismatch"]),
        ("chunked_small.aws", "aws", [4196], [], 2, []),
        ("chunked256k.aws", "aws", [262144], [], 2, []),
    ],
)
def test_small_images(name, container, lengths, bad, marks, errors):
    with tapeio.open(shared(f"data/small/{name}")) as tape:
        assert (tape.container, tape.tape_marks, codes(tape.findings, "error")) == (container, marks, errors)
        assert [len(block) for block in tape.blocks] == lengths
        assert [index for index, block in enumerate(tape.blocks) if block.bad] == bad


def test_a_description_is_shown():
    assert run_json("info", shared("data/small/classE.tap"))["descriptions"] == ["hello!"]


def test_the_twins_compare_equal():
    tapes = shared("data/tapes")
    assert run("compare", tapes / "xmi_test_tape.aws", tapes / "xmi_test_tape.het").exit_code == 0
    b5500 = tapes / "b5500_cube_lbr.bcd", tapes / "b5500_cube_lbr.tap"
    assert run("compare", *b5500).exit_code == 1
    assert run("compare", *b5500, "--ignore-parity").exit_code == 0


def test_parity_added_and_stripped_gives_the_other_twin(tmp_path):
    with_parity, without = shared("data/tapes/b5500_cube_lbr.bcd"), shared("data/tapes/b5500_cube_lbr.tap")
    assert run("convert", without, tmp_path / "a.bcd", "--parity", "odd").exit_code == 0
    assert (tmp_path / "a.bcd").read_bytes() == with_parity.read_bytes()
    assert run("convert", with_parity, tmp_path / "b.tap", "--parity", "strip").exit_code == 0
    assert run("compare", tmp_path / "b.tap", without).exit_code == 0


def test_our_tpc_equals_that_of_mt2tpc(tmp_path):
    run("convert", shared("data/tapes/sigma_81b0_odd.tap"), tmp_path / "ours.tpc")
    assert (tmp_path / "ours.tpc").read_bytes() == shared("data/tapes/derived_sigma_81b0.tpc").read_bytes()


ITEMS = [b"A" * 80, b"B" * 81, b"C" * 5000, MARK, b"D" * 33, b"E" * 9000, MARK, MARK]


@pytest.mark.parametrize(("container", "flag"), [("simh", "-s"), ("e11", "-e"), ("tpc", "-c")])
def test_mtdump_reads_what_we_write(container, flag, tmp_path):
    tapeio.write(tmp_path / "image", ITEMS, container)
    listing = subprocess.run(
        [need_tool("mtdump"), flag, tmp_path / "image"], capture_output=True, text=True
    ).stdout
    lengths = [
        int(line.split("length = ")[1].split()[0]) for line in listing.splitlines() if "length = " in line
    ]
    assert lengths == [80, 81, 5000, 33, 9000]
    assert (listing.count("end of tape file"), listing.count("end of logical tape")) == (2, 1)


@pytest.mark.parametrize(
    "options",
    [
        ["--to", "aws"],
        ["--to", "aws", "--chunk-size", 4096],
        ["--to", "het"],
        ["--to", "het", "--compression", "bzip2"],
    ],
)
def test_hercules_reads_what_we_write(options, tmp_path):
    tapeio.write(tmp_path / "in.tap", ITEMS)
    assert run("convert", tmp_path / "in.tap", tmp_path / "image", *options).exit_code == 0
    listing = subprocess.run(
        [need_tool("hetmap"), "-f", tmp_path / "image"], capture_output=True, text=True
    ).stdout
    totals = dict(
        map(str.strip, line.split(":"))
        for line in listing.split("Summary")[1].splitlines()[1:]
        if ":" in line
    )
    assert (totals["Files"], totals["Blocks"], totals["Uncompressed bytes"]) == ("3", "5", "14194")
    subprocess.run(
        [need_tool("hetupd"), "-d", tmp_path / "image", tmp_path / "plain.aws"], capture_output=True
    )
    assert content(tapeio.open(tmp_path / "plain.aws")) == content(ITEMS)


@pytest.mark.parametrize(
    ("name", "container", "blocks", "marks", "bad", "found"),
    [
        ("images/four_inserted.tpc", "tpc", 176, 11, [(9, 43)], ["framing-broken"]),
        ("images/cut.tpc", "tpc", 131, 71, [(72, 4)], ["image-cut"]),
        ("images/faketape.fkt", "faketape", 60, 2, [], []),
        ("images/ftp_ascii.tap", "simh", 40, 2, [], ["text-mode-transfer"]),
        ("real/rsts_tm0.tap.gz", "simh", 109, 6, [], ["trailing-bytes"]),
    ],
)
def test_awkward_images(name, container, blocks, marks, bad, found):
    with tapeio.open(shared(f"data/faults/{name}")) as tape:
        assert (tape.container, len(tape.blocks), tape.tape_marks) == (container, blocks, marks)
        assert ([(block.file, block.block) for block in tape.blocks if block.bad], codes(tape.findings)) == (
            bad,
            found,
        )


@pytest.mark.parametrize("name", ["hp_fmgr.tap", "i650_mt0.tap", "iehmove_snobol.aws", "tops10_bcpl.tap"])
def test_a_whole_tape_has_no_error_and_no_data_format_even_as_tpc(name, tmp_path):
    source = shared(f"data/faults/real/{name}.gz")
    run("convert", source, tmp_path / "copy.tpc")
    for path in (source, tmp_path / "copy.tpc"):
        info = run_json("info", path)
        assert (codes(info["findings"], "error"), info["formats"]) == ([], [])
