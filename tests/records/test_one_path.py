"""Every command, kind of output and Python call must flag the same records of a damaged tape.

Each tape has 24 records, three to a block, and each record starts with its own number.
"""

import csv
import io
import json
from dataclasses import dataclass, field
from typing import NamedTuple

import pytest

import tapeio
from tapeio.archives import ArchiveFormat, Bid
from tapeio.codes import add_parity, encode_text
from tapeio.records import data_set_records
from tests.records.tapes import FIRST, LAST, MARK, bad, labelled, saved, v_block
from tests.support import codes, run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NUMBERS = range(1, 25)
WIDTH = 30
FORMAT = "(I4,A26)"
COPYBOOK = """\
       01 CARD.
          05 N PIC 9(4).
          05 REST PIC X(26).
"""
LAYOUT = """\
from construct import Struct

from tapeio.layout import Text, TextInteger

record = Struct("n" / TextInteger(4), "rest" / Text(26))
"""


@dataclass
class Case:
    """A tape, the numbers of the records that must be flagged, and the codes of the errors that say why."""

    items: list
    flagged: list
    errors: set
    options: dict = field(default_factory=dict)
    code: str = "cp037"


def card(number, code="cp037"):
    return encode_text(f"{number:04} STATION {chr(64 + number)}, HIGH TIDE.".ljust(WIDTH), code)


def threes(records):
    return [records[at : at + 3] for at in range(0, len(records), 3)]


def changed(blocks, index, change):
    """The blocks, with what `change` gives in place of one."""
    return [*blocks[:index], *change(blocks[index]), *blocks[index + 1 :]]


def flipped(at, bit):
    return lambda block: [block[:at] + bytes([block[at] ^ bit]) + block[at + 1 :]]


CARDS = [card(number) for number in NUMBERS]
FIXED = [b"".join(each) for each in threes(CARDS)]
VARIABLE = [v_block(*each) for each in threes(CARDS)]
# Record 3 lies across blocks 1 and 2, record 6 across 2 and 3, and so on.
SPANNED = [
    v_block(*[(LAST, CARDS[at - 1][10:])] * (at > 0), *CARDS[at : at + 2], (FIRST, CARDS[at + 2][:10]))
    for at in range(0, 24, 3)
] + [v_block((LAST, CARDS[-1][10:]))]
BCD_CARDS = [add_parity(card(number, "bcd"), "even").tobytes() for number in NUMBERS]
BCD = [b"".join(each) for each in threes(BCD_CARDS)]
CARD_NUMBERS = {each[number - 1][:4]: number for each in (CARDS, BCD_CARDS) for number in NUMBERS}
LRECL = {"lrecl": WIDTH}


def fb(blocks):
    return labelled(blocks, count=len(FIXED), form="F0009000030", attribute="B")


def vb(blocks):
    return labelled(blocks, form="V0010600034", attribute="B")


def vbs(blocks):
    return labelled(blocks, count=len(SPANNED), form="V0011000034", attribute="R")


CASES = {
    "sound": Case(fb(FIXED), [], set()),
    "sound, spanned": Case(vbs(SPANNED), [], set()),
    "sound, 7 tracks": Case([*BCD, MARK], [], set(), LRECL, "bcd"),
    "parity": Case([*changed(BCD, 2, flipped(40, 2)), MARK], [7, 8, 9], {"parity"}, LRECL, "bcd"),
    "parity, unblocked": Case([*changed(BCD_CARDS, 7, flipped(10, 2)), MARK], [8], {"parity"}, LRECL, "bcd"),
    "parity, no format": Case([*changed(BCD_CARDS, 7, flipped(10, 2)), MARK], [8], {"parity"}, {}, "bcd"),
    "flagged frame": Case(
        [*changed(BCD, 2, flipped(40, 0x80)), MARK], [7, 8, 9], {"bad-character"}, LRECL, "bcd"
    ),
    "bad block": Case(fb(changed(FIXED, 2, lambda block: [bad(block)])), [7, 8, 9], {"bad-block"}),
    "bad block, spanned": Case(
        vbs(changed(SPANNED, 2, lambda block: [bad(block)])), [6, 7, 8, 9], {"bad-block"}
    ),
    "short block": Case(fb(changed(FIXED, 2, lambda block: [block[:-5]])), [7, 8, 9], {"partial-record"}),
    "lost block": Case(fb(changed(FIXED, 2, lambda block: [])), [], {"block-count"}),
    # The halves of records 6 and 9 fit together, so any record that spans blocks may be the wrong one.
    "lost block, spanned": Case(
        vbs(changed(SPANNED, 2, lambda block: [])), [3, 6, 12, 15, 18, 21, 24], {"block-count"}
    ),
    "broken descriptor": Case(vb(changed(VARIABLE, 2, flipped(1, 1))), [7, 8, 9], {"bad-descriptor"}),
}


class Damaged(NamedTuple):
    path: object
    case: Case

    @property
    def flags(self):
        return [part for name, value in self.case.options.items() for part in (f"--{name}", value)]

    def command(self, name, *arguments):
        """The result of a command, which must give just the expected errors, and the status that goes with them."""
        result = run(name, self.path, *arguments, "--json")
        report = json.loads(result.stdout)
        assert set(codes(report["findings"], "error")) == self.case.errors
        assert result.exit_code == bool(self.case.errors)
        return report

    def check(self, rows):
        """Compare rows, as pairs of a number and a flag. A table may leave out a record that is cut short."""
        flagged = [int(number) for number, flag in rows if int(flag)]
        assert flagged == self.case.flagged or ("partial-record" in self.case.errors and flagged == [7, 8])


