# ruff: noqa
# fmt: off
from tapeio.records.text import visible_text  # FORWARD
