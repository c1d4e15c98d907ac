"""What the bytes settle where no label does: the period, the bounds to keep, the code, cards, and a tape's end."""

import io
import random
from pathlib import Path

import numpy as np
import pytest

import tapeio
from tapeio.codes import add_parity, decode_text, encode_text
from tapeio.image.stream import Stream
from tapeio.records.datasets import data_sets
from tapeio.records.evidence import detect_code
from tapeio.records.extracting import text_verdict
from tapeio.records.period import record_period
from tests.records.tapes import MARK, image, label, labelled, opened, saved, v_block
from tests.support import codes, run, run_json, shared

SOURCE = [line[:72] for line in Path(random.__file__).read_text().splitlines() if line.isascii()]
PROSE = [line.strip() for line in SOURCE if len(line.strip()) > 30 and not set(line) & set("[]^")]


def period(data):
    return record_period(Stream.from_records([data], loose=True))


def extracted(items, **options):
    result = tapeio.extract(io.BytesIO(image(items)), out := io.BytesIO(), container="simh", **options)
    return out.getvalue(), codes(result["findings"])


def blocked(lines, width, count, code="cp037"):
    data = encode_text("".join(line.ljust(width) for line in lines), code)
    return [*(data[at : at + width * count] for at in range(0, len(data), width * count)), MARK]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("C2069302_RAW.IMG", 1024),
        ("C3490702_GEOMA.DAT", 16),
        ("DR005631_F00002.PHYS", 1282),
        ("ISCCP.DX.0.GOE-7.1991.01.01.1200.AES", 30720),
        ("pse.a12.10.91.mini", 36),
        ("00001034.sgy_first_trace", None),
        ("125-704_1878-10_subset.imma", None),
    ],
)
def test_the_period_of_real_files(name, expected):
    assert period(shared(f"data/science/{name}").read_bytes()) == expected


