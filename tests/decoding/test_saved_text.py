"""A file that the user saved reads alike in every form of Unicode, and with every kind of line end."""

import pytest

from tapeio import TapeError
from tapeio.disk import source
from tapeio.disk.saved_text import saved_text, text_lines

LINES = ["één", "", "two\f𝄞 ", "three"]
UNICODE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("chunk", [1, 3, 1 << 20])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", UNICODE)
def test_lines_are_the_same_however_they_were_saved(encoding, end, chunk, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", chunk)
    for last in ("", end, end + "\x1a"):
        data = ("\ufeff" + end.join(LINES) + last).encode(encoding)
        assert list(text_lines(source.Source(data))) == LINES


@pytest.mark.parametrize("encoding", UNICODE)
def test_a_mark_overrules_the_named_encoding(encoding):
    assert saved_text("\ufeffé\n".encode(encoding), "a", "cp1252") == "é\n"


def test_another_encoding_must_be_named():
    data = "a\r\nb\r\n5 €\r\n".encode("cp1252")
    with pytest.raises(TapeError, match=r"line 3 of deck is not utf-8 text; .*--encoding"):
        saved_text(data, "deck")
    assert saved_text(data, "deck", "cp1252") == "a\nb\n5 €\n"
    with pytest.raises(TapeError, match="there is no encoding 'hex'"):
        saved_text(data, "deck", "hex")
