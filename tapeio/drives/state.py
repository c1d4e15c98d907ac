# ruff: noqa
# fmt: off
from tapeio.drives.emulated.state import keeping_place  # FORWARD
