import struct

import numpy as np
import pytest
from construct import Const, Int16ub, Int32ub, Padding, Struct
from hypothesis import given
from hypothesis import strategies as st

import tapeio
from tapeio import TAPE_MARK, Block
from tapeio.decoding.contents import Contents
from tapeio.decoding.user_layout import layout_format, load_layout
from tapeio.layout import Field
from tests.support import codes

PLAIN = Struct("number" / Int16ub, "square" / Int32ub)
SYNCED = Struct(Const(b"\xfa\xf3"), "number" / Int16ub, "square" / Int32ub)
IMPORTS = "from construct import *\nfrom tapeio.layout import *\nfrom tapeio.decoding.user_layout import *\n"


def plain(count=60):
    return b"".join(struct.pack(">HI", number, number**2) for number in range(1, count + 1))


def synced(count=60):
    return b"".join(struct.pack(">HHI", 0xFAF3, number, number**2) for number in range(1, count + 1))


def cut(data, size):
    return [data[start : start + size] for start in range(0, len(data), size)]


def read(folder, content, record, **keywords):
    """The sound records' numbers, the flagged count, and the findings' codes. Bytes make a loose file."""
    path = folder / "input"
    path.unlink(missing_ok=True)
    if isinstance(content, bytes):
        path.write_bytes(content)
    else:
        tapeio.write(path, [*content, TAPE_MARK], "simh")
    with tapeio.open(path, "loose" if isinstance(content, bytes) else "simh") as tape:
        contents = Contents([tape], layout_format("test", record, **keywords))
        (dataset,) = contents
        table = dataset.product.table
        rows = {name: variable.values for name, variable in table.read(slice(0, table.length)).items()}
    sound = ~rows["from_bad_block"]
    assert np.array_equal(rows["square"][sound], rows["number"][sound].astype(int) ** 2)
    return rows["number"][sound].tolist(), int((~sound).sum()), codes(contents.findings)


ALL = list(range(1, 61))


@pytest.mark.parametrize(
    ("content", "record", "findings"),
    [
        (plain(), PLAIN, []),
        (cut(plain(), 6), PLAIN, []),
        (cut(plain(), 42), PLAIN, ["record-length-unknown"]),
        (cut(plain(), 3), PLAIN, []),
        (cut(plain(), 4), PLAIN, ["framing-assumed"]),
        (cut(plain(), 50), PLAIN, ["framing-assumed"]),
        (cut(synced(), 50), SYNCED, []),
        ([block + b"\0\0" for block in cut(plain(), 60)], PLAIN, ["framing-assumed"]),
        ([block + b"@@@" for block in cut(synced(), 80)], SYNCED, []),
    ],
)
def test_records_are_found_however_they_are_blocked(tmp_path, content, record, findings):
    assert read(tmp_path, content, record) == (ALL, 0, findings)


def test_a_stated_framing_needs_no_warning(tmp_path):
    blocks = [block + b"\0\0" for block in cut(plain(), 60)]
    assert read(tmp_path, blocks, PLAIN, framing="blocked") == (ALL, 0, [])


def test_one_record_at_the_start_of_each_block(tmp_path):
    blocks = [record + b"more bytes" for record in cut(plain(), 6)]
    assert read(tmp_path, blocks, PLAIN, framing="single") == (ALL, 0, ["bytes-not-decoded"])


def test_a_bad_block_flags_its_records(tmp_path):
    blocks = [Block(data, bad=index == 2) for index, data in enumerate(cut(plain(), 60))]
    assert read(tmp_path, blocks, PLAIN)[:2] == (ALL[:20] + ALL[30:], 10)


def test_a_short_block_costs_only_its_own_records(tmp_path):
    blocks = cut(plain(), 60)
    blocks[1] = blocks[1][:7] + blocks[1][9:]
    assert read(tmp_path, blocks, PLAIN) == (ALL[:10] + ALL[20:], 9, ["partial-record"])


def test_a_cut_file(tmp_path):
    assert read(tmp_path, plain()[:-2], PLAIN) == (ALL[:-1], 0, ["partial-record"])


def test_without_constants_all_after_a_loss_is_flagged(tmp_path):
    blocks = cut(plain(), 50)
    blocks[2] = blocks[2][:-1]
    numbers, flagged, findings = read(tmp_path, blocks, PLAIN, framing="continuous")
    assert (numbers, flagged) == (ALL[:16], 43)
    assert "records-out-of-step" in findings


@given(at=st.integers(0, 440), lost=st.integers(0, 7), added=st.integers(0, 7))
def test_constants_regain_step(tmp_path_factory, at, lost, added):
    if lost == added:
        return
    data = synced()[:at] + b"\x77" * added + synced()[at + lost :]
    numbers, _, findings = read(tmp_path_factory.mktemp("step"), data, SYNCED)
    assert len(numbers) >= 57
    assert "records-out-of-step" in findings


