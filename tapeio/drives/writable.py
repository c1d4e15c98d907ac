# ruff: noqa
# fmt: off
from tapeio.drives.emulated.writable import open_recorder  # FORWARD