@pytest.mark.parametrize("length", [12, 37, 80, 100, 1000, 7001, 40000])
def test_the_period_of_noise_with_a_header(length):
    rows = np.random.default_rng(length).integers(0, 256, (60, length), np.uint8)
    size = min(length // 2, 16 + length // 20 * (length < 20000))
    rows[:, :size] = rows[0, :size]
    assert period(rows.tobytes()) == length


def test_long_records_after_a_header_of_another_size():
    rows = np.random.default_rng(0).integers(0, 256, (30, 22016), np.uint8)
    rows[:, :1500] = rows[0, :1500]
    assert period(bytes(123) + rows.tobytes()) == 22016


@pytest.mark.parametrize("size", [1, 100, 3000, 61440, 300_000])
def test_data_without_records_has_no_period(size):
    chance = np.random.default_rng(size)
    samples = [chance.bytes(size), bytes(size), "\n".join(SOURCE).encode()[:size]]
    samples += [chance.normal(size=size).astype(kind).tobytes() for kind in (">f4", "<f8", "i1")]
    assert [period(sample) for sample in samples] == [None] * 6


def test_records_that_differ_in_length_keep_their_bounds(tmp_path):
    items = labelled([v_block(b"A", b"BB", b"", b"CCC")])
    assert extracted(items) == (v_block(b"A", b"BB", b"", b"CCC")[4:], ["rdw-kept"])
    assert extracted(items, form="bytes") == (b"ABBCCC", [])
    for command in ("extract", "unpack"):
        run(command, saved(tmp_path / "reel.tap", items), "-o", tmp_path / command)
        assert (tmp_path / command / "0001_DATA.rdw").read_bytes() == extracted(items)[0]


@pytest.mark.parametrize(
    ("lengths", "joined"), [((9, 9, 9), True), ((9, 9, 4), True), ((9, 4, 4), False), ((4, 9), False)]
)
def test_format_u_is_joined_if_only_its_last_block_is_short(lengths, joined):
    data, _ = extracted([*(b"x" * length for length in lengths), MARK])
    assert len(data) == sum(lengths) + 4 * len(lengths) * (not joined)


def test_a_record_too_long_for_an_rdw_is_split_and_reads_back():
    records = [b"a" * 10, b"b" * 70000, b"c" * 32752]
    data, found = extracted([*records, MARK])
    assert found == ["rdw-kept", "rdw-segments"]
    assert list(tapeio.open(io.BytesIO(data), "loose").files[0].records()) == records


@pytest.mark.parametrize("page", ["cp037", "cp500", "cp1047"])
def test_brackets_choose_the_page_however_late_they_come(page):
    lines = [*PROSE * 3, *["VAR A: ARRAY[1..N] OF REAL;", "A[B[I]] := C[2];"] * 2]
    lines = [line for line in lines if not set(line) & set("!|")]
    text, _ = extracted(blocked(lines, 80, 1, page), text=True, strip=True)
    assert text.decode().splitlines() == lines


def test_cents_and_exclamations_are_not_brackets():
    lines = ["ONLY 5¢ EACH!", "HURRY!", "NOW 10¢", "REALLY!", "OR 3¢"]
    assert extracted(blocked(lines, 80, 1), text=True, strip=True)[0].decode().splitlines() == lines


@pytest.mark.parametrize(("width", "count"), [(80, 2), (80, 40), (80, 409), (120, 20), (133, 10), (160, 5)])
@pytest.mark.parametrize("lines", [PROSE, PROSE[:12], [line.rstrip() for line in SOURCE]], ids=len)
def test_unlabelled_cards_give_a_line_each(lines, width, count):
    text, found = extracted(blocked(lines, width, count), text=True, strip=True)
    assert text.decode().splitlines() == [line.rstrip() for line in lines]
    assert "format-detected" in found


def test_blocks_stay_whole_if_they_show_no_cards_or_the_user_says_so():
    flowing = " ".join(PROSE)[:8000]
    assert extracted(blocked([flowing], 800, 1), text=True)[0].count(b"\n") == 10
    assert extracted(blocked(PROSE[:40], 80, 10), text=True, recfm="U")[0].count(b"\n") == 4
    # Each block of this tape is one record of 60 words, with its key in the first.
    lines = run(
        "extract", shared("data/faults/real/i650_mt0.tap.gz"), "--text", "-o", "-"
    ).stdout.splitlines()
    assert (len(lines), lines[0][:20]) == (500, "000217010?000000000?")


def test_burroughs_text_is_detected():
    result = run("extract", shared("data/tapes/b5500_cube_lbr.tap"), "--file", 2, "--text", "-o", "-")
    assert "K-RATIOS" in result.stdout
    assert "CARD1 (2,10)" in result.stdout


@pytest.mark.parametrize("code", ["bcd", "bcd-709x", "burroughs", "fieldata", "sixbit", "cdc-display"])
def test_each_six_bit_code_is_told_from_the_others(code):
    cards = ["C     FIND THE MEAN, THEN PRINT IT", "      X(I) = A(I,J)*2.5 - B(J)", "   10 CONTINUE"] * 20
    assert detect_code(encode_text("".join(card.ljust(72) for card in cards), code), True) == code


def test_a_few_dollar_signs_do_not_make_text_burroughs():
    cards = "".join(card.ljust(72) for card in ("$JOB TEST", "$EXECUTE IBJOB", "$IBFTC MAIN"))
    assert detect_code(encode_text(cards, "bcd-709x"), True) == "bcd-709x"


def test_fieldata():
    assert decode_text(bytes([0o31, 0o06, 0o25, 0o12, 0o05, 0o61, 0o77]), "fieldata") == "TAPE 1≠"


def test_machine_code_on_seven_tracks_is_not_text():
    with tapeio.open(shared("data/tapes/ctss_cmfl01_p7b.tap")) as tape:
        decks = [
            each for each in data_sets([tape]) if " BSS " in decode_text(each.parts[0].blocks[0], "bcd-709x")
        ]
        assert len(decks) > 40
        # A very short deck is largely its header card and its names.
        assert {text_verdict(each) for each in decks if each.parts[0].blocks.size > 600} == {None}
        assert "text" not in map(text_verdict, decks)


def test_text_with_a_little_that_is_not_needs_its_bytes_too():
    def verdict(items):
        return text_verdict(next(data_sets([opened(items)])))

    cards, noise = blocked(PROSE, 80, 1), random.Random(0).randbytes
    assert verdict(cards) == "text"
    assert verdict([noise(80), *cards]) == "mostly"
    assert verdict([*cards[:-1], noise(80_000), MARK]) is None
    bcd = encode_text("THE QUICK BROWN FOX".ljust(84) * 9, "bcd")
    assert [verdict([add_parity(bcd, each).tobytes(), MARK]) for each in ("even", "odd")] == [
        "text",
        "mostly",
    ]


@pytest.mark.parametrize("command", ["verify", "extract", "unpack"])
@pytest.mark.parametrize(
    ("items", "status", "code"),
    [
        (labelled([v_block(b"A")])[:7], 1, "labels-cut"),
        (labelled([v_block(b"A")])[:3], 1, "labels-cut"),
        (labelled([v_block(b"A")])[:5], 0, "trailer-missing"),
        ([b"one block", MARK, b"another"], 0, "end-mark-missing"),
        ([b"one block", b"and other"], 0, "end-mark-missing"),
        ([label("VOL1BLANK"), label("HDR1" + "0" * 76), MARK], 0, "tape-blank"),
    ],
)
def test_every_command_reports_how_a_tape_ends(command, items, status, code, tmp_path):
    output = [] if command == "verify" else ["-o", tmp_path / "out"]
    result = run(command, saved(tmp_path / "reel.tap", items), *output)
    assert (result.exit_code, code in result.output) == (status, True)


def test_a_disk_file_with_length_words_needs_no_mark(tmp_path):
    assert run_json("verify", saved(tmp_path / "fort.10", [b"abcd", b"efgh"]))["findings"] == []


def test_primes_labels():
    result = run_json("verify", shared("data/archives/magsav_drb.tap.xz"))
    assert (result["labels"]["volume"]["implementation"], codes(result["findings"], "error")) == (
        "PRIME DRB",
        [],
    )


@pytest.mark.parametrize("name", ["long_name.tap", "long_name_dec.tap"])
def test_a_name_goes_on_in_hdr4(name):
    with tapeio.open(shared(f"data/faults/records/{name}")) as tape:
        assert next(data_sets([tape])).name == "TEMPERATURE_PROFILE_1986.DAT"
