"""What `info` tells of a file that tapeio cannot decode: its record length, or the tool that reads it."""

import gzip
import random
import shlex
import struct

import pytest

import tapeio
from tests.containers.images import MARK, image, opened
from tests.containers.made_up import SEEDS, made_up_tape
from tests.support import FIXTURES, run, run_json, shared
from tests.views.test_plot_bytes import blocked, table

CARDS = "".join(f"C{number:2}".ljust(80) for number in range(1, 41)).encode("cp037")
TRACE = bytes(114) + struct.pack(">HH", 50, 4000) + bytes(122) + random.Random(0).randbytes(200)


def pdp10(*words):
    return b"".join((word >> 4).to_bytes(4, "big") + bytes([word & 15]) for word in words)


SAMPLES = {
    "SEG-Y": [CARDS, struct.pack(">16xH2xH2xH374x", 4000, 50, 1), TRACE, TRACE],
    "FITS": [(b"SIMPLE  =" + b"T".rjust(21)).ljust(2880)],
    "VICAR": [b"LBLSIZE=512  FORMAT='BYTE'".ljust(512), bytes(512)],
    "PDS": [b"PDS_VERSION_ID = PDS3\r\nEND\r\n".ljust(512)],
    "LIS": [b"\0\x84\0\0\x84\0" + b"SERVIC      79/06/15".ljust(126)],
    "DLIS": [b"   1V1.00RECORD 8192Default Storage Set".ljust(80)],
    "FAILSAFE": [pdp10(0o000027_000004, 0o124641_515463, 0o414645_000001, 0, 0o000001_000002)],
}


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("form", ["simh", "aws", "loose", "gzip"])
def test_another_tools_format_is_named_and_handed_over(tmp_path, monkeypatch, name, form):
    monkeypatch.chdir(tmp_path)
    blocks, path = SAMPLES[name], tmp_path / "a reel"
    joined, is_tape = b"".join(blocks), form in ("simh", "aws")
    stored = image(form, [*blocks, MARK, MARK]) if is_tape else joined
    path.write_bytes(gzip.compress(stored) if form == "gzip" else stored)
    (row,) = run_json("info", path)["other_formats"]
    printed = run("info", path)
    assert (row["format"], printed.exit_code) == (name, 0)
    assert all(words in printed.stdout for words in [name, row["tool"], *row["commands"]])
    for command in map(shlex.split, row["commands"]):
        if command[0] == "tapeio":
            assert run(*command[1:]).exit_code == 0
            (path,) = tmp_path.glob("file1.*")
        else:
            assert path.samefile(command[-1])
    if is_tape and name in ("LIS", "DLIS", "FAILSAFE"):
        with tapeio.open(path) as tape:
            assert list(tape.blocks) == blocks and (name == "FAILSAFE" or tape.container == "tif")
    else:
        assert path.read_bytes() == joined


def test_no_format_is_claimed_for_made_up_data():
    tapes = [*(opened(image("simh", made_up_tape(seed))) for seed in range(SEEDS)), *FIXTURES.glob("*.tap")]
    assert not any(tapeio.info(tape)["other_formats"] for tape in tapes)


@pytest.mark.parametrize("block", [None, 57, 5700])
def test_the_period_is_given_with_advice_that_works(tmp_path, block):
    rows, path = table(650, 57), tmp_path / "in"
    path.write_bytes(image("simh", [*blocked(rows[:600], block), MARK]) if block else rows[:600].tobytes())
    (hint,) = run_json("info", path)["hints"]
    assert (hint["period"], hint["lrecl"]) == (57, 57)
    options = ["--recfm", hint["recfm"], "--lrecl", "57"]
    assert " ".join(options) in run("info", path).stdout
    result = run("extract", path, *options, "--as", "rdw", "-o", "-")
    assert (result.exit_code, len(result.stdout_bytes)) == (0, 600 * 61)


def test_a_period_is_no_ground_for_verify_to_pass_a_file(tmp_path):
    (path := tmp_path / "in").write_bytes(table(600, 57).tobytes())
    assert run("verify", path).exit_code == 2


@pytest.mark.parametrize(
    ("name", "format", "hint"),
    [
        ("science/00001034.sgy_first_trace", "SEG-Y", {}),
        ("science/C2069302_RAW.IMG", "VICAR", {"lrecl": 1024}),
        ("science/C3490702_GEOMA.DAT", "VICAR", {"lrecl": 16}),
        ("science/DILLSON-1_WELL_LOGS_FILE-013.LIS", "LIS", {}),
        ("tapes/welllog_layout_tif_01.lis", "LIS", {}),
        ("science/ISCCP.DX.0.GOE-7.1991.01.01.1200.AES", None, {"lrecl": 30720, "code": None}),
        ("faults/real/isccp_dx_noaa10.gz", None, {"lrecl": 30720}),
        ("science/pse.a12.10.91.mini", None, {"period": 36, "lrecl": None}),
        ("science/125-704_1878-10_subset.imma", None, {"lines": [450, 518], "code": "ascii"}),
    ],
)
def test_real_files(name, format, hint):
    result = tapeio.info(shared(f"data/{name}"))
    assert [row["format"] for row in result["other_formats"]] == ([format] if format else [])
    assert hint.items() <= result["hints"][0].items()
