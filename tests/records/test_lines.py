"""Text with line ends of its own, and records cut from a stream that has been read already."""

import random
import re

import pytest

from tapeio.common.findings import Findings
from tapeio.image.stream import Stream
from tapeio.records.reading import cut_records, text_lines_of
from tapeio.records.recfm import RecordFormat
from tapeio.records.text import Lines, visible_text
from tests.records.tapes import bad, flagged, opened, saved
from tests.support import run

LINE_FEED = "\r{0,2}[\n\x85](?:\r(?![\r\n\x85]))?\0*"


def blocks_of(items):
    return opened(items).files[0].blocks


@pytest.mark.parametrize("code", ["ascii", "cp037", "utf-8"])
@pytest.mark.parametrize("seed", range(20))
def test_lines_end_where_a_pattern_says_however_the_text_is_read(seed, code, monkeypatch):
    chance = random.Random(seed)
    parts = ["A", "B C", "\r", "\r\n", "\n", "\n\0\0", "\r\0", *["\x85"] * (code != "ascii")]
    opening = "TOP\n" if seed % 2 else "TOP\r" * 5000
    text = opening + "".join(chance.choices(parts, k=300)) + "END"
    expected = re.split(LINE_FEED if seed % 2 else f"{LINE_FEED}|\r\0*", text)
    monkeypatch.setattr("tapeio.records.text.CHUNK_BYTES", chance.choice([37, 101, 1 << 20]))
    lines = text_lines_of(Stream.from_records([text.encode(code)], loose=True), code, force=True)
    assert [line.decode(code) for line in lines] == expected
    assert all(text.encode(code).startswith(line, line.offset) for line in lines[-100:])


def test_a_line_is_flagged_if_any_block_with_a_part_of_it_is():
    blocks = [b"one\ntwo\nth", bad(b"ree\nfour\nfi"), b"ve\nsix\n", bad(b""), b"seven\neight\n"]
    lines = text_lines_of(blocks_of(blocks), "ascii")
    assert [line for line in lines if line.bad] == [b"three", b"four", b"five", b"seven"]
    assert [line.block for line in lines] == [1, 1, 1, 2, 2, 3, 5, 5]


def test_what_an_editor_puts_round_a_text_is_no_part_of_its_lines():
    stream = Stream.from_records([b"\xef\xbb\xbfone\r\ntwo\r\n\x1a"], loose=True)
    assert list(text_lines_of(stream, "utf-8")) == [b"one", b"two"]


def test_cards_have_no_line_ends():
    assert text_lines_of(blocks_of([b"CARD".ljust(80)] * 9), "ascii") is None


def test_lines_of_utf16_are_extracted(tmp_path):
    data = ("\N{GREEK SMALL LETTER ALPHA} \u010a line\r\n" * 40).encode("utf-16-be")
    path = saved(tmp_path / "t.tap", [data[:300], data[300:]])
    result = run("extract", path, "--text", "--code", "utf-16-be", "-o", "-")
    assert result.stdout_bytes.decode() == "\N{GREEK SMALL LETTER ALPHA} \u010a line\n" * 40


def test_filler_after_a_block_s_last_record_is_dropped_where_the_format_allows_it():
    findings = Findings()
    form = RecordFormat("F", lrecl=3, padded=True)
    records = cut_records(blocks_of([b"aaabbb\0\0", b"ccc ", b"ddd\0x"]), form, findings)
    assert flagged(records) == [
        (b"aaa", False),
        (b"bbb", False),
        (b"ccc", False),
        (b"ddd", True),
        (b"\0x", True),
    ]
    assert [(finding.code, finding.block) for finding in findings] == [("partial-record", 3)]


def test_lines_of_utf8_read_together_as_each_does_alone():
    records = [f"é{chr(point)}".encode() for point in range(0x2500)]
    records += [b"cut \xe2\x82", b"\xac rest", b"\xed\xa0\x80", "\N{SATELLITE}".encode(), b""]
    (spans,) = Stream.from_records(records).spans()
    assert Lines("utf-8")(spans).decode() == "".join(f"{visible_text(each, 'utf-8')}\n" for each in records)
