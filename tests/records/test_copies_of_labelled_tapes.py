"""A labelled tape whose blocks were all joined gets its files back, in each code of labels."""

import io

import pytest

import tapeio
from tapeio.codes.parity import add_parity
from tapeio.records.writing import NewFile, tape_items


@pytest.mark.parametrize(
    ("labels", "parity"), [("ibm", None), ("ansi", None), ("bcd", None), ("bcd", "even")]
)
def test_trailer_labels_are_not_taken_for_data(labels, parity):
    cards = [bytes(range(1, 41))] * 4
    files = [NewFile(cards, "FB", 40, 80, name) for name in ("FIRST", "SECOND")]
    data = b"".join(item for item in tape_items(files, labels) if isinstance(item, bytes))
    if labels == "bcd":
        data = bytes(byte & 0o77 for byte in data)
    tape = tapeio.open(io.BytesIO(add_parity(data, parity).tobytes() if parity else data))
    assert [len(file.blocks) for file in tape.files] == [3, 2, 2, 2, 2, 2]
    assert [bytes(byte & 0o77 for byte in card) for card in tape.files[4].records()] == cards