def test_a_wrong_constant_and_a_failed_check_flag_the_record(tmp_path):
    data = bytearray(synced())
    data[80] = 0
    result = read(tmp_path, bytes(data), SYNCED, check=lambda columns: columns["number"] != 50)
    assert result == ([each for each in ALL if each not in (11, 50)], 2, ["record-misfit"] * 2)


def test_a_file_in_another_format_is_passed_over(tmp_path):
    blocks = [b"a header file of some text......", TAPE_MARK, synced()]
    assert read(tmp_path, blocks, SYNCED) == (ALL, 0, ["file-not-decoded"])
    tapeio.write(tmp_path / "other.tap", blocks[:2], "simh")
    with pytest.raises(tapeio.TapeError, match="no record that fits"):
        next(tapeio.decode(tmp_path / "other.tap", layout_format("test", SYNCED)))


@pytest.mark.parametrize(
    ("record", "keywords", "data", "bids"),
    [
        (SYNCED, {}, synced(), True),
        (SYNCED, {}, plain(), False),
        (SYNCED, {}, synced(1), False),
        (PLAIN, {}, plain(), False),
        (Struct(Const(bytes(4)), "x" / Int16ub), {}, bytes(600), False),
        (PLAIN, {"check": lambda columns: columns["square"] == columns["number"] ** 2}, plain(), True),
        (PLAIN, {"header": Struct(Const(b"HEAD"))}, b"HEAD" + plain(), True),
        (PLAIN, {"header": Struct(Const(b"HEAD"))}, b"TAIL" + plain(), False),
    ],
)
def test_a_bid_needs_evidence(record, keywords, data, bids):
    stream = tapeio.decoding.Stream.from_records([data])
    assert (layout_format("test", record, **keywords).bid(stream) is not None) == bids


def decoded(folder, source, data):
    (folder / "mine.py").write_bytes(source if isinstance(source, bytes) else (IMPORTS + source).encode())
    (folder / "input").write_bytes(data)
    (dataset,) = tapeio.decode(folder / "input", layout=folder / "mine.py", container="loose")
    return dataset


@pytest.mark.parametrize(
    "source",
    [
        'anything = Struct("number" / Int16ub, "square" / Int32ub)',
        "anything = Struct(number=Int16ub, square=Int32ub)",
        'x = Layout(Struct("number" / Int16ub, Padding(4)))',
        'inner = Struct("a" / Int16ub[2])\nouter = Struct("number" / Int16ub, "rest" / inner)',
        'other = Struct("a" / Byte)\nRecord = Struct("number" / Int16ub, Padding(4))',
        's = Struct("number" / Int16ub, Padding(4))\nalias = s',
        'a = Struct("a" / Byte)\nF = layout_format("x", Struct("number" / Int16ub, Padding(4)))',
        'x = GreedyRange(Struct("number" / Int16ub, Padding(4)))',
        (IMPORTS + 'x = Struct("number" / Int16ub, Padding(4))').encode("utf-16"),
        'x = BitStruct("number" / BitsInteger(16), Padding(32))',
        'print(1)\nx = Struct("number" / Default(Int16ub, 0), Padding(4))\nif __name__ == "__main__": 1/0',
        (IMPORTS + 'x = Struct("number" / Int16ub, Padding(4))').encode("utf-32"),
        b'\xef\xbb\xbfimport construct as c\r\nx = c.Struct("number" / c.Int16ub, c.Padding(4))\r\n',
    ],
)
def test_the_ways_to_write_a_layout_file(tmp_path, source, capsys):
    assert decoded(tmp_path, source, plain()).number.values.tolist() == ALL
    assert capsys.readouterr().out == ""


def test_a_header_gives_attributes(tmp_path):
    source = """
HEADER = Struct("platform" / PaddedString(6, "ascii"), "orbit" / Field(Int16ub, scale=0.5))
body = Struct("number" / Int16ub, Padding(4))
"""
    dataset = decoded(tmp_path, source, b"Ship\0\0\0\x09" + plain())
    assert (dataset.attrs["platform"], dataset.attrs["orbit"], dataset.sizes["record"]) == ("Ship", 4.5, 60)


def test_everyday_construct_types(tmp_path):
    source = """
RECORD = Struct(
    Const("R", PaddedString(1, "ascii")),
    "name" / PaddedString(4, "utf8"),
    "mode" / Enum(Byte, day=1, night=2) * "the mode",
    "state" / Field(FlagsEnum(Byte, hot=1, cold=8), "the state"),
    "word" / Hex(Int16ul),
    "ebcdic" / StringEncoded(Bytes(2), "cp037"),
)"""
    dataset = decoded(tmp_path, source, b"RAB\0\0\x02\x09\x01\x02\xd6\xd2")
    assert dataset.ebcdic.item() == "OK"
    assert [dataset[name].item() for name in ("name", "mode", "state", "word")] == ["AB", 2, 9, 0x201]
    assert (dataset["mode"].flag_meanings, dataset["mode"].long_name) == ("day night", "the mode")
    assert (dataset.state.flag_masks.tolist(), dataset.state.long_name) == ([1, 8], "the state")


