import pytest

from tapeio import TapeError, codes
from tapeio.codes.characters import EBCDIC_CODES, SIX_BIT_CODES


@pytest.mark.parametrize(
    ("code", "text", "octal"),
    [
        ("bcd", "190 /SZ-JRAI,$*.", "01 11 12 20 21 22 31 40 41 51 61 71 33 53 54 73"),
        ("bcd", "='(+)", "13 14 34 60 74"),
        ("bcd-commercial", "#@%&", "13 14 34 60"),
        ("bcd-709x", "09 AIJRSZ+-(=)", "00 11 60 21 31 41 51 62 71 20 40 74 13 34"),
        ("sixbit", " 0AZ_", "00 20 41 72 77"),
        ("cdc-display", ":AZ09+ .;", "00 01 32 33 44 45 55 57 77"),
        ("cp037", "Aa0 [", "301 201 360 100 272"),
        ("cp500", "[", "112"),
        ("cp1140", "€", "237"),
    ],
)
def test_known_characters(code, text, octal):
    data = bytes(int(value, 8) for value in octal.split())
    assert codes.encode_text(text, code) == data
    assert codes.decode_text(data, code) == text


@pytest.mark.parametrize("code", SIX_BIT_CODES)
def test_each_six_bit_value_comes_back_and_parity_is_ignored(code):
    data = bytes(range(1, 64))
    assert codes.encode_text(codes.decode_text(data, code), code) == data
    assert codes.decode_text(codes.add_parity(data, "odd") | 0x80, code) == codes.decode_text(data, code)


def test_memory_bcd_is_tape_bcd_with_two_zones_swapped():
    for tape in range(1, 64):
        memory = 0 if tape == 0o12 else tape ^ 0o40 if tape & 0o20 else tape
        assert codes.decode_text(bytes([memory]), "bcd-709x") == codes.decode_text(bytes([tape]), "bcd")


@pytest.mark.parametrize("code", [*EBCDIC_CODES, "ascii", "latin-1", "utf-8", "shift_jis"])
def test_other_codes_are_pythons(code):
    assert codes.decode_text(bytes(range(256)), code) == bytes(range(256)).decode(code, "replace")


@pytest.mark.parametrize("spelling", ["EBCDIC", "IBM037", "037", " CP037"])
def test_spellings(spelling):
    assert codes.decode_text(b"\xc1\xba", spelling) == "A["


@pytest.mark.parametrize("code", ["klingon", "", "hex", "rot13", "idna", "punycode", "unicode_escape", "a\0"])
def test_what_is_no_code_is_refused_with_the_choices(code):
    with pytest.raises(TapeError, match="cp037"):
        codes.decode_text(b"A", code)


def test_a_missing_character_is_named():
    with pytest.raises(TapeError, match=r"U\+20AC"):
        codes.encode_text("5 €", "cp037")
    with pytest.raises(TapeError, match="capitals"):
        codes.encode_text("Ab", "bcd")
