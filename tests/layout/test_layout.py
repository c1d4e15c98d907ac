import numpy as np
import pytest
from construct import (
    BitsInteger,
    BitStruct,
    Bytes,
    Const,
    Flag,
    Float32b,
    GreedyBytes,
    Int8sb,
    Int16sb,
    Int16ub,
    Int24sb,
    Int24ul,
    Int32sb,
    Int32ub,
    Int32ul,
    PaddedString,
    Padding,
    Struct,
    this,
)
from hypothesis import given
from hypothesis import strategies as st

from tapeio import TapeError
from tapeio.layout import Field, IbmFloat32, IbmFloat64, Layout, Packed10, Part, Text

EVERYTHING = Struct(
    "number" / Int32sb,
    "little" / Int32ul,
    "date"
    / Field(
        Int16ub, "date", parts={"year": Part(15, 9), "day": Part(8, 0), "top": Part(15, 12, signed=True)}
    ),
    Padding(3),
    "odd" / Int24sb,
    "odd_little" / Int24ul,
    "points" / Field(Struct("x" / Int16sb, "y" / Int8sb[2])[3], dims=["point"]),
    "_bits"
    / BitStruct("on" / Flag, Padding(2), "level" / BitsInteger(6, signed=True), "tenths" / BitsInteger(3)[5]),
    "samples" / Packed10(2, 4),
    "single" / IbmFloat32[2],
    "double" / IbmFloat64,
    "name" / Text(6),
    "blob" / Bytes(3),
)


@pytest.mark.parametrize("swapped", [False, True])
@given(st.data())
def test_construct_and_numpy_agree(swapped, data):
    layout = Layout(EVERYTHING, swapped=swapped)
    records = data.draw(
        st.lists(st.binary(min_size=layout.size, max_size=layout.size), min_size=1, max_size=3)
    )
    columns = layout.unpack(np.frombuffer(b"".join(records), np.uint8).reshape(len(records), -1))
    for row, record in enumerate(records):
        parsed = layout.parse(record)
        assert parsed.keys() == columns.keys()
        for name, value in parsed.items():
            np.testing.assert_array_equal(columns[name][row], value, err_msg=name)


VALUES = {
    "number": -2,
    "year": 80,
    "day": 3,
    "odd": -7777,
    "points_x": [1, 2, -3],
    "level": -5,
    "on": 1,
    "tenths": [1, 2, 3, 4, 7],
    "samples": [[1, 2, 3, 4], [5, 6, 7, 1023]],
    "single": [-118.625, 1],
    "name": "AB",
}


def test_bytes_lie_where_the_declaration_says():
    layout = Layout(EVERYTHING)
    record = layout.build(VALUES)
    at = layout.offset_of
    assert record[:4] == b"\xff\xff\xff\xfe"
    assert record[8:10] == (80 << 9 | 3).to_bytes(2)
    assert record[13:16] == bytes.fromhex("ffe19f")
    assert record[at("on") :][:3] == int("100111011001010011100111", 2).to_bytes(3)
    assert record[at("samples") :][:12] == b"".join(
        (a << 20 | b << 10 | c).to_bytes(4) for a, b, c in [(1, 2, 3), (4, 5, 6), (7, 1023, 0)]
    )
    assert record[at("single") :][:8] == bytes.fromhex("c276a000 41100000")
    assert record[at("name") :][:6] == bytes.fromhex("c1c240404040")


@pytest.mark.parametrize("swapped", [False, True])
def test_what_is_built_parses_back(swapped):
    layout = Layout(EVERYTHING, swapped=swapped)
    parsed = layout.parse(layout.build(VALUES))
    for name, value in VALUES.items():
        np.testing.assert_array_equal(parsed[name], value, err_msg=name)


def test_construct_itself_builds_the_converted_types():
    struct = Struct("a" / Packed10(2), "b" / IbmFloat32, "c" / Text(2))
    assert struct.build({"a": [1, 2], "b": 1.0, "c": "A"}) == bytes.fromhex("00100800 41100000 c140")


def test_variables_carry_scale_units_fill_and_flags():
    layout = Layout(
        Struct(
            Const(b"OK"),
            "kelvin"
            / Field(Int32sb[2], "temperature", units="K", scale=0.01, fill=-999999, dims=["channel"]),
            "count" / Field(Int16sb, fill=(0x7FFF, 0xFFFF)),
            "quality" / Field(Int32ub, flags={31: "fatal", 0: "noise"}, comment="as sent"),
            "real" / Float32b * "a native float",
            "_spare" / Int16ub,
        )
    )
    stored = {"kelvin": layout.stored("kelvin", [[273.15, np.nan]] * 2), "count": [5, -1]}
    variables = layout.unpack(layout.pack(stored, 2)).variables("scan")
    assert list(variables) == ["kelvin", "count", "quality", "real"]
    assert variables["kelvin"].dims == ("scan", "channel")
    np.testing.assert_array_equal(variables["kelvin"].values[0], [273.15, np.nan])
    assert variables["count"].values.tolist() == [5, variables["count"].attrs["_FillValue"]]
    assert variables["quality"].attrs == {
        "long_name": "quality",
        "flag_masks": [2**31, 1],
        "flag_meanings": "fatal noise",
        "comment": "as sent",
    }
    assert variables["real"].attrs["long_name"] == "a native float"


@pytest.mark.parametrize(
    ("struct", "message"),
    [
        (Struct("rest" / GreedyBytes), "'rest'"),
        (Struct("n" / Int16ub, "items" / Int16ub[this.n]), "'items' varies"),
        (Struct("name" / PaddedString(4, "ascii")), "Text for strings"),
        (Struct("a" / Int16ub, "a" / Int16ub), "two fields named 'a'"),
    ],
)
def test_a_layout_that_cannot_be_decoded_in_bulk_is_refused(struct, message):
    with pytest.raises(TapeError, match=message):
        Layout(struct).unpack(np.zeros((1, 8), np.uint8))


@pytest.mark.parametrize(
    "values",
    [
        {"year": 128},
        {"number": 2**31},
        {"level": 32},
        {"samples": 1024},
        {"name": "TOO LONG"},
        {"nonesuch": 1},
    ],
)
def test_a_value_that_does_not_fit_is_refused(values):
    with pytest.raises(TapeError):
        Layout(EVERYTHING).build(values)


def test_short_or_unfitting_records_give_our_error():
    layout = Layout(Struct(Const(b"OK"), "n" / Int16ub))
    with pytest.raises(TapeError, match="too short"):
        layout.parse(b"OK")
    with pytest.raises(TapeError, match="does not fit"):
        layout.parse(b"NO12")
