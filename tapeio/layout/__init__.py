"""Record layouts: declared once with construct, decoded in bulk with NumPy."""

from tapeio.layout.fields import Converted, Field, Packed10, PackedWords, Part, SixBitWord, Text
from tapeio.layout.layout import Columns, Layout
from tapeio.layout.meaning import Meaning
from tapeio.layout.numbers import (
    PackedDecimal,
    TextFloat,
    TextInteger,
    TextLogical,
    UnsignedBcd,
    ZonedDecimal,
)
from tapeio.layout.old_floats import (
    Ibm7090Float,
    IbmFloat32,
    IbmFloat64,
    OldFloat,
    PackedIbm7090Floats,
    PackedWord,
)

__all__ = [
    "Columns", "Converted", "Field", "Ibm7090Float", "IbmFloat32", "IbmFloat64", "Layout", "Meaning",
    "OldFloat", "Packed10", "PackedDecimal", "PackedIbm7090Floats", "PackedWord", "PackedWords", "Part",
    "SixBitWord", "Text", "TextFloat", "TextInteger", "TextLogical", "UnsignedBcd", "ZonedDecimal",
]  # fmt: skip
