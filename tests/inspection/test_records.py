import random

import pytest

import tapeio
from tapeio import codes as code
from tapeio.cli.summary import print_labels_and_hints
from tapeio.inspection import records
from tests.records.tapes import MARK, labelled, opened, surveyed, v_block
from tests.support import FIXTURES, codes, shared

TEXT = "THE QUICK BROWN FOX JUMPS OVER 13 LAZY DOGS, AND IT IS DONE.".ljust(80)
CHANCE = random.Random(3)


def frames(parity, size=120):
    return bytearray(code.add_parity([CHANCE.randrange(64) for _ in range(size)], parity).tobytes())


@pytest.mark.parametrize(
    ("name", "tracks", "parity"),
    [
        ("lisp15_job.mt", 7, "even"),
        ("b5500_cube_lbr.bcd", 7, "odd"),
        ("b5500_cube_lbr.tap", 7, "stripped"),
        ("rt_tss_7trk_badrec.tap", 7, "stripped"),
        ("ctss_cmfl01_p7b.tap", 7, "mixed"),
        ("dos11_magtape.tap", 9, None),
        ("sigma_81b0_odd.tap", 9, None),
        ("decus_emacs_broken.tap", 9, None),
    ],
)
def test_real_tapes(name, tracks, parity):
    result, findings = surveyed(tapeio.open(shared(f"data/tapes/{name}")))
    unclosed = ["end-mark-missing"] * name.startswith(("rt_tss", "decus_emacs"))
    assert (result["tracks"], result["parity"], codes(findings)) == (tracks, parity, unclosed)
    if parity == "mixed":
        assert (result["frames"]["even_blocks"], result["frames"]["odd_blocks"]) == (101, 1343)


@pytest.mark.parametrize("thorough", [False, True])
def test_a_parity_fault_names_its_block_and_character(thorough):
    blocks = [frames("odd"), frames("even"), frames("odd")]
    blocks[1][16] ^= 4
    tape = opened([frames("odd"), MARK, *blocks, MARK])
    result, findings = surveyed(tape, thorough)
    (finding,) = findings
    assert (finding.severity, finding.code, finding.file, finding.block) == ("error", "parity", 2, 2)
    assert "character 17 " in finding.message
    assert result["parity"] == "mixed"
    assert [record.bad for record in tape.files[1].records()] == [False, True, False]


@pytest.mark.parametrize("parity", ["odd", "stripped"])
def test_bit_7_flags_a_bad_character(parity):
    blocks = [frames("odd") for _ in range(4)]
    if parity == "stripped":
        blocks = [bytearray(code.strip_parity(block).tobytes()) for block in blocks]
    blocks[2][0] ^= 0x81
    result, findings = surveyed(opened(blocks))
    assert (result["parity"], result["frames"]["flagged_characters"]) == (parity, 1)
    assert [(finding.code, finding.block) for finding in findings] == [("bad-character", 3)]


def test_a_large_image_is_only_sampled_unless_thorough(monkeypatch):
    monkeypatch.setattr(records, "_QUICK_PARITY_BYTES", 100)
    blocks = [frames("odd"), frames("odd")]
    blocks[1][5] ^= 1
    result, findings = surveyed(opened(blocks), thorough=False)
    assert (result["parity"], result["frames"]["checked"], list(findings)) == ("odd", False, [])
    assert codes(surveyed(opened(blocks))[1]) == ["parity"]


@pytest.mark.parametrize(
    "blocks",
    [
        [TEXT.encode()] * 5,
        [TEXT.encode("cp037")] * 5,
        [b" 12.5  -3.75 1024 98.6"] * 5,
        [bytes(2000) + CHANCE.randbytes(30) for _ in range(9)],
        [bytes([number]) * 80 for number in range(1, 128)],
    ],
)
def test_other_data_is_not_taken_for_7_tracks(blocks):
    result, findings = surveyed(opened(blocks))
    assert result["tracks"] != 7
    assert not findings


@pytest.mark.parametrize(
    ("blocks", "expected"),
    [
        ([TEXT.encode("cp037") * 10, TEXT.encode("cp037") * 4], ("FB", 80, "cp037")),
        ([v_block(*[TEXT.strip().encode("cp037")] * 3)] * 2, ("VB", None, "cp037")),
        ([b"0009HELLO0009WORLD"], ("D", None, "ascii")),
        ([CHANCE.randbytes(3 * 126), CHANCE.randbytes(2 * 126)], ("FB", 126, None)),
        ([CHANCE.randbytes(500)] * 2, (None, None, None)),
        ([frames("odd", 500)], (None, None, None)),
        *(
            ([code.encode_text(TEXT, name)], ("F", 80, name))
            for name in ("bcd", "bcd-709x", "sixbit", "cdc-display")
        ),
    ],
)
def test_what_the_evidence_suggests(blocks, expected):
    (hint,) = surveyed(opened(blocks), thorough=False)[0]["hints"]
    assert (hint["recfm"], hint["lrecl"], hint["code"]) == expected


def test_only_a_thorough_survey_reads_every_descriptor():
    tape = opened(labelled([v_block(b"a"), b"no descriptors"]))
    assert [codes(surveyed(tape, thorough)[1]) for thorough in (False, True)] == [[], ["bad-descriptor"]]


def test_it_prints_readably_and_escapes_a_labels_controls(capsys):
    for tape in (tapeio.open(FIXTURES / "bcd.tap"), opened(labelled([v_block(b"a")], name="\x1b[2JX"))):
        print_labels_and_hints(surveyed(tape)[0])
    printed = capsys.readouterr().out
    assert "tracks: 7, mixed parity in bit 6 (7 odd and 8 even blocks)" in printed
    assert "--lrecl 84 --text --code bcd" in printed
    assert "\\x1b[2JX" in printed and "\x1b" not in printed
