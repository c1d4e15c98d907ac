"""Record layouts: declared once with construct, decoded in bulk with NumPy."""

from tapeio.layout.coded import (
    Ibm7090Float,
    PackedDecimal,
    PackedIbm7090Floats,
    PackedWords,
    SixBitWord,
    ZonedDecimal,
)
from tapeio.layout.fields import Converted, Field, IbmFloat32, IbmFloat64, Meaning, Packed10, Part, Text
from tapeio.layout.layout import Columns, Layout

__all__ = [
    "Columns", "Converted", "Field", "Ibm7090Float", "IbmFloat32", "IbmFloat64", "Layout", "Meaning",
    "Packed10", "PackedDecimal", "PackedIbm7090Floats", "PackedWords", "Part", "SixBitWord", "Text", "ZonedDecimal",
]  # fmt: skip
