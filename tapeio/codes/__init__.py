"""Character and number codes of 7- and 9-track tapes. Number functions take and give arrays of any shape."""

from tapeio.codes.arrays import check_range, integers
from tapeio.codes.characters import CODES, decode_text, encode_text
from tapeio.codes.decimals import (
    bcd_to_int,
    int_to_bcd,
    int_to_packed,
    int_to_zoned,
    packed_to_int,
    zoned_to_int,
)
from tapeio.codes.floats import (
    float_to_ibm32,
    float_to_ibm64,
    float_to_ibm7090,
    floats_to_words,
    ibm32_to_float,
    ibm64_to_float,
    ibm7090_to_float,
    words_to_floats,
)
from tapeio.codes.parity import FLAG_BIT, PARITY_BIT, add_parity, has_odd_parity, strip_parity, wrong_parity
from tapeio.codes.words import (
    characters_to_words,
    from_signed,
    pack_words,
    to_signed,
    unpack_words,
    words_to_characters,
)

__all__ = [
    "CODES",
    "FLAG_BIT",
    "PARITY_BIT",
    "add_parity",
    "bcd_to_int",
    "characters_to_words",
    "check_range",
    "decode_text",
    "encode_text",
    "float_to_ibm32",
    "float_to_ibm64",
    "float_to_ibm7090",
    "floats_to_words",
    "from_signed",
    "has_odd_parity",
    "ibm32_to_float",
    "ibm64_to_float",
    "ibm7090_to_float",
    "int_to_bcd",
    "int_to_packed",
    "int_to_zoned",
    "integers",
    "pack_words",
    "packed_to_int",
    "strip_parity",
    "to_signed",
    "unpack_words",
    "words_to_characters",
    "words_to_floats",
    "wrong_parity",
    "zoned_to_int",
]
