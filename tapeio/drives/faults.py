# ruff: noqa
# fmt: off
from tapeio.drives.emulated.faults import FORMS  # FORWARD
