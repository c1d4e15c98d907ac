# ruff: noqa
# fmt: off
from tapeio.recovery.merge.vote import vote  # FORWARD
