# ruff: noqa
# fmt: off
from tapeio.disk.compression import NOT_ZERO  # FORWARD
