"""Your own format: records that a copybook, a Fortran FORMAT or a construct `Struct` describes."""

from tapeio.decoding.user_layout.loading import layout_format, load_layout

__all__ = ["layout_format", "load_layout"]
