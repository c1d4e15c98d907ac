# ruff: noqa
# fmt: off
from formats.scr.envelope_layout import FRAME_WORDS  # FORWARD