@pytest.fixture(params=CASES)
def tape(request, tmp_path):
    case = CASES[request.param]
    return Damaged(saved(tmp_path / "t.tap", case.items), case)


def test_python_records(tape):
    for read in (
        lambda opened: data_set_records(opened, **tape.case.options),
        lambda opened: opened.files[1 if opened.labels else 0].records(**tape.case.options),
    ):
        with tapeio.open(tape.path) as opened:
            flagged = [CARD_NUMBERS[record[:4]] for record in read(opened) if record.bad]
            assert (flagged, set(codes(opened.findings, "error"))) == (tape.case.flagged, tape.case.errors)


@pytest.mark.parametrize("form", ["bytes", "text", "rdw", "fortran"])
def test_extract(tape, form, tmp_path):
    (output,) = tape.command("extract", *tape.flags, "--as", form, "-o", tmp_path / "out")["outputs"]
    assert output["bad_records"] == len(tape.case.flagged)
    (output,) = tapeio.extract(tape.path, io.BytesIO(), form=form, **tape.case.options)["outputs"]
    assert output["bad_records"] == len(tape.case.flagged)


def test_dump(tape):
    shown = tape.command("dump", "--records", *tape.flags)["items"]
    assert shown == tapeio.dump(tape.path, records=True, **tape.case.options)["items"]
    flagged = [CARD_NUMBERS[bytes.fromhex(item["hex"])[:4]] for item in shown if item["bad"]]
    assert flagged == tape.case.flagged


@pytest.mark.parametrize("name", ["parity", "flagged frame", "bad block"])
def test_dump_of_blocks(name, tmp_path):
    shown = Damaged(saved(tmp_path / "t.tap", CASES[name].items), CASES[name]).command("dump")["items"]
    assert [item["block"] for item in shown if item.get("bad")] == [3]


def test_unpack(tape, tmp_path):
    (file,) = tape.command("unpack", "-o", tmp_path / "out")["files"]
    assert file["damaged"] == bool(tape.case.flagged)


def test_verify(tape):
    assert tape.command("verify")["ok"] == tapeio.verify(tape.path)["ok"] == (not tape.case.errors)


@pytest.mark.parametrize(("command", "name"), [("report", "t.html"), ("plot", "t.png")])
def test_pictures(tape, command, name, tmp_path):
    tape.command(command, *tape.flags, "--fortran-format", FORMAT, "-o", tmp_path / name)


def rows_of_csv(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return [(row["n"], row["from_bad_block"]) for row in csv.DictReader(file)]


def rows_of_parquet(path):
    table = pytest.importorskip("pyarrow.parquet").read_table(path).to_pydict()
    return zip(table["n"], table["from_bad_block"], strict=True)


def rows_of_netcdf(path):
    with pytest.importorskip("netCDF4").Dataset(path) as file:
        return zip(file["n"][:], file["from_bad_block"][:], strict=True)


@pytest.mark.parametrize(
    ("name", "read"), [("t.csv", rows_of_csv), ("t.parquet", rows_of_parquet), ("t.nc", rows_of_netcdf)]
)
def test_decode_to_each_kind_of_file(tape, name, read, tmp_path):
    tape.command(
        "decode", *tape.flags, "--fortran-format", FORMAT, "--names", "n,rest", "-O", tmp_path / name
    )
    tape.check(read(tmp_path / name))


@pytest.mark.parametrize(
    ("name", "text"), [("card.cpy", COPYBOOK), ("card.py", LAYOUT)], ids=["COBOL", "construct"]
)
def test_decode_in_python_by_each_kind_of_layout(tape, name, text, tmp_path):
    (tmp_path / name).write_text(text)
    (table,) = tapeio.decode(tape.path, layout=tmp_path / name, code=tape.case.code, **tape.case.options)
    numbers = table["n" if "n" in table else "N"]
    tape.check(zip(numbers.values, table.from_bad_block.values, strict=True))


def test_an_archive_format_is_given_the_same_flags(tape, monkeypatch):
    seen = []

    def read(stream, findings):
        seen.extend(record.block for record in stream if record.bad)
        return []

    cards = ArchiveFormat("cards", lambda opening: Bid(100, "cards"), read)
    monkeypatch.setattr("tapeio.archives.contents.installed", lambda findings: {"cards": cards})
    tape.command("unpack", "--list")
    with tapeio.open(tape.path) as opened:
        assert seen == [record.block for record in data_set_records(opened) if record.bad]
    assert bool(seen) == bool(tape.case.flagged)


@pytest.mark.parametrize("code", ["ascii", "cp037"])
def test_extract_and_decode_find_the_same_lines(code, tmp_path):
    text = "".join(f"{number:4} STATION {'X' * (number % 7)}\n" for number in NUMBERS).encode(code)
    blocks = [text[at : at + 100] for at in range(0, len(text), 100)]
    path = saved(tmp_path / "t.tap", [*changed(blocks, 1, lambda block: [bad(block)]), MARK])
    assert run("extract", path, "--text", "-o", "-").stdout == text.decode(code)
    run("decode", path, "--fortran-format", FORMAT, "--names", "n,rest", "-O", tmp_path / "t.csv")
    rows = rows_of_csv(tmp_path / "t.csv")
    assert [int(number) for number, _ in rows] == list(NUMBERS)
    assert [int(number) for number, flag in rows if int(flag)] == [6, 7, 8, 9, 10, 11, 12]
