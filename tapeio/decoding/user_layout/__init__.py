"""Your own format: records that a copybook, a Fortran FORMAT or a construct `Struct` describes."""

from tapeio.decoding.user_layout.format import layout_format
from tapeio.decoding.user_layout.loading import load_layout

__all__ = ["layout_format", "load_layout"]
