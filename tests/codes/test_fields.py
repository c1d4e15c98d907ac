import numpy as np
import pytest
from construct import Struct

from tapeio import TapeError
from tapeio.layout import (
    Field,
    Ibm7090Float,
    Layout,
    PackedDecimal,
    PackedIbm7090Floats,
    PackedWords,
    SixBitWord,
    ZonedDecimal,
)  # fmt: skip


def rows(*records):
    return np.array([list(bytes.fromhex(record)) for record in records], np.uint8)


@pytest.mark.parametrize(
    ("field", "stored", "value"),
    [
        (PackedDecimal(3), "12345d", -12345),
        (PackedDecimal(10), "0999999999999999999c", 10**18 - 1),
        (PackedDecimal(2, signed=False)[2], "001f999f", [1, 999]),
        (ZonedDecimal(3), "f1f2d3", -123),
        (SixBitWord(12), "013f", 0o177),
        (SixBitWord(18, "ones-complement")[2], "3f3f3e000002", [-1, 2]),
        (SixBitWord(60), "3f" * 10, 2**60 - 1),
        (PackedWords(36, 2), "123456789abcdef012", [0x123456789, 0xABCDEF012]),
        (PackedWords(3, 1, "sign-magnitude"), "e0", [-3]),
        (Ibm7090Float, "301d00000000", -5.0),
        (PackedIbm7090Floats(2), "40c000000c1d000000", [1.0, -5.0]),
    ],
)
def test_each_type_reads_and_writes_on_both_paths(field, stored, value):
    layout = Layout(Struct("x" / field))
    assert np.asarray(layout.parse(bytes.fromhex(stored))["x"]).tolist() == value
    assert layout.unpack(rows(stored, stored))["x"].tolist() == [value, value]
    assert layout.build(x=value).hex() == layout.struct.build({"x": value}).hex() == stored


def test_a_field_that_is_no_number_is_masked():
    layout = Layout(Struct("price" / Field(PackedDecimal(2), scale=0.1, fill=999), "count" / ZonedDecimal(1)))
    columns = layout.unpack(rows("125cf7", "404040", "999cf0"))
    np.testing.assert_array_equal(columns.physical("price"), [12.5, np.nan, np.nan])
    np.testing.assert_array_equal(columns.physical("count"), [7, np.nan, 0])
    assert columns.variable("count", "record").attrs["_FillValue"] == columns["count"][1]


def test_a_decimal_beyond_38_digits_is_refused():
    with pytest.raises(TapeError, match="1 to 20"):
        PackedDecimal(21)
