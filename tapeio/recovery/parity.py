# ruff: noqa
# fmt: off
from tapeio.recovery.convert import Change  # FORWARD
