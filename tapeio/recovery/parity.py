# ruff: noqa
# fmt: off
from tapeio.recovery.convert import Change  # FORWARD
from tapeio.recovery.convert import _change_parity  # FORWARD