def test_derived_variables(tmp_path):
    source = 'x = layout_format("x", Struct("a" / Int16ub, Padding(4)), derive=lambda c: {"b": c["a"] / 2})'
    assert decoded(tmp_path, source, plain()).b.values.tolist() == [each / 2 for each in ALL]


def test_slips_in_a_layout_file(tmp_path):
    dataset = decoded(tmp_path, 'x = Struct("a" / Field(Int16ub[2], dims="level"), Int16ub)', plain())
    assert dataset.a.dims == ("record", "level")
    assert "field at offset 4 has no name" in dataset.attrs["findings"]


def test_times_and_longitudes(tmp_path):
    source = """
RECORD = Struct(
    "time" / Field(Int32ub, units="days since 1900-1-1", fill=7),
    "longitude" / Field(Int16ub, units="degrees", scale=0.1),
)"""
    dataset = decoded(tmp_path, source, struct.pack(">IHIHIH", 31, 3500, 2**31, 100, 7, 1800))
    assert dataset.time.values.astype("M8[D]").astype(str).tolist() == ["1900-02-01", "NaT", "NaT"]
    assert dataset.time_stored.values[:2].tolist() == [31, 2**31]
    assert dataset.longitude.values.tolist() == [-10, 10, 180]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("", "declares no record"),
        ("x = Struct(", r"mine.py, line 4: .* a layout is a Python file"),
        (b"\0\1\2\xff", "a layout is a Python file"),
        (b"\nx = Struct()", "line 2: NameError.*from construct import Struct"),
        ("import no_such_module", "line 4: ModuleNotFoundError"),
        ("raise SystemExit(0)", "line 4: SystemExit"),
        ('a = Struct("a" / Byte)\nb = Struct("b" / Byte)', r"several records \(a, b\); name the one"),
        ("x = Struct()", "no bytes"),
        ("x = Struct(Int16ub)", "no named field"),
        ('x = Struct("a" / Field(Byte, scal=2))', "`scal`.*write `scale`"),
        ('x = Struct("a" / Field(Byte, fill_value=2))', "write `fill`"),
        ('x = Struct("a" / Field(Byte, scale="big"))', "'a' cannot be decoded"),
        ('x = Struct("a" / Field(Byte, dims=["b"]))', "dims"),
        ('x = Struct("a" / Field(Byte, units="years since then"))', "no time that tapeio knows"),
        ('x = Struct("b" / Byte, "a" / Field(Byte[2], dims=["b"]))', "'b' names both a field and a dim"),
        ('r = Struct(\n"a" / Field(Byte, scal=2))\nx = layout_format("x", r)', "line 5: .*`scal`"),
        ('import construct\nx = "°"'.encode("cp1252"), "line 2 of .*--encoding"),
        ('x = Struct("from_bad_block" / Byte)', "another name"),
        ('x = Struct("a" / Text(2, "klingon"))', "no character code"),
        ('x = layout_format(Struct("a" / Byte), "x")', "line 4: layout_format takes a name first"),
        ('x = layout_format("x", Struct("a" / Byte), derive=lambda c: {"b": c["z"]})', "`derive`.*line 4"),
        ('x = layout_format("x", Struct("a" / Byte), derive=lambda c: {"b": [1, 2, 3]})', "each record"),
        ('x = layout_format("x", Struct("a" / Byte), check=lambda c: c.z)', "`check`"),
        ('x = layout_format("x", Struct("a" / Byte), quick_look="b")', "choose from a"),
    ],
)
def test_a_faulty_layout_file_is_explained(tmp_path, source, message):
    with pytest.raises(tapeio.TapeError, match=message) as raised:
        decoded(tmp_path, source, plain())
    assert "mine.py" in str(raised.value)


def test_a_missing_layout_file(tmp_path):
    with pytest.raises(tapeio.TapeError, match="cannot read the layout"):
        load_layout(tmp_path / "none.py")


@given(
    blocks=st.lists(
        st.one_of(st.binary(min_size=1, max_size=40), st.just(synced(3))), min_size=1, max_size=8
    ),
    framing=st.sampled_from([None, "blocked", "continuous", "single"]),
    header=st.sampled_from([None, Struct("id" / Field(Int16ub, fill=0), Padding(7))]),
    record=st.sampled_from([PLAIN, SYNCED]),
)
def test_any_blocks_give_records_or_a_finding(blocks, framing, header, record):
    format = layout_format("test", record, framing=framing, header=header)
    stream, reading = tapeio.decoding.Stream.from_records(blocks), tapeio.decoding.Reading({})
    format.bid(stream)
    tables = [product.table for product in format.read([stream], reading)]
    assert tables or reading.findings.has_errors
    for table in tables:
        assert len(table.read(slice(0, table.length))["from_bad_block"].values) == table.length
        assert table.length * record.sizeof() <= stream.size
