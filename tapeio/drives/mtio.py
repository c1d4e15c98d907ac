# ruff: noqa
# fmt: off
from tapeio.drives.unix.mtio import DENSITY_CODES  # FORWARD
