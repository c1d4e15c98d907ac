"""Record layouts: declared once with construct, decoded in bulk with NumPy."""

from tapeio.layout.fields import Converted, Field, IbmFloat32, IbmFloat64, Packed10, Part, Text
from tapeio.layout.layout import Columns, Layout

__all__ = ["Columns", "Converted", "Field", "IbmFloat32", "IbmFloat64", "Layout", "Packed10", "Part", "Text"]
