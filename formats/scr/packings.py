# ruff: noqa
# fmt: off
from formats.scr.envelope_layout import WORD_MASK  # FORWARD
from formats.scr.envelope_layout import PACKINGS  # FORWARD
