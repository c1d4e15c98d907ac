"""Record layouts: declared once with construct, decoded in bulk with NumPy."""

from tapeio.layout.coded import Ibm7090Float, PackedIbm7090Floats, PackedWords, SixBitWord
from tapeio.layout.columns import Columns
from tapeio.layout.fields import Converted, Field, IbmFloat32, IbmFloat64, Meaning, Packed10, Part, Text
from tapeio.layout.layout import Layout
from tapeio.layout.numbers import PackedDecimal, TextFloat, TextInteger, TextLogical, ZonedDecimal

__all__ = [
    "Columns", "Converted", "Field", "Ibm7090Float", "IbmFloat32", "IbmFloat64", "Layout", "Meaning",
    "Packed10", "PackedDecimal", "PackedIbm7090Floats", "PackedWords", "Part", "SixBitWord", "Text",
    "TextFloat", "TextInteger", "TextLogical", "ZonedDecimal",
]  # fmt: skip
