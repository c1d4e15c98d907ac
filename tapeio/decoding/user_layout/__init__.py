"""Your own format: fixed-length records, declared with construct."""

from tapeio.decoding.user_layout.format import layout_format
from tapeio.decoding.user_layout.loading import load_layout

__all__ = ["layout_format", "load_layout"]
