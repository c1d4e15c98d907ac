import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tapeio import TapeError, codes


@pytest.mark.parametrize(("sign", "value"), [*zip("ABCDEF", [123, -123, 123, -123, 123, 123], strict=True)])
def test_every_sign(sign, value):
    assert codes.packed_to_int(bytes.fromhex(f"123{sign}")) == value
    assert codes.zoned_to_int(bytes.fromhex(f"F1F2{sign}3")) == value


def test_written_bytes():
    assert codes.int_to_packed([12, -345], 2).tobytes().hex() == "012c345d"
    assert codes.int_to_zoned([12, -345], 3).tobytes().hex() == "f0f1c2f3f4d5"
    assert codes.int_to_zoned(78, 4, signed=False).tobytes().decode("cp037") == "0078"


@given(length=st.integers(1, 16), data=st.data())
def test_values_of_up_to_31_digits_come_back(length, data):
    digits = 2 * length - 1
    values = [10**digits - 1, *data.draw(st.lists(st.integers(1 - 10**digits, 10**digits - 1), max_size=4))]
    assert codes.packed_to_int(codes.int_to_packed(values, length)).tolist() == values
    assert codes.zoned_to_int(codes.int_to_zoned(values, digits)).tolist() == values


def test_a_wide_field_of_small_values_is_int64():
    assert codes.packed_to_int(codes.int_to_packed([5, -7], 16)).dtype == np.int64


@pytest.mark.parametrize(
    ("decode", "good", "bad"),
    [
        (codes.packed_to_int, "012c", "4040"),
        (codes.packed_to_int, "012c", "1a2c"),
        (codes.zoned_to_int, "f1c2", "c1c2"),
        (codes.zoned_to_int, "f1c2", "f1fa"),
        (codes.zoned_to_int, "f1c2", "f140"),
    ],
)
def test_an_invalid_field_is_named_or_replaced(decode, good, bad):
    fields = np.frombuffer(bytes.fromhex(good + bad), np.uint8).reshape(2, 2)
    with pytest.raises(TapeError, match=rf"{bad.upper()} at index \[1\]"):
        decode(fields)
    assert decode(fields, invalid=-999).tolist() == [12, -999]


@pytest.mark.parametrize(("value", "length", "signed"), [(1000, 2, True), (-1, 2, False), (10**31, 16, True)])
def test_a_value_too_long_is_refused(value, length, signed):
    with pytest.raises(TapeError, match="does not fit"):
        codes.int_to_packed(value, length, signed=signed)
