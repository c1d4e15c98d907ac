"""Record layouts: declared once with construct, decoded in bulk with NumPy."""

from tapeio.layout.fields import (
    Converted,
    Field,
    Ibm7090Float,
    IbmFloat32,
    IbmFloat64,
    Packed10,
    PackedIbm7090Floats,
    PackedWords,
    Part,
    SixBitWord,
    Text,
)
from tapeio.layout.layout import Columns, Layout
from tapeio.layout.meaning import Meaning
from tapeio.layout.numbers import PackedDecimal, TextFloat, TextInteger, TextLogical, ZonedDecimal

__all__ = [
    "Columns", "Converted", "Field", "Ibm7090Float", "IbmFloat32", "IbmFloat64", "Layout", "Meaning",
    "Packed10", "PackedDecimal", "PackedIbm7090Floats", "PackedWords", "Part", "SixBitWord", "Text",
    "TextFloat", "TextInteger", "TextLogical", "ZonedDecimal",
]  # fmt: skip
